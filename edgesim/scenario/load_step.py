"""`load_step = "auto"`: the largest round step that plans the load closely enough.

Each node's load is rounded up to whole steps. A small step adds little, but every algorithm works
in these *units*, and slows down with their number.
"""

import math
from collections.abc import Iterator

import numpy as np

from edgesim.core import limits
from edgesim.core.arrays import FloatArray
from edgesim.model import CPU, Problem
from edgesim.model.problem import ROUNDING, steps_for
from edgesim.placement.options import PlacementOptions

MOST_ADDED = 0.02
"""The share by which rounding may raise an app's load."""
_UNITS_IN_A_REPLICA = 16
"""The smallest node, or replica of a fixed size, should have room for this many units."""
_UNITS_OF_AN_APP = 50
"""With fewer, an app's load could hardly be split among replicas."""
_MOST_UNITS_FOR_SPLITTING = 20_000
"""Beyond so many units, only rounding makes the step smaller."""


def automatic_step(problem: Problem) -> float:
    """The step for a problem's load, whatever its own `load_step` is."""
    load = problem.actual_load
    if not load.any():
        return 1.0
    fine_enough = _step_for_splitting(problem)
    most_units = _most_units(problem)
    steps = _round_numbers_from(load.max())
    step = next(steps)
    for smaller in steps:
        units = steps_for(load, smaller).sum()
        is_too_coarse = step > fine_enough and units <= _MOST_UNITS_FOR_SPLITTING
        adds_too_much = added_by_rounding(load, step).max() > MOST_ADDED + ROUNDING
        if units > most_units or not (is_too_coarse or adds_too_much):
            break
        step = smaller
    return step


def added_by_rounding(load: FloatArray, step: float) -> FloatArray:
    """By app: the share that a step adds to its load, which goes by app and node."""
    sent = load.sum(axis=1)
    planned = steps_for(load, step).sum(axis=1) * step
    return np.asarray(np.divide(planned - sent, sent, out=np.zeros(len(sent)), where=sent > 0))


def _step_for_splitting(problem: Problem) -> float:
    """The largest step that lets a search fill nodes and replicas well."""
    apps = problem.apps
    cpu = problem.nodes.capacity[:, CPU]
    fixed_size = np.nan_to_num(apps.cores * problem.nodes.core_speed.min(), nan=np.inf)
    room = np.minimum(cpu.min(where=cpu > 0, initial=np.inf), fixed_size)
    sent = problem.actual_load.sum(axis=1)
    if problem.has_calls:  # whose flows may have any size
        return math.inf
    steps = np.minimum(room / apps.work / _UNITS_IN_A_REPLICA, sent / _UNITS_OF_AN_APP)
    return float(steps[sent > 0].min())


def _most_units(problem: Problem) -> float:
    """As many as a genetic algorithm's usual population has room for."""
    keys = min(limits.CHROMOSOME, limits.GENES / PlacementOptions().population)
    return keys - len(problem.apps) * (1 + len(problem.nodes))


def _round_numbers_from(start: float) -> Iterator[float]:
    """1, 0.5, 0.2, 0.1 and so on, from the first power of ten that is at least `start`."""
    highest = math.ceil(math.log10(min(max(start, limits.SMALLEST), limits.LARGEST)))
    yield float(f"1e{highest}")
    for exponent in reversed(range(round(math.log10(limits.SMALLEST)), highest)):
        for digit in (5, 2, 1):
            yield float(f"{digit}e{exponent}")
