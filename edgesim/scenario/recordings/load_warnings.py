"""Where a load file could be read in another way: which was taken, and the key that decides."""

import numpy as np

from edgesim.core.arrays import IntArray
from edgesim.dynamics.load import Scope, Series
from edgesim.errors import listing, warn
from edgesim.scenario.recordings import load_values
from edgesim.scenario.recordings.load_reading import LoadReading
from edgesim.scenario.recordings.timeline import GAP, gaps_in


def warn_of_doubts(reading: LoadReading, blank_rows: IntArray) -> None:
    """Warn wherever another reading is likely. `blank_rows` are the run's rows without a value."""
    _warn_of_parts(reading)
    _warn_of_several_values(reading)
    if reading.values == "counts":
        _warn_of_counts(reading)
        return
    _warn_of_late_series(reading)
    _warn_of_gaps(reading, blank_rows)
    if reading.keys.values is None:
        _warn_of_totals(reading)


def _warn_of_parts(reading: LoadReading) -> None:
    file = reading.timeline.file
    headers = reading.part_labels.headers if reading.part_labels else []
    for header in headers:
        reading.table.sheet.reading.note(header, "the parts of a series")
    split = [str(scope) for scope, parts in reading.parts.items() if len(parts) > 1]
    if not split or reading.keys.combine is not None:
        return
    choice = f'Their {reading.combine} counts. Choose with {file.key("combine")} = "sum" or "mean".'
    if not headers:
        warn(f"{file}: has several columns for {listing(split)}. {choice}")
    elif reading.values == "levels":
        warn(
            f"{file}: has several series, which {listing(map(repr, headers))} tells apart. {choice}"
        )


def _warn_of_several_values(reading: LoadReading) -> None:
    if reading.keys.combine is not None or reading.values == "counts":
        return
    time, value = reading.entries[:2]
    differing = []
    for entries in reading.members:
        means = Series(Scope(), *load_values.one_per_time(time[entries], value[entries], "mean"))
        differing.append(time[entries][~np.isclose(means.at(time[entries]), value[entries])])
    moments = np.unique(np.concatenate(differing))
    if len(moments := moments[reading.is_in_the_run(moments)]):
        file = reading.timeline.file
        warn(
            f"{file}: has several values at {reading.timeline.listed_times(moments)}. Their mean "
            f'counts. If they are parts of the load, set {file.key("combine")} = "sum".'
        )


def _warn_of_counts(reading: LoadReading) -> None:
    file = reading.timeline.file
    timeline = reading.timeline
    if reading.keys.values is None and not reading.table.is_log:
        warn(
            f"{file}: its counts are all 1 and stand at uneven times, so each row was read as "
            f'one request. Set {file.key("values")} = "counts", or "levels".'
        )
    reach = max(reading.step, float(np.diff(reading.moments).max(initial=0.0)))
    spans = []
    if reading.moments[0] > GAP * reach:
        spans.append(timeline.span(0.0, reading.moments[0]))
    if timeline.duration - reading.moments[-1] > GAP * reach + reading.step:
        spans.append(timeline.span(reading.moments[-1], timeline.duration))
    if spans:
        warn(f"{file}: has no rows, and so no load, from {timeline.listed(spans)}")


def _warn_of_late_series(reading: LoadReading) -> None:
    begins = {scope: min(map(reading.begins, parts)) for scope, parts in reading.parts.items()}
    late = [
        _for(scope, reading.timeline.span(0.0, time)) for scope, time in begins.items() if time > 0
    ]
    if late:
        file = reading.timeline.file
        warn(
            f"{file}: a series has no load in the gap before its first row: "
            f"{reading.timeline.listed(late)} Add a row, or set {file.key('start')}."
        )


def _warn_of_gaps(reading: LoadReading, blank_rows: IntArray) -> None:
    timeline = reading.timeline
    could_be_counts = reading.keys.values is None and not (reading.entries.value % 1).any()
    is_counted_by_step = reading.has_a_header_of_counts or timeline.times.are_dates
    gaps = []
    for scope, parts in reading.parts.items():
        for part in parts:
            step = reading.step_of(part) if could_be_counts and is_counted_by_step else None
            spans = gaps_in(part.times, timeline.duration, step)
            gaps += [_for(scope, timeline.span(*span)) for span in spans]
    gaps = gaps or [reading.table.sheet.where(row) for row in np.unique(blank_rows).tolist()]
    if not gaps:
        return
    message = f"{timeline.file}: the last value holds through a gap: {timeline.listed(gaps)}"
    if could_be_counts:
        message += (
            " If rows count events, and a time without a row had none, set "
            f'{timeline.file.key("values")} = "counts".'
        )
    warn(message)


def _warn_of_totals(reading: LoadReading) -> None:
    header = reading.table.sheet.headers.get("value", "")
    rising = [
        scope
        for scope, parts in reading.parts.items()
        if all(load_values.look_like_totals(part.values, header) for part in parts)
    ]
    if rising:
        file = reading.timeline.file
        whose = "" if rising == [Scope()] else f" for {listing(map(str, rising))}"
        warn(
            f"{file}: its values{whose} never fall, but to begin again, and look like a running "
            f'total. They were read as levels. Set {file.key("values")} = "totals", or "levels".'
        )


def _for(scope: Scope, text: str) -> str:
    return text if scope == Scope() else f"{text} for {scope}"
