"""A quick estimate of the response times of calls, from their means and variances alone.

A sketch takes three passes over a cluster's operations: `tally_loads` follows the load down the
calls, `estimate_queues` gives each replica its wait, and `estimate_times` adds the times up from
the last call to the first. The mean of calls in sequence is that of the full formula. A tail is
taken to be that of a gamma law.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from edgesim.analytic.queueing import erlang_c
from edgesim.core.arrays import FloatArray, IntArray
from edgesim.core.compiled import inlined, kernel, not_inlined, pasted
from edgesim.core.references import by_reference
from edgesim.model import CPU, Plan, Problem
from edgesim.model.allocation import allocation, served_at_once
from edgesim.model.call_loads import Split, split_of
from edgesim.model.constraints import is_stable
from edgesim.model.nearest import NO_NODE
from edgesim.model.problem import call_graph, route_index
from edgesim.model.route_index import RouteIndex, route_delay

REPLICA = np.dtype(
    [
        ("cpu", "f8"),
        ("servers", "i8"),
        ("rate", "f8"),
        ("offered", "f8"),  # in MI/ms
        ("squares", "f8"),  # the sum of rate × work², with the calls that arrive together
        ("behind", "f8"),  # the sum of rate × the work of such calls that are ahead
        ("company", "f8"),  # the sum of offered × the calls that come together with one
        ("rounds", "f8"),  # the sum of offered × the calls that come one after the other
        ("wait", "f8"),  # infinite in overload
        ("wait_variance", "f8"),
        ("memory", "f8"),  # for about how many ms its queue stays as long as it is
    ]
)
VISIT = np.dtype(
    [
        ("load", "f8"),
        ("mean", "f8"),
        ("variance", "f8"),
        ("least", "f8"),  # the part of the mean that is constant
        ("served", "f8"),  # the share that finds all its replicas
        ("flowing", "f8"),  # the share that also meets no overload and does not time out
    ]
)
_LEAST = 1e-300
_LEAST_SHAPE = 0.2
"""Below this, the cube-root approximation of a gamma law fails."""


class Sketch(NamedTuple):
    """A sketch holds a plan in the form that kernels read, and the tables that they fill."""

    operations: Any
    calls: Any
    routes: RouteIndex
    route_share: FloatArray
    """By call: how much of its service's route it takes. That has the way back if any call does."""
    split: Split
    tries: FloatArray
    """By call and node: a factor on its count."""
    places: IntArray
    """The nodes of each row's replicas; and in further rows, those of each app's users."""
    place_count: IntArray
    replicas: Any
    """By row and node."""
    visits: Any
    """By operation and node. An entry's `load` is given, and its times are the app's."""


def empty_sketch(problem: Problem, split: Split, load: FloatArray) -> Sketch:
    """A sketch with the users' `load`, and no replica yet."""
    graph = call_graph(problem)
    nodes = len(problem.nodes)
    calls = graph.call_table
    sketch = Sketch(
        operations=graph.operation_table,
        calls=calls,
        routes=route_index(problem),
        route_share=np.where(graph.is_answered[calls["row"]] & ~calls["returns"], 0.5, 1.0),
        split=split,
        tries=np.ones((len(calls), nodes)),
        places=np.zeros((graph.rows + graph.apps, nodes), np.int64),
        place_count=np.zeros(graph.rows + graph.apps, np.int64),
        replicas=np.zeros((graph.rows, nodes), REPLICA),
        visits=np.zeros((len(graph.operations), nodes), VISIT),
    )
    sketch.visits["load"][: graph.apps] = load[: graph.apps]
    for app in range(graph.apps):
        set_places(sketch, graph.rows + app, np.flatnonzero(load[app]))
    return sketch


def set_places(sketch: Sketch, row: int, nodes: IntArray) -> None:
    """Fill one row of `places`."""
    sketch.places[row, : len(nodes)] = nodes
    sketch.place_count[row] = len(nodes)


