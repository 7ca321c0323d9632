"""What each command does. Their docstrings are their help."""

import json
from argparse import Namespace
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial
from importlib import resources
from pathlib import Path

from edgesim import pipeline
from edgesim.config import Scenario, load
from edgesim.errors import InputError
from edgesim.placement.registry import BUILT_IN
from edgesim.report import terminal
from edgesim.report.files import write_files
from edgesim.report.folder import OutputFolder, default_folder, output_folder
from edgesim.report.tables import append_csv
from edgesim.results import Results
from edgesim.scenario.overrides import parse_assignment
from edgesim.scenario.plans import read_plans
from edgesim.simulation.request_log import RequestRecord

Command = Callable[[Namespace], int]

DISAGREES = 3


def run(arguments: Namespace) -> int:
    """Place, predict, simulate, compare and report."""
    scenario = _scenario(arguments)
    if arguments.trace and "simpy" not in scenario.simulation.engines:
        raise InputError("--trace records the SimPy engine: use --engine simpy or both.")
    with _folder(arguments, scenario) as output:
        log = partial(append_csv, output.staging / "trace.csv") if arguments.trace else None
        if log:
            log([RequestRecord._fields])
        with terminal.progress_display(arguments.quiet) as progress:
            results = pipeline.run(
                scenario, plan=arguments.plan, jobs=arguments.jobs, progress=progress, log=log
            )
            progress("writing", 0, 1)
            write_files(results, output.staging)
        _finish(results, output, arguments.quiet)
    return DISAGREES if arguments.strict and results.findings.disagrees else 0


def place(arguments: Namespace) -> int:
    """Place and predict only."""
    scenario = _scenario(arguments)
    with _folder(arguments, scenario) as output:
        with terminal.progress_display(arguments.quiet) as progress:
            results = pipeline.place(
                scenario, plan=arguments.plan, jobs=arguments.jobs, progress=progress
            )
            write_files(results, output.staging)
        _finish(results, output, arguments.quiet)
    return 0


def check(arguments: Namespace) -> int:
    """Read a scenario and describe it."""
    scenario = _scenario(arguments)
    if arguments.plan:
        read_plans(arguments.plan, scenario.problem)
    if arguments.json:
        terminal.console().print(json.dumps(terminal.sizes(scenario)), soft_wrap=True)
    elif not arguments.quiet:
        terminal.print_scenario(scenario)
    return 0


def init(arguments: Namespace) -> int:
    """Write a commented scenario to start from."""
    path = Path(arguments.name.removesuffix(".toml") + ".toml")
    starter = resources.files("edgesim.scenario").joinpath("starter.toml").read_bytes()
    try:
        with path.open("xb") as stream:
            stream.write(starter)
    except OSError as error:
        raise InputError(f"{path}: cannot create it: {error.strerror}.") from None
    terminal.console().print(f"Wrote {path}. Run it with: edgesim {path}", soft_wrap=True)
    return 0


def algorithms(arguments: Namespace) -> int:
    """List the placement algorithms."""
    table = terminal.table("algorithm", "what it does", left=2)
    for name, algorithm in BUILT_IN.items():
        table.add_row(name, (algorithm.__doc__ or "").strip().split("\n")[0])
    terminal.console().print(table)
    return 0


def _scenario(arguments: Namespace) -> Scenario:
    if arguments.plan and arguments.placement:
        raise InputError("--plan and --placement exclude each other.")
    flags = {
        "seed": arguments.seed,
        "simulation.engine": arguments.engine,
        "placement.algorithm": arguments.placement,
    }
    overrides = dict(map(parse_assignment, arguments.set))
    overrides |= {key: value for key, value in flags.items() if value is not None}
    return load(arguments.scenario, overrides)


def _folder(arguments: Namespace, scenario: Scenario) -> AbstractContextManager[OutputFolder]:
    inputs = [path for path in (arguments.scenario, arguments.plan) if path]
    return output_folder(arguments.out or default_folder(scenario.name), inputs)


def _finish(results: Results, output: OutputFolder, quiet: bool) -> None:
    notes = output.commit()
    if quiet:
        notes += results.findings.warnings
    else:
        terminal.print_summary(results)
        terminal.console().print(f"Files: {output.path}", soft_wrap=True)
    for note in notes:
        terminal.console(stderr=True).print(note, soft_wrap=True)
