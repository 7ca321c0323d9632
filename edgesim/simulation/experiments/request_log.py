"""One record for each request that an engine measured, for `--trace`."""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple, Protocol

import numpy as np

from edgesim.model import Problem
from edgesim.simulation.engines.interface import Departures, Engine, QueueRun, Replication
from edgesim.simulation.statistics.counters import (
    OUTCOMES,
    is_measured,
    is_served,
    outcome_of,
    response_time,
)
from edgesim.simulation.workload.queues import NOWHERE


class Experiment(Protocol):
    """A phase that sends requests."""

    @property
    def horizon(self) -> float:
        """Until when requests are followed."""

    def replication(self, number: int, rng: np.random.Generator) -> Replication:
        """What an engine is to simulate."""


class RequestRecord(NamedTuple):
    """Times are in ms from the start of the measured span. None stands for never."""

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


def request_records(
    problem: Problem,
    phase: str,
    experiment: Experiment,
    engine: Engine,
    generators: list[np.random.Generator],
    most: int,
) -> Iterator[RequestRecord]:
    """Run the replications again from the same generators, until `most` records are out."""

    def records() -> Iterator[RequestRecord]:
        for number, rng in enumerate(generators):
            replication = experiment.replication(number, rng)
            for index, batch in engine.simulate(replication, rng):
                if isinstance(batch, Departures):
                    run = replication.runs[index]
                    yield from _records(problem, phase, number, run, batch, experiment.horizon)

    return islice(records(), most)


def _records(
    problem: Problem, phase: str, number: int, run: QueueRun, batch: Departures, horizon: float
) -> Iterator[RequestRecord]:
    queue, nodes = run.queue, problem.nodes.names
    target = None if queue.node == NOWHERE else nodes[queue.node]
    columns = batch.sent, batch.stream, batch.arrived, batch.network, batch.finished
    for sent, stream, arrived, network, finished in zip(
        *(c.tolist() for c in columns), strict=True
    ):
        if is_measured(sent, run.duration):
            response = response_time(arrived, network, finished)
            outcome = outcome_of(response, finished, queue.profile.deadline, horizon)
            yield RequestRecord(
                phase=phase,
                replication=number,
                app=problem.apps.names[queue.app],
                source=nodes[queue.streams.source[stream]],
                target=target,
                sent=sent,
                arrived=arrived if target else None,
                finished=finished if is_served(outcome) else None,
                response_time=response if is_served(outcome) else None,
                outcome=OUTCOMES[outcome],
            )
