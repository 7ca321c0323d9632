"""The laws of a request's work: drawing from them, and how much of their tail a run can miss."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from edgesim.core.arrays import FloatArray
from edgesim.simulation.options import Service


def draw_work(service: Service, count: int, rng: np.random.Generator) -> FloatArray:
    """The work of `count` requests, with mean 1."""
    match service.kind:
        case "exponential":
            return rng.standard_exponential(count)
        case "deterministic":
            return np.ones(count)
        case "gamma":
            return unit_gamma(service.variance, count, rng)
        case "lognormal":
            log_variance = np.log1p(service.variance)
            return rng.lognormal(-log_variance / 2, np.sqrt(log_variance), count)


def unit_gamma(variance: float, count: int, rng: np.random.Generator) -> FloatArray:
    """With mean 1."""
    return rng.gamma(1 / max(variance, 1e-30), max(variance, 1e-30), count)


class Tail(NamedTuple):
    """The largest requests, of which a run may see none."""

    least_work: float = 0.0
    """In mean requests."""
    share_of_work: float = 0.0
    share_of_waiting: float = 0.0
    """Waiting grows with the square of the work, so this is their share of that."""


def heavy_tail(service: Service, rarity: float) -> Tail:
    """The largest share `rarity` of requests; nothing if the tail is exponential or lighter."""
    rarity = min(rarity, 0.5)
    if service.kind == "lognormal":
        sigma = math.sqrt(math.log1p(service.variance))
        beyond = -float(special.ndtri(rarity))
        return Tail(
            least_work=math.exp(sigma * beyond - sigma**2 / 2),
            share_of_work=float(special.ndtr(sigma - beyond)),
            share_of_waiting=float(special.ndtr(2 * sigma - beyond)),
        )
    if service.variance > 1:
        shape = 1 / service.variance
        beyond = float(special.gammainccinv(shape, rarity))
        return Tail(
            least_work=beyond / shape,
            share_of_work=float(special.gammaincc(shape + 1, beyond)),
            share_of_waiting=float(special.gammaincc(shape + 2, beyond)),
        )
    return Tail()
