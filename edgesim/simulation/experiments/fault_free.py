"""Running the fault-free phase."""

from functools import partial

import numpy as np

from edgesim.simulation.deployment import Deployment
from edgesim.simulation.experiments.fault_free_estimates import Estimator, Totals
from edgesim.simulation.experiments.fault_free_queues import Schedule
from edgesim.simulation.experiments.workers import Workers
from edgesim.simulation.measurement import SteadyMeasurement
from edgesim.simulation.options import Engine
from edgesim.simulation.statistics.counters import tally_by_feed, tally_some_feeds
from edgesim.simulation.statistics.histogram import BINS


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
    totals = Totals._make(map(np.array, zip(*results, strict=True)))
    return Estimator(deployment, schedule, totals).measurement()


def _replicate(
    schedule: Schedule, engine: Engine, flows: int, apps: int, rng: np.random.Generator
) -> Totals:
    by_flow, by_run = np.zeros((2, flows)), np.zeros((2, len(schedule.runs)))
    tails = np.empty(len(schedule.runs), object)
    histograms = np.zeros((apps, BINS), np.float32)
    for index, (queue, _, duration, _), batches in schedule.outcomes(engine, rng):
        counts, sums = np.zeros(len(queue.feeds.flow), np.int64), np.zeros(len(queue.feeds.flow))
        histogram, deadline = np.zeros(BINS, np.int64), queue.behaviour.deadline
        # With a percentile deadline, a replica's violation is that of its farthest flows.
        farthest = queue.route_delay >= queue.route_delay.max() - 1e-9
        of_farthest = np.zeros(BINS if queue.behaviour.percentile else 0, np.int64)
        for batch in batches:
            if queue.behaviour.percentile:
                tally_some_feeds(batch, duration, farthest, of_farthest)
            by_run[:, index] += tally_by_feed(batch, duration, deadline, counts, sums, histogram)
        by_flow[:, queue.feeds.flow] = counts, sums
        tails[index] = np.flatnonzero(of_farthest).astype(np.int16), of_farthest[of_farthest > 0]
        histograms[queue.app] += histogram / duration
    return Totals._make([*by_flow, *by_run, histograms, tails])
