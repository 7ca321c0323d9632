"""How much load a replica can carry, and a refusal when no plan could be stable."""

import numpy as np

from edgesim.core.arrays import BoolArray
from edgesim.model import CPU, InfeasiblePlanError, Problem
from edgesim.model.allocation import service_rate
from edgesim.model.constraints import fits, is_stable


def allowed_loads(problem: Problem, app: int) -> BoolArray:
    """By node and number of load steps: whether the app's replica is stable and fits, alone."""
    load = np.arange(problem.load_steps[app].sum() + 1) * problem.load_step
    demand = problem.apps.demand.at(app, load)
    stable = is_stable(load, service_rate(demand[:, CPU], problem.apps.work[app]))
    kinds, kind_of_node = np.unique(problem.nodes.capacity, axis=0, return_inverse=True)
    allowed: BoolArray = stable & fits(demand, kinds[:, np.newaxis]).all(axis=2)
    return allowed[kind_of_node.ravel()]


def require_stable_plan(problem: Problem) -> None:
    """Refuse a problem in which some app could not be stable even with every node to itself."""
    for app, name in enumerate(problem.apps.names):
        allowed = allowed_loads(problem, app)
        # Headroom keeps any load stable.
        if allowed[problem.cloud, -1] or (problem.apps.has_percentile[app] and len(allowed.T) > 1):
            continue
        steps, most = allowed.shape[1] - 1, problem.apps.max_replicas[app]
        largest = (allowed * np.arange(steps + 1)).max(axis=1)
        carried = np.sort(largest)[::-1][:most].sum()
        if carried < steps or not allowed.any():
            raise InfeasiblePlanError(
                f"no stable plan exists for app {name!r}: its users need "
                f"{steps * problem.load_step:g} requests/ms, but with max_replicas = {most} its "
                f"replicas stay stable (Eq. 11) up to {carried * problem.load_step:g} in all. A "
                f"request takes work = {problem.apps.work[app]:g} MI, while demand.cpu gives "
                f"per_load = {problem.apps.demand.slope[app, CPU]:g} and base = "
                f"{problem.apps.demand.base[app, CPU]:g}. Raise one of those, or max_replicas."
            )
