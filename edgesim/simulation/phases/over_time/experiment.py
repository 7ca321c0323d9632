"""A schedule as queues: each replica has one for the whole run, so its backlog carries over.

`deploy_schedule` cuts each app's run into *stages*, in which it keeps one plan and one load. A
`ScheduleExperiment` routes each stage, and joins what the stages send a replica into one queue.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from edgesim.core import limits
from edgesim.core.arrays import FloatArray
from edgesim.model import Plan, Problem
from edgesim.model.allocation import served_at_once, service_rates
from edgesim.model.links import links_can_queue
from edgesim.model.problem import hop_delays
from edgesim.model.schedule import Schedule, route_load
from edgesim.simulation.deployment import Deployment, deploy
from edgesim.simulation.engines.interface import Engine, QueueRun, Replication
from edgesim.simulation.failures.rerouting import reroute
from edgesim.simulation.failures.timeline import (
    Timeline,
    draw_replica,
    draw_timeline,
    during,
    share_up,
)
from edgesim.simulation.network.queues import NOWHERE, Queue, Sizing, Speed, TrafficProfile
from edgesim.simulation.network.routing import RoutingPlugin
from edgesim.simulation.options import CpuSharing, FailureOptions, SimulationOptions
from edgesim.simulation.sizing.budgets import visit_effort
from edgesim.simulation.traffic.arrivals import NO_LINK, ArrivalStreams

NO_FAILURES = FailureOptions(random=False)
_DRAIN_IN_RUNS = 4
"""In lengths of the run. A backlog is mostly gone by then, and one that grows is given up."""


class DeployedStage(NamedTuple):
    """A span of time in which one app keeps one plan and one load."""

    start: float
    stop: float
    deployment: Deployment


class DeployedSchedule(NamedTuple):
    """A schedule as the simulation runs it."""

    schedule: Schedule
    whole: Deployment
    """With every replica that any slot has, and no flows."""
    slots: list[Deployment]
    """Each slot's own plan, under its load."""
    stages: list[list[DeployedStage]]
    """By app."""
    hosting_spans: list[tuple[int, float, float]]
    """A node, and two times between which it hosts some replica without a break."""


def deploy_schedule(
    problem: Problem, schedule: Schedule, options: SimulationOptions, plugin: RoutingPlugin | None
) -> DeployedSchedule:
    """Apply the options' assumptions to every plan."""
    none = np.empty(0, np.int64)
    ever = np.any([plan.replicas for plan in schedule.plans], axis=0)
    whole = deploy(
        problem, Plan.from_arrays(ever, none, none, none, np.empty(0)), options, {}, plugin
    )
    multiplier = load_multipliers(problem, options)
    by_slot_and_plan: dict[tuple[int, int], Deployment] = {}

    def deployed(slot: int, plan: int) -> Deployment:
        """The load of one slot on the plan of another, which differ during a handover."""
        if (slot, plan) not in by_slot_and_plan:
            real = route_load(problem, schedule.plans[plan], schedule.load[slot])
            by_slot_and_plan[slot, plan] = replace(
                whole,
                plan=real,
                flow_rate=real.flow_rate * multiplier[real.flow_app],
                flow_share=np.zeros((len(real.flow_rate), 2)),  # only traces need them
                service_rate=service_rates(problem, schedule.plans[plan]),
                cores=served_at_once(problem, schedule.plans[plan]),
            )
        return by_slot_and_plan[slot, plan]

    stages = [
        [DeployedStage(s.start, s.stop, deployed(s.slot, s.plan)) for s in schedule.stages(app)]
        for app in range(len(problem.apps))
    ]
    slots = [deployed(slot, slot) for slot in range(len(schedule.plans))]
    return DeployedSchedule(schedule, whole, slots, stages, list(hosting_spans(schedule)))


def hosting_spans(schedule: Schedule) -> Iterator[tuple[int, float, float]]:
    """Each node with each span, from time 0 on, in which it hosts a replica without a break.

    Until an app switches, both its former plan and its new one hold their nodes.
    """
    open_since: dict[int, float] = {}
    held_until: dict[int, float] = {}
    for slot, handover in enumerate(schedule.handovers):
        start, stop = schedule.edges[slot : slot + 2].tolist()
        if stop <= 0:
            continue
        until = np.where(schedule.plans[slot].replicas.any(axis=0), stop, start)
        for app in np.flatnonzero(handover.switch > start):
            former = schedule.plans[slot - int(handover.former_age[app])].replicas[app]
            until[former] = np.maximum(until[former], min(handover.switch[app], stop))
        for node in np.flatnonzero(until > start).tolist():
            if held_until.get(node, start) < start:
                yield node, open_since.pop(node), held_until[node]
            open_since.setdefault(node, start)
            held_until[node] = float(until[node])
    for node, since in open_since.items():
        yield node, since, held_until[node]


