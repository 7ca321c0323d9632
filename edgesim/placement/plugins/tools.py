"""The public tools for those who write an algorithm."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from edgesim.analytic.further_objectives import OBJECTIVES
from edgesim.analytic.objectives import PAPER_OBJECTIVES
from edgesim.analytic.services.failures import unknown_to_the_formula
from edgesim.core.arrays import FloatArray
from edgesim.errors import InputError, suggestion
from edgesim.model import Plan, Problem, require_feasible
from edgesim.model.problem import failure_law
from edgesim.placement.genetic.call_decoder import decoder_for
from edgesim.placement.genetic.chromosome import chromosome_length
from edgesim.placement.services.planner import completed


def score(
    problem: Problem, plan: Plan, objectives: Sequence[str] | None = None
) -> dict[str, float]:
    """Evaluate a plan with the analytic model, without simulating it.

    Args:
        problem: The network, apps and users, as a plug-in receives them.
        plan: A feasible plan for that problem. It is scored as it is: no headroom is added.
        objectives: The names of those to work out; by default all. `late_or_lost` takes several
            times as long as the others together.

    Returns:
        Each built-in objective by name: `deadline_violation` (ms), `cost`, `unavailability`,
            `response_time` (ms), `miss_ratio`, `energy` (W) and `late_or_lost`. Smaller is better.
            With `failures.elastic` the last has no formula, and is left out unless it is named.

    Raises:
        InfeasiblePlanError: If the plan breaks a constraint.
        InputError: If a name is unknown.
    """
    if problem.has_calls:
        plan = completed(problem, plan, may_add_headroom=False)
    require_feasible(problem, plan)
    if objectives is None:
        law = failure_law(problem)
        has_formula = not (law.elastic or (problem.has_calls and unknown_to_the_formula(law)))
        objectives = [name for name in OBJECTIVES if name != "late_or_lost" or has_formula]
    for name in objectives:
        if name not in OBJECTIVES:
            raise InputError(f"score: no objective {name!r}. {suggestion(name, OBJECTIVES)}")
    return {name: OBJECTIVES[name](problem, plan) for name in objectives}


class Decoder:
    """Turns a vector of numbers from 0 to 1, called keys, into a feasible plan.

    This is the paper's Algorithm 1, compiled. With it, any optimiser over a box can search for
    plans and never meet a constraint. The keys are, in order:

    - for each app, the share of its `max_replicas` that it may use;
    - for each app and node, how much the app prefers that node;
    - for each load unit, by app and then source, how early it chooses its replica. A unit is
      one `load_step`, or on real servers up to about 1/32 of what a node can serve. With services,
      each app and service has one such key.

    Args:
        problem: The network, apps and users, as a plug-in receives them.

    Attributes:
        length: The number of keys in one vector.
    """

    def __init__(self, problem: Problem) -> None:
        self.length = chromosome_length(problem)
        self._has_calls = problem.has_calls
        self._compiled = decoder_for(problem)

    def plan(self, keys: ArrayLike) -> Plan:
        """Decode one vector.

        Args:
            keys: `length` numbers from 0 to 1.

        Returns:
            Its plan, with headroom for any percentile deadlines, or with sized real replicas.

        Raises:
            InputError: If the keys have another shape, or lie outside 0 to 1.
            InfeasiblePlanError: If some load finds no stable replica. That takes an app whose
                CPU demand grows more slowly than its work, or whose `nodes` or `cores` limit it.
        """
        return self._compiled.plan(self._checked(keys, dimensions=1))

    def scores(self, population: ArrayLike) -> FloatArray:
        """Decode and score many vectors, far more quickly than `plan` and `score` would.

        It is no quicker with percentiles, real servers or services, where each plan must be sized.

        Args:
            population: A row of `length` keys for each.

        Returns:
            A row for each, with its deadline violation (ms), cost and unavailability. All three are
                infinite where `plan` would find none.

        Raises:
            InputError: If the keys have another shape, or lie outside 0 to 1.
        """
        keys = self._checked(population, dimensions=2)
        objectives = list(PAPER_OBJECTIVES.values())
        if self._has_calls:  # whose built-in objectives are only sketched
            objectives = list(map(partial, objectives))
        return self._compiled.scores(keys, objectives)

    def _checked(self, given: ArrayLike, dimensions: int) -> FloatArray:
        keys = np.array(given, np.float64, order="C")
        if keys.ndim != dimensions or keys.shape[-1] != self.length:
            wanted = f"({self.length},)" if dimensions == 1 else f"(n, {self.length})"
            raise InputError(f"the keys have the shape {keys.shape}, and must have {wanted}.")
        if keys.size and not 0 <= keys.min() <= keys.max() <= 1:
            raise InputError(
                f"the keys run from {keys.min():g} to {keys.max():g}, and must lie between 0 and "
                "1. Use numpy.clip."
            )
        return keys
