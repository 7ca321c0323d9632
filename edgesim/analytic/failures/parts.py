"""The parts that fail: nodes, links, and the software of each replica."""

from typing import Any, NamedTuple

import numpy as np

from edgesim.core.arrays import FloatArray
from edgesim.core.compiled import inlined
from edgesim.model.failure_law import FailureLaw

_LEAST_AVAILABILITY = 1e-12
"""Stands in for 0, at which a part would fail infinitely often."""


class Parts(NamedTuple):
    """A table of parts. Each is up or down, for exponential times and independently of the rest."""

    down: FloatArray
    """The share of time."""
    failure_rate: FloatArray
    """Per ms, while it is up."""


def parts_of(availability: Any, law: FailureLaw) -> Parts:
    """The parts that have these availabilities."""
    up = np.maximum(availability, _LEAST_AVAILABILITY)
    if not law.is_random:
        up = np.ones(up.shape)
    return Parts(1 - up, (1 - up) / up / law.mttr)


def in_series(first: Parts, second: Parts) -> Parts:
    """Each pair as one part, which is down when either is."""
    down = first.down + second.down - first.down * second.down
    return Parts(down.clip(max=1 - _LEAST_AVAILABILITY), first.failure_rate + second.failure_rate)


@inlined
def condition_on(part: int, is_down: bool) -> int:
    """A condition says that one part is down, or that it is up. It is held as one number."""
    return 2 * part + int(is_down)


@inlined
def part_and_state(condition: int) -> tuple[int, bool]:
    """What `condition_on` was given."""
    return condition >> 1, bool(condition & 1)


@inlined
def chance_of(parts: Parts, condition: int) -> Any:
    """The share of time for which a condition holds."""
    part, is_down = part_and_state(condition)
    return parts.down[part] if is_down else 1 - parts.down[part]


@inlined
def chance_up_after(parts: Parts, part: int, was_down: bool, time: float) -> Any:
    """The chance that a part is up now, if its state was seen `time` ago."""
    down = parts.down[part]
    if down == 0:
        return 1.0
    forgotten = -np.expm1(-time * parts.failure_rate[part] / down)
    return (1 - down) * forgotten if was_down else 1 - down * forgotten
