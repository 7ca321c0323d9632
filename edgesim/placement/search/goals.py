"""Objectives as the prices and temperatures of a search."""

from collections.abc import Mapping

import numpy as np

from edgesim.analytic.further_objectives import OBJECTIVES
from edgesim.analytic.objectives import violations_by_flow
from edgesim.model import Plan, Problem
from edgesim.placement.search.search import Goal
from edgesim.placement.search.state import FORBIDDEN, Prices

TEMPERATURES = 2.0, 0.02
"""Where a parcel's price is about 1. At first even whole replicas trade places, and at the end the
search only descends."""
_TEMPERATURES_FOR_LATENESS = 0.25, 0.1
"""Where a late parcel costs 1. Any colder, and too few parcels make way for others."""
_PER_MS_LATE = 0.1
"""On top, so that a search that falls short of its threshold still comes near it."""
_FULL_LINK = 3.0
_NONE_LEFT = 0.5
"""A link that is a sliver too full then costs 0.6, so below that nothing is late or too full."""
_NEGLIGIBLE = {"miss_ratio": 1e-6, "unavailability": 1e-6}
"""A share below this is not worth all of the next objective."""


def on_time(threshold: float, moves_per_parcel: int) -> Goal:
    """Any plan whose flows stay within `threshold`, and whose links are not too full."""
    prices = Prices(threshold=threshold, late=1.0, violation=_PER_MS_LATE, full_link=_FULL_LINK)
    return Goal(prices, _TEMPERATURES_FOR_LATENESS, moves_per_parcel, enough=_NONE_LEFT)


def within(threshold: float | None) -> Prices:
    """No price, except that any deadline violation beyond `threshold` is forbidden."""
    return Prices() if threshold is None else Prices(threshold=threshold, late=FORBIDDEN)


def priced(problem: Problem, example: Plan, totals: Mapping[str, float], base: Prices) -> Prices:
    """Add prices at which each objective of the `example` comes to its amount in `totals`."""
    units = max(int(problem.load_steps.sum()), 1)
    fields = {
        "miss_ratio": ("miss", units),
        "response_time": ("response_time", units),
        "cost": ("cost", 1),
        "energy": ("energy", 1),
        "unavailability": ("unavailability", len(problem.apps)),
    }
    prices = base._asdict()
    for name, total in totals.items():
        if name == "deadline_violation":  # a largest value has no price by the parcel: a sum does
            steps = example.flow_rate / problem.load_step
            field = "violation"
            amount = float(np.dot(steps, violations_by_flow(problem, example)))
        else:
            field, count = fields[name]
            amount = count * max(OBJECTIVES[name](problem, example), _NEGLIGIBLE.get(name, 0.0))
        prices[field] = total / (amount or 1.0)
    return Prices(**prices)
