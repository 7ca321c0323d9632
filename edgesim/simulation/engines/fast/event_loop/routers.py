"""`least_delay` and `two_choices`: the stream that a request takes, by the queues of the moment."""

from typing import Any

import numpy as np

from edgesim.core.compiled import inlined
from edgesim.simulation.engines.fast.event_loop.state import LEAST_DELAY, Tables
from edgesim.simulation.network.routing import expected_delay
from edgesim.simulation.traffic.arrivals import HIDDEN

NO_REPLICA = -1


@inlined
def choose(network: Tables, planned: Any, now: float, draw: float, second_draw: float) -> Any:
    """Return the number of a stream of the same flow as `planned`, or `NO_REPLICA`."""
    live = 0
    shares = 0.0
    for lane in range(planned.first_lane, planned.end_lane):
        while network.streams[network.lanes[lane]].stop <= now:
            network.lanes[lane] += 1
        stream = network.streams[network.lanes[lane]]
        if stream.reach != HIDDEN:
            live += 1
            shares += network.replicas[stream.run].load_share
    if not live:
        return NO_REPLICA
    if planned.routing == LEAST_DELAY:
        return _least_delay(network, planned, draw)
    by_share = shares > 0  # or else only standbys are up, and they are drawn evenly
    total = shares if by_share else float(live)
    one = _drawn(network, planned, draw * total, by_share)
    other = _drawn(network, planned, second_draw * total, by_share)
    return other if _delay(network, other) < _delay(network, one) else one


@inlined
def _delay(network: Tables, number: int) -> Any:
    stream = network.streams[number]
    if stream.reach == HIDDEN:
        return np.inf
    replica = network.replicas[stream.run]
    return expected_delay(stream.route, replica.held, replica.service_rate, replica.real_cores)


@inlined
def _least_delay(network: Tables, planned: Any, draw: float) -> Any:
    """Return the stream with the least expected delay. The `draw` decides among ties."""
    least = np.inf
    ties = 0
    chosen = NO_REPLICA
    for lane in range(planned.first_lane, planned.end_lane):
        delay = _delay(network, network.lanes[lane])
        if delay < least:
            least = delay
            ties = 0
            chosen = network.lanes[lane]
        ties += 1 if delay == least else 0
    to_pass = int(draw * ties)
    if to_pass > 0:
        for lane in range(planned.first_lane, planned.end_lane):
            if to_pass >= 0 and _delay(network, network.lanes[lane]) == least:
                chosen = network.lanes[lane]
                to_pass -= 1
    return chosen


@inlined
def _drawn(network: Tables, planned: Any, point: float, by_share: bool) -> Any:
    """The live replica at `point`, when they lie end to end by their shares, or else evenly."""
    chosen = NO_REPLICA
    reached = 0.0
    for lane in range(planned.first_lane, planned.end_lane):
        stream = network.streams[network.lanes[lane]]
        weight = network.replicas[stream.run].load_share if by_share else 1.0
        if stream.reach != HIDDEN and weight > 0 and reached <= point:
            chosen = network.lanes[lane]
            reached += weight
    return chosen
