"""The opening's line on whether the deadlines are met."""

from enum import Enum

from edgesim.results import words
from edgesim.results.records import Outcomes
from edgesim.results.run import Results
from edgesim.results.targets import (
    AppTarget,
    app_targets,
    apps_at_risk,
    worst_share,
)


class Standing(Enum):
    """How the apps stand against the shares that they may have late. The values begin the line."""

    MISSED = "Deadlines are missed"
    MISSED_WITH_FAILURES = "Deadlines are missed with failures"
    MET_WITHOUT_FAILURES = "Deadlines are met only while nothing fails"
    IN_DOUBT = "Deadlines are in doubt"
    UNCHECKED = "The target on_time, which counts failures, is not checked"
    SEEMS_MET = "Deadlines seem to be met"
    MET = "Deadlines are met"


def standing_of(outcomes: Outcomes, targets: dict[str, AppTarget]) -> Standing:
    """Missed or met only if the intervals show it. Otherwise the measured shares tip the scale."""
    apps = [(outcome, targets[name]) for name, outcome in outcomes.apps.items()]
    if any(target.is_shown_missed(outcome, outcome.late) for outcome, target in apps):
        return Standing.MISSED
    if any(target.is_shown_missed(outcome, worst_share(outcome)) for outcome, target in apps):
        if any(outcome.late.value > target.allowed for outcome, target in apps):
            return Standing.MISSED_WITH_FAILURES
        return Standing.MET_WITHOUT_FAILURES
    if apps_at_risk(outcomes, targets):
        return Standing.IN_DOUBT
    if any(target.kind == "on_time" and not outcome.late_or_lost for outcome, target in apps):
        return Standing.UNCHECKED
    if all(target.is_shown_met(outcome) for outcome, target in apps):
        return Standing.MET
    return Standing.SEEMS_MET


def as_measured(results: Results, outcomes: Outcomes) -> str:
    """The standing, and the shares late without and with failures."""
    whole = outcomes.whole
    assert whole is not None
    standing = standing_of(outcomes, app_targets(results.scenario)).value
    late = f"{words.percent(whole.late.value)} of simulated requests were late"
    if whole.is_overloaded and results.scenario.problem.has_calls:
        late = f"a queue has no steady state. In a short run, {late}"
    elif whole.is_overloaded:
        late = f"a queue grows without end, so {words.percent(whole.late.value)} end up late"
    if dynamics := results.findings.dynamics:
        standing += ", over the whole run"
        calm = dynamics.longest["fault_free"]
        sent = calm.requests / calm.replications
        late += f" ({words.count(whole.late.value * sent)} of {words.count(sent)})"
    if whole.late_or_lost is None:
        return f"{standing}: {late}. Failures were not simulated."
    failing = "with failures"
    is_emptied = whole.is_overloaded and not results.scenario.problem.has_calls
    if is_emptied and whole.late_or_lost.value < whole.late.value:
        failing += ", which empty it,"
    return (
        f"{standing}: {late}, and {failing} {words.percent(whole.late_or_lost.value)} late or lost."
    )


def by_the_model(results: Results) -> str:
    """For a plan or a schedule that was not simulated."""
    findings = results.findings
    late = findings.placement.late_share
    if findings.dynamics and findings.dynamics.on_time is not None:
        late = 1 - findings.dynamics.on_time
    if late is None:
        return "It was not simulated."
    line = f"It was not simulated. The model expects {words.percent(late)} of requests to be late"
    if (failing := findings.placement.objectives.get("late_or_lost")) is None:
        return f"{line}, if nothing fails."
    return f"{line}, and with failures {words.percent(failing)} late or lost."
