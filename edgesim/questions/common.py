"""What the questions on one plan share."""

from edgesim.errors import InputError
from edgesim.model.calls import CALLS
from edgesim.scenario.scenario import Scenario
from edgesim.scenario.variants import shortened
from edgesim.simulation.options import budget_of

_MOST_REQUESTS = {"fast": 30_000_000, "simpy": 200_000}
"""In each phase of one simulation. That takes a few seconds, and a question needs several."""


def refuse_calls(scenario: Scenario, question: str, to_sweep: str) -> None:
    """Refuse a scenario whose apps make calls, and name what a sweep could vary in its place."""
    if scenario.problem.has_calls:
        raise InputError(
            f"{question} does not go with {CALLS}, since it takes each app's load for known. Sweep "
            f"{to_sweep} instead."
        )


def require_one_plan(scenario: Scenario, question: str) -> None:
    """Refuse a scenario that has a plan for each slot of time."""
    if scenario.dynamics:
        raise InputError(
            f"{question} does not go with [dynamics], since it asks about one plan, and "
            f"{scenario.name} has one for each slot."
        )


def for_a_trial(scenario: Scenario, needs_fault_free: bool = True) -> Scenario:
    """The scenario with the budgets of a simulation that is one of several."""
    engine = scenario.simulation.engines[-1]
    calm, failing = (
        min(_MOST_REQUESTS[engine] / budget_of(options, engine), 1.0)
        for options in (scenario.simulation, scenario.failures)
    )
    return shortened(scenario, calm if needs_fault_free else 0.0, failing)
