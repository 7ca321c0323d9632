"""The fault-free phase: running it, and turning its totals into estimates."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from edgesim.arrays import FloatArray, IntArray
from edgesim.simulation.deployment import Deployment, Leg, by_app_and_class, episode_length
from edgesim.simulation.histogram import BINS, EDGES, above_edges
from edgesim.simulation.intervals import Estimate, Intervals
from edgesim.simulation.measurement import ReplicaFigures, SteadyFigures, SteadyMeasurement
from edgesim.simulation.options import Engine
from edgesim.simulation.queues import Outcomes, Queue
from edgesim.simulation.routing import NO_ROUTE, Routes
from edgesim.simulation.runs import Run, outcomes
from edgesim.simulation.tally import tally_by_feed
from edgesim.simulation.workers import Workers

_UNSTABLE = Estimate(unstable=True)
_P99 = 0.99


def steady_queues(deployment: Deployment, start_empty: bool) -> list[Queue]:
    """Every replica that has load, with its flows on their shortest routes."""
    plan, start, queues = deployment.plan, 0.0 if start_empty else -math.inf, []
    for app in range(len(deployment.behaviours)):
        routes = Routes(deployment.problem, plan, app)
        legs = []
        for flow in deployment.flows_of(app):
            route = routes.shortest(int(plan.flow_source[flow]), int(plan.flow_target[flow]))
            legs.append(Leg(flow, start, math.inf, route or NO_ROUTE))
        queues += deployment.queues(app, legs)
    return queues


@dataclass(frozen=True)
class Schedule:
    """How long each queue runs in a replication. An overloaded one does not run."""

    runs: Sequence[Run]
    unsettled: frozenset[int] = frozenset()
    """The runs whose warm-up is too short."""

    def outcomes(
        self, engine: Engine, rng: np.random.Generator
    ) -> Iterator[tuple[int, Run, Iterator[Outcomes]]]:
        """One replication, queue by queue."""
        seed = int(rng.integers(2**62))
        for index, run in enumerate(self.runs):
            if run.duration > 0:
                yield index, run, outcomes(run, engine, seed + run.queue.app, rng)


class _Totals(NamedTuple):
    """One replication; or all of them, with the replication as a first axis."""

    flow_count: FloatArray
    flow_response: FloatArray
    run_processing: FloatArray
    run_late: FloatArray
    histogram: FloatArray
    """By app, in requests per ms, since its replicas run for different times."""


def measure_steady(
    deployment: Deployment,
    schedule: Schedule,
    engine: Engine,
    generators: list[np.random.Generator],
    workers: Workers,
    stage: str,
) -> SteadyMeasurement:
    """Run a replication of the schedule for each generator."""
    shape = len(deployment.flow_rate), len(deployment.behaviours)
    requests = len(generators) * sum(r.duration * r.queue.feeds.rate.sum() for r in schedule.runs)
    replication = partial(_replicate, schedule, engine, *shape)
    results = list(workers.replicate(stage, replication, generators, engine, requests))
    totals = _Totals(*map(np.array, zip(*results, strict=True)))
    return _Estimator(deployment, schedule, totals).measurement()


def _replicate(
    schedule: Schedule, engine: Engine, flows: int, apps: int, rng: np.random.Generator
) -> _Totals:
    by_flow, by_run = np.zeros((2, flows)), np.zeros((2, len(schedule.runs)))
    histograms = np.zeros((apps, BINS), np.float32)
    for index, (queue, _, duration, _), batches in schedule.outcomes(engine, rng):
        counts, sums = np.zeros(len(queue.feeds.flow), np.int64), np.zeros(len(queue.feeds.flow))
        histogram, deadline = np.zeros(BINS, np.int64), queue.behaviour.deadline
        for batch in batches:
            by_run[:, index] += tally_by_feed(batch, duration, deadline, counts, sums, histogram)
        by_flow[:, queue.feeds.flow] = counts, sums
        histograms[queue.app] += histogram / duration
    return _Totals(*by_flow, *by_run, histograms)  # type: ignore[call-arg]


class _Estimator:
    """Arrays have a row per replication and a column per run, unless they say otherwise."""

    def __init__(self, deployment: Deployment, schedule: Schedule, totals: _Totals) -> None:
        self._deployment, self._totals = deployment, totals
        self._queues = [run.queue for run in schedule.runs]
        self._replications = len(totals.flow_count)
        self._app = np.array([queue.app for queue in self._queues], np.int64)
        self._duration = np.array([run.duration for run in schedule.runs])
        self._count, self._response = np.zeros((2, *totals.run_late.shape))
        for k, queue in enumerate(self._queues):
            self._count[:, k] = totals.flow_count[:, queue.feeds.flow].sum(axis=1)
            self._response[:, k] = totals.flow_response[:, queue.feeds.flow].sum(axis=1)
        self._load = np.array([queue.feeds.rate.sum() for queue in self._queues])
        episode = np.array([episode_length(queue) for queue in self._queues])
        self._unstable = np.isinf(episode)
        self._unsettled = np.isin(np.arange(len(episode)), list(schedule.unsettled))
        seen = self._count.sum(axis=0)
        self._delay = totals.run_processing.sum(axis=0) / np.maximum(seen, 1)
        # However short the runs, each replication is an episode of its own.
        self._share_grain = 1 / np.maximum(seen / episode, np.minimum(self._replications, seen + 1))
        self._mean_grain = self._delay / (seen / episode + 3 * self._replications)

    def measurement(self) -> SteadyMeasurement:
        problem, flows = self._deployment.problem, self._flows()
        replicas = [self._replica(k) for k in range(len(self._queues))]
        return SteadyMeasurement(
            self._replications,
            self._deadline_violation(flows, replicas),
            by_app_and_class(problem, self._group),
            replicas,
            self._totals.flow_count.sum(axis=0).astype(np.int64),
            flows,
            [problem.apps.names[app] for app in np.unique(self._app[self._unsettled])],
        )

    def _group(self, apps: IntArray, family: int) -> SteadyFigures:
        runs = np.flatnonzero(np.isin(self._app, apps))
        requests = int(self._count[:, runs].sum())
        if self._unstable[runs].any() or not requests:
            nothing = Estimate(unstable=bool(self._unstable[runs].any()))
            return SteadyFigures(requests, nothing, nothing, nothing, nothing, None)
        intervals, totals = Intervals(self._replications, family), self._totals
        count, response, processing, late = (
            each[:, runs] @ (1 / self._duration[runs])
            for each in (self._count, self._response, totals.run_processing, totals.run_late)
        )
        weight = self._load[runs] / self._load[runs].sum()
        mean_grain, share_grain = (
            float((weight * grain[runs]).max()) for grain in (self._mean_grain, self._share_grain)
        )
        response_time = intervals.mean(response, count, mean_grain)
        processing_delay = intervals.mean(processing, count, mean_grain)
        above = above_edges(totals.histogram[:, apps].sum(axis=1, dtype=np.float64))
        # Markov's inequality, which holds for any distribution.
        longest = 2 * max(self._queues[k].transit for k in runs)
        ceiling = min(response_time.high / (1 - _P99), longest + processing_delay.high / (1 - _P99))
        p99 = intervals.percentile(_P99, above, share_grain, ceiling)
        miss_ratio = intervals.share(late, count, share_grain)
        if self._unsettled[runs].any():
            miss_ratio = replace(miss_ratio, high=1.0)
        times = [self._opened(each, runs) for each in (response_time, processing_delay, p99)]
        share_above = above.sum(axis=0) / above[:, 0].sum()
        return SteadyFigures(requests, times[0], times[1], times[2], miss_ratio, share_above)

    def _opened(self, estimate: Estimate, runs: IntArray | int) -> Estimate:
        """A queue that was still filling when it was measured gives a lower bound only."""
        if self._unstable[runs].any():
            return _UNSTABLE
        return replace(estimate, high=math.inf) if self._unsettled[runs].any() else estimate

    def _replica(self, k: int) -> ReplicaFigures:
        queue, count = self._queues[k], self._count[:, k]
        intervals = Intervals(self._replications, len(self._queues))
        delay = intervals.mean(self._totals.run_processing[:, k], count, self._mean_grain[k])
        load, rate = float(self._load[k]), float(queue.speed.rates[0])
        return ReplicaFigures(
            queue.app, queue.node, load, rate, int(count.sum()), self._opened(delay, k)
        )

    def _flows(self) -> list[Estimate]:
        counts, sums = self._totals.flow_count, self._totals.flow_response
        intervals = Intervals(self._replications, counts.shape[1])
        flows = [Estimate()] * counts.shape[1]
        for k, queue in enumerate(self._queues):
            for flow in queue.feeds.flow:
                grain = max(self._mean_grain[k], self._delay[k] / (3 * counts[:, flow].sum() + 1))
                flows[flow] = self._opened(intervals.mean(sums[:, flow], counts[:, flow], grain), k)
        return flows

    def _deadline_violation(
        self, flows: list[Estimate], replicas: list[ReplicaFigures]
    ) -> Estimate:
        """The flows' intervals hold together, so their largest bounds enclose the largest mean."""
        if self._unstable.any():
            return _UNSTABLE
        excesses = []
        for queue, replica in zip(self._queues, replicas, strict=True):
            network = queue.route_delay * (1 + queue.behaviour.round_trip)
            for flow, delay in zip(queue.feeds.flow, network.tolist(), strict=True):
                # A flow too thin to be seen waits as long as the others at its replica.
                is_seen = not math.isnan(flows[flow].value)
                measured = flows[flow] if is_seen else replica.processing_delay.plus(delay)
                excesses.append(measured.plus(-queue.behaviour.deadline))
        seen = [excess for excess in excesses if not math.isnan(excess.value)]
        if not seen:
            return Estimate()
        widest = max(seen, key=lambda excess: excess.high)
        return replace(
            widest,
            value=max(0.0, *(excess.value for excess in seen)),
            low=max(0.0, *(excess.low for excess in seen)),
            high=max(float(EDGES[0]), widest.high) if len(seen) == len(excesses) else math.inf,
        )
