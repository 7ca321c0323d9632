"""A mixed-integer linear program, built sparse from blocks of arrays and solved by HiGHS."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import optimize, sparse

from edgesim.core.arrays import FloatArray, IntArray
from edgesim.core.interrupts import interruptible
from edgesim.errors import InputError
from edgesim.model import Problem
from edgesim.placement.exact.solver_output import solver_silenced

# The statuses of `scipy.optimize.milp`.
_OPTIMAL = 0
_LIMIT_REACHED = 1
_INFEASIBLE = 2

_SMALL_ROW = 1e-2
"""The solver's tolerances are absolute, so a row whose factors are all below this is scaled up."""


@dataclass(frozen=True)
class Answer:
    """What the solver found: the variables' values, a proof that there are none, or neither."""

    values: FloatArray | None
    is_infeasible: bool
    bound: float | None


def require_paper_servers(problem: Problem, algorithm: str) -> None:
    """Refuse real servers, for an algorithm that rests on a linear program."""
    if problem.has_real_servers:
        raise InputError(
            f"{algorithm} cannot plan for real servers: its linear program knows neither whole "
            "cores nor their queues. Use hybrid, mohga or a heuristic such as cluster_dl."
        )


class Program:
    """A mixed-integer linear program under construction.

    Variables and rows are added in blocks, and known by arrays of their indices.
    """

    def __init__(self) -> None:
        self._columns: list[FloatArray] = []
        self._row_bounds: list[FloatArray] = [np.empty((2, 0))]
        self._entries: list[FloatArray] = [np.empty((3, 0))]
        self._column_count = 0
        self._row_count = 0

    def variables(self, most: ArrayLike, whole: bool = False, cost: ArrayLike = 0.0) -> IntArray:
        """Variables from 0 to `most`, in its shape."""
        block = np.array(np.broadcast_arrays(most, whole, cost), np.float64)
        self._columns.append(block.reshape(3, -1))
        first = self._column_count
        self._column_count += block[0].size
        return np.arange(first, self._column_count).reshape(block.shape[1:])

    def rows(self, shape: int | tuple[int, ...], least: ArrayLike, most: ArrayLike) -> IntArray:
        """Sums that must stay within bounds. `add` gives them their terms."""
        block = np.array([np.broadcast_to(each, shape) for each in (least, most)], np.float64)
        self._row_bounds.append(block.reshape(2, -1))
        first = self._row_count
        self._row_count += block[0].size
        return np.arange(first, self._row_count).reshape(block.shape[1:])

    def add(self, rows: ArrayLike, variables: ArrayLike, factor: ArrayLike = 1.0) -> None:
        """Add `factor` × `variables` to `rows`. The three are broadcast together."""
        block = np.array(np.broadcast_arrays(rows, variables, factor), np.float64).reshape(3, -1)
        self._entries.append(block[:, block[2] != 0])

    def at_most(self, most: ArrayLike, *terms: tuple[ArrayLike, ArrayLike]) -> None:
        """Elementwise: the sum of the (factor, variables) terms is at most `most`."""
        shape = np.broadcast_shapes(*(np.shape(part) for term in terms for part in term))
        rows = self.rows(shape, -np.inf, most)
        for factor, variables in terms:
            self.add(rows, variables, factor)

    def solve(self, seconds: float) -> Answer:
        """Minimise the variables' cost."""
        if seconds <= 0:
            return Answer(None, False, None)
        most, whole, cost = np.concatenate(self._columns, axis=1)
        rows, columns, factors = np.concatenate(self._entries, axis=1)
        where = rows.astype(np.int32), columns.astype(np.int32)
        scale = _row_scales(where[0], factors, self._row_count)
        matrix = sparse.csc_array((factors * scale[where[0]], where), shape=(len(scale), len(most)))
        least_sums, most_sums = np.concatenate(self._row_bounds, axis=1) * scale
        solve = partial(
            optimize.milp,
            cost,
            integrality=whole,
            bounds=optimize.Bounds(0, most),
            constraints=optimize.LinearConstraint(matrix, least_sums, most_sums),
            options={"time_limit": seconds, "mip_rel_gap": 0.0},
        )
        with solver_silenced():
            result = interruptible(solve)
        # SciPy also gives status 2 when HiGHS rejects a model, and that proves nothing.
        is_infeasible = result.status == _INFEASIBLE and "infeasible" in result.message.lower()
        if result.status not in (_OPTIMAL, _LIMIT_REACHED):
            return Answer(None, is_infeasible, None)
        bound = result.mip_dual_bound
        if not whole.any():
            bound = result.fun if result.status == _OPTIMAL else None
        return Answer(result.x, False, bound if bound is not None and np.isfinite(bound) else None)


def _row_scales(rows: NDArray[np.int32], factors: FloatArray, count: int) -> FloatArray:
    largest = np.zeros(count)
    np.maximum.at(largest, rows, np.abs(factors))
    return np.divide(1.0, largest, out=np.ones(count), where=(largest > 0) & (largest < _SMALL_ROW))
