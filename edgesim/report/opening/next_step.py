"""The opening's line on what to try next."""

from edgesim.analytic.services.failures import unknown_to_the_formula
from edgesim.placement.options import plans_for_failures
from edgesim.report.opening.deadlines import Standing, standing_of
from edgesim.report.opening.worst import has_a_storm, is_late_in_overload
from edgesim.report.risks import Risk, risks
from edgesim.results import words
from edgesim.results.records import Dynamics, Outcomes
from edgesim.results.run import Results
from edgesim.results.targets import app_targets, apps_at_risk, worst_share
from edgesim.scenario.scenario import Scenario
from edgesim.scenario.variants import load_multipliers
from edgesim.simulation.options import failure_duration, law_of_failures

SIMULATE = "Next: check it by simulation, with edgesim run in place of edgesim place."
_GROWTH = "see how much more load the plan carries, with edgesim growth SCENARIO"
_RAISE_THE_RATES = "plan for this load, by raising the apps' rates in place of load_multiplier"
_FEWEST = "--objective {} --objective cost"
_FAILURES_MATTER = 1.1
"""Where they multiply the late requests by more, a plan for failures is the one to suggest."""


def what_to_try(results: Results, outcomes: Outcomes) -> str:
    """One step, for the gravest thing that the run found."""
    targets = app_targets(results.scenario)
    standing = standing_of(outcomes, targets)
    dynamics = results.findings.dynamics
    if standing is Standing.IN_DOUBT:
        step = _settle(results.scenario)
    elif standing is Standing.UNCHECKED:
        step = "simulate the failures too, with --set failures.enabled=true"
    elif standing in (Standing.MET, Standing.SEEMS_MET):
        surprise = "try a load that the forecast misses, with --set simulation.load_multiplier=1.2"
        step = surprise if dynamics else _GROWTH
        if results.scenario.problem.has_calls and not dynamics:
            step = "try more load than the plan is for, with --set simulation.load_multiplier=1.2"
    elif not dynamics and has_a_storm(results):
        step = "end the retry storm, with a lower retry_budget or more CPU"
    elif dynamics:
        step = _mend_a_schedule(results, dynamics, outcomes, standing)
    else:
        step = _mend_a_plan(results, outcomes, standing)
    return f"Next: {step}."


def _settle(scenario: Scenario) -> str:
    if scenario.dynamics:
        return "plan for a stricter target, or settle it with more simulation.replications"
    table = "simulation"
    duration = scenario.simulation.duration
    if scenario.failures.enabled:
        table = "failures"
        duration = failure_duration(scenario.simulation, scenario.failures)
    longer = f"a longer {table}.duration" if duration else f"--set {table}.length_factor=4"
    return f"plan for a stricter target, or settle it with {longer}"


def _mend_a_plan(results: Results, outcomes: Outcomes, standing: Standing) -> str:
    scenario = results.scenario
    placed = results.findings.placement
    whole = outcomes.whole
    assert whole is not None
    worst = risks(results)[0]
    if max(load_multipliers(scenario)) > 1 and standing is Standing.MISSED:
        growth = "; edgesim growth SCENARIO says how much load the present plan carries"
        return _RAISE_THE_RATES + ("" if scenario.problem.has_calls else growth)
    if whole.is_overloaded and worst.cause == "links":
        if placed.algorithm == "hybrid":
            return "give the overloaded link more bandwidth"
        return "plan within the links' bandwidth, with --placement hybrid"
    if (
        worst_share(whole).value > _FAILURES_MATTER * whole.late.value
        or standing is not Standing.MISSED
    ):
        if step := _plan_for_failures(results, outcomes):
            return step
    elif not (placed.targets or placed.objectives.keys() & {"miss_ratio", "late_or_lost"}):
        flags = f"--placement hybrid {_FEWEST.format('miss_ratio')}"
        return f"plan for the fewest late requests, with {flags}"
    return _what_no_plan_can(results, worst)


def _what_no_plan_can(results: Results, worst: Risk) -> str:
    scenario = results.scenario
    placed = results.findings.placement
    if scenario.problem.has_calls:
        return f"see where the time of {worst.app} goes, in visits.csv and on the page"
    if worst.cause == "work":
        return (
            f"give {worst.app} faster cores or a longer deadline, since no plan shortens its work"
        )
    more = "16 cores" if scenario.problem.has_real_servers else "20 MI/ms"
    command = f'edgesim upgrade SCENARIO --add "{more}"'
    if not placed.targets:
        objective = "late_or_lost" if "late_or_lost" in placed.objectives else "miss_ratio"
        command += f" --objective {objective}"
    return f"see whether and where more CPU helps, with {command}"


def _plan_for_failures(results: Results, outcomes: Outcomes) -> str | None:
    """None if the plan was made for its failures already, or cannot be."""
    scenario = results.scenario
    failures = scenario.failures
    if scenario.problem.has_calls and unknown_to_the_formula(law_of_failures(failures)):
        return None
    if not failures.random:
        if scenario.placement.survive or scenario.problem.has_calls:
            return None
        return "plan for the loss of a node, with --set placement.survive=true"
    is_given = results.findings.placement.algorithm == "given"
    if plans_for_failures(scenario.problem, scenario.placement) and not is_given:
        return None
    targets = app_targets(scenario)
    target = targets[apps_at_risk(outcomes, targets)[0]]
    planner = "--controller lookahead" if scenario.dynamics else "--placement hybrid"
    if failures.elastic:  # which has no formula
        planner += " --set failures.elastic=false"
    if target.kind != "mean" or scenario.dynamics:
        share = words.exact_percent(1 - target.allowed)
        return f"plan for failures, with {planner} --set placement.on_time={share}"
    flags = f"{planner} {_FEWEST.format('late_or_lost')}"
    return f"plan for the fewest late or lost requests, with {flags}"


def _mend_a_schedule(
    results: Results, dynamics: Dynamics, outcomes: Outcomes, standing: Standing
) -> str:
    scenario = results.scenario
    targets = app_targets(scenario)
    worst = apps_at_risk(outcomes, targets)[0]
    if standing is not Standing.MISSED:
        spare = f"give {worst} more room for standbys: more CPU nearby, or a higher max_replicas"
        return _plan_for_failures(results, outcomes) or spare
    if max(load_multipliers(scenario)) > 1:
        return _RAISE_THE_RATES
    if dynamics.controller != "lookahead":
        return "plan ahead of the load, with --controller lookahead"
    is_surprised = scenario.dynamics and scenario.dynamics.forecast != "oracle"
    if is_surprised and is_late_in_overload(dynamics, worst):
        return "see whether the forecast is to blame, with --set dynamics.forecast=oracle"
    if targets[worst].kind == "mean":
        return "bind more than the mean, with --set model.deadline_percentile=0.99"
    return f"give the nodes near the users of {worst} more CPU, or give it a longer deadline"
