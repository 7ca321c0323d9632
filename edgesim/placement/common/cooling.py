"""The cooling schedule of a simulated annealing, which follows its moves or else the time."""

import time
from collections.abc import Iterator
from typing import NamedTuple

from edgesim.placement.common.time_budget import TimeBudget

_STAGES = 100
"""The steps in which the temperature falls: enough for the cooling to be smooth."""
_FREE_TIME = 0.1
"""The share of its time that a search may use before the time has a say in the cooling. A search
that ends within it does not depend on the machine's speed."""
_SECONDS_PER_BATCH = 0.01
"""Batches grow until they take this long. Between them, Python looks at the time."""


class Batch(NamedTuple):
    """A run of moves at one temperature, made without a look at the time."""

    phase: float
    """How far the cooling has come, from 0 to 1."""
    moves: int
    ends_stage: bool
    """Whether it is the last batch of a step of the temperature."""


def batches(total: int, budget: TimeBudget) -> Iterator[Batch]:
    """Split `total` moves. Where they would take too long, the cooling follows the time."""
    done = 0
    size = 1
    per_stage = total // _STAGES + 1
    while done < total and budget.left:
        stage, within = divmod(done, per_stage)
        by_time = (budget.used - _FREE_TIME) / (1 - _FREE_TIME)
        moves = min(size, per_stage - within)
        began = time.monotonic()
        yield Batch(max(stage / _STAGES, by_time), moves, within + moves == per_stage)
        done += moves
        is_quick = time.monotonic() - began < _SECONDS_PER_BATCH
        size = min(2 * size, per_stage) if is_quick else size // 2 + 1
