"""The placement problem: the network, the apps and their users (§3).

Users attach to nodes and send requests to apps. An app runs as replicas, each on one node, where it
takes up resources that cost money. A request travels over the links to a replica, waits there and
is served. It should be answered within the app's deadline.

`Nodes` and `Apps` are tables, with an array for each property. `Problem` joins them with the links,
and derives the load and the delays. A `Plan` is an answer to it.

Units throughout: ms, requests per ms, MI (million instructions), MI/ms and MB.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from edgesim.core import limits
from edgesim.core.arrays import BoolArray, FloatArray, IntArray
from edgesim.errors import InputError
from edgesim.model.calls import CallGraph
from edgesim.model.curves import Curves
from edgesim.model.failure_law import FailureLaw
from edgesim.model.frozen import Frozen, read_only
from edgesim.model.route_index import RouteIndex, index_routes, look_up
from edgesim.model.routes import delays_from, link_graph
from edgesim.model.work import Exponential, WorkLaw

CPU = 0
"""The CPU's place among the resources."""

CLOUD_TIER = "cloud"

MBPS_PER_MB_PER_MS = 8000
"""Scenarios give a bandwidth in Mb/s, and the model holds it in MB/ms."""

MAX_LINK_UTILISATION = 0.8
"""At this utilisation a message waits about twice as long as it takes to send. Beyond, it soars."""

_STEP_ROUNDING = 1e-12
"""A load that exceeds a whole number of steps by less than this share is not rounded up.

Otherwise floating point would turn 100 users at 0.07 into 8 steps, not 7.
"""

ROUNDING = 1e-9
"""Relative differences below this are floating-point noise."""


@dataclass(frozen=True, eq=False)
class Nodes(Frozen):
    """The machines that host replicas (§3.3). Arrays go by node."""

    names: tuple[str, ...]
    """As the scenario gives them."""
    tiers: tuple[str, ...]
    """Such as `bs`, `core` or `cloud`."""
    capacity: FloatArray
    """By node and resource. The cloud's is infinite."""
    availability: FloatArray
    """The share of time that the node is up."""
    replica_cost: FloatArray
    """The fixed cost of a replica."""
    resource_cost: Curves
    """What a replica pays for an amount of a resource."""
    idle_power: FloatArray
    """In W, while the node hosts any replica."""
    cpu_power: FloatArray
    """In W per MI/ms that replicas hold."""
    position: FloatArray
    """x and y for drawing; NaN where unknown."""
    core_speed: FloatArray = field(default_factory=lambda: np.full(1, np.inf))
    """In MI/ms: the most that one request can use. Infinite unless the servers are real."""

    def __post_init__(self) -> None:
        self._repeat_for_each(len(self), "core_speed")
        super().__post_init__()

    def __len__(self) -> int:
        return len(self.names)


@dataclass(frozen=True, eq=False)
class Apps(Frozen):
    """The services to place, and their users (§3.4, §3.5). Arrays go by app."""

    names: tuple[str, ...]
    """As the scenario gives them."""
    classes: tuple[str, ...]
    """The name of each app's class."""
    deadline: FloatArray
    """In ms."""
    percentile: FloatArray
    """The share of each flow's requests that must meet the deadline; NaN where its mean must."""
    rate: FloatArray
    """One user's requests per ms."""
    work: FloatArray
    """The mean MI per request."""
    availability: FloatArray
    """The share of time that a replica's software is up."""
    max_replicas: IntArray
    """The most replicas that the app may have, the cloud's included."""
    demand: Curves
    """What a replica needs of each resource at a load: call `demand.at(app, load)`.

    On real servers its CPU is only the least, which is then rounded up to cores.
    """
    link_delay: FloatArray
    """The time to propagate, in ms, by app and link."""
    users: IntArray | FloatArray
    """By app and node. In a slot of `[dynamics]` they need not be whole."""
    request_size: FloatArray = field(default_factory=lambda: np.zeros(1))
    """In MB."""
    response_size: FloatArray = field(default_factory=lambda: np.zeros(1))
    """In MB. It counts only with `Problem.round_trip`."""
    may_run_on: BoolArray = field(default_factory=lambda: np.ones(1, np.bool_))
    """By app and node: whether a replica is allowed there."""
    cores: FloatArray = field(default_factory=lambda: np.full(1, np.nan))
    """On real servers: the size of every replica, or NaN where it varies."""
    has_fixed_size: BoolArray = field(default_factory=lambda: np.zeros(1, np.bool_))
    """On real servers: whether `cores` or the demand sizes its replicas, and not the deadline."""
    _work_laws: tuple[WorkLaw, ...] = ()
    on_time: FloatArray = field(default_factory=lambda: np.full(1, np.nan))
    """Its own target for the share on time under random failures, or NaN."""
    is_service: BoolArray = field(default_factory=lambda: np.zeros(1, np.bool_))
    """Whether the row is a service. Those come last, and have no users, class or deadline."""

    def __post_init__(self) -> None:
        self._repeat_for_each(len(self), "request_size", "response_size", "on_time")
        self._repeat_for_each(len(self), "cores", "has_fixed_size", "is_service")
        self._repeat_for_each(self.users.shape, "may_run_on")
        if not self._work_laws:
            object.__setattr__(self, "_work_laws", (Exponential(),) * len(self))
        super().__post_init__()

    def __len__(self) -> int:
        return len(self.names)

    @cached_property
    def has_percentile(self) -> BoolArray:
        """Whether the deadline binds a percentile."""
        has: BoolArray = read_only(~np.isnan(self.percentile))
        return has

    @cached_property
    def tail_factor(self) -> FloatArray:
        """The percentile that the deadline binds, over the mean, for an exponential delay."""
        # The last digit of NumPy's logarithm depends on the processor, and so would the plan.
        logarithms = np.array([math.log1p(-share) for share in self.percentile.tolist()])
        factor: FloatArray = read_only(np.nan_to_num(-logarithms, nan=1.0))
        return factor

    @cached_property
    def class_of(self) -> dict[str, str]:
        """Each app's class, by the app's name. Services are left out."""
        return {self.names[app]: self.classes[app] for app in np.flatnonzero(~self.is_service)}

    @cached_property
    def is_hosted(self) -> BoolArray:
        """Whether it has replicas. An app that calls services has none of its own."""
        is_hosted: BoolArray = read_only(self.may_run_on.any(axis=1))
        return is_hosted

    @cached_property
    def class_members(self) -> dict[str, IntArray]:
        """The apps of each class, the classes in order of first appearance."""
        classes = np.array(self.classes)
        names = dict.fromkeys(self.class_of.values())
        return {name: np.flatnonzero(classes == name) for name in names}


