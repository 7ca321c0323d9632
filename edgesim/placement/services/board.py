"""What the kernels of this package know of a problem, and the choices that they settle."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from edgesim.analytic.services.failures import Odds, odds_of
from edgesim.core.arrays import BoolArray, FloatArray, IntArray
from edgesim.model import CPU, Problem
from edgesim.model.calls import MAY_TIME_OUT
from edgesim.model.links import (
    direction_bandwidths,
    direction_ends,
    links_can_queue,
    next_directions,
)
from edgesim.model.problem import (
    call_graph,
    failure_law,
    homes,
    hop_delays,
    message_sizes,
    route_index,
)

GOALS = (
    "deadline_violation",
    "cost",
    "unavailability",
    "response_time",
    "miss_ratio",
    "energy",
    "late_or_lost",
    "shortfall",
    "excess",
    "link_excess",
)
"""The columns of `Board.scores`. The shortfall is that of the targets for `on_time`. The excess
adds up the violations of all apps, which tells a search more than the worst alone."""
VIOLATION, COST, UNAVAILABILITY, RESPONSE, MISSED, ENERGY, LATE_OR_LOST, SHORTFALL = range(8)
EXCESS, LINK_EXCESS = range(8, len(GOALS))

_RAREST_PAIR = 1e-6
_FREE_CPU = 1e-9
"""The price that CPU without any is taken to have, so that no replica takes more than it needs."""

ROW = np.dtype(
    [
        ("cluster", "i8"),
        ("home", "i8"),
        ("max_replicas", "i8"),
        ("cores", "f8"),  # NaN unless they are fixed
        ("grows", "?"),  # whether its replicas are sized for the deadlines
        ("work", "f8"),
        ("surge", "f8"),  # how many times its load a storm of retries brings
        ("shortest_deadline", "f8"),
        ("request_size", "f8"),
        ("response_size", "f8"),
        ("software_up", "f8"),
        # The rest is for apps.
        ("deadline", "f8"),
        ("score", "f8"),  # the normal score of the percentile that it is sized for, or NaN
        ("may_time_out", "f8"),
        ("target", "f8"),  # for the share on time under failures, or NaN
    ],
    align=True,
)
_SCRIBBLED = ("sent", "work", "ahead", "spare", "room")
"""The fields of a node that each pass may use for itself."""
NODE = np.dtype(
    [(name, "f8") for name in ("core_speed", "price", "up", "cpu_power", "idle_power", *_SCRIBBLED)]
)
SIZE = np.dtype([(name, "f8") for name in ("least", "most", "weight")])
ORIGIN = np.dtype(
    [(name, "f8") for name in ("bias", "weight", "floor", "aim", "may_time_out", "boost")]
)
"""Of an app's requests from one station. `bias` is the formula's binding time over the sketch's."""


class Choices(NamedTuple):
    """What an algorithm decides."""

    is_wanted: BoolArray
    """By row and node: where it should run."""
    reserve: FloatArray
    """By row: the share of a neighbouring replica's load that each is sized to take over."""
    tightness: FloatArray
    """By app: the share of the time to spare before its deadline that queues may take."""


class Board(NamedTuple):
    """A board is a problem in the form that kernels read, with the choices and their scores."""

    rows: Any
    nodes: Any
    is_real: bool
    may_run_on: BoolArray
    needs: BoolArray
    demand: FloatArray
    capacity: FloatArray
    replica_cost: FloatArray
    resource_cost: FloatArray
    members: IntArray
    first_member: IntArray
    """These two list each cluster's operations."""
    incoming: IntArray
    first_incoming: IntArray
    """These two list the calls to each row."""
    leaving: IntArray
    """By group of routes, target and node: the next direction. Empty if links need no watching."""
    reached: IntArray
    bandwidth: FloatArray
    link_limit: float
    odds: Odds
    weighs_failures: bool
    keeps_standbys: bool
    choices: Choices
    usage: FloatArray
    """By cluster: the nodes' resources, then their replicas, then the links' utilisation."""
    total_usage: FloatArray
    scores: FloatArray
    """By cluster and goal."""
    # Working tables.
    room: FloatArray
    sizes: Any
    origins: Any
    by_operation: FloatArray
    sources: IntArray
    usual_targets: IntArray
    factors: FloatArray


