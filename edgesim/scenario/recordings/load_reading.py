"""One way to read a load file: what its values mean, which parts it has, and so its series."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from edgesim.core.arrays import BoolArray, FloatArray, IntArray, rows_by_group
from edgesim.dynamics.load import Scope, Series
from edgesim.dynamics.options import Combine, LoadFile, Values
from edgesim.errors import InputError
from edgesim.scenario.readers.columns import header_key
from edgesim.scenario.readers.times.moments import regular_step
from edgesim.scenario.recordings import load_values
from edgesim.scenario.recordings.load_layouts import COUNT_WORDS
from edgesim.scenario.recordings.load_parts import Labels, count_falls, need_following
from edgesim.scenario.recordings.load_tables import LoadTable
from edgesim.scenario.recordings.load_values import Steps
from edgesim.scenario.recordings.names import joint_labels
from edgesim.scenario.recordings.timeline import GAP, Timeline

_COUNT_HEADERS = ("count", "requests", *COUNT_WORDS.split())
_STAGGERED = 10
"""A series whose own step is this many of the file's is sampled a little apart from the others."""


class Entries(NamedTuple):
    """Entries are those values of a `LoadTable` that are not empty, on the run's clock."""

    time: FloatArray
    value: FloatArray
    scope: IntArray
    row: IntArray
    column: IntArray


@dataclass(frozen=True)
class LoadReading:
    """A load reading is one way to read a load file: what its values mean, and its parts.

    It follows the keys. Where they are silent, it goes by what the rows look like.
    """

    table: LoadTable
    entries: Entries
    labels: list[Labels]
    timeline: Timeline
    keys: LoadFile
    edges: FloatArray
    """Of all slots, the past ones too."""

    @cached_property
    def moments(self) -> FloatArray:
        return np.unique(self.entries.time)

    @cached_property
    def has_a_row_per_request(self) -> bool:
        """As a log has, or a trace whose counts are all 1."""
        if self.table.is_log:
            return True
        if not (self.has_a_header_of_counts and (self.entries.value == 1).all()):
            return False
        steps = np.diff(self.moments)
        return len(steps) > 1 and not np.allclose(steps, steps[0], rtol=0.1)

    @property
    def has_a_header_of_counts(self) -> bool:
        return header_key(self.table.sheet.headers.get("value", "")).startswith(_COUNT_HEADERS)

    @cached_property
    def values(self) -> Values:
        return self.keys.values or ("counts" if self.has_a_row_per_request else "levels")

    @property
    def combine(self) -> Combine:
        return self.keys.combine or ("mean" if self.values == "levels" else "sum")

    @cached_property
    def part_labels(self) -> Labels | None:
        """Those of parts that must each be followed on its own, if there are such."""
        if "series" in self.table.sheet:
            return self.labels[0] if self.labels else None
        if self.has_a_row_per_request:
            return None
        time = self.entries.time
        value = self.entries.value
        if self.values == "totals":
            choices = [None, *self.labels]
            falls = [count_falls(self._parts_by(each), time, value) for each in choices]
            is_clear = min(falls) < falls[0] / 2
            return choices[int(np.argmin(falls))] if is_clear else None
        series = self._parts_by(None)
        fitting = (
            each for each in self.labels if need_following(self._parts_by(each), series, time)
        )
        return next(fitting, None)

    def _parts_by(self, labels: Labels | None) -> IntArray:
        """By entry. Each column of a wide table is a part of its own."""
        part = joint_labels(self.entries.scope, self.entries.column)
        return joint_labels(part, labels.by_row[self.entries.row]) if labels else part

    @cached_property
    def members(self) -> list[IntArray]:
        """The entries of each part."""
        return rows_by_group(self._parts_by(self.part_labels))

    @cached_property
    def parts(self) -> dict[Scope, list[Steps]]:
        """The rows of each, with one value for each time."""
        time, value, scope = self.entries[:3]
        # A running total that stands twice has not doubled.
        combine = (self.keys.combine or "mean") if self.values == "totals" else self.combine
        found: dict[Scope, list[Steps]] = {}
        for entries in self.members:
            steps = load_values.one_per_time(time[entries], value[entries], combine)
            found.setdefault(self.table.scopes[scope[entries[0]]], []).append(steps)
        return found

    @cached_property
    def step(self) -> float:
        """What a count covers."""
        slot = float(self.edges[1] - self.edges[0])
        if self.has_a_row_per_request:
            return load_values.tick_of(self.moments)
        return load_values.common_step(self.moments) or slot

    def is_in_the_run(self, times: FloatArray) -> BoolArray:
        return (times >= 0) & (times < self.timeline.duration)

    def series_of(self, scope: Scope) -> Series:
        """What was counted is scaled by its busiest slot, and so comes as a value for each slot."""
        parts = self.parts[scope]
        if self.values == "counts":
            rates = [load_values.rates_of_counts(part, self.step_of(part)) for part in parts]
            means = [Series(scope, *each).slot_means(self.edges) for each in rates]
            joined = np.mean(means, axis=0) if self.combine == "mean" else np.sum(means, axis=0)
            return Series(scope, self.edges[:-1], joined)
        if self.values == "levels":
            return Series(scope, *self._combined(parts))
        if all(len(part.times) < 2 for part in parts):
            raise InputError(
                f"{self.timeline.file}: a running total needs two rows, and {scope} has one."
            )
        rates = [load_values.rates_of_totals(part, self.timeline.repeats) for part in parts]
        return Series(
            scope, self.edges[:-1], Series(scope, *self._combined(rates)).slot_means(self.edges)
        )

    def step_of(self, part: Steps) -> float:
        """Parts and series that are sampled a little apart have a longer step than all together."""
        usual = regular_step(part.times)
        if usual is None or len(part.times) < 3 or self.has_a_row_per_request:
            return self.step
        is_staggered = self.part_labels is not None or usual > _STAGGERED * self.step
        return usual if is_staggered else self.step

    def _combined(self, parts: list[Steps]) -> Steps:
        """A part counts from its first row. If others go on, it ends one step after its last."""
        last = max(part.times[-1] for part in parts)
        steps = [regular_step(part.times) for part in parts]
        usual = max(filter(None, steps), default=np.inf)
        spans = []
        for part, part_step in zip(parts, steps, strict=True):
            step = part_step or (usual if len(part.times) == 1 else np.inf)
            has_ended = last - part.times[-1] > GAP * step
            end = part.times[-1] + (step if self.values == "levels" else 0.0)
            spans.append((self.begins(part), end if has_ended else np.inf))
        times = np.unique(np.concatenate([*(part.times for part in parts), *spans, [-np.inf]]))
        times = times[times < np.inf]
        sums = np.zeros(len(times))
        present = np.zeros(len(times))
        for part, (begins, ends) in zip(parts, spans, strict=True):
            is_present = (times >= begins) & (times < ends)
            sums += np.where(is_present, Series(Scope(), *part).at(times), 0.0)
            present += is_present
        return Steps(times, sums if self.combine == "sum" else sums / present.clip(1))

    def begins(self, part: Steps) -> float:
        """The first value holds before its time only if that is less than a step into the run."""
        first = float(part.times[0])
        step = float(np.diff(part.times).min()) if len(part.times) > 1 else 0.0
        return -np.inf if first <= 0 or first < min(step, self.timeline.duration / 2) else first
