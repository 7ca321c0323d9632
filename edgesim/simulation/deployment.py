"""A plan as the simulation runs it: the real load on each flow, and each replica's speed.

`deploy` makes a `Deployment` of a plan and the options. `profile_of` makes one app's part.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from edgesim.core.arrays import FloatArray, IntArray
from edgesim.model import CPU, Plan, Problem
from edgesim.model.allocation import served_at_once, service_rates
from edgesim.model.links import direction_bandwidths, links_can_queue
from edgesim.model.problem import work_laws
from edgesim.model.work import WorkLaw
from edgesim.simulation.measurement import Grouped
from edgesim.simulation.network.queues import NOWHERE, Hosting, Sharing, TrafficProfile
from edgesim.simulation.network.routes import Neighbours, Routes, neighbours_of, routes_of
from edgesim.simulation.network.routing import PLUG_IN, RoutingPlugin
from edgesim.simulation.options import Assumptions, SimulationOptions, law_of
from edgesim.simulation.traffic.arrivals import Bursts, Poisson, Process, Replay

Metrics = TypeVar("Metrics")

_CLOCK_NOISE = 1e-5
"""In ms. Constant work on a whole core may take just the deadline, and then the clock's rounding
errors must not make it late."""


class Trace(NamedTuple):
    """One app's recorded sending times by source node, sorted, within [0, `period`) ms."""

    times: Mapping[int, FloatArray]
    period: float


@dataclass(frozen=True)
class Deployment:
    """A plan with what the simulation needs beside it: how requests behave, and what is shared."""

    problem: Problem
    plan: Plan
    profiles: tuple[TrafficProfile, ...]
    """By app."""
    flow_rate: FloatArray
    """The requests per ms that each of the plan's flows really carries."""
    flow_share: FloatArray
    """By flow: its part of its source's requests, as two bounds within [0, 1]."""
    service_rate: FloatArray
    cores: IntArray
    """These two are by app and node. Only a real replica has more than one core."""
    sharing: Sharing
    known_routes: dict[tuple[int, bytes], Routes] = field(default_factory=dict)
    """By app and its hosts, so that the plans of many slots can share them."""

    def hosting(self, app: int, node: int) -> Hosting:
        """Return what the plan gives a replica. On a node without a limit, no CPU is shared."""
        if node == NOWHERE:
            return Hosting()
        rate = self.service_rate[app, node]
        capacity = self.problem.nodes.capacity[node, CPU]
        cpu_share = rate * self.problem.apps.work[app] / capacity
        return Hosting(
            service_rate=float(rate),
            cpu_share=0.0 if self.sharing.cpu == "reserved" else float(cpu_share),
            load_share=float(self.plan.load[app, node] / (self.plan.load[app].sum() or 1.0)),
            cores=int(self.cores[app, node]),
        )

    @cached_property
    def replica_load(self) -> FloatArray:
        """What each replica really receives when nothing fails, by app and node."""
        load = np.zeros(self.plan.replicas.shape)
        np.add.at(load, (self.plan.flow_app, self.plan.flow_target), self.flow_rate)
        return load

    @cached_property
    def app_load(self) -> FloatArray:
        """The requests per ms that each app really receives."""
        load: FloatArray = self.replica_load.sum(axis=1)
        return load

    @cached_property
    def _neighbours(self) -> Neighbours:
        return neighbours_of(self.problem)

    def routes(self, app: int) -> Routes:
        """Return an app's shortest routes to its replicas, when nothing has failed."""
        key = app, self.plan.replicas[app].tobytes()
        if key not in self.known_routes:
            self.known_routes[key] = routes_of(self.problem, self.plan, app, self._neighbours)
        return self.known_routes[key]

    def flows_of(self, app: int) -> IntArray:
        """The indices of an app's flows that carry requests."""
        first, end = np.searchsorted(self.plan.flow_app, [app, app + 1])
        flows = np.arange(first, end)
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
    sent = np.empty(plan.replicas.shape)
    for app, (name, class_name) in enumerate(problem.apps.class_of.items()):
        assumptions = options.assumptions(name, class_name)
        profile = profile_of(problem, app, assumptions, traces.get(name))
        if profile.is_routed_live and plan.replicas[app].sum() <= 1:
            profile = replace(profile, routing="planned", needs_a_live_replica=True)
        if plugin:
            profile = replace(profile, routing=PLUG_IN)
        profiles.append(profile)
        sent[app] = source_load(problem, app, assumptions, profile.arrivals)
    origin = plan.flow_app, plan.flow_source
    rate = plan.flow_rate * (sent[origin] / problem.planned_load[origin])
    return Deployment(
        problem=problem,
        plan=plan,
        profiles=tuple(profiles),
        flow_rate=rate,
        flow_share=_shares(problem, plan),
        service_rate=service_rates(problem, plan),
        cores=served_at_once(problem, plan),
        sharing=Sharing(
            bandwidth=direction_bandwidths(problem) if links_can_queue(problem) else np.empty(0),
            link_priority=options.link_scheduling == "priority",
            cpu=options.cpu_sharing,
            plugin=plugin,
        ),
    )


