"""Turns chromosomes into plans and scores, where apps call services."""

import math
from collections.abc import Sequence

import numpy as np

from edgesim.analytic.further_objectives import OBJECTIVES, SCREENING_OBJECTIVES
from edgesim.analytic.objectives import Objective
from edgesim.core.arrays import BoolArray, FloatArray
from edgesim.model import Plan, Problem
from edgesim.model.problem import call_graph
from edgesim.placement.genetic.decoder import CompiledDecoder
from edgesim.placement.services import board as goals
from edgesim.placement.services.planner import Planner
from edgesim.placement.services.settling import NOBODY

_NAMES = {
    each: name for table in (OBJECTIVES, SCREENING_OBJECTIVES) for name, each in table.items()
}


class CallDecoder:
    """The keys choose each service's hosts, and the order in which clusters take their room.

    As in the paper, a service may use its share of `max_replicas` on the nodes that it prefers, and
    the cloud. It has a replica only on those that get calls.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._planners: dict[tuple[str, ...], Planner] = {}

    def plan(self, chromosome: FloatArray) -> Plan:
        """The chromosome's plan. Raises `InfeasiblePlanError` if it leaves load unplaced."""
        planner = self._planner(())
        planner.require_layout(self._read(chromosome, planner))
        return planner.plan()

    def scores(
        self, population: FloatArray, objectives: Sequence[Objective], jobs: int = 1
    ) -> FloatArray:
        """A column for each objective: by the sketch for a built-in one, and else from the plan."""
        names = [_NAMES.get(objective) for objective in objectives]
        planner = self._planner(tuple(filter(None, names)))
        per_request = 1 / (self._problem.planned_load.sum() or 1.0)
        units = np.ones(len(goals.GOALS))
        units[[goals.RESPONSE, goals.MISSED, goals.LATE_OR_LOST]] = per_request
        units[goals.UNAVAILABILITY] = 1 / call_graph(self._problem).apps
        scores = np.full((len(population), len(objectives)), math.inf)
        for keys, row in zip(population, scores, strict=True):
            if planner.lay_out(self._read(keys, planner)) != NOBODY:
                continue
            totals = planner.totals() * units
            plan = planner.plan() if None in names else None
            for column, (name, objective) in enumerate(zip(names, objectives, strict=True)):
                if plan is not None:
                    row[column] = objective(self._problem, plan)
                elif name is not None:
                    row[column] = totals[goals.GOALS.index(name)]
        return scores

    def _planner(self, names: tuple[str, ...]) -> Planner:
        weighed = tuple(name for name in names if name == "late_or_lost")
        if weighed not in self._planners:
            planner = Planner(self._problem, weighed)
            planner.board = planner.board._replace(keeps_standbys=False)
            self._planners[weighed] = planner
        return self._planners[weighed]

    def _read(self, chromosome: FloatArray, planner: Planner) -> BoolArray:
        """Return the hosts that it wants, and give the planner its order."""
        apps = self._problem.apps
        rows, nodes = apps.may_run_on.shape
        shares, preferences, priorities = np.split(chromosome, [rows, rows * (1 + nodes)])
        preferences = np.where(apps.may_run_on, preferences.reshape(rows, nodes), -1.0)
        rank = np.argsort(np.argsort(-preferences, axis=1, kind="stable"), axis=1)
        is_wanted = apps.may_run_on & (rank < np.ceil(shares * apps.max_replicas)[:, np.newaxis])
        is_wanted[:, self._problem.cloud] |= apps.may_run_on[:, self._problem.cloud] & (
            apps.max_replicas > 1
        )
        first = np.zeros(len(planner.clusters))
        np.maximum.at(first, planner.board.rows["cluster"], priorities)
        planner.clusters = np.argsort(-first, kind="stable")
        return np.asarray(is_wanted)


def decoder_for(problem: Problem) -> CompiledDecoder | CallDecoder:
    """The decoder that suits a problem."""
    return CallDecoder(problem) if problem.has_calls else CompiledDecoder(problem)
