"""Turns chromosomes into plans and scores, by the compiled decoder in `kernels`."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from edgesim.analytic.objectives import PAPER_OBJECTIVES, Objective
from edgesim.core.arrays import FloatArray, IntArray
from edgesim.model import InfeasiblePlanError, Plan, Problem
from edgesim.model.nearest import members_by_hub
from edgesim.placement.common.arrays import problem_arrays
from edgesim.placement.common.headroom import with_headroom, with_reserved_headroom
from edgesim.placement.genetic.kernels import NOBODY, Workspace, decode_all


class CompiledDecoder:
    """The paper's decoder (Algorithm 1) for one problem: it turns keys into a feasible plan."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._arrays = problem_arrays(with_reserved_headroom(problem))
        routes = self._arrays.routes
        everyone = np.ones((len(routes.first), len(problem.nodes)), np.bool_)
        self._by_hub = members_by_hub(routes, np.arange(len(everyone)), everyone)

    def plan(self, chromosome: FloatArray) -> Plan:
        """The chromosome's plan. Raises `InfeasiblePlanError` if it leaves load unplaced."""
        problem = self._problem
        arrays = self._arrays
        _, stuck, work = self._decode(chromosome[np.newaxis])
        if stuck[0] != NOBODY:
            raise InfeasiblePlanError(
                f"found no stable plan for app {problem.apps.names[stuck[0]]!r}: its CPU demand "
                "grows more slowly than its load, so no replica, not even the cloud's, can take "
                "the requests that the others leave (Eq. 11). Raise its demand.cpu or its "
                "max_replicas."
            )
        replicas = work.steps > 0
        replicas[~replicas.any(axis=1), problem.cloud] = True
        flows = arrays.unit_app, arrays.unit_source, work.target
        return with_headroom(problem, Plan.from_steps(problem, replicas, *flows, 1))

    def stuck_app(self, chromosome: FloatArray) -> str:
        """The app whose load a chromosome without a plan leaves unplaced."""
        _, stuck, _ = self._decode(chromosome[np.newaxis])
        return self._problem.apps.names[int(stuck[0])]

    def scores(
        self, population: FloatArray, objectives: Sequence[Objective], jobs: int = 1
    ) -> FloatArray:
        """A column for each objective: compiled for the paper's, else from the plan."""
        has_percentiles = self._problem.apps.has_percentile.any()
        compiled = [] if has_percentiles else list(PAPER_OBJECTIVES.values())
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

        They leave out percentile deadlines and their headroom.
        """
        if jobs == 1 or len(population) < jobs:
            return self._decode(population)[0]
        with ThreadPoolExecutor(jobs) as threads:
            parts = threads.map(self._decode, np.array_split(population, jobs))
            return np.concatenate([scores for scores, _, _ in parts])

    def _decode(self, population: FloatArray) -> tuple[FloatArray, IntArray, Workspace]:
        apps, nodes = self._problem.load_steps.shape
        count = len(self._arrays.unit_app)
        work = Workspace(
            target=np.empty(count, np.int64),
            steps=np.empty((apps, nodes), np.int64),
            delay=np.empty((apps, nodes)),
            flow_count=np.empty(count, np.int64),
            flow_target=np.empty(count, np.int64),
            flow_delay=np.empty(count),
            known_delay=np.empty(nodes),
            is_candidate=np.empty((apps, nodes), np.bool_),
            cursor=np.empty((apps, nodes), np.int64),
            used=np.empty((nodes, len(self._problem.resources))),
            order=np.empty(max(count, nodes), np.int64),
            scratch=np.empty(max(count, nodes), np.int64),
        )
        scores = np.empty((len(population), 3))
        stuck = np.empty(len(population), np.int64)
        decode_all(self._arrays, self._by_hub, population, work, scores, stuck)
        return scores, stuck, work
