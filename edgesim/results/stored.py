"""Stored results, back in Python."""

import math
import os
import warnings
from pathlib import Path

from edgesim.analytic.objectives import objective_values
from edgesim.core.options import Model, validated
from edgesim.errors import InputError, InputWarning, check_format, listing, warn
from edgesim.model import Plan, Problem
from edgesim.results.records import Dynamics, Findings
from edgesim.results.run import Results, results_over_time
from edgesim.results.sweep_records import Sweep
from edgesim.scenario.loading import load
from edgesim.scenario.plans import read_plans, read_schedule
from edgesim.scenario.readers.text import read_json
from edgesim.scenario.scenario import Scenario, over_time_of


def load_results(folder: str | os.PathLike[str]) -> Results:
    """Read back what `save`, `edgesim run` or `edgesim place` wrote.

    Args:
        folder: It needs `results.json`, `scenario.toml`, and `front.json` or `schedule.json`.

    Returns:
        The results, as the run returned them.

    Raises:
        InputError: If a file is missing, damaged, of a newer format or of another run.
    """
    path = Path(folder)
    findings = _read(Findings, path / "results.json")
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        scenario = load(path / "scenario.toml")
    if findings.dynamics:
        return _over_time(path, scenario, findings, findings.dynamics)
    front = tuple(read_plans(path / "front.json", scenario.problem))
    if not _are_of_one_run(scenario.problem, front, findings):
        raise InputError(f"{path}: scenario.toml, front.json and results.json are not of one run.")
    return Results(scenario, front[findings.placement.chosen], front, findings)


def _are_of_one_run(problem: Problem, front: tuple[Plan, ...], findings: Findings) -> bool:
    placed = findings.placement
    if len(front) != len(placed.front) or not 0 <= placed.chosen < len(front):
        return False
    plan = front[placed.chosen]
    for name, value in objective_values(problem, plan).items():
        if not math.isclose(value, placed.objectives.get(name, -1), abs_tol=1e-9):
            return False
    return all(
        tuple(phase.apps) == tuple(problem.apps.class_of)
        and len(phase.flows) == len(plan.flow_rate)
        for phase in findings.steady.values()
    )


def _over_time(path: Path, scenario: Scenario, findings: Findings, dynamics: Dynamics) -> Results:
    plans = read_schedule(path / "schedule.json", scenario.problem, len(dynamics.slots))
    mismatch = InputError(
        f"{path}: scenario.toml, schedule.json and results.json are not of one run."
    )
    if not scenario.dynamics or scenario.dynamics.slots != len(plans):
        raise mismatch
    if [slot.replicas for slot in dynamics.slots] != [plan.replicas.sum() for plan in plans]:
        raise mismatch
    over_time = over_time_of(scenario)
    load = over_time.time_series.load.sum(axis=(1, 2)).tolist()
    if not all(map(math.isclose, load, (slot.load for slot in dynamics.slots))):
        if not over_time.files:
            raise mismatch
        names = listing(file.name for each in over_time.files.values() for file in each.paths)
        warn(
            f"{path}: the load by {names} is not the one that this run had. A file was changed, "
            "or an earlier edgesim misread it. The stored figures are those of the run as it "
            "was: run it again."
        )
    return results_over_time(scenario, plans, findings)


def load_sweep(folder: str | os.PathLike[str]) -> Sweep:
    """Read back what `edgesim sweep` wrote.

    Args:
        folder: It needs `sweep.json`.

    Returns:
        The sweep, with its `name`, `axes` and `runs`. Each run has a `point`, `algorithm`, `seed`
            and `error`, and its metrics by name in `figures`.

    Raises:
        InputError: If the file is missing, damaged or of a newer format.
    """
    return _read(Sweep, Path(folder) / "sweep.json")


def _read(model: type[Model], path: Path) -> Model:
    document = read_json(path)
    check_format(document.get("format"), path)
    return validated(model, document, path)
