"""Sharing a budget of requests among the apps, and choosing the number of replications.

An app has a *main* metric, such as its mean response time, which is paid for first. What is left
goes to its *secondary* metrics. Where two engines run, the slower is only a *check* of the
quicker, and gets fewer requests and replications.
"""

import numpy as np

from edgesim.core.arrays import FloatArray
from edgesim.model import Plan
from edgesim.model.problem import ROUNDING
from edgesim.simulation.engines.interface import Engine
from edgesim.simulation.measurement import BudgetCuts
from edgesim.simulation.options import SimulationOptions

REPLICATIONS = 32
"""Enough for a t interval to be hardly wider than a normal one."""
_EVEN_SHARES = 50
"""Budgets are made for the paper's 50 apps. A smaller scenario need not use up the rest."""
_MODEST_REQUESTS = 25e6
"""What any app may have for a secondary metric: half a second of the fast engine."""
_CHECK_REPLICATIONS = 10
"""A check has few requests. With more replications, warm-ups would cost more than measuring."""
_SMALL_SIZE = 1000
"""In flows. For a larger plan, preparing a replication takes about as long as its requests."""
_MEDIUM_REPLICATIONS = 20
"""Such a plan gets these, which widen an interval by about a twentieth."""
_USUAL_SIZE = 100_000
"""In flows. A larger plan gets fewer replications, since each must prepare all of them."""
_FLOWS_PER_REPLICA = 10
"""Preparing a replica takes about as long as preparing this many flows."""
_FEWEST_REPLICATIONS = 8
"""However large the plan. With fewer, a t interval widens quickly."""
_FEWEST_CHECK_REPLICATIONS = 2
"""Fewer give no interval."""
_CHECK_PER_APP = 0.005
"""The share of its budget that a check spends for each app: 10,000 requests by default."""
_LEAST_CHECK = 0.05
"""The share that it spends however few the apps are, since so little is quickly done."""
_LEAST_VISIT_EFFORT = 2.0
"""A visit is routed as it is made, and its caller waits for it."""


def share_out(wanted: FloatArray, budget: float) -> FloatArray:
    """Give each what it wants, up to a common cap that keeps the total within `budget`."""
    ascending = np.sort(wanted)
    before = np.concatenate([[0.0], np.cumsum(ascending)[:-1]])
    caps = (max(budget, 0) - before) / np.arange(len(wanted), 0, -1)
    binding = caps[caps < ascending]
    return np.minimum(wanted, max(binding[0], 0.0)) if len(binding) else wanted


def _fund_secondary_metrics(funded: FloatArray, needs: FloatArray, budget: float) -> FloatArray:
    """Raise each app's `funded` requests to some of its `needs`, the cheapest first.

    `needs` go by app and metric. A need is met in full or not at all, since a part of it settles
    no verdict. One above `max_requests_per_app` is not met.
    """
    funded = funded.copy()
    allowed = np.where(needs <= max_requests_per_app(budget), needs, 0.0)
    for wanted in np.sort(allowed, axis=1).T:
        more = (wanted - funded).clip(0)
        order = np.argsort(more, kind="stable")
        affordable = order[np.cumsum(more[order]) <= budget - funded.sum()]
        funded[affordable] += more[affordable]
    return funded


def allot(main: FloatArray, secondary: FloatArray, budget: float) -> tuple[FloatArray, BudgetCuts]:
    """The requests that each app gets, and which apps get fewer than they need.

    `main` is what each needs for its main metric, and `secondary` goes by app and metric.
    """
    funded = _fund_secondary_metrics(share_out(main, budget), secondary, budget)
    enough = funded * (1 + ROUNDING)
    largest_need = np.maximum(main, secondary.max(axis=1))
    return funded, BudgetCuts(main=enough < main, other=enough < largest_need)


def max_requests_per_app(budget: float) -> float:
    """The most that one app gets for anything but its main metric."""
    return max(budget / _EVEN_SHARES, min(_MODEST_REQUESTS, budget))


def budget_for(main: FloatArray, others: FloatArray) -> float:
    """A budget that meets all these needs, by app, for the main metric and for any other."""
    total = float(np.maximum(main, others).sum())
    largest = float(others.max(where=others > main, initial=0.0))
    if largest > _MODEST_REQUESTS:  # it must also stay within `max_requests_per_app`
        return max(total, _EVEN_SHARES * largest)
    return total


def for_a_check(budget: float, apps: int) -> float:
    """What an engine spends that cannot settle the verdicts, and only checks a quicker one."""
    return budget * min(max(apps * _CHECK_PER_APP, _LEAST_CHECK), 1.0)


def share_of_replications(plan: Plan) -> float:
    """The share of the usual replications that a plan gets. A large one is slow to prepare."""
    return min(_USUAL_SIZE / _size(plan), 1.0)


def _size(plan: Plan) -> int:
    return len(plan.flow_rate) + _FLOWS_PER_REPLICA * int(plan.replicas.sum())


def main_replications(options: SimulationOptions, plan: Plan) -> int:
    """The number of replications for the engine whose verdicts count."""
    most = REPLICATIONS if _size(plan) <= _SMALL_SIZE else _MEDIUM_REPLICATIONS
    affordable = min(round(REPLICATIONS * share_of_replications(plan)), most)
    return options.replications or max(affordable, _FEWEST_REPLICATIONS)


def headline_replications(options: SimulationOptions, plan: Plan) -> int:
    """The number of replications for a run that gives no verdicts."""
    if _size(plan) <= _SMALL_SIZE:
        return main_replications(options, plan)
    return options.replications or _FEWEST_REPLICATIONS


def check_replications(options: SimulationOptions, plan: Plan) -> int:
    """The number of replications for an engine that only checks another."""
    affordable = round(_CHECK_REPLICATIONS * share_of_replications(plan))
    return options.replications or max(affordable, _FEWEST_CHECK_REPLICATIONS)


def visit_effort(engine: Engine) -> float:
    """How many requests of an engine's budget one visit to a service takes."""
    return max(engine.event_effort, _LEAST_VISIT_EFFORT)