def simulated_law(problem: Problem, app: int, assumptions: Assumptions) -> WorkLaw:
    """The law that an app's work is drawn from: its own, unless `service` overrules that."""
    if "service" in assumptions.model_fields_set:
        return law_of(assumptions.service)
    return work_laws(problem)[app]


def profile_of(
    problem: Problem, app: int, assumptions: Assumptions, trace: Trace | None = None
) -> TrafficProfile:
    """How an app's requests behave, whatever the plan."""
    apps = problem.apps
    return TrafficProfile(
        deadline=float(apps.deadline[app]),
        service=simulated_law(problem, app, assumptions),
        arrivals=_arrival_process(assumptions, trace),
        grace=_CLOCK_NOISE if problem.has_real_servers else 0.0,
        jitter=assumptions.jitter,
        round_trip=problem.round_trip,
        percentile=float(apps.percentile[app]) if apps.has_percentile[app] else None,
        request_size=float(apps.request_size[app]),
        response_size=float(apps.response_size[app]),
        parts=assumptions.cores,
        shares_processor=assumptions.discipline == "processor_sharing",
        routing=assumptions.routing,
    )


def _arrival_process(assumptions: Assumptions, trace: Trace | None) -> Process:
    if trace is not None:
        speed = assumptions.load_multiplier
        times = {node: recorded / speed for node, recorded in trace.times.items()}
        return Replay(times, trace.period / speed)
    if assumptions.arrivals.on and assumptions.arrivals.off:
        return Bursts(assumptions.arrivals.on, assumptions.arrivals.off)
    return Poisson()


def source_load(
    problem: Problem, app: int, assumptions: Assumptions, arrivals: Process
) -> FloatArray:
    """The requests per ms that an app's users really send, by node."""
    if isinstance(arrivals, Replay):
        rows = [len(arrivals.times.get(node, ())) for node in range(len(problem.nodes))]
        return np.array(rows, np.float64) / float(arrivals.period)
    load = problem.planned_load if assumptions.load == "planned" else problem.actual_load
    sent: FloatArray = load[app] * assumptions.load_multiplier
    return sent


def _shares(problem: Problem, plan: Plan) -> FloatArray:
    """Return the bounds of each flow, where a source's flows are adjoining parts of [0, 1]."""
    flow_units = np.rint(plan.flow_rate / problem.load_step)
    source_units = problem.load_steps.ravel()
    source = plan.flow_app * len(problem.nodes) + plan.flow_source
    of_earlier_sources = np.cumsum(source_units) - source_units
    ends = np.cumsum(flow_units) - of_earlier_sources[source]
    bounds = np.column_stack([ends - flow_units, ends])
    shares: FloatArray = bounds / source_units[source, np.newaxis]
    return shares


def by_app_and_class(
    problem: Problem, metrics: Callable[[IntArray, int], Metrics]
) -> Grouped[Metrics]:
    """Call `metrics` with the apps of each group, and the number of groups of that sort."""
    names = problem.apps.class_of
    classes = problem.apps.class_members
    return Grouped(
        {name: metrics(np.array([app]), len(names)) for app, name in enumerate(names)},
        {name: metrics(apps, len(classes)) for name, apps in classes.items()},
    )
