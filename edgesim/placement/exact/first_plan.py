"""A feasible plan to start from."""

import math

import numpy as np

from edgesim.analytic.objectives import objective_values
from edgesim.model import InfeasiblePlanError, Plan
from edgesim.placement.exact.feasibility import plan_within
from edgesim.placement.genetic import heuristics
from edgesim.placement.genetic.decoder import CompiledDecoder
from edgesim.placement.interface import Task
from edgesim.placement.time_budget import TimeBudget


def first_plan(task: Task, budget: TimeBudget) -> Plan:
    """The heuristics' plan with the least deadline violation, or else any that HiGHS finds."""
    problem, decoder = task.problem, CompiledDecoder(task.problem)
    seeds = heuristics.seeds(problem)
    if len(decodable := seeds[np.isfinite(decoder.scores_by_mean(seeds, task.jobs)[:, 0])]):
        plans = map(decoder.plan, decodable)
        return min(plans, key=lambda each: list(objective_values(problem, each).values()))
    plan, is_refuted = plan_within(problem, math.inf, budget)
    if is_refuted:
        stuck = decoder.stuck_app(seeds[0])
        raise InfeasiblePlanError(
            f"no stable plan exists: app {stuck!r} is unstable on the cloud alone (Eq. 11), and "
            "the edge has no room for all such apps. Raise its demand.cpu, or their capacity."
        )
    return plan or decoder.plan(seeds[0])
