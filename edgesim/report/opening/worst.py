"""The opening's line on the worst app, and why it is."""

from edgesim.analytic.objectives import flow_network_delays
from edgesim.errors import plural
from edgesim.model.schedule import route_load
from edgesim.report.risks import CAUSES, cause_in_words, risks
from edgesim.results import words
from edgesim.results.clock import clock_of
from edgesim.results.records import Dynamics, Outcome, Outcomes, Span
from edgesim.results.run import Results
from edgesim.results.targets import app_targets, apps_at_risk, worst_first, worst_share
from edgesim.scenario.scenario import over_time_of
from edgesim.scenario.variants import deployed
from edgesim.simulation.services.setup import Setup
from edgesim.validation.storms import storms_of


def who_and_why(results: Results, outcomes: Outcomes) -> str:
    """How many apps are at risk, the worst one with its main cause, and the worst slot."""
    targets = app_targets(results.scenario)
    name = worst_first(outcomes, targets)[0]
    outcome = outcomes.apps[name]
    at_risk = len(apps_at_risk(outcomes, targets))
    share = words.percent(worst_share(outcome).value)
    what = "late or lost" if worst_share(outcome) is outcome.late_or_lost else "late"
    allowed = words.exact_percent(targets[name].allowed)
    line = f"{at_risk:,} of {plural(len(outcomes.apps), 'app')} at risk"
    line += " at the planned load." if results.findings.own_load else "."
    limit = "edgesim's default limit" if targets[name].kind == "mean" else "its limit"
    line += f" The worst is {name}: {share} {what} ({limit} is {allowed})"
    mean = targets[name].bound_mean(outcome)
    if mean and mean.value > targets[name].deadline:
        line += f", with a mean of {words.number(mean.value)} ms, above its deadline"
    if worst_share(outcome).value > 0:
        line += f", mostly from {_main_cause(results, name, outcome)}"
    if dynamics := results.findings.dynamics:
        return f"{line}.{_worst_slots(results, dynamics)}"
    return f"{line}."


def has_a_storm(results: Results) -> bool:
    """Whether retries leave some app no steady state, at the load that was simulated."""
    setup = deployed(results.scenario, results.plan)
    return isinstance(setup, Setup) and bool(storms_of(setup).fault_free.any())


def is_late_in_overload(dynamics: Dynamics, app: str) -> bool:
    """Whether most of an app's late requests were sent in overloaded slots, or just after one."""
    calm = dynamics.longest["fault_free"]
    slots = calm.app_slots.get(app, calm.slots)
    late = [slot.counts.sent - slot.counts.on_time for slot in slots]
    is_overloaded = [slot.is_overloaded for slot in dynamics.slots]
    in_overload = sum(
        count for k, count in enumerate(late) if any(is_overloaded[max(k - 1, 0) : k + 1])
    )
    return 2 * in_overload > sum(late)


def _main_cause(results: Results, name: str, outcome: Outcome) -> str:
    if dynamics := results.findings.dynamics:
        if worst_share(outcome).value > 2 * outcome.late.value:
            return "failures"
        if is_late_in_overload(dynamics, name):
            return "slots in which the users send more than the plan can take"
        if results.scenario.problem.has_calls:
            return CAUSES["calls"]
        is_too_far = _share_too_far(results, name) > outcome.late.value / 2
        return CAUSES["distance" if is_too_far else "queueing"]
    risk = risks(results)[0]
    if outcome.is_overloaded and results.scenario.problem.has_calls:
        return "a retry storm" if has_a_storm(results) else "an overloaded replica or link"
    if outcome.is_overloaded and risk.cause in ("links", "queueing", "route_or_replica"):
        return "an overloaded link" if risk.cause == "links" else "an overloaded replica"
    return cause_in_words(results, risk, risk.cause)


def _share_too_far(results: Results, name: str) -> float:
    """Of an app's load in all slots: what its plans send along a route beyond its deadline."""
    problem = results.scenario.problem
    app = problem.apps.names.index(name)
    too_far = 0.0
    loads = over_time_of(results.scenario).time_series.load
    for plan, load in zip(results.schedule, loads, strict=True):
        real = route_load(problem, plan, load)
        is_too_far = flow_network_delays(problem, real) >= problem.apps.deadline[app]
        too_far += real.flow_rate[is_too_far & (real.flow_app == app)].sum()
    return float(too_far / loads[:, app].sum())


def _late(span: Span) -> float:
    return 0.0 if span.on_time.simulated is None else 1 - span.on_time.simulated


def _worst_slots(results: Results, dynamics: Dynamics) -> str:
    clock = clock_of(results.scenario)
    parts = []
    for key, phase in dynamics.longest.items():
        slot = max(phase.slots, key=_late)
        if _late(slot):
            share = words.percent(_late(slot))
            parts.append(f"{clock.reading(slot.start)} {words.PHASES[key]} ({share})")
    return f" Over all apps, the worst slot is {', and '.join(parts)}." if parts else ""
