"""The opening's lines on the load that its figures are for."""

from collections.abc import Iterator

from edgesim.analytic.slots import predict_slot
from edgesim.errors import listing, plural
from edgesim.model.shown_units import rate_unit
from edgesim.results import words
from edgesim.results.clock import clock_of
from edgesim.results.records import Outcome, Outcomes
from edgesim.results.run import Results
from edgesim.results.targets import (
    app_targets,
    apps_at_risk,
    worst_share,
)
from edgesim.scenario.scenario import Scenario, over_time_of, traces_of
from edgesim.scenario.variants import (
    MUCH_ROUNDING,
    load_factor,
    load_multipliers,
    planned_factor,
    rounding_factor,
)

_ROUGH = 0.1
"""A share whose interval is wider is not given without a warning."""


def as_simulated(results: Results, outcomes: Outcomes) -> Iterator[str]:
    """The load of the simulation, and where rounding adds much, the figures without it."""
    scenario = results.scenario
    if scenario.dynamics:
        yield _over_time(scenario, load_multipliers(scenario))
        return
    assert outcomes.whole is not None
    factor = load_factor(scenario, results.plan)
    rounding = rounding_factor(scenario, results.plan)
    reasons = [_rounding(scenario)] if rounding > 1 + words.NOTICEABLE else []
    if load_multipliers(scenario) != {1}:
        verb = "raises" if factor > rounding else "lowers"
        reasons.append(f"load_multiplier {verb} it, unknown to the plan")
    if traced := list(traces_of(scenario).by_app):
        reasons.append(f"a trace gives the load of {listing(traced, 3)}, unknown to the plan")
    yield _at(scenario, outcomes.whole.load, factor, reasons)
    if rounding > MUCH_ROUNDING:
        yield _without_rounding(results, outcomes, factor / rounding)


def as_planned(results: Results) -> Iterator[str]:
    """The load of the prediction, and where rounding adds much, the prediction without it."""
    scenario = results.scenario
    if scenario.dynamics:
        yield _over_time(scenario, {1.0})
        return
    problem = scenario.problem
    own = problem.actual_load.sum()
    planned = problem.planned_load.sum()
    factor = planned_factor(problem)
    yield _at(
        scenario, planned, factor, [_rounding(scenario)] if factor > 1 + words.NOTICEABLE else []
    )
    if factor > MUCH_ROUNDING:
        on_time = predict_slot(problem, results.plan, problem.actual_load, 1.0).on_time.sum() / own
        yield f"At the users' own load it expects {words.percent(max(1 - on_time, 0.0))} late."


def _rounding(scenario: Scenario) -> str:
    unit = rate_unit(scenario.problem)
    step = words.number(scenario.problem.load_step * unit.factor)
    return f"each app's load at each station is rounded up to steps of {step}{unit.symbol}"


def _at(scenario: Scenario, load: float, factor: float, reasons: list[str]) -> str:
    unit = rate_unit(scenario.problem)
    sent = f"{words.number(load * unit.factor)} requests{unit.symbol}"
    line = f"That is at {sent}, {words.times_the_load(factor)}"
    return f"{line}: {' and '.join(reasons)}." if reasons else f"{line}."


def _without_rounding(results: Results, outcomes: Outcomes, factor: float) -> str:
    own = results.findings.own_load
    if own is None or own.whole is None:
        return "To measure it without the rounding, add --set simulation.load=actual."
    targets = app_targets(results.scenario)
    shares = f"{words.percent(own.whole.late.value)} late"
    if own.whole.late_or_lost:
        shares += f", {words.percent(own.whole.late_or_lost.value)} with failures"
    at_risk = len(apps_at_risk(own, targets))
    is_sure = own.apps.keys() >= outcomes.apps.keys() and all(
        targets[name].is_shown_missed(outcome, worst_share(outcome))
        or targets[name].is_shown_met(outcome)
        for name, outcome in own.apps.items()
    )
    count = plural(at_risk, "app")
    if not is_sure:
        count = f"about {count}" if at_risk else "perhaps no app"
    line = f"At {words.times_the_load(factor)}: {shares}; {count} at risk"
    as_planned = len(apps_at_risk(outcomes, targets))
    line += "." if at_risk == as_planned else f", not {as_planned:,}."
    if _is_rough(own.whole):
        return f"{line} That is rough, since the run was short."
    if outcomes.whole and own.whole.late.value > MUCH_ROUNDING * outcomes.whole.late.value:
        line += " Rounding flatters the total: it adds most to apps that are on time."
    return line


def _is_rough(outcome: Outcome) -> bool:
    late = outcome.late
    width = (1.0 if late.high is None else late.high) - (late.low or 0.0)
    return width > _ROUGH and not outcome.is_overloaded


def _over_time(scenario: Scenario, multipliers: set[float]) -> str:
    series = over_time_of(scenario).time_series
    unit = rate_unit(scenario.problem)
    totals = series.load.sum(axis=(1, 2)) * unit.factor
    sent = words.span(totals.min(), totals.max())
    load = f"the users' own load of {sent} requests{unit.symbol}"
    if multipliers != {1}:
        load = f"{words.span(min(multipliers), max(multipliers))} times {load}"
    clock = clock_of(scenario)
    start = f" from {clock.reading(0.0)}" if clock.shows_time_of_day else ""
    return f"That is at {load}, over {words.duration(series.options.duration)}{start}."
