"""Load over time, as a factor on the scenario's rates: by a daily curve, or as recorded."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from edgesim.core.arrays import BoolArray, FloatArray, IntArray
from edgesim.core.units import DAY
from edgesim.dynamics.options import DailyLoad
from edgesim.model import Problem


class Scope(NamedTuple):
    """A scope says whose load a curve or a series describes. None stands for all."""

    class_name: str | None = None
    app: str | None = None
    node: str | None = None

    def __str__(self) -> str:
        return " at ".join(filter(None, (self.app or self.class_name, self.node))) or "all"

    def cells(self, problem: Problem) -> BoolArray:
        """Whether the scope covers an app's users at a node, by app and node."""
        apps = [
            self.app in (None, app) and self.class_name in (None, class_name)
            for app, class_name in zip(problem.apps.names, problem.apps.classes, strict=True)
        ]
        nodes = [self.node in (None, name) for name in problem.nodes.names]
        return np.logical_and.outer(apps, nodes)

    @property
    def precedence(self) -> tuple[bool, ...]:
        """A node's series goes before an app's, and that before a class's."""
        return tuple(part is not None for part in reversed(self))


class Series(NamedTuple):
    """A series is the recorded load of one scope, as a step function of time.

    Each value holds from its time to the next. The first holds before its time too.
    """

    scope: Scope
    times: FloatArray
    values: FloatArray

    def at(self, moments: FloatArray) -> FloatArray:
        """The value that holds at each of the `moments`."""
        held: IntArray = np.searchsorted(self.times, moments, "right") - 1
        return self.values[np.maximum(held, 0)]

    def slot_means(self, edges: FloatArray) -> FloatArray:
        """Its mean between each two of the `edges`."""
        knots = np.union1d(edges, self.times[(self.times > edges[0]) & (self.times < edges[-1])])
        areas = self.at(knots[:-1]) * np.diff(knots)
        means: FloatArray = np.add.reduceat(areas, np.searchsorted(knots, edges[:-1]))
        return means / np.diff(edges)

    def peak_until(self, end: float) -> float:
        """Its largest value from time 0 to `end`."""
        changes = self.times[(self.times > 0) & (self.times < end)]
        return float(self.at(np.append(changes, 0.0)).max())


def daily_factors(problem: Problem, daily: DailyLoad, edges: FloatArray) -> FloatArray:
    """The daily curves' factors, by slot, app and node. `edges` are counted from a midnight."""
    curves = {Scope(class_name=name): curve for name, curve in daily.classes.items()}
    curves |= {Scope(app=name): curve for name, curve in daily.apps.items()}
    curves |= {Scope(node=name): curve for name, curve in daily.nodes.items()}
    means = {Scope(): _daily_means(daily.peak, daily.low, edges)}
    for scope, curve in curves.items():
        peak = daily.peak if curve.peak is None else curve.peak
        low = daily.low if curve.low is None else curve.low
        means[scope] = _daily_means(peak, low, edges)
    return _laid_over(problem, means, len(edges) - 1)


def _daily_means(peak: float, low: float, edges: FloatArray) -> FloatArray:
    """Each slot's mean of a cosine that is 1 at `peak`, and `low` twelve hours later."""
    middle = (edges[1:] + edges[:-1]) / 2
    length = np.diff(edges)
    cosine = np.cos(2 * np.pi * (middle - peak) / DAY) * np.sinc(length / DAY)
    means: FloatArray = low + (1 - low) * (1 + cosine) / 2
    return means


def recorded_factors(problem: Problem, recorded: Sequence[Series], edges: FloatArray) -> FloatArray:
    """The factors by slot, app and node, with each series scaled to a peak of 1 in the run."""
    means = {
        series.scope: series.slot_means(edges) / (series.peak_until(edges[-1]) or np.inf)
        for series in recorded
    }
    return _laid_over(problem, means, len(edges) - 1)


def _laid_over(problem: Problem, means: dict[Scope, FloatArray], slots: int) -> FloatArray:
    """The factors by slot, app and node. Where scopes overlap, their precedence decides."""
    factors = np.ones((slots, *problem.actual_load.shape))
    for scope in sorted(means, key=lambda scope: scope.precedence):
        factors[:, scope.cells(problem)] = means[scope][:, np.newaxis]
    return factors
