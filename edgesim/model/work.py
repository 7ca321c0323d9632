"""The laws of a request's work: the probability distributions from which it is drawn.

Work is counted in mean requests, so every law has the mean 1. `WorkLaw` is what the simulation
and the formulas ask of a law. To add one, write its class here, and name it in `named_law`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol, Self

import numpy as np
from scipy import special

from edgesim.core.arrays import FloatArray

MOST_VARIATION = 10
"""The largest `cv` and `jitter`. Beyond it, a mean rests on draws too rare for a run to see."""
LEAST_VARIATION = 0.001
"""The smallest `cv` but 0. Less cannot be told from constant work."""
MOST_CORNERS = 512
"""Of an `Outline`. That many follow a smooth law to about 0.1%."""
_SHARES_ABOVE = special.expit(np.linspace(12, -22, MOST_CORNERS - 2))
"""Where an outline has its corners: ever closer towards both ends, and far into the tail."""
_MIXED_RANGES = 4096
"""A mixture is kept as so many equally likely ranges."""
_STEP = 1e-9
_WIDEST_TAIL = 0.5
"""A tail is at most the larger half of the requests, however few of them a run has."""
_LEAST_VARIANCE = 1e-30
"""A gamma law's shape is 1 over its variance, which therefore must not be 0."""


class Tail(NamedTuple):
    """The largest requests of a law, of which a run may see none. By default there are none."""

    least_work: float = 0.0
    """The work of the smallest of them, in mean requests."""
    share_of_work: float = 0.0
    """Their share of the work of all requests."""
    share_of_waiting: float = 0.0
    """Waiting grows with the square of the work, so this is their share of that."""


class Outline(NamedTuple):
    """A law's distribution as corners, with straight lines between them.

    `work` rises while `share_above` falls from 1 to 0. Two corners at the same work are a step.
    """

    work: FloatArray
    share_above: FloatArray


class WorkLaw(Protocol):
    """A probability distribution of a request's work, with the mean 1.

    Apps with equal laws have their work drawn together, so a law must be hashable.
    """

    def __hash__(self) -> int: ...

    @property
    def variance(self) -> float:
        """The variance of the work."""

    @property
    def is_exponential(self) -> bool:
        """Whether the formulas that suppose exponential work hold for it."""

    def draw(self, count: int, rng: np.random.Generator) -> FloatArray:
        """Return the work of `count` requests, in a new array."""

    def tail(self, rarity: float) -> Tail:
        """Return the largest share `rarity` of requests; none unless the law is heavy-tailed.

        Heavy means heavier than the exponential law.
        """

    def outline(self) -> Outline:
        """Return the distribution, for the formulas that have no closed form."""


@dataclass(frozen=True)
class Exponential:
    """Exponentially distributed work, as the paper's model assumes."""

    variance = 1.0
    is_exponential = True

    def draw(self, count: int, rng: np.random.Generator) -> FloatArray:
        return rng.standard_exponential(count)

    def tail(self, rarity: float) -> Tail:
        return Tail()

    def outline(self) -> Outline:
        return _smooth_outline(-np.log(_SHARES_ABOVE))


@dataclass(frozen=True)
class Deterministic:
    """The same work for every request."""

    variance = 0.0
    is_exponential = False

    def draw(self, count: int, rng: np.random.Generator) -> FloatArray:
        return np.ones(count)

    def tail(self, rarity: float) -> Tail:
        return Tail()

    def outline(self) -> Outline:
        return Outline(np.ones(2), np.array([1.0, 0.0]))


@dataclass(frozen=True)
class Gamma:
    """Gamma-distributed work with the standard deviation `cv`. At 1 it is the exponential law."""

    cv: float

    @property
    def variance(self) -> float:
        return self.cv**2

    @property
    def is_exponential(self) -> bool:
        return self.variance == 1

    def draw(self, count: int, rng: np.random.Generator) -> FloatArray:
        return draw_unit_gamma(self.variance, count, rng)

    def tail(self, rarity: float) -> Tail:
        if self.variance <= 1:
            return Tail()
        shape = 1 / self.variance
        beyond = float(special.gammainccinv(shape, min(rarity, _WIDEST_TAIL)))
        return Tail(
            least_work=beyond / shape,
            share_of_work=float(special.gammaincc(shape + 1, beyond)),
            share_of_waiting=float(special.gammaincc(shape + 2, beyond)),
        )

    def outline(self) -> Outline:
        shape = 1 / self.variance
        return _smooth_outline(special.gammainccinv(shape, _SHARES_ABOVE) / shape)


@dataclass(frozen=True)
class Lognormal:
    """Work whose logarithm is normal. `cv` is the standard deviation of the work itself."""

    cv: float
    is_exponential = False

    @property
    def variance(self) -> float:
        return self.cv**2

    def draw(self, count: int, rng: np.random.Generator) -> FloatArray:
        log_variance = np.log1p(self.variance)
        return rng.lognormal(-log_variance / 2, np.sqrt(log_variance), count)

    def tail(self, rarity: float) -> Tail:
        sigma = math.sqrt(math.log1p(self.variance))
        beyond = -float(special.ndtri(min(rarity, _WIDEST_TAIL)))
        return Tail(
            least_work=math.exp(sigma * beyond - sigma**2 / 2),
            share_of_work=float(special.ndtr(sigma - beyond)),
            share_of_waiting=float(special.ndtr(2 * sigma - beyond)),
        )

    def outline(self) -> Outline:
        sigma = math.sqrt(math.log1p(self.variance))
        return _smooth_outline(np.exp(-sigma * special.ndtri(_SHARES_ABOVE) - sigma**2 / 2))


