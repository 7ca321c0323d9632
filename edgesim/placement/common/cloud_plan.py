"""Plans that send apps to the cloud, the place of last resort."""

import numpy as np

from edgesim.core.arrays import BoolArray
from edgesim.model import Plan, Problem, breaches
from edgesim.placement.common.headroom import with_headroom


def sent_to_the_cloud(problem: Problem, plan: Plan, leaves: BoolArray) -> Plan:
    """Return the plan with each app that `leaves` on the cloud alone. It has no headroom."""
    replicas = plan.replicas & ~leaves[:, np.newaxis]
    replicas[leaves, problem.cloud] = True
    target = np.where(leaves[plan.flow_app], problem.cloud, plan.flow_target)
    return Plan.from_arrays(replicas, plan.flow_app, plan.flow_source, target, plan.flow_rate)


def cloud_plan(problem: Problem) -> Plan | None:
    """Return the plan with everything on the cloud, or None if that is unstable or not allowed."""
    app, source = np.nonzero(problem.load_steps)
    replicas = np.zeros(problem.load_steps.shape, np.bool_)
    replicas[:, problem.cloud] = True
    flows = app, source, np.full(len(app), problem.cloud), problem.load_steps[app, source]
    plan = with_headroom(problem, Plan.from_steps(problem, replicas, *flows))
    return None if breaches(problem, plan) else plan
