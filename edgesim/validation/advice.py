"""The setting that would settle a phase's inconclusive verdicts.

A run takes what it expects to need, not its whole budget. So a larger budget is advised only where
the budget held it back.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from edgesim.core.arrays import FloatArray
from edgesim.results import words
from edgesim.results.records import Comparison
from edgesim.simulation.measurement import BudgetCuts
from edgesim.simulation.options import LARGEST_BUDGET, LARGEST_LENGTH_FACTOR
from edgesim.simulation.sizing.budgets import budget_for

_MARGIN = 3
"""The next run's pilot will differ from this one, and adds a margin of its own."""


class PhaseLengths(NamedTuple):
    """How one phase ran."""

    table: str
    engine: str
    budget: float
    length_factor: float
    has_duration: bool
    cuts: BudgetCuts | None
    requests: Sequence[int]
    durations: FloatArray
    """These two are by app."""


def advice(
    phase: PhaseLengths,
    main: Mapping[str, Sequence[Comparison]],
    others: Mapping[str, Sequence[Comparison]],
) -> str | None:
    """For the `main` metrics if any is open, or else the `others`. Both go by name, then by app."""
    requests = np.array(phase.requests, np.float64)
    main_needs = _needs(main, len(requests))
    other_needs = _needs(others, len(requests))
    # Without a number of requests, it is open for a gap in the run, which has its own warning.
    is_main_open = any(
        c.verdict == "inconclusive" and c.low is not None
        for by_app in main.values()
        for c in by_app
    )
    is_partial = False
    if main_needs.any():
        what = " and ".join(main)
        needs = main_needs
        is_cut = phase.cuts.main if phase.cuts else None
        budget = _MARGIN * float(np.maximum(needs, requests).sum())
        is_open = [
            any(c.verdict == "inconclusive" for c in own)
            for own in zip(*main.values(), strict=True)
        ]
        is_partial = bool((is_open & (needs == 0)).any())
    elif other_needs.any() and not is_main_open:
        what = "remaining" if main else " and ".join(others)
        needs = other_needs
        budget = budget_for(_MARGIN * requests, _MARGIN * needs)
        is_cut = phase.cuts.other if phase.cuts else None
    else:
        return None
    growth = needs / requests.clip(1)
    if phase.has_duration:
        key = "duration"
        value = (phase.durations * growth).max()
        total = growth.max() * requests.sum()
    elif is_cut is not None and is_cut[needs > 0].all() and phase.budget < budget <= LARGEST_BUDGET:
        key = f"{phase.engine}_budget"
        value = budget
        total = np.maximum(needs, requests).sum()
    else:
        key = "length_factor"
        value = phase.length_factor * growth.max()
        total = growth.max() * requests.sum()
    if total > LARGEST_BUDGET or (key == "length_factor" and value > LARGEST_LENGTH_FACTOR / 2):
        return f"No run that could be done would settle the {what} verdicts"
    setting = f"{phase.table}.{key}={_rounded_up(value)}"
    cost = words.count(float(f"{total:.2g}"))
    which = "some of the" if is_partial else "the"
    return f"To settle {which} {what} verdicts, with about {cost} requests, use --set {setting}"


def availability_advice(apps: Sequence[Comparison], wanted: float, budget: float) -> str | None:
    """`wanted` is the number of failures and repairs that the run would have taken."""
    if all(each.verdict != "inconclusive" for each in apps):
        return None
    if budget < wanted <= LARGEST_BUDGET:
        setting = f"failures.timeline_budget={_rounded_up(wanted)}"
        return f"To settle the availability verdicts, use --set {setting}"
    return "An availability verdict is open by chance. Another seed would most likely settle it"


def _needs(metrics: Mapping[str, Sequence[Comparison]], apps: int) -> FloatArray:
    needs = [[each.requests_to_settle or 0 for each in by_app] for by_app in metrics.values()]
    most: FloatArray = np.array([[0] * apps, *needs], np.float64).max(axis=0)
    return most


def _rounded_up(value: float) -> str:
    unit = 10.0 ** math.floor(math.log10(value))
    return f"{math.ceil(value / unit) * unit:g}".replace("e+0", "e").replace("e+", "e")
