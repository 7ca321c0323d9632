"""The command line: its arguments and its exit status."""

import argparse
import io
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path

from edgesim.cli import commands
from edgesim.cli.commands import BAD_INPUT, FAILED
from edgesim.errors import InputError, InputWarning, suggestion
from edgesim.report.files import figure_formats
from edgesim.version import VERSION


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    parser, names = _parser()
    words = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    terminate = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        if words[0] not in (*names, "-h", "--help", "--version"):
            if words[0].isalpha() and not Path(words[0]).exists():
                raise InputError(
                    f"{words[0]}: no such file or command. {suggestion(words[0], names)}"
                )
            words.insert(0, "run")
        parsed = parser.parse_args(words)
        with warnings.catch_warnings():
            warnings.simplefilter("always", InputWarning)
            warnings.showwarning = lambda message, *_, **__: _say(f"warning: {message}")
            return int(parsed.command(parsed))
    except InputError as error:
        return _complain(str(error), BAD_INPUT)
    except KeyboardInterrupt:
        return _complain("interrupted. Finished results are kept.", FAILED)
    except Exception as error:
        if os.environ.get("EDGESIM_DEBUG"):
            raise
        hint = "" if isinstance(error, OSError) else " (set EDGESIM_DEBUG=1 for the traceback)"
        return _complain(f"{type(error).__name__}: {error}{hint}", FAILED)
    finally:
        signal.signal(signal.SIGTERM, terminate)


def _complain(message: str, status: int) -> int:
    _say(message)
    return status


def _say(message: str) -> None:
    sys.stderr.write(f"edgesim: {message}\n")


def _figure_formats(text: str) -> list[str]:
    try:
        return figure_formats(text)
    except InputError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def _parser() -> tuple[argparse.ArgumentParser, list[str]]:
    parser = argparse.ArgumentParser(
        prog="edgesim",
        description="Place services in an edge network, and check the plan by simulation. "
        "`edgesim SCENARIO` is short for `edgesim run SCENARIO`.",
    )
    parser.add_argument("--version", action="version", version=f"edgesim {VERSION}")
    subparsers = parser.add_subparsers(required=True, metavar="COMMAND")

    def add(name: str, command: commands.Command) -> argparse.ArgumentParser:
        # An abbreviation that works today would break when a flag is added.
        sub = subparsers.add_parser(
            name, help=command.__doc__, description=command.__doc__, allow_abbrev=False
        )
        sub.set_defaults(command=command)
        return sub

    run, place, check, sweep = (
        add(n, getattr(commands, n)) for n in ("run", "place", "check", "sweep")
    )
    sweep.add_argument("sweep", type=Path, help="a TOML file")
    sweep.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler")
    for sub in (run, place, check):
        sub.add_argument("scenario", type=Path, help="a TOML file")
        sub.add_argument("--plan", type=Path, metavar="PLAN.json", help="use this plan")
        sub.add_argument(
            "--objective",
            action="append",
            metavar="NAME",
            help="an objective, or FILE.py:FUNCTION; repeat it for each, the preferred one first",
        )
    for sub in (run, place, check, sweep):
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
    report = add("report", commands.report)
    report.add_argument("folder", type=Path, metavar="DIR", help="written by a run or a sweep")
    report.add_argument("--out", type=Path, metavar="DIR", help="default: the same folder")
    for sub in (run, place, check, sweep, report):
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
    for sub in (run, place, sweep):
        sub.add_argument("--out", type=Path, metavar="DIR", help="default: results/NAME")
        sub.add_argument("--jobs", type=int, metavar="N", help="cores to use; default: all")
    run.add_argument("--strict", action="store_true", help='exit with 3 on any "disagrees"')
    run.add_argument("--trace", action="store_true", help="write SimPy's requests to trace.csv")
    check.add_argument("--json", action="store_true", help="print the sizes as JSON")
    add("init", commands.init).add_argument("name", help="writes NAME.toml")
    add("algorithms", commands.algorithms)
    return parser, list(subparsers.choices)
