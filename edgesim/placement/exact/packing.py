"""The apps' loads as a bin-packing problem, with geography left aside.

When the edge is nearly full, a MILP can neither find a way to pack it nor show that there is none.
Gilmore and Gomory's linear program mostly can. Its variables are patterns, each a way to fill one
node, and a knapsack problem finds the patterns that are worth adding.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import optimize

from edgesim.core.arrays import FloatArray, IntArray
from edgesim.model import Problem
from edgesim.model.problem import ROUNDING
from edgesim.placement.common.time_budget import TimeBudget
from edgesim.placement.exact.modes import AppTable, Mode

_CELLS = 4096
"""The knapsack counts a node's capacity in this many parts: more are finer, but slower."""
_MOST_ITEMS = 20_000
"""Loads of an app on a kind of node, in all. With more, one round of knapsacks takes too long."""
_SHORTFALL_PRICE = 1000.0
"""The price of a load unit left out, in nodes: so high that it is the last resort."""
_TOLERANCE = 1e-6
"""What counts as 0 in a solution. It is well above the solver's own tolerance."""
_LEAST_GAIN = 1e-3
"""In nodes, for a new pattern. Smaller gains take many rounds and change nothing."""
_BRANCHES = 2
"""The patterns tried at each step of the dive. Its time grows as a power of this."""


class Pattern(NamedTuple):
    """One way to fill a node of some kind: how many load units of each app it serves."""

    kind: int
    steps: tuple[int, ...]
    """By app."""


@dataclass(frozen=True)
class Packing:
    """A bin-packing problem: the load still to be packed, and the nodes still empty.

    Nodes with equal capacities are of one kind.
    """

    kind: IntArray
    """By node."""
    free: IntArray
    """By kind: the nodes that are still empty."""
    share: tuple[FloatArray, ...]
    """By app, kind and load from one step on: what a replica takes of the scarcest resource."""
    due: IntArray
    replicas: IntArray
    """By app: the steps still to place, and the replicas still allowed."""

    @classmethod
    def of(
        cls, problem: Problem, tables: Sequence[AppTable], modes: Sequence[list[Mode]]
    ) -> "Packing | None":
        """None if it would be too large."""
        capacity = problem.nodes.capacity
        kind = np.unique(capacity, axis=0, return_inverse=True)[1].ravel()
        free = np.bincount(kind)
        due = np.array([table.due.sum() for table in tables])
        if len(free) * due.sum() > _MOST_ITEMS:
            return None
        room = np.where(np.isfinite(capacity), capacity, 0.0).sum(axis=0)
        resource = (sum(table.demand[-1] for table in tables) / room.clip(ROUNDING)).argmax()
        share = tuple(np.full((len(free), steps), np.inf) for steps in due)
        for app_share, app_modes in zip(share, modes, strict=True):
            for mode in app_modes:
                steps = np.arange(mode.fewest, mode.most + 1)
                held = mode.base[resource] + mode.per_step[resource] * steps
                taken = held.clip(0) / max(capacity[mode.node, resource], ROUNDING)
                where = kind[mode.node], steps - 1
                app_share[where] = np.minimum(app_share[where], taken)
        replicas = problem.apps.max_replicas[[table.app for table in tables]]
        return cls(kind, free, share, due, replicas)

    def is_refuted(self, budget: TimeBudget) -> bool:
        """Whether it is proved that the loads do not fit. Sizes are rounded down for that."""
        return self._relax(_rounded_down, [], budget).is_refuted

    def dive(self, budget: TimeBudget, known: Sequence[Pattern] = ()) -> Iterator[list[Pattern]]:
        """Ways to pack it: fix a pattern that the linear program favours, and solve it again."""
        if not self.due.any():
            yield []
            return
        relaxed = self._relax(_rounded_up, known, budget)
        if relaxed.uses is None:
            return
        # The scarcer a kind, the less the program's fractions of its nodes can be trusted.
        free = np.array([self.free[pattern.kind] for pattern in relaxed.patterns])
        order = np.lexsort((-relaxed.uses, free))
        for best in order[relaxed.uses[order] > _TOLERANCE][:_BRANCHES]:
            pattern = relaxed.patterns[best]
            for rest in self._without(pattern).dive(budget, relaxed.patterns):
                yield [pattern, *rest]

    def _without(self, pattern: Pattern) -> "Packing":
        steps = np.array(pattern.steps)
        free = self.free.copy()
        free[pattern.kind] -= 1
        replicas = np.where(steps > 0, self.replicas - 1, self.replicas)
        return replace(self, free=free, due=self.due - steps, replicas=replicas)

    def _sizes(self, rounded: Callable[[FloatArray], FloatArray]) -> list[FloatArray]:
        """In cells. A load is ruled out if it leaves too much for the app's other replicas."""
        sizes = []
        for share, due, replicas in zip(self.share, self.due, self.replicas, strict=True):
            size = rounded(share[:, :due] * _CELLS)
            steps = np.arange(1, due + 1)
            size[self.free == 0] = np.inf
            most = steps[(size <= _CELLS).any(axis=0)].max(initial=0)
            size[:, due - steps > (replicas - 1) * most] = np.inf
            sizes.append(size)
        return sizes

    def _relax(
        self,
        rounded: Callable[[FloatArray], FloatArray],
        known: Sequence[Pattern],
        budget: TimeBudget,
    ) -> "_Relaxation":
        """Column generation, for the fewest nodes."""
        sizes = self._sizes(rounded)
        apps = len(self.due)
        patterns = list(dict.fromkeys(_trimmed(pattern, sizes) for pattern in known))
        limits = np.concatenate([-self.due, self.replicas, self.free])
        while budget.left:
            steps = np.array([pattern.steps for pattern in patterns]).reshape(-1, apps).T
            pattern_kinds = [pattern.kind for pattern in patterns]
            kinds = np.arange(len(self.free))[:, np.newaxis] == pattern_kinds
            matrix = np.hstack([np.vstack([-steps, steps > 0, kinds]), -np.eye(len(limits), apps)])
            cost = np.append(np.ones(len(patterns)), np.full(apps, _SHORTFALL_PRICE))
            result = optimize.linprog(cost, matrix, limits, options={"presolve": False})
            if not result.success:
                break
            duals = (-result.ineqlin.marginals).clip(0)
            per_step, per_replica, per_node = np.split(duals, [apps, 2 * apps])
            best = [
                _knapsack([s[k] for s in sizes], per_step, per_replica) for k in range(len(kinds))
            ]
            values = np.array([value for value, _ in best])
            # At any prices, the nodes must be able to hold what the loads are worth.
            worth = per_step @ self.due - per_replica @ self.replicas
            if worth > self.free @ values + _TOLERANCE * (1 + per_step @ self.due):
                return _Relaxation(patterns, None, True)
            gainful = np.flatnonzero(values > 1 + per_node + _LEAST_GAIN).tolist()
            wanted = [Pattern(k, best[k][1]) for k in gainful]
            new = [pattern for pattern in wanted if pattern not in patterns]
            if not new:
                fits = result.x[len(patterns) :].sum() < _TOLERANCE
                return _Relaxation(patterns, result.x[: len(patterns)] if fits else None, False)
            patterns += new
        return _Relaxation(patterns, None, False)


