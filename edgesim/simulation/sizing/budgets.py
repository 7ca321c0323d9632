"""Sharing a budget of requests among the apps."""

import numpy as np

from edgesim.core.arrays import FloatArray
from edgesim.model import Plan
from edgesim.model.problem import ROUNDING
from edgesim.simulation.measurement import BudgetCuts
from edgesim.simulation.options import SimulationOptions

REPLICATIONS = 32
"""Enough for a t interval to be hardly wider than a normal one."""
_EVEN_SHARES = 50
"""Budgets are made for the paper's 50 apps. A smaller scenario need not use up the rest."""
_MODEST_REQUESTS = 25e6
"""Half a second of the fast engine."""
_CHECK_REPLICATIONS = 10
_USUAL_SIZE = 100_000
_FLOWS_PER_REPLICA = 10
"""In flows: a larger plan gets fewer replications. Preparing a replica takes as long as several."""
_FEWEST_REPLICATIONS = 8
_FEWEST_CHECK_REPLICATIONS = 2
_CHECK_PER_APP = 0.005
_LEAST_CHECK = 0.05
"""Of its budget, for an engine that only checks another: 10,000 requests an app by default."""


def share_out(wanted: FloatArray, budget: float) -> FloatArray:
    """Give each what it wants, up to a common cap that keeps the total within `budget`."""
    ascending = np.sort(wanted)
    before = np.concatenate([[0.0], np.cumsum(ascending)[:-1]])
    caps = (max(budget, 0) - before) / np.arange(len(wanted), 0, -1)
    binding = caps[caps < ascending]
    return np.minimum(wanted, max(binding[0], 0.0)) if len(binding) else wanted


def _fund_secondary_metrics(granted: FloatArray, wishes: FloatArray, budget: float) -> FloatArray:
    """Raise `granted` to some of `wishes`, by app and metric, the smallest first.

    Part of a wish settles no verdict, so none is given. Nor is more than `max_requests_per_app`.
    """
    granted = granted.copy()
    for wanted in np.sort(np.where(wishes <= max_requests_per_app(budget), wishes, 0.0), axis=1).T:
        more = (wanted - granted).clip(0)
        order = np.argsort(more, kind="stable")
        affordable = order[np.cumsum(more[order]) <= budget - granted.sum()]
        granted[affordable] += more[affordable]
    return granted


def allot(main: FloatArray, wishes: FloatArray, budget: float) -> tuple[FloatArray, BudgetCuts]:
    """What each app gets: first for its `main` need, and then for its further `wishes`."""
    granted = _fund_secondary_metrics(share_out(main, budget), wishes, budget)
    enough = granted * (1 + ROUNDING)
    return granted, BudgetCuts(
        main=enough < main, other=enough < np.maximum(main, wishes.max(axis=1))
    )


def max_requests_per_app(budget: float) -> float:
    """The most that one app gets for anything but its main metric."""
    return max(budget / _EVEN_SHARES, min(_MODEST_REQUESTS, budget))


def budget_for(main: FloatArray, others: FloatArray) -> float:
    """A budget that grants all these wishes, by app, for the main metric and for any other."""
    largest = float(others.max(where=others > main, initial=0.0))
    return max(
        float(np.maximum(main, others).sum()), _EVEN_SHARES * largest * (largest > _MODEST_REQUESTS)
    )


def for_a_check(budget: float, apps: int) -> float:
    """What an engine spends that cannot settle the verdicts, and only checks a quicker one."""
    return budget * min(max(apps * _CHECK_PER_APP, _LEAST_CHECK), 1.0)


def share_of_replications(plan: Plan) -> float:
    """Of their usual number. In a large plan, each costs much before it measures anything."""
    return min(_USUAL_SIZE / (len(plan.flow_rate) + _FLOWS_PER_REPLICA * plan.replicas.sum()), 1.0)


def main_replications(options: SimulationOptions, plan: Plan) -> int:
    """For the engine whose verdicts count."""
    affordable = round(REPLICATIONS * share_of_replications(plan))
    return options.replications or max(affordable, _FEWEST_REPLICATIONS)


def check_replications(options: SimulationOptions, plan: Plan) -> int:
    """For an engine that checks another. With many, warm-ups would cost more than the measuring."""
    affordable = round(_CHECK_REPLICATIONS * share_of_replications(plan))
    return options.replications or max(affordable, _FEWEST_CHECK_REPLICATIONS)
