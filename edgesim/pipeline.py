"""The stages, and the main job that runs them in turn."""

import os
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from joblib import cpu_count

from edgesim.analytic import prediction as analytic
from edgesim.analytic.objectives import PAPER_OBJECTIVES, Objective
from edgesim.analytic.shortfalls import link_shortfall, percentile_shortfall, survival_shortfall
from edgesim.core.progress import Progress, no_progress
from edgesim.core.seeds import Stage, generator
from edgesim.errors import InputError, warn
from edgesim.model import Plan, Problem, require_feasible
from edgesim.model.problem import ROUNDING
from edgesim.over_time import (
    GIVEN,
    Choices,
    GivenPlans,
    given_schedule,
    place_over_time,
    run_over_time,
)
from edgesim.placement.interface import Bound, Solution, Task
from edgesim.placement.registry import Choice, find_algorithm, find_objectives
from edgesim.placement.solving import picked, solve
from edgesim.results import records
from edgesim.results.run import Results
from edgesim.scenario.idle_keys import idle_in_planning, method_of, warn_of_idle_keys
from edgesim.scenario.plans import read_plans
from edgesim.scenario.routing_plugins import routed_by
from edgesim.scenario.scenario import Scenario, locate, require_users, traces_of, with_choices
from edgesim.simulation.deployment import Deployment, deploy
from edgesim.simulation.engines.registry import ENGINES
from edgesim.simulation.measurement import Measurement
from edgesim.simulation.network.routing import RoutingPlugin
from edgesim.simulation.phases.driver import Driver
from edgesim.simulation.phases.request_log import RequestLog
from edgesim.simulation.phases.workers import NamedGenerators, Workers
from edgesim.simulation.run import PlanSimulation
from edgesim.validation.expectations import Expectations
from edgesim.validation.one_plan import Judge, Validation
from edgesim.validation.refinement import refine
from edgesim.version import FORMAT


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
    placed = place(
        scenario, placement, objectives=objectives, plan=plan, jobs=jobs, progress=progress
    )
    prediction = predict(scenario, placed)
    measurement = _measure(scenario, prediction, plugin, Workers(cores(jobs), progress), log)
    validation = validate(scenario, prediction, measurement)
    timing = records.Timing(
        placement=placed.findings.timing.placement,
        steady=measurement.steady_seconds,
        availability=measurement.availability_seconds,
        failures=measurement.failure_seconds,
    )
    routed = {"routing": plugin.name} if plugin else {}
    findings = placed.findings.model_copy(update={**vars(validation), **routed, "timing": timing})
    return replace(placed, findings=findings)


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
    problem = scenario.problem
    options = scenario.placement
    began = time.perf_counter()
    functions = find_objectives(options.objectives if objectives is None else objectives)
    if plan is None and options.plan is not None:
        plan = locate(scenario, options.plan)
    rng = generator(scenario.seed, Stage.PLACEMENT)
    task = Task(problem, options, functions, rng, cores(jobs), progress)
    if plan is not None:
        plans = _given_plans(problem, plan)
        name = GIVEN
        solution = picked(Solution(tuple(plans), evaluations=len(plans)), options.pick)
    else:
        name, algorithm = find_algorithm(placement or options.algorithm)
        solution = solve(task, algorithm)
    record = _placement_record(scenario, name, solution, PAPER_OBJECTIVES | functions)
    timing = records.Timing(placement=time.perf_counter() - began)
    findings = records.Findings(format=FORMAT, placement=record, timing=timing)
    return Results(scenario, solution.front[record.chosen], solution.front, findings)


def check_choices(
    scenario: Scenario, placement: Choice | None, plan: GivenPlans | None, controller: Choice | None
) -> None:
    """Refuse what cannot be planned, and warn of the keys that these choices leave idle."""
    if plan is not None and placement is not None:
        raise InputError("give a plan or a placement algorithm, not both.")
    require_users(scenario)
    method = method_of(scenario, placement, controller, has_plan=plan is not None)
    warn_of_idle_keys(idle_in_planning(scenario, method))


def _check_log(scenario: Scenario, log: RequestLog | None) -> None:
    if log is not None and not logs_requests(scenario):
        warn('log: not called, since only SimPy records requests, and the engine is "fast".')


def logs_requests(scenario: Scenario) -> bool:
    """Whether one of its engines can record single requests."""
    return any(ENGINES[name].logs_requests for name in scenario.simulation.engines)


