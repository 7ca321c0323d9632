"""Unavailability, measured on a timeline of failures without requests, by importance sampling.

An app with many replicas may be down once in a million years, which no plain timeline would show.
So the timeline is drawn with each replica's time up shortened, until all are often down at once.
Shortening only cuts time out: a replica's outages then fill too large a share of its timeline, by
the ratio of the time that it would really have taken to the time that it took. The share of time
with all replicas down is divided by each of those ratios. Nothing comes from Eq. 16: only the
parts' rates of failure and repair go in.

Times are in mean repair times, which availability does not depend on.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from edgesim.core.arrays import FloatArray, IntArray
from edgesim.core.compiled import formula, inlined, kernel
from edgesim.model import Plan, Problem
from edgesim.simulation.deployment import by_app_and_class
from edgesim.simulation.engines.interface import Pace
from edgesim.simulation.failures.timeline import time_to_failure
from edgesim.simulation.measurement import AvailabilityMeasurement
from edgesim.simulation.options import FailureOptions
from edgesim.simulation.phases.shared_outages import shares_of_blame
from edgesim.simulation.phases.workers import Workers
from edgesim.simulation.sizing.budgets import share_out
from edgesim.simulation.sizing.targets import Targets
from edgesim.simulation.statistics.intervals import Estimate, Intervals

_ERRORS_PER_BAND = 7.5
"""Standard errors: the interval takes up to 4 with many apps, and the rest is slack."""
_BASE_VARIANCE = 4
"""The relative variance times the outages per replica is about this plus the number of replicas."""
_FEWEST_OUTAGES = 30
"""For each replica and replication, whatever the budget, so that the ratios are not biased."""
_BURN_IN = 10
"""Mean outages that pass before measuring, since all replicas start up."""
_HOPELESS = 1e-4
"""A replica whose parts are both up for less of the time is taken to be down for good. Its outages
would take too many steps, and it is up for under 1e-8 of the time."""
_PACE = Pace(per_second=5e7, releases_gil=True)
"""How quickly a timeline is drawn, in transitions."""


class _Replicas(NamedTuple):
    """One app's replicas that can be both up and down."""

    node_failure_rate: FloatArray
    software_failure_rate: float
    uptime: FloatArray
    shortened_uptime: FloatArray
    """These two are means."""
    outage: float
    """About the longest mean outage. It only sets how long the timeline is."""


class _Sample(NamedTuple):
    """What one replication saw of one app."""

    all_down: float
    """The share of the shortened timeline in which no replica was up."""
    outages: IntArray
    downtime: FloatArray
    """These two are by replica."""


def measure_availability(
    problem: Problem,
    plan: Plan,
    options: FailureOptions,
    targets: Targets,
    generators: list[np.random.Generator],
    workers: Workers,
) -> AvailabilityMeasurement:
    """The share of time in which each app has no live replica, under random failures alone."""
    apps = [_replicas(problem, plan, app) for app in range(len(problem.apps))]
    counts = np.array([len(replicas.uptime) if replicas else 0 for replicas in apps])
    transitions_per_outage = np.array([2 * replicas.outage if replicas else 0 for replicas in apps])
    cost = counts * transitions_per_outage
    relative_errors = [
        min(target.band / max(target.predicted, 1e-300), 1.0) / _ERRORS_PER_BAND
        for target in targets["unavailability"]
    ]
    if problem.has_calls:
        relative_errors = [min(relative_errors)] * len(apps)
    wanted = cost * (counts + _BASE_VARIANCE) / np.square(relative_errors)
    funded = share_out(wanted, options.timeline_budget)
    outages = (funded / cost.clip(1) / len(generators)).clip(_FEWEST_OUTAGES)

    replicate = partial(_replicate, apps, outages)
    samples = list(workers.replicate("availability", replicate, generators, _PACE, funded.sum()))
    samples_by_app = zip(*samples, strict=True)
    unavailability = np.array(list(map(_unavailability, apps, samples_by_app)))
    if problem.has_calls:
        shares = np.array([shares_of_blame(problem, plan, rng) for rng in generators])
        unavailability = np.einsum("kar,rk->ak", _pooled(shares), unavailability)

    def mean_of(members: IntArray, family: int) -> Estimate:
        value, *leaving_one_out = unavailability[members].mean(axis=0).tolist()
        return Intervals(len(samples), family).rare_share(value, np.array(leaving_one_out))

    mean = mean_of(np.arange(len(unavailability)), 1)
    return AvailabilityMeasurement(mean, by_app_and_class(problem, mean_of), float(wanted.sum()))


