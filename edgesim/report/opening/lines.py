"""The lines of the opening, in order."""

from collections.abc import Iterator

from edgesim.errors import plural
from edgesim.report.opening import deadlines, load, model, next_step, worst
from edgesim.results import words
from edgesim.results.outcomes import outcomes_of
from edgesim.results.run import Results
from edgesim.scenario.scenario import over_time_of


def opening(results: Results) -> list[str]:
    """Whether deadlines are met, at what load, whether the model holds, who is worst, what next."""
    outcomes = outcomes_of(results)
    if outcomes and outcomes.whole is None:
        return ["No request was sent, so there is nothing to check."]
    if outcomes is None:
        lines = [deadlines.by_the_model(results), *load.as_planned(results)]
        return [*lines, *_cost(results), next_step.SIMULATE]
    return [
        deadlines.as_measured(results, outcomes),
        *load.as_simulated(results, outcomes),
        *_cost(results),
        model.whether_it_holds(results),
        worst.who_and_why(results, outcomes),
        next_step.what_to_try(results, outcomes),
    ]


def _cost(results: Results) -> Iterator[str]:
    """Over time. A plan's cost is a price for holding it, so a run's is that times the time."""
    dynamics = results.findings.dynamics
    if dynamics is None:
        return
    duration = over_time_of(results.scenario).time_series.options.duration
    unit, ms = words.time_unit(duration)
    yield (
        f"It costs {words.number(dynamics.cost * duration / ms)} cost units × {unit} "
        f"({words.number(dynamics.cost)} on average, at the scenario's prices), with "
        f"{plural(dynamics.migrations, 'migration')}."
    )
