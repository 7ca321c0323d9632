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
from edgesim.model.links import crossings_of

GRID_STEPS = 32
"""A wait is shared between the two nearest steps, which keeps its mean. So few are enough."""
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
    way = np.repeat(np.arange(len(app)), ways.direction_count)
    way, direction, transmission = crossings_of(problem, app, way, ways.directions)
    order = np.argsort(direction, kind="stable")
    way = way[order]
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

    waits = np.zeros((len(app), GRID_STEPS + 1))
    waits[:, 0] = 1.0
    spaces = empty_environment(len(parts.down), detail), empty_backlog(detail)
    _add_all_waits(*spaces, parts, streams, ways.conditions, first, piece, way, slack, waits)
    return waits


@kernel
def _add_all_waits(
    environment: Environment,
    backlog: Backlog,
    parts: Parts,
    streams: Records,
    conditions: IntArray,
    first: IntArray,
    piece: FloatArray,
    way: IntArray,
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
