"""One record for each request that the SimPy engine measured, for `--trace`."""

from collections.abc import Callable, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from edgesim.model import Problem
from edgesim.simulation.engines.warm_up import Run
from edgesim.simulation.statistics.counters import FATES, LATE, fate, is_measured, response_time
from edgesim.simulation.workload.queues import NOWHERE, Outcomes

Replication = Callable[[np.random.Generator], Iterator[tuple[int, Run, Iterator[Outcomes]]]]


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
    replication: Replication,
    generators: list[np.random.Generator],
    horizon: float,
    most: int,
) -> Iterator[RequestRecord]:
    """Run the replications again from the same generators, until `most` records are out."""
    records = (
        record
        for number, rng in enumerate(generators)
        for _, run, batches in replication(rng)
        for batch in batches
        for record in _records(problem, phase, number, run, batch, horizon)
    )
    return islice(records, most)


def _records(
    problem: Problem, phase: str, number: int, run: Run, batch: Outcomes, horizon: float
) -> Iterator[RequestRecord]:
    queue, nodes = run.queue, problem.nodes.names
    target = None if queue.node == NOWHERE else nodes[queue.node]
    for sent, feed, arrived, network, finished in zip(*(c.tolist() for c in batch), strict=True):
        if is_measured(sent, run.duration):
            response = response_time(arrived, network, finished)
            outcome = fate(response, finished, queue.behaviour.deadline, horizon)
            left, took = (finished, response) if outcome <= LATE else (None, None)
            ends = problem.apps.names[queue.app], nodes[queue.feeds.source[feed]], target
            reached = arrived if target else None
            yield RequestRecord(phase, number, *ends, sent, reached, left, took, FATES[outcome])
