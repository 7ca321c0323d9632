"""The refined shares served and on time under failures, and the reasons where there are none."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from edgesim.analytic.failures.shares import shares_under_failures
from edgesim.core.arrays import BoolArray, FloatArray
from edgesim.errors import listing
from edgesim.model import CPU
from edgesim.model.links import links_can_queue
from edgesim.model.problem import message_sizes, with_failure_law, with_work_laws
from edgesim.simulation.deployment import Deployment
from edgesim.simulation.options import FailureOptions, law_of_failures
from edgesim.simulation.traffic.arrivals import Poisson

_FEWEST_PLACES = 10
"""With fewer places to wait, the shape of the work matters, and the formula was 5 points off."""


class RefinedShares(NamedTuple):
    """By row of the responses: the shares of its requests, or NaN where no formula applies."""

    served: FloatArray
    on_time: FloatArray
    why_missing: str | None


class _Gap(NamedTuple):
    """Something that the formula does not know."""

    what: str
    apps: BoolArray
    """Those that it concerns."""
    spoils_served: bool = True


def refine_shares(deployment: Deployment, failures: FailureOptions) -> RefinedShares:
    """Apply the formula to the load, the work and the cores that are simulated."""
    plan = deployment.plan
    profiles = deployment.profiles
    has_served = np.full(len(profiles), failures.enabled)
    has_on_time = has_served.copy()
    sentences = []
    for gap in _find_gaps(deployment, failures):
        concerned = gap.apps & has_on_time & (deployment.app_load > 0)
        if concerned.any():
            names = [deployment.problem.apps.names[app] for app in np.flatnonzero(concerned)]
            whom = "" if gap.apps.all() else f" of {listing(names)}"
            sentences.append(f"the {gap.what}{whom}")
        has_on_time &= ~gap.apps
        if gap.spoils_served:
            has_served &= ~gap.apps
    unknown = ", nor ".join(sentences)

    served, on_time = np.full((2, len(plan.flow_rate)), np.nan)
    if has_served.any():
        problem = with_work_laws(deployment.problem, tuple(each.service for each in profiles))
        problem = with_failure_law(problem, law_of_failures(failures))
        cores = deployment.cores * np.array([[each.parts] for each in profiles])
        served, on_time = shares_under_failures(problem, plan, deployment.flow_rate, cores)
    return RefinedShares(
        served=np.where(has_served[plan.flow_app], served, np.nan),
        on_time=np.where(has_on_time[plan.flow_app], on_time, np.nan),
        why_missing=f"The refined formula does not know {unknown}" if unknown else None,
    )


def _find_gaps(deployment: Deployment, failures: FailureOptions) -> Iterator[_Gap]:
    problem = deployment.problem
    profiles = deployment.profiles
    everyone = np.ones(len(profiles), np.bool_)
    if failures.outages:
        yield _Gap("scripted outages", everyone)
    if failures.elastic:
        yield _Gap("elastic replicas", everyone)
    if deployment.sharing.cpu != "reserved":
        has_a_limit = np.isfinite(problem.nodes.capacity[:, CPU])
        yield _Gap("shared CPUs", np.asarray(deployment.plan.replicas[:, has_a_limit].any(axis=1)))
    is_live = np.array([each.is_routed_live or each.needs_a_live_replica for each in profiles])
    is_uneven = np.array([not isinstance(each.arrivals, Poisson) for each in profiles])
    yield _Gap("live routing", is_live)
    yield _Gap("bursts or recorded arrivals", is_uneven)
    yield _Gap("processor sharing", np.array([each.shares_processor for each in profiles]))
    yield _Gap("jitter", np.array([each.jitter > 0 for each in profiles]), spoils_served=False)
    if failures.queue_limit:
        yield _Gap(
            "short queues for the law of work", _has_a_short_queue(deployment, failures.queue_limit)
        )
    if links_can_queue(problem):
        has_messages = message_sizes(problem).any(axis=1)
        if (has_messages & (is_live | is_uneven)).any():
            yield _Gap("waiting behind those requests on the links", everyone, spoils_served=False)
        if deployment.sharing.link_priority:
            yield _Gap("priorities on the links", everyone, spoils_served=False)


def _has_a_short_queue(deployment: Deployment, limit: int) -> BoolArray:
    """By app: whether its work is not exponential, and a replica has few places to wait."""
    profiles = deployment.profiles
    cores = deployment.cores.max(axis=1) * np.array([each.parts for each in profiles])
    residual = np.array([max((1 + each.service.variance) / 2, 1.0) for each in profiles])
    is_exponential = np.array([each.service.is_exponential for each in profiles])
    return np.asarray(~is_exponential & (limit - cores < _FEWEST_PLACES * residual))
