"""Where a plan for apps of several services falls short, in sentences."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from edgesim.analytic.services.availability import unavailability_of_apps
from edgesim.analytic.services.formula import solve_calls
from edgesim.core.arrays import FloatArray
from edgesim.errors import listing
from edgesim.model import Plan, Problem
from edgesim.model.calls import MAY_TIME_OUT
from edgesim.model.problem import ROUNDING, call_graph


def violation_of_calls(problem: Problem, plan: Plan) -> float:
    """The deadline violation as an objective. In a storm it is at least the whole deadline."""
    violation = solve_calls(problem, plan, as_planned=True).responses.deadline_violation
    if not call_graph(problem).call_table["retries"].any():
        return violation
    is_struck = np.isin(problem.apps.names, stormy_apps(problem, plan))
    return float(problem.apps.deadline[is_struck].max(initial=violation))


def stormy_apps(problem: Problem, plan: Plan, load: FloatArray | None = None) -> list[str]:
    """The apps that wait for a replica which retries would overload for good."""
    storms = solve_calls(problem, plan, load).storms.any(axis=1)
    struck = np.flatnonzero(call_graph(problem).needs[:, storms].any(axis=1))
    return [problem.apps.names[app] for app in struck]


def describe_storm(problem: Problem, plan: Plan, load: FloatArray | None = None) -> Iterator[str]:
    """A sentence on the replicas that retries would overload for good, if there are any."""
    storms = np.argwhere(solve_calls(problem, plan, load).storms)
    if len(storms):
        replicas = (
            f"{problem.apps.names[row]} on {problem.nodes.names[node]}" for row, node in storms
        )
        yield (
            f"Retry storm: once {listing(replicas, 3)} falls behind, tries time out, and their "
            "retries bring more than it or a link to it can serve. A short run need not show that, "
            "but there is no steady state, and so no predicted mean, for "
            f"{listing(stormy_apps(problem, plan, load), 3)}. Lower retry_budget or retries, or "
            "add capacity."
        )


def shortfalls_of_calls(problem: Problem, plan: Plan, targets: FloatArray | None) -> Iterator[str]:
    """Storms, timeouts, and the percentiles that the plan misses."""
    yield from describe_storm(problem, plan)
    responses = solve_calls(problem, plan, as_planned=True).responses
    stormy = stormy_apps(problem, plan)
    timing_out = []
    missing = []
    for app in np.unique(responses.app).tolist():
        own = responses.of(app)
        name = problem.apps.names[app]
        if (share := own.mean(1 - own.answered)) > MAY_TIME_OUT and name not in stormy:
            timing_out.append(f"{name} ({share:.1%})")
        has_target = targets is not None and not np.isnan(targets[app])
        if (
            problem.apps.has_percentile[app]
            and not has_target
            and own.deadline_violation > ROUNDING
        ):
            missing.append(f"{name} (by {own.deadline_violation:.3g} ms)")
    if timing_out:
        yield (
            f"By the model, requests run out of tries for {listing(timing_out)}. They count as "
            "late, and have no part in a mean."
        )
    if missing:
        yield f"At their worst station, these apps miss their percentile: {listing(missing)}."


def obstacles_of_calls(
    problem: Problem, plan: Plan, missing: list[int], targets: FloatArray
) -> Iterator[str]:
    """What takes most from the share on time, for each app that misses its target."""
    responses = solve_calls(problem, plan).responses
    lost = unavailability_of_apps(problem, plan)
    by_obstacle = defaultdict(list)
    for app in missing:
        own = responses.of(app)
        obstacle = "the time that failover adds"
        if lost[app] > 1 - targets[app]:
            obstacle = "the availability of its services: allow more replicas, on other nodes"
        elif own.miss_ratio > 1 - targets[app]:
            is_far = own.mean(own.network) > own.response_time / 2
            obstacle = "distance" if is_far else "the time at its services, even without failures"
        by_obstacle[obstacle].append(problem.apps.names[app])
    for obstacle, apps in by_obstacle.items():
        yield f"What stops {listing(apps, 3)} is {obstacle}."