def sketch_of(problem: Problem, plan: Plan, load: FloatArray) -> Sketch:
    """The sketch of a plan under the users' `load`. Its tables are not filled yet."""
    sketch = empty_sketch(problem, split_of(problem, plan), load)
    for row, hosts in enumerate(plan.replicas):
        set_places(sketch, row, np.flatnonzero(hosts))
    sketch.replicas["cpu"] = allocation(problem, plan)[:, :, CPU]
    sketch.replicas["servers"] = served_at_once(problem, plan) if problem.has_real_servers else 1
    return sketch


@kernel
def fill(given: Sketch, members: IntArray) -> None:
    """Take all three passes over some operations."""
    sketch = by_reference(given)
    tally_loads(sketch, members)
    estimate_queues(sketch, members)
    estimate_times(sketch, members)


@pasted
def places_of(sketch: Sketch, operation: int) -> Any:
    """The nodes at which an operation runs."""
    record = sketch.operations[operation]
    row = record.row + len(sketch.replicas) * record.is_entry
    return sketch.places[row, : sketch.place_count[row]]


@not_inlined
def tally_loads(sketch: Sketch, members: IntArray) -> None:
    """Fill in the load of each operation, and the sums of each replica."""
    for number in members:
        if not sketch.operations[number].is_entry:
            for node in places_of(sketch, number):
                sketch.visits[number, node].load = 0.0
                replica = sketch.replicas[sketch.operations[number].row, node]
                replica.rate = 0.0
                replica.offered = 0.0
                replica.squares = 0.0
                replica.behind = 0.0
                replica.company = 0.0
                replica.rounds = 0.0
    for number in members:
        operation = sketch.operations[number]
        for node in places_of(sketch, number):
            for k in range(operation.first_call, operation.end_call):
                _tally_call(sketch, k, node, sketch.visits[number, node].load)


@inlined
def _tally_call(sketch: Sketch, k: int, node: int, load: float) -> None:
    call = sketch.calls[k]
    callee = sketch.operations[call.operation]
    split = sketch.split
    lanes = max(min(call.parallel, call.count), 1.0)
    rounds = max(call.count / lanes, 1.0)
    # A call of the first round finds half of the other lanes ahead of it, and a later one all.
    others = (lanes - 1) * (2 - 1 / rounds)
    # Short turns that follow each other queue as exponential work does, however even they are.
    variance = callee.work_variance + max(1 - callee.work_variance, 0.0) * (1 - 1 / rounds)
    for entry in range(split.first[call.row, node], split.end[call.row, node]):
        target = split.target[entry]
        if target == NO_NODE:
            continue
        rate = load * call.count * sketch.tries[k, node] * split.share[entry]
        beside = others * split.share[entry]
        sketch.visits[call.operation, target].load += rate
        replica = sketch.replicas[call.row, target]
        replica.rate += rate
        replica.offered += rate * callee.work
        replica.squares += rate * callee.work**2 * (1 + variance + beside)
        replica.company += rate * callee.work * beside
        replica.rounds += rate * callee.work * rounds
        queued = max(beside + 1 - replica.servers, 0.0)
        replica.behind += rate * callee.work * queued * (queued + 1) / (2 * (beside + 1))


@not_inlined
def estimate_queues(sketch: Sketch, members: IntArray) -> None:
    """Fill in each replica's wait."""
    for number in members:
        if sketch.operations[number].opens_row:
            for node in places_of(sketch, number):
                replica = sketch.replicas[sketch.operations[number].row, node]
                share, wait = waiting_with(replica, replica.cpu, replica.servers)
                replica.wait = share * wait
                replica.wait_variance = share * (2 - share) * wait**2
                replica.memory = 0.0
                if 0 < wait < math.inf:
                    spare = 1 - replica.offered / replica.cpu
                    replica.memory = wait * replica.rounds / replica.offered / spare


