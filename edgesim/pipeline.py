"""The main job, which takes a scenario through four stages.

1. `place` finds a plan: where the replicas run, and how the load is split among them.
2. `predict` applies queueing formulas to the plan.
3. `simulate` sends single requests through it, and measures the same metrics.
4. `validate` sets each measurement beside its prediction, with a verdict.

`run` does all four in turn. A scenario with `[dynamics]` has a plan for each slot of time, and
`run` and `place` pass it on to `over_time`. The stages come first in this file, and their helpers
after.
"""

import os
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from joblib import cpu_count

from edgesim.analytic import prediction as analytic
from edgesim.analytic.failures.obstacles import target_shortfall
from edgesim.analytic.failures.shares import on_time_by_app
from edgesim.analytic.objectives import PAPER_OBJECTIVES
from edgesim.analytic.services.shortfalls import shortfalls_of_calls
from edgesim.analytic.shortfalls import (
    deadline_shortfall,
    link_shortfall,
    survival_shortfall,
    work_shortfall,
)
from edgesim.core.arrays import FloatArray
from edgesim.core.progress import Progress, no_progress
from edgesim.core.seeds import Stage, generator
from edgesim.errors import InputError, warn
from edgesim.measuring import expectations_of, measure
from edgesim.model import Plan, Problem, require_feasible
from edgesim.model.problem import ROUNDING, failure_law
from edgesim.over_time import (
    GIVEN,
    Choices,
    GivenPlans,
    given_schedule,
    place_over_time,
    run_over_time,
)
from edgesim.placement.interface import Bound, Solution, Task
from edgesim.placement.options import targets_of
from edgesim.placement.registry import Choice, find_algorithm, find_objectives, may_use_the_clock
from edgesim.placement.solving import picked, solve
from edgesim.preparation import preparing
from edgesim.results import records
from edgesim.results.outcomes import outcomes_of_a_plan
from edgesim.results.run import Results
from edgesim.scenario.idle_keys import idle_in_planning, method_of, warn_of_idle_keys
from edgesim.scenario.plans import as_given, read_plans
from edgesim.scenario.routing_plugins import routed_by
from edgesim.scenario.scenario import Scenario, locate, require_users, with_choices
from edgesim.scenario.variants import (
    MUCH_ROUNDING,
    deployed,
    rounding_factor,
    shortened,
    with_simulation,
    without_rounding,
)
from edgesim.simulation.engines.registry import ENGINES
from edgesim.simulation.measurement import Measurement
from edgesim.simulation.network.routing import RoutingPlugin
from edgesim.simulation.phases.request_log import RequestLog
from edgesim.simulation.phases.workers import Workers
from edgesim.simulation.services.setup import Setup
from edgesim.simulation.sizing.budgets import headline_replications
from edgesim.validation.one_plan import Judge, Validation
from edgesim.validation.storms import unplanned_storms
from edgesim.validation.targets import refuted_targets
from edgesim.version import FORMAT

_FOR_THE_OWN_LOAD = 0.01, 0.08
"""The shares of the budgets without and with failures. Those figures need no verdicts."""