def shares_powered(
    spans: Iterable[tuple[int, float, float]], timeline: Timeline, duration: float
) -> FloatArray:
    """By node: the share of the run in which it is up, within its `hosting_spans`."""
    powered = np.zeros(len(timeline.nodes))
    for node, start, stop in spans:
        powered[node] += (stop - start) * share_up(timeline.nodes[node], start, stop)
    return powered / duration


def efforts(
    problem: Problem, profiles: Sequence[TrafficProfile], cpu_sharing: CpuSharing, engine: Engine
) -> FloatArray:
    """By app: what a request takes of the budget, as far as can be told without a plan."""
    if problem.has_calls:
        return np.asarray(
            visit_effort(engine) * problem.visits[: len(profiles)].sum(axis=1).clip(1)
        )
    if links_can_queue(problem) or cpu_sharing != "reserved" or problem.has_real_servers:
        return np.full(len(profiles), engine.event_effort)
    return np.where([profile.is_plain_fifo() for profile in profiles], 1.0, engine.event_effort)


def load_multipliers(problem: Problem, options: SimulationOptions) -> FloatArray:
    """By app: the factor by which its simulated load differs from the real one."""
    return np.array(
        [options.assumptions(*names).load_multiplier for names in problem.apps.class_of.items()]
    )


class Conditions(NamedTuple):
    """What the intervals of a run over time must know of it."""

    problem: Problem
    schedule: Schedule
    profiles: Sequence[TrafficProfile]
    options: FailureOptions
    is_settled: bool


