"""A replica's backlog as a fluid: a level that rises with the load and falls with the service.

A fluid has no single requests, so it costs one step for each change of load or speed. It has two
uses in the phase with failures:

- Failover can pile up work for minutes, far too long to replay before every replication.
  `backlog_at` gives each queue the work with which it starts its warm-up.
- `requests_served` tells roughly how many requests would be served, and on time. That is never
  reported. It is a *control variate*: a quantity that shares the measurement's noise and has a
  known mean, so that the noise can be taken off.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from edgesim.core.arrays import BoolArray, FloatArray, IntArray
from edgesim.core.compiled import formula, kernel
from edgesim.simulation.deployment import Deployment
from edgesim.simulation.failures.rerouting import RoutedReplica
from edgesim.simulation.traffic.arrivals import offered_load


class Fluid(NamedTuple):
    """A fluid is one replica's load and speed, in spans of time within which both are constant.

    Arrays go by span, and work is in mean requests.
    """

    times: FloatArray
    """When each span begins, and one more for the end."""
    load: FloatArray
    in_reach: FloatArray
    """The load whose route leaves some of the deadline."""
    slack: FloatArray
    """How much it leaves on average, in ms."""
    speed: FloatArray
    next_failure: FloatArray
    variance: FloatArray
    """Of the work that arrives in the span."""
    net_input: FloatArray
    """The work that arrives, drawn at random, less what could be served."""
    limit: float
    """The most work that the queue holds."""


def fluid_of(
    replica: RoutedReplica,
    deployment: Deployment,
    limit: int | None,
    start: float,
    stop: float,
    rng: np.random.Generator,
) -> Fluid:
    """Draw a replica's fluid between two times."""
    profile = deployment.profiles[replica.app]
    intervals = replica.intervals
    speed = replica.speed
    rate = deployment.flow_rate[intervals.flow]
    legs = 2 if profile.round_trip else 1
    slack = (profile.deadline - intervals.delay * legs).clip(0)
    rates = np.array([rate, np.where(slack > 0, rate, 0.0), rate * slack])
    load_times, loads = offered_load(intervals.start, intervals.stop, rates, start, stop)

    # A span ends wherever the load or the speed changes.
    times = np.union1d(load_times, speed.times.clip(start, stop))
    load_epoch = np.searchsorted(load_times, times[:-1], "right") - 1
    load, in_reach, slack_sum = loads.take(load_epoch, axis=1)
    speed_epoch = np.searchsorted(speed.times, times[:-1], "right") - 1
    span = np.diff(times)
    variance = load * span * (profile.arrivals.dispersion(load) + profile.service.variance)
    noise = np.sqrt(variance) * rng.standard_normal(len(span))
    return Fluid(
        times=times,
        load=load,
        in_reach=in_reach,
        slack=np.divide(slack_sum, in_reach, out=np.zeros(len(span)), where=in_reach > 0),
        speed=speed.rates[speed_epoch],
        next_failure=speed.next_failures()[speed_epoch],
        variance=variance,
        net_input=(load - speed.rates[speed_epoch]) * span + noise,
        limit=float(limit or np.inf),
    )


@kernel
def backlog_at(fluid: Fluid, time: float, rng: np.random.Generator) -> tuple[float, float]:
    """The work that the queue holds at `time`, and since when it has not been empty.

    Each span is one exact step of a Brownian motion that is reflected at 0.
    """
    work = 0.0
    busy_since = fluid.times[0]
    for k in range(len(fluid.load)):
        start = fluid.times[k]
        end = min(fluid.times[k + 1], time)
        if start >= time:
            break
        part = (end - start) / (fluid.times[k + 1] - start)
        variance = part * fluid.variance[k]
        step = part * fluid.net_input[k] + math.sqrt((1 - part) * variance) * rng.standard_normal()
        from_empty = (step + math.sqrt(step**2 + 2 * variance * rng.standard_exponential())) / 2
        if fluid.speed[k] == 0:
            work = 0.0
            busy_since = end
        elif work + step >= fluid.limit:  # a full queue has forgotten its past too
            work = fluid.limit
            busy_since = end
        elif work + step > from_empty:
            work += step
        else:
            work = min(from_empty, fluid.limit)
            busy_since = start if fluid.load[k] >= fluid.speed[k] else end
    return work, busy_since


