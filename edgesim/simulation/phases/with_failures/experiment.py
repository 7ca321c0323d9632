"""The queues of the phase with failures: a timeline, and each replica's run on it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from edgesim.core.arrays import BoolArray, FloatArray, IntArray
from edgesim.simulation.deployment import Deployment
from edgesim.simulation.engines.interface import Engine, QueueRun, Replication
from edgesim.simulation.failures.rerouting import RoutedReplica, grown, rerouted
from edgesim.simulation.failures.timeline import (
    Timeline,
    draw_replica,
    draw_timeline,
    last_repair,
    share_up,
)
from edgesim.simulation.measurement import BudgetCuts
from edgesim.simulation.network.queues import NOWHERE
from edgesim.simulation.options import FailureOptions
from edgesim.simulation.sizing.coupled_groups import CoupledGroups
from edgesim.simulation.sizing.fluid import (
    Fluid,
    backlog_at,
    backlog_episodes,
    fluid_of,
    requests_served,
)
from edgesim.simulation.sizing.regeneration import Outages, forgotten_before
from edgesim.simulation.sizing.trace_coverage import TraceCoverage

DOUBTFUL_AGE = 0.5
"""A backlog that has lasted for this share of the history might be larger after a longer one."""
_BEFORE_REPAIR = 0.01
"""In mean repair times. A history starts within that outage, so that the fluid knows of it."""
_SETTLING_SERVICES = 300
"""Mean service times of real warm-up, for exponential work. The fluid is crude only for a short
queue, and that forgets its start within them."""
_SETTLING_ROUNDS = 10
"""The least that those come to for each core."""


class Surroundings(NamedTuple):
    """What one replication's timeline shows beyond its simulated requests."""

    fluid_excess: FloatArray
    """By app, for served and on time: the fluid's requests per ms in the measured span, less
    those in all the app's blocks. Its mean is 0."""
    backlog_time: FloatArray
    backlog_squares: FloatArray
    """By app: the sums of the lengths of long backlogs, and of their squares."""
    backlog_age: FloatArray
    """By run: for what share of the history its first backlog had lasted; 0 after a failure."""
    node_up: FloatArray
    routing_work: FloatArray
    """By app, per ms."""


class _Routed(NamedTuple):
    """One timeline, with every app routed on it by the plan and failover."""

    timeline: Timeline
    outages: Outages
    replicas: list[RoutedReplica]
    starts: FloatArray
    work: FloatArray
    """These two are by app: where its history starts, and the steps of routing per ms."""