class _Relaxation(NamedTuple):
    patterns: list[Pattern]
    uses: FloatArray | None
    """By pattern, if the program has a solution."""
    is_refuted: bool


def _rounded_down(cells: FloatArray) -> FloatArray:
    return np.floor(cells * (1 - ROUNDING))


def _rounded_up(cells: FloatArray) -> FloatArray:
    return np.ceil(cells * (1 - ROUNDING))


def _trimmed(pattern: Pattern, sizes: list[FloatArray]) -> Pattern:
    """Without the load that has been placed since, and the replicas that are now ruled out."""
    kept = []
    for steps, size in zip(pattern.steps, sizes, strict=True):
        count = min(steps, size.shape[1])
        fits = count > 0 and size[pattern.kind, count - 1] <= _CELLS
        kept.append(count if fits else 0)
    return Pattern(pattern.kind, tuple(kept))


def _knapsack(
    sizes: list[FloatArray], per_step: FloatArray, per_replica: FloatArray
) -> tuple[float, tuple[int, ...]]:
    """The most that one node's load can be worth, and its steps by app. Dynamic programming."""
    best = [np.zeros(_CELLS + 1)]
    items = []
    for size, price, fee in zip(sizes, per_step, per_replica, strict=True):
        gain = price * np.arange(1, len(size) + 1) - fee
        useful = np.flatnonzero((size <= _CELLS) & (gain > 0)).tolist()
        items.append([(k + 1, int(size[k]), gain[k]) for k in useful])
        best.append(best[-1].copy())
        for _, cells, value in items[-1]:
            np.maximum(
                best[-1][cells:], best[-2][: _CELLS + 1 - cells] + value, out=best[-1][cells:]
            )
    steps = [0] * len(sizes)
    room = _CELLS
    for app in reversed(range(len(sizes))):
        for count, cells, value in items[app]:
            if cells <= room and best[app][room - cells] + value == best[app + 1][room]:
                steps[app] = count
                room -= cells
                break
    return float(best[-1][-1]), tuple(steps)
