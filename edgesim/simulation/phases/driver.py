"""The one way in which an experiment is run: its replications, each with its own generator."""

import copy
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from edgesim.model import Problem
from edgesim.simulation.engines.interface import Engine
from edgesim.simulation.phases.request_log import RequestLog, RequestRecord, request_records
from edgesim.simulation.phases.workers import NamedGenerators, Workers, stacked


class Experiment(Protocol):
    """A phase with its lengths settled. It knows no engine's insides."""

    @property
    def replications(self) -> int:
        """How many it is to have."""

    def effort(self, engine: Engine) -> float:
        """About what one replication takes of an engine's budget, in requests."""


AnExperiment = TypeVar("AnExperiment", bound=Experiment)
Totals = TypeVar("Totals", bound=NamedTuple)


class Logged(NamedTuple):
    """How an experiment's requests enter the log."""

    phase: str
    most_rows: int
    records_of: Callable[..., Iterator[RequestRecord]] = request_records


@dataclass(frozen=True)
class Driver:
    """Runs experiments on the workers, and hands their first requests to the `log`, if any."""

    problem: Problem
    generators: NamedGenerators
    workers: Workers
    log: RequestLog | None = None

    def run(
        self,
        stage: str,
        experiment: AnExperiment,
        engine: Engine,
        count: Callable[[AnExperiment, Engine, int, np.random.Generator], Totals],
        logged: Logged | None = None,
    ) -> Totals:
        """The totals of all replications, with the replication as a first axis.

        `count` simulates one replication and adds it up. The name of the `stage` is shown as
        progress, and also decides the random numbers.
        """
        generators = self.generators.replications(stage, experiment.replications)
        if logged and self.log is not None and engine.logs_requests:
            records = logged.records_of(
                self.problem, logged.phase, experiment, engine, copy.deepcopy(generators)
            )
            self.log(islice(records, logged.most_rows))
        replicate = partial(count, experiment, engine)
        effort = len(generators) * experiment.effort(engine)
        return stacked(self.workers.replicate(stage, replicate, generators, engine.pace, effort))