@inlined
def waiting_with(replica: Any, cpu: float, servers: int) -> tuple[float, float]:
    """The share of visits that would wait at this size, and their mean wait. It is exact for one
    server (Pollaczek and Khinchine), and for exponential work (Erlang)."""
    if replica.offered == 0:
        return 0.0, 0.0
    if not is_stable(replica.offered, cpu):
        return 1.0, math.inf
    busy = replica.offered / cpu
    share = busy
    if servers > 1:
        # Calls that come together take several cores, as if there were fewer (Hayward).
        ahead = replica.company / replica.offered / 2
        whole, part = divmod(max((servers - ahead) / (1 + ahead), 1.0), 1.0)
        share = erlang_c(busy, int(whole))
        if part:
            share += part * (erlang_c(busy, int(whole) + 1) - share)
    return share, replica.squares / (2 * replica.offered * (cpu - replica.offered))


@not_inlined
def estimate_times(sketch: Sketch, members: IntArray) -> None:
    """Fill in the time from a visit's arrival to its end."""
    for number in members[::-1]:
        operation = sketch.operations[number]
        for node in places_of(sketch, number):
            visit = sketch.visits[number, node]
            visit.mean = operation.delay
            visit.variance = operation.delay**2 * operation.delay_variance
            visit.least = operation.delay * max(1 - math.sqrt(operation.delay_variance), 0.0)
            visit.served = 1.0
            visit.flowing = 1.0
            if operation.work > 0:
                _add_stay(visit, operation, sketch.replicas[operation.row, node])
            first = operation.first_call
            while first < operation.end_call:
                _add_step(sketch, visit, first, node)
                first = sketch.calls[first].end_of_step


@inlined
def _add_stay(visit: Any, operation: Any, replica: Any) -> None:
    if math.isinf(replica.wait) or replica.cpu == 0:
        visit.flowing = 0.0
        return
    service = operation.work * replica.servers / replica.cpu
    visit.mean += replica.wait + service
    visit.variance += replica.wait_variance + service**2 * operation.work_variance
    visit.least += service * max(1 - math.sqrt(operation.work_variance), 0.0)


@inlined
def _add_step(sketch: Sketch, visit: Any, first: int, node: int) -> None:
    """Add the time of the slowest of a step's calls."""
    mean = 0.0
    variance = 0.0
    least = 0.0
    for k in range(first, sketch.calls[first].end_of_step):
        call = sketch.calls[k]
        if not call.is_awaited or call.count == 0:
            continue
        its_mean, its_variance, its_least, served, flowing = _time_of_call(sketch, k, node)
        visit.served *= _for_all_of(served, call.count)
        visit.flowing *= _for_all_of(flowing, call.count)
        least = max(least, its_least)
        if mean == 0:
            mean, variance = its_mean, its_variance
        else:
            mean, variance = _slower_of(mean, variance, its_mean, its_variance)
    visit.mean += mean
    visit.variance += variance
    visit.least += least


@inlined
def _for_all_of(chance: float, count: float) -> float:
    """The chance that something goes well for each of so many calls."""
    if chance == 1:
        return 1.0
    whole = math.floor(count)
    return float(chance**whole * (1 - (count - whole) * (1 - chance)))


@inlined
def _slower_of(one: float, one_variance: float, other: float, other_variance: float) -> Any:
    """The mean of the greater of two times, as if they were normal (Clark); and its variance."""
    spread = math.sqrt(one_variance + other_variance) + _LEAST
    lead = min(max((one - other) / spread, -40.0), 40.0)
    wins = 1 - _normal_above(lead)
    mean = other + wins * (one - other) + spread * math.exp(-(lead**2) / 2) / math.sqrt(2 * math.pi)
    return mean, wins * one_variance + (1 - wins) * other_variance


