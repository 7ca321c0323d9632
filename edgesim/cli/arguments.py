"""The commands and their flags. Nothing here loads a numerical library."""

import argparse
import keyword
from pathlib import Path

from edgesim.errors import InputError
from edgesim.report.formats import figure_formats
from edgesim.version import VERSION

COMMANDS = {
    "run": "Place, predict, simulate, compare and report.",
    "place": "Place and predict only. With several algorithms, compare them.",
    "growth": "Find how much more load a plan takes before an app misses its target.",
    "upgrade": "Find the site at which more CPU helps most.",
    "diff": "List what changes between the plans of two runs.",
    "check": "Read a scenario and describe it.",
    "sweep": "Do many runs. The same command resumes after any interruption.",
    "report": "Draw the tables, figures and page again from stored results.",
    "init": "Write a commented scenario to start from.",
    "import": "Write a scenario from a running system's distributed traces.",
    "algorithms": "List the placement algorithms.",
}


def function_of(command: str) -> str:
    """The name of the function in `commands` that does it."""
    return f"{command}_" if keyword.iskeyword(command) else command


def _figure_formats(text: str) -> list[str]:
    try:
        return figure_formats(text)
    except InputError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def make_parser() -> argparse.ArgumentParser:
    """Build the parser of all commands. What it parses has the command's name as `command`."""
    parser = argparse.ArgumentParser(
        prog="edgesim",
        description="Place services in an edge network, and check the plan by simulation. "
        "`edgesim SCENARIO` is short for `edgesim run SCENARIO`.",
    )
    parser.add_argument("--version", action="version", version=f"edgesim {VERSION}")
    subparsers = parser.add_subparsers(required=True, metavar="COMMAND")

    def add(name: str) -> argparse.ArgumentParser:
        # An abbreviation that works today would break when a flag is added.
        text = COMMANDS[name]
        sub = subparsers.add_parser(name, help=text, description=text, allow_abbrev=False)
        sub.set_defaults(command=name)
        return sub

    run = add("run")
    place = add("place")
    growth = add("growth")
    upgrade = add("upgrade")
    diff = add("diff")
    check = add("check")
    sweep = add("sweep")
    sweep.add_argument("sweep", type=Path, help="a TOML file")
    sweep.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler")
    for sub in (run, place, check, growth, upgrade):
        sub.add_argument("scenario", type=Path, help="a TOML file")
        sub.add_argument("--plan", type=Path, metavar="PLAN.json", help="use this plan or schedule")
        sub.add_argument(
            "--objective",
            action="append",
            metavar="NAME",
            help="an objective, or FILE.py:FUNCTION; repeat it for each, the preferred one first",
        )
    for sub in (run, place, check, sweep, growth, upgrade):
        sub.add_argument("--seed", type=int, metavar="N", help="replaces the scenario's seed")
        sub.add_argument("--engine", help="simpy, fast or both")
        sub.add_argument(
            "--placement",
            action="append",
            default=[],
            metavar="NAME",
            help="an algorithm, or FILE.py:FUNCTION; `place` and `sweep` take several",
        )
        sub.add_argument(
            "--set", action="append", default=[], metavar="KEY=VALUE", help="set a scenario key"
        )
    for sub in (run, place, check, sweep):
        sub.add_argument(
            "--controller",
            action="append",
            default=[],
            metavar="NAME",
            help="for [dynamics]: a controller, or FILE.py:FUNCTION; `sweep` takes several",
        )
    for sub in (run, check, sweep):
        sub.add_argument(
            "--routing",
            action="append",
            default=[],
            metavar="NAME",
            help="a routing for every app, or FILE.py:FUNCTION; `sweep` takes several",
        )
    report = add("report")
    report.add_argument("folder", type=Path, metavar="DIR", help="written by a run or a sweep")
    report.add_argument("--out", type=Path, metavar="DIR", help="default: the same folder")
    for sub in (run, place, check, sweep, report, growth, upgrade, diff):
        sub.add_argument("--quiet", action="store_true", help="print only errors and warnings")
    for sub in (run, place, sweep, report):
        sub.add_argument(
            "--figures",
            action="extend",
            type=_figure_formats,
            default=[],
            metavar="pdf,svg",
            help="formats to save the figures in, beside PNG",
        )
    for sub in (run, place, sweep, growth, upgrade):
        sub.add_argument("--out", type=Path, metavar="DIR", help="default: results/NAME")
        sub.add_argument("--jobs", type=int, metavar="N", help="cores to use; default: all")
    run.add_argument("--strict", action="store_true", help='exit with 3 on any "disagrees"')
    run.add_argument("--trace", action="store_true", help="write SimPy's requests to trace.csv")
    check.add_argument("--json", action="store_true", help="print the sizes as JSON")
    growth.add_argument("--replan", action="store_true", help="plan anew for each load")
    upgrade.add_argument(
        "--add", required=True, metavar="CPU", help='such as "16 cores", or "20 MI/ms"'
    )
    for name in ("before", "after"):
        diff.add_argument(name, type=Path, help="a folder that a run or `place` wrote")
    diff.add_argument("--out", type=Path, metavar="DIR", help="default: results/diff")
    init = add("init")
    init.add_argument("name", help="writes NAME.toml")
    init.add_argument(
        "--real-servers", action="store_true", help="in cores, milliseconds and requests a second"
    )
    _add_flags_of_import(add("import"))
    add("algorithms")
    return parser


def _add_flags_of_import(sub: argparse.ArgumentParser) -> None:
    sub.add_argument("traces", nargs="+", type=Path, metavar="TRACES", help="files or folders")
    sub.add_argument(
        "--out", type=Path, metavar="NAME.toml", help="default: imported.toml. It must not exist"
    )
    sub.add_argument(
        "--cores",
        action="append",
        default=[],
        metavar="SERVICE=N|auto",
        help="a service that queues, and its cores; repeat it for each. `auto` alone tries all",
    )
    sub.add_argument("--rate", help='of all apps together, such as "24/s"; default: as traced')
    sub.add_argument("--sampled", metavar="SHARE", help="of the requests that were traced")
    sub.add_argument("--quiet", action="store_true", help="print only errors and warnings")
