"""Plans that survive the loss of any one edge node."""

from dataclasses import replace

from edgesim.analytic.further_objectives import miss_ratio
from edgesim.analytic.objectives import deadline_violation
from edgesim.model import Plan, Problem
from edgesim.model.links import keeps_link_limit
from edgesim.placement.common.cloud_plan import cloud_plan
from edgesim.placement.common.time_budget import TimeBudget
from edgesim.placement.genetic.extensions import extends_the_paper
from edgesim.placement.interface import Solution, Task
from edgesim.placement.search.goals import cheapest, surviving, within
from edgesim.placement.search.parcel_search import ParcelSearch

_CONCESSIONS = (0, 0.1, 0.3, 0.6, 1)
"""Shares of the way from the plan's violation to the cloud's, tried in turn until there is room."""
_MOVES_PER_PARCEL = 1500
"""Fewer than `hybrid` takes, since each must size the standbys."""
_UNAVAILABILITY_PENALTY = 50
"""Enough to prefer a reliable node for a standby, and too little to buy a third one."""
_MOVING_PRICE = 4.0
"""For a parcel that leaves its node: more than the usual gap in cost between two nodes."""
_FOR_EACH_THRESHOLD = 0.4
"""The share of the time left for one threshold, so that the later ones get some too."""
_NOTABLY_LATER = 0.01
"""Reserves that make so many more of all requests late deserve a word."""


def make_survivable(task: Task, solution: Solution) -> Solution:
    """Return the solution with reserves added to its chosen plan, which changes little else."""
    chosen = solution.front[solution.chosen]
    plan = add_reserves(task, chosen, task.budget(), stays_close=True)
    return with_concession(task.problem, chosen, replace(solution, front=(plan,), chosen=0))


def with_concession(problem: Problem, before: Plan, solution: Solution) -> Solution:
    """Return the solution, with a note if surviving has made its plan later than `before`."""
    after = solution.front[solution.chosen]
    late = [miss_ratio(problem, plan) for plan in (before, after)]
    violation = [deadline_violation(problem, plan) for plan in (before, after)]
    if late[1] < late[0] + _NOTABLY_LATER or violation[1] <= violation[0]:
        return solution
    note = (
        "No room was found on the edge for both the load and the reserves of survive. So while "
        f"nothing fails, {late[1]:.1%} of the requests are late, not {late[0]:.1%}, and the "
        f"deadline violation is {violation[1]:.3g} ms, not {violation[0]:.3g} ms."
    )
    return replace(solution, note=" ".join(filter(None, [solution.note, note])))


def add_reserves(
    task: Task, plan: Plan, budget: TimeBudget, stays_close: bool, keeps_links: bool = False
) -> Plan:
    """Return a plan near `plan` with standbys and headroom for the loss of any edge node.

    If there is no room for them, a larger violation is allowed. The cloud is the last resort.
    """
    problem = task.problem
    search = ParcelSearch(problem, keeps_links)
    last_resort = cloud_plan(problem) or plan
    least = deadline_violation(problem, plan)
    gap = max(deadline_violation(problem, last_resort) - least, 0.0)
    if last_resort is plan and extends_the_paper(problem):  # some app cannot go to the cloud
        gap = float(problem.apps.deadline.max())
    thresholds = dict.fromkeys(least + share * gap for share in _CONCESSIONS)  # each only once
    for k, threshold in enumerate(thresholds):
        task.progress("reserving for failures", k, len(_CONCESSIONS))
        base = within(threshold)._replace(
            unavailability=_UNAVAILABILITY_PENALTY, moving=_MOVING_PRICE if stays_close else 0.0
        )
        goal = surviving(cheapest(problem, plan, search.size, base), _MOVES_PER_PARCEL)
        if survivor := search.improve(plan, goal, budget.part(_FOR_EACH_THRESHOLD), task.rng):
            return survivor
    if keeps_links and not keeps_link_limit(problem, last_resort):
        return plan
    return last_resort
