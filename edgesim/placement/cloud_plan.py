"""The plan of last resort."""

import numpy as np

from edgesim.model import Plan, Problem, breaches
from edgesim.placement.headroom import with_headroom


def cloud_plan(problem: Problem) -> Plan | None:
    """Everything on the cloud, if that is stable."""
    flows = ((a, u, problem.cloud, q) for (a, u), q in np.ndenumerate(problem.planned_load) if q)
    plan = with_headroom(problem, Plan.from_flows(problem, flows))
    return None if breaches(problem, plan) else plan
