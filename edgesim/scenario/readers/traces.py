"""Arrivals replayed from CSV files."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from edgesim.core.arrays import FloatArray, IntArray
from edgesim.core.units import TIME
from edgesim.errors import InputError, suggestion
from edgesim.model import Problem
from edgesim.scenario.readers.sheets import Sheet, read_sheet
from edgesim.scenario.readers.text import read_text
from edgesim.simulation.deployment import Trace
from edgesim.simulation.options import SimulationOptions

_COLUMNS = {
    "time": ("time", "timestamp", "sent", "arrivaltime", "arrival", "t"),
    "source": ("source", "node", "station", "site"),
    "app": ("app", "application"),
}


@dataclass(frozen=True)
class Traces:
    by_app: dict[str, Trace]
    texts: dict[str, str]
    """By the path that the scenario gives, so that results can carry a copy."""


def read_traces(problem: Problem, options: SimulationOptions, folder: Path) -> Traces:
    """The trace of each app that has one. Paths are relative to `folder`."""
    traces = Traces({}, {})
    files: dict[str, tuple[Sheet, FloatArray]] = {}
    for app, name in enumerate(problem.apps.names):
        arrivals = options.assumptions(name, problem.apps.classes[app]).arrivals
        if arrivals.path is None:
            continue
        if arrivals.path not in files:
            path = folder / arrivals.path
            text = traces.texts[arrivals.path] = read_text(path)
            sheet = read_sheet(path, text, _COLUMNS, [["time"]])
            files[arrivals.path] = sheet, sheet.numbers("time", TIME)
        sheet, times = files[arrivals.path]
        times, period = _within_a_period(sheet, times, arrivals.period)
        rows = _rows_of(sheet, problem, name)
        sources = _sources(sheet, rows, problem, app)
        own = {int(node): np.sort(times[rows[sources == node]]) for node in np.unique(sources)}
        traces.by_app[name] = Trace(own, period)
    return traces


def _within_a_period(
    sheet: Sheet, times: FloatArray, period: float | None
) -> tuple[FloatArray, float]:
    """Without a period, the trace runs from its first row to one mean gap after its last."""
    if times.min() < 0:
        raise sheet.error(int(times.argmin()), "time", "must not be negative.")
    if period is not None:
        if times.max() >= period:
            raise sheet.error(int(times.argmax()), "time", f"must be below period = {period:g} ms.")
        return times, period
    if np.ptp(times) == 0:
        raise InputError(f"{sheet.path}: all rows have one time, so arrivals needs a period.")
    return times - times.min(), float(np.ptp(times)) * len(times) / (len(times) - 1)


def _rows_of(sheet: Sheet, problem: Problem, app: str) -> IntArray:
    if "app" not in sheet:
        return np.arange(len(sheet))
    names = sheet.cells["app"]
    for name in sorted(set(names) - set(problem.apps.names)):
        hint = suggestion(name, problem.apps.names)
        raise sheet.error(names.index(name), "app", f"there is no such app. {hint}")
    rows = np.flatnonzero([name == app for name in names])
    if not len(rows):
        raise InputError(f"{sheet.path}: has no row for app {app!r}, which is set to replay it.")
    return rows


def _sources(sheet: Sheet, rows: IntArray, problem: Problem, app: int) -> IntArray:
    """Only nodes with users have flows in the plan."""
    name = problem.apps.names[app]
    nodes = {problem.nodes.names[v]: v for v in np.flatnonzero(problem.load_steps[app])}
    if "source" not in sheet:
        if len(nodes) != 1:
            cause = f"app {name!r} has users at {len(nodes)} nodes"
            raise InputError(f"{sheet.path}: needs a source column, since {cause}.")
        return np.repeat(list(nodes.values()), len(rows))
    cells = sheet.cells["source"]
    for row in rows:
        if cells[row] not in nodes:
            hint = suggestion(cells[row], nodes)
            raise sheet.error(row, "source", f"app {name!r} has no users there. {hint}")
    return np.array([nodes[cells[row]] for row in rows])