@dataclass(frozen=True, eq=False)
class Problem(Frozen):
    """Everything that a placement algorithm is given. Apps and nodes go by their index."""

    resources: tuple[str, ...]
    """The resources' names; "cpu" is first."""
    nodes: Nodes
    """The base stations, the core and the cloud."""
    links: IntArray
    """The two nodes of each undirected link."""
    apps: Apps
    """The apps and their users."""
    load_step: float = 1.0
    """Load is planned in whole multiples of this many requests per ms."""
    round_trip: bool = False
    """Whether the way back counts towards the response time."""
    bandwidth: FloatArray = field(default_factory=lambda: np.full(1, np.inf))
    """Of each direction of a link, in MB/ms. It is infinite for a link that never queues."""
    max_link_utilisation: float = MAX_LINK_UTILISATION
    """The share of a link's bandwidth that `hybrid` may fill."""
    _failure_law: FailureLaw = field(default_factory=FailureLaw)
    _graph: CallGraph | None = None

    def __post_init__(self) -> None:
        self._repeat_for_each(len(self.links), "bandwidth")
        super().__post_init__()

    @cached_property
    def cloud(self) -> int:
        """The index of the cloud node."""
        return self.nodes.tiers.index(CLOUD_TIER)

    @cached_property
    def has_real_servers(self) -> bool:
        """Whether a request runs on one core. Otherwise a replica's CPU is one fast processor."""
        return bool(np.isfinite(self.nodes.core_speed).any())

    @property
    def has_calls(self) -> bool:
        """Whether any app calls a service, or has a timeout or retries."""
        return self._graph is not None

    @cached_property
    def visits(self) -> FloatArray:
        """The mean visits of one request, by app and by the service or app that gets them."""
        visits = np.eye(len(self.apps))
        if self._graph is not None:
            visits[:] = 0.0
            visits[: self._graph.apps] = self._graph.by_row(self._graph.visits.T).T
        read_only(visits)
        return visits

    @cached_property
    def actual_load(self) -> FloatArray:
        """Requests per ms that the users send, by app and node."""
        load: FloatArray = read_only(self.apps.users * self.apps.rate[:, np.newaxis])
        return load

    @cached_property
    def load_steps(self) -> IntArray:
        """The users' load in units of `load_step`, rounded up (§4.1.2), by app and node."""
        steps = steps_for(self.actual_load, self.load_step)
        whole: IntArray = read_only(steps.astype(np.int64))
        return whole

    @cached_property
    def planned_load(self) -> FloatArray:
        """What a plan's flows from a node must add up to: requests per ms, by app and node."""
        load: FloatArray = read_only(self.load_steps * self.load_step)
        return load

    @cached_property
    def network_delay(self) -> FloatArray:
        """The shortest route's delay in ms, by app, source and target (Eq. 2).

        It has the time to transmit on each link, but no waiting for other messages. The table is
        built when it is first read, and takes 8 bytes an entry: on a large network, call
        `edgesim.network_delays` instead.
        """
        count = len(self.nodes)
        what = "entries in problem.network_delay (edgesim.network_delays needs no such table)"
        limits.require_within(len(self.apps) * count**2, limits.DELAY_TABLE, what, "the scenario")
        delays = np.empty((len(self.apps), count, count))
        for app in range(len(self.apps)):
            delays[app] = delays_from(route_graph(self, app), np.arange(count))
        read_only(delays)
        return delays

    @cached_property
    def _hop_delays(self) -> FloatArray:
        size = message_sizes(self).sum(axis=1) / legs_by_app(self)
        if not size.any():
            return self.apps.link_delay
        delays: FloatArray = read_only(self.apps.link_delay + size[:, np.newaxis] / self.bandwidth)
        return delays

    @cached_property
    def _route_index(self) -> RouteIndex:
        delays = hop_delays(self) * legs_by_app(self)[:, np.newaxis]
        return index_routes(len(self.nodes), self.links, delays)


