"""Objectives beyond the paper's three."""

from functools import partial

import numpy as np

from edgesim.analytic.failures.shares import QUICK, late_or_lost
from edgesim.analytic.objectives import PAPER_OBJECTIVES, Objective
from edgesim.analytic.prediction import responses_of
from edgesim.model import CPU, Plan, Problem
from edgesim.model.allocation import allocation


def response_time(problem: Problem, plan: Plan) -> float:
    """The mean response time over all requests, in ms."""
    return float(np.nan_to_num(responses_of(problem, plan).response_time))


def miss_ratio(problem: Problem, plan: Plan) -> float:
    """The share of all requests that miss their deadline."""
    return float(np.nan_to_num(responses_of(problem, plan).miss_ratio))


def energy(problem: Problem, plan: Plan) -> float:
    """Power in W: over the nodes in use, the idle power and a part linear in the CPU held."""
    nodes = problem.nodes
    cpu = allocation(problem, plan)[:, :, CPU].sum(axis=0)
    share_switched_on = np.where(plan.replicas.any(axis=0), 1.0, 0.0)
    return float(nodes.idle_power @ share_switched_on + nodes.cpu_power @ cpu)


FURTHER_OBJECTIVES: dict[str, Objective] = {
    "response_time": response_time,
    "miss_ratio": miss_ratio,
    "energy": energy,
    "late_or_lost": late_or_lost,
}
OBJECTIVES = PAPER_OBJECTIVES | FURTHER_OBJECTIVES
"""All built-in objectives, by name."""
SCREENING_OBJECTIVES = OBJECTIVES | {"late_or_lost": partial(late_or_lost, effort=QUICK)}
"""The same for ranking many plans, where a coarser formula will do."""
