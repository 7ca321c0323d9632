"""The ways in which a replica can run without any flow exceeding a threshold."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from edgesim.analytic.queues.asking import best_queues, binding_times, cpus_to_meet, queue_model
from edgesim.core.arrays import BoolArray, FloatArray, IntArray
from edgesim.model import CPU, Problem
from edgesim.model.constraints import fits
from edgesim.model.problem import network_delays
from edgesim.placement.common.stability import demand_by_load, sojourn_by_load

SLACK = 1e-9
"""In ms: a violation this far above a threshold is within it."""
_UNBOUNDED = 1e6
"""In ms: stands in for an infinite threshold, at which a replica would have nothing to spare."""


@dataclass(frozen=True)
class Mode:
    """A range of loads, in steps, over which a replica has one reach and a linear demand."""

    node: int
    fewest: int
    most: int
    reaches: BoolArray
    """By source of the app."""
    base: FloatArray
    per_step: FloatArray


@dataclass(frozen=True)
class AppTable:
    """A table of what one app's replica demands and how long it takes, for each possible load.

    It is for the paper's servers, which are the same on every node.
    """

    problem: Problem
    app: int
    sources: IntArray
    due: IntArray
    """By source, in steps."""
    demand: FloatArray
    delay: FloatArray
    """The replica's part of what the deadline binds; with a percentile, the least it can be."""
    cpu_to_meet: Callable[[float, float], FloatArray] | None
    """With a percentile: the CPU that a route and a threshold ask for."""
    deadline: float

    @classmethod
    def of(cls, problem: Problem, app: int) -> "AppTable":
        apps = problem.apps
        sources = np.flatnonzero(problem.load_steps[app])
        demand = demand_by_load(problem, app)[1:]  # from one load unit on
        model = queue_model(problem)
        delay = binding_times(
            model, app, best_queues(model, app, sojourn_by_load(problem, app)[1:])
        )
        deadline = float(apps.deadline[app])
        need = None
        if model.is_sized[app]:
            load = np.arange(1, len(demand) + 1) * problem.load_step
            need = partial(cpus_to_meet, model, app, problem.cloud, load)
        due = problem.load_steps[app, sources]
        return cls(problem, app, sources, due, demand, delay, need, deadline)

    def excess_at(self, node: int | IntArray) -> FloatArray:
        """The route less the deadline. The sources are the last axis."""
        return network_delays(self.problem, self.app, self.sources, node) - self.deadline

    @cached_property
    def excess(self) -> FloatArray:
        """By node and source."""
        return self.excess_at(np.arange(len(self.problem.nodes))[:, np.newaxis])

    @cached_property
    def on_the_cloud(self) -> float:
        """The violation with one replica there, or how far it is from having any."""
        if not self.problem.apps.may_run_on[self.app, self.problem.cloud]:
            return np.inf
        if not len(self.sources):
            return -np.inf
        return float(self.excess_at(self.problem.cloud).max() + self.delay[-1])

    def suits_cloud(self, threshold: float) -> bool:
        """Whether one replica on the cloud will do. If so, no other plan need be considered."""
        return self.on_the_cloud < np.inf and self.on_the_cloud <= threshold + SLACK

    def violations_around(self, threshold: float) -> tuple[float, float]:
        """Of the violations that a flow could have: the nearest within `threshold`, and above."""
        if self.cpu_to_meet and len(self.sources):
            return threshold, threshold  # headroom makes any violation possible
        delays = np.concatenate([[-np.inf], np.unique(self.delay), [np.inf]])
        above = np.searchsorted(delays[:-1], threshold + SLACK - self.excess, side="right")
        within = (self.excess + delays[above - 1]).max(initial=0.0)
        return float(within), float((self.excess + delays[above]).min(initial=np.inf))

    def modes(self, node: int, threshold: float) -> list[Mode]:
        """Every load and source that a replica on `node` can have lies in one of these."""
        if not self.problem.apps.may_run_on[self.app, node]:
            return []
        excess = self.excess[node]
        with np.errstate(invalid="ignore"):
            reach = np.where(np.isfinite(self.delay), threshold + SLACK - self.delay, -np.inf)
        reached = np.searchsorted(np.sort(excess), reach, side="right")
        if self.cpu_to_meet is None:
            return self._runs(node, self.demand, reached)
        # A longer reach takes more headroom, so each is a mode, unless it takes the same.
        modes = []
        last = None
        for longest in np.unique(excess[excess <= reach.max()])[::-1].tolist():
            demand = self.demand.copy()
            count = np.count_nonzero(excess <= longest)
            need = self.cpu_to_meet(longest + self.deadline, min(threshold, _UNBOUNDED))
            demand[:, CPU] = np.maximum(demand[:, CPU], need)
            if last is None or not np.array_equal(demand, last):
                modes += self._runs(node, demand, np.minimum(reached, count))
            last = demand
        return modes

    def _runs(self, node: int, demand: FloatArray, reached: IntArray) -> list[Mode]:
        """Return the modes on a node. `reached` has, by load, how many sources it may serve."""
        has_room = fits(demand, self.problem.nodes.capacity[node]).all(axis=1)
        reached = np.where(has_room, reached, 0)
        rank = np.argsort(np.argsort(self.excess[node], kind="stable"))
        modes = []
        for first, last in _straight_runs(demand, reached):
            reaches = rank < reached[first]
            if (most := min(last + 1, int(self.due[reaches].sum()))) > first:
                per_step = (demand[last] - demand[first]) / max(last - first, 1)
                base = demand[first] - (first + 1) * per_step
                modes.append(Mode(node, first + 1, most, reaches, base, per_step))
        return modes


def _straight_runs(values: FloatArray, kind: IntArray) -> list[tuple[int, int]]:
    """The first and last index of each stretch of one `kind` along which `values` is a line."""
    bends = np.abs(np.diff(values, 2, axis=0)) > 1e-11 * np.abs(values[2:])
    starts_anew = np.diff(kind, prepend=-1) != 0
    starts_anew[2:] |= bends.any(axis=1)
    firsts = np.flatnonzero(starts_anew).tolist()
    lasts = [first - 1 for first in firsts[1:]] + [len(kind) - 1]
    return list(zip(firsts, lasts, strict=True))
