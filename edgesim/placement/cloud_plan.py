"""The plan of last resort."""

import numpy as np

from edgesim.model import Plan, Problem, breaches
from edgesim.placement.headroom import with_headroom


def cloud_plan(problem: Problem) -> Plan | None:
    """Everything on the cloud, if that is stable."""
    app, source = np.nonzero(problem.load_steps)
    replicas = np.zeros(problem.load_steps.shape, np.bool_)
    replicas[:, problem.cloud] = True
    flows = app, source, np.full(len(app), problem.cloud), problem.load_steps[app, source]
    plan = with_headroom(problem, Plan.from_steps(problem, replicas, *flows))
    return None if breaches(problem, plan) else plan
