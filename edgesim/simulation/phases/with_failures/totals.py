"""Running the phase with failures."""

from dataclasses import replace
from functools import partial

import numpy as np

from edgesim.simulation.engines.interface import Engine, Ledger, Usage
from edgesim.simulation.measurement import FailureMeasurement
from edgesim.simulation.network.queues import NOWHERE
from edgesim.simulation.phases.usage import replica_numbers
from edgesim.simulation.phases.with_failures.estimates import FailureEstimator, FailureTotals
from edgesim.simulation.phases.with_failures.experiment import DOUBTFUL_AGE, FailureExperiment
from edgesim.simulation.phases.workers import Workers, stacked
from edgesim.simulation.statistics.counters import IN_FLIGHT, OUTCOMES, count_by_time, stream_table

_TIME_SLOTS = 100
"""For the time series through a scripted outage."""


def measure_failures(
    experiment: FailureExperiment,
    engine: Engine,
    generators: list[np.random.Generator],
    workers: Workers,
    stage: str,
    judged_as: int | None = None,
) -> FailureMeasurement:
    """Run a replication for each generator.

    A pilot's intervals are `judged_as` those of the real run's number of replications.
    """
    effort = replace(experiment.coupled, event_effort=engine.event_effort).effort
    load = experiment.deployment.app_load * effort
    requests = float(load @ (experiment.duration + experiment.settling)) * len(generators)
    replicate = partial(_replicate, experiment, engine)
    totals = stacked(workers.replicate(stage, replicate, generators, engine.pace, requests))
    return FailureEstimator(experiment, totals, judged_as or len(generators)).measurement()


def _replicate(
    experiment: FailureExperiment, engine: Engine, number: int, rng: np.random.Generator
) -> FailureTotals:
    replication, surroundings = experiment.draw(number, rng)
    apps = len(experiment.duration)
    ledger = Ledger(replication)
    horizon = experiment.horizon
    app = np.array([queue.app for queue in replication.queues], np.int64)
    rows = app + apps * (surroundings.backlog_age > DOUBTFUL_AGE)
    streams = stream_table(replication, rows[replication.run_of_stream])
    shape = 2 * apps, _TIME_SLOTS if experiment.options.outages else 1
    counts = np.zeros((*shape, len(OUTCOMES)), np.int64)
    sums = np.zeros(shape)
    for batch in engine.simulate(replication, ledger, rng):
        count_by_time(batch, streams, horizon, float(shape[1]), counts, sums)
    sure = counts[:apps]
    doubtful = counts[apps:]
    # A queue that turned requests away is shorter from then on than it should be.
    has_overflowed = np.isin(np.arange(apps), app[ledger.has_turned_away])[:, np.newaxis]
    is_cut_short = np.isin(np.arange(apps), app[ledger.is_cut_short])
    numbers = replica_numbers(experiment.deployment)
    usage = np.zeros((len(numbers), len(Usage._fields)))
    for run, own in zip(replication.runs, ledger.servers, strict=True):
        if run.queue.node != NOWHERE:
            usage[numbers[run.queue.app, run.queue.node]] = own / run.duration
    return FailureTotals(
        counts=sure + doubtful,
        doubtful=doubtful.sum(axis=1) + has_overflowed * sure.sum(axis=1),
        response_sums=sums[:apps] + sums[apps:],
        maybe_on_time=(sure + doubtful)[..., IN_FLIGHT].sum(axis=1) * is_cut_short,
        by_events=np.array([replication.needs_events.sum(), len(replication.runs)]),
        usage=usage,
        node_up=surroundings.node_up,
        fluid_excess=surroundings.fluid_excess,
        backlog_time=surroundings.backlog_time,
        backlog_squares=surroundings.backlog_squares,
    )