@inlined
def _time_of_call(sketch: Sketch, k: int, node: int) -> Any:
    """The mean, variance and least time of all its repeats; and the two shares of a single one."""
    call = sketch.calls[k]
    split = sketch.split
    mean = 0.0
    square = 0.0
    least = math.inf
    served = 0.0
    flowing = 0.0
    in_line = 0.0
    turns = call.count / call.parallel
    covariance = 0.0
    for entry in range(split.first[call.row, node], split.end[call.row, node]):
        target = split.target[entry]
        if target == NO_NODE:
            continue
        visit = sketch.visits[call.operation, target]
        served += split.share[entry] * visit.served
        if visit.flowing == 0:
            continue
        share = split.share[entry] * visit.flowing
        route = route_delay(sketch.routes, call.row, node, target) * sketch.route_share[k]
        flowing += share
        mean += share * (route + visit.mean)
        square += share * ((route + visit.mean) ** 2 + visit.variance)
        least = min(least, route + visit.least)
        replica = sketch.replicas[call.row, target]
        if turns > 1 and replica.memory > 0:  # a queue that is long in one turn is so in the next
            usual_lag = (turns + 1) / 3 * (route + visit.mean)
            covariance += share**2 * replica.wait_variance * math.exp(-usual_lag / replica.memory)
        if call.parallel > 1 and sketch.operations[call.operation].work > 0:
            queued = max(call.count * split.share[entry] - replica.servers, 0.0)
            in_line = max(in_line, queued * sketch.operations[call.operation].work / replica.cpu)
    if flowing == 0:
        return 0.0, 0.0, 0.0, served, 0.0
    mean /= flowing
    variance = max(square / flowing - mean**2, 0.0)
    if call.timeout < math.inf:
        times_out = share_above(mean, variance, least, call.timeout)
        retried = min(times_out, call.retry_budget) if call.retries else 0.0
        callee = sketch.operations[call.operation]
        # To be safe, a retry that may meet the same backlog is not counted on.
        may_queue = callee.work > 0 or callee.first_call < callee.end_call
        flowing *= 1 - times_out + (0.0 if may_queue else retried * (1 - times_out**call.retries))
        mean += retried * call.backoff
    mean, variance = _repeated(call, mean, variance, in_line)
    variance += turns * (turns - 1) * covariance
    rounds = math.ceil(math.floor(call.count) / call.parallel)
    return mean, variance, min(least * rounds, mean), min(served, 1.0), min(flowing, 1.0)


@inlined
def _repeated(call: Any, mean: float, variance: float, in_line: float) -> tuple[float, float]:
    """The time for `count` calls. Those in parallel keep their replica busy for `in_line` more."""
    if call.parallel == 1:
        part = call.count % 1
        return call.count * mean, call.count * variance + part * (1 - part) * mean**2
    lanes = min(call.parallel, call.count)
    rounds = call.count / lanes
    by_lanes = rounds * mean + math.sqrt(variance) * 0.85 * math.log(lanes)
    return max(by_lanes, mean + in_line), variance * (1.3 + (rounds - 1) / lanes)


@inlined
def _normal_above(score: float) -> float:
    return 0.5 * math.erfc(score / math.sqrt(2))


@inlined
def _ninth_of_shape(mean: float, variance: float, least: float) -> float:
    """The variance of a gamma law's cube root, which is all but normal (Wilson and Hilferty)."""
    return min(variance / ((mean - least) ** 2 + _LEAST), 1 / _LEAST_SHAPE) / 9


@not_inlined
def share_above(mean: float, variance: float, least: float, time: float) -> float:
    """The share of times with these moments that exceed `time`."""
    if time <= least:
        return 1.0 if time < mean else 0.0
    ninth = _ninth_of_shape(mean, variance, least)
    root = ((time - least) / max(mean - least, _LEAST)) ** (1 / 3)
    return _normal_above((root - 1 + ninth) / (math.sqrt(ninth) + _LEAST))


@inlined
def binding_time(visit: Any, score: float) -> float:
    """The percentile with this normal score, or for NaN the mean."""
    if math.isnan(score):
        return float(visit["mean"])
    ninth = _ninth_of_shape(visit["mean"], visit["variance"], visit["least"])
    root = max(1 - ninth + score * math.sqrt(ninth), 0.0)
    return float(visit["least"] + (visit["mean"] - visit["least"]) * root**3)


@inlined
def share_on_time(visit: Any, deadline: float) -> float:
    """Of all the visits, the lost ones too."""
    late = share_above(visit["mean"], visit["variance"], visit["least"], deadline)
    return float(visit["flowing"] * (1 - late))
