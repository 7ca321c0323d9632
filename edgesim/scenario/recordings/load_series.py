"""From the entries of a load file to its series, and to what `edgesim check` says of them."""

from typing import NamedTuple

import numpy as np

from edgesim.core.arrays import FloatArray
from edgesim.dynamics.load import Series
from edgesim.dynamics.options import LoadFile, Values
from edgesim.errors import InputError, listing, warn
from edgesim.model import Problem
from edgesim.scenario.recordings import load_values
from edgesim.scenario.recordings.load_parts import Labels
from edgesim.scenario.recordings.load_reading import Entries, LoadReading
from edgesim.scenario.recordings.load_tables import LoadTable
from edgesim.scenario.recordings.load_warnings import warn_of_doubts
from edgesim.scenario.recordings.timeline import Timeline

_MOST_LISTED = 12
"""The account describes this many series, so that it stays short."""


class RecordedLoad(NamedTuple):
    """A recorded load is the series of a load file, with the account of how they were read."""

    series: list[Series]
    known_from: float
    """The time from which every series has rows."""
    note: str
    account: list[str]


def read_series(
    table: LoadTable,
    labels: list[Labels],
    timeline: Timeline,
    keys: LoadFile,
    problem: Problem,
    edges: FloatArray,
) -> RecordedLoad:
    """Turn a load file's entries into series. `edges` are those of all slots, the past ones too."""
    days = len(timeline.rows) // len(table.sheet)
    times = timeline.since_start.reshape(days, -1)[:, table.row].ravel()
    values = np.tile(table.value, days)
    rows = np.tile(table.row, days)
    is_blank = np.isnan(values)
    if is_blank.all():
        raise InputError(f"{timeline.file}: has no value in any row.")
    labelled = (np.tile(each, days)[~is_blank] for each in (table.scope, table.row, table.column))
    entries = Entries(times[~is_blank], values[~is_blank], *labelled)
    reading = LoadReading(table, entries, labels, timeline, keys, edges)
    series = [reading.series_of(scope) for scope in reading.parts]
    warn_of_doubts(reading, rows[is_blank & reading.is_in_the_run(times)])
    firsts = (min(part.times[0] for part in parts) for parts in reading.parts.values())
    known_from = entries.time.min() if reading.values == "counts" else max(firsts)
    meaning = "a row is a request" if table.is_log else f"its values are {reading.values}"
    return RecordedLoad(
        series,
        float(known_from),
        f"{meaning} ({timeline.file.key('values')})",
        _account(reading, series) + _without_a_series(series, problem, timeline, reading.values),
    )


def _without_a_series(
    series: list[Series], problem: Problem, timeline: Timeline, values: Values
) -> list[str]:
    is_left = problem.actual_load > 0
    for each in series:
        is_left &= ~each.scope.cells(problem)
    if not is_left.any():
        return []
    if any(each.scope.node for each in series):
        names = listing(problem.nodes.names[k] for k in np.flatnonzero(is_left.any(axis=0)))
    else:
        names = listing(problem.apps.names[k] for k in np.flatnonzero(is_left.any(axis=1)))
    if values == "counts":
        warn(
            f"{timeline.file}: counts nothing for {names}, whose load stays at its peak. If they "
            "had no requests, give them a row with a count of 0."
        )
    return [f"  without a series, and so always at their peak: {names}"]


def _account(reading: LoadReading, series: list[Series]) -> list[str]:
    lines = [f'  {len(series):,} series of {reading.values}, with combine = "{reading.combine}"']
    lines += [_describe(reading, each) for each in series[:_MOST_LISTED]]
    if len(series) > _MOST_LISTED:
        lines.append(f"    and {len(series) - _MOST_LISTED:,} more")
    return lines


def _describe(reading: LoadReading, series: Series) -> str:
    parts = reading.parts[series.scope]
    times = np.concatenate([part.times for part in parts])
    if reading.values == "totals":
        total = sum(load_values.increases(part.values).sum() for part in parts)
    else:
        total = reading.entries.value[
            reading.entries.scope == reading.table.scopes.index(series.scope)
        ].sum()
    peak = series.peak_until(reading.timeline.duration)
    where = "in the run"
    if reading.values != "levels":
        peak *= np.diff(reading.edges).max()
        where = "in a slot of the run"
    span = reading.timeline.span(times.min(), times.max())
    return f"    {series.scope}: {span}, total {total:,.10g}, peak {peak:,.6g} {where}"
