"""What the formulas of `many_cores` need to know of each law of work, worked out once.

Times are in mean services. The *residual* is what is left of a service when a request arrives
during it. Before a single core, a wait is the sum of a geometric number of residuals (Pollaczek and
Khinchine), and `_waits` adds those up numerically.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from edgesim.analytic.queues.interface import EXPONENTIAL
from edgesim.core.arrays import FloatArray, IntArray
from edgesim.core.compiled import inlined
from edgesim.model.work import MOST_CORNERS, WorkLaw

WORK, SHARE_ABOVE, DENSITY, EXCESS = range(4)
"""The rows of a law's `corners`. The density is that up to the next corner, and the excess is the
mean of the work beyond the corner."""
WAIT_SHARES = np.exp(-16 * np.linspace(0, 1, 49) ** 1.5)
"""A wait is tabled by the times that these shares of the waiting requests exceed."""
UTILISATIONS = np.sin(np.linspace(0, np.pi / 2, 33)) ** 2
"""At which waits are tabled. They lie closer near 0 and 1, where a wait's shape changes most."""
_RIVAL_STEPS = 64
"""The steps from 0 to 1 at which `variability` is tabled. It is smooth, so these are plenty."""
_LATTICE = 2**14
"""The points on which residuals are added up: enough to resolve one at any tabled utilisation."""
_SPAN = 32
"""The first lattice is this many mean waits long, and each further one this many times longer."""
_DAMPING = 1e-6
"""A Fourier transform wraps what lies beyond the lattice round to its start, times this."""


class LawTables(NamedTuple):
    """The tables of some laws of work. The first axis of each is the law."""

    corners: FloatArray
    """Its `Outline`, by row and corner."""
    variability: FloatArray
    """k times the mean of the least of k residuals, at even steps of 1/k from 0 to 1."""
    waits: FloatArray
    """By `UTILISATIONS` and `WAIT_SHARES`: the wait for one core, over its mean."""


@inlined
def _corner_before(corners: FloatArray, work: Any) -> Any:
    return np.maximum(np.searchsorted(corners[WORK], work, side="right") - 1, 0)


@inlined
def share_above(corners: FloatArray, work: Any) -> Any:
    """The share of requests with more than this much work."""
    k = _corner_before(corners, work)
    return corners[SHARE_ABOVE, k] - corners[DENSITY, k] * (work - corners[WORK, k])


@inlined
def excess_over(corners: FloatArray, work: Any) -> Any:
    """The mean of a request's work beyond this much: the integral of `share_above`."""
    k = _corner_before(corners, work)
    run = work - corners[WORK, k]
    return corners[EXCESS, k] - run * (corners[SHARE_ABOVE, k] - corners[DENSITY, k] * run / 2)


@inlined
def work_exceeded_by(corners: FloatArray, share: float) -> Any:
    """The least work that no more than this share of the requests exceeds."""
    k = 1
    while corners[SHARE_ABOVE, k] > share:
        k += 1
    fall = corners[SHARE_ABOVE, k - 1] - corners[SHARE_ABOVE, k]
    part = (share - corners[SHARE_ABOVE, k]) / fall
    return corners[WORK, k] - part * (corners[WORK, k] - corners[WORK, k - 1])


@lru_cache(maxsize=4)
def tabled_laws(laws: tuple[WorkLaw, ...]) -> tuple[IntArray, LawTables]:
    """Each law's row in the tables, or `EXPONENTIAL`; and the tables."""
    tabled = [law for law in dict.fromkeys(laws) if not law.is_exponential]
    rows = np.array([EXPONENTIAL if law.is_exponential else tabled.index(law) for law in laws])
    if not tabled:
        return rows, LawTables(np.empty((0, 0, 0)), np.empty((0, 0)), np.empty((0, 0, 0)))
    return rows, LawTables._make(map(np.stack, zip(*map(_tables_of, tabled), strict=True)))


@lru_cache(maxsize=256)
def _tables_of(law: WorkLaw) -> LawTables:
    """One law's tables, without the first axis."""
    corners = corners_of(law)
    mean_residual = (1 + law.variance) / 2
    waits = [_waits(corners, mean_residual, busy) for busy in UTILISATIONS]
    return LawTables(corners, _variability(corners, mean_residual), np.array(waits))


@lru_cache(maxsize=1024)
def corners_of(law: WorkLaw) -> FloatArray:
    """The law's rows. The first corner has no density, so that it serves for any less work too."""
    outline = law.outline()
    padding = (1, MOST_CORNERS - len(outline.work))
    work = np.pad(outline.work, padding, "edge")
    above = np.pad(outline.share_above, padding, "edge")
    widths = np.diff(work)
    # Gamma work of a large cv has corners so close that their density would overflow.
    density = np.divide(-np.diff(above), widths, out=np.zeros(len(widths)), where=widths > 1e-100)
    areas = widths * (above[:-1] + above[1:]) / 2
    excess = np.cumsum(areas[::-1])[::-1]
    return np.array([work, above, np.append(density, 0.0), np.append(excess, 0.0)])


def _residuals_above(corners: FloatArray, times: FloatArray) -> FloatArray:
    """The share of residuals that are longer than each time."""
    shares: FloatArray = (excess_over(corners, times) / excess_over(corners, 0.0)).clip(0, 1)
    return shares


def _variability(corners: FloatArray, mean_residual: float) -> FloatArray:
    rivals = _RIVAL_STEPS / np.arange(1, _RIVAL_STEPS)
    times = np.append(0.0, np.geomspace(1e-4, corners[WORK, -1], 2000))
    least_above = _residuals_above(corners, times) ** rivals[:, np.newaxis]
    between = rivals * np.trapezoid(least_above, times)
    return np.concatenate([[1.0], between, [mean_residual]])


def _waits(corners: FloatArray, mean_residual: float, utilisation: float) -> FloatArray:
    """The times that `WAIT_SHARES` of the waits for one core exceed, scaled to the mean 1."""
    if utilisation == 1:  # in the limit, every law's wait is exponential
        waits = -np.log(WAIT_SHARES)
    else:
        times = np.zeros(1)
        shares = np.ones(1)
        span = mean_residual / (1 - utilisation)
        while shares[-1] > WAIT_SHARES[-1]:
            span *= _SPAN
            lattice = (np.arange(_LATTICE) + 0.5) * span / _LATTICE
            is_new = lattice > times[-1]
            times = np.append(times, lattice[is_new])
            shares = np.append(shares, _waits_above(corners, utilisation, lattice)[is_new])
        rarity = -np.log(np.minimum.accumulate(shares).clip(1e-300))
        waits = np.interp(-np.log(WAIT_SHARES), rarity, times)
        waits[0] = 0.0
    scaled: FloatArray = waits / -np.trapezoid(waits, WAIT_SHARES)
    return scaled


def _waits_above(corners: FloatArray, utilisation: float, lattice: FloatArray) -> FloatArray:
    """The share of waits that are longer than each time, with residuals rounded to the lattice."""
    above = _residuals_above(corners, lattice)
    damping = _DAMPING ** (np.arange(_LATTICE) / _LATTICE)
    one_residual = np.fft.rfft(-np.diff(above, prepend=1.0) * damping)
    transform = np.fft.rfft(above * damping) / (1 - utilisation * one_residual)
    shares: FloatArray = np.fft.irfft(transform) / damping
    return shares
