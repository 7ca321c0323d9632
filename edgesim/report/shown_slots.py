"""Which slots of a long run the page has room for."""

import math
from itertools import chain
from typing import NamedTuple

from edgesim.report.migrations import replica_changes
from edgesim.report.once import once
from edgesim.report.page import MOST_ROWS
from edgesim.results.run import Results

MOST_EVENTS = 1000
"""The migrations that the page lists."""
_EVEN_FRAMES = 400
"""Beside the slots of the tables, the map shows up to so many that are evenly spread."""
_MOST_FLOWS = 400_000
"""In all frames together, to keep the page small."""
_FLOWS_PER_APP = 20
"""An app's curves and measurements take the room of so many flows."""


class ShownSlots(NamedTuple):
    """The numbers of some slots, in order."""

    listed: list[int]
    """In the table: the worst, and those with a migration."""
    mapped: list[int]
    """On the map: those of the tables first, as far as there is room."""


@once
def shown_slots(results: Results) -> ShownSlots:
    """For a run with `[dynamics]`."""
    dynamics = results.findings.dynamics
    assert dynamics is not None
    rankings = [
        [slot.on_time.simulated for slot in phase.slots] for phase in dynamics.longest.values()
    ]
    rankings = rankings or [[slot.on_time for slot in dynamics.slots]]
    in_turn = chain.from_iterable(zip(*map(_worst_first, rankings), strict=True))
    worst = list(dict.fromkeys(in_turn))[:MOST_ROWS]
    migrating = [k for k, slot in enumerate(dynamics.slots) if slot.migrations][:MOST_EVENTS]
    changing = [change.slot for change in replica_changes(results)[:MOST_EVENTS]]

    plans = results.schedule
    flows = sum(len(plan.flow_rate) for plan in plans) / len(plans)
    room = math.ceil(_MOST_FLOWS / (flows + _FLOWS_PER_APP * len(results.scenario.problem.apps)))
    even = range(0, len(plans), math.ceil(len(plans) / min(_EVEN_FRAMES, math.ceil(room / 2))))
    by_need = dict.fromkeys([*even, *worst[: len(rankings)], *migrating, *worst, *changing])
    return ShownSlots(sorted({*worst, *migrating}), sorted(list(by_need)[:room]))


def _worst_first(on_time: list[float | None]) -> list[int]:
    shares = [1.0 if share is None else share for share in on_time]
    return sorted(range(len(shares)), key=shares.__getitem__)
