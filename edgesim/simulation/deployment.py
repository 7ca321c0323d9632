"""A plan as the simulation runs it: the real load on each flow, and each replica's speed."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from edgesim.core.arrays import FloatArray, IntArray
from edgesim.model import CPU, Plan, Problem
from edgesim.model.allocation import service_rates
from edgesim.model.links import direction_bandwidths, links_can_queue
from edgesim.simulation.measurement import Grouped
from edgesim.simulation.network.queues import NOWHERE, Hosting, Sharing, TrafficProfile
from edgesim.simulation.network.routes import Neighbours, Routes, neighbours_of, routes_of
from edgesim.simulation.network.routing import PLUG_IN, RoutingPlugin
from edgesim.simulation.options import Assumptions, SimulationOptions
from edgesim.simulation.traffic.arrivals import Bursts, Poisson, Process, Replay

Metrics = TypeVar("Metrics")


class Trace(NamedTuple):
    """One app's recorded sending times by source node, sorted, within [0, `period`) ms."""

    times: Mapping[int, FloatArray]
    period: float


@dataclass(frozen=True)
class Deployment:
    problem: Problem
    plan: Plan
    profiles: tuple[TrafficProfile, ...]
    flow_rate: FloatArray
    """The requests per ms that each of the plan's flows really carries."""
    flow_share: FloatArray
    service_rate: FloatArray
    """By app and node."""
    sharing: Sharing
    known_routes: dict[tuple[int, bytes], Routes] = field(default_factory=dict)
    """By app and its hosts, so that the plans of many slots can share them."""

    def hosting(self, app: int, node: int) -> Hosting:
        """Where a node has no limit, a replica has just what it reserves."""
        if node == NOWHERE:
            return Hosting()
        rate = self.service_rate[app, node]
        capacity = self.problem.nodes.capacity[node, CPU]
        cpu_share = rate * self.problem.apps.work[app] / capacity
        return Hosting(
            service_rate=float(rate),
            cpu_share=0.0 if self.sharing.cpu == "reserved" else float(cpu_share),
            load_share=float(self.plan.load[app, node] / (self.plan.load[app].sum() or 1.0)),
        )

    @cached_property
    def replica_load(self) -> FloatArray:
        """What each replica really receives when nothing fails, by app and node."""
        load = np.zeros(self.plan.replicas.shape)
        np.add.at(load, (self.plan.flow_app, self.plan.flow_target), self.flow_rate)
        return load

    @cached_property
    def app_load(self) -> FloatArray:
        load: FloatArray = self.replica_load.sum(axis=1)
        return load

    @cached_property
    def _neighbours(self) -> Neighbours:
        return neighbours_of(self.problem)

    def routes(self, app: int) -> Routes:
        """When nothing has failed."""
        key = app, self.plan.replicas[app].tobytes()
        if key not in self.known_routes:
            self.known_routes[key] = routes_of(self.problem, self.plan, app, self._neighbours)
        return self.known_routes[key]

    def flows_of(self, app: int) -> IntArray:
        """The indices of an app's flows that carry requests."""
        flows = np.arange(*np.searchsorted(self.plan.flow_app, [app, app + 1]))
        return flows[self.flow_rate[flows] > 0]


def deploy(
    problem: Problem,
    plan: Plan,
    options: SimulationOptions,
    traces: Mapping[str, Trace],
    plugin: RoutingPlugin | None = None,
) -> Deployment:
    """Apply the options' assumptions to a plan.

    `traces` go by app name. A `plugin` routes every app.
    """
    profiles = []
    source_load = np.empty(plan.replicas.shape)
    for app, (name, class_name) in enumerate(
        zip(problem.apps.names, problem.apps.classes, strict=True)
    ):
        own = options.assumptions(name, class_name)
        arrivals = _process(own, traces.get(name))
        deadline = float(problem.apps.deadline[app])
        level = float(problem.apps.percentile[app]) if problem.apps.has_percentile[app] else None
        routing = own.routing if plan.replicas[app].sum() > 1 else "planned"
        profiles.append(
            TrafficProfile(
                deadline=deadline,
                service=own.service,
                arrivals=arrivals,
                jitter=own.jitter,
                round_trip=problem.round_trip,
                percentile=level,
                request_size=float(problem.apps.request_size[app]),
                response_size=float(problem.apps.response_size[app]),
                cores=own.cores,
                shares_processor=own.discipline == "processor_sharing",
                routing=PLUG_IN if plugin else routing,
                needs_a_live_replica=routing != own.routing,
            )
        )
        if isinstance(arrivals, Replay):
            rows = [len(arrivals.times.get(node, ())) for node in range(len(problem.nodes))]
            source_load[app] = np.array(rows) / arrivals.period
        else:
            load = problem.planned_load if own.load == "planned" else problem.actual_load
            source_load[app] = load[app] * own.load_multiplier
    origin = plan.flow_app, plan.flow_source
    rate = plan.flow_rate * (source_load[origin] / problem.planned_load[origin])
    return Deployment(
        problem=problem,
        plan=plan,
        profiles=tuple(profiles),
        flow_rate=rate,
        flow_share=_shares(problem, plan),
        service_rate=service_rates(problem, plan),
        sharing=Sharing(
            bandwidth=direction_bandwidths(problem) if links_can_queue(problem) else np.empty(0),
            link_priority=options.link_scheduling == "priority",
            cpu=options.cpu_sharing,
            plugin=plugin,
        ),
    )


def _process(own: Assumptions, trace: Trace | None) -> Process:
    if trace is not None:
        times = {node: each / own.load_multiplier for node, each in trace.times.items()}
        return Replay(times, trace.period / own.load_multiplier)
    if own.arrivals.on and own.arrivals.off:
        return Bursts(own.arrivals.on, own.arrivals.off)
    return Poisson()


def _shares(problem: Problem, plan: Plan) -> FloatArray:
    """Each source's flows as adjoining parts of [0, 1]."""
    steps = np.rint(plan.flow_rate / problem.load_step)
    due = problem.load_steps.ravel()
    origin = plan.flow_app * len(problem.nodes) + plan.flow_source
    through = np.cumsum(steps) - (np.cumsum(due) - due)[origin]
    shares: FloatArray = np.column_stack([through - steps, through]) / due[origin, np.newaxis]
    return shares


def by_app_and_class(
    problem: Problem, metrics: Callable[[IntArray, int], Metrics]
) -> Grouped[Metrics]:
    """Call `metrics` with the apps of each group, and the number of groups of that sort."""
    names = problem.apps.names
    classes = problem.apps.class_members
    return Grouped(
        {name: metrics(np.array([app]), len(names)) for app, name in enumerate(names)},
        {name: metrics(apps, len(classes)) for name, apps in classes.items()},
    )
