"""From the totals of the fault-free phase to estimates, for apps that call services."""

import math
from dataclasses import replace

import numpy as np

from edgesim.core.arrays import BoolArray, FloatArray, IntArray
from edgesim.model.calls import timeout_penalty
from edgesim.model.links import limited_directions
from edgesim.simulation.deployment import by_app_and_class
from edgesim.simulation.measurement import (
    P99,
    Gap,
    ReplicaMetrics,
    ServiceMetrics,
    SteadyMeasurement,
    SteadyMetrics,
    TimeAtService,
    gaps_by_name,
)
from edgesim.simulation.phases.fault_free.estimates import worst_excess
from edgesim.simulation.phases.fault_free.links import estimate_links
from edgesim.simulation.phases.usage import estimate_usage
from edgesim.simulation.services.evidence import CallEvidence
from edgesim.simulation.services.ledger import AT_THE_SERVICE, BUSY, ON_LINKS, STAY, VISITS
from edgesim.simulation.sizing.congestion import MOST_UNSEEN, UNSEEN_EVENTS, mean_weight
from edgesim.simulation.statistics.counters import IN_FLIGHT, LATE, LOST, ON_TIME
from edgesim.simulation.statistics.histogram import EDGES, above_edges
from edgesim.simulation.statistics.intervals import Estimate, Intervals

_UNSTABLE = Estimate(unstable=True)


