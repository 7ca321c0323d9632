"""What each command does.

Each public function is the command of its name. It takes the parsed flags, and returns the exit
status.
"""

import json
import warnings
from argparse import Namespace
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial
from importlib import resources
from pathlib import Path
from typing import Any, TypeVar

from edgesim import pipeline
from edgesim.analytic.further_objectives import OBJECTIVES
from edgesim.cli.status import DISAGREES, FAILED
from edgesim.core.writing import require_new, write_new
from edgesim.dynamics.controllers import CONTROLLER_GROUP, CONTROLLERS, find_controller
from edgesim.errors import IdleKeyWarning, InputError, warn
from edgesim.importer.cores import AUTO, EVERY_SERVICE
from edgesim.importer.importing import read_traces
from edgesim.importer.scenario_text import text_of
from edgesim.model.shown_units import rate_unit
from edgesim.placement.registry import (
    ALGORITHM_GROUP,
    ALGORITHMS,
    OBJECTIVE_GROUP,
    find_algorithm,
    find_objectives,
    installed,
)
from edgesim.questions.diff import diff as find_diff
from edgesim.questions.growth import growth as find_growth
from edgesim.questions.upgrade import upgrade as find_upgrade
from edgesim.report import answers, terminal
from edgesim.report.console import console, print_lines, print_table, progress_display
from edgesim.report.files import run_folder, write_json, write_report, write_run
from edgesim.report.folder import OutputFolder, default_folder, harmless_name, output_folder
from edgesim.report.sweep_files import sweep_folder, write_sweep_files, write_sweep_report
from edgesim.report.tables import append_csv, comparison_rows, write_csv
from edgesim.report.text_table import TextTable
from edgesim.results.records import Record
from edgesim.results.run import Results
from edgesim.results.stored import load_results, load_sweep
from edgesim.results.sweep_records import Sweep
from edgesim.scenario import idle_keys
from edgesim.scenario.loading import read_scenario
from edgesim.scenario.overrides import parse_assignment
from edgesim.scenario.plans import read_plans, read_schedule
from edgesim.scenario.routing_plugins import routed_by
from edgesim.scenario.scenario import Scenario, inputs_of, over_time_of, require_users, sizes
from edgesim.simulation.phases.request_log import RequestRecord
from edgesim.sweep.conduct import conduct
from edgesim.sweep.executors import on_dask, on_processes
from edgesim.sweep.store import Store
from edgesim.sweep.study import read_study

Answer = TypeVar("Answer", bound=Record)


def run(arguments: Namespace) -> int:
    """Place, simulate and compare, and write the run's files."""
    scenario = _scenario(arguments)
    choice = _one_placement(arguments)
    routing = _one(arguments, "routing")
    if arguments.trace and not pipeline.logs_requests(scenario):
        raise InputError("--trace records the SimPy engine: use --engine simpy or both.")
    with _folder(arguments, scenario, arguments.out or default_folder(scenario.name)) as output:
        log = None
        if arguments.trace:
            output.require_room(["trace.csv"])
            log = partial(append_csv, output.staging / "trace.csv")
            log([RequestRecord._fields])
        with progress_display(arguments.quiet) as progress:
            results = pipeline.run(
                scenario, choice, progress=progress, log=log, routing=routing, **_choices(arguments)
            )
            progress("writing", 0, 1)
            notes = write_run(results, output, arguments.figures) + output.leftovers()
        _finish(arguments, scenario, results, output, notes)
    return DISAGREES if arguments.strict and results.findings.disagrees else 0


def place(arguments: Namespace) -> int:
    """Place and predict without simulating, by one algorithm or by several."""
    scenario = _scenario(arguments)
    choices = _placements(arguments)
    idle = idle_keys.idle_without_simulation(
        scenario, "place does not simulate", reports_losses=True
    )
    idle_keys.warn_of_idle_keys(idle)
    root = arguments.out or default_folder(scenario.name)
    if len(choices) > 1:
        return _compare(arguments, scenario, choices, root)
    with _folder(arguments, scenario, root) as output:
        results, notes = _placed(arguments, scenario, next(iter(choices), None), output)
        _finish(arguments, scenario, results, output, notes)
    return 0


