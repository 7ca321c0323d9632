"""Adding up one replication of the phase with failures."""

from typing import NamedTuple

import numpy as np

from edgesim.core.arrays import FloatArray, IntArray
from edgesim.simulation.engines.interface import Engine, Ledger
from edgesim.simulation.phases.usage import usage_per_ms
from edgesim.simulation.phases.with_failures.experiment import (
    DOUBTFUL_AGE,
    FailureExperiment,
    Sample,
)
from edgesim.simulation.phases.workers import stacked
from edgesim.simulation.statistics.counters import IN_FLIGHT, OutcomeCounter, stream_table

TIME_SLOTS = 100
"""For the time series through a scripted outage."""


class FailureTotals(NamedTuple):
    """The sums of one replication; or of all of them, with the replication as a first axis.

    Windows are weighed, so counts and times are as if an app had been measured for its `duration`.
    """

    requests: IntArray
    """By app: those that were really simulated."""
    counts: FloatArray
    """By app, slot of sending time and outcome."""
    doubtful: FloatArray
    """By app and outcome: those at a queue whose history was too short."""
    response_sums: FloatArray
    maybe_on_time: FloatArray
    """By app: those in flight that were given up before they were late."""
    by_events: IntArray
    """How many queues needed events, and how many there were."""
    usage: FloatArray
    """Per ms, by replica and field of `Usage`."""
    node_up: FloatArray
    fluid_excess: FloatArray
    backlog_time: FloatArray
    backlog_squares: FloatArray
    disturbed: FloatArray
    """These five are those of the replication's `Surroundings`."""


class _Sums(NamedTuple):
    """One sample's part of the `FailureTotals`."""

    requests: IntArray
    counts: FloatArray
    doubtful: FloatArray
    response_sums: FloatArray
    maybe_on_time: FloatArray
    by_events: IntArray
    usage: FloatArray


def count_with_failures(
    experiment: FailureExperiment, engine: Engine, number: int, rng: np.random.Generator
) -> FailureTotals:
    """Simulate one replication."""
    samples, surroundings = experiment.draw(number, rng)
    by_sample = stacked(_count_sample(experiment, sample, engine, rng) for sample in samples)
    sums = _Sums._make(field.sum(axis=0) for field in by_sample)
    return FailureTotals(
        **sums._asdict(),
        node_up=surroundings.node_up,
        fluid_excess=surroundings.fluid_excess,
        backlog_time=surroundings.backlog_time,
        backlog_squares=surroundings.backlog_squares,
        disturbed=surroundings.disturbed,
    )


def _count_sample(
    experiment: FailureExperiment, sample: Sample, engine: Engine, rng: np.random.Generator
) -> _Sums:
    """Simulate one sample. Each app has two rows: a second for its doubtful queues."""
    replication = sample.replication
    apps = len(experiment.duration)
    app = replication.app_of_run
    row = np.where(sample.backlog_age > DOUBTFUL_AGE, apps + app, app)
    streams = stream_table(replication)._replace(row=row[replication.run_of_stream])
    slots = TIME_SLOTS if experiment.options.outages else 1
    counter = OutcomeCounter(2 * apps, slots, experiment.horizon)
    ledger = Ledger(replication)
    for batch in engine.simulate(replication, ledger, rng):
        counter.add(batch, streams)

    sure, doubtful = np.split(counter.counts, 2)
    counts = sure + doubtful
    # A queue that turned requests away is shorter from then on than it should be.
    overflowed = app[ledger.has_turned_away]
    doubtful[overflowed] = counts[overflowed]
    is_cut_short = np.isin(np.arange(apps), app[ledger.is_cut_short])
    response_sums = counter.response_sums[:apps] + counter.response_sums[apps:]

    plan = experiment.deployment.plan
    app_of_replica, _ = np.nonzero(plan.replicas)
    worth = sample.weight * (experiment.duration / sample.length)
    replica_weight = sample.weight[app_of_replica, np.newaxis]
    return _Sums(
        requests=counts.sum(axis=(1, 2)),
        counts=counts * worth[:, np.newaxis, np.newaxis],
        doubtful=doubtful.sum(axis=1) * worth[:, np.newaxis],
        response_sums=response_sums * worth[:, np.newaxis],
        maybe_on_time=np.where(is_cut_short, counts[..., IN_FLIGHT].sum(axis=1), 0) * worth,
        by_events=np.array([replication.needs_events.sum(), len(replication.runs)]),
        usage=usage_per_ms(plan, replication, ledger) * replica_weight,
    )
