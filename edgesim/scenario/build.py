"""From the explicit form to a `Problem`. Here the parts are checked against each other."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import groupby

import networkx as nx
import numpy as np

from edgesim.core.arrays import BoolArray, FloatArray, IntArray
from edgesim.core.options import KeyedError, Location
from edgesim.errors import listing, suggestion
from edgesim.model import Apps, Curves, Nodes, Problem
from edgesim.model.allocation import round_up_cores
from edgesim.model.calls import CallGraph
from edgesim.model.problem import CLOUD_TIER
from edgesim.model.work import Exponential, WorkLaw, mixture
from edgesim.scenario import defaults
from edgesim.scenario.amounts import Demand, Price
from edgesim.scenario.by_core import at_speed
from edgesim.scenario.link_values import bandwidths, link_delays
from edgesim.scenario.load_step import automatic_step
from edgesim.scenario.networks.geography import drawing_positions
from edgesim.scenario.schema import ANY, AUTO, App, ExplicitNetwork, Node, System, Tier
from edgesim.scenario.services import build_graph
from edgesim.scenario.work import MeasuredTimes, mean_and_law

_BYTES_PER_MB = 1e6
_JUST_STABLE = 1 + 1e-8
"""A real replica demands this many times the CPU that its load keeps busy. Sizing adds the rest."""


def build_problem(system: System, times: MeasuredTimes) -> Problem:
    """The problem that `system` describes. Raises `KeyedError` where it contradicts itself."""
    network = system.network
    links = check_network(network, system.tiers)
    settled = [node.settled(system.tiers[node.tier]) for node in network.nodes]
    resources = _resources(system, settled)
    nodes = _nodes(system, settled, resources)
    graph = build_graph(system, times)
    apps = _apps(system, links, resources, times, graph)
    problem = Problem(
        resources=resources,
        nodes=nodes,
        links=links,
        apps=apps,
        round_trip=system.model.round_trip,
        bandwidth=bandwidths(system, links),
        max_link_utilisation=system.model.max_link_utilisation,
        _graph=graph,
    )
    load_step = system.model.load_step
    return replace(problem, load_step=automatic_step(problem) if load_step == AUTO else load_step)


def check_network(network: ExplicitNetwork, tiers: Mapping[str, Tier]) -> IntArray:
    """Check that the network is whole, and return each link's two nodes."""
    _check_tiers(network.nodes, tiers)
    index = _positions([node.name for node in network.nodes], ("network", "nodes"))
    graph = nx.empty_graph(index)
    for k, link in enumerate(network.links):
        at = ("network", "links", k, "ends")
        for end in link.ends:
            if end not in index:
                raise KeyedError(at, f"there is no node {end!r}. {suggestion(end, index)}")
        if link.ends[0] == link.ends[1] or graph.has_edge(*link.ends):
            raise KeyedError(at, "a link joins two different nodes, and is listed once")
        graph.add_edge(*link.ends)
    if not nx.is_connected(graph):
        raise KeyedError(("network", "links"), describe_components(graph))
    ends = [[index[end] for end in link.ends] for link in network.links]
    return np.array(ends, np.int64).reshape(-1, 2)


def describe_components(graph: nx.Graph) -> str:
    """A sentence that names the parts of a disconnected network."""
    parts = sorted(nx.connected_components(graph), key=len, reverse=True)
    named = (f"{len(part)} nodes ({listing(sorted(part), most=3)})" for part in parts)
    return f"the network must be connected, but falls into {len(parts)} parts: {listing(named)}"


def _positions(names: Sequence[str], at: Location) -> dict[str, int]:
    """Each name's place in the list. Raises `KeyedError` if one stands twice."""
    index: dict[str, int] = {}
    for position, name in enumerate(names):
        if index.setdefault(name, position) != position:
            raise KeyedError((*at, position, "name"), "this name is used twice")
    return index