def _compare(arguments: Namespace, scenario: Scenario, choices: list[str], root: Path) -> int:
    """Place by each algorithm, into a folder of its own, and write the table that compares them."""
    folders = [harmless_name(find_algorithm(choice)[0]) for choice in choices]
    if len(set(folders)) < len(folders):
        raise InputError("--placement: each algorithm needs a name of its own.")
    idle = _idle_in_planning(arguments, scenario)
    idle_keys.warn_of_idle_keys(idle)
    with output_folder(root) as top, warnings.catch_warnings():
        warnings.simplefilter("ignore", IdleKeyWarning)  # one algorithm may use what another cannot
        runs = []
        for choice, name in zip(choices, folders, strict=True):
            with _folder(arguments, scenario, root / name) as output:
                results, notes = _placed(arguments, scenario, choice, output)
                runs.append(results)
                _tell(notes + results.findings.cautions)
        rows = comparison_rows(runs)
        write_csv(top.staging / "comparison.csv", rows)
        _tell(top.commit() + top.leftovers())
    if not arguments.quiet:
        terminal.print_comparison(scenario, rows)
        _print_idle_keys(arguments, scenario)
        console().print(f"Files: {root}")
    return 0


def _placed(
    arguments: Namespace, scenario: Scenario, choice: str | None, output: OutputFolder
) -> tuple[Results, list[str]]:
    with progress_display(arguments.quiet) as progress:
        results = pipeline.place(scenario, choice, progress=progress, **_choices(arguments))
        return results, write_run(results, output, arguments.figures) + output.leftovers()


def growth(arguments: Namespace) -> int:
    """Find how much load a plan takes, and write `growth.json`."""
    ask = partial(find_growth, replan=arguments.replan)
    return _ask(arguments, ask, answers.print_growth)


def upgrade(arguments: Namespace) -> int:
    """Find where more CPU helps most, and write `upgrade.json`."""
    return _ask(arguments, partial(find_upgrade, add=arguments.add), answers.print_upgrade)


def _ask(arguments: Namespace, ask: Callable[..., Answer], show: Callable[[Answer], None]) -> int:
    scenario = _scenario(arguments)
    placement = _one_placement(arguments)
    inputs = [*inputs_of(scenario), *filter(None, [arguments.plan])]
    with output_folder(arguments.out or default_folder(scenario.name), inputs) as output:
        with progress_display(arguments.quiet) as progress:
            answer = ask(
                scenario,
                placement=placement,
                objectives=arguments.objective,
                plan=arguments.plan,
                jobs=arguments.jobs,
                progress=progress,
            )
        _store_and_show(arguments, answer, show, output)
    return 0


def diff(arguments: Namespace) -> int:
    """List what changes between two plans, and write `diff.json`."""
    after = load_results(arguments.after)
    answer = find_diff(arguments.before, after)
    with output_folder(arguments.out or default_folder("diff")) as output:
        show = partial(answers.print_diff, unit=rate_unit(after.scenario.problem))
        _store_and_show(arguments, answer, show, output)
    return 0


def _store_and_show(
    arguments: Namespace, answer: Answer, show: Callable[[Answer], None], output: OutputFolder
) -> None:
    name = f"{arguments.command}.json"
    write_json(output.staging / name, answer.model_dump(mode="json"))
    _tell(output.commit())
    if not arguments.quiet:
        show(answer)
        console().print(f"File: {output.location(name)}")


def sweep(arguments: Namespace) -> int:
    """Do the runs that a sweep still lacks, and write its tables and figures."""
    study = read_study(
        arguments.sweep,
        _overrides(arguments),
        _placements(arguments),
        arguments.routing,
        arguments.controller,
    )
    executor = partial(on_processes, pipeline.cores(arguments.jobs))
    if arguments.scheduler:
        executor = partial(on_dask, arguments.scheduler)
        if arguments.jobs is not None:
            warn("--jobs: not used, since the scheduler's workers do the runs.")

    def say(line: str) -> None:
        if not arguments.quiet:
            _tell([line])

    with sweep_folder(arguments.out or default_folder(study.name)) as output:
        with progress_display(arguments.quiet, log_time_left=True) as progress:
            store = Store(output.path / "runs")
            result = conduct(study, store, executor, progress, say, lambda line: _tell([line]))
        _tell(write_sweep_files(result, output, arguments.figures) + output.leftovers())
    _tell(_sweep_cautions(result))
    if not arguments.quiet:
        terminal.print_sweep(result)
        print_lines(study.unused)
        _print_the_report(output)
    if failed := sum(run.error is not None for run in result.runs):
        _tell([f"{failed} of {len(result.runs)} runs failed. The same command tries them again."])
    return FAILED if failed else 0


