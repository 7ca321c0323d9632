"""Parcels: the pieces of load that a search moves. Each is some steps of one app at one source."""

import numpy as np

from edgesim.core.arrays import IntArray, ranges
from edgesim.model import CPU, Plan, Problem
from edgesim.placement.common.stability import demand_by_load, largest_loads

_PARCELS_PER_NODE = 32
"""Parcels are single steps, unless a node has room for more than twice this many."""


def parcel_sizes(problem: Problem) -> IntArray:
    """By app: the most steps that one of its parcels holds."""
    return np.array([_parcel_size(problem, app) for app in range(len(problem.apps))])


def unit_sizes(problem: Problem) -> IntArray:
    """By app: the most steps in a load unit of the decoder.

    The paper's unit is one step. Real servers have steps so fine that a unit is a parcel.
    """
    if problem.has_real_servers:
        return parcel_sizes(problem)
    return np.ones(len(problem.apps), np.int64)


def unit_counts(problem: Problem) -> IntArray:
    """By app and source: how many such units its load makes."""
    return count_pieces(problem.load_steps, unit_sizes(problem)[:, np.newaxis])


def count_pieces(steps: IntArray, sizes: IntArray) -> IntArray:
    """How many pieces `cut` makes of each load."""
    return np.ceil(steps / sizes).astype(np.int64)


def cut(steps: IntArray, sizes: IntArray) -> tuple[IntArray, IntArray]:
    """Cut each load into pieces of its size, and a last one with the rest.

    Returns each piece's load, as an index, and its steps.
    """
    load, piece = ranges(np.zeros_like(steps), count_pieces(steps, sizes))
    return load, np.minimum(sizes[load], steps[load] - piece * sizes[load])


def cut_flows(problem: Problem, plan: Plan, sizes: IntArray) -> tuple[IntArray, IntArray]:
    """`cut` a plan's flows. `sizes` go by app."""
    steps = np.rint(plan.flow_rate / problem.load_step).astype(np.int64)
    return cut(steps, sizes[plan.flow_app])


def _parcel_size(problem: Problem, app: int) -> int:
    capacity = problem.nodes.capacity[problem.apps.may_run_on[app]]
    fixed_cores = problem.apps.cores[app]
    if not np.isnan(fixed_cores):
        speed = problem.nodes.core_speed[problem.apps.may_run_on[app]]
        capacity[:, CPU] = np.minimum(capacity[:, CPU], fixed_cores * speed)
    typical_room = np.median(largest_loads(capacity, demand_by_load(problem, app)))
    return max(int(typical_room) // _PARCELS_PER_NODE, 1)
