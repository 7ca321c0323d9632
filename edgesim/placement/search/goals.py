"""Turns objectives into the prices and temperatures of a search.

`on_time` is a whole goal: to meet a threshold on the deadline violation. For any other, `within`
forbids exceeding the threshold, and `add_prices` adds a price for each objective.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from edgesim.analytic.further_objectives import SCREENING_OBJECTIVES
from edgesim.analytic.objectives import flow_network_delays, violations_by_flow
from edgesim.model import Plan, Problem
from edgesim.placement.search.state import FORBIDDEN, Goal, Prices

TEMPERATURES = 2.0, 0.02
"""The first and the last temperature, where a parcel's price is about 1. At first even whole
replicas trade places, and at the end the search only descends."""
RELAXED_TEMPERATURES = 0.3, 0.005
"""The same under the relaxed rules, whose penalties stir the plan too."""
_FOR_A_ROUTE = 1e-3
"""The price of a route of typical length, which only breaks ties."""
LATE_PRICE = 20.0
"""For a late parcel, where that is tolerated: more than any replica that it could save."""
_PER_DEADLINE_LATE = 0.01
"""Where lateness is tolerated: the part of its price that each further deadline's length adds."""
_TEMPERATURES_FOR_LATENESS = 0.25, 0.1
"""The same where a late parcel costs 1. Any colder, and too few parcels make way for others."""
_PER_MS_LATE = 0.1
"""A late parcel also pays by the ms, so that a search that misses its threshold comes near it."""
_FULL_LINK = 3.0
"""The price of a load unit too many on a link: that of a few late parcels."""
_NONE_LEFT = 0.5
"""A sum of prices below which nothing is late or too full. A late parcel costs 1, and a link that
is only a sliver too full costs 0.6."""
_SECOND_WEIGHT = 0.1
_LATER_WEIGHT = 1e-3
"""Relative to `late_or_lost`. More CPU always helps that a little, so the next objective must have
a say: 10% more of it must buy at least 1% fewer requests late or lost."""
_NEGLIGIBLE = {"miss_ratio": 1e-6, "late_or_lost": 1e-6, "unavailability": 1e-6}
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
        "late_or_lost": ("late_or_lost", units),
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
            amount = count * max(
                SCREENING_OBJECTIVES[name](problem, example), _NEGLIGIBLE.get(name, 0.0)
            )
        prices[field] = total / amount if amount else total
    return Prices(**prices)


def surviving(prices: Prices, moves_per_parcel: int) -> Goal:
    """Return the goal of the least prices among the plans that survive the loss of a node."""
    return Goal(prices, RELAXED_TEMPERATURES, moves_per_parcel, survive=True)


def cheapest(problem: Problem, example: Plan, parcels: int, base: Prices) -> Prices:
    """Return `base` with a price for cost, at about 1 for a parcel. Short routes win ties."""
    routes = flow_network_delays(problem, example)
    typical_route = max(routes.mean() if len(routes) else 0.0, problem.apps.deadline.min())
    base = base._replace(route=_FOR_A_ROUTE / typical_route)
    return add_prices(problem, example, {"cost": parcels}, base)


def tolerating_lateness(problem: Problem, price: float) -> Prices:
    """Return prices at which a late parcel costs so much, and a little more the later it is."""
    return Prices(late=price, violation=_PER_DEADLINE_LATE * price / problem.apps.deadline.mean())


def weights_after_late_or_lost(names: Sequence[str]) -> dict[str, float]:
    """Return a weight for each objective, of which `late_or_lost` is the first, and for cost."""
    weights = {"cost": _LATER_WEIGHT} | dict.fromkeys(names, _LATER_WEIGHT)
    weights |= dict.fromkeys(names[1:2], _SECOND_WEIGHT)
    return weights | {"late_or_lost": 1.0}


def fewest_late_or_lost(
    problem: Problem, example: Plan, parcels: int, weights: Mapping[str, float], base: Prices
) -> Goal:
    """Return the goal of the least weighted objectives, still without a number of moves."""
    scale = parcels / sum(weights.values())
    totals = {name: scale * weight for name, weight in weights.items()}
    return Goal(add_prices(problem, example, totals, base), RELAXED_TEMPERATURES, 0)
