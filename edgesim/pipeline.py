"""The stages, and the main job that runs them in turn."""

import os
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from joblib import cpu_count

from edgesim import records
from edgesim.analytic import prediction as analytic
from edgesim.analytic.objectives import PAPER_OBJECTIVES, objective_values
from edgesim.config import Scenario
from edgesim.errors import InputError
from edgesim.model import Plan, Problem, require_feasible
from edgesim.placement.protocol import Outcome, Task
from edgesim.placement.registry import BUILT_IN
from edgesim.placement.stability import require_stable_plan
from edgesim.progress import Progress, no_progress
from edgesim.refinement import refine
from edgesim.results import Results
from edgesim.scenario.plans import read_plans
from edgesim.seeds import Stream, generator
from edgesim.simulation.deployment import Deployment, deploy
from edgesim.simulation.measure import RequestLog, measure
from edgesim.simulation.measurement import Measurement
from edgesim.simulation.workers import Workers
from edgesim.validation import Validation, compare_all
from edgesim.version import FORMAT

Placement = str | Callable[..., Plan]
GivenPlan = Plan | str | os.PathLike[str]

GIVEN = "given"


def run(
    scenario: Scenario,
    placement: Placement | None = None,
    *,
    plan: GivenPlan | None = None,
    jobs: int | None = None,
    progress: Progress = no_progress,
    log: RequestLog | None = None,
) -> Results:
    """Place, predict, simulate and compare. The arguments are those of `place` and `simulate`."""
    placed = place(scenario, placement, plan=plan, jobs=jobs, progress=progress)
    prediction = predict(scenario, placed)
    measurement = simulate(scenario, placed, jobs=jobs, progress=progress, log=log)
    validation = validate(scenario, prediction, measurement)
    timing = records.Timing(
        placement=placed.findings.timing.placement,
        steady=measurement.steady_seconds,
        availability=measurement.availability_seconds,
        failures=measurement.failure_seconds,
    )
    findings = placed.findings.model_copy(update={**vars(validation), "timing": timing})
    return replace(placed, findings=findings)


def place(
    scenario: Scenario,
    placement: Placement | None = None,
    *,
    plan: GivenPlan | None = None,
    jobs: int | None = None,
    progress: Progress = no_progress,
) -> Results:
    """Compute a plan, or take the `plan` given, and score it. Nothing is simulated."""
    problem, options, began = scenario.problem, scenario.placement, time.perf_counter()
    if plan is None and placement is None and options.plan is not None:
        plan = scenario._locate(options.plan)
    if plan is not None:
        name = GIVEN
        outcome = Outcome(
            (plan,) if isinstance(plan, Plan) else tuple(read_plans(Path(plan), problem))
        )
    else:
        require_stable_plan(problem)
        name = options.algorithm
        objectives = {key: PAPER_OBJECTIVES[key] for key in options.objectives}
        rng = generator(scenario.seed, Stream.PLACEMENT)
        outcome = BUILT_IN[name](Task(problem, options, objectives, rng, _cores(jobs), progress))
    for member in outcome.front:
        require_feasible(problem, member)
    chosen = outcome.chosen if options.pick is None else options.pick
    if chosen >= len(outcome.front):
        last = len(outcome.front) - 1
        raise InputError(f"placement.pick = {chosen}: the front's plans go from 0 to {last}.")
    front = [objective_values(problem, member) for member in outcome.front]
    record = records.PlacementRecord(
        algorithm=name,
        objectives=front[chosen],
        evaluations=outcome.evaluations,
        lower_bound=outcome.lower_bound,
        front=front,
        chosen=chosen,
        history=[records.Generation(best=best, progress=rate) for best, rate in outcome.history],
    )
    timing = records.Timing(placement=time.perf_counter() - began)
    findings = records.Findings(format=FORMAT, placement=record, timing=timing)
    return Results(scenario, outcome.front[chosen], outcome.front, findings)


def predict(scenario: Scenario, plan: Plan | Results) -> analytic.Prediction:
    """What the paper's model says of a plan, or of the one that `place` returned."""
    return analytic.predict(scenario.problem, _checked(scenario.problem, plan))


def simulate(
    scenario: Scenario,
    plan: Plan | Results,
    *,
    jobs: int | None = None,
    progress: Progress = no_progress,
    log: RequestLog | None = None,
) -> Measurement:
    """Measure a plan on `jobs` cores, by default all. The results do not depend on `jobs`.

    `log` is called once per phase with an iterator over the SimPy engine's requests.
    """
    deployment = _deployment(scenario, _checked(scenario.problem, plan))
    rng, workers = generator(scenario.seed, Stream.SIMULATION), Workers(_cores(jobs), progress)
    return measure(deployment, scenario.simulation, scenario.failures, rng, workers, log)


def validate(
    scenario: Scenario, prediction: analytic.Prediction, measurement: Measurement
) -> Validation:
    """Set each measured figure beside its prediction, with a verdict."""
    refinement = refine(prediction, _deployment(scenario, prediction.plan), scenario.failures)
    return compare_all(prediction, refinement, measurement, scenario.simulation.tolerance)


def _checked(problem: Problem, given: Plan | Results) -> Plan:
    plan = given.plan if isinstance(given, Results) else given
    require_feasible(problem, plan)
    return plan


def _deployment(scenario: Scenario, plan: Plan) -> Deployment:
    scripted = scenario.failures.enabled and bool(scenario.failures.outages)
    return deploy(scenario.problem, plan, scenario.simulation, scenario._traces.by_app, scripted)


def _cores(jobs: int | None) -> int:
    if jobs is not None and jobs < 1:
        raise InputError(f"jobs = {jobs}: must be at least 1.")
    return jobs or int(cpu_count())
