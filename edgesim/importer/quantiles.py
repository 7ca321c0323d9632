"""Measured times as a few quantiles, with the same mean."""

import math

import numpy as np

from edgesim.core.arrays import FloatArray

_STEPS = (1, 4, 10, 20, 50, 100)
_CLOSE = 0.04
"""The share by which the spread and the 99th percentile may be off."""


def quantiles_of(times: FloatArray, negligible: float) -> FloatArray:
    """As few as keep the spread and the tail, at even steps. Errors of `negligible` ms are fine.

    One alone is a constant time, and there are none if the mean is not above 0. Some times may be
    negative, where the clocks were coarse. They count in the mean.
    """
    mean = float(times.mean())
    if mean <= 0:
        return np.empty(0)
    times = times.clip(0)
    times *= mean / times.mean()
    if times.std() <= max(negligible, _CLOSE / 4 * mean):
        return np.array([mean])
    for steps in _STEPS:
        quantiles = _at_even_steps(times, steps)
        if _is_close(quantiles, times, negligible):
            break
    return quantiles


def _at_even_steps(times: FloatArray, steps: int) -> FloatArray:
    """Times are drawn evenly between two quantiles. So the ends are no outliers, but keep means."""
    quantiles = np.quantile(times, np.linspace(0, 1, steps + 1))
    if steps > 1:
        shortest = np.sort(times)[: math.ceil(len(times) / steps)]
        quantiles[0] = np.clip(2 * shortest.mean() - quantiles[1], quantiles[0], quantiles[1])
    excess = _mean_of(quantiles) - times.mean()
    quantiles[-1] = max(quantiles[-1] - 2 * steps * excess, quantiles[-2])
    return np.asarray(quantiles * times.mean() / _mean_of(quantiles))


def _mean_of(quantiles: FloatArray) -> float:
    return float((quantiles[:-1] + quantiles[1:]).mean() / 2)


def _is_close(quantiles: FloatArray, times: FloatArray, negligible: float) -> bool:
    low, high = quantiles[:-1], quantiles[1:]
    variance = ((low**2 + low * high + high**2) / 3).mean() - _mean_of(quantiles) ** 2
    shares = [0.1, 0.5, 0.9, 0.99]
    drawn = np.interp(shares, np.linspace(0, 1, len(quantiles)), quantiles)
    allowed = np.maximum(_CLOSE * np.maximum(drawn, times.mean()), 3 * negligible)
    spread_error = abs(np.sqrt(max(variance, 0.0)) - times.std())
    has_the_spread = spread_error <= max(_CLOSE * times.std(), negligible)
    return bool(has_the_spread and (abs(drawn - np.quantile(times, shares)) <= allowed).all())