def steps_for(load: FloatArray, load_step: float) -> FloatArray:
    """How many whole steps it takes to carry each load."""
    return np.ceil(load / load_step * (1 - _STEP_ROUNDING))


def work_laws(problem: Problem) -> tuple[WorkLaw, ...]:
    """By app: how its requests' work is distributed. Only on real servers is it not exponential."""
    return problem.apps._work_laws


def with_work_laws(problem: Problem, laws: tuple[WorkLaw, ...]) -> Problem:
    """The problem with other `work_laws`."""
    return on_the_same_routes(problem, apps=replace(problem.apps, _work_laws=laws))


def failure_law(problem: Problem) -> FailureLaw:
    """How parts fail. Of the objectives, only `late_or_lost` knows it."""
    return problem._failure_law


def with_failure_law(problem: Problem, law: FailureLaw) -> Problem:
    """The problem with another `failure_law`."""
    return on_the_same_routes(problem, _failure_law=law)


def most_replicas(problem: Problem) -> IntArray:
    """By app: how many replicas it can have, given its `max_replicas` and its nodes."""
    return np.asarray(np.minimum(problem.apps.max_replicas, problem.apps.may_run_on.sum(axis=1)))


def homes(problem: Problem) -> IntArray:
    """By app: the cloud, or if it may not run there, the allowed node with the most CPU."""
    cpu = np.where(problem.apps.may_run_on, problem.nodes.capacity[:, CPU], -1.0)
    return np.where(problem.apps.may_run_on[:, problem.cloud], problem.cloud, cpu.argmax(axis=1))


def network_delays(
    problem: Problem, app: ArrayLike, source: ArrayLike, target: ArrayLike
) -> FloatArray:
    """Look up the delays of some routes, on a network of any size.

    It gives `problem.network_delay[app, source, target]`, up to rounding, without that table.

    Args:
        problem: The network, apps and users.
        app: An index, or an array of them. The three are broadcast together.
        source: The same, of nodes.
        target: The same, of nodes.

    Returns:
        The delays in ms, in the shape of the three.

    Raises:
        InputError: If an index is not that of an app or a node.
    """
    _require_indices("app", app, len(problem.apps))
    _require_indices("source", source, len(problem.nodes))
    _require_indices("target", target, len(problem.nodes))
    return look_up(problem._route_index, app, source, target)


def _require_indices(name: str, given: ArrayLike, count: int) -> None:
    indices = np.asarray(given)
    if not indices.size:
        return
    are_whole = indices.dtype.kind in "iu"
    if not are_whole or indices.min() < 0 or indices.max() >= count:
        raise InputError(f"network_delays: {name} takes indices from 0 to {count - 1}.")


def trip_legs(problem: Problem) -> int:
    """How often a route's delay counts in a response time: twice on a round trip, or else once."""
    return 2 if problem.round_trip else 1


def legs_by_app(problem: Problem) -> IntArray:
    """The same for each app or service. A service's way back counts if any call to it returns."""
    if problem._graph is None:
        return np.full(len(problem.apps), trip_legs(problem))
    return 1 + problem._graph.is_answered.astype(np.int64)


def call_graph(problem: Problem) -> CallGraph:
    """Who calls whom, in a problem that `has_calls`."""
    assert problem._graph is not None
    return problem._graph


def route_index(problem: Problem) -> RouteIndex:
    """The index of the shortest routes. On a round trip, its delays include the way back."""
    return problem._route_index


def route_graph(problem: Problem, app: int) -> csr_array:
    """The links as a graph with one app's delays. On a round trip, they include the way back."""
    delays = hop_delays(problem)[app] * legs_by_app(problem)[app]
    return link_graph(len(problem.nodes), problem.links, delays)


def on_the_same_routes(problem: Problem, **changes: Any) -> Problem:
    """A copy of the problem with `changes`, which shares the routes that were already found.

    The changes must leave all links, delays and message sizes as they are.
    """
    changed = replace(problem, **changes)
    vars(changed)["_route_index"] = problem._route_index
    if "network_delay" in vars(problem):
        vars(changed)["network_delay"] = problem.network_delay
    return changed


def message_sizes(problem: Problem) -> FloatArray:
    """The MB of a request and of its response, by app. Without a round trip the second is 0."""
    apps = problem.apps
    response_size = np.where(legs_by_app(problem) == 2, apps.response_size, 0.0)
    return np.column_stack([apps.request_size, response_size])


def hop_delays(problem: Problem) -> FloatArray:
    """The ms to transmit a message and propagate it over one link, by app and link.

    Routes are shortest in these delays. A response comes back the way that its request went, so on
    a round trip this is the mean of the two.
    """
    return problem._hop_delays
