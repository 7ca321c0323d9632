"""The queues of the phase with failures: a timeline, and each replica's run on it.

A replication is drawn in three steps. All flows are routed on a new timeline. The fluid follows
each replica through the history and the blocks, which the package's docstring defines. Each replica
then gets a run of real requests, which starts with the fluid's backlog.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from edgesim.core.arrays import BoolArray, FloatArray, IntArray
from edgesim.simulation.deployment import Deployment
from edgesim.simulation.engines.interface import Engine, QueueRun, Replication
from edgesim.simulation.failures.rerouting import RoutedReplica, grow_elastic_replicas, reroute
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
from edgesim.simulation.phases.with_failures.strata import (
    WINDOWS,
    Window,
    draw_windows,
    longest_stay,
    strata_of,
)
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
from edgesim.simulation.traffic.arrivals import Poisson

DOUBTFUL_AGE = 0.5
"""A backlog that has lasted for this share of the history might be larger after a longer one."""
_BEFORE_REPAIR = 0.01
"""In mean repair times. A history starts within that outage, so that the fluid knows of it."""
_SETTLING_SERVICES = 300
"""Mean service times of real warm-up, for exponential work. The fluid is crude only for a short
queue, and that forgets its start within them."""
_SETTLING_ROUNDS = 10
"""The least that those come to for each core, so that many cores are all in use by then."""

_NO_WINDOW = Window(start=0.0, length=1.0, weight=0.0)


class Surroundings(NamedTuple):
    """The surroundings are what one replication's timeline shows beyond its simulated requests."""

    fluid_excess: FloatArray
    """By app, for served and on time: the fluid's requests per ms in the measured span, less
    those in all the app's blocks. Its mean is 0."""
    backlog_time: FloatArray
    backlog_squares: FloatArray
    """By app: the sums of the lengths of long backlogs, and of their squares."""
    disturbed: FloatArray
    """By app: the share of the time that is not calm, if it is weighed."""
    node_up: FloatArray
    """By node: the share of the time in which it is up."""
    routing_work: FloatArray
    """By app: the steps of routing per ms."""


class Sample(NamedTuple):
    """One window of each app, as an engine takes them. A replication has one or several."""

    replication: Replication
    weight: FloatArray
    length: FloatArray
    """These two are the windows', by app. An app that has no further one has the weight 0."""
    backlog_age: FloatArray
    """By run: for what share of the history its first backlog had lasted; 0 after a failure."""