@kernel
def requests_served(fluid: Fluid, start: float, stop: float) -> tuple[float, float]:
    """Of the requests sent between two times: about how many are served, and how many on time."""
    work = 0.0
    served = 0.0
    on_time = 0.0
    for k in range(len(fluid.load)):
        speed = fluid.speed[k]
        began = fluid.times[k]
        span = fluid.times[k + 1] - fluid.times[k]
        if began >= stop:
            break
        first = max(start - began, 0.0)
        last = min(stop - began, span)
        if speed > 0 and first < last:
            growth = min(fluid.net_input[k], fluid.limit - work) / span
            overflow = max(work + fluid.net_input[k] - fluid.limit, 0.0)
            admitted = speed * span / (speed * span + overflow)
            # A request is served if its turn comes before the next failure.
            servable = speed * (fluid.next_failure[k] - began)
            first, last = _while_below(work, growth + speed, servable, first, last)
            served += admitted * fluid.load[k] * (last - first)
            # It is on time if the work ahead of it also fits in its slack.
            first, last = _while_below(work, growth, speed * fluid.slack[k], first, last)
            on_time += admitted * fluid.in_reach[k] * (last - first)
        work = _work_after(fluid, k, work)
    return served, on_time


@kernel
def _follow_backlog(fluid: Fluid, lasts_for: FloatArray, outlasts: BoolArray) -> None:
    """By span: fill in for how long there is a backlog, and whether some is left at its end."""
    work = 0.0
    for k in range(len(fluid.load)):
        span = fluid.times[k + 1] - fluid.times[k]
        after = _work_after(fluid, k, work)
        outlasts[k] = after > 0
        if after > 0:
            lasts_for[k] = span
        elif fluid.speed[k] > 0 and work > 0:
            lasts_for[k] = span * work / -fluid.net_input[k]
        work = after


def _backlogs(fluid: Fluid) -> tuple[FloatArray, BoolArray]:
    lasts_for = np.zeros(len(fluid.load))
    outlasts = np.zeros(len(fluid.load), np.bool_)
    _follow_backlog(fluid, lasts_for, outlasts)
    return lasts_for, outlasts


def backlog_ends(fluid: Fluid) -> FloatArray:
    """By span: until when there is a backlog in it. That is its start if there is none."""
    lasts_for, outlasts = _backlogs(fluid)
    return np.where(outlasts, fluid.times[1:], fluid.times[:-1] + lasts_for)


def backlog_episodes(fluid: Fluid, shortest: float) -> tuple[float, float]:
    """Of the backlogs longer than `shortest`: the sum of their lengths, and of their squares."""
    lasts_for, outlasts = _backlogs(fluid)
    ends_one = ~outlasts
    episode: IntArray = np.cumsum(ends_one) - ends_one
    lengths = np.bincount(episode, lasts_for)
    long = lengths[lengths > shortest]
    return float(long.sum()), float(long @ long)


@formula
def _work_after(fluid: Fluid, k: int, work: float) -> Any:
    """The work at the end of span `k`, from that at its start. A failure empties the queue."""
    if fluid.speed[k] > 0:
        return min(max(work + fluid.net_input[k], 0.0), fluid.limit)
    return 0.0


@formula
def _while_below(value: float, slope: float, bound: float, first: float, last: float) -> Any:
    """Those times from `first` to `last` at which value + slope × time is below `bound`."""
    if slope == 0:
        return (first, last) if value < bound else (first, first)
    crossing = min(max((bound - value) / slope, first), last)
    return (first, crossing) if slope > 0 else (crossing, last)
