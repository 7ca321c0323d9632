"""What the fault-free runs saw, and how far each can be trusted."""

import math

import numpy as np

from edgesim.core.arrays import BoolArray, FloatArray, IntArray
from edgesim.model.constraints import is_stable
from edgesim.simulation.deployment import Deployment
from edgesim.simulation.engines.interface import Replication, Usage
from edgesim.simulation.measurement import (
    Gap,
)
from edgesim.simulation.network.coupling import links_shared
from edgesim.simulation.phases.fault_free.experiment import FaultFreeExperiment
from edgesim.simulation.phases.fault_free.links import are_growing
from edgesim.simulation.phases.fault_free.totals import (
    COUNT,
    MISSED_BY_WAITING,
    PROCESSING,
    UNFINISHED,
    WAITING,
    SteadyTotals,
)
from edgesim.simulation.sizing.congestion import (
    MOST_UNSEEN,
    UNSEEN_EVENTS,
    effective_replications,
    episode_requests,
    has_too_few_bursts,
    mean_weight,
    relaxation_requests,
    share_behind_tail,
    unseen_tail,
)
from edgesim.simulation.statistics.growth import is_rising, is_unbounded
from edgesim.simulation.statistics.intervals import Estimate


def _added_up(stream_sums: FloatArray, owner: IntArray, owners: int) -> FloatArray:
    """By sum, replication and owner."""
    sums = np.zeros((owners, *stream_sums.shape[::2]))
    np.add.at(sums, owner, stream_sums.swapaxes(0, 1))
    return sums.T


class Evidence:
    """Arrays have a row per replication and a column per run, unless they say otherwise."""

    def __init__(
        self, deployment: Deployment, experiment: FaultFreeExperiment, totals: SteadyTotals
    ) -> None:
        self._experiment = experiment
        self._totals = totals
        self.queues = queues = [run.queue for run in experiment.runs]
        self.replications = len(totals.stream_sums)
        self.coupled = experiment.coupled
        self.app = np.array([queue.app for queue in queues], np.int64)
        self.duration = np.array([run.duration for run in experiment.runs])
        self.run_of_stream = Replication(experiment.runs, 0).run_of_stream
        self.sums = _added_up(totals.stream_sums, self.run_of_stream, len(queues))
        self.count = self.sums[COUNT]
        flow = np.concatenate([np.empty(0, np.int64), *(q.streams.flow for q in queues)])
        self.flow_sums = _added_up(totals.stream_sums, flow, len(deployment.flow_rate))
        self.links_of = links_shared(queues)
        # A request that was given up early counts as late, and may not have been.
        given_up = (self.sums[UNFINISHED] * totals.run_cut_short).sum(axis=0)
        self._given_up = given_up / self.count.sum(axis=0).clip(1)

        # Under live routing a replica may see few requests, and still take part in every episode.
        is_routed = np.array([queue.profile.is_routed_live for queue in queues], np.bool_)
        time = self.duration * self.replications
        seen = self.count.sum(axis=0)
        supposed = np.array([queue.load for queue in queues])
        self.load = np.where(is_routed & (time > 0), seen / time.clip(1e-300), supposed)
        self.delay = self.sums[[PROCESSING, WAITING]].sum(axis=(0, 1)) / np.maximum(seen, 1)
        seen = np.where(is_routed, supposed * time, seen)
        relaxation = np.array([episode_requests(queue) for queue in queues])
        # However short the runs, each replication is an episode of its own.
        samples = np.where(is_routed, self.replications, effective_replications(self.count))
        episodes = np.maximum(seen / relaxation, np.minimum(samples, seen + 1))
        self.share_weight = 1 / episodes
        self.share_weight += [
            share_behind_tail(q, n) / UNSEEN_EVENTS for q, n in zip(queues, seen, strict=True)
        ]
        self.mean_weight = mean_weight(self.delay, seen / relaxation, samples)
        self.unstable_links, self.runaway, has_risen = self._growth()
        self.unstable = self.runaway | np.isinf([relaxation_requests(q) for q in queues])

        tail = np.array(
            [unseen_tail(q, n).share_of_waiting for q, n in zip(queues, seen, strict=True)]
        )
        self.unseen_delay = self.delay * tail / (1 - tail.clip(0, MOST_UNSEEN))
        covered = [
            experiment.traces.covers(r.queue.profile.arrivals, r.duration) for r in experiment.runs
        ]
        few_bursts = [
            has_too_few_bursts(q.profile, n) for q, n in zip(queues, episodes, strict=True)
        ]
        self.gaps = {
            Gap.WARM_UP: np.isin(np.arange(len(queues)), list(experiment.unsettled))
            | (has_risen & ~self.unstable),
            Gap.TRACE: ~np.array(covered, np.bool_) & (self.duration > 0),
            Gap.BURSTS: np.array(few_bursts, np.bool_) & (self.duration > 0),
            Gap.TAIL: (tail > MOST_UNSEEN) & ~self.unstable,
        }
        # What one queue has missed, those that are coupled to it have missed too.
        self.gaps = {gap: self.coupled.longest(has) > 0 for gap, has in self.gaps.items()}
        self.is_unknown = self.gaps[Gap.TRACE] | self.gaps[Gap.BURSTS]
        self.has_gap = np.any(list(self.gaps.values()), axis=0)

    def _growth(self) -> tuple[BoolArray, BoolArray, BoolArray]:
        """The unstable directions. Then by run: where a queue grew without end, and at all."""
        links = self._experiment.links.is_overloaded.copy()
        runaway, rising = np.zeros((2, len(self.queues)), np.bool_)
        is_growing = are_growing(self._totals.link_usage)
        completed = self._totals.run_usage[..., Usage._fields.index("completed")]
        for k, queue in enumerate(self.queues):
            runaway[k] = not is_stable(queue.load, queue.top_speed)
            if queue.contention and not queue.contention.is_foreseen:
                count = self.count[:, k]
                own = self.links_of[k]
                profile = queue.profile
                spread = profile.arrivals.dispersion(queue.load) + profile.service.variance
                links[own] |= is_growing[own]
                runaway[k] |= is_unbounded(count - completed[:, k], count.mean() * spread)
                runaway[k] |= is_growing[own].any() and self.sums[MISSED_BY_WAITING, :, k].any()
                has_warmed_up = self._experiment.runs[k].warm_up > 0
                rising[k] = has_warmed_up and is_rising(count - completed[:, k])
                rising[k] |= self.sums[UNFINISHED, :, k].any()
        return links, runaway, rising

    def weight(self, weights: FloatArray, runs: IntArray) -> float:
        """Of one episode, in a mean over some runs. It strikes those on one clock together."""
        parts = self.load[runs] / self.load[runs].sum() * weights[runs]
        return float(np.bincount(self.coupled.label[runs], parts).max())

    def widen_for_gaps(self, time: Estimate, runs: IntArray | int) -> Estimate:
        """A longer warm-up or tail could only add delay. Other arrivals could do anything."""
        if self.is_unknown[runs].any():
            return time.widened(down=math.inf, up=math.inf)
        return time.widened(up=math.inf) if self.has_gap[runs].any() else time

    def widen_share_for_gaps(self, late: Estimate, runs: IntArray | int) -> Estimate:
        down = float(self.is_unknown[runs].any())
        up = float(self.has_gap[runs].any())
        down += float(np.max(self._given_up[runs]))
        return late.widened(down, up, most=1.0)
