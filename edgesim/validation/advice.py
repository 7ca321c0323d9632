"""The setting that would settle a phase's inconclusive verdicts.

A run takes what it expects to need, not its whole budget. So a larger budget is advised only where
the budget held it back.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from edgesim.core.arrays import BoolArray, FloatArray
from edgesim.results import words
from edgesim.results.records import Comparison
from edgesim.simulation.measurement import BudgetCuts
from edgesim.simulation.options import LARGEST_BUDGET, LARGEST_LENGTH_FACTOR
from edgesim.simulation.sizing.budgets import budget_for

ByMetric = Mapping[str, Sequence[Comparison]]
"""By the metric's name, and then by app."""

_MARGIN = 3
"""The next run's pilot will differ from this one, and adds a margin of its own."""


class PhaseLengths(NamedTuple):
    """How long one phase ran, and what decided that."""

    table: str
    engine: str
    budget: float
    length_factor: float
    has_duration: bool
    cuts: BudgetCuts | None
    requests: Sequence[int]
    durations: FloatArray
    """These two are by app."""


class _Open(NamedTuple):
    """The verdicts that the advice is to settle."""

    what: str
    needs: FloatArray
    """By app: the requests that would settle them."""
    budget: float
    """A budget that would give those."""
    is_cut: BoolArray | None
    """By app: whether the budget held it back."""


def advice(phase: PhaseLengths, main: ByMetric, others: ByMetric) -> str | None:
    """For the `main` metrics if any is open, or else for the `others`."""
    requests = np.array(phase.requests, np.float64)
    verdicts = _open_verdicts(phase, requests, main, others)
    if verdicts is None:
        return None
    key, value, total = _setting(phase, requests, verdicts)
    if total > LARGEST_BUDGET or (key == "length_factor" and value > LARGEST_LENGTH_FACTOR / 2):
        return f"No run that could be done would settle the {verdicts.what} verdicts"
    # Some of the main verdicts may be open for a gap in the run, which no length mends.
    is_partial = any(
        comparison.verdict == "inconclusive" and not needs
        for by_app in main.values()
        for comparison, needs in zip(by_app, verdicts.needs, strict=True)
    )
    which = "some of the" if is_partial and _needs(main, len(requests)).any() else "the"
    cost = words.count(float(f"{total:.2g}"))
    setting = f"{phase.table}.{key}={_rounded_up(value)}"
    aim = f"To settle {which} {verdicts.what} verdicts"
    return f"{aim}, with about {cost} requests, use --set {setting}"


def _open_verdicts(
    phase: PhaseLengths, requests: FloatArray, main: ByMetric, others: ByMetric
) -> _Open | None:
    needs = _needs(main, len(requests))
    if needs.any():
        budget = _MARGIN * float(np.maximum(needs, requests).sum())
        return _Open(" and ".join(main), needs, budget, phase.cuts.main if phase.cuts else None)
    # Without a number of requests, it is open for a gap in the run, which has its own warning.
    is_main_open = any(
        comparison.verdict == "inconclusive" and comparison.low is not None
        for by_app in main.values()
        for comparison in by_app
    )
    needs = _needs(others, len(requests))
    if is_main_open or not needs.any():
        return None
    what = "remaining" if main else " and ".join(others)
    budget = budget_for(_MARGIN * requests, _MARGIN * needs)
    return _Open(what, needs, budget, phase.cuts.other if phase.cuts else None)


def _setting(
    phase: PhaseLengths, requests: FloatArray, verdicts: _Open
) -> tuple[str, float, float]:
    """The key to raise, its new value, and the requests that the run would then take."""
    growth = verdicts.needs / requests.clip(1)
    if phase.has_duration:
        return "duration", (phase.durations * growth).max(), growth.max() * requests.sum()
    were_cut = verdicts.is_cut is not None and verdicts.is_cut[verdicts.needs > 0].all()
    if were_cut and phase.budget < verdicts.budget <= LARGEST_BUDGET:
        total = np.maximum(verdicts.needs, requests).sum()
        return f"{phase.engine}_budget", verdicts.budget, total
    return "length_factor", phase.length_factor * growth.max(), growth.max() * requests.sum()


def availability_advice(apps: Sequence[Comparison], wanted: float, budget: float) -> str | None:
    """`wanted` is the number of failures and repairs that the run would have taken."""
    if all(each.verdict != "inconclusive" for each in apps):
        return None
    if budget < wanted <= LARGEST_BUDGET:
        setting = f"failures.timeline_budget={_rounded_up(wanted)}"
        return f"To settle the availability verdicts, use --set {setting}"
    return "An availability verdict is open by chance. Another seed would most likely settle it"


def _needs(metrics: ByMetric, apps: int) -> FloatArray:
    needs = [[each.requests_to_settle or 0 for each in by_app] for by_app in metrics.values()]
    most: FloatArray = np.array([[0] * apps, *needs], np.float64).max(axis=0)
    return most


def _rounded_up(value: float) -> str:
    unit = 10.0 ** math.floor(math.log10(value))
    return f"{math.ceil(value / unit) * unit:g}".replace("e+0", "e").replace("e+", "e")
