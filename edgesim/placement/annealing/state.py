"""What the search holds, as the arrays that its kernels take."""

from typing import NamedTuple

from edgesim.core.arrays import FloatArray, IntArray

ABSENT = -1
OBJECTIVE, FAULTS, BEST = range(3)


class Goal(NamedTuple):
    """What is minimised. Prices are in units of cost."""

    threshold: float
    unavailability_price: float
    delay_price: float
    """Per request and ms of route."""
    survive: bool
    failover_price: float
    """Per request that the loss of its node would make late."""
    first_target: IntArray
    moving_price: float
    """Per request that has left its node in `first_target`."""
    fault_price: float
    """Per request beyond the threshold, and the least for a request's worth of overfilling."""
    request_size: FloatArray
    """By resource: what a typical request takes."""
    movable: IntArray
    """Apps to draw from, the larger ones more often."""
    by_distance: IntArray
    """For each node, all nodes from the nearest on."""


class State(NamedTuple):
    """The current plan, and the best feasible one so far."""

    target: IntArray
    """By request."""
    hosts: IntArray
    """By app: the nodes with a replica, in the first `host_count` places."""
    host_count: IntArray
    steps: IntArray
    """By app and node; `ABSENT` without a replica."""
    headroom: FloatArray
    used: FloatArray
    fault_prices: FloatArray
    """For overfilling, by node; and last, for a request beyond the threshold."""
    app_charge: FloatArray
    """By app: what it pays for all but its replicas."""
    app_late: IntArray
    standby_cpu: FloatArray
    """By app and node: what a replica must hold to take over from any other."""
    totals: FloatArray
    """`OBJECTIVE`, the number of `FAULTS`, and the `BEST` objective without any."""
    best_target: IntArray
    best_steps: IntArray
    best_standby_cpu: FloatArray


class Draft(NamedTuple):
    """One app's part of a plan, changed on trial."""

    target: IntArray
    """By request of the app."""
    hosts: IntArray
    host_count: IntArray
    """One element, since a kernel cannot assign to a field."""
    heir: IntArray
    """By request. From here on all is scratch space for pricing, and the rest goes by node."""
    steps: IntArray
    inherited: IntArray
    farthest: FloatArray
    farthest_in_time: FloatArray
    standby_cpu: FloatArray
