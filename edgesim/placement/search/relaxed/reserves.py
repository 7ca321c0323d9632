"""What a replica must hold so that any one edge node can be lost, and the price of what it cannot.

Requests are *exposed* if such a loss would make them late: their backup is too far away, behind a
link that cannot take them, or of a fixed size that is too small.
"""

from typing import Any

import numpy as np

from edgesim.analytic.queues.interface import QueueModel
from edgesim.core.compiled import inlined, not_inlined
from edgesim.model.allocation import service_rate
from edgesim.model.constraints import fits
from edgesim.model.curves import curve_at
from edgesim.model.nearest import NO_NODE
from edgesim.model.problem import CPU
from edgesim.model.route_index import route_delay
from edgesim.model.routes import rounded_delay
from edgesim.placement.search.relaxed.backups import donor_of, wait_on_links
from edgesim.placement.search.relaxed.state import Outlook
from edgesim.placement.search.state import FORBIDDEN, Model, State

_LONGEST_FAILOVER_ROUTE = 0.85
"""As a share of what the work itself leaves of the deadline. A longer route takes too much CPU."""
_SECOND_LOSS_WEIGHT = 25.0
"""Nothing is reserved for a second loss, and its backlog outlasts it, so it weighs far more than
its probability."""
_FULL_LINK_WEIGHT = 3.0
"""An overloaded link also makes late all others who use it, and its backlog outlasts the loss."""


@not_inlined
def size_for_a_loss(
    model: Model, state: State, outlook: Outlook, a: int, node: int, count: int
) -> tuple[float, float]:
    """Return the CPU that a replica needs for its `count` streams, and the price of exposure."""
    app = outlook.apps[a]
    load = state.replicas[a, node].steps * model.load_step
    if app.hosts == 1:
        if node == model.cloud or load == 0:
            return 0.0, 0.0
        could_have_a_backup = state.apps[a].max_replicas > 1
        return 0.0, app.exposure_price * load + (FORBIDDEN if could_have_a_backup else 0.0)

    exposed, own_farthest = _follow_routes(model, state, outlook, a, node, count)
    demand = curve_at(model.demand, a, CPU, load)
    spare = service_rate(demand, app.work) - load
    reserve = 0.0
    for k in range(count):
        lost = donor_of(outlook, k)
        if lost in (NO_NODE, model.cloud) or outlook.donors[lost].farthest < 0:
            continue
        donor = outlook.donors[lost]
        route = max(donor.farthest, own_farthest)
        donor.farthest = -1.0  # it is done
        # As much to spare as it has now, and enough for the deadline of those in reach.
        cpu = model.queues.cpu_to_meet(a, node, load + donor.load, route, 0.0)
        cpu = max(cpu, app.work * (load + donor.load + spare))
        if not app.has_fixed_size:
            reserve = max(reserve, cpu)
        elif not fits(cpu, demand + model.queues.beyond_demand(a, node, load, demand, 0.0, 0.0)):
            exposed += donor.load
    return reserve, app.exposure_price * exposed


@inlined
def _follow_routes(
    model: Model, state: State, outlook: Outlook, a: int, node: int, count: int
) -> tuple[float, float]:
    """Return the load that its routes expose, and the longest of its own that can be on time.

    Each donor gets its `farthest` too.
    """
    longest = _longest_route(model.queues, state.apps[a].deadline, a, node)
    exposed = 0.0
    own_farthest = 0.0
    for k in range(count):
        stream = outlook.streams[k]
        route = route_delay(model.routes, a, outlook.sources[k], node)
        if stream.first == stream.end and route <= longest:
            own_farthest = max(own_farthest, route)
        lost = donor_of(outlook, k)
        if lost in (NO_NODE, model.cloud):
            continue
        both_down = outlook.down[a, lost] * outlook.down[a, node]
        exposed += _SECOND_LOSS_WEIGHT * both_down * stream.rate
        if len(state.link_traffic):
            route += wait_on_links(model, state, outlook, a, node, k)
        if np.isinf(route):
            exposed += _FULL_LINK_WEIGHT * stream.rate
        elif rounded_delay(route) > rounded_delay(longest):
            exposed += stream.rate
        else:
            outlook.donors[lost].farthest = max(outlook.donors[lost].farthest, route)
    return exposed, own_farthest


@inlined
def _longest_route(queues: QueueModel, deadline: float, a: int, node: int) -> Any:
    """The longest route to a backup for which it is sized."""
    return _LONGEST_FAILOVER_ROUTE * (deadline - queues.bare_time(a, node))
