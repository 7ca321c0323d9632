"""Turns objectives into the prices and temperatures of a search.

`on_time` is a whole goal: to meet a threshold on the deadline violation. For any other, `within`
forbids exceeding the threshold, and `add_prices` adds a price for each objective.
"""

from collections.abc import Mapping

import numpy as np

from edgesim.analytic.further_objectives import OBJECTIVES
from edgesim.analytic.objectives import violations_by_flow
from edgesim.model import Plan, Problem
from edgesim.placement.search.parcel_search import Goal
from edgesim.placement.search.state import FORBIDDEN, Prices

TEMPERATURES = 2.0, 0.02
"""The first and the last temperature, where a parcel's price is about 1. At first even whole
replicas trade places, and at the end the search only descends."""
_TEMPERATURES_FOR_LATENESS = 0.25, 0.1
"""The same where a late parcel costs 1. Any colder, and too few parcels make way for others."""
_PER_MS_LATE = 0.1
"""A late parcel also pays by the ms, so that a search that misses its threshold comes near it."""
_FULL_LINK = 3.0
"""The price of a load unit too many on a link: that of a few late parcels."""
_NONE_LEFT = 0.5
"""A sum of prices below which nothing is late or too full. A late parcel costs 1, and a link that
is only a sliver too full costs 0.6."""
_NEGLIGIBLE = {"miss_ratio": 1e-6, "unavailability": 1e-6}
"""A share below this is not worth all of the next objective."""


def on_time(threshold: float, moves_per_parcel: int) -> Goal:
    """Return the goal of any plan within `threshold` whose links are not too full."""
    prices = Prices(threshold=threshold, late=1.0, violation=_PER_MS_LATE, full_link=_FULL_LINK)
    return Goal(prices, _TEMPERATURES_FOR_LATENESS, moves_per_parcel, enough=_NONE_LEFT)


def within(threshold: float | None) -> Prices:
    """Return prices that are all 0, except that a violation beyond `threshold` is forbidden."""
    return Prices() if threshold is None else Prices(threshold=threshold, late=FORBIDDEN)


def add_prices(
    problem: Problem, example: Plan, totals: Mapping[str, float], base: Prices
) -> Prices:
    """Return `base` with a price for each objective in `totals`.

    Objectives have different units, so each is scaled: at its price, the `example` plan pays the
    amount that `totals` gives for it.
    """
    units = max(int(problem.load_steps.sum()), 1)
    # By objective: its field of `Prices`, and the number of things that it is a mean over.
    fields = {
        "miss_ratio": ("miss", units),
        "response_time": ("response_time", units),
        "cost": ("cost", 1),
        "energy": ("energy", 1),
        "unavailability": ("unavailability", len(problem.apps)),
    }
    prices = base._asdict()
    for name, total in totals.items():
        if name == "deadline_violation":
            # A maximum cannot be split among the parcels, so the sum of the violations stands in.
            steps = example.flow_rate / problem.load_step
            field = "violation"
            amount = float(np.dot(steps, violations_by_flow(problem, example)))
        else:
            field, count = fields[name]
            amount = count * max(OBJECTIVES[name](problem, example), _NEGLIGIBLE.get(name, 0.0))
        prices[field] = total / amount if amount else total
    return Prices(**prices)
