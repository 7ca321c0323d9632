"""A problem in the form that compiled searches take. A request is one step of load."""

from typing import NamedTuple

import numpy as np

from edgesim.core.arrays import BoolArray, FloatArray, IntArray
from edgesim.model import Problem


class Tables(NamedTuple):
    """A `Problem` as the arrays that kernels take. All individuals share them."""

    cloud: int
    load_step: float
    network_delay: FloatArray
    capacity: FloatArray
    node_availability: FloatArray
    fixed_cost: FloatArray
    resource_cost: FloatArray
    deadline: FloatArray
    has_percentile: BoolArray
    tail_factor: FloatArray
    work: FloatArray
    app_availability: FloatArray
    max_replicas: IntArray
    demand: FloatArray
    request_app: IntArray
    request_source: IntArray
    first_sibling: IntArray
    """By request: the first request with the same app and source."""
    first_request: IntArray
    """By app, and one more for the end."""


def tables_of(problem: Problem) -> Tables:
    """Requests are in the order of their app, then of their source."""
    nodes, apps, steps = problem.nodes, problem.apps, problem.load_steps.ravel()
    request_app, request_source = np.divmod(np.repeat(np.arange(len(steps)), steps), len(nodes))
    return Tables(
        problem.cloud,
        float(problem.load_step),
        problem.network_delay,
        nodes.capacity,
        nodes.availability,
        nodes.replica_cost,
        nodes.resource_cost.segments,
        apps.deadline,
        apps.has_percentile,
        apps.tail_factor,
        apps.work,
        apps.availability,
        apps.max_replicas,
        apps.demand.segments,
        request_app,
        request_source,
        np.repeat(np.cumsum(steps) - steps, steps),
        np.searchsorted(request_app, np.arange(len(apps) + 1)),
    )
