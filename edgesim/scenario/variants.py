"""Copies of a scenario that simulate the same plan at another load, or for less long."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from edgesim.model import Plan, Problem
from edgesim.scenario.scenario import Scenario, traces_of
from edgesim.simulation.deployment import Deployment, deploy
from edgesim.simulation.network.routing import RoutingPlugin
from edgesim.simulation.options import SMALLEST_BUDGET, Exceptions, budget_of
from edgesim.simulation.services.setup import Setup

MUCH_ROUNDING = 1.1
"""Where plans carry more than so many times the load, the users' own is reported beside it."""


def deployed(
    scenario: Scenario, plan: Plan, plugin: RoutingPlugin | None = None
) -> Deployment | Setup:
    """The plan under the load and the other assumptions of the scenario's `[simulation]`."""
    traces = traces_of(scenario).by_app
    if scenario.problem.has_calls:
        return Setup(scenario.problem, [plan], None, scenario.simulation, traces, plugin)
    return deploy(scenario.problem, plan, scenario.simulation, traces, plugin)


def load_sent(scenario: Scenario, plan: Plan) -> float:
    """The requests per ms that a simulation sends in all."""
    return float(deployed(scenario, plan).app_load.sum())


def without_rounding(scenario: Scenario) -> Scenario:
    """The scenario with `load = "actual"` for every app."""
    return _with_exceptions(scenario, [{"load": "actual"}] * len(scenario.problem.apps.class_of))


def at_own_load(scenario: Scenario, factors: Sequence[float] | float = 1.0) -> Scenario:
    """The scenario in which each app's users send their own load, times a factor."""
    if isinstance(factors, float):
        factors = [factors] * len(scenario.problem.apps.class_of)
    changes = [{"load": "actual", "load_multiplier": factor} for factor in factors]
    return _with_exceptions(scenario, changes)


def planned_factor(problem: Problem) -> float:
    """How many times the users' own load every plan carries."""
    own = problem.actual_load.sum()
    return float(problem.planned_load.sum() / own) if own else 1.0


def rounding_factor(scenario: Scenario, plan: Plan) -> float:
    """How many times as many requests a simulation sends, since the plan rounds the load up."""
    unrounded = load_sent(without_rounding(scenario), plan)
    return load_sent(scenario, plan) / unrounded if unrounded else 1.0


def load_factor(scenario: Scenario, plan: Plan) -> float:
    """How many times the users' own load a simulation sends, by rounding and `load_multiplier`."""
    own = load_sent(at_own_load(scenario), plan)
    return load_sent(scenario, plan) / own if own else 1.0


def load_multipliers(scenario: Scenario) -> set[float]:
    """Those that any app has."""
    return {
        scenario.simulation.assumptions(app, class_name).load_multiplier
        for app, class_name in scenario.problem.apps.class_of.items()
    }


def _with_exceptions(scenario: Scenario, changes: Sequence[dict[str, Any]]) -> Scenario:
    """The scenario with some keys changed in each app's own table, which overrules all others."""
    options = scenario.simulation
    tables = options.apps | {
        name: options.apps.get(name, Exceptions()).model_copy(update=change)
        for name, change in zip(scenario.problem.apps.class_of, changes, strict=True)
    }
    return with_simulation(scenario, apps=tables)


def with_simulation(scenario: Scenario, **keys: Any) -> Scenario:
    """The scenario with some keys of its `[simulation]` changed. They are not checked."""
    return replace(scenario, simulation=scenario.simulation.model_copy(update=keys))


def with_failures(scenario: Scenario, **keys: Any) -> Scenario:
    """The same for `[failures]`."""
    return replace(scenario, failures=scenario.failures.model_copy(update=keys))


def shortened(scenario: Scenario, fault_free: float, failing: float) -> Scenario:
    """The scenario on its last engine alone, with these shares of its budgets for the phases.

    The availability gets the least that it can.
    """
    engine = scenario.simulation.engines[-1]

    def cut(options: Any, share: float, **more: Any) -> Any:
        budget = max(round(share * budget_of(options, engine)), SMALLEST_BUDGET)
        return options.model_copy(update={f"{engine}_budget": budget, **more})

    return replace(
        scenario,
        simulation=cut(scenario.simulation, fault_free, engine=engine),
        failures=cut(scenario.failures, failing, timeline_budget=SMALLEST_BUDGET),
    )
