"""A problem in the form that compiled searches take.

They place load units: each is one `load_step` of one app's load at one source, or on real servers
several. The paper calls them requests.
"""

from typing import Any, NamedTuple

import numpy as np

from edgesim.analytic.queues.asking import queue_model
from edgesim.analytic.queues.interface import QueueModel
from edgesim.core.arrays import BoolArray, FloatArray, IntArray
from edgesim.core.compiled import inlined
from edgesim.model import Problem
from edgesim.model.nearest import nearest_among
from edgesim.model.problem import most_replicas, route_index
from edgesim.model.route_index import RouteIndex, route_delay
from edgesim.placement.common.parcels import cut, unit_sizes


class ProblemArrays(NamedTuple):
    """A `Problem` as the arrays that compiled searches take, with its load cut into units."""

    cloud: int
    load_step: float
    routes: RouteIndex
    capacity: FloatArray
    node_availability: FloatArray
    fixed_cost: FloatArray
    resource_cost: FloatArray
    deadline: FloatArray
    queues: QueueModel
    has_fixed_size: BoolArray
    work: FloatArray
    app_availability: FloatArray
    max_replicas: IntArray
    demand: FloatArray
    unit_app: IntArray
    unit_source: IntArray
    unit_steps: IntArray
    first_sibling: IntArray
    """By unit: the first unit with the same app and source."""
    first_unit: IntArray
    """By app, and one more for the end."""


def problem_arrays(problem: Problem) -> ProblemArrays:
    """Return the problem's arrays. Load units are in the order of their app, then their source."""
    nodes = problem.nodes
    apps = problem.apps
    sizes = unit_sizes(problem)
    origin, unit_steps = cut(problem.load_steps.ravel(), np.repeat(sizes, len(nodes)))
    unit_app, unit_source = np.divmod(origin, len(nodes))
    return ProblemArrays(
        cloud=problem.cloud,
        load_step=float(problem.load_step),
        routes=route_index(problem),
        capacity=nodes.capacity,
        node_availability=nodes.availability,
        fixed_cost=nodes.replica_cost,
        resource_cost=nodes.resource_cost.segments,
        deadline=apps.deadline,
        queues=queue_model(problem),
        has_fixed_size=apps.has_fixed_size,
        work=apps.work,
        app_availability=apps.availability,
        max_replicas=np.where(
            apps.may_run_on.all(axis=1), apps.max_replicas, most_replicas(problem)
        ),
        demand=apps.demand.segments,
        unit_app=unit_app,
        unit_source=unit_source,
        unit_steps=unit_steps,
        first_sibling=np.searchsorted(origin, origin),
        first_unit=np.searchsorted(unit_app, np.arange(len(apps) + 1)),
    )


def stand_ins(problem: Problem) -> IntArray:
    """By app and node: the nearest node on which the app may run. Empty if all may run anywhere."""
    may_run_on = problem.apps.may_run_on
    if may_run_on.all():
        return np.empty((0, 0), np.int64)
    nodes = np.arange(len(problem.nodes))
    index = route_index(problem)
    nearest = [nearest_among(index, app, row, nodes, 1)[:, 0] for app, row in enumerate(may_run_on)]
    return np.where(may_run_on, nodes, nearest)


@inlined
def allowed_near(stand_ins: IntArray, app: int, node: int) -> Any:
    """The node itself if the app may run there, or else its stand-in."""
    return stand_ins[app, node] if len(stand_ins) else node


@inlined
def unit_route(problem: ProblemArrays, unit: int, node: int) -> Any:
    """The network delay of a load unit that `node` serves."""
    return route_delay(problem.routes, problem.unit_app[unit], problem.unit_source[unit], node)


def neighbours(problem: Problem, count: int) -> IntArray:
    """For each node, the `count` nodes from itself on that are nearest for the first app."""
    nodes = np.arange(len(problem.nodes))
    everywhere = np.ones(len(nodes), np.bool_)
    return nearest_among(route_index(problem), 0, everywhere, nodes, min(count, len(nodes)))