def run(
    scenario: Scenario,
    placement: Choice | None = None,
    *,
    objectives: Sequence[Choice] | None = None,
    plan: GivenPlans | None = None,
    jobs: int | None = None,
    progress: Progress = no_progress,
    log: RequestLog | None = None,
    routing: Choice | None = None,
    controller: Choice | None = None,
) -> Results:
    """Do the main job: place, predict, simulate and compare. Nothing is written or printed.

    Args:
        scenario: What `load` returned.
        placement: As for `place`.
        objectives: As for `place`.
        plan: As for `place`.
        jobs: How many cores to use; by default all.
        progress: Called as `progress(stage, done, total)` while the work goes on.
        log: As for `simulate`.
        routing: As for `simulate`.
        controller: As for `place`.

    Returns:
        The plan and all that was found about it. `save` writes them to a folder.

    Raises:
        InputError: As `place` and `simulate` do.
    """
    scenario, plugin = routed_by(scenario, routing)
    _check_log(scenario, log)
    if scenario.dynamics or controller is not None:
        check_choices(scenario, placement, plan, controller)
        choices = Choices(placement, objectives, plan, controller, cores(jobs), progress)
        return run_over_time(scenario, choices, plugin, log)

    workers = Workers(cores(jobs), progress)
    # Beside a search with a time limit, busy workers would change the plan.
    is_timed = plan is None and may_use_the_clock(scenario.problem, scenario.placement, placement)
    with nullcontext() if plugin or is_timed else preparing(scenario, workers):
        placed = place(
            scenario, placement, objectives=objectives, plan=plan, jobs=jobs, progress=progress
        )
    prediction = predict(scenario, placed)
    # A routing plug-in may learn or count, so it sees no requests but those of the run itself.
    has_own_load = plugin is None and rounding_factor(scenario, placed.plan) > MUCH_ROUNDING
    at_own_load = partial(_measure_own_load, scenario, placed.plan)
    with workers.on_the_side(at_own_load) if has_own_load else nullcontext() as own_load:
        measurement = measure(scenario, prediction, workers, plugin, log)
        validation = validate(scenario, prediction, measurement)
        results = _with_validation(placed, measurement, validation, plugin)
        return _with_own_load(results, *own_load()) if own_load else results


def place(
    scenario: Scenario,
    placement: Choice | None = None,
    *,
    objectives: Sequence[Choice] | None = None,
    plan: GivenPlans | None = None,
    jobs: int | None = None,
    progress: Progress = no_progress,
    controller: Choice | None = None,
) -> Results:
    """Compute a plan, or take the one given, and score it. Nothing is simulated.

    With `[dynamics]`, it computes and predicts a plan for each slot.

    Args:
        scenario: What `load` returned.
        placement: Replaces the scenario's algorithm: a name, `"FILE.py:FUNCTION"`, or a function
            `placement(problem, rng)` that returns a plan or a list of plans.
        objectives: Replace the scenario's, the preferred one first. Each is a name,
            `"FILE.py:FUNCTION"`, or a function `objective(problem, plan)` that returns a number.
        plan: A plan, or the path of a `plan.json` or `front.json`, in place of an algorithm.
            With `[dynamics]`, one plan for all slots, a plan for each, or a `schedule.json`.
        jobs: How many cores to use; by default all. Where a time limit cuts a search short, more
            cores get further, and so may give another plan.
        progress: Called as `progress(stage, done, total)` while the work goes on.
        controller: Replaces `dynamics.controller`: a name, `"FILE.py:FUNCTION"`, or a function
            `controller(situation, rng)` that returns a plan.

    Returns:
        Results whose `findings` have only `placement` and `timing`, and any `dynamics`.

    Raises:
        InfeasiblePlanError: If the plan breaks a constraint, or no plan can keep them all.
        InputError: If a name is unknown, or a plug-in fails.
    """
    check_choices(scenario, placement, plan, controller)
    if scenario.dynamics or controller is not None:
        choices = Choices(placement, objectives, plan, controller, cores(jobs), progress)
        return place_over_time(scenario, choices)

    scenario = with_choices(scenario, placement, objectives)
    options = scenario.placement
    began = time.perf_counter()
    chosen_objectives = find_objectives(options.objectives if objectives is None else objectives)
    if plan is None and options.plan is not None:
        plan = locate(scenario, options.plan)
    rng = generator(scenario.seed, Stage.PLACEMENT)
    task = Task(scenario.problem, options, chosen_objectives, rng, cores(jobs), progress)

    # Either way the solution is a front: some plans, of which one is chosen.
    if plan is None:
        name, algorithm = find_algorithm(placement or options.algorithm)
        solution = solve(task, algorithm)
    else:
        name = GIVEN
        plans = _given_plans(scenario.problem, plan)
        solution = picked(Solution(tuple(plans), evaluations=len(plans)), options.pick)

    record = _placement_record(task, name, solution)
    timing = records.Timing(placement=time.perf_counter() - began)
    findings = records.Findings(format=FORMAT, placement=record, timing=timing)
    return Results(scenario, solution.front[record.chosen], solution.front, findings)


