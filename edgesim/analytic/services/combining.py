"""The time that several calls take: in sequence, in parallel, or as tries of one call."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np
from scipy.optimize import brentq

from edgesim.analytic.services import lattice
from edgesim.analytic.services.lattice import NO_TIME, Time, added, mixed, repeated, slower
from edgesim.core.arrays import FloatArray


@dataclass(frozen=True)
class Visit:
    """The parts of a call's time at one target."""

    before: Time
    """On links, both ways."""
    wait: Time
    service: Time
    after: Time
    """The delay and the further calls."""
    cores: int
    share: float
    """Of the calls that go there."""
    memory: float
    """For about how many steps its queue stays as long as it is."""

    @cached_property
    def unhindered(self) -> Time:
        return added(added(self.before, self.service), self.after)

    @property
    def whole(self) -> Time:
        return added(self.wait, self.unhindered)


def slowest(times: Sequence[Time], utilisation: float) -> Time:
    """Calls to different services at once, whose queues this very fork fills to `utilisation`.

    Their waits rise and fall together. For two M/M/1 queues that is exact in the mean (Flatto and
    Hahn), and for more it follows Nelson and Tantawi.
    """
    if len(times) == 1:
        return times[0]
    apart = sum(1 / k for k in range(1, len(times) + 1))
    growth = apart / 1.5
    forked = (growth + 4 / 11 * (1 - growth) * utilisation) * (12 - utilisation) / 8
    in_step = (apart - forked) / (apart - 1)
    independent = reduce(slower, times)
    together = reduce(lambda one, other: slower(one, other, 1.0), times)
    return mixed([independent, together], [1 - in_step, in_step])


def all_at_once(visits: Sequence[Visit], count: int) -> Time:
    """So many calls to one service. They find the same queue, and then wait for each other."""
    times = []
    for visit in visits:
        cores = max(round(visit.cores / visit.share), 1)  # as if all targets were like this one
        side_by_side = min(cores, count) if visit.service.mean else count
        time = _slowest_of(added(visit.service, visit.after), side_by_side)
        gap = lattice.sped_up(visit.service, cores) if cores > 1 else visit.service
        if visit.after is NO_TIME:
            time = added(time, repeated(gap, count - side_by_side))
        else:
            for _ in range(count - side_by_side):
                time = added(gap, slower(visit.after, time))
        times.append(added(added(visit.before, visit.wait), time))
    return mixed(times, [visit.share for visit in visits])


def in_rounds(visits: Sequence[Visit], count: int, lanes: int) -> Time:
    """More calls to one service than are made at once.

    A queue that is long in one round is likely to be long in the next. So their waits are a
    mixture of independent and equal ones, which has the variance of a Markov chain's.
    """
    shares = [visit.share for visit in visits]
    one = mixed([visit.unhindered for visit in visits], shares)
    own = repeated(one, count)
    if lanes > 1:
        in_line = all_at_once([replace(visit, wait=NO_TIME) for visit in visits], count)
        own = max(in_lanes(one, count, lanes), in_line, key=lambda each: each.mean)
    wait = mixed([visit.wait for visit in visits], shares)
    if not 0 < wait.mean < math.inf:
        return added(own, wait)
    rounds = count / lanes
    turns = math.ceil(rounds)
    lags = np.arange(1, turns)
    cycle = own.mean / rounds + wait.mean
    alike = sum(
        visit.share**2 * np.average(np.exp(-lags * cycle / visit.memory), weights=turns - lags)
        for visit in visits
        if visit.memory
    )
    independent = lattice.sped_up(repeated(wait, turns), turns / rounds)
    equal = lattice.sped_up(wait, 1 / rounds)
    return added(own, mixed([independent, equal], [1 - alike, alike]))


def _slowest_of(time: Time, count: int) -> Time:
    if count <= 1:
        return time if count else NO_TIME
    half = _slowest_of(time, count // 2)
    return slower(slower(half, half), time if count % 2 else NO_TIME)


def in_lanes(one: Time, count: int, lanes: int) -> Time:
    """So many calls, a few at a time, if they do not hold each other up.

    Constant times go in whole rounds. Exponential ones end at an even pace until the last lanes.
    """
    rounds, longer_lanes = divmod(count, lanes)
    lane = repeated(one, rounds)
    in_rounds = slower(
        _slowest_of(added(lane, one), longer_lanes), _slowest_of(lane, lanes - longer_lanes)
    )
    evenly = added(_slowest_of(one, lanes), repeated(lattice.sped_up(one, lanes), count - lanes))
    square = 2 * float(lattice.MIDPOINTS @ one.above)
    variation = 1.0
    if 0 < one.mean < math.inf:
        variation = min(math.sqrt(max(square / one.mean**2 - 1, 0.0)), 1.0)
    return mixed([in_rounds, evenly], [1 - variation, variation])


def likeness_of_tries(call: Any, visits: Sequence[Visit], step: float) -> float:
    """The chance that a retry meets the very backlog that made the try before it time out."""
    if not (call["retries"] and math.isfinite(call["timeout"])):
        return 0.0
    gap = (call["timeout"] + call["backoff"]) / step
    likeness = 0.0
    for visit in visits:
        if visit.memory and math.isfinite(visit.wait.mean + visit.after.mean):
            queued = visit.wait.mean + visit.service.mean
            its_part = queued / (queued + visit.after.mean)
            # A backlog that has lasted for a whole timeout takes about as long again to go.
            likeness += visit.share**2 * its_part * math.exp(-gap / (visit.memory + gap))
    return likeness


def with_retries(call: Any, one_try: Time, step: float, alike: float) -> tuple[Time, float, float]:
    """The time of a call with all its tries, their mean number, and the chance that one fails."""
    if math.isfinite(call["timeout"]):
        one_try = lattice.within(one_try, call["timeout"] / step)
    fails = 1 - one_try.answered
    if not (call["retries"] and fails > 0):
        return one_try, 1.0, fails
    turns = np.arange(1, call["retries"] + 1)
    fails_again = fails + (1 - fails) * alike

    def retries(allowed: float) -> FloatArray:
        return np.asarray(fails * allowed * (allowed * fails_again) ** (turns - 1))

    chances = retries(1.0)
    if chances.sum() > call["retry_budget"]:
        chances = retries(brentq(lambda share: retries(share).sum() - call["retry_budget"], 0, 1))
    # Without a timeout, a try that fails is taken to last as long as any other.
    wasted = call["timeout"] / step if math.isfinite(call["timeout"]) else one_try.mean
    starts = turns * min(wasted, 1e18) + call["backoff"] / step * (2.0**turns - 1)
    times = [one_try, *(lattice.delayed(one_try, start) for start in starts)]
    weights = np.array([1.0, *((1 - alike) * chances)])
    time = mixed(times, list(weights / weights.sum()))
    answered = min(one_try.answered * weights.sum(), 1.0)
    return time._replace(answered=answered, longest=math.inf), 1 + float(chances.sum()), fails
