"""What a run of apps that call services saw, and how far that can be trusted."""

from functools import cached_property

import numpy as np

from edgesim.core import limits
from edgesim.core.arrays import BoolArray, FloatArray, IntArray
from edgesim.model.allocation import cpu_at_disposal, service_rates
from edgesim.model.constraints import is_stable
from edgesim.model.problem import call_graph
from edgesim.simulation.engines.interface import LinkUsage, Usage
from edgesim.simulation.measurement import Gap
from edgesim.simulation.phases.fault_free.links import are_growing
from edgesim.simulation.phases.usage import Servers, UsageRates
from edgesim.simulation.services.ledger import BUSY, COMPLETED, HELD_AFTER, HELD_BEFORE
from edgesim.simulation.services.pressure import Pressure
from edgesim.simulation.services.replication import Run, Totals
from edgesim.simulation.sizing.congestion import UNSEEN_EVENTS, has_too_few_bursts
from edgesim.simulation.statistics.growth import is_rising, is_unbounded

_COLLAPSE = 10
"""In standard deviations of a replica's input. One replication that grows so much shows a storm."""
_SATURATED = 0.9
"""A replica that seems overloaded and is less busy than this has been relieved upstream."""


class CallEvidence:
    """The totals of a phase, with what its run may have missed."""

    def __init__(self, run: Run, totals: Totals, pressure: Pressure) -> None:
        self.run = run
        self.totals = totals
        self.pressure = pressure
        self.tables = run.setup.tables
        self.graph = call_graph(run.setup.problem)
        self.replications = len(totals.counts)
        self.time = self.replications * run.duration
        self.completed = totals.replicas[..., COMPLETED]
        """By replication and replica."""
        app = run.setup.origins[0] if run.counts_by_origin else np.arange(self.graph.apps)
        self.requests = np.bincount(app, totals.counts.sum(axis=(0, 2, 3)), self.graph.apps)
        """By app."""
        self.outage = run.failures.mttr if run.failures and run.failures.random else 0.0

    def episodes(self, length: FloatArray | float, requests: FloatArray | float) -> FloatArray:
        """How many independent samples some requests make. Each replication is at least one."""
        by_time = self.time / np.maximum(length + 2 * self.outage, limits.SMALLEST)
        return np.asarray(np.minimum(np.maximum(by_time, self.replications), requests + 1))

    def app_episodes(self, apps: IntArray) -> float:
        """The same for the requests of some apps. A burst is one episode too."""
        requests = self.requests[apps].sum()
        load = self.requests[apps] / self.time
        profiles = [self.run.setup.profiles[app] for app in apps]
        in_a_burst = max(p.arrivals.dispersion(n) for p, n in zip(profiles, load, strict=True))
        return float(self.episodes(self.pressure.memory[apps].max(), requests / in_a_burst))

    @cached_property
    def unseen_tails(self) -> FloatArray:
        """By app: the shares of waiting and of work in visits too large and rare to be seen."""
        profiles = zip(self.run.setup.profiles, self.requests.clip(1).tolist(), strict=True)
        tails = [profile.service.tail(UNSEEN_EVENTS / n) for profile, n in profiles]
        return np.array([(tail.share_of_waiting, tail.share_of_work) for tail in tails])

    @cached_property
    def _growth(self) -> FloatArray:
        return self.totals.replicas[..., HELD_AFTER] - self.totals.replicas[..., HELD_BEFORE]

    @cached_property
    def runaway(self) -> BoolArray:
        """By replica: whether its queue grows without end."""
        variance = self.completed.mean(axis=0).clip(1) * self.pressure.dispersion
        grows = np.array(list(map(is_unbounded, self._growth.T, variance)), np.bool_)
        if self.tables.calls["retries"].any():
            grows |= self._growth.max(axis=0) > _COLLAPSE * np.sqrt(variance)
        is_saturated = self.totals.replicas[..., BUSY].sum(axis=0) > _SATURATED * self.time
        return np.asarray(grows | (is_saturated & ~is_stable(self.pressure.busy, 1.0)))

    @cached_property
    def links(self) -> FloatArray:
        """By replication, direction and field of `LinkUsage`."""
        links = self.totals.links.copy()
        # Only a message marks a direction as measured, and some replications may have had none.
        duration = LinkUsage._fields.index("duration")
        links[..., duration] = links[..., duration].max(axis=0)
        return links

    @cached_property
    def unstable_links(self) -> BoolArray:
        """By direction."""
        if not self.pressure.crosses.any():
            return np.zeros(len(self.pressure.link_busy), np.bool_)
        return np.asarray(are_growing(self.links) | ~is_stable(self.pressure.link_busy, 1.0))

    def with_company(self, has_gap: BoolArray) -> BoolArray:
        """What one app has missed, those that may meet it have missed too."""
        has_gap = has_gap & (self.run.setup.load.any(axis=(0, 2)))
        if self.pressure.crosses.any():
            return np.full(len(has_gap), has_gap.any())
        for members in self.graph.clusters:
            apps = members[members < self.graph.apps]
            has_gap[apps] = has_gap[apps].any()
        return has_gap

    @cached_property
    def gaps(self) -> dict[Gap, BoolArray]:
        """Those that any phase may have, by app."""
        run = self.run
        profiles = run.setup.profiles
        is_covered = [run.traces.covers(each.arrivals, run.duration) for each in profiles]
        if run.failures and run.failures.outages:  # those ask about their own stretch of the trace
            is_covered = [True] * len(profiles)
        cycles = [self.time / (each.arrivals.memory or 1.0) for each in profiles]
        gaps: dict[Gap, BoolArray] = {
            Gap.WARM_UP: np.full(len(profiles), not run.is_settled),
            Gap.TRACE: ~np.array(is_covered),
            Gap.BURSTS: np.array(list(map(has_too_few_bursts, profiles, cycles))),
            Gap.OVERFLOW: self.totals.turned_away.sum(axis=0) > 0,
        }
        if run.counts_by_origin and run.warm_up:
            has_risen = np.array(list(map(is_rising, self._growth.T))) & ~self.runaway
            gaps[Gap.WARM_UP] |= self.graph.needs[:, self.tables.row[has_risen]].any(axis=1)
        return {gap: self.with_company(has_gap) for gap, has_gap in gaps.items()}

    @cached_property
    def is_unknown(self) -> BoolArray:
        """By app: whether what it missed could move a metric either way."""
        gaps = self.gaps
        is_unknown = gaps[Gap.TRACE] | gaps[Gap.BURSTS] | gaps[Gap.OVERFLOW]
        return is_unknown | gaps[Gap.WARM_UP] if self.run.failures else is_unknown

    def by_row(self, by_app: BoolArray) -> BoolArray:
        """The services that some apps use."""
        return np.asarray(self.graph.uses[by_app].any(axis=0))

    @cached_property
    def usage_rates(self) -> UsageRates:
        """What the replicas did."""
        setup = self.run.setup
        problem = setup.problem
        row = self.tables.row
        node = self.tables.node
        lengths = np.diff(setup.schedule.edges) if setup.schedule else None
        cpu_by_slot = [cpu_at_disposal(problem, plan) for plan in setup.plans]
        fastest = np.max([service_rates(problem, plan)[row, node] for plan in setup.plans], axis=0)
        has_work = problem.apps.work[row] > 0
        visits = self.completed.sum(axis=0)
        busy = (self.totals.replicas[..., BUSY].sum(axis=0) / self.time).clip(max=1)
        one_large = (self.graph.uses.T * self.unseen_tails[:, 1]).max(axis=1)[row] / UNSEEN_EVENTS
        one_burst = self.pressure.dispersion / (visits + 1)
        one_episode = (1 - busy) / self.episodes(self.pressure.episode, visits)
        one_outage = min(2 * self.outage / self.run.duration, 1.0) / self.replications
        swing = np.maximum.reduce([one_large, one_burst, one_episode]) + one_outage
        may_have_load = (self.pressure.load > 0) | bool(self.run.failures or setup.schedule)
        one_visit = np.where(may_have_load, 1 / (fastest * self.time), 0.0)
        is_open = self.is_unknown | self.gaps[Gap.WARM_UP]
        return UsageRates(
            servers=Servers(row, node, fastest, np.average(cpu_by_slot, axis=0, weights=lengths)),
            per_ms=self.totals.replicas[..., : len(Usage._fields)] / self.run.duration,
            # Without work it is never busy, and only its throughput swings.
            event_weight=np.maximum(
                np.where(has_work, busy, visits / self.time / fastest) * swing, one_visit
            ),
            unstable=np.zeros(len(row), np.bool_),
            uncovered=self.by_row(is_open)[row],
            node_up=self.totals.node_up,
            outage_weight=one_outage,
        )