def stored_plans(scenario: Scenario) -> tuple[Plan, ...]:
    """What `placement.plan` names: the plan that is picked, or that of each slot. Or none."""
    name = scenario.placement.plan
    pick = scenario.placement.pick
    if name is None:
        return ()
    if scenario.dynamics:
        return tuple(given_schedule(scenario, None) or ())
    front = Solution(tuple(read_plans(locate(scenario, name), scenario.problem)))
    return (front.front[picked(front, pick).chosen],)


def _given_plans(problem: Problem, given: GivenPlans) -> list[Plan]:
    if isinstance(given, str | os.PathLike):
        return read_plans(Path(given), problem)
    if not isinstance(given, Plan):
        raise InputError("a plan for each slot needs a scenario with a [dynamics] table.")
    return [given]


def _placement_record(
    scenario: Scenario, name: str, solution: Solution, objectives: Mapping[str, Objective]
) -> records.PlacementRecord:
    problem = scenario.problem
    chosen = solution.chosen
    for member in solution.front:
        require_feasible(problem, member)
    notes = [solution.note, *percentile_shortfall(problem, solution.front[chosen])]
    notes += link_shortfall(problem, solution.front[chosen])
    if scenario.placement.survive:
        notes += survival_shortfall(problem, solution.front[chosen])
    flows = analytic.predict(problem, solution.front[chosen]).flows
    front = [{k: f(problem, plan) for k, f in objectives.items()} for plan in solution.front]
    return records.PlacementRecord(
        algorithm=name,
        objectives=front[chosen],
        evaluations=solution.evaluations,
        lower_bound=solution.lower_bound,
        bounds={each.objective: _bound_record(each, front[chosen]) for each in solution.bounds},
        late_share=float(np.nan_to_num(flows.miss_ratio)),
        relaxed_violation=solution.relaxed_violation,
        note=" ".join(filter(None, notes)) or None,
        front=front,
        chosen=chosen,
        history=[records.Generation(best=best, progress=rate) for best, rate in solution.history],
    )


def _bound_record(bound: Bound, values: Mapping[str, float]) -> records.BoundRecord:
    limit = bound.within_violation
    applies = limit is None or values["deadline_violation"] <= limit + 2 * ROUNDING
    gap = values[bound.objective] - bound.value
    gap *= abs(gap) > ROUNDING * bound.value
    return records.BoundRecord(
        value=bound.value, gap=gap + 0.0 if applies else None, within_violation=limit
    )


def predict(scenario: Scenario, plan: Plan | Results) -> analytic.Prediction:
    """Apply the paper's queueing model to a plan.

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
    return analytic.predict(scenario.problem, _checked(scenario.problem, plan))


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
    return _measure(scenario, predict(scenario, plan), plugin, Workers(cores(jobs), progress), log)


def _measure(
    scenario: Scenario,
    prediction: analytic.Prediction,
    plugin: RoutingPlugin | None,
    workers: Workers,
    log: RequestLog | None,
) -> Measurement:
    deployment = deploy(
        scenario.problem, prediction.plan, scenario.simulation, traces_of(scenario).by_app, plugin
    )
    generators = NamedGenerators(generator(scenario.seed, Stage.SIMULATION))
    return PlanSimulation(
        deployment=deployment,
        options=scenario.simulation,
        failures=scenario.failures.in_effect(),
        targets=_expectations(scenario, prediction, deployment).targets(),
        driver=Driver(scenario.problem, generators, workers, log),
    ).simulate()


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
    traces = traces_of(scenario).by_app
    options = measurement.options
    deployment = deploy(scenario.problem, prediction.plan, options, traces, measurement.plugin)
    expected = _expectations(scenario, prediction, deployment)
    judge = Judge(
        expected, scenario.simulation, scenario.failures.in_effect(), list(measurement.steady)[-1]
    )
    return judge.compare_all(measurement)


def _expectations(
    scenario: Scenario, prediction: analytic.Prediction, deployment: Deployment
) -> Expectations:
    refinement = refine(prediction, deployment, scenario.failures.in_effect())
    return Expectations(prediction, refinement, scenario.simulation.tolerance)


def _checked(problem: Problem, given: Plan | Results) -> Plan:
    plan = given.plan if isinstance(given, Results) else given
    require_feasible(problem, plan)
    return plan


def cores(jobs: int | None) -> int:
    """As many as asked for, or else all that this process may use."""
    if jobs is not None and jobs < 1:
        raise InputError(f"jobs = {jobs}: must be at least 1.")
    return jobs or int(cpu_count())