@dataclass(frozen=True, repr=False)
class Measured:
    """Work as it was measured: one of many equally likely ranges, and any value within it.

    A measured value is a range without width. Quantiles at even steps are the ends of ranges.
    """

    packed: bytes
    """The ranges' two ends, as bytes so that the law is hashable."""
    is_exponential = False

    @classmethod
    def between(cls, least: FloatArray, most: FloatArray) -> Self:
        """The law of sorted ranges in any unit, scaled to the mean 1."""
        ranges = np.column_stack([least, most])
        return cls((ranges / ranges.mean()).tobytes())

    def __repr__(self) -> str:
        return f"Measured(cv={math.sqrt(self.variance):.3g})"

    @property
    def _ranges(self) -> FloatArray:
        return np.frombuffer(self.packed).reshape(-1, 2)

    @staticmethod
    def _mean_squares(ranges: FloatArray) -> FloatArray:
        least, most = ranges.T
        squares: FloatArray = (least**2 + least * most + most**2) / 3
        return squares

    @cached_property
    def variance(self) -> float:
        return max(float(self._mean_squares(self._ranges).mean()) - 1, 0.0)

    def draw(self, count: int, rng: np.random.Generator) -> FloatArray:
        within, which = np.modf(rng.random(count) * len(self._ranges))
        least, most = self._ranges[which.astype(np.int64)].T
        work: FloatArray = least + within * (most - least)
        return work

    def tail(self, rarity: float) -> Tail:
        total = len(self._ranges)
        count = int(min(rarity, _WIDEST_TAIL) * total)
        if self.variance <= 1 or not count:
            return Tail()
        largest = self._ranges[-count:]
        return Tail(
            least_work=float(largest[0, 0]),
            share_of_work=float(largest.mean() * count / total),
            share_of_waiting=float(self._mean_squares(largest).sum() / total / (1 + self.variance)),
        )

    def outline(self) -> Outline:
        work = self._ranges.ravel()
        share_above = np.linspace(1, 0, len(self._ranges) + 1).repeat(2)[1:-1]
        values = np.unique(work)
        if 2 * len(values) > MOST_CORNERS:
            ranks = (1 - _SHARES_ABOVE[::2]) * len(work)
            values = np.append(work[0], work[ranks.astype(np.int64)])
        # Each value keeps the top and the foot of its step.
        tops = np.searchsorted(work, values)
        feet = np.searchsorted(work, values, "right") - 1
        corners = np.union1d(tops, feet)
        return Outline(work[corners], share_above[corners])


def named_law(kind: str, cv: float | None = None) -> WorkLaw:
    """Return the law that a scenario names."""
    if kind == "exponential":
        return Exponential()
    if kind == "deterministic" or not cv:
        return Deterministic()
    return Gamma(cv) if kind == "gamma" else Lognormal(cv)


def mixture(laws: Sequence[WorkLaw], means: FloatArray, weights: FloatArray) -> WorkLaw:
    """The law of work that follows each of several laws with its mean, as often as its weight."""
    parts = [part for part in zip(laws, means.tolist(), weights.tolist(), strict=True) if part[2]]
    if len({(law, mean) for law, mean, _ in parts}) == 1 or not means @ weights:
        return parts[0][0]
    outlines = [(law.outline(), mean, weight) for law, mean, weight in parts]
    work = np.unique(np.concatenate([outline.work * mean for outline, mean, _ in outlines]))
    work = np.unique([work * (1 - _STEP), work * (1 + _STEP)])  # both sides of any step
    above = np.zeros(len(work))
    for outline, mean, weight in outlines:
        if mean:
            above += weight * np.interp(work, outline.work * mean, outline.share_above)
    levels = np.linspace(0, 1, _MIXED_RANGES + 1).clip(max=1 - 0.1 / _MIXED_RANGES)
    quantiles = np.interp(levels, 1 - above / weights.sum(), work)
    return Measured.between(quantiles[:-1], quantiles[1:]) if quantiles[-1] else Exponential()


def _smooth_outline(quantiles: FloatArray) -> Outline:
    """The outline through a law's quantiles at `_SHARES_ABOVE`. It leaves out what lies beyond."""
    work = np.pad(quantiles, 1, "edge")
    return Outline(work, np.concatenate([[1.0], _SHARES_ABOVE, [0.0]]))


def draw_unit_gamma(variance: float, count: int, rng: np.random.Generator) -> FloatArray:
    """Return `count` gamma-distributed numbers with the mean 1. Jitter is drawn this way too."""
    variance = max(variance, _LEAST_VARIANCE)
    return rng.gamma(1 / variance, variance, count)
