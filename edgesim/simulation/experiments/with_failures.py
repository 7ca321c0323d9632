"""Running the phase with failures."""

from functools import partial

import numpy as np

from edgesim.simulation.engines.interface import Engine, Usage
from edgesim.simulation.experiments.failure_estimates import FailureEstimator, FailureTotals
from edgesim.simulation.experiments.failure_queues import FailureExperiment
from edgesim.simulation.experiments.usage import replica_numbers
from edgesim.simulation.experiments.workers import Workers, stacked
from edgesim.simulation.measurement import FailureMeasurement
from edgesim.simulation.statistics.counters import OUTCOMES, count_by_time
from edgesim.simulation.workload.queues import NOWHERE

_TIME_SLOTS = 100
"""For the time series through a scripted outage."""
_DOUBTFUL_AGE = 0.5
"""A backlog that has lasted for this share of the history might be larger after a longer one."""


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
    requests = float(experiment.deployment.app_load @ experiment.duration) * len(generators)
    replicate = partial(_replicate, experiment, engine)
    totals = stacked(workers.replicate(stage, replicate, generators, engine.pace, requests))
    return FailureEstimator(experiment, totals, judged_as or len(generators)).measurement()


def _replicate(
    experiment: FailureExperiment, engine: Engine, number: int, rng: np.random.Generator
) -> FailureTotals:
    replication, surroundings = experiment.draw(number, rng)
    shape = len(experiment.duration), _TIME_SLOTS if experiment.options.outages else 1
    counts, sums = np.zeros((2, *shape, len(OUTCOMES)), np.int64), np.zeros(shape)
    sure, doubtful = counts
    numbers, horizon = replica_numbers(experiment.deployment), experiment.horizon
    usage = np.zeros((len(numbers), len(Usage._fields)))
    for index, batch in engine.simulate(replication, rng):
        queue, duration = replication.runs[index].queue, replication.runs[index].duration
        if not isinstance(batch, Usage):
            own = doubtful if surroundings.backlog_age[index] > _DOUBTFUL_AGE else sure
            count_by_time(
                batch, duration, queue.profile.deadline, horizon, own[queue.app], sums[queue.app]
            )
        elif queue.node != NOWHERE:
            usage[numbers[queue.app, queue.node]] += np.divide(batch, duration)
    return FailureTotals(
        counts=sure + doubtful,
        doubtful=doubtful.sum(axis=1),
        response_sums=sums,
        usage=usage,
        node_up=surroundings.node_up,
        fluid_excess=surroundings.fluid_excess,
        backlog_time=surroundings.backlog_time,
        backlog_squares=surroundings.backlog_squares,
    )
