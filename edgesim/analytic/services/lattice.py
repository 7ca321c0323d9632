"""Random times on a lattice of even steps, on which they can be added, mixed and compared.

What lies beyond the lattice's end is not kept, but each time knows its own mean. A time that falls
between two points is shared between them, so that its mean is kept.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft

from edgesim.analytic.queues.law_tables import excess_over
from edgesim.core.arrays import FloatArray
from edgesim.model.problem import ROUNDING

POINTS = 4096
"""Enough for a percentile to 0.1%, unless the longest time is some hundred times the usual."""
_STEPS = np.arange(POINTS + 1.0)


class Time(NamedTuple):
    """The time of those requests that are answered, in steps of the lattice."""

    mass: FloatArray
    mean: float
    on_routes: float = 0.0
    on_links: float = 0.0
    """These two are the parts of the mean that routes take, and waiting on links."""
    answered: float = 1.0
    """The share that does not run out of tries."""
    longest: float = math.inf

    @property
    def above(self) -> FloatArray:
        """The share that is longer than each point and a half."""
        return np.asarray((1 - np.cumsum(self.mass)).clip(0))


def from_shares_above(above: FloatArray, mean: float) -> Time:
    """The time that exceeds each point and a half with these chances."""
    return Time(-np.diff(above, prepend=1.0), mean)


def constant(steps: float) -> Time:
    """A time that does not vary."""
    return from_shares_above((steps - _STEPS[:-1]).clip(0, 1), steps)._replace(longest=steps)


NO_TIME = constant(0.0)
ENDLESS = Time(np.zeros(POINTS), math.inf)
"""That of a queue which grows without end."""
MIDPOINTS = _STEPS[:-1] + 0.5


def by_law(corners: FloatArray | None, mean: float) -> Time:
    """A time with this mean, by the corners of a law of work; for None, an exponential one."""
    if mean == 0:
        return NO_TIME
    excess = np.exp(-_STEPS / mean) if corners is None else excess_over(corners, _STEPS / mean)
    return from_shares_above((-mean * np.diff(excess)).clip(0, 1), mean)


def delayed(time: Time, steps: float) -> Time:
    """A constant later."""
    whole = min(int(steps), POINTS)
    part = steps - int(steps)
    mass = np.zeros(POINTS + 1)
    mass[whole:POINTS] = (1 - part) * time.mass[: POINTS - whole]
    mass[whole + 1 :] += part * time.mass[: POINTS - whole]
    return time._replace(mass=mass[:POINTS], mean=time.mean + steps, longest=time.longest + steps)


def added(one: Time, other: Time) -> Time:
    """One after the other, where neither depends on the other."""
    if one is NO_TIME or other is NO_TIME:
        return other if one is NO_TIME else one
    spectrum = fft.rfft(one.mass, 2 * POINTS) * fft.rfft(other.mass, 2 * POINTS)
    return Time(
        mass=fft.irfft(spectrum)[:POINTS],
        mean=one.mean + other.mean,
        on_routes=one.on_routes + other.on_routes,
        on_links=one.on_links + other.on_links,
        answered=one.answered * other.answered,
        longest=one.longest + other.longest,
    )


def repeated(time: Time, count: int) -> Time:
    """The sum of so many, by doubling."""
    if count <= 1:
        return time if count else NO_TIME
    half = repeated(time, count // 2)
    return added(added(half, half), time if count % 2 else NO_TIME)


def sped_up(time: Time, factor: float) -> Time:
    """So many times shorter."""
    above = np.interp(MIDPOINTS * factor, MIDPOINTS, time.above)
    parts = (time.mean / factor, time.on_routes / factor, time.on_links / factor)
    return Time(-np.diff(above, prepend=1.0), *parts, time.answered, time.longest / factor)


def mixed(times: Sequence[Time], chances: Sequence[float]) -> Time:
    """One of several times, by chances that add up to 1."""
    kept = [(time, chance) for time, chance in zip(times, chances, strict=True) if chance > 0]
    if len(kept) == 1:
        return kept[0][0]
    answered = sum(time.answered * chance for time, chance in kept)
    weights = [chance * time.answered / answered if answered else chance for time, chance in kept]
    mass = np.array(weights) @ [time.mass for time, _ in kept]
    parts = np.array(weights).clip(1e-300) @ [time[1:4] for time, _ in kept]
    mean, on_routes, on_links = parts.tolist()
    return Time(mass, mean, on_routes, on_links, answered, max(time.longest for time, _ in kept))


def slower(one: Time, other: Time, in_step: float = 0.0) -> Time:
    """The greater of two. With the chance `in_step` both are at the same quantile."""
    if one is NO_TIME or other is NO_TIME:
        return other if one is NO_TIME else one
    first = one.above
    second = other.above
    both = (1 - in_step) * first * second + in_step * np.minimum(first, second)
    # The lesser of the two has a short tail, so the lattice holds nearly all of it.
    mean = max(one.mean + other.mean - float(both.sum()), one.mean, other.mean)
    wins = float(other.mass @ (first + one.mass / 2)) + first[-1] * second[-1] / 2
    wins = min(max(wins, 1e-12), 1 - 1e-12)
    return Time(
        mass=-np.diff(first + second - both, prepend=1.0),
        mean=mean,
        on_routes=wins * one.on_routes + (1 - wins) * other.on_routes,
        on_links=wins * one.on_links + (1 - wins) * other.on_links,
        answered=one.answered * other.answered,
        longest=max(one.longest, other.longest),
    )


def share_beyond(above: FloatArray, steps: FloatArray | float, is_endless: bool) -> FloatArray:
    """The share of times that are longer. Beyond the lattice, it falls on as over its last part."""
    within = np.interp(steps, MIDPOINTS, above)
    last = above[-1]
    if is_endless or last == 0:
        return np.asarray(within)
    stretch = POINTS // 8
    decay = max(math.log(max(above[-stretch], last) / last), 1e-3) / stretch
    return np.asarray(within * np.exp(-decay * np.maximum(steps - MIDPOINTS[-1], 0.0)))


def within(time: Time, steps: float) -> Time:
    """The same, where all that takes longer goes unanswered."""
    if time.longest < steps:
        return time
    above = time.above
    cut = float(share_beyond(above, steps, math.isinf(time.mean)))
    if cut >= 1 - ROUNDING or (time.longest == time.mean >= steps):
        has_end = math.isfinite(time.mean)
        return (constant(steps) if has_end else time)._replace(answered=0.0)
    kept = (above - cut).clip(0) / (1 - cut)
    mean = time.mean
    if steps < POINTS and math.isfinite(mean):
        mean = min(float(kept.sum()), mean)
    mass = -np.diff(kept, prepend=1.0)
    on_routes = min(time.on_routes, mean)
    return Time(
        mass,
        mean,
        on_routes,
        time.on_links,
        time.answered * (1 - cut),
        steps if math.isfinite(mean) else math.inf,
    )