def predict(scenario: Scenario, plan: Plan | Results) -> analytic.Prediction:
    """Apply the queueing model to a plan: the paper's, or that of real servers.

    Args:
        scenario: What `load` returned.
        plan: A plan, or what `place` returned.

    Returns:
        A prediction to pass to `validate`. Of its attributes, only `objectives` is public.

    Raises:
        InfeasiblePlanError: If the plan breaks a constraint.
    """
    if scenario.dynamics:
        raise InputError(
            "with [dynamics], `place` predicts the schedule, and `run` simulates it too. "
            "To check one that you have, pass it to `run` as `plan`."
        )
    plan = plan.plan if isinstance(plan, Results) else as_given(scenario.problem, plan)
    require_feasible(scenario.problem, plan)
    return analytic.predict(scenario.problem, plan)


def simulate(
    scenario: Scenario,
    plan: Plan | Results,
    *,
    jobs: int | None = None,
    progress: Progress = no_progress,
    log: RequestLog | None = None,
    routing: Choice | None = None,
) -> Measurement:
    """Send every request through a plan, without failures and with them.

    Args:
        scenario: What `load` returned.
        plan: A plan, or what `place` returned.
        jobs: How many cores to use; by default all. The measurement does not depend on it.
        progress: Called as `progress(stage, done, total)` while the work goes on.
        log: Called once per phase with an iterator over the SimPy engine's requests. Each is a
            named tuple with the columns of `trace.csv`.
        routing: Replaces every app's routing: a name, `"FILE.py:FUNCTION"`, or a function
            `routing(request, replicas)` that returns one of the `replicas`. With a function, only
            the SimPy engine runs.

    Returns:
        A measurement to pass to `validate`.

    Raises:
        InfeasiblePlanError: If the plan breaks a constraint.
        InputError: If the simulation would not fit in memory, or the routing fails.
    """
    scenario, plugin = routed_by(scenario, routing)
    _check_log(scenario, log)
    prediction = predict(scenario, plan)
    return measure(scenario, prediction, Workers(cores(jobs), progress), plugin, log)


def validate(
    scenario: Scenario, prediction: analytic.Prediction, measurement: Measurement
) -> Validation:
    """Set each measured metric beside its prediction, with a verdict.

    Args:
        scenario: What `load` returned.
        prediction: What `predict` returned.
        measurement: What `simulate` returned for the same plan.

    Returns:
        An object with the `steady`, `availability`, `failures` and `warnings` of `results.json`.
    """
    simulated = replace(scenario, simulation=measurement.options)
    deployment = deployed(simulated, prediction.plan, measurement.plugin)
    expected = expectations_of(scenario, prediction, deployment)
    last_engine = list(measurement.steady)[-1]
    judge = Judge(expected, scenario.simulation, scenario.failures.in_effect(), last_engine)
    validation = judge.compare_all(measurement)
    targets = targets_of(scenario.problem, scenario.placement)
    refuted = refuted_targets(scenario.problem, prediction.plan, validation.failures, targets)
    warnings = [*validation.warnings, *refuted]
    if isinstance(deployment, Setup):
        warnings += unplanned_storms(deployment)
    return replace(validation, warnings=warnings)


def measure_outcomes(
    scenario: Scenario, plan: Plan, workers: Workers, stage: str
) -> records.Outcomes:
    """Simulate a plan for its headline measurements alone, as one `stage` of the progress."""

    def progress(_: str, done: float, total: float) -> None:
        workers.progress(stage, done, total)

    prediction = predict(scenario, plan)
    measurement = measure(scenario, prediction, replace(workers, progress=progress))
    validation = validate(scenario, prediction, measurement)
    *_, steady = validation.steady.values()
    failures = next(reversed(validation.failures.values()), None)
    return outcomes_of_a_plan(scenario.problem, plan, steady, failures)


