"""Comparing plans by several objectives: Pareto (Eq. 17) and preferred (Eq. 18) dominance."""

from dataclasses import dataclass

import numpy as np

from edgesim.core.arrays import BoolArray, FloatArray, IntArray


@dataclass(frozen=True)
class Dominance:
    """A rule for when one plan's scores beat another's. Scores have a row for each plan.

    Without a `tolerance` it is Pareto dominance (≺). With one (ξ), it is the paper's preferred
    dominance (≺¹): the first objective decides, unless the two are within the tolerance in it.
    """

    tolerance: float | None = None

    def between(self, these: FloatArray, those: FloatArray) -> BoolArray:
        """Whether each of `these` dominates each of `those`."""
        if self.tolerance is None:
            return _pareto(these, those)
        mine = these[:, :1]
        theirs = those[:, 0]
        ahead = mine < theirs - self.tolerance
        behind = theirs < mine - self.tolerance
        dominates: BoolArray = ahead | (~behind & _pareto(these[:, 1:], those[:, 1:]))
        return dominates

    def contenders(self, scores: FloatArray) -> IntArray:
        """The rows that the first objective alone does not rule out."""
        if self.tolerance is None:
            return np.arange(len(scores))
        return np.flatnonzero(scores[:, 0] - self.tolerance <= scores[:, 0].min())

    def front(self, scores: FloatArray) -> IntArray:
        """The rows that no contender dominates.

        ≺¹ can have cycles, but not among rows within ξ of the best, so this is never empty.
        """
        rows = self.contenders(scores)
        return rows[~self.between(scores[rows], scores[rows]).any(axis=0)]

    def distinct_front(self, scores: FloatArray) -> IntArray:
        """One row for each point of the front, sorted by the objectives in turn."""
        rows = self.front(scores)
        return rows[np.unique(scores[rows], axis=0, return_index=True)[1]]

    def compromise(self, front: FloatArray) -> int:
        """The contender nearest the ideal point, each objective scaled to the front's range."""
        rows = self.contenders(front)
        scores = front[rows]
        spread = np.ptp(scores, axis=0)
        scaled = (scores - scores.min(axis=0)) / np.where(spread > 0, spread, 1.0)
        return int(rows[np.linalg.norm(scaled, axis=1).argmin()])


def without_noise(scores: FloatArray) -> FloatArray:
    """Scores cut to 11 digits, so that the order of a sum never decides between plans."""
    mantissa, exponent = np.frexp(scores)
    rounded: FloatArray = np.ldexp(np.rint(mantissa * 2.0**36), exponent - 36)
    return rounded


def _pareto(these: FloatArray, those: FloatArray) -> BoolArray:
    no_worse = np.ones((len(these), len(those)), np.bool_)
    better = np.zeros_like(no_worse)
    for mine, theirs in zip(these.T, those.T, strict=True):
        no_worse &= mine[:, np.newaxis] <= theirs
        better |= mine[:, np.newaxis] < theirs
    return no_worse & better
