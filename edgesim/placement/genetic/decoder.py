"""Turns chromosomes into plans and scores, by the compiled decoder in `kernels`."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from edgesim.analytic.objectives import PAPER_OBJECTIVES, Objective
from edgesim.core.arrays import FloatArray, IntArray
from edgesim.model import InfeasiblePlanError, Plan, Problem
from edgesim.model.allocation import least_holdings
from edgesim.model.frozen import read_only
from edgesim.model.nearest import members_by_hub
from edgesim.placement.common.arrays import problem_arrays
from edgesim.placement.common.headroom import with_headroom, with_reserved_headroom
from edgesim.placement.genetic.extensions import extensions_of
from edgesim.placement.genetic.kernels import NOBODY, decode_all
from edgesim.placement.genetic.workspace import Workspace, empty_workspace


class CompiledDecoder:
    """The paper's decoder (Algorithm 1) for one problem: it turns keys into a feasible plan."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._extensions = extensions_of(problem)
        if self._extensions.are_used:
            self._arrays = problem_arrays(problem)._replace(capacity=self._room_beside_idle_apps())
        else:
            self._arrays = problem_arrays(with_reserved_headroom(problem))
        routes = self._arrays.routes
        everyone = np.ones((len(routes.first), len(problem.nodes)), np.bool_)
        self._by_hub = members_by_hub(routes, np.arange(len(everyone)), everyone)

    def _room_beside_idle_apps(self) -> FloatArray:
        """The nodes' capacity, less the one replica of each app without load."""
        problem = self._problem
        idle = np.flatnonzero(~problem.load_steps.any(axis=1))
        homes = self._extensions.home[idle]
        room = problem.nodes.capacity.copy()
        np.subtract.at(room, homes, least_holdings(problem, idle, homes, 0.0))
        read_only(room)  # as the capacity is, so that the kernels need no second compiling
        return room

    def plan(self, chromosome: FloatArray) -> Plan:
        """The chromosome's plan. Raises `InfeasiblePlanError` if it leaves load unplaced."""
        problem = self._problem
        arrays = self._arrays
        _, stuck, work = self._decode(chromosome[np.newaxis])
        if stuck[0] != NOBODY:
            raise InfeasiblePlanError(self._why_stuck(int(stuck[0])))
        replicas = work.steps > 0
        idle = np.flatnonzero(~replicas.any(axis=1))
        replicas[idle, self._extensions.home[idle]] = True
        flows = arrays.unit_app, arrays.unit_source, work.target, arrays.unit_steps
        return with_headroom(problem, Plan.from_steps(problem, replicas, *flows))

    def _why_stuck(self, app: int) -> str:
        start = f"found no stable plan for app {self._problem.apps.names[app]!r}"
        if not self._extensions.has_refuge[app]:
            return (
                f"{start}: beside the other apps, the nodes where it may run have no room for all "
                "its load (Eq. 11). Allow it more `nodes`, or more or larger replicas."
            )
        return (
            f"{start}: its CPU demand grows more slowly than its load, so no replica, not even the "
            "cloud's, can take the requests that the others leave (Eq. 11). Raise its demand.cpu "
            "or its max_replicas."
        )

    def stuck_app(self, chromosome: FloatArray) -> str:
        """The app whose load a chromosome without a plan leaves unplaced."""
        _, stuck, _ = self._decode(chromosome[np.newaxis])
        return self._problem.apps.names[int(stuck[0])]

    def scores(
        self, population: FloatArray, objectives: Sequence[Objective], jobs: int = 1
    ) -> FloatArray:
        """A column for each objective: compiled for the paper's, else from the plan."""
        has_headroom = self._problem.has_real_servers or self._problem.apps.has_percentile.any()
        compiled = [] if has_headroom else list(PAPER_OBJECTIVES.values())
        by_mean = self.scores_by_mean(population, jobs)
        scores = np.full((len(population), len(objectives)), np.inf)
        others = []
        for column, objective in enumerate(objectives):
            if objective in compiled:
                scores[:, column] = by_mean[:, compiled.index(objective)]
            else:
                others.append(column)
        if others:
            for row in np.flatnonzero(np.isfinite(by_mean[:, 0])):
                plan = self.plan(population[row])
                scores[row, others] = [objectives[k](self._problem, plan) for k in others]
        return scores

    def scores_by_mean(self, population: FloatArray, jobs: int = 1) -> FloatArray:
        """The paper's three objectives for each row; infinite where there is no plan.

        They leave out percentile deadlines, and all headroom.
        """
        if jobs == 1 or len(population) < jobs:
            return self._decode(population)[0]
        with ThreadPoolExecutor(jobs) as threads:
            parts = threads.map(self._decode, np.array_split(population, jobs))
            return np.concatenate([scores for scores, _, _ in parts])

    def _decode(self, population: FloatArray) -> tuple[FloatArray, IntArray, Workspace]:
        work = empty_workspace(self._arrays, self._extensions.are_used)
        scores = np.empty((len(population), 3))
        stuck = np.empty(len(population), np.int64)
        decode_all(self._arrays, self._extensions, self._by_hub, population, work, scores, stuck)
        return scores, stuck, work