def _replicas(problem: Problem, plan: Plan, app: int) -> _Replicas | None:
    """How an app's replicas fail; None if one of them never does, or if it has none of its own."""
    software = problem.apps.availability[app]
    nodes = problem.nodes.availability[plan.replicas[app]]
    if not len(nodes) or (software == 1 and nodes.max() == 1):
        return None
    can_be_up = (np.minimum(nodes, software) > 0) & (np.maximum(nodes, software) >= _HOPELESS)
    nodes = nodes[can_be_up]
    node_rate = np.array([1 / time_to_failure(node, 1.0) for node in nodes])
    software_rate = 1 / time_to_failure(software, 1.0) if software else 0.0
    uptime = 1 / (node_rate + software_rate)
    # An outage goes on for as long as the other part keeps failing during the repairs.
    outage = 1 + node_rate * software_rate * uptime
    return _Replicas(
        node_failure_rate=node_rate,
        software_failure_rate=float(software_rate),
        uptime=uptime,
        # All n replicas are then down at once for over a third of the time.
        shortened_uptime=np.minimum(uptime, outage / max(len(nodes), 1)),
        outage=float(outage.max(initial=1.0)),
    )


def _replicate(
    apps: list[_Replicas | None], outages: FloatArray, number: int, rng: np.random.Generator
) -> list[_Sample]:
    """Draw a timeline for each app, long enough for about its `outages` at each replica."""
    samples = []
    for replicas, wanted in zip(apps, outages.tolist(), strict=True):
        count = len(replicas.uptime) if replicas else 0
        seen = np.zeros(count, np.int64)
        downtime = np.zeros(count)
        all_down = 0.0 if replicas is None else 1.0
        if replicas and count:
            span = wanted * (replicas.outage + replicas.shortened_uptime.max())
            all_down = _time_all_down(replicas, span, seen, downtime, rng) / span
        samples.append(_Sample(all_down, seen, downtime))
    return samples


def _pooled(values: Any) -> Any:
    """The mean over all replications, and then over all but each in turn."""
    rows = np.array(values, np.float64)
    total = rows.sum(axis=0, keepdims=True)
    return np.concatenate([total / len(rows), (total - rows) / (len(rows) - 1)])


def _unavailability(replicas: _Replicas | None, samples: Sequence[_Sample]) -> FloatArray:
    """An app's unavailability from all the replications, and then from all but each in turn."""
    all_down: FloatArray = _pooled([sample.all_down for sample in samples])
    if replicas is None:
        return all_down
    outages = _pooled([s.outages for s in samples])
    downtime = _pooled([s.downtime for s in samples])
    taken = downtime + outages * replicas.shortened_uptime
    real = downtime + outages * replicas.uptime
    weighted: FloatArray = all_down * np.prod(taken / real, axis=1)
    return weighted


@kernel
def _time_all_down(
    replicas: _Replicas,
    span: float,
    outages: IntArray,
    downtime: FloatArray,
    rng: np.random.Generator,
) -> float:
    """The time from 0 to `span` with no replica up. Each one's outages are added up too."""
    covered_until = -_BURN_IN * replicas.outage
    repaired_at = np.full(len(outages), covered_until)
    all_down = 0.0
    winners = np.arange(2 * len(outages)) % len(outages)
    for replica in range(len(outages)):
        _replay(winners, repaired_at, replica)
    while True:
        replica = winners[1]  # the next to be repaired
        now = repaired_at[replica]
        all_down += max(min(now, span) - max(covered_until, 0.0), 0.0)
        if now >= span:
            return all_down
        fails_at = now + replicas.shortened_uptime[replica] * rng.standard_exponential()
        length = _outage(replicas.node_failure_rate[replica], replicas.software_failure_rate, rng)
        covered_until = max(covered_until, fails_at)
        repaired_at[replica] = fails_at + length
        outages[replica] += 1
        downtime[replica] += length
        _replay(winners, repaired_at, replica)


@inlined
def _replay(winners: IntArray, times: FloatArray, changed: int) -> None:
    """A tournament for the earliest time: `winners[k]` is the better of entries 2k and 2k + 1."""
    entry = (len(times) + changed) // 2
    while entry > 0:
        one = winners[2 * entry]
        other = winners[2 * entry + 1]
        winners[entry] = one if (times[one], one) < (times[other], other) else other
        entry //= 2


@formula
def _outage(node_rate: float, software_rate: float, rng: np.random.Generator) -> float:
    """Draw the time from one part's failure until both are up. Each is repaired at a rate of 1."""
    is_node_down = rng.random() * (node_rate + software_rate) < node_rate
    length = 0.0
    while True:
        other_fails = software_rate if is_node_down else node_rate
        length += rng.standard_exponential() / (1 + other_fails)
        if rng.random() * (1 + other_fails) < 1:
            return length
        length += rng.standard_exponential() / 2  # both are down, until either is repaired
        is_node_down = rng.random() < 0.5
