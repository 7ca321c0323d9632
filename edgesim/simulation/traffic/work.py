"""The laws of a request's work: the probability distributions from which it is drawn.

Work is counted in mean requests, so every law has the mean 1. `WorkLaw` is what the simulation
asks of a law. To add one, write its class here, and name it in `Service` and `law_of` of `options`.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy import special

from edgesim.core.arrays import FloatArray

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


class WorkLaw(Protocol):
    """A probability distribution of a request's work, with the mean 1.

    Apps with equal laws have their work drawn together, so a law must be hashable.
    """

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


@dataclass(frozen=True)
class Exponential:
    """Exponentially distributed work, as the paper's model assumes."""

    variance = 1.0
    is_exponential = True

    def draw(self, count: int, rng: np.random.Generator) -> FloatArray:
        return rng.standard_exponential(count)

    def tail(self, rarity: float) -> Tail:
        return Tail()


@dataclass(frozen=True)
class Deterministic:
    """The same work for every request."""

    variance = 0.0
    is_exponential = False

    def draw(self, count: int, rng: np.random.Generator) -> FloatArray:
        return np.ones(count)

    def tail(self, rarity: float) -> Tail:
        return Tail()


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


def draw_unit_gamma(variance: float, count: int, rng: np.random.Generator) -> FloatArray:
    """Return `count` gamma-distributed numbers with the mean 1. Jitter is drawn this way too."""
    variance = max(variance, _LEAST_VARIANCE)
    return rng.gamma(1 / variance, variance, count)
