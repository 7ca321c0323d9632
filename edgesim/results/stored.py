"""Stored results, back in Python."""

import math
import os
import warnings
from pathlib import Path

from edgesim.analytic.objectives import objective_values
from edgesim.core.options import Model, validated
from edgesim.errors import InputError, InputWarning, check_format
from edgesim.results.records import Findings
from edgesim.results.run import Results
from edgesim.results.sweep_records import Sweep
from edgesim.scenario.plans import read_plans
from edgesim.scenario.readers.text import read_json
from edgesim.scenario.scenario import load


def load_results(folder: str | os.PathLike[str]) -> Results:
    """The results that a run or `place` wrote to `folder`."""
    path = Path(folder)
    findings = _read(Findings, path / "results.json")
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        scenario = load(path / "scenario.toml")
    front, placed = tuple(read_plans(path / "front.json", scenario.problem)), findings.placement
    if len(front) == len(placed.front) > placed.chosen >= 0:
        plan, apps = front[placed.chosen], scenario.problem.apps.names
        scored = objective_values(scenario.problem, plan).items()
        is_same = all(
            math.isclose(v, placed.objectives.get(k, -1), abs_tol=1e-9) for k, v in scored
        )
        if is_same and all(
            tuple(phase.apps) == apps and len(phase.flows) == len(plan.flow_rate)
            for phase in findings.steady.values()
        ):
            return Results(scenario, plan, front, findings)
    raise InputError(f"{path}: scenario.toml, front.json and results.json are not of one run.")


def load_sweep(folder: str | os.PathLike[str]) -> Sweep:
    """The runs of the sweep that wrote `folder`."""
    return _read(Sweep, Path(folder) / "sweep.json")


def _read(model: type[Model], path: Path) -> Model:
    document = read_json(path)
    check_format(document.get("format"), path)
    return validated(model, document, path)
