"""The contents of `sweep.json`, and its statistics."""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from edgesim.analytic.objectives import PAPER_OBJECTIVES
from edgesim.results.records import Record


class RunRecord(Record):
    """One run of a sweep: an algorithm at one point and seed, with its metrics or its error."""

    point: dict[str, Any]
    algorithm: str
    seed: int
    figures: dict[str, float | int | str | None]
    error: str | None


class Mean(NamedTuple):
    """A mean over seeds, with a 95% t interval. One seed gives no interval."""

    seeds: int
    mean: float
    low: float | None
    high: float | None

    @classmethod
    def of(cls, values: Sequence[float]) -> "Mean":
        count = len(values)
        mean = float(np.mean(values))
        if count < 2:
            return cls(count, mean, None, None)
        half = float(special.stdtrit(count - 1, 0.975) * np.std(values, ddof=1)) / math.sqrt(count)
        return cls(count, mean, mean - half, mean + half)


class Sweep(Record):
    """All the runs of a sweep, and the scenario keys of each of its axes."""

    format: int
    name: str
    axes: list[list[str]]
    runs: list[RunRecord]

    @property
    def algorithms(self) -> list[str]:
        return list(dict.fromkeys(run.algorithm for run in self.runs))

    @property
    def metrics(self) -> list[str]:
        """The names of the runs' values that are numbers."""
        values = (item for run in self.runs for item in run.figures.items())
        return list(dict.fromkeys(key for key, value in values if isinstance(value, int | float)))

    @property
    def headlines(self) -> list[str]:
        """The few metrics that runs are first compared by."""
        if "migrations" not in (metrics := self.metrics):
            return list(PAPER_OBJECTIVES)
        side = "simulated" if "on_time_simulated" in metrics else "predicted"
        return ["cost", "migrations", f"on_time_{side}"]

    def grouped(
        self, keys: Sequence[str] | None = None
    ) -> list[tuple[dict[str, Any], list[RunRecord]]]:
        """The runs by their values of `keys`; by default, by their whole point."""
        groups: dict[str, tuple[dict[str, Any], list[RunRecord]]] = {}
        for run in self.runs:
            point = run.point if keys is None else {key: run.point[key] for key in keys}
            groups.setdefault(repr(point), (point, []))[1].append(run)
        return list(groups.values())

    def summary(self) -> Iterator[dict[str, Any]]:
        """A row for each point, algorithm and metric."""
        algorithms = self.algorithms
        metrics = self.metrics
        for point, runs in self.grouped():
            for algorithm in algorithms:
                for metric in metrics:
                    if values := by_seed(runs, algorithm, metric):
                        mean = Mean.of(list(values.values()))
                        yield point | {"algorithm": algorithm, "metric": metric} | mean._asdict()

    def differences(self) -> Iterator[dict[str, Any]]:
        """For each two algorithms: one less the other, on the instances that both solved."""
        algorithms = self.algorithms
        metrics = self.metrics
        for point, runs in self.grouped():
            for metric in metrics:
                values = {name: by_seed(runs, name, metric) for name in algorithms}
                for one, other in combinations(algorithms, 2):
                    mine = values[one]
                    theirs = values[other]
                    if gaps := [mine[seed] - theirs[seed] for seed in mine if seed in theirs]:
                        about = {"algorithm": one, "minus": other, "metric": metric}
                        yield point | about | Mean.of(gaps)._asdict()


def by_seed(runs: Sequence[RunRecord], algorithm: str, metric: str) -> dict[int, float]:
    """Each seed's value: its mean, if `runs` span several points. A gap at any drops the seed."""
    values: dict[int, list[Any]] = {}
    for run in runs:
        if run.algorithm == algorithm:
            values.setdefault(run.seed, []).append(run.figures.get(metric))
    return {seed: sum(found) / len(found) for seed, found in values.items() if None not in found}
