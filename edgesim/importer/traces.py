"""Linking the spans of each trace into a tree."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from edgesim.importer.spans import NO_ID, UNTIMED, Label, Origin, SpanTable

NO_ROOT = "lack their root"
MISSING_PARENT = "have a span whose parent is missing"
SEVERAL_ROOTS = "have several roots"
UNTIMED_SPAN = "have a span without a start or an end"
TANGLED = "have parents in a circle, or spans hundreds deep"
"""These five say why a trace is not whole."""

_NS_PER_MS = 1_000_000
_DEEPEST = 250
"""Spans within one another. They are followed by recursion."""


@dataclass(slots=True, eq=False)
class Span:
    """A span is a stretch of time in one process. Times are ms since the first span of all."""

    label: Label
    origin: Origin
    start: float
    end: float
    is_coarse: bool
    """Whether its start seems to be cut to a whole ms."""
    parent: int
    children: list["Span"] = field(default_factory=list)

    @property
    def duration(self) -> float:
        return self.end - self.start


class Trace(NamedTuple):
    """A trace is the spans of one request. A whole one has one top, its root, and no flaw."""

    tops: list[Span]
    """The spans without a parent among the others, the earliest first."""
    flaw: str | None
    repeats: int
    """How many of its spans stood in the files more than once."""


def traces_in(table: SpanTable) -> Iterator[Trace]:
    """One at a time, so that only the table holds all spans."""
    labels = table.labels.values()
    origins = table.origins.values()
    numbers = np.asarray(table.trace)
    order = np.argsort(numbers, kind="stable")
    edges = np.flatnonzero(np.diff(numbers[order], prepend=-1, append=-1))
    starts = np.asarray(table.start)[np.asarray(table.duration) != UNTIMED]
    first_start = int(starts.min()) if len(starts) else 0
    for first, end in pairwise(edges.tolist()):
        by_id: dict[int, Span] = {}
        halves: dict[int, Span] = {}
        has_an_untimed = False
        for row in order[first:end].tolist():
            if table.duration[row] == UNTIMED:
                has_an_untimed = True
                continue
            start = table.start[row] - first_start
            span = Span(
                label=labels[table.label[row]],
                origin=origins[table.origin[row]],
                start=start / _NS_PER_MS,
                end=(start + table.duration[row]) / _NS_PER_MS,
                is_coarse=table.start[row] % _NS_PER_MS == 0,
                parent=table.parent[row],
            )
            _enter(span, table.id[row], by_id, halves)
        tops, flaw = _link(by_id, halves)
        if has_an_untimed and any(_is_unknown(table, row, by_id) for row in order[first:end]):
            yield Trace(tops, UNTIMED_SPAN, repeats=0)
        else:
            yield Trace(tops, flaw, repeats=end - first - len(by_id) - len(halves))


def _is_unknown(table: SpanTable, row: int, by_id: dict[int, Span]) -> bool:
    """Zipkin may report a span in parts, of which only one has its times."""
    return table.id[row] not in by_id


def _enter(span: Span, span_id: int, by_id: dict[int, Span], halves: dict[int, Span]) -> None:
    """If a client and a server share an id, `halves` gets the server's. Of repeats, one stays."""
    other = by_id.setdefault(span_id, span)
    if other is span:
        return
    if _is_the_far_half(span, other):
        halves[span_id] = span
    elif _is_the_far_half(other, span):
        halves[span_id] = other
        by_id[span_id] = span
    elif span.duration > other.duration:
        by_id[span_id] = span


def _is_the_far_half(span: Span, other: Span) -> bool:
    far_kinds = ("server", "consumer")
    return span.label.kind in far_kinds and other.label.kind not in far_kinds


def _link(by_id: dict[int, Span], halves: dict[int, Span]) -> tuple[list[Span], str | None]:
    tops = []
    for span_id, half in halves.items():
        by_id[span_id].children.append(half)
    for span_id, span in by_id.items():
        if span.parent == span_id:  # as some tracers mark a root
            span.parent = NO_ID
        parent = halves.get(span.parent) or by_id.get(span.parent)
        if span.parent == NO_ID or parent is None:
            tops.append(span)
        else:
            parent.children.append(span)
    tops.sort(key=lambda span: span.start)
    if _count_below(tops) < len(by_id) + len(halves):
        return [], TANGLED
    roots = sum(span.parent == NO_ID for span in tops)
    if roots != 1:
        return tops, SEVERAL_ROOTS if roots else NO_ROOT
    return tops, MISSING_PARENT if len(tops) > 1 else None


def _count_below(tops: list[Span]) -> int:
    """The spans within reach, the tops among them."""
    count = 0
    level = tops
    for _ in range(_DEEPEST):
        if not level:
            break
        count += len(level)
        level = [child for span in level for child in span.children]
    return count