def check_choices(
    scenario: Scenario, placement: Choice | None, plan: GivenPlans | None, controller: Choice | None
) -> None:
    """Refuse what cannot be planned, and warn of the keys that these choices leave idle."""
    if plan is not None and placement is not None:
        raise InputError("give a plan or a placement algorithm, not both.")
    require_users(scenario)
    method = method_of(scenario, placement, controller, has_plan=plan is not None)
    warn_of_idle_keys(idle_in_planning(scenario, method))


def cores(jobs: int | None) -> int:
    """How many cores to use: as many as asked for, or else all that this process may use."""
    if jobs is not None and jobs < 1:
        raise InputError(f"jobs = {jobs}: must be at least 1.")
    return jobs or int(cpu_count())


def logs_requests(scenario: Scenario) -> bool:
    """Whether one of the scenario's engines can record single requests."""
    return any(ENGINES[name].logs_requests for name in scenario.simulation.engines)


def stored_plans(scenario: Scenario) -> tuple[Plan, ...]:
    """The plans that `placement.plan` names, if any: the one picked, or one for each slot."""
    options = scenario.placement
    if options.plan is None:
        return ()
    if scenario.dynamics:
        return tuple(given_schedule(scenario, None) or ())
    plans = read_plans(locate(scenario, options.plan), scenario.problem)
    solution = picked(Solution(tuple(plans)), options.pick)
    return (plans[solution.chosen],)


def _check_log(scenario: Scenario, log: RequestLog | None) -> None:
    if log is not None and not logs_requests(scenario):
        warn('log: not called, since only SimPy records requests, and the engine is "fast".')


def _given_plans(problem: Problem, given: GivenPlans) -> list[Plan]:
    if isinstance(given, str | os.PathLike):
        return read_plans(Path(given), problem)
    if not isinstance(given, Plan):
        raise InputError("a plan for each slot needs a scenario with a [dynamics] table.")
    return [as_given(problem, given)]


def _placement_record(task: Task, name: str, solution: Solution) -> records.PlacementRecord:
    """Check and score every plan of the solution, for `results.json`."""
    problem = task.problem
    objectives = PAPER_OBJECTIVES | task.objectives
    for plan in solution.front:
        require_feasible(problem, plan)
    chosen_plan = solution.front[solution.chosen]
    targets = targets_of(problem, task.options)
    target_records = {}
    missed_targets: list[str] = []
    if targets is not None:
        on_time = on_time_by_app(problem, chosen_plan)
        target_records = _target_records(problem, on_time, targets)
        missed_targets += target_shortfall(problem, chosen_plan, on_time, targets)
    miss_ratio = analytic.responses_on(problem, chosen_plan).miss_ratio

    scores = []
    for plan in solution.front:
        scores.append({key: objective(problem, plan) for key, objective in objectives.items()})
    chosen_scores = scores[solution.chosen]
    return records.PlacementRecord(
        algorithm=name,
        objectives=chosen_scores,
        evaluations=solution.evaluations,
        lower_bound=solution.lower_bound,
        bounds={bound.objective: _bound_record(bound, chosen_scores) for bound in solution.bounds},
        late_share=float(np.nan_to_num(miss_ratio)),
        targets=target_records,
        relaxed_violation=solution.relaxed_violation,
        note=_placement_note(task, solution, missed_targets),
        front=scores,
        chosen=solution.chosen,
        history=[records.Generation(best=best, progress=rate) for best, rate in solution.history],
    )