class SteadyCallEstimator:
    """The estimator of whole requests, and of the visits to each service, replica and flow."""

    def __init__(self, seen: CallEvidence, storms: BoolArray) -> None:
        self._seen = seen
        self._setup = seen.run.setup
        self._tables = tables = seen.tables
        self._totals = seen.totals
        self._counts = seen.totals.counts[:, :, 0]
        """By replication, origin and outcome."""
        self._app = self._setup.origins[0]

        self._runaway = seen.runaway | storms[tables.row, tables.node]
        self._has_runaway = np.isin(np.arange(seen.graph.rows), tables.row[self._runaway])
        self._is_blocked = seen.pressure.crosses @ seen.unstable_links
        self._unstable = seen.graph.needs @ (self._has_runaway | self._is_blocked)

        unfinished = np.bincount(
            self._app, self._counts[..., IN_FLIGHT].sum(axis=0), seen.graph.apps
        )
        self._gaps = seen.gaps | {
            Gap.TAIL: (seen.unseen_tails[:, 0] > MOST_UNSEEN)
            & (seen.requests > 0)
            & ~self._unstable,
            Gap.WARM_UP: (seen.gaps[Gap.WARM_UP] | (unfinished > 0)) & ~self._unstable,
        }
        self._has_gap = np.any(list(self._gaps.values()), axis=0)

    def measurement(self) -> SteadyMeasurement:
        seen = self._seen
        problem = self._setup.problem
        crosses = seen.pressure.crosses
        visits = seen.completed.sum(axis=0)
        loaded = np.flatnonzero((visits > 0) | (seen.pressure.load > 0)).tolist()
        rows = np.unique(self._tables.row).tolist()
        return SteadyMeasurement(
            replications=seen.replications,
            usage=estimate_usage(problem, seen.usage_rates),
            gaps=gaps_by_name(self._gaps, problem.apps.names),
            share_by_events=1.0,
            deadline_violation=self._deadline_violation(),
            groups=by_app_and_class(problem, self._group),
            replicas=[self._replica(k, len(loaded)) for k in loaded],
            flow_requests=self._totals.flows[..., VISITS].sum(axis=0).astype(np.int64),
            flow_response_times=list(map(self._flow, range(len(self._tables.flow_replica)))),
            links=estimate_links(
                directions=limited_directions(problem),
                usage=seen.links,
                episode=seen.pressure.link_episode,
                is_unstable=seen.unstable_links,
                is_unsettled=seen.by_row(self._has_gap) @ crosses,
                is_unknown=seen.by_row(seen.is_unknown) @ crosses,
            ),
            durations=np.full(seen.graph.apps, seen.run.duration),
            cuts=None,
            services={row: self._service(row, len(rows)) for row in rows},
        )

    def _mean(
        self, sums: FloatArray, counts: FloatArray, episodes: float, apps: IntArray, family: int
    ) -> Estimate:
        """A mean time, with room for what the runs of some apps may have missed."""
        replications = self._seen.replications
        typical = sums.sum() / max(counts.sum(), 1)
        weight = mean_weight(
            typical, min(episodes, counts.sum()), min(replications, counts.sum() + 1)
        )
        mean = Intervals(replications, family).mean(sums, counts, weight)
        unseen = min(self._seen.unseen_tails[apps, 0].max(initial=0.0), MOST_UNSEEN)
        return self._widened(mean.widened(up=typical * unseen / (1 - unseen)), apps)

    def _widened(self, estimate: Estimate, apps: IntArray, most: float = math.inf) -> Estimate:
        down = math.inf if self._seen.is_unknown[apps].any() else 0.0
        return estimate.widened(down, math.inf if self._has_gap[apps].any() else 0.0, most)

    def _of_requests(self, sums: FloatArray, origins: IntArray, family: int) -> Estimate:
        """The mean of a time over the answered requests from some origins."""
        apps = np.unique(self._app[origins])
        answered = self._counts[:, origins][..., [ON_TIME, LATE]].sum(axis=(1, 2))
        episodes = self._seen.app_episodes(apps)
        return self._mean(sums[:, origins, 0].sum(axis=1), answered, episodes, apps, family)

    def _share_weight(self, apps: IntArray, requests: float) -> float:
        one_episode = 1 / min(self._seen.app_episodes(apps), requests + 1)
        return float(one_episode + self._seen.unseen_tails[apps, 1].max() / UNSEEN_EVENTS)

    def _percentile(
        self, level: float, above: FloatArray, origins: IntArray, family: int
    ) -> Estimate:
        """Requests without an answer lie in the last bin, where no percentile has a value."""
        apps = np.unique(self._app[origins])
        weight = self._share_weight(apps, self._counts[:, origins].sum())
        mean = self._of_requests(self._totals.response_sums, origins, family)
        ceiling = math.inf if above[:, -2].any() else mean.high / (1 - level)  # Markov's inequality
        found = Intervals(len(above), family).percentile(level, above, weight, ceiling)
        if found.value >= EDGES[-2]:
            return Estimate()
        if found.high <= EDGES[1]:  # they take no time at all
            return Estimate(0.0, 0.0, 0.0, 0.0, 0.0)
        return self._widened(found.widened(up=math.inf if found.high >= EDGES[-2] else 0.0), apps)

    def _group(self, apps: IntArray, family: int) -> SteadyMetrics:
        origins = np.flatnonzero(np.isin(self._app, apps))
        counts = self._counts[:, origins].sum(axis=1)
        sent = counts.sum(axis=1)
        requests = int(sent.sum())
        unstable = bool(self._unstable[apps].any())
        timed_out = int(self._totals.timed_out[:, apps].sum())
        if not requests:
            return SteadyMetrics(0, {}, unstable, timed_out=timed_out)
        weight = self._share_weight(apps, requests)
        missed = Intervals(len(sent), family).share(sent - counts[:, ON_TIME], sent, weight)
        missed = missed.widened(counts[:, IN_FLIGHT].sum() / requests, float(unstable), most=1.0)
        estimates = {"miss_ratio": replace(self._widened(missed, apps, 1.0), unstable=unstable)}
        if unstable:
            return SteadyMetrics(requests, estimates, unstable, timed_out=timed_out)
        above = above_edges(self._totals.histograms[:, apps].sum(axis=1, dtype=np.float64))
        estimates |= {
            "response_time": self._of_requests(self._totals.response_sums, origins, family),
            "processing_delay": self._of_requests(self._totals.processing_sums, origins, family),
            "p99": self._percentile(P99, above, origins, family),
        }
        by_row = self._totals.by_service[:, apps].sum(axis=(0, 1)) / requests
        used = np.flatnonzero(by_row[:, VISITS]).tolist()
        return SteadyMetrics(
            requests=requests,
            estimates=estimates,
            share_above=above.sum(axis=0) / above[:, 0].sum(),
            timed_out=timed_out,
            services={row: TimeAtService(*by_row[row].tolist()) for row in used},
        )

    def _deadline_violation(self) -> Estimate:
        """By how much the worst station's answered requests exceed their deadline, or time out."""
        if self._unstable.any():
            return _UNSTABLE
        excesses = []
        tails = iter(self._totals.tails.T)
        for origin, app in enumerate(self._app.tolist()):
            profile = self._setup.profiles[app]
            alone = np.array([origin])
            if profile.percentile:
                above = above_edges(np.array([each.full() for each in next(tails)], np.float64))
                time = self._percentile(profile.percentile, above, alone, len(self._app))
            else:
                time = self._of_requests(self._totals.response_sums, alone, len(self._app))
            counts = self._counts[:, origin].sum(axis=0)
            lost = counts[LOST] / max(counts.sum(), 1)
            penalty = timeout_penalty(lost, profile.percentile or math.nan, profile.deadline)
            excess = time.plus(-profile.deadline)
            if penalty and math.isnan(time.value):  # none was answered
                excess = Estimate(0.0, 0.0, math.inf).plus(float(penalty))
            elif penalty:
                value, low, high = (
                    max(end, 0.0) for end in (excess.value, excess.low, excess.high)
                )
                excess = replace(excess, value=value, low=low, high=high).plus(float(penalty))
            excesses.append(excess)
        return worst_excess(excesses)

    def _of_visits(
        self, sums: FloatArray, counts: FloatArray, row: int, episode: float, family: int
    ) -> Estimate:
        """The mean of a time over some visits to a service."""
        together = self._seen.pressure.dispersion[self._tables.row == row].max()
        episodes = float(self._seen.episodes(episode, counts.sum() / together))
        apps = np.flatnonzero(self._seen.graph.uses[:, row])
        return self._mean(sums, counts, episodes, apps, family)

    def _service(self, row: int, family: int) -> ServiceMetrics:
        seen = self._seen
        replicas = np.flatnonzero(self._tables.row == row)
        sums = self._totals.by_service[:, :, row].sum(axis=1)
        episode = seen.pressure.episode[replicas].max()
        delay = self._of_visits(sums[:, AT_THE_SERVICE], sums[:, VISITS], row, episode, family)
        cpu = self._tables.cpu[0, replicas]
        parts = cpu / (cpu.sum() or 1.0)
        rates = seen.usage_rates
        weight = float(rates.event_weight[replicas] @ parts)
        busy = Intervals(seen.replications, family).rate(
            rates.per_ms[:, replicas, BUSY] @ parts, weight, 1.0
        )
        return ServiceMetrics(
            visits=int(sums[:, VISITS].sum()),
            processing_delay=_UNSTABLE if self._has_runaway[row] else delay,
            busy=busy.widened(1.0, 1.0, 1.0) if rates.uncovered[replicas].any() else busy,
        )

    def _replica(self, k: int, family: int) -> ReplicaMetrics:
        seen = self._seen
        row = int(self._tables.row[k])
        visits = seen.completed[:, k]
        stays = self._totals.replicas[:, k, STAY]
        delay = self._of_visits(stays, visits, row, seen.pressure.episode[k], family)
        load = visits.sum() / seen.time
        service_rate = seen.usage_rates.servers.service_rate[k]
        if seen.pressure.busy[k]:  # the simulated mix of operations need not be the planned one
            service_rate = seen.pressure.load[k] / seen.pressure.busy[k]
        return ReplicaMetrics(
            app=row,
            node=int(self._tables.node[k]),
            load=float(max(load, seen.pressure.load[k]) if self._runaway[k] else load),
            service_rate=float(service_rate),
            requests=int(visits.sum()),
            processing_delay=_UNSTABLE if self._runaway[k] else delay,
            on_time=Estimate(),  # a deadline binds a whole request, and no visit
        )

    def _flow(self, flow: int) -> Estimate:
        """A call's time on links and at its replica's CPU."""
        replica = self._tables.flow_replica[flow]
        row = int(self._tables.row[replica])
        if self._runaway[replica] or self._is_blocked[row]:
            return _UNSTABLE
        sums = self._totals.flows[:, flow]
        pressure = self._seen.pressure
        episode = pressure.link_episode[pressure.crosses[row]].max(
            initial=pressure.episode[replica]
        )
        times = sums[:, AT_THE_SERVICE] + sums[:, ON_LINKS]
        return self._of_visits(times, sums[:, VISITS], row, episode, len(self._tables.flow_replica))
