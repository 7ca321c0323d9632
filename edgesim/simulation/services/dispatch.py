"""The replica and the route that a call takes, from what its caller knows at that moment."""

import heapq
import math
from typing import Any, NamedTuple

import numpy as np

from edgesim.core.arrays import BoolArray, FloatArray, IntArray
from edgesim.core.compiled import formula, inlined, kernel, not_inlined
from edgesim.model.routes import opposite, rounded_delay
from edgesim.simulation.network.routes import Neighbours
from edgesim.simulation.network.routing import expected_delay
from edgesim.simulation.services.changes import IS_CUT, SEEMS_CUT, SEEMS_DOWN, TAKES_PLAN
from edgesim.simulation.services.setup import ROUTINGS, Tables

NONE = -1
PLANNED, LEAST_DELAY, TWO_CHOICES = range(len(ROUTINGS))
_REALLY, _SEEMINGLY, _CHANGES = range(3)


class Directory(NamedTuple):
    """What callers know of the replicas and the routes, and which parts really forward."""

    fails_over: bool
    plan: IntArray
    """By row: the one in force."""
    seems_down: BoolArray
    held: IntArray
    """These two are by replica. It holds the visits that wait or are in service."""
    is_cut: BoolArray
    seems_cut: BoolArray
    """These two are by node, and then by link."""
    cuts: IntArray
    """How many parts are cut, how many seem to be, and how often the latter has changed."""
    leaving: IntArray
    delay: FloatArray
    as_of: IntArray
    """These three are by tree: its routes, and the change for which they were found."""


def new_directory(tables: Tables, fails_over: bool) -> Directory:
    """With the first plan in force, and nothing down."""
    parts = tables.usual_delay.shape[1] + len(tables.reached) // 2
    return Directory(
        fails_over=fails_over,
        plan=np.zeros(len(tables.routing), np.int64),
        seems_down=np.zeros(len(tables.node), np.bool_),
        held=np.zeros(len(tables.node), np.int64),
        is_cut=np.zeros(parts, np.bool_),
        seems_cut=np.zeros(parts, np.bool_),
        cuts=np.zeros(3, np.int64),
        leaving=tables.usual_leaving.copy(),
        delay=tables.usual_delay.copy(),
        as_of=np.zeros(len(tables.usual_delay), np.int64),
    )


@formula
def take_note(directory: Directory, kind: int, index: int, value: int) -> None:
    """Enter a change, if it is of a kind that the directory keeps."""
    if kind == SEEMS_DOWN:
        directory.seems_down[index] = value == 1
    elif kind == TAKES_PLAN:
        directory.plan[index] = value
    elif kind == IS_CUT:
        directory.is_cut[index] = value == 1
        directory.cuts[_REALLY] += 2 * value - 1
    elif kind == SEEMS_CUT:
        directory.seems_cut[index] = value == 1
        directory.cuts[_SEEMINGLY] += 2 * value - 1
        directory.cuts[_CHANGES] += 1


@inlined
def delay_to(tables: Tables, directory: Directory, replica: int, source: int) -> Any:
    """One way, round the parts that seem cut. Infinite if no route is known."""
    tree = tables.tree[replica]
    if directory.as_of[tree] != directory.cuts[_CHANGES]:
        _renew_tree(tables, directory, replica)
    return directory.delay[tree, source]


@not_inlined
def _renew_tree(tables: Tables, directory: Directory, replica: int) -> None:
    tree = tables.tree[replica]
    directory.as_of[tree] = directory.cuts[_CHANGES]
    _find_routes(
        tables.neighbours,
        tables.hop_delay[tables.row[replica]],
        directory.seems_cut,
        tables.node[replica],
        (tables.usual_leaving[tree], directory.leaving[tree], directory.delay[tree]),
    )