def _target_records(
    problem: Problem, on_time: FloatArray, targets: FloatArray
) -> dict[str, records.TargetRecord]:
    """For each app that has a target: that, and its share on time under failures."""
    return {
        name: records.TargetRecord(target=target, refined=share)
        for name, target, share in zip(problem.apps.names, targets, on_time, strict=True)
        if not np.isnan(target)
    }


def _placement_note(task: Task, solution: Solution, missed_targets: list[str]) -> str | None:
    """The algorithm's own note, and where the chosen plan falls short of what was asked."""
    problem = task.problem
    plan = solution.front[solution.chosen]
    targets = targets_of(problem, task.options)
    sentences = [solution.note] if solution.note else []
    if not problem.has_calls:
        sentences += work_shortfall(problem)
    sentences += _limits_of_the_aim(task, has_targets=targets is not None)
    if problem.has_calls:
        sentences += missed_targets
        sentences += shortfalls_of_calls(problem, plan, targets)
    elif targets is not None:
        sentences += missed_targets
        sentences += deadline_shortfall(problem, plan, np.isnan(targets))
    elif not task.puts_failures_first:
        sentences += deadline_shortfall(problem, plan, np.ones(len(problem.apps), np.bool_))
    sentences += link_shortfall(problem, plan)
    if task.options.survive:
        sentences += survival_shortfall(problem, plan)
    return " ".join(sentences) or None


def _limits_of_the_aim(task: Task, has_targets: bool) -> Iterator[str]:
    """Where a plan for failures is not made for what its user may think."""
    names = task.built_in_objectives
    if (has_targets or "late_or_lost" in names) and not failure_law(task.problem).is_random:
        yield (
            "failures.random is false, and placement knows no scripted outage. So on_time and "
            "late_or_lost count no failure at all."
        )
    if has_targets and names and names[0] in ("late_or_lost", "miss_ratio", "response_time"):
        yield f"on_time asks for the cheapest plan on target, so {names[0]} is only reported."


def _bound_record(bound: Bound, scores: Mapping[str, float]) -> records.BoundRecord:
    """A lower bound on an objective, and the gap by which the chosen plan lies above it."""
    gap = scores[bound.objective] - bound.value
    if abs(gap) <= ROUNDING * bound.value:
        gap = 0.0
    # Some bounds hold only for plans that violate the deadlines by no more than a limit.
    limit = bound.within_violation
    applies = limit is None or scores["deadline_violation"] <= limit + 2 * ROUNDING
    return records.BoundRecord(
        value=bound.value, gap=gap if applies else None, within_violation=limit
    )


def _with_validation(
    placed: Results, measurement: Measurement, validation: Validation, plugin: RoutingPlugin | None
) -> Results:
    """The results of `place`, with what the later stages found and how long they took."""
    new_findings = dict(vars(validation))
    new_findings["timing"] = records.Timing(
        placement=placed.findings.timing.placement,
        steady=measurement.steady_seconds,
        availability=measurement.availability_seconds,
        failures=measurement.failure_seconds,
    )
    if plugin:
        new_findings["routing"] = plugin.name
    return replace(placed, findings=placed.findings.model_copy(update=new_findings))


def _measure_own_load(
    scenario: Scenario, plan: Plan, workers: Workers
) -> tuple[records.Outcomes, float]:
    """A shorter simulation of the load that the users really send, and its wall seconds."""
    began = time.perf_counter()
    scenario = shortened(without_rounding(scenario), *_FOR_THE_OWN_LOAD)
    replications = headline_replications(scenario.simulation, plan)
    scenario = with_simulation(scenario, replications=replications)
    outcomes = measure_outcomes(scenario, plan, workers, "at the users' own load")
    return outcomes, time.perf_counter() - began


def _with_own_load(results: Results, outcomes: records.Outcomes, seconds: float) -> Results:
    findings = results.findings
    timing = findings.timing.model_copy(update={"own_load": seconds})
    new_findings = {"own_load": outcomes, "timing": timing}
    return replace(results, findings=findings.model_copy(update=new_findings))
