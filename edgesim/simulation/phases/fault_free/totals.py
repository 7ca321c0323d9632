"""Running the fault-free phase."""

from dataclasses import replace
from functools import partial

import numpy as np

from edgesim.simulation.deployment import Deployment
from edgesim.simulation.engines.interface import Engine, Ledger
from edgesim.simulation.measurement import SteadyMeasurement
from edgesim.simulation.phases.fault_free.estimates import Estimator
from edgesim.simulation.phases.fault_free.evidence import Totals
from edgesim.simulation.phases.fault_free.experiment import FaultFreeExperiment
from edgesim.simulation.phases.workers import Workers, stacked
from edgesim.simulation.statistics.counters import (
    NO_ROW,
    SUMS,
    count_by_stream,
    count_tails,
    stream_table,
)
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
    effort = replace(experiment.coupled, event_effort=engine.event_effort).effort
    requests = len(generators) * float(
        effort @ [r.duration * r.queue.load for r in experiment.runs]
    )
    replicate = partial(_replicate, experiment, engine, len(deployment.profiles))
    totals = stacked(workers.replicate(stage, replicate, generators, engine.pace, requests))
    return Estimator(deployment, experiment, totals).measurement()


def _replicate(
    experiment: FaultFreeExperiment,
    engine: Engine,
    apps: int,
    number: int,
    rng: np.random.Generator,
) -> Totals:
    replication = experiment.replication(number, rng)
    app = np.array([queue.app for queue in replication.queues], np.int64)
    streams = stream_table(replication, app[replication.run_of_stream])
    ledger = Ledger(replication)
    sums = np.zeros((len(streams.row), SUMS))
    histograms = np.zeros((apps, BINS))
    in_tails = streams._replace(row=np.full(len(streams.row), NO_ROW))
    for row, (_, members) in enumerate(experiment.tails):
        in_tails.row[members] = row
    tails = np.zeros((len(experiment.tails), BINS), np.int64)
    for batch in engine.simulate(replication, ledger, rng):
        count_by_stream(batch, streams, sums, histograms)
        if len(tails):
            count_tails(batch, in_tails, tails)
    return Totals(
        stream_sums=sums,
        run_usage=ledger.servers,
        run_cut_short=ledger.is_cut_short,
        link_usage=ledger.links,
        histogram=histograms.astype(np.float32),
        tails=np.array([SparseHistogram.of(each) for each in tails], object),
    )
