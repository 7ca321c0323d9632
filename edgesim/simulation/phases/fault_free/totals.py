"""Adding up one replication of the fault-free phase."""

from typing import Any, NamedTuple

import numpy as np

from edgesim.core.arrays import BoolArray, FloatArray
from edgesim.simulation.engines.interface import Engine, Ledger
from edgesim.simulation.phases.fault_free.control import LuckCounter
from edgesim.simulation.phases.fault_free.experiment import FaultFreeExperiment
from edgesim.simulation.statistics.counters import (
    LATE,
    NO_ROW,
    ON_TIME,
    OutcomeCounter,
    count_tails,
    stream_table,
)
from edgesim.simulation.statistics.histogram import BINS, SparseHistogram

COUNT, RESPONSE, PROCESSING, MISSED, WAITING, MISSED_BY_WAITING, UNFINISHED = range(7)
"""The sums of a stream. Times leave out the `UNFINISHED` requests, which are all missed."""


class SteadyTotals(NamedTuple):
    """The sums of one replication; or of all of them, with the replication as a first axis."""

    stream_sums: FloatArray
    """By stream, and as `COUNT` and the rest name them."""
    run_usage: FloatArray
    """By run and field of `Usage`."""
    run_cut_short: BoolArray
    link_usage: FloatArray
    histogram: FloatArray
    """By app, in requests per ms."""
    tails: Any
    """A `SparseHistogram` for each of the experiment's `tails`."""
    luck: FloatArray
    """By controlled run, as `control` defines it."""


def count_fault_free(
    experiment: FaultFreeExperiment, engine: Engine, number: int, rng: np.random.Generator
) -> SteadyTotals:
    """Simulate one replication, with a row for each stream."""
    replication = experiment.replication(number, rng)
    streams = stream_table(replication)
    counter = OutcomeCounter(len(streams.row), apps=experiment.apps)
    in_tails = streams._replace(row=np.full(len(streams.row), NO_ROW))
    for row, (_, members) in enumerate(experiment.tails):
        in_tails.row[members] = row
    tails = np.zeros((len(experiment.tails), BINS), np.int64)
    luck = LuckCounter(replication, experiment.controlled)
    ledger = Ledger(replication)
    for batch in engine.simulate(replication, ledger, rng):
        counter.add(batch, streams)
        luck.add(batch)
        if len(tails):
            count_tails(batch, in_tails, tails)
    return SteadyTotals(
        stream_sums=_stream_sums(counter),
        run_usage=ledger.servers,
        run_cut_short=ledger.is_cut_short,
        link_usage=ledger.links,
        histogram=counter.histograms.astype(np.float32),
        tails=np.array([SparseHistogram.of(each) for each in tails], object),
        luck=luck.luck(),
    )


def _stream_sums(counter: OutcomeCounter) -> FloatArray:
    counts = counter.counts
    sent = counts.sum(axis=-1)
    columns = {
        COUNT: sent,
        RESPONSE: counter.response_sums,
        PROCESSING: counter.processing_sums,
        MISSED: sent - counts[..., ON_TIME],
        WAITING: counter.waiting_sums,
        MISSED_BY_WAITING: counter.late_by_waiting,
        UNFINISHED: sent - counts[..., ON_TIME] - counts[..., LATE],
    }
    return np.hstack([columns[k] for k in sorted(columns)])
