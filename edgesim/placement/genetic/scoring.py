"""The paper's three objectives of a decoded plan, compiled. They leave out any headroom."""

from edgesim.analytic.objectives import replica_cost, replica_downtime
from edgesim.analytic.queueing import flow_response_time
from edgesim.analytic.responses import violation
from edgesim.core.arrays import IntArray
from edgesim.core.compiled import formula
from edgesim.placement.common.arrays import ProblemArrays, unit_route
from edgesim.placement.genetic.workspace import Workspace


@formula
def deadline_violation(problem: ProblemArrays, work: Workspace) -> float:
    """The largest violation of a deadline on the mean."""
    worst = 0.0
    for unit in range(len(work.target)):
        app = problem.unit_app[unit]
        node = work.target[unit]
        time = flow_response_time(unit_route(problem, unit, node), work.delay[app, node])
        worst = max(worst, violation(time, problem.deadline[app]))
    return worst


@formula
def cost_and_unavailability(
    problem: ProblemArrays, work: Workspace, home: IntArray
) -> tuple[float, float]:
    """The other two. An app without load has one replica, at its `home`."""
    apps, nodes = work.steps.shape
    cost = 0.0
    unavailability = 0.0
    for app in range(apps):
        idle = True
        for node in range(nodes):
            idle &= work.steps[app, node] == 0
        down = 1.0
        for node in range(nodes):
            if work.steps[app, node] > 0 or (idle and node == home[app]):
                load = work.steps[app, node] * problem.load_step
                cost += replica_cost(
                    problem.fixed_cost, problem.resource_cost, problem.demand, app, node, load, 0.0
                )
                down *= replica_downtime(
                    problem.node_availability[node], problem.app_availability[app]
                )
        unavailability += down
    return cost, unavailability / apps
