"""Where the formula's mean is exact, for apps of several services."""

import numpy as np

from edgesim.core.arrays import IntArray
from edgesim.model import Plan, Problem
from edgesim.model.allocation import served_at_once
from edgesim.model.links import links_can_queue
from edgesim.model.problem import call_graph, work_laws


def approximations(problem: Problem, plan: Plan) -> list[str | None]:
    """By app: what makes its mean response time an approximation, or None if it is exact.

    It is exact for calls in sequence to exponential work (Jackson), and for one call to one core
    (Pollaczek and Khinchine). Apps that share a service are exact or approximate together.
    """
    graph = call_graph(problem)
    reasons: list[str | None] = [None] * graph.apps
    for members in graph.clusters:
        for app in members[members < graph.apps].tolist():
            reasons[app] = _reason(problem, plan, members)
    return reasons


def _reason(problem: Problem, plan: Plan, members: IntArray) -> str | None:
    graph = call_graph(problem)
    calls = graph.call_table[np.isin(graph.call_table["caller"], members)]
    has_company = len(np.unique(calls["end_of_step"])) < len(calls)
    if has_company or (calls["parallel"] > 1).any():
        return "calls in parallel"
    if not calls["is_awaited"].all():
        return "a send"
    if np.isfinite(calls["timeout"]).any():
        return "timeouts"
    if links_can_queue(problem):
        return "waiting on links"
    rows = np.unique(calls["row"])
    working = rows[problem.apps.work[rows] > 0]
    if all(work_laws(problem)[row].is_exponential for row in working):
        return None
    callers = calls["caller"]
    is_one_call = (callers < graph.apps).all() and len(set(callers)) == len(calls)
    if (
        is_one_call
        and (calls["count"] <= 1).all()
        and served_at_once(problem, plan)[rows].max() == 1
    ):
        return None
    return "work that is not exponential"
