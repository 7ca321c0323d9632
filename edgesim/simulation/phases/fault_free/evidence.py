"""What the fault-free runs saw, and how far each can be trusted.

A run is trusted as far as it saw many episodes of congestion, which `sizing.congestion` defines.
"""

import math
from itertools import compress

import numpy as np

from edgesim.core.arrays import BoolArray, FloatArray, IntArray
from edgesim.model.constraints import is_stable
from edgesim.simulation.deployment import Deployment
from edgesim.simulation.engines.interface import Replication, Usage
from edgesim.simulation.measurement import Gap
from edgesim.simulation.network.coupling import links_shared
from edgesim.simulation.phases.fault_free.control import Control, are_plausible
from edgesim.simulation.phases.fault_free.experiment import FaultFreeExperiment
from edgesim.simulation.phases.fault_free.links import are_growing
from edgesim.simulation.phases.fault_free.totals import (
    COUNT,
    MISSED,
    MISSED_BY_WAITING,
    PROCESSING,
    RESPONSE,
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
from edgesim.simulation.statistics.histogram import EDGES
from edgesim.simulation.statistics.intervals import Estimate, noise_left

_CAUTION = 2.0
"""A control takes most of an episode off with its noise, but less of one far out in the tail."""
_OUT_OF_REACH = 20
"""In mean delays. Independent small steps climb so high for under e⁻¹⁹ of the requests."""


def _added_up(stream_sums: FloatArray, owner: IntArray, owners: int) -> FloatArray:
    """Add the streams' sums up by their `owner`, a run or a flow: by sum, replication and owner."""
    sums = np.zeros((owners, *stream_sums.shape[::2]))
    np.add.at(sums, owner, stream_sums.swapaxes(0, 1))
    return sums.T


class Evidence:
    """The totals of the fault-free phase by queue, with what each queue's run may have missed.

    Arrays go by run, which is one queue's part in a replication, unless they say otherwise.
    """

    def __init__(
        self, deployment: Deployment, experiment: FaultFreeExperiment, totals: SteadyTotals
    ) -> None:
        self._experiment = experiment
        self._totals = totals
        self.queues = [run.queue for run in experiment.runs]
        self.replications = len(totals.stream_sums)
        self.coupled = experiment.coupled
        self.app = np.array([queue.app for queue in self.queues], np.int64)
        self.duration = np.array([run.duration for run in experiment.runs])
        self.links_of = links_shared(self.queues)

        self._layout = Replication(experiment.runs, 0)
        self.run_of_stream = self._layout.run_of_stream

        self._add_up(self._controlled_sums(), len(deployment.flow_rate))
        requests, episodes = self._weigh_episodes()
        has_risen = self._find_unstable()
        tail_share = self._bound_unseen_delay(requests)
        self._find_gaps(episodes, has_risen, tail_share)

    def _controlled_sums(self) -> FloatArray:
        """The sums of the streams, with the luck taken off where a run has a control variate."""
        raw = self._totals.stream_sums
        sums = raw.copy()
        runs = np.array(self._experiment.controlled, np.int64)
        controls = [
            Control(self._experiment.runs[k], luck, raw[:, self._layout.streams_of(k), COUNT])
            for k, luck in zip(runs.tolist(), self._totals.luck.swapaxes(0, 1), strict=True)
        ]
        is_plausible = are_plausible(controls)
        self.has_odd_draws = np.isin(np.arange(len(self.queues)), runs[~is_plausible])
        """Whether its control was refused, since the draws lacked their known means."""
        self.controls = dict(compress(zip(runs.tolist(), controls, strict=True), is_plausible))
        """By run, where it has one."""
        self._noise_left = np.ones(len(self.queues))
        for k, control in self.controls.items():
            streams = self._layout.streams_of(k)
            sums[:, streams, [RESPONSE, PROCESSING]] -= control.times()[..., np.newaxis]
            sums[:, streams, MISSED] -= control.late_requests()
            before, after = (each[:, streams, PROCESSING].sum(axis=1) for each in (raw, sums))
            left = noise_left(before, after, raw[:, streams, COUNT].sum(axis=1))
            self._noise_left[k] = min(_CAUTION * left, 1.0)
        return sums

    def luck_above_edges(self, streams: IntArray, per_ms: bool) -> FloatArray:
        """By replication: the requests of some streams that luck put beyond each of `EDGES`."""
        above = np.zeros((self.replications, len(EDGES)))
        runs = self.run_of_stream[streams]
        for k in sorted(self.controls.keys() & set(runs.tolist())):
            within_run = streams[runs == k] - self._layout.first_stream[k]
            requests = self.controls[k].requests_above_edges(within_run)
            above += requests / self.duration[k] if per_ms else requests
        return above

    def _add_up(self, stream_sums: FloatArray, flows: int) -> None:
        """Add the sums of the streams up by run and by flow."""
        flow = np.concatenate([np.empty(0, np.int64), *(q.streams.flow for q in self.queues)])
        self.sums = _added_up(stream_sums, self.run_of_stream, len(self.queues))
        """By sum, replication and run."""
        self.flow_sums = _added_up(stream_sums, flow, flows)
        """By sum, replication and flow."""
        self.count = self.sums[COUNT]
        """The measured requests, by replication and run."""
        missed = self._totals.stream_sums[..., MISSED].sum(axis=0)
        self._has_misses = np.bincount(self.run_of_stream, missed, len(self.queues)) > 0

        requests = self.count.sum(axis=0)
        self.delay = self.sums[[PROCESSING, WAITING]].sum(axis=(0, 1)) / np.maximum(requests, 1)
        """A request's mean time at its replica and waiting for links."""
        given_up = np.where(self._totals.run_cut_short, self.sums[UNFINISHED], 0.0).sum(axis=0)
        self._given_up = given_up / requests.clip(1)
        """The share that was given up early. It counts as late, and may not have been."""

    def _weigh_episodes(self) -> tuple[FloatArray, FloatArray]:
        """Work out what an unseen episode weighs. Return the requests and episodes of each run."""
        queues = self.queues
        is_routed = np.array([queue.profile.is_routed_live for queue in queues], np.bool_)
        time = self.duration * self.replications
        measured = self.count.sum(axis=0)
        supposed = np.array([queue.load for queue in queues])
        self.load = np.where(is_routed & (time > 0), measured / time.clip(1e-300), supposed)
        """In requests per ms. Under live routing only the run can tell it."""

        # Under live routing a replica may see few requests, and still take part in every episode.
        requests = np.where(is_routed, supposed * time, measured)
        whole_episodes = requests / np.array([episode_requests(queue) for queue in queues])
        # However short the runs, each replication is an episode of its own.
        samples = np.where(is_routed, self.replications, effective_replications(self.count))
        episodes = np.maximum(whole_episodes, np.minimum(samples, requests + 1))
        behind_tail = np.array(list(map(share_behind_tail, queues, requests)))
        unseen_tail_share = behind_tail / UNSEEN_EVENTS
        self.raw_share_weight = 1 / episodes + unseen_tail_share
        """How far one unseen episode could move a share of the requests."""
        one_episode = np.maximum(self._noise_left / episodes, 1 / (requests + 1))
        self.share_weight = np.minimum(one_episode, 1 / episodes) + unseen_tail_share
        """The same, after the control variate."""
        is_safe = np.array(list(map(self._is_deadline_out_of_reach, range(len(queues)))), np.bool_)
        one_request = 1 / (requests + 1) + unseen_tail_share
        self.late_weight = np.where(is_safe, one_request, self.share_weight)
        """The same for the share that is late."""
        self.mean_weight = self._noise_left * mean_weight(self.delay, whole_episodes, samples)
        """How far it could then move their mean time."""
        return requests, episodes

    def _is_deadline_out_of_reach(self, k: int) -> bool:
        """Whether no episode of a controlled run makes a request late that its route does not."""
        if k not in self.controls:
            return False
        queue = self.queues[k]
        slack = queue.profile.late_after - queue.network_delay
        return bool(slack.min(where=slack > 0, initial=np.inf) > _OUT_OF_REACH * self.delay[k])

    def _find_unstable(self) -> BoolArray:
        """Mark the queues and links that grow without end. Return which queues grew at all."""
        self.unstable_links = self._experiment.links.is_overloaded.copy()
        """By direction."""
        self.runaway = np.zeros(len(self.queues), np.bool_)
        """Whether all of a queue's requests meet a backlog that grows without end."""
        has_risen = np.zeros(len(self.queues), np.bool_)
        is_growing = are_growing(self._totals.link_usage)
        completed = self._totals.run_usage[..., Usage._fields.index("completed")]
        for k, queue in enumerate(self.queues):
            self.runaway[k] = not is_stable(queue.load, queue.top_speed)
            if not queue.contention or queue.contention.is_foreseen:
                continue
            # No formula tells whether this queue is stable, so the run must.
            links = self.links_of[k]
            growth = self.count[:, k] - completed[:, k]
            spread = queue.profile.arrivals.dispersion(queue.load) + queue.profile.service.variance
            self.unstable_links[links] |= is_growing[links]
            self.runaway[k] |= is_unbounded(growth, self.count[:, k].mean() * spread)
            self.runaway[k] |= is_growing[links].any() and self.sums[MISSED_BY_WAITING, :, k].any()
            has_warmed_up = self._experiment.runs[k].warm_up > 0
            has_risen[k] = has_warmed_up and is_rising(growth)
            has_risen[k] |= self.sums[UNFINISHED, :, k].any()
        self.unstable = self.runaway | np.isinf([relaxation_requests(q) for q in self.queues])
        """Whether any of them do, if only behind a blocked link."""
        return has_risen

    def _bound_unseen_delay(self, requests: FloatArray) -> FloatArray:
        """Allow for requests too large and rare to be seen. Return their share of the waiting."""
        tails = map(unseen_tail, self.queues, requests)
        share = np.array([tail.share_of_waiting for tail in tails])
        self.unseen_delay = self.delay * share / (1 - share.clip(0, MOST_UNSEEN))
        """What they could add to the mean time."""
        return share

    def _find_gaps(self, episodes: FloatArray, has_risen: BoolArray, tail: FloatArray) -> None:
        """Mark the runs that have each `Gap`. `tail` is the share of the waiting that is unseen."""
        experiment = self._experiment
        profiles = [queue.profile for queue in self.queues]
        arrivals = [profile.arrivals for profile in profiles]
        has_run = self.duration > 0
        is_unsettled = np.isin(np.arange(len(profiles)), list(experiment.unsettled))
        is_covered = np.array(
            list(map(experiment.traces.covers, arrivals, self.duration)), np.bool_
        )
        lacks_bursts = np.array(list(map(has_too_few_bursts, profiles, episodes)), np.bool_)
        gaps = {
            Gap.WARM_UP: is_unsettled | (has_risen & ~self.unstable),
            Gap.TRACE: ~is_covered & has_run,
            Gap.BURSTS: lacks_bursts & has_run,
            Gap.TAIL: (tail > MOST_UNSEEN) & ~self.unstable,
        }
        # What one queue has missed, those that are coupled to it have missed too.
        self.gaps = {gap: self.coupled.longest(has) > 0 for gap, has in gaps.items()}
        self.has_gap = np.any(list(self.gaps.values()), axis=0)
        self.is_unknown = self.gaps[Gap.TRACE] | self.gaps[Gap.BURSTS]
        """Whether what it missed could move a metric either way."""

    def weight(self, weights: FloatArray, runs: IntArray) -> float:
        """What one episode weighs in a mean over some runs. It strikes a coupled group as one."""
        parts = self.load[runs] / self.load[runs].sum() * weights[runs]
        return float(np.bincount(self.coupled.label[runs], parts).max())

    def widen_for_gaps(self, time: Estimate, runs: IntArray | int) -> Estimate:
        """Widen the interval of a time for what some runs missed.

        A longer warm-up or tail could only add delay. Other arrivals could do anything.
        """
        if self.is_unknown[runs].any():
            return time.widened(down=math.inf, up=math.inf)
        return time.widened(up=math.inf) if self.has_gap[runs].any() else time

    def widen_share_for_gaps(self, late: Estimate, runs: IntArray | int) -> Estimate:
        """Widen the interval of a miss ratio likewise, and for the requests that were given up."""
        if not self._has_misses[runs].any():
            late = late.seen_up_to(0.0)
        down = 1.0 if self.is_unknown[runs].any() else 0.0
        up = 1.0 if self.has_gap[runs].any() else 0.0
        down += float(np.max(self._given_up[runs]))
        return late.widened(down, up, most=1.0)