def board_for(
    problem: Problem, entries: int, grows: BoolArray, targets: FloatArray | None, goals: list[str]
) -> Board:
    """A board with nothing on it. `entries` are those of the sketch's split."""
    graph = call_graph(problem)
    nodes = problem.nodes
    shape = graph.rows, len(nodes)
    called = graph.call_table["row"]
    incoming = np.argsort(called, kind="stable")
    leaving = _leaving(problem)
    columns = nodes.capacity.size + len(nodes) + (2 * len(problem.links) if len(leaving) else 0)
    weighs_failures = targets is not None or "late_or_lost" in goals
    before_the_price = goals[: min(map(goals.index, {"cost", "energy"} & {*goals}), default=None)]
    origins = np.zeros((graph.apps, len(nodes)), ORIGIN)
    origins["bias"] = 1.0
    return Board(
        rows=_rows(problem, grows, targets),
        nodes=_nodes(problem, goals),
        is_real=problem.has_real_servers,
        may_run_on=problem.apps.may_run_on,
        needs=np.ascontiguousarray(graph.needs),  # another layout would compile all again
        demand=problem.apps.demand.segments,
        capacity=nodes.capacity,
        replica_cost=nodes.replica_cost,
        resource_cost=nodes.resource_cost.segments,
        members=np.concatenate(graph.clusters),
        first_member=np.cumsum([0, *map(len, graph.clusters)]),
        incoming=incoming,
        first_incoming=np.searchsorted(called[incoming], np.arange(graph.rows + 1)),
        leaving=leaving,
        reached=direction_ends(problem)[:, 1].copy(),
        bandwidth=direction_bandwidths(problem),
        link_limit=float(problem.max_link_utilisation),
        odds=odds_of(problem, failure_law(problem), _RAREST_PAIR),
        weighs_failures=weighs_failures,
        keeps_standbys=weighs_failures or "unavailability" in before_the_price,
        choices=Choices(np.zeros(shape, np.bool_), np.zeros(graph.rows), np.ones(graph.apps)),
        usage=np.zeros((len(graph.clusters), columns)),
        total_usage=np.zeros(columns),
        scores=np.zeros((len(graph.clusters), len(GOALS))),
        room=np.zeros(nodes.capacity.shape),
        sizes=np.zeros(shape, SIZE),
        origins=origins,
        by_operation=np.zeros((len(graph.operations), len(nodes))),
        sources=np.zeros(len(nodes), np.int64),
        usual_targets=np.zeros(entries, np.int64),
        factors=np.ones((graph.apps, len(nodes), 2)),
    )


def shortest_deadlines(problem: Problem) -> FloatArray:
    """By row: the shortest deadline of the apps that use it; if none does, the longest of all."""
    graph = call_graph(problem)
    deadlines = problem.apps.deadline[: graph.apps, np.newaxis]
    uses = graph.uses | np.eye(*graph.uses.shape, dtype=np.bool_)
    return np.asarray(np.where(uses, deadlines, deadlines.max()).min(axis=0))


def users_behind(problem: Problem) -> FloatArray:
    """By row and node: the load of the users there whose requests lead to it."""
    graph = call_graph(problem)
    return np.asarray(graph.uses.T @ problem.planned_load[: graph.apps])


def _rows(problem: Problem, grows: BoolArray, targets: FloatArray | None) -> Any:
    graph = call_graph(problem)
    apps = problem.apps
    rows = np.zeros(graph.rows, ROW)
    for cluster, members in enumerate(graph.clusters):
        rows["cluster"][graph.operation_table["row"][members]] = cluster
    rows["home"] = homes(problem)
    rows["max_replicas"] = apps.max_replicas
    rows["cores"] = apps.cores
    rows["grows"] = grows & (apps.work > 0)
    rows["work"] = apps.work
    load = problem.planned_load[: graph.apps].sum(axis=1)
    calm = graph.by_row(load @ graph.visits)
    stormy = graph.by_row(load @ graph.visits_with(graph.call_table["count"] * graph.most_tries))
    rows["surge"] = np.divide(stormy, calm, out=np.ones(graph.rows), where=calm > 0)
    rows["shortest_deadline"] = shortest_deadlines(problem)
    rows["request_size"], rows["response_size"] = message_sizes(problem).T
    rows["software_up"] = apps.availability
    rows["deadline"] = apps.deadline
    rows["target"] = np.nan if targets is None else targets
    level = np.where(np.isnan(rows["target"]), apps.percentile, rows["target"])
    rows["score"] = ndtri(level)
    rows["may_time_out"] = np.nan_to_num(1 - level, nan=MAY_TIME_OUT) / 2
    return rows


def _nodes(problem: Problem, goals: list[str]) -> Any:
    given = problem.nodes
    nodes = np.zeros(len(given), NODE)
    nodes["core_speed"] = given.core_speed
    by_energy = next((goal for goal in goals if goal in ("cost", "energy")), None) == "energy"
    price = given.cpu_power if by_energy else given.resource_cost.slope[:, CPU]
    nodes["price"] = price.clip(_FREE_CPU * (price.max() or 1.0))
    nodes["up"] = given.availability
    nodes["cpu_power"] = given.cpu_power
    nodes["idle_power"] = given.idle_power
    return nodes


def _leaving(problem: Problem) -> IntArray:
    index = route_index(problem)
    if index.is_large or not links_can_queue(problem):
        return np.zeros((0, 0, 0), np.int64)
    nodes = np.arange(len(problem.nodes))
    examples = np.unique(index.group, return_index=True)[1]
    delays = hop_delays(problem)
    return np.array([next_directions(problem, delays[row], nodes) for row in examples], np.int64)
