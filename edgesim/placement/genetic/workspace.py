"""The arrays in which the decoder builds a plan."""

from typing import NamedTuple

import numpy as np

from edgesim.core.arrays import BoolArray, FloatArray, IntArray
from edgesim.placement.common.arrays import ProblemArrays


class Workspace(NamedTuple):
    """The arrays in which the decoder builds a plan. They are reused for each chromosome."""

    target: IntArray
    """By load unit: the node that serves it."""
    steps: IntArray
    """By app and node: the load units assigned."""
    delay: FloatArray
    """By app and node: the processing delay."""
    flow_count: IntArray
    flow_target: IntArray
    flow_delay: FloatArray
    """The processing part of each d that line 19 has updated; all others are still 0 (line 2).

    A source's flows are listed from its first unit's index on, so no table of apps by nodes by
    nodes is needed.
    """
    known_delay: FloatArray
    """By node: `flow_delay` of the unit in hand."""
    is_candidate: BoolArray
    """By app and node: whether it is in V_a, and may still have room."""
    cursor: IntArray
    """By app and hub: the place in its list of nodes before which none is a candidate."""
    used: FloatArray
    """By node and resource."""
    order: IntArray
    scratch: IntArray
    attempt: IntArray
    """By app, as `extensions` has them. The next two are for those as well, and else empty."""
    farthest: FloatArray
    """By app and node: the longest route that the replica serves."""
    headroom: FloatArray
    """By app and node: the CPU that it holds beyond its demand."""


def empty_workspace(problem: ProblemArrays, sizes_replicas: bool) -> Workspace:
    """Return a workspace for one thread."""
    apps = len(problem.work)
    nodes = len(problem.capacity)
    count = len(problem.unit_app)
    sized_apps = apps if sizes_replicas else 0
    return Workspace(
        target=np.empty(count, np.int64),
        steps=np.empty((apps, nodes), np.int64),
        delay=np.empty((apps, nodes)),
        flow_count=np.empty(count, np.int64),
        flow_target=np.empty(count, np.int64),
        flow_delay=np.empty(count),
        known_delay=np.empty(nodes),
        is_candidate=np.empty((apps, nodes), np.bool_),
        cursor=np.empty((apps, nodes), np.int64),
        used=np.empty(problem.capacity.shape),
        order=np.empty(max(count, nodes), np.int64),
        scratch=np.empty(max(count, nodes), np.int64),
        attempt=np.empty(apps, np.int64),
        farthest=np.empty((sized_apps, nodes)),
        headroom=np.empty((sized_apps, nodes)),
    )
