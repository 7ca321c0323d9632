"""Running the fault-free phase."""

from functools import partial
from itertools import groupby
from operator import itemgetter

import numpy as np

from edgesim.simulation.deployment import Deployment
from edgesim.simulation.engines.interface import Engine, Usage
from edgesim.simulation.experiments.fault_free_estimates import Estimator, Totals
from edgesim.simulation.experiments.fault_free_queues import FaultFreeExperiment
from edgesim.simulation.experiments.workers import Workers, stacked
from edgesim.simulation.measurement import SteadyMeasurement
from edgesim.simulation.statistics.counters import count_by_stream, count_some_streams
from edgesim.simulation.statistics.histogram import BINS, SparseHistogram


def measure_steady(
    deployment: Deployment,
    experiment: FaultFreeExperiment,
    engine: Engine,
    generators: list[np.random.Generator],
    workers: Workers,
    stage: str,
) -> SteadyMeasurement:
    """Run a replication of the experiment for each generator."""
    flows, apps = len(deployment.flow_rate), len(deployment.profiles)
    requests = len(generators) * sum(r.duration * r.queue.load for r in experiment.runs)
    replicate = partial(_replicate, experiment, engine, flows, apps)
    totals = stacked(workers.replicate(stage, replicate, generators, engine.pace, requests))
    return Estimator(deployment, experiment, totals).measurement()


def _replicate(
    experiment: FaultFreeExperiment,
    engine: Engine,
    flows: int,
    apps: int,
    number: int,
    rng: np.random.Generator,
) -> Totals:
    runs = experiment.runs
    totals = Totals(
        flow_count=np.zeros(flows),
        flow_response=np.zeros(flows),
        run_processing=np.zeros(len(runs)),
        run_late=np.zeros(len(runs)),
        run_usage=np.zeros((len(runs), len(Usage._fields))),
        histogram=np.zeros((apps, BINS), np.float32),
        run_tails=np.full(len(runs), None),
    )
    output = engine.simulate(experiment.replication(number, rng), rng)
    # A histogram for every queue at once would take too much memory.
    for index, batches in groupby(output, key=itemgetter(0)):
        queue, duration = runs[index].queue, runs[index].duration
        counts, sums = (
            np.zeros(len(queue.streams.flow), np.int64),
            np.zeros(len(queue.streams.flow)),
        )
        histogram, deadline = np.zeros(BINS, np.int64), queue.profile.deadline
        # With a percentile deadline, a replica's violation is that of its farthest flows.
        farthest = queue.route_delay >= queue.route_delay.max() - 1e-9
        tail = np.zeros(BINS if queue.profile.percentile else 0, np.int64)
        for _, batch in batches:
            if isinstance(batch, Usage):
                totals.run_usage[index] += batch
                continue
            if queue.profile.percentile:
                count_some_streams(batch, duration, farthest, tail)
            processing, late = count_by_stream(batch, duration, deadline, counts, sums, histogram)
            totals.run_processing[index] += processing
            totals.run_late[index] += late
        totals.flow_count[queue.streams.flow] += counts
        totals.flow_response[queue.streams.flow] += sums
        totals.histogram[queue.app] += histogram / duration
        totals.run_tails[index] = SparseHistogram.of(tail, totals.run_tails[index])
    return totals
