"""The predicted response times of whole requests, where apps call services."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from edgesim.analytic.responses import Responses, violation
from edgesim.analytic.services.lattice import MIDPOINTS, POINTS, share_beyond
from edgesim.core.arrays import BoolArray, FloatArray, IntArray
from edgesim.model.calls import timeout_penalty
from edgesim.model.problem import ROUNDING


@dataclass(frozen=True)
class EndToEnd(Responses):
    """The `Responses` with a row for each app and station.

    A request that runs out of tries is late, and slower than any time. It has no part in a mean, or
    in the time that a deadline binds, but adds a `timeout_penalty` to the violation.
    """

    source: IntArray
    means: FloatArray
    answered: FloatArray
    step: FloatArray
    longest: FloatArray
    """The most that an answered request can take. A lattice would blur that."""
    above: Any
    """An array for each row: the share of the answered beyond each midpoint of its lattice."""

    def among(self, rows: BoolArray | IntArray | slice) -> Self:
        return replace(self, **{each.name: getattr(self, each.name)[rows] for each in fields(self)})

    @property
    def response_times(self) -> FloatArray:
        return self.means

    @property
    def processing(self) -> FloatArray:
        with np.errstate(invalid="ignore"):
            return np.where(np.isinf(self.means), np.inf, self.means - self.network - self.waiting)

    def shares_slower_than(self, time: FloatArray | float) -> FloatArray:
        steps = time / self.step
        is_endless = np.isinf(self.means)
        beyond = np.array(list(map(share_beyond, self.above, steps, is_endless)))
        beyond = np.where(time >= self.longest * (1 - ROUNDING), 0.0, beyond)
        return np.asarray(1 - self.answered + self.answered * beyond)

    @cached_property
    def late_shares(self) -> FloatArray:
        return self.shares_slower_than(self.deadline)

    @property
    def answered_shares(self) -> FloatArray:
        return self.answered

    @property
    def endless_shares(self) -> FloatArray:
        return self.shares_slower_than(1e300)

    @property
    def binding_times(self) -> FloatArray:
        times = self.means.copy()
        for row in np.flatnonzero(~np.isnan(self.level) & np.isfinite(times)):
            steps = np.interp(self.level[row] - 1, -self.above[row], MIDPOINTS, right=POINTS)
            times[row] = min(steps * self.step[row], self.longest[row])
        return times

    @property
    def deadline_violation(self) -> float:
        penalty = timeout_penalty(1 - self.answered, self.level, self.deadline)
        return float((violation(self.binding_times, self.deadline) + penalty).max(initial=0.0))

    def _mean_of_the_answered(self, values: FloatArray) -> float:
        weights = self.rate * self.answered.clip(1e-300)
        return replace(self, rate=weights).mean(values)

    @property
    def response_time(self) -> float:
        return self._mean_of_the_answered(self.means)

    @property
    def processing_delay(self) -> float:
        return self._mean_of_the_answered(self.processing)
