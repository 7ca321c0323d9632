"""A plan as the simulation runs it: the real load on each flow, and each replica's speed."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from edgesim.core.arrays import FloatArray, IntArray
from edgesim.model import Plan, Problem
from edgesim.model.allocation import service_rates
from edgesim.model.constraints import is_stable
from edgesim.simulation.measurement import Grouped
from edgesim.simulation.options import Assumptions, SimulationOptions
from edgesim.simulation.routes import Route
from edgesim.simulation.workload.arrivals import ArrivalStreams, Bursts, Poisson, Process, Replay
from edgesim.simulation.workload.queues import NOWHERE, Queue, Speed, TrafficProfile

Metrics = TypeVar("Metrics")


class Trace(NamedTuple):
    """One app's recorded sending times by source node, sorted, within [0, `period`) ms."""

    times: Mapping[int, FloatArray]
    period: float


class RoutingInterval(NamedTuple):
    """A flow on one route, for a span of sending time."""

    flow: int
    start: float
    stop: float
    route: Route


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

    def flows_of(self, app: int) -> range:
        """The indices of an app's flows."""
        return range(*np.searchsorted(self.plan.flow_app, [app, app + 1]))

    def queues(
        self, app: int, routing_intervals: Iterable[RoutingInterval], limit: int | None = None
    ) -> list[Queue]:
        """The queue at each node that `routing_intervals` lead to, at its planned speed."""
        by_target: dict[int, list[RoutingInterval]] = {}
        for interval in routing_intervals:
            if self.flow_rate[interval.flow] > 0:
                by_target.setdefault(interval.route.target, []).append(interval)
        return [
            Queue(
                app=app,
                node=node,
                profile=self.profiles[app],
                streams=self._streams(own),
                speed=Speed.constant(0.0 if node == NOWHERE else self.service_rate[app, node]),
                limit=limit,
            )
            for node, own in sorted(by_target.items())
        ]

    def _streams(self, routing_intervals: Sequence[RoutingInterval]) -> ArrivalStreams:
        flows, starts, stops, routes = zip(*routing_intervals, strict=True)
        flow = np.array(flows, np.int64)
        longest = max(len(route.hops) for route in routes)
        hops = np.array([route.hops + (0.0,) * (longest - len(route.hops)) for route in routes])
        return ArrivalStreams(
            flow=flow,
            source=self.plan.flow_source[flow],
            share=self.flow_share[flow],
            rate=self.flow_rate[flow],
            start=np.array(starts),
            stop=np.array(stops),
            hops=hops,
        )


def deploy(
    problem: Problem,
    plan: Plan,
    options: SimulationOptions,
    traces: Mapping[str, Trace],
    scripted: bool = False,
) -> Deployment:
    """Apply the options' assumptions to a plan. `traces` go by app name."""
    profiles, source_load = [], np.empty(plan.replicas.shape)
    for app, (name, class_name) in enumerate(
        zip(problem.apps.names, problem.apps.classes, strict=True)
    ):
        own = options.assumptions(name, class_name)
        arrivals = _process(own, traces.get(name), scripted or options.start == "empty")
        deadline = float(problem.apps.deadline[app])
        level = float(problem.apps.percentile[app]) if problem.apps.has_percentile[app] else None
        profiles.append(
            TrafficProfile(deadline, own.service, arrivals, own.jitter, problem.round_trip, level)
        )
        if isinstance(arrivals, Replay):
            rows = [len(arrivals.times.get(node, ())) for node in range(len(problem.nodes))]
            source_load[app] = np.array(rows) / arrivals.period
        else:
            load = problem.planned_load if own.load == "planned" else problem.actual_load
            source_load[app] = load[app] * own.load_multiplier
    origin = plan.flow_app, plan.flow_source
    rate = plan.flow_rate * (source_load[origin] / problem.planned_load[origin])
    shares = _shares(problem, plan)
    return Deployment(problem, plan, tuple(profiles), rate, shares, service_rates(problem, plan))


def _process(own: Assumptions, trace: Trace | None, from_the_top: bool) -> Process:
    if trace is not None:
        times = {node: each / own.load_multiplier for node, each in trace.times.items()}
        return Replay(times, trace.period / own.load_multiplier, from_the_top)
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
    names, classes = problem.apps.names, problem.apps.class_members
    return Grouped(
        {name: metrics(np.array([app]), len(names)) for app, name in enumerate(names)},
        {name: metrics(apps, len(classes)) for name, apps in classes.items()},
    )


def relaxation_requests(queue: Queue) -> float:
    """A queue's relaxation time, counted in requests; infinite if it is overloaded.

    That is about how many requests in a row share one episode of congestion.

    It sizes runs and widens intervals, and never enters an estimate.
    """
    load, profile = float(queue.streams.rate.sum()), queue.profile
    if not is_stable(load, queue.speed.rates[0]):
        return math.inf
    utilisation = load / float(queue.speed.rates[0])
    variability = (profile.arrivals.dispersion(load) + profile.service.variance) / 2
    # Variability only builds a queue as far as there is load to carry it.
    return 1 + variability * (((1 + utilisation) / (1 - utilisation)) ** 2 - 1)