@dataclass(frozen=True)
class FailureExperiment:
    """The phase's settings for one engine. Arrays are by app, and times in ms."""

    deployment: Deployment
    options: FailureOptions
    traces: TraceCoverage
    duration: FloatArray
    blocks: IntArray
    """The fluid follows this many spans of `duration`. One, drawn at random, is measured."""
    history: FloatArray
    """For how long before the warm-up the fluid builds the backlog; 0 for an empty start."""
    lead_time: FloatArray
    """The part of the warm-up that bursts or a trace take."""
    is_lead_cut: BoolArray
    transit: FloatArray
    drain: float
    """For how long after the measured span the replicas' speeds are followed."""
    memory: FloatArray
    """For about how long one outage or episode of congestion lasts."""
    coupled: CoupledGroups
    settling: FloatArray
    """The part of the warm-up that shared links and CPUs take, and live routing."""
    longest_replay: FloatArray
    """How much further back a warm-up may start, to replay a backlog of coupled queues."""
    cuts: BudgetCuts | None = None

    @property
    def replications(self) -> int:
        return self.traces.replications

    def effort(self, engine: Engine) -> float:
        """What one replication takes of the engine's budget."""
        per_request = replace(self.coupled, event_effort=engine.event_effort).effort
        return float((self.deployment.app_load * per_request) @ (self.duration + self.settling))

    @property
    def horizon(self) -> float:
        """Requests are followed until this time. Only speeds that never stop changing set one."""
        is_endless = self.options.elastic and self.options.random
        return float(self.duration.max()) + self.drain if is_endless else math.inf

    def replication(self, number: int, rng: np.random.Generator) -> Replication:
        """The queues on a timeline of their own."""
        return self.draw(number, rng)[0]

    def draw(self, number: int, rng: np.random.Generator) -> tuple[Replication, Surroundings]:
        """One replication. Time 0 is the start of each app's measured block."""
        deployment = self.deployment
        apps = len(self.duration)
        first = -np.floor(rng.random() * self.blocks) * self.duration
        last = first + self.blocks * self.duration
        routed = self._routed(first, last, rng)
        starts = routed.starts
        (warm_ups, too_old) = self._coupled_warm_ups(routed)
        runs = []
        ages = []
        excess = np.zeros((apps, 2))
        (backlog_time, squares) = np.zeros((2, apps))
        for replica in routed.replicas + self._offered(routed, warm_ups):
            app = replica.app
            backlog = 0.0
            age = 0.0
            warm_up = warm_ups[app] if self.coupled.needs_events[app] else self._warm_up(replica)
            is_routed_live = deployment.profiles[app].is_routed_live
            if replica.node != NOWHERE and not replica.is_offered:
                fluid = fluid_of(
                    replica, deployment, self.options.queue_limit, starts[app], last[app], rng
                )
                total, squared = backlog_episodes(fluid, self.memory[app])
                backlog_time[app] += total
                squares[app] += squared
                excess[app] += self._fluid_excess(fluid, app, first[app], last[app])
                if not (is_routed_live or deployment.hosting(app, replica.node).cpu_share):
                    backlog, age = self._first_backlog(fluid, app, -warm_up, rng)
            if is_routed_live and not replica.is_offered:
                continue
            if run := self._run(replica, float(warm_up), backlog):
                is_too_old = (app, replica.node) in too_old or (
                    is_routed_live and any(each == app for each, _ in too_old)
                )
                runs.append(run)
                ages.append(max(age, is_too_old))
        replication = Replication(runs, int(rng.integers(2**62)), self.traces.phase(number))
        return replication, Surroundings(
            fluid_excess=excess,
            backlog_time=backlog_time,
            backlog_squares=squares,
            backlog_age=np.array(ages),
            node_up=np.array(
                [share_up(each, 0.0, self.duration.max()) for each in routed.timeline.nodes]
            ),
            routing_work=routed.work,
        )

    def _coupled_warm_ups(self, routed: _Routed) -> tuple[FloatArray, set[tuple[int, int]]]:
        """By app. Then the replicas, by app and node, whose backlog is older than that."""
        warm_ups = self._longest_warm_ups
        too_old = set()
        coupled = self.coupled
        warm_ups = warm_ups.copy()
        is_warmed = coupled.is_coupled & (self.history > 0)
        for label in np.unique(coupled.label[is_warmed]):
            own = coupled.label == label
            time = -warm_ups[own].max()
            history = self.history[own].min()
            replicas = [each for each in routed.replicas if own[each.app]]
            limit = self.options.queue_limit
            earliest = time - self.longest_replay[own].min()
            since = forgotten_before(
                self.deployment, replicas, routed.outages, limit, time - history, time
            )
            earliest = max(earliest, time - DOUBTFUL_AGE * history)
            warm_ups[own] = -max(min(since.values(), default=time), earliest)
            too_old |= {owner for owner, began in since.items() if began < earliest}
        return warm_ups, too_old

    def _offered(self, routed: _Routed, warm_ups: FloatArray) -> list[RoutedReplica]:
        """The replicas of the apps that are routed live."""
        offered = []
        for app, outages in routed.outages.items():
            if self.deployment.profiles[app].is_routed_live:
                start = max(-warm_ups[app] - self.transit[app], routed.starts[app])
                stop = self.duration[app] + self.transit[app] + self._followed[app]
                offered += rerouted(
                    self.deployment, app, routed.timeline, outages, self.options, start, stop, True
                )[0]
        return offered

    @cached_property
    def _followed(self) -> FloatArray:
        """For how long after the measured span traffic may go on where queues need events.

        A FIFO server's requests need it only until they are late. Others are slowed by it.
        """
        profiles = self.deployment.profiles
        sharing = self.deployment.sharing
        is_slowed = np.array(
            [each.shares_processor or sharing.cpu != "reserved" for each in profiles]
        )
        deadline = np.array([each.deadline for each in profiles])
        times = deadline + self._longest_warm_ups + is_slowed * self.duration
        return self.coupled.longest(times * self.coupled.needs_events)

    def _routed(self, first: FloatArray, last: FloatArray, rng: np.random.Generator) -> _Routed:
        problem = self.deployment.problem
        plan = self.deployment.plan
        options = self.options
        apps = np.flatnonzero(self.deployment.app_load).tolist()
        warm_up_from = first - self._longest_warm_ups
        # Requests are sent for one transit after the last block, and travel for another.
        starts = warm_up_from - self.history - self.transit * (self.history > 0)
        stops = np.maximum(last, self.duration + self._followed) + 2 * self.transit
        drawn_from = starts - options.detection_delay
        if options.elastic:  # an app's speed depends on the others' load
            stops = np.full(len(stops), max(stops.max(), self.duration.max() + self.drain))
            drawn_from = np.full(len(stops), drawn_from.min())
        timeline = draw_timeline(problem, plan, options, drawn_from.min(), stops.max(), rng)
        outages: Outages = {}
        for app in apps:
            software = problem.apps.availability[app]
            outages[app] = {
                node: draw_replica(
                    timeline.nodes[node], software, options, drawn_from[app], stops[app], rng
                )
                for node in np.flatnonzero(plan.replicas[app]).tolist()
            }
            if self.coupled.is_coupled[app]:  # its backlog may be on a link, or another app's
                continue
            # A failure empties a queue, so the history matters only from the oldest repair on.
            oldest = min(last_repair(each, warm_up_from[app]) for each in outages[app].values())
            starts[app] = max(
                starts[app], oldest - self.transit[app] - _BEFORE_REPAIR * options.mttr
            )
        replicas = []
        work = np.zeros(len(starts))
        for app in apps:
            start = starts.min() if options.elastic else starts[app]
            own, looks = rerouted(
                self.deployment, app, timeline, outages[app], options, start, stops[app]
            )
            replicas += own
            work[app] = looks / (stops[app] - start)
        if options.elastic:
            replicas = grown(self.deployment, replicas, starts.min(), stops.max())
        return _Routed(timeline, outages, replicas, starts, work)

    def _settling_time(self, app: int, service_rate: float) -> float:
        profile = self.deployment.profiles[app]
        variability = (1 + profile.service.variance) / 2
        return (
            variability * max(_SETTLING_SERVICES, _SETTLING_ROUNDS * profile.cores) / service_rate
        )

    def _warm_up(self, replica: RoutedReplica) -> float:
        app = replica.app
        if not self.history[app] or replica.node == NOWHERE:
            return 0.0
        service_rate = self.deployment.service_rate[app, replica.node]
        return float(self.lead_time[app] + self._settling_time(app, service_rate))

    @cached_property
    def _longest_warm_ups(self) -> FloatArray:
        rates = self.deployment.service_rate
        slowest = rates.min(axis=1, where=self.deployment.plan.replicas, initial=np.inf)
        settling = np.array([self._settling_time(app, rate) for app, rate in enumerate(slowest)])
        whole = self.lead_time + np.maximum(settling, self.settling)
        return self.coupled.longest(np.where(self.history > 0, whole, 0.0))

    def _fluid_excess(self, fluid: Fluid, app: int, first: float, last: float) -> FloatArray:
        if self.blocks[app] == 1:
            return np.zeros(2)
        measured = np.array(requests_served(fluid, 0.0, self.duration[app])) / self.duration[app]
        excess: FloatArray = measured - np.array(requests_served(fluid, first, last)) / (
            last - first
        )
        return excess

    def _first_backlog(
        self, fluid: Fluid, app: int, time: float, rng: np.random.Generator
    ) -> tuple[float, float]:
        """The work at `time`, and its `backlog_age`."""
        if not self.history[app]:
            return 0.0, 0.0
        work, busy_since = backlog_at(fluid, time, rng)
        has_failed = fluid.next_failure[0] <= time
        return work, 0.0 if has_failed else (time - busy_since) / (time - fluid.times[0])

    def _run(self, replica: RoutedReplica, warm_up: float, backlog: float) -> QueueRun | None:
        duration = float(self.duration[replica.app])
        transit = self.transit[replica.app]
        drain = float(self._followed[replica.app])
        intervals = replica.intervals
        start = -warm_up - transit
        stop = duration + transit + drain
        is_live = (intervals.stop > start) & (intervals.start < stop)
        if not is_live.any():
            if not backlog:
                return None
            is_live[0] = True  # sends nothing, but the queue still works off its backlog
        window = replace(
            replica,
            intervals=intervals.among(is_live),
            speed=replica.speed.during(start, stop + transit),
        )
        queue = window.queue(self.deployment, self.options.queue_limit)
        return QueueRun(queue, warm_up, duration, initial_work=backlog, drain=drain)
