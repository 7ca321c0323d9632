"""The `report` callback of a plug-in, and the history that it collects."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from edgesim.analytic.objectives import PAPER_OBJECTIVES
from edgesim.errors import InputError
from edgesim.model import Plan, require_feasible
from edgesim.placement.common.headroom import sized_unless_given
from edgesim.placement.interface import Iteration, Task


class ConvergenceLog:
    """The `report` callback that a plug-in is given. Each call adds one iteration to `history`."""

    def __init__(self, task: Task) -> None:
        self._task = task
        self._budget = task.budget()
        self.history: list[Iteration] = []

    def __call__(self, best: Any = None, /, **by_name: float) -> None:
        """Take plans, a number, numbers by name, or rows of the paper's three objectives."""
        values = {} if best is None else self._by_name(best)
        values |= by_name
        if not all(isinstance(value, Real) for value in values.values()):
            raise InputError(f"report takes numbers, but got {values!r:.60}")
        # A search that has no plan yet has nothing to plot.
        if values and all(map(math.isfinite, values.values())):
            if self.history and values.keys() != self.history[0].best.keys():
                raise InputError("report needs the same objectives in every call")
            self.history.append(Iteration({name: float(value) for name, value in values.items()}))
        self._task.progress("placing", self._budget.used, 1)

    def _by_name(self, best: Any) -> dict[str, Any]:
        problem = self._task.problem
        objectives = self._task.objectives
        plans = list(best) if isinstance(best, list | tuple) else [best]
        if plans and all(isinstance(plan, Plan) for plan in plans):
            for plan in plans:
                require_feasible(problem, plan, "the plan given to report")
            sized = [sized_unless_given(problem, plan) for plan in plans]
            return {name: min(f(problem, plan) for plan in sized) for name, f in objectives.items()}
        if isinstance(best, Mapping):
            return {str(name): value for name, value in best.items()}
        if isinstance(best, Real):
            return {next(iter(objectives)): best}
        scores = np.atleast_2d(best)
        if scores.dtype.kind not in "fiu" or scores.shape[1:] != (len(PAPER_OBJECTIVES),):
            raise InputError(
                "report takes a plan, rows of Decoder.scores, a number, or a dict of numbers, "
                f"but got {best!r:.60}"
            )
        return dict(zip(PAPER_OBJECTIVES, scores.min(axis=0).tolist(), strict=True))