@dataclass(frozen=True)
class ScheduleExperiment:
    """One phase of a run over time, with its warm-up and its replications settled.

    The first stage also holds before the run, and the last one after it.
    """

    deployed: DeployedSchedule
    options: FailureOptions
    warm_up: float
    is_settled: bool = True
    """Whether the budget left the first slot enough warm-up."""
    replications: int = 1

    @property
    def conditions(self) -> Conditions:
        whole = self.deployed.whole
        schedule = self.deployed.schedule
        return Conditions(whole.problem, schedule, whole.profiles, self.options, self.is_settled)

    def effort(self, engine: Engine) -> float:
        """What one replication takes of the engine's budget."""
        whole = self.deployed.whole
        per_request = efforts(whole.problem, whole.profiles, whole.sharing.cpu, engine)
        lengths = np.diff(self.deployed.schedule.edges)
        return float(lengths @ [slot.app_load for slot in self.deployed.slots] @ per_request)

    @property
    def horizon(self) -> float:
        """Requests are followed to their end."""
        return math.inf

    def replication(self, number: int, rng: np.random.Generator) -> Replication:
        """The whole network, on a timeline of its own."""
        return next(self.parts(self.draw_timeline(rng), rng, apart=False))

    def draw_timeline(self, rng: np.random.Generator) -> Timeline:
        """The failures of nodes and links in one replication."""
        whole = self.deployed.whole
        start, stop = self._span
        start -= self.options.detection_delay
        return draw_timeline(whole.problem, whole.plan, self.options, start, stop, rng)

    def parts(
        self, timeline: Timeline, rng: np.random.Generator, apart: bool
    ) -> Iterator[Replication]:
        """The whole network. Apps that share nothing may come `apart`, which takes less memory."""
        whole = self.deployed.whole
        start, stop = self._span
        start -= self.options.detection_delay
        apps = range(len(whole.profiles))
        sharing = whole.sharing
        is_split = apart and not len(sharing.bandwidth) and sharing.cpu == "reserved"
        groups = [[app] for app in apps] if is_split else [list(apps)]
        for group in groups:
            runs: list[QueueRun] = []
            for app in group:
                software = whole.problem.apps.availability[app]
                outages = {
                    v: draw_replica(timeline.nodes[v], software, self.options, start, stop, rng)
                    for v in np.flatnonzero(whole.plan.replicas[app]).tolist()
                }
                streams_so_far = sum(len(run.queue.streams.rate) for run in runs)
                for queue in self._queues(app, timeline, outages, streams_so_far):
                    runs.append(QueueRun(queue, self.warm_up, self._duration, drain=self._drain))
            yield Replication(runs, traffic_seed=int(rng.integers(2**62)))

    @property
    def _duration(self) -> float:
        return float(self.deployed.schedule.edges[-1])

    @cached_property
    def _drain(self) -> float:
        """For how long traffic may go on, while it can delay a measured request."""
        whole = self.deployed.whole
        schedule = self.deployed.schedule
        drain = whole.problem.apps.deadline.max() + self.warm_up + np.diff(schedule.edges).max()
        # At a FIFO server with its own CPU, later requests cannot delay one that has arrived.
        if whole.sharing.cpu != "reserved" or any(p.shares_processor for p in whole.profiles):
            ready = max(h.ready.max(where=h.is_started, initial=0.0) for h in schedule.handovers)
            drain += _DRAIN_IN_RUNS * max(self._duration, ready)
        return float(drain)

    @cached_property
    def _span(self) -> tuple[float, float]:
        """The first and the last time at which requests may be sent."""
        problem = self.deployed.whole.problem
        profiles = self.deployed.whole.profiles
        # No detour is longer than a link for each node.
        longest = 2 * len(problem.nodes) * float(hop_delays(problem).max(initial=0.0))
        transit = max(profile.transit(longest) for profile in profiles)
        first = -(self.warm_up + transit) if self.warm_up else 0.0
        return first, self._duration + self._drain + transit

    def _queues(
        self, app: int, timeline: Timeline, outages: dict[int, FloatArray], streams_so_far: int
    ) -> Iterator[Queue]:
        """An app's queues. `streams_so_far` of other apps count towards the limit on streams."""
        stages = self.deployed.stages[app]
        first, last = self._span
        parts = defaultdict(list)
        flows = 0
        is_routed_live = stages[0].deployment.profiles[app].is_routed_live
        for stage in stages:
            deployment = stage.deployment
            start = first if stage is stages[0] else max(stage.start, first)
            stop = last if stage is stages[-1] else stage.stop
            if stop <= start or not len(deployment.flows_of(app)):
                continue
            stage_outages = {
                node: during(outages[node], start - self.options.detection_delay, stop)
                for node in np.flatnonzero(deployment.plan.replicas[app]).tolist()
            }
            replicas, _ = reroute(
                deployment, app, timeline, stage_outages, self.options, start, stop, is_routed_live
            )
            for replica in replicas:
                streams = replica.queue(deployment).streams
                # Flows are numbered apart by stage and app, since a live router goes by flow.
                number = (streams.flow + flows) * len(deployment.profiles) + app
                streams = streams._replace(flow=number, stop=streams.stop.clip(max=stop))
                parts[replica.node].append(streams)
                streams_so_far += len(streams.rate)
            flows += len(deployment.flow_rate)
            what = "routes in a replication (raise failures.mttr or dynamics.slot)"
            limits.require_within(streams_so_far, limits.STREAMS, what, "the scenario")
        for node in sorted(parts):
            yield self._queue(app, node, _joined(parts.pop(node)), outages)

    def _queue(
        self, app: int, node: int, streams: ArrivalStreams, outages: dict[int, FloatArray]
    ) -> Queue:
        whole = self.deployed.whole
        limit = self.options.queue_limit
        if node == NOWHERE:
            speed = Speed.constant(0.0)
            hosting = whole.hosting(app, node)
        else:
            hosted = [s for s in self.deployed.stages[app] if s.deployment.plan.replicas[app, node]]
            hosting = hosted[0].deployment.hosting(app, node)
            speed = self._speed(app, node, hosted, outages[node])
        return Queue(app, node, whole.profiles[app], streams, speed, limit, whole.sharing, hosting)

    def _speed(
        self, app: int, node: int, hosted: Sequence[DeployedStage], outages: FloatArray
    ) -> Speed:
        """A replica's speed through the stages that host it, its start-ups and its outages.

        A retired replica finishes its queue at its last size.
        """
        schedule = self.deployed.schedule
        hostings = [s.deployment.hosting(app, node) for s in hosted]
        pauses = [
            (time, handover.ready[app, node])
            for time, handover in zip(schedule.edges, schedule.handovers, strict=False)
            if handover.is_started[app, node] and handover.switch[app] < handover.ready[app, node]
        ]
        begun, ready = np.sort(np.reshape(pauses, (-1, 2)), axis=0).T
        changes = np.array([-np.inf, *(stage.start for stage in hosted[1:])])
        times = np.unique(np.concatenate([changes, outages, begun, ready]))

        def passed(moments: FloatArray) -> np.ndarray:
            return np.searchsorted(moments, times, "right")

        rate = hostings[0].service_rate
        stage = passed(changes) - 1
        sizing = Sizing(
            size=np.array([each.service_rate / rate for each in hostings])[stage],
            is_starting=passed(begun) > passed(ready),
            load_share=np.array([each.load_share for each in hostings])[stage],
            cores=np.array([each.cores for each in hostings])[stage],
        )
        is_up = passed(outages) % 2 == 0
        return Speed(times, np.where(is_up, rate, 0.0), sizing)


def _joined(parts: Sequence[ArrivalStreams]) -> ArrivalStreams:
    """The streams of several stages as one table, with their routes padded to one length."""
    width = max(part.hops.shape[1] for part in parts)

    def padded(values: np.ndarray, filler: float) -> np.ndarray:
        wide = np.full((len(values), width), filler, values.dtype)
        wide[:, : values.shape[1]] = values
        return wide

    even = [
        p._replace(hops=padded(p.hops, 0), directions=padded(p.directions, NO_LINK)) for p in parts
    ]
    return ArrivalStreams._make(np.concatenate(column) for column in zip(*even, strict=True))