_Followed = list[tuple[RoutedReplica, Fluid | None]]
"""Replicas with their fluids. `NOWHERE` has none, nor has one that is only offered to a router."""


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
    """The phase with failures with its lengths settled, for one engine.

    Arrays go by app, and times are in ms.
    """

    deployment: Deployment
    options: FailureOptions
    traces: TraceCoverage
    duration: FloatArray
    """For how long requests are measured, which is one block."""
    blocks: IntArray
    """The fluid follows this many spans of `duration`. One, drawn at random, is measured."""
    history: FloatArray
    """For how long before the warm-up the fluid builds the backlog; 0 for an empty start."""
    lead_time: FloatArray
    """The part of the warm-up that bursts or a trace take."""
    is_lead_cut: BoolArray
    """Whether the budget left the warm-up too short."""
    transit: FloatArray
    """A time within which practically every request arrives, by a detour too."""
    drain: float
    """For how long after the measured span the replicas' speeds are followed."""
    memory: FloatArray
    """For about how long one outage or episode of congestion lasts."""
    coupled: CoupledGroups
    settling: FloatArray
    """The part of the warm-up that shared links and CPUs take, and live routing."""
    longest_replay: FloatArray
    """How much further back a warm-up may start, to replay a backlog of coupled queues."""
    is_weighed: BoolArray
    """Whether its `duration` is spread over windows in `strata`, and not spent on one block."""
    relaxation: FloatArray
    """Its longest relaxation time, when nothing fails."""
    windows: int = WINDOWS
    """In each stratum."""
    cuts: BudgetCuts | None = None

    @property
    def replications(self) -> int:
        return self.traces.replications

    def effort(self, engine: Engine) -> float:
        """What one replication takes of the engine's budget."""
        per_request = replace(self.coupled, event_effort=engine.event_effort).effort
        return float((self.deployment.app_load * per_request) @ (self.duration + self.settling))

    @cached_property
    def follows_the_fluid(self) -> BoolArray:
        """By app: whether the fluid knows all that delays it, but for the chance of its draws."""
        profiles = self.deployment.profiles
        is_poisson = np.array([isinstance(each.arrivals, Poisson) for each in profiles])
        has_own_speed = not self.options.elastic
        return np.asarray(is_poisson & ~self.coupled.is_coupled & has_own_speed)

    @property
    def horizon(self) -> float:
        """Requests are followed until this time. Only speeds that never stop changing set one."""
        is_endless = self.options.elastic and self.options.random
        return float(self.duration.max()) + self.drain if is_endless else math.inf

    def replication(self, number: int, rng: np.random.Generator) -> Replication:
        """The queues on a timeline of their own, where no app is weighed."""
        (sample,), _ = self.draw(number, rng)
        return sample.replication

    def draw(self, number: int, rng: np.random.Generator) -> tuple[list[Sample], Surroundings]:
        """One replication. Time 0 is the start of each app's measured block, if it has one."""
        first = -np.floor(rng.random() * self.blocks) * self.duration
        last = first + self.blocks * self.duration
        routed = self._route(first, last, rng)
        coupled_warm_ups, too_old = self._coupled_warm_ups(routed)
        followed: _Followed = [
            (replica, self._fluid(replica, routed.starts[replica.app], last[replica.app], rng))
            for replica in routed.replicas + self._offered(routed, coupled_warm_ups)
        ]
        windows, disturbed = self._draw_windows(followed, first, last, rng)

        apps = len(self.duration)
        excess = np.zeros((apps, 2))
        backlogs = np.zeros((apps, 2))
        for replica, fluid in followed:
            app = replica.app
            if fluid is not None:
                backlogs[app] += backlog_episodes(fluid, self.memory[app])
                excess[app] += self._fluid_excess(fluid, app, windows[app], first[app], last[app])
        watched = (first.min(), last.max()) if self.is_weighed.any() else (0, self.duration.max())
        surroundings = Surroundings(
            fluid_excess=excess,
            backlog_time=backlogs[:, 0],
            backlog_squares=backlogs[:, 1],
            disturbed=disturbed,
            node_up=np.array([share_up(node, *watched) for node in routed.timeline.nodes]),
            routing_work=routed.work,
        )
        samples = [
            self._sample(number, followed, by_app, coupled_warm_ups, too_old, rng)
            for by_app in zip_longest(*windows, fillvalue=_NO_WINDOW)
        ]
        return samples, surroundings

    def _fluid(
        self, replica: RoutedReplica, start: float, stop: float, rng: np.random.Generator
    ) -> Fluid | None:
        if replica.node == NOWHERE or replica.is_offered:
            return None
        return fluid_of(replica, self.deployment, self.options.queue_limit, start, stop, rng)

    def _draw_windows(
        self, followed: _Followed, first: FloatArray, last: FloatArray, rng: np.random.Generator
    ) -> tuple[list[list[Window]], FloatArray]:
        """By app: its windows, and its `disturbed` share. A block is a window of the weight 1."""
        windows = [[Window(0.0, duration, 1.0)] for duration in self.duration.tolist()]
        disturbed = np.zeros(len(windows))
        for app in np.flatnonzero(self.is_weighed).tolist():
            of_app = [(replica, fluid) for replica, fluid in followed if replica.app == app]
            under_way = self.transit[app] + longest_stay(self.deployment, app)
            onset = -under_way, self.options.detection_delay
            strata = strata_of(self.deployment, of_app, first[app], last[app], onset)
            whole = last[app] - first[app]
            windows[app] = []
            for stratum in strata:
                windows[app] += draw_windows(stratum, self.windows, self.duration[app], whole, rng)
            disturbed[app] = sum(stratum.lengths.sum() for stratum in strata[1:]) / whole
        return windows, disturbed

    def _sample(
        self,
        number: int,
        followed: _Followed,
        windows: tuple[Window, ...],
        coupled_warm_ups: FloatArray,
        too_old: set[tuple[int, int]],
        rng: np.random.Generator,
    ) -> Sample:
        """A run for each replica in its app's window, which starts with the fluid's backlog."""
        runs = []
        ages = []
        for replica, fluid in followed:
            app = replica.app
            window = windows[app]
            # Under live routing, the replicas as the plan routes them serve only for the fluid.
            is_idle = self.deployment.profiles[app].is_routed_live and not replica.is_offered
            if is_idle or not window.weight:
                continue
            needs_events = self.coupled.needs_events[app]
            warm_up = float(coupled_warm_ups[app] if needs_events else self._warm_up(replica))
            backlog, age = self._first_backlog(fluid, replica, window.start - warm_up, rng)
            if run := self._run(replica, window, warm_up, backlog):
                runs.append(run)
                ages.append(max(age, 1.0) if self._is_among(replica, too_old) else age)
        return Sample(
            replication=Replication(runs, int(rng.integers(2**62)), self.traces.phase(number)),
            weight=np.array([window.weight for window in windows]),
            length=np.array([window.length for window in windows]),
            backlog_age=np.array(ages),
        )

    def _is_among(self, replica: RoutedReplica, places: set[tuple[int, int]]) -> bool:
        """Whether `places` has its app and node. Under live routing, any node of its app counts."""
        if self.deployment.profiles[replica.app].is_routed_live:
            return any(app == replica.app for app, _ in places)
        return (replica.app, replica.node) in places

    def _coupled_warm_ups(self, routed: _Routed) -> tuple[FloatArray, set[tuple[int, int]]]:
        """Each app's warm-up, long enough to replay the backlog of its coupled group.

        The second result has the replicas, by app and node, whose backlog is older even so.
        """
        warm_ups = self._longest_warm_ups.copy()
        too_old = set()
        is_warmed = self.coupled.is_coupled & (self.history > 0)
        limit = self.options.queue_limit
        for label in np.unique(self.coupled.label[is_warmed]):
            in_group = self.coupled.label == label
            time = -warm_ups[in_group].max()
            history = self.history[in_group].min()
            replicas = [replica for replica in routed.replicas if in_group[replica.app]]
            since = forgotten_before(
                self.deployment, replicas, routed.outages, limit, time - history, time
            )
            affordable = self.longest_replay[in_group].min()
            earliest = max(time - affordable, time - DOUBTFUL_AGE * history)
            warm_ups[in_group] = -max(min(since.values(), default=time), earliest)
            too_old |= {owner for owner, began in since.items() if began < earliest}
        return warm_ups, too_old

    def _offered(self, routed: _Routed, warm_ups: FloatArray) -> list[RoutedReplica]:
        """The replicas of the apps that are routed live, each with all of its app's flows."""
        offered = []
        for app, outages in routed.outages.items():
            if self.deployment.profiles[app].is_routed_live:
                start = max(-warm_ups[app] - self.transit[app], routed.starts[app])
                stop = self.duration[app] + self.transit[app] + self._followed[app]
                replicas, _ = reroute(
                    self.deployment, app, routed.timeline, outages, self.options, start, stop, True
                )
                offered += replicas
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
        times = deadline + self._longest_warm_ups + np.where(is_slowed, self.duration, 0.0)
        return self.coupled.longest(np.where(self.coupled.needs_events, times, 0.0))

    def _route(self, first: FloatArray, last: FloatArray, rng: np.random.Generator) -> _Routed:
        """Draw a timeline for the blocks from `first` to `last`, and route all apps on it."""
        options = self.options
        warm_up_from = first - self._longest_warm_ups
        starts = warm_up_from - self.history - np.where(self.history > 0, self.transit, 0.0)
        # Requests are sent for one transit after the last block, and travel for another.
        stops = np.maximum(last, self.duration + self._followed) + 2 * self.transit
        if options.elastic:  # an app's speed depends on the others' load
            stops = np.full(len(stops), max(stops.max(), self.duration.max() + self.drain))
        timeline, outages = self._draw_outages(starts, stops, rng)

        for app, by_node in outages.items():
            if self.coupled.is_coupled[app]:  # its backlog may be on a link, or another app's
                continue
            # A failure empties a queue, so the history matters only from the oldest repair on.
            oldest = min(last_repair(each, warm_up_from[app]) for each in by_node.values())
            matters_from = oldest - self.transit[app] - _BEFORE_REPAIR * options.mttr
            starts[app] = max(starts[app], matters_from)

        replicas = []
        work = np.zeros(len(starts))
        for app, by_node in outages.items():
            start = starts.min() if options.elastic else starts[app]
            app_replicas, steps = reroute(
                self.deployment, app, timeline, by_node, options, start, stops[app]
            )
            replicas += app_replicas
            work[app] = steps / (stops[app] - start)
        if options.elastic:
            replicas = grow_elastic_replicas(self.deployment, replicas, starts.min(), stops.max())
        return _Routed(timeline, outages, replicas, starts, work)

    def _draw_outages(
        self, starts: FloatArray, stops: FloatArray, rng: np.random.Generator
    ) -> tuple[Timeline, Outages]:
        """Draw the failures of nodes and links, and of the replicas of each app that has load."""
        problem = self.deployment.problem
        plan = self.deployment.plan
        options = self.options
        drawn_from = starts - options.detection_delay
        if options.elastic:
            drawn_from = np.full(len(starts), drawn_from.min())
        timeline = draw_timeline(problem, plan, options, drawn_from.min(), stops.max(), rng)
        outages: Outages = {}
        for app in np.flatnonzero(self.deployment.app_load).tolist():
            software = problem.apps.availability[app]
            outages[app] = {
                node: draw_replica(
                    timeline.nodes[node], software, options, drawn_from[app], stops[app], rng
                )
                for node in np.flatnonzero(plan.replicas[app]).tolist()
            }
        return timeline, outages

    def _settling_time(self, app: int, service_rate: float) -> float:
        """The time in which a replica forgets what the fluid had wrong about its backlog."""
        profile = self.deployment.profiles[app]
        variability = (1 + profile.service.variance) / 2
        most_cores = profile.parts * int(self.deployment.cores[app].max())
        services = max(_SETTLING_SERVICES, _SETTLING_ROUNDS * most_cores)
        return variability * services / service_rate

    def _warm_up(self, replica: RoutedReplica) -> float:
        """The warm-up of a replica that needs no events, and so runs by itself."""
        app = replica.app
        if not self.history[app] or replica.node == NOWHERE:
            return 0.0
        service_rate = self.deployment.service_rate[app, replica.node]
        return float(self.lead_time[app] + self._settling_time(app, service_rate))

    @cached_property
    def _longest_warm_ups(self) -> FloatArray:
        """By app: the longest warm-up of any replica in its coupled group, before any replay."""
        rates = self.deployment.service_rate
        slowest = rates.min(axis=1, where=self.deployment.plan.replicas, initial=np.inf)
        settling = np.array([self._settling_time(app, rate) for app, rate in enumerate(slowest)])
        whole = self.lead_time + np.maximum(settling, self.settling)
        return self.coupled.longest(np.where(self.history > 0, whole, 0.0))

    def _fluid_excess(
        self, fluid: Fluid, app: int, windows: list[Window], first: float, last: float
    ) -> FloatArray:
        """The control variate of one replica, as `Surroundings.fluid_excess` has it by app."""
        if self.blocks[app] == 1:
            return np.zeros(2)
        excess: FloatArray = -np.array(requests_served(fluid, first, last)) / (last - first)
        # On a long timeline, rounding moves a window's end by more than a rare failure takes.
        # A whole number of steps keeps its length, from wherever on the timeline it is counted.
        step = 2 * math.ulp(fluid.times[-1] - fluid.times[0])
        for start, length, weight in windows:
            stop = start + max(round(length / step), 1) * step
            excess += np.array(requests_served(fluid, start, stop)) * (weight / (stop - start))
        return excess

    def _first_backlog(
        self, fluid: Fluid | None, replica: RoutedReplica, time: float, rng: np.random.Generator
    ) -> tuple[float, float]:
        """The work that the fluid gives a replica at `time`, and its `backlog_age`."""
        app = replica.app
        # The fluid stands in only for a replica with its own CPU and planned load.
        is_routed_live = self.deployment.profiles[app].is_routed_live
        shares_cpu = self.deployment.hosting(app, replica.node).cpu_share > 0
        if fluid is None or is_routed_live or shares_cpu or not self.history[app]:
            return 0.0, 0.0
        work, busy_since = backlog_at(fluid, time, rng)
        has_failed = fluid.next_failure[0] <= time
        age = 0.0 if has_failed else (time - busy_since) / (time - fluid.times[0])
        return work, age

    def _run(
        self, replica: RoutedReplica, window: Window, warm_up: float, backlog: float
    ) -> QueueRun | None:
        """A replica's run, with time 0 at the window's start; None if it has nothing to do then."""
        transit = self.transit[replica.app]
        drain = float(self._followed[replica.app])
        intervals = replica.intervals
        start = window.start - warm_up - transit
        stop = window.start + window.length + transit + drain
        is_live = (intervals.stop > start) & (intervals.start < stop)
        if not is_live.any():
            if not backlog:
                return None
            is_live[0] = True  # sends nothing, but the queue still works off its backlog
        around = replace(
            replica,
            intervals=intervals.among(np.flatnonzero(is_live)),
            speed=replica.speed.during(start, stop + transit),
        )
        queue = around.seen_from(window.start).queue(self.deployment, self.options.queue_limit)
        return QueueRun(queue, warm_up, float(window.length), initial_work=backlog, drain=drain)
