"""From the totals of the phase with failures to estimates, for apps that call services.

There is no fluid to take the luck of the timeline out, so intervals are wider than for plain apps.
"""

from functools import partial

import numpy as np

from edgesim.core.arrays import BoolArray, IntArray
from edgesim.simulation.deployment import by_app_and_class
from edgesim.simulation.measurement import FailureMeasurement, FailureMetrics, Gap, gaps_by_name
from edgesim.simulation.phases.usage import estimate_usage
from edgesim.simulation.phases.with_failures.estimates import WORTH_A_WARNING
from edgesim.simulation.services.evidence import CallEvidence
from edgesim.simulation.sizing.congestion import UNSEEN_EVENTS
from edgesim.simulation.statistics.counters import IN_FLIGHT, LATE, ON_TIME
from edgesim.simulation.statistics.intervals import Intervals


def estimate_failures(seen: CallEvidence, storms: BoolArray) -> FailureMeasurement:
    """The shares served and on time, and the usage."""
    problem = seen.run.setup.problem
    in_flight = seen.totals.counts[..., IN_FLIGHT].sum(axis=(0, 2))
    gaps = seen.gaps | {Gap.DRAIN: in_flight > WORTH_A_WARNING * seen.requests}
    failures = seen.run.failures
    # A scripted outage asks about its own run, which shows any storm that it sets off.
    is_random = failures is not None and failures.random and not failures.outages
    gaps[Gap.STORM] = seen.graph.needs @ storms.any(axis=1) & is_random
    return FailureMeasurement(
        replications=seen.replications,
        usage=estimate_usage(problem, seen.usage_rates),
        gaps=gaps_by_name(gaps, problem.apps.names),
        share_by_events=1.0,
        groups=by_app_and_class(problem, partial(_group, seen, gaps[Gap.STORM])),
        durations=np.full(seen.graph.apps, seen.run.duration),
        cuts=None,
    )


def _group(seen: CallEvidence, may_storm: BoolArray, apps: IntArray, family: int) -> FailureMetrics:
    by_slot = seen.totals.counts[:, apps].sum(axis=1)
    counts = by_slot.sum(axis=1)
    sent = counts.sum(axis=1)
    intervals = Intervals(seen.replications, family)
    weight = 1 / seen.app_episodes(apps) + seen.unseen_tails[apps, 1].max() / UNSEEN_EVENTS
    unknown = 1.0 if seen.is_unknown[apps].any() else 0.0
    down = 1.0 if may_storm[apps].any() else unknown
    in_flight = counts[:, IN_FLIGHT].sum() / max(sent.sum(), 1)
    may_be_on_time = any(seen.run.setup.profiles[app].deadline > seen.run.drain for app in apps)
    served = intervals.share(counts[:, ON_TIME] + counts[:, LATE], sent, weight)
    on_time = intervals.share(counts[:, ON_TIME], sent, weight)
    return FailureMetrics(
        estimates={
            "served": served.widened(down, unknown + in_flight, most=1.0),
            "on_time": on_time.widened(down, unknown + may_be_on_time * in_flight, most=1.0),
        },
        counts=by_slot.sum(axis=0),
        response_sums=seen.totals.response_sums[:, apps].sum(axis=(0, 1)),
        timed_out=int(seen.totals.timed_out[:, apps].sum()),
    )