def _check_tiers(nodes: Sequence[Node], tiers: Mapping[str, Tier]) -> None:
    for k, node in enumerate(nodes):
        if node.tier not in tiers:
            message = f"there is no [tiers.{node.tier}]. {suggestion(node.tier, tiers)}"
            raise KeyedError(("network", "nodes", k, "tier"), message)
    used = dict.fromkeys([*defaults.TIERS, *(node.tier for node in nodes)])
    for name in tiers:
        if name not in used:
            raise KeyedError(("tiers", name), f"no node has this tier. {suggestion(name, used)}")
    clouds = [k for k, node in enumerate(nodes) if node.tier == CLOUD_TIER]
    if len(clouds) != 1:
        message = f"exactly one node must have tier {CLOUD_TIER!r}, but {len(clouds)} do"
        raise KeyedError(("network", "nodes"), message)
    cloud_capacities: dict[Location, Mapping[str, float]] = {
        ("tiers", CLOUD_TIER): tiers[CLOUD_TIER].capacity,
        ("network", "nodes", clouds[0]): nodes[clouds[0]].capacity or {},
    }
    for at, capacity in cloud_capacities.items():
        for resource, amount in capacity.items():
            if amount != math.inf:
                message = "must be inf: the model's cloud has no limit"
                raise KeyedError((*at, "capacity", resource), message)


def _resources(system: System, settled: Sequence[Tier]) -> tuple[str, ...]:
    """The CPU, and then each other resource that an app needs."""
    offered = dict.fromkeys(name for node in settled for name in node.capacity)
    for at, app in system.rows.items():
        for name in app.demand:
            if name not in offered:
                message = f"no tier or node has this resource. {suggestion(name, offered)}"
                raise KeyedError((*at, "demand", name), message)
    needed = {name for app in system.rows.values() for name in app.demand}
    return ("cpu", *(name for name in offered if name in needed and name != "cpu"))


def _nodes(system: System, settled: Sequence[Tier], resources: tuple[str, ...]) -> Nodes:
    nodes = system.network.nodes
    speeds = [values.core_speed or system.model.core_speed or math.inf for values in settled]
    amounts = []
    prices = []
    cpu_power = []
    for values, speed in zip(settled, speeds, strict=True):
        amounts.append([at_speed(values.capacity.get(name, 0.0), speed) for name in resources])
        prices.append([values.unit_cost.get(name, Price()).segments(speed) for name in resources])
        cpu_power.append(at_speed(values.cpu_power, speed))
    capacity = np.array(amounts)
    capacity[[node.tier == CLOUD_TIER for node in nodes]] = math.inf
    return Nodes(
        names=tuple(node.name for node in nodes),
        tiers=tuple(node.tier for node in nodes),
        capacity=capacity,
        availability=np.array([values.availability for values in settled], np.float64),
        replica_cost=np.array([values.replica_cost for values in settled], np.float64),
        resource_cost=Curves.joined(prices),
        idle_power=np.array([values.idle_power for values in settled], np.float64),
        cpu_power=np.array(cpu_power, np.float64),
        core_speed=np.array(speeds),
        position=drawing_positions(nodes),
    )


