"""One record for each request that an engine measured, for `--trace`."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, Protocol

import numpy as np

from edgesim.model import Problem
from edgesim.simulation.engines.interface import (
    Departures,
    Engine,
    Ledger,
    Replication,
    is_measured,
)
from edgesim.simulation.network.queues import NOWHERE
from edgesim.simulation.statistics.counters import (
    OUTCOMES,
    is_served,
    outcome_of,
    response_time,
)


class RequestRecord(NamedTuple):
    """One request, as a row of `trace.csv`.

    Times are in ms from the start of the measured span. None stands for never.
    """

    phase: str
    replication: int
    app: str
    source: str
    target: str | None
    sent: float
    arrived: float | None
    finished: float | None
    response_time: float | None
    outcome: str
    link_waiting: float | None
    """The part of `response_time` in which it waited for links."""


RequestLog = Callable[[Iterable[RequestRecord]], None]


class OfQueues(Protocol):
    """An experiment whose replications are made of queues."""

    @property
    def horizon(self) -> float:
        """Until when requests are followed."""

    def replication(self, number: int, rng: np.random.Generator) -> Replication:
        """What an engine is to simulate."""


def request_records(
    problem: Problem,
    phase: str,
    experiment: OfQueues,
    engine: Engine,
    generators: Iterable[np.random.Generator],
) -> Iterator[RequestRecord]:
    """Simulate a replication with each generator, for as long as records are asked for."""
    for number, rng in enumerate(generators):
        replication = experiment.replication(number, rng)
        for batch in engine.simulate(replication, Ledger(replication), rng):
            yield from _records(problem, phase, number, replication, batch, experiment.horizon)


def _records(
    problem: Problem,
    phase: str,
    number: int,
    replication: Replication,
    batch: Departures,
    horizon: float,
) -> Iterator[RequestRecord]:
    """The records of a batch's measured requests."""
    nodes = problem.nodes.names
    runs = replication.run_of_stream[batch.stream]
    batch = batch._replace(
        stream=batch.stream - replication.first_stream[runs],
        waiting=batch.waiting if len(batch.waiting) else np.zeros(len(runs)),
    )
    columns = [column.tolist() for column in (runs, *batch)]
    for index, sent, stream, arrived, network, finished, waiting in zip(*columns, strict=True):
        run = replication.runs[index]
        if not is_measured(sent, run.duration):
            continue
        queue = run.queue
        has_arrived = queue.node != NOWHERE and not math.isnan(arrived)
        response = response_time(arrived, network, finished)
        outcome = outcome_of(response, finished, queue.profile.late_after, horizon)
        was_served = is_served(outcome)
        yield RequestRecord(
            phase=phase,
            replication=number,
            app=problem.apps.names[queue.app],
            source=nodes[queue.streams.source[stream]],
            target=nodes[queue.node] if has_arrived else None,
            sent=sent,
            arrived=arrived if has_arrived else None,
            finished=finished if was_served else None,
            response_time=response if was_served else None,
            outcome=OUTCOMES[outcome],
            link_waiting=waiting if was_served else None,
        )
