"""Finding where a falling function reaches 0, inside kernels, where SciPy's solvers cannot run.

The caller keeps the loop: while the bracket `is_open`, it evaluates its function at `next_guess`,
and lets `narrow` take in the value. This is false position with the Illinois rule. All points are
whole numbers, so the answer is exactly the first at which the function is not positive.
"""

from typing import NamedTuple

import numpy as np

from edgesim.core.compiled import formula

_STUBBORN = 4
"""After one end has moved this often in a row, the function has a step, and halving is quicker."""


class Bracket(NamedTuple):
    """Two points, with a positive value at the `low` one and none at the `high` one."""

    low: float
    at_low: float
    high: float
    at_high: float
    run: int
    """How often in a row the low end has moved, or if negative, the high end."""


@formula
def is_open(bracket: Bracket) -> bool:
    """Whether any whole number lies between the ends."""
    return bracket.high - bracket.low > 1


@formula
def next_guess(bracket: Bracket) -> float:
    """A whole number strictly between the ends."""
    part = bracket.at_low / (bracket.at_low - bracket.at_high)
    if abs(bracket.run) >= _STUBBORN or not 0 < part <= 1:
        part = 0.5
    guess = np.ceil(bracket.low + part * (bracket.high - bracket.low))
    return min(max(float(guess), bracket.low + 1), bracket.high - 1)


@formula
def narrow(bracket: Bracket, point: float, value: float) -> Bracket:
    """Move one end to `point`. An end that stays twice counts half, so that it moves in time."""
    if value > 0:
        at_high = bracket.at_high / 2 if bracket.run > 0 else bracket.at_high
        return Bracket(point, value, bracket.high, at_high, max(bracket.run, 0) + 1)
    at_low = bracket.at_low / 2 if bracket.run < 0 else bracket.at_low
    return Bracket(bracket.low, at_low, point, value, min(bracket.run, 0) - 1)
