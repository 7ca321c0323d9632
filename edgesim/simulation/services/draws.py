"""Random numbers by request and call, so that both engines give a visit the same ones.

Each request has a random *key* from the replication's generator. A visit's key is a hash of its
caller's and of its own place among the calls, and each of its draws a hash of that (SplitMix64).
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from edgesim.core.arrays import FloatArray
from edgesim.core.compiled import inlined, not_inlined
from edgesim.model.work import Gamma, Lognormal, Measured, WorkLaw

WORK, DELAY, FLOW, FIRST_CHOICE, SECOND_CHOICE, COUNT, BACKOFF, JITTER = range(1, 9)
"""What a draw is for. Each link of a route takes a further one after `JITTER`."""
_EXPONENTIAL, _CONSTANT, _GAMMA, _LOGNORMAL, _MEASURED = range(5)
_ONE_OVER_2_TO_53 = 2.0**-53


class Laws(NamedTuple):
    """Laws of work as kernels read them."""

    kinds: Any
    ranges: FloatArray
    """Those of all measured laws, end to end."""


def tabled(laws: Sequence[WorkLaw]) -> Laws:
    """With a record for each, in order."""
    kinds = np.zeros(
        len(laws), [("kind", "i8"), ("variance", "f8"), ("first", "i8"), ("size", "i8")]
    )
    ranges = [np.empty((0, 2))]
    for record, law in zip(kinds, laws, strict=True):
        record["variance"] = law.variance
        record["kind"] = _EXPONENTIAL if law.is_exponential else _CONSTANT
        if isinstance(law, Measured):
            record["kind"] = _MEASURED
            record["first"] = sum(map(len, ranges))
            ranges.append(np.frombuffer(law.packed).reshape(-1, 2))
            record["size"] = len(ranges[-1])
        elif isinstance(law, Gamma | Lognormal) and not law.is_exponential:
            record["kind"] = _GAMMA if isinstance(law, Gamma) else _LOGNORMAL
    return Laws(kinds, np.concatenate(ranges))


@inlined
def _hashed(key: int, step: int) -> Any:
    bits = np.uint64(key) + np.uint64(step) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64((bits ^ (bits >> np.uint64(31))) >> np.uint64(1))


@inlined
def key_of_try(caller: int, call: int, repeat: int, tries: int) -> Any:
    """The key of one try of one repeat of a call. Each of the three has bits of its own."""
    return _hashed(caller, ((call + 1) << 36) + (repeat << 20) + (tries << 12))


@inlined
def uniform(key: int, use: int) -> Any:
    """Above 0 and below 1."""
    return ((_hashed(key, use) >> 10) | 1) * _ONE_OVER_2_TO_53


@inlined
def repeats_of(caller: int, call: int, count: float) -> int:
    """The whole number just below or above `count`."""
    whole = int(count)
    if count > whole and uniform(key_of_try(caller, call, 0, 0), COUNT) < count - whole:
        return whole + 1
    return whole


@inlined
def backoff_before(key: int, backoff: float, tries: int) -> float:
    """The wait before a retry. It doubles each time, and is from half to one and a half of that."""
    return float(backoff * 2.0 ** (tries - 1) * (0.5 + uniform(key, BACKOFF)))


@inlined
def draw(kinds: Any, ranges: FloatArray, law: int, key: int, use: int) -> float:
    """From a law, with the mean 1."""
    record = kinds[law]
    if record.kind == _EXPONENTIAL:
        return -math.log(uniform(key, use))
    if record.kind == _CONSTANT:
        return 1.0
    if record.kind == _GAMMA:
        return unit_gamma(record.variance, key, use)
    if record.kind == _LOGNORMAL:
        log_variance = math.log1p(record.variance)
        return math.exp(math.sqrt(log_variance) * _normal(_hashed(key, use), 1) - log_variance / 2)
    place = uniform(key, use) * record.size
    row = record.first + int(place)
    return float(ranges[row, 0] + place % 1 * (ranges[row, 1] - ranges[row, 0]))


@inlined
def _normal(key: int, use: int) -> float:
    """Box and Muller's. It takes two uses."""
    radius = math.sqrt(-2 * math.log(uniform(key, use)))
    return radius * math.cos(2 * math.pi * uniform(key, use + 1))


@not_inlined
def unit_gamma(variance: float, key: int, use: int) -> float:
    """With the mean 1, by Marsaglia and Tsang's rejection."""
    stream = _hashed(key, use)
    shape = 1 / variance
    scale = variance
    if shape < 1:
        scale *= uniform(stream, 0) ** variance
        shape += 1
    middle = shape - 1 / 3
    turn = 1
    while True:
        normal = _normal(stream, turn)
        cube = (1 + normal / math.sqrt(9 * middle)) ** 3
        bar = math.log(uniform(stream, turn + 2))
        if cube > 0 and bar < normal**2 / 2 + middle * (1 - cube + math.log(cube)):
            return float(scale * middle * cube)
        turn += 3
