"""The order of an operation's calls: which follow each other, and which are made at once.

Each visit's calls fall into *stages*, in which they overlap. An operation's *steps* are what most
of its visits' stages have in common.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import networkx as nx

from edgesim.importer.visits import COARSE, Visit

_ROUNDING = 0.002
"""In ms. Most formats keep whole µs."""
_BRIEF = 0.1
"""Calls that overlap for a smaller share of the shorter one follow each other."""
_MOST_TURNS = 3
"""A callee stands in the list so often at most. The last takes all further calls to it."""


class Callee(NamedTuple):
    """A callee is an operation, and the way in which it is called."""

    service: str
    operation: str
    is_awaited: bool


class Batch(NamedTuple):
    """A batch is the calls of one stage to one callee."""

    callee: Callee
    calls: int
    width: int
    """The most that were under way at once."""


Shape = tuple[tuple[Batch, ...], ...]
"""A visit's stages, in order."""
Turn = tuple[Callee, int]
"""A callee's first, second or third turn in a visit. Calls to others lie between those."""


class FittedCall(NamedTuple):
    """A fitted call is one entry in a scenario's list of calls."""

    callee: Callee
    mean_count: float
    parallel: int | bool


def shape_of(visit: Visit) -> tuple[Shape, float]:
    """Its stages, and the ms that they would take if each call started as soon as it could."""
    shape = []
    time = 0.0
    for stage in _stages(visit.calls):
        by_callee = defaultdict(list)
        for call in stage:
            by_callee[Callee(call.service, call.name, call.is_awaited)].append(call)
        lanes = {callee: _lanes(calls) for callee, calls in sorted(by_callee.items())}
        shape.append(tuple(Batch(key, len(by_callee[key]), len(lanes[key])) for key in lanes))
        if stage[0].is_awaited:
            time += max(map(max, lanes.values()))
    return tuple(shape), time


def widest_stage(visit: Visit) -> int:
    """The most calls in one of its stages."""
    return max(map(len, _stages(visit.calls)), default=0)


def _stages(calls: list[Visit]) -> list[list[Visit]]:
    """A call that is not waited for is a stage of its own."""
    stages: list[list[Visit]] = []
    awaited: list[Visit] = []
    latest = None
    for call in calls:
        if not call.is_awaited:
            stages.append([call])
            continue
        if latest is None or not _overlap(latest, call):
            awaited = []
            stages.append(awaited)
            latest = call
        awaited.append(call)
        if call.answered > latest.answered:
            latest = call
    return stages


def _overlap(earlier: Visit, later: Visit) -> bool:
    both = min(earlier.answered, later.answered) - later.sent
    if later.is_coarse and earlier.answered - later.sent <= COARSE:
        return False
    return both > max(_ROUNDING, _BRIEF * min(earlier.round_trip, later.round_trip))


def _lanes(calls: list[Visit]) -> list[float]:
    """The ms of each chain of calls that follow each other, for the fewest chains."""
    lasts: list[Visit] = []
    times: list[float] = []
    for call in calls:
        lane = min(range(len(lasts)), key=lambda k: lasts[k].answered, default=None)
        if lane is None or _overlap(lasts[lane], call):
            lasts.append(call)
            times.append(call.round_trip)
        else:
            lasts[lane] = call
            times[lane] += call.round_trip
    return times


def fit_steps(shapes: Counter[Shape]) -> list[list[FittedCall]]:
    """Steps that make each call as often as the visits did on average."""
    calls = Counter[Turn]()
    visits = Counter[Turn]()
    places = Counter[Turn]()
    batches = defaultdict[Turn, Counter[Batch]](Counter)
    together = Counter[tuple[Turn, Turn]]()
    for shape, weight in shapes.items():
        first_places: dict[Turn, int] = {}
        pairs = set[tuple[Turn, Turn]]()
        for place, stage in enumerate(_turns(shape)):
            for turn, batch in stage.items():
                first_places.setdefault(turn, place)
                calls[turn] += weight * batch.calls
                batches[turn][batch] += weight * batch.calls
            pairs.update(combinations(stage, 2))
        for turn, place in first_places.items():
            visits[turn] += weight
            places[turn] += weight * place
        together.update(dict.fromkeys(pairs, weight))
    graph = nx.empty_graph(calls)
    for (one, other), times in together.items():
        if 2 * times > min(visits[one], visits[other]):
            graph.add_edge(one, other)

    def mean_place(step: list[Turn]) -> float:
        return sum(places[turn] for turn in step) / sum(visits[turn] for turn in step)

    steps = sorted(map(sorted, nx.connected_components(graph)), key=mean_place)
    return [
        [FittedCall(turn[0], calls[turn] / shapes.total(), _width(batches[turn])) for turn in step]
        for step in steps
    ]


def _turns(shape: Shape) -> Iterator[dict[Turn, Batch]]:
    """Each stage's batches. A callee's turn goes on for as long as each stage calls it."""
    turns = Counter[Callee]()
    before = set[Callee]()
    for stage in shape:
        callees = {batch.callee for batch in stage}
        turns.update(callees - before)
        yield {(batch.callee, min(turns[batch.callee], _MOST_TURNS)): batch for batch in stage}
        if stage[0].callee.is_awaited:
            before = callees
        else:  # such a stage takes no time, so it interrupts nothing
            before |= callees


def _width(batches: Counter[Batch]) -> int | bool:
    """The limit on calls at once, for most of the calls. True if there seems to be none."""
    widths = Counter[int]()
    for batch, calls in batches.items():
        widths[batch.width] += calls
    usual = sorted(widths.elements())[widths.total() // 2]
    is_unlimited = all(batch.width == batch.calls for batch in batches)
    has_varied = len(widths.keys() - {1}) > 1
    return True if usual > 1 and is_unlimited and has_varied else usual
