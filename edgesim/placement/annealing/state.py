"""What the search holds, as the arrays that its kernels take.

A kernel cannot assign to a field, so a number that changes is an array of one element.
"""

from typing import NamedTuple

from edgesim.core.arrays import FloatArray, IntArray
from edgesim.placement.common.link_limits import LinkLimits

ABSENT = -1
"""The load of a replica that does not exist."""


class Penalties(NamedTuple):
    """What the search adds to a plan's cost, in units of cost, and what it adds that for."""

    threshold: float
    """The deadline violation, in ms, beyond which a load unit is late."""
    unavailability_penalty: float
    route_penalty: float
    """Per load unit and ms of route."""
    survive: bool
    failover_penalty: float
    """Per load unit that the loss of its node would make late."""
    first_target: IntArray
    moving_penalty: float
    """Per load unit that has left its node in `first_target`."""
    late_price: float
    """Per late load unit. If it is 0, they are violations."""
    opening_penalty: FloatArray
    """By app and node: for a replica there."""
    least_violation_penalty: float
    unit_size: FloatArray
    """By resource: what a typical load unit takes. Overfilling is measured in these."""
    links: LinkLimits


class Neighbourhood(NamedTuple):
    """The apps and nodes from which the search draws its moves."""

    movable: IntArray
    """Apps, the larger ones repeated more often."""
    by_distance: IntArray
    """For each node, the nearest nodes in order."""


class State(NamedTuple):
    """The plan that the search is at, and the best feasible one so far."""

    target: IntArray
    """By load unit: the node that serves it."""
    hosts: IntArray
    """By app: the nodes with a replica, in the first `host_count` places."""
    host_count: IntArray
    steps: IntArray
    """The load units of each replica, by app and node; `ABSENT` without a replica."""
    headroom: FloatArray
    used: FloatArray
    """By node and resource."""
    overfill_penalty: FloatArray
    """By node: for a load unit's worth too much."""
    link_traffic: FloatArray
    link_penalty: FloatArray
    """These two are by direction, as the last two are by node."""
    route: IntArray
    """Scratch space for the directions of one route."""
    late_penalty: FloatArray
    """One element: for a late load unit."""
    app_penalty: FloatArray
    """By app: its part of the objective, beyond the cost of its replicas."""
    app_late: IntArray
    standby_cpu: FloatArray
    """By app and node: what a replica must hold to take over from any other."""
    objective: FloatArray
    """One element. It leaves out the penalties for violations."""
    violations: IntArray
    """One element: the late load units and the overfull resources and links."""
    best_objective: FloatArray
    """One element."""
    best_target: IntArray
    best_steps: IntArray
    best_standby_cpu: FloatArray


class Candidate(NamedTuple):
    """One app's part of a plan, as a move would change it."""

    target: IntArray
    """By load unit of the app."""
    hosts: IntArray
    host_count: IntArray
    """One element."""
    backup: IntArray
    """By load unit: where it would fail over to. Evaluation fills in this and all that follows."""
    steps: IntArray
    """By node, as are the rest."""
    taken_over: IntArray
    """The load units that it would take over from the replica whose loss is being examined."""
    farthest: FloatArray
    """The longest route that it serves."""
    farthest_in_time: FloatArray
    """The longest that it would serve on time after that loss."""
    standby_cpu: FloatArray