def _sweep_cautions(result: Sweep) -> list[str]:
    notes = [str(run.figures["note"]) for run in result.runs if run.figures.get("note")]
    if not notes:
        return []
    return [
        f"{len(notes)} of {len(result.runs)} runs came with a warning, which runs.csv has as "
        f"`note`. The first: {notes[0]}"
    ]


def report(arguments: Namespace) -> int:
    """Write the report again, from the folder's stored run or sweep, whichever is newer."""
    folder = arguments.folder
    sweep_file = folder / "sweep.json"
    run_file = folder / "results.json"
    stored = [file for file in (run_file, sweep_file) if file.exists()]
    if not stored:
        raise InputError(f"{folder}: holds neither results.json nor sweep.json.")
    with output_folder(arguments.out or folder) as output:
        if max(stored, key=lambda file: file.stat().st_mtime) == sweep_file:
            _tell(write_sweep_report(load_sweep(folder), output, arguments.figures))
        else:
            _tell(write_report(load_results(folder), output, arguments.figures))
    if not arguments.quiet:
        _print_the_report(output)
    return 0


def check(arguments: Namespace) -> int:
    """Read the scenario and all that the flags name, and describe it without running it."""
    scenario = _scenario(arguments)
    if arguments.plan and scenario.dynamics:
        read_schedule(arguments.plan, scenario.problem, scenario.dynamics.slots)
    elif arguments.plan:
        read_plans(arguments.plan, scenario.problem)
    for choice in _placements(arguments):
        find_algorithm(choice)
    routed_by(scenario, _one(arguments, "routing"))
    if controller := _one(arguments, "controller"):
        over_time_of(scenario)
        find_controller(controller)
    if arguments.objective:
        find_objectives(arguments.objective)
    require_users(scenario)
    idle_keys.warn_of_idle_keys(_idle_in_planning(arguments, scenario))
    if arguments.json:
        console().print(json.dumps(sizes(scenario)))
    elif not arguments.quiet:
        terminal.print_check(scenario)
        _print_idle_keys(arguments, scenario)
    return 0


def init(arguments: Namespace) -> int:
    """Write the starter scenario, unless a file of that name exists."""
    path = Path(arguments.name.removesuffix(".toml") + ".toml")
    name = "starter_real_servers.toml" if arguments.real_servers else "starter.toml"
    starter = resources.files("edgesim.scenario").joinpath(name).read_bytes()
    write_new(path, starter)
    console().print(f"Wrote {path}. Run it with: edgesim {path}")
    if not arguments.real_servers:
        console().print("It has the paper's units. For cores and ms, add --real-servers.")
    return 0


def import_(arguments: Namespace) -> int:
    """Write the scenario that some traces give, unless a file of that name exists."""
    path = arguments.out or Path("imported.toml")
    require_new(path)  # before the work, too
    cores = _cores_by_service(arguments.cores)
    with progress_display(arguments.quiet) as progress:
        tables, account = read_traces(
            arguments.traces, cores, arguments.rate, arguments.sampled, progress
        )
    write_new(path, text_of(tables, account).encode())
    if not arguments.quiet:
        for heading, sentences in account.sections.items():
            if sentences is not account.doubts:
                print_lines([f"{heading}:", *(f"  {sentence}" for sentence in sentences)])
        console().print(f"Wrote {path}. Run it, to see how well it fits: edgesim {path}")
    for doubt in account.doubts:
        warn(doubt)
    return 0


def _cores_by_service(given: list[str]) -> dict[str, int | str]:
    cores: dict[str, int | str] = {}
    for text in given:
        service, _, count = text.rpartition("=")
        if not service and text != AUTO:
            raise InputError(f"--cores {text}: write SERVICE=N, SERVICE=auto, or auto alone.")
        if cores.setdefault(service or EVERY_SERVICE, count) != count:
            raise InputError(f"--cores: {service} is given two numbers.")
    return cores