@kernel
def _find_routes(
    neighbours: Neighbours, hop_delay: FloatArray, is_cut: BoolArray, target: int, tree: Any
) -> None:
    """Dijkstra's algorithm. Of equally short ways, a node keeps its usual one.

    A node that is cut forwards nothing, but a route may begin or end there.
    """
    usual, leaving, delay = tree
    delay[:] = math.inf
    delay[target] = 0.0
    is_settled = np.zeros(len(delay), np.bool_)
    waiting = [(0.0, target)]
    while waiting:
        _, node = heapq.heappop(waiting)
        if is_settled[node]:
            continue
        is_settled[node] = True
        if is_cut[node] and node != target:
            continue
        for entry in range(neighbours.first[node], neighbours.first[node + 1]):
            other = neighbours.node[entry]
            back = opposite(neighbours.direction[entry])
            if is_settled[other] or is_cut[len(delay) + back // 2]:
                continue
            further = delay[node] + hop_delay[back // 2]
            gain = rounded_delay(delay[other]) - rounded_delay(further)
            if gain > 0 or (gain == 0 and back == usual[other]):
                delay[other] = further
                leaving[other] = back
                heapq.heappush(waiting, (further, other))


@inlined
def is_live(tables: Tables, directory: Directory, replica: int, source: int) -> bool:
    """Whether a caller takes a replica to be in the plan, up and within reach."""
    if (
        directory.seems_down[replica]
        or not tables.is_planned[directory.plan[tables.row[replica]], replica]
    ):
        return False
    return bool(delay_to(tables, directory, replica, source) < math.inf)


@inlined
def planned_flow(tables: Tables, directory: Directory, row: int, source: int, draw: float) -> int:
    """One of the plan's flows from a node, or `NONE` if it has none."""
    place = row * directory.delay.shape[1] + source
    first = tables.first_flow[directory.plan[row], place]
    last = tables.first_flow[directory.plan[row], place + 1] - 1
    while first < last and draw >= tables.flow_bound[first]:
        first += 1
    return int(first) if first <= last else NONE


@inlined
def choose_replica(
    tables: Tables, directory: Directory, row: int, source: int, flow: int, draws: Any
) -> int:
    """By the row's routing, or `NONE`. Only live routing uses the two `draws`."""
    if tables.routing[row] == LEAST_DELAY:
        return _least_delay(tables, directory, row, source, draws[0])
    if tables.routing[row] == TWO_CHOICES:
        return _better_of_two(tables, directory, row, source, draws)
    planned = planned_replica(tables, directory, row, source, flow)
    is_in_reach = delay_to(tables, directory, planned, source) < math.inf
    if directory.fails_over and (directory.seems_down[planned] or not is_in_reach):
        backup = _nearest(tables, directory, row, source)
        if backup != NONE:
            return backup
    # Without a backup it goes as planned, since the replica may be back by the time it is there.
    return int(planned) if is_in_reach else NONE


@inlined
def planned_replica(tables: Tables, directory: Directory, row: int, source: int, flow: int) -> int:
    """Where the plan sends a call. That replica may be down."""
    return (
        _usual(tables, directory, row, source) if flow == NONE else int(tables.flow_replica[flow])
    )


@not_inlined
def _usual(tables: Tables, directory: Directory, row: int, source: int) -> int:
    """The plan's nearest replica when nothing has failed. A node without a flow calls that one."""
    usual = NONE
    least = math.inf
    for replica in range(tables.first_replica[row], tables.first_replica[row + 1]):
        delay = rounded_delay(tables.usual_delay[tables.tree[replica], source])
        if tables.is_planned[directory.plan[row], replica] and (usual == NONE or delay < least):
            least = delay
            usual = replica
    return usual


@not_inlined
def _nearest(tables: Tables, directory: Directory, row: int, source: int) -> int:
    nearest = NONE
    least = (math.inf, math.inf)
    for replica in range(tables.first_replica[row], tables.first_replica[row + 1]):
        if is_live(tables, directory, replica, source):
            tree = tables.tree[replica]
            delays = (
                rounded_delay(directory.delay[tree, source]),
                rounded_delay(tables.usual_delay[tree, source]),
            )
            if delays < least:
                least = delays
                nearest = replica
    return nearest


@not_inlined
def _expected(tables: Tables, directory: Directory, replica: int, source: int) -> Any:
    if replica == NONE or not is_live(tables, directory, replica, source):
        return math.inf
    row = tables.row[replica]
    plan = directory.plan[row]
    route = directory.delay[tables.tree[replica], source] * tables.legs[row]
    if tables.mean_work[row] == 0:
        return rounded_delay(route)
    rate = tables.cpu[plan, replica] / tables.mean_work[row]
    return expected_delay(route, directory.held[replica], rate, tables.real_cores[plan, replica])


@not_inlined
def _least_delay(tables: Tables, directory: Directory, row: int, source: int, draw: float) -> int:
    """The `draw` decides among ties."""
    least = math.inf
    chosen = NONE
    ties = 0
    for replica in range(tables.first_replica[row], tables.first_replica[row + 1]):
        delay = _expected(tables, directory, replica, source)
        if delay < least:
            least = delay
            ties = 0
        if delay == least < math.inf:
            ties += 1
            takes_over = draw * ties < 1
            chosen = replica if takes_over else chosen
            draw = draw * ties if takes_over else (draw * ties - 1) / (ties - 1)  # uniform again
    return chosen


@not_inlined
def _better_of_two(tables: Tables, directory: Directory, row: int, source: int, draws: Any) -> int:
    one = _drawn(tables, directory, row, source, draws[0])
    other = _drawn(tables, directory, row, source, draws[1])
    is_quicker = _expected(tables, directory, other, source) < _expected(
        tables, directory, one, source
    )
    return other if is_quicker else one


@not_inlined
def _drawn(tables: Tables, directory: Directory, row: int, source: int, draw: float) -> int:
    """A live replica, by the plan's shares of the load; or if only standbys live, evenly."""
    total = 0.0
    chosen = NONE
    for replica in range(tables.first_replica[row], tables.first_replica[row + 1]):
        if is_live(tables, directory, replica, source):
            weight = max(tables.load_share[directory.plan[row], replica], 1e-100)
            total += weight
            part = weight / total
            chosen = replica if draw < part else chosen
            draw = draw / part if draw < part else (draw - part) / (1 - part)  # uniform again
    return chosen


@inlined
def trace_route(tables: Tables, directory: Directory, replica: int, source: int, path: Any) -> int:
    """List a route's directions in `path`, if that has room. Returns their number, or `NONE` if a
    part of it is down. Whether the replica's own node is up shows only on arrival."""
    if not (directory.cuts[_REALLY] or tables.goes_hop_by_hop):
        return 0
    if source == tables.node[replica]:
        return NONE if directory.is_cut[source] else 0
    hops = 0
    node = source
    while not directory.is_cut[node]:
        direction = directory.leaving[tables.tree[replica], node]
        if directory.is_cut[directory.delay.shape[1] + direction // 2]:
            break
        if hops < len(path):
            path[hops] = direction
        hops += 1
        node = tables.reached[direction]
        if node == tables.node[replica]:
            return hops
    return NONE
