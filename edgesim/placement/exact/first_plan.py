"""A feasible plan to start from."""

import math
from collections.abc import Mapping
from contextlib import suppress

from edgesim.analytic.objectives import Objective
from edgesim.model import InfeasiblePlanError, Plan, Problem
from edgesim.placement.common.time_budget import TimeBudget
from edgesim.placement.exact.feasibility import plan_within
from edgesim.placement.genetic import heuristics
from edgesim.placement.genetic.decoder import CompiledDecoder

_FOR_THE_HEURISTICS = 0.05
"""The share of the time left for finding their chromosomes, and again for decoding them. It is
small, since this plan is only a start."""


def first_plan(problem: Problem, objectives: Mapping[str, Objective], budget: TimeBudget) -> Plan:
    """The heuristics' best plan, by the objectives in turn, or else any that HiGHS finds."""
    decoder = CompiledDecoder(problem)
    seeds = heuristics.seeds(problem, budget.part(_FOR_THE_HEURISTICS))
    decoding_budget = budget.part(_FOR_THE_HEURISTICS)
    best: tuple[list[float], Plan] | None = None
    for seed in seeds:
        with suppress(InfeasiblePlanError):
            plan = decoder.plan(seed)
            values = [objective(problem, plan) for objective in objectives.values()]
            if best is None or values < best[0]:
                best = (values, plan)
        if best and not decoding_budget.left:
            break
    if best:
        return best[1]
    any_plan, is_refuted = plan_within(problem, math.inf, budget)
    if is_refuted and problem.apps.may_run_on.all():
        stuck = decoder.stuck_app(seeds[0])
        raise InfeasiblePlanError(
            f"no stable plan exists: app {stuck!r} is unstable on the cloud alone (Eq. 11), and "
            "the edge has no room for all such apps. Raise its demand.cpu, or their capacity."
        )
    return any_plan or decoder.plan(seeds[0])