def algorithms(arguments: Namespace) -> int:
    """List the algorithms, objectives and controllers, with the installed plug-ins."""
    table = TextTable("algorithm", "what it does", left=2)
    for name, algorithm in ALGORITHMS.items():
        table.add_row(name, (algorithm.__doc__ or "").split("\n")[0])
    for name, point in installed(ALGORITHM_GROUP).items():
        table.add_row(name, "Hidden by the built-in one." if name in ALGORITHMS else point.value)
    print_table(table)
    objectives = ", ".join([*OBJECTIVES, *installed(OBJECTIVE_GROUP)])
    console().print(f"\nObjectives: {objectives}")
    console().print(f"Controllers: {', '.join([*CONTROLLERS, *installed(CONTROLLER_GROUP)])}")
    return 0


def _scenario(arguments: Namespace) -> Scenario:
    if arguments.plan and arguments.placement:
        raise InputError("--plan and --placement exclude each other.")
    with progress_display(arguments.quiet) as progress:
        return read_scenario(arguments.scenario, _overrides(arguments), progress=progress)


def _overrides(arguments: Namespace) -> dict[str, Any]:
    flags = {"seed": arguments.seed, "simulation.engine": arguments.engine}
    overrides = dict(map(parse_assignment, arguments.set))
    return overrides | {key: value for key, value in flags.items() if value is not None}


def _placements(arguments: Namespace) -> list[str]:
    """The algorithms that were named. `--placement a,b` is `--placement a --placement b`."""
    return [name.strip() for given in arguments.placement for name in given.split(",")]


def _one_placement(arguments: Namespace) -> str | None:
    choices = _placements(arguments)
    if len(choices) > 1:
        raise InputError(
            "--placement: a run takes one algorithm; `edgesim place` compares several."
        )
    return next(iter(choices), None)


def _one(arguments: Namespace, flag: str) -> str | None:
    """The value of a flag that only a sweep may repeat, or None if it is not given."""
    given: list[str] = getattr(arguments, flag)
    if len(given) > 1:
        raise InputError(f"--{flag}: a run takes one; `edgesim sweep` compares several.")
    return next(iter(given), None)


def _choices(arguments: Namespace) -> dict[str, Any]:
    """The flags that the pipeline takes as keyword arguments."""
    return {
        "objectives": arguments.objective,
        "plan": arguments.plan,
        "jobs": arguments.jobs,
        "controller": _one(arguments, "controller"),
    }


def _folder(
    arguments: Namespace, scenario: Scenario, path: Path
) -> AbstractContextManager[OutputFolder]:
    plans = [arguments.plan] if arguments.plan else []
    return run_folder(path, scenario, arguments.command == "run", plans)


def _idle_in_planning(arguments: Namespace, scenario: Scenario) -> list[idle_keys.IdleKey]:
    """The keys that none of the command's algorithms has a use for."""
    controller = _one(arguments, "controller")
    has_plan = arguments.plan is not None
    choices: list[str | None] = [*_placements(arguments)] or [None]
    idle_by_choice = []
    for choice in choices:
        method = idle_keys.method_of(scenario, choice, controller, has_plan)
        idle_by_choice.append(idle_keys.idle_in_planning(scenario, method))
    return idle_keys.idle_in_all(idle_by_choice)


def _print_idle_keys(arguments: Namespace, scenario: Scenario) -> None:
    """Print the unused keys that got no warning."""
    idle = _idle_in_planning(arguments, scenario) + idle_keys.idle_in_simulation(scenario)
    print_lines(idle_keys.describe_idle_keys(key for key in idle if key.is_expected))


def _print_the_report(output: OutputFolder) -> None:
    console().print(f"Report: {output.location('report.html')}")


def _finish(
    arguments: Namespace,
    scenario: Scenario,
    results: Results,
    output: OutputFolder,
    notes: list[str],
) -> None:
    """Print a run's summary, or only its cautions under `--quiet`."""
    if arguments.quiet:
        notes += results.findings.cautions
    else:
        terminal.print_summary(results)
        _print_idle_keys(arguments, scenario)
        _print_the_report(output)
    _tell(notes)


def _tell(notes: list[str]) -> None:
    for note in notes:
        console(stderr=True).print(note)
