"""The waiting on links under failures.

Failover moves traffic, so each direction of a link is a queue in an environment too. A way's waits
on its links are taken to be independent. They are added up on a grid of times, from 0 to all that
the route leaves of the deadline.
"""

import math
from typing import Any

import numpy as np

from edgesim.analytic.failures.backlog import (
    NO_LIMIT,
    Backlog,
    Server,
    empty_backlog,
    piece_rate,
    solve_backlog,
)
from edgesim.analytic.failures.environment import (
    STREAM,
    Detail,
    Environment,
    Records,
    empty_environment,
    mean_for,
    set_levels,
    set_switches,
)
from edgesim.analytic.failures.parts import Parts
from edgesim.analytic.failures.ways import Ways
from edgesim.analytic.queues.interface import EXPONENTIAL
from edgesim.core.arrays import FloatArray, IntArray, ranges
from edgesim.core.compiled import inlined, kernel
from edgesim.model import Problem
from edgesim.model.links import crossings_of, direction_bandwidths
from edgesim.model.routes import opposite

GRID_STEPS = 32
"""A wait is shared between the two nearest steps, which keeps its mean. So few are enough."""
_LEAST_ROOM = 1e-9
"""Stands in for the spare share of a link that is overloaded."""
_TELLING_LOAD = 0.05
"""Utilisations are told apart most finely within this of a full link."""


def waits_on_links(
    problem: Problem,
    parts: Parts,
    ways: Ways,
    app: IntArray,
    rate: FloatArray,
    slack: FloatArray,
    detail: Detail,
) -> FloatArray:
    """By way and step of the grid: the chance to wait so long. What is missing waits too long.

    `app`, `rate` and `slack` go by way: its requests per ms while it is in use, and their time.
    """
    way_of_hop = np.repeat(np.arange(len(app)), ways.direction_count)
    hops = np.arange(len(way_of_hop))
    hop, direction, transmission = crossings_of(problem, app[way_of_hop], hops, ways.directions)
    order = np.argsort(direction, kind="stable")
    hop = hop[order]
    way = way_of_hop[hop]
    transmission = transmission[order]
    direction = direction[order]
    _, first = np.unique(direction, return_index=True)
    first = np.append(first, len(way))

    ends = np.cumsum(ways.condition_count)
    streams = np.zeros(len(way), STREAM)
    streams["rate"] = rate[way] * transmission
    streams["first"] = (ends - ways.condition_count)[way]
    streams["end"] = ends[way]
    # A link's messages count as exponential pieces, with the same mean wait as their mix.
    queue, _ = ranges(first[:-1], first[1:])
    busy = streams["rate"] * ways.arrives[way]
    total = np.bincount(queue, busy, len(first) - 1)
    piece = np.bincount(queue, busy * transmission / 2, len(total)) / np.where(total, total, 1.0)

    before = _directions_before(ways.directions, way_of_hop, hop, direction)
    exposed = _shares_unspaced(problem, before, direction, transmission, busy)

    waits = np.zeros((len(app), GRID_STEPS + 1))
    waits[:, 0] = 1.0
    spaces = empty_environment(len(parts.down), detail), empty_backlog(detail)
    _add_all_waits(
        *spaces, parts, streams, way, exposed, ways.conditions, first, piece, slack, waits
    )
    return waits


def _directions_before(
    routes: IntArray, way_of_hop: IntArray, hop: IntArray, direction: IntArray
) -> IntArray:
    """For each crossing: the direction by which its messages came, or -1 if they set out there."""
    is_response = direction != routes[hop]
    earlier = np.where(is_response, hop + 1, hop - 1).clip(0, len(routes) - 1)
    has_one = (way_of_hop[earlier] == way_of_hop[hop]) & (earlier != hop)
    came_by = np.where(is_response, opposite(routes[earlier]), routes[earlier])
    return np.where(has_one, came_by, -1)


def _shares_unspaced(
    problem: Problem,
    before: IntArray,
    direction: IntArray,
    transmission: FloatArray,
    busy: FloatArray,
) -> FloatArray:
    """For each crossing: the share of a Poisson stream's wait that its messages have.

    Messages of one size that come by one link, which is no quicker, never wait for each other. So
    the mean wait that they would have alone is taken off. `busy` is each one's utilisation.
    """
    bandwidth = direction_bandwidths(problem)
    is_spaced = (before >= 0) & (bandwidth[before] <= bandwidth[direction])
    _, size = np.unique(transmission, return_inverse=True)
    _, pair = np.unique(direction * (len(bandwidth) + 1) + before, return_inverse=True)
    _, group = np.unique(pair * (len(size) + 1) + size, return_inverse=True)

    def mean_wait(queue: IntArray) -> FloatArray:
        residual = np.bincount(queue, busy * transmission)[queue]
        return np.asarray(residual / (1 - np.bincount(queue, busy)[queue]).clip(_LEAST_ROOM))

    with np.errstate(invalid="ignore"):  # a link may have no traffic
        among_themselves = np.nan_to_num(mean_wait(group) / mean_wait(direction))
    return np.where(is_spaced, 1 - among_themselves, 1.0)


@kernel
def _add_all_waits(
    environment: Environment,
    backlog: Backlog,
    parts: Parts,
    streams: Records,
    way: IntArray,
    exposed: FloatArray,
    conditions: IntArray,
    first: IntArray,
    piece: FloatArray,
    slack: FloatArray,
    waits: FloatArray,
) -> None:
    """Solve each direction's queue, whose streams begin at `first`, and add to its ways' waits."""
    longer = np.empty(GRID_STEPS + 1)
    for queue in range(len(piece)):
        if piece[queue] == 0:
            continue
        its_streams = streams[first[queue] : first[queue + 1]]
        for stream in its_streams:
            stream.rate /= piece[queue]
        server = Server(EXPONENTIAL, 1.0, 1, piece[queue], 0.0, NO_LIMIT)
        set_switches(environment, parts, its_streams, conditions)
        set_levels(environment, piece_rate(server), _TELLING_LOAD * piece_rate(server))
        solve_backlog(backlog, environment, server)
        for k in range(first[queue], first[queue + 1]):
            if slack[way[k]] > 0:
                step = slack[way[k]] / GRID_STEPS
                _find_longer(environment, backlog, server, streams[k], step, longer)
                longer *= exposed[k]
                _convolve(waits[way[k]], longer)


@inlined
def _find_longer(
    environment: Environment,
    backlog: Backlog,
    server: Server,
    stream: Any,
    step: float,
    longer: FloatArray,
) -> None:
    """Fill `longer` with the chance that a stream's wait goes beyond each step of the grid."""
    for k in range(len(longer)):
        longer[k] = 0.0
    for mode in range(backlog.modes[0]):
        decay = backlog.decay[mode]
        waits = mean_for(environment, stream, backlog.weight[mode]) * (1 - decay) / decay
        steepness = piece_rate(server) * decay * step
        share = -waits * math.expm1(-steepness) / steepness
        fall = math.exp(-steepness)
        for k in range(len(longer)):
            longer[k] += share
            share *= fall


@inlined
def _convolve(chances: FloatArray, longer: FloatArray) -> None:
    """Add one more wait to that which has these `chances` by step."""
    for total in range(len(chances) - 1, -1, -1):
        chance = chances[total] * (1 - longer[0])
        for more in range(1, total + 1):
            chance += chances[total - more] * (longer[more - 1] - longer[more])
        chances[total] = chance
