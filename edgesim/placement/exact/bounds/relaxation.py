"""The placement as a facility-location problem, with replicas that may be fractions."""

import numpy as np

from edgesim.core.arrays import FloatArray, IntArray
from edgesim.model.problem import network_delays
from edgesim.placement.common.stability import demand_by_load, largest_loads
from edgesim.placement.common.time_budget import TimeBudget
from edgesim.placement.exact.bounds.knapsacks import Choices
from edgesim.placement.exact.bounds.linear import LinearObjective
from edgesim.placement.exact.program import Program

_MOST_FLOWS = 100_000
"""HiGHS would not finish a larger program within any usual time limit."""
_NEGLIGIBLE = 1e-5
"""A share of the objective. Apps that together gain less from the edge are left out."""
_SOLVER_ERROR = 1e-7
"""The solver's tolerance per load unit, as a share of the largest cost. The bound gives it away."""


def linear_bound(objective: LinearObjective, choices: Choices, budget: TimeBudget) -> float | None:
    """Return the linear program's bound, or None if it is too large or not solved in time."""
    problem = objective.problem
    apps = len(problem.apps)
    alone = np.bincount(choices.app, choices.best, apps) + objective.per_replica.min(axis=1)
    on_the_cloud = (
        _on_the_cloud(objective, choices) * problem.load_steps[choices.app, choices.source]
    )
    far = np.bincount(choices.app, on_the_cloud, apps) + objective.per_replica[:, problem.cloud]
    # An app that is left out counts with its best, and takes no room.
    is_kept = far > alone + _NEGLIGIBLE * alone.sum() / apps
    app = choices.app[is_kept[choices.app]]
    source = choices.source[is_kept[choices.app]]
    if not len(app) or len(app) * len(problem.nodes) > _MOST_FLOWS:
        return None
    nodes = np.arange(len(problem.nodes))
    route = network_delays(problem, app[:, np.newaxis], source[:, np.newaxis], nodes)
    value = objective.of_unit(app[:, np.newaxis], nodes, route)
    scale = value.max(where=np.isfinite(value), initial=0.0) or 1.0
    program = _program(objective, np.flatnonzero(is_kept), app, source, value, scale)
    if (least := program.solve(budget.left).bound) is None:
        return None
    error = _SOLVER_ERROR * problem.load_steps[app, source].sum()
    return float((least - error) * scale + alone[~is_kept].sum())


def _on_the_cloud(objective: LinearObjective, choices: Choices) -> FloatArray:
    cloud = objective.problem.cloud
    route = network_delays(objective.problem, choices.app, choices.source, cloud)
    return objective.of_unit(choices.app, cloud, route)


def _program(
    objective: LinearObjective,
    apps: IntArray,
    app: IntArray,
    source: IntArray,
    value: FloatArray,
    scale: float,
) -> Program:
    """Build the linear program. `value` goes by pair of `app` and `source`, and by node."""
    problem = objective.problem
    program = Program()
    capacity = problem.nodes.capacity
    due = problem.load_steps[app, source]
    demands = [demand_by_load(problem, a) for a in apps]
    most = np.array([largest_loads(capacity, demand[1:]) for demand in demands])
    pair, node = np.nonzero(np.isfinite(value))
    app_row = np.searchsorted(apps, app[pair])
    largest = np.minimum(due[pair], most[app_row, node])

    flow = program.variables(largest, cost=value[pair, node] / scale)
    runs = program.variables(np.ones(most.shape), cost=objective.per_replica[apps] / scale)
    is_on = program.variables(np.ones(len(capacity)), cost=objective.per_node / scale)
    program.add(program.rows(len(due), due, due)[pair], flow)
    program.at_most(0, (1, flow), (-largest, runs[app_row, node]))
    program.at_most(0, (1, runs), (-1, is_on))
    program.add(program.rows((len(apps), 1), 1, problem.apps.max_replicas[apps, np.newaxis]), runs)
    load = program.rows(most.shape, -np.inf, 0)
    program.add(load[app_row, node], flow)
    program.add(load, runs, -most)
    room = program.rows(capacity.shape, -np.inf, np.where(np.isfinite(capacity), 0, np.inf))
    program.add(room, is_on[:, np.newaxis], -np.nan_to_num(capacity, posinf=0))
    program.add(room[node], flow[:, np.newaxis], objective.held_per_step[app[pair]])
    program.add(room, runs[:, :, np.newaxis], problem.apps.demand.base[apps, np.newaxis])
    return program