def _apps(
    system: System,
    links: IntArray,
    resources: tuple[str, ...],
    times: MeasuredTimes,
    graph: CallGraph | None,
) -> Apps:
    apps = system.apps
    rows = list(system.rows.values())
    services = list(system.services or ())
    node_count = len(system.network.nodes)
    _positions([app.name for app in apps], ("apps",))
    classes = dict.fromkeys([*(app.class_name for app in apps), ANY])
    for name in system.model.deadline_percentile.keys() - classes.keys():
        message = f"no app has this class. {suggestion(name, classes)}"
        raise KeyedError(("model", "deadline_percentile", name), message)

    def of_apps(values: Sequence[float | None], of_a_service: float) -> FloatArray:
        return np.array([*values, *[of_a_service] * len(services)], np.float64)

    speed = system.model.core_speed or math.inf
    work, least_work, laws = _work(system, times, graph)
    demands = []
    for row, least in zip(rows, least_work, strict=True):
        demand = {"cpu": Demand.model_construct(per_load=least * _JUST_STABLE)} | row.demand
        demands.append([demand.get(name, Demand()).segments(speed) for name in resources])
    may_be_sized = system.model.core_speed is not None or graph is not None
    gives_size = [row.cores is not None or "cpu" in row.demand for row in rows]
    return Apps(
        names=(*(app.name for app in apps), *services),
        classes=(*(app.class_name for app in apps), *[""] * len(services)),
        deadline=of_apps([app.deadline for app in apps], math.inf),
        percentile=of_apps([system.model.percentile_of(app) for app in apps], math.nan),
        rate=of_apps([app.rate_per_user for app in apps], 0.0),
        work=np.array(work, np.float64),
        availability=np.array([row.availability for row in rows], np.float64),
        max_replicas=np.array([row.max_replicas or node_count for row in rows], np.int64),
        demand=Curves.joined(demands),
        link_delay=link_delays(system, links),
        users=_users(system),
        request_size=np.array([row.request_size for row in rows], np.float64) / _BYTES_PER_MB,
        response_size=np.array([row.response_size for row in rows], np.float64) / _BYTES_PER_MB,
        may_run_on=_may_run_on(system),
        cores=round_up_cores(np.array([row.cores for row in rows], np.float64)),
        has_fixed_size=np.array(gives_size) & may_be_sized,
        _work_laws=tuple(laws),
        on_time=of_apps([app.on_time for app in apps], math.nan),
        is_service=np.arange(len(rows)) >= len(apps),
    )


def _work(
    system: System, times: MeasuredTimes, graph: CallGraph | None
) -> tuple[list[float], list[float], list[WorkLaw]]:
    """By row: the mean MI of a visit, that of its lightest operation, and the law of the work."""
    if graph is None:
        speed = system.model.core_speed or math.inf
        pairs = [mean_and_law(app.work, times.get(app.name)) for app in system.apps]
        work = [at_speed(mean, speed) for mean, _ in pairs]
        return work, work, [law for _, law in pairs]
    work = [0.0] * graph.rows
    least = [0.0] * graph.rows
    laws: list[WorkLaw] = [Exponential()] * graph.rows
    load = np.array([app.rate_per_user * app.user_count for app in system.apps]) @ graph.visits
    for row, numbers in groupby(range(graph.apps, len(load)), lambda k: graph.operations[k].row):
        members = list(numbers)
        means = np.array([graph.operations[k].work for k in members])
        weights = load[members] if load[members].any() else np.ones(len(members))
        work[row] = float(means @ (weights / weights.sum()))
        least[row] = float(means.min())
        laws[row] = mixture([graph.operations[k].work_law for k in members], means, weights)
    return work, least, laws


def _may_run_on(system: System) -> BoolArray:
    """By app and node: whether the app's `nodes` allow a replica there."""
    nodes = system.network.nodes
    members: dict[str, list[int]] = {}
    for k, node in enumerate(nodes):
        members.setdefault(node.tier, []).append(k)
    members |= {node.name: [k] for k, node in enumerate(nodes)}
    is_allowed = np.zeros((len(system.rows), len(nodes)), np.bool_)
    for a, (at, app) in enumerate(system.rows.items()):
        is_allowed[a] = app.nodes is None and not (isinstance(app, App) and app.calls)
        for k, name in enumerate(app.nodes or ()):
            if name not in members:
                message = f"no node has this name or tier. {suggestion(name, members)}"
                raise KeyedError((*at, "nodes", k), message)
            is_allowed[a, members[name]] = True
    return is_allowed


def _users(system: System) -> IntArray:
    """The number of users, by app and node."""
    index = {node.name: k for k, node in enumerate(system.network.nodes)}
    users = np.zeros((len(system.rows), len(index)), np.int64)
    for a, app in enumerate(system.apps):
        for name, count in app.users_by_node.items():
            if name not in index:
                message = f"there is no such node. {suggestion(name, index)}"
                raise KeyedError(("apps", a, "users", name), message)
            users[a, index[name]] = count
    return users
