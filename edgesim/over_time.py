"""The stages of a run with `[dynamics]`, where `pipeline` has those of a single plan.

A controller makes a plan for each slot of time. That schedule is predicted slot by slot, simulated
as a whole, and the two are compared.
"""

import os
import time
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from edgesim.analytic.slots import SlotPrediction, predict_slots
from edgesim.core import limits
from edgesim.core.progress import Progress, no_progress
from edgesim.core.seeds import Stage, generator
from edgesim.dynamics.control import Controller, schedule_of
from edgesim.dynamics.controllers import USE_THE_ALGORITHM, find_controller
from edgesim.errors import InputError
from edgesim.model import Plan, require_feasible
from edgesim.model.constraints import breaches_for_own_flows
from edgesim.model.schedule import Schedule
from edgesim.placement.interface import Task
from edgesim.placement.options import storable_options, targets_of
from edgesim.placement.registry import Choice, find_algorithm, find_objectives, is_plain_name
from edgesim.placement.solving import solve
from edgesim.results import records, words
from edgesim.results.clock import clock_of
from edgesim.results.run import Results, results_over_time
from edgesim.scenario.plans import as_given, read_schedule
from edgesim.scenario.scenario import Scenario, locate, over_time_of, with_choices, with_dynamics
from edgesim.simulation.measurement import FAULT_FREE, WITH_FAILURES
from edgesim.simulation.network.routing import RoutingPlugin
from edgesim.simulation.phases.driver import Driver
from edgesim.simulation.phases.over_time.experiment import deploy_schedule
from edgesim.simulation.phases.over_time.lengths import replication_counts
from edgesim.simulation.phases.request_log import RequestLog
from edgesim.simulation.phases.sequence import keeps_app_slots
from edgesim.simulation.phases.workers import NamedGenerators, Workers
from edgesim.simulation.run import simulate_schedule
from edgesim.simulation.services.run import simulate_calls_over_time
from edgesim.simulation.services.setup import Setup
from edgesim.validation import over_time as validation
from edgesim.validation.warnings import warnings_over_time
from edgesim.version import FORMAT

GivenPlans = Plan | Sequence[Plan] | str | os.PathLike[str]
GIVEN = "given"
"""What results name as the algorithm or the controller, where the caller gave the plans."""


@dataclass(frozen=True)
class Choices:
    """Choices are the arguments of `run` and `place` that say how to plan.

    Where one is None, the scenario decides.
    """

    placement: Choice | None
    objectives: Sequence[Choice] | None
    plan: GivenPlans | None
    controller: Choice | None
    jobs: int
    progress: Progress


class _Planned(NamedTuple):
    """A schedule that is planned and predicted, but not yet simulated."""

    results: Results
    dynamics: records.Dynamics
    schedule: Schedule
    prediction: SlotPrediction


def place_over_time(scenario: Scenario, choices: Choices) -> Results:
    """Compute the schedule, and predict it."""
    return _plan_slots(scenario, choices).results


def run_over_time(
    scenario: Scenario, choices: Choices, plugin: RoutingPlugin | None, log: RequestLog | None
) -> Results:
    """Compute the schedule, predict it, simulate it, and compare the two."""
    problem = scenario.problem
    options = scenario.simulation
    failures = scenario.failures.in_effect()
    time_series = over_time_of(scenario).time_series
    # The counts come first, so that a run beyond the budget is refused before anything is planned.
    requests = np.diff(time_series.options.edges) @ time_series.load.sum(axis=2)
    counts = replication_counts(problem, requests, options, failures, plugin is not None)
    workers = Workers(choices.jobs, choices.progress)
    sent = requests.sum()
    is_long = any(workers.would_use_processes(c.engine.pace, c.replications * sent) for c in counts)
    with workers.starting() if is_long else nullcontext():
        results, dynamics, schedule, prediction = _plan_slots(scenario, choices)

    generators = NamedGenerators(generator(scenario.seed, Stage.SIMULATION))
    driver = Driver(problem, generators, workers, log)
    if problem.has_calls:
        setup = Setup(problem, schedule.plans, schedule, options, {}, plugin)
        simulated = simulate_calls_over_time(setup, failures, counts, driver)
    else:
        deployed = deploy_schedule(problem, schedule, options, plugin)
        simulated = simulate_schedule(deployed, options, failures, counts, driver)
    judge = validation.ScheduleJudge(problem, schedule, prediction, options.tolerance)
    phases: dict[str, dict[str, records.PhaseOverTime]] = {FAULT_FREE: {}, WITH_FAILURES: {}}
    seconds: dict[str, dict[str, float]] = {FAULT_FREE: {}, WITH_FAILURES: {}}
    warnings = list(results.findings.warnings)
    for measured, took in simulated:
        phases[measured.phase][measured.engine] = judge.compare(measured)
        seconds[measured.phase][measured.engine] = took
        warnings += warnings_over_time(measured)
    if not keeps_app_slots(schedule):
        warnings.append(
            f"Each app's own slots are left out, since apps × slots exceeds {limits.APP_SLOTS:,}. "
            "Use a longer dynamics.slot."
        )

    not_run = [
        f"{count.engine.name} did not run {words.PHASES[count.phase]}: {count.shortfall}"
        for count in counts
        if count.shortfall
    ]
    timing = {"steady": seconds[FAULT_FREE], "failures": seconds[WITH_FAILURES]}
    new_findings: dict[str, object] = {
        "dynamics": dynamics.model_copy(update={**phases, "not_run": not_run}),
        "warnings": warnings,
        "timing": results.findings.timing.model_copy(update=timing),
    }
    if plugin:
        new_findings["routing"] = plugin.name
    return replace(results, findings=results.findings.model_copy(update=new_findings))


def _plan_slots(scenario: Scenario, choices: Choices) -> _Planned:
    """Let the controller make a plan for each slot, and predict what they will do."""
    scenario = _with_choices(scenario, choices)
    began = time.perf_counter()
    problem = scenario.problem
    time_series = over_time_of(scenario).time_series
    name, algorithm, controller = _controller(scenario, choices)
    schedule = schedule_of(problem, time_series, controller, choices.progress)
    seconds = time.perf_counter() - began

    prediction = predict_slots(problem, schedule)
    dynamics = validation.planned(problem, schedule, prediction, name)
    objectives = validation.objectives_over_time(problem, schedule, dynamics.cost)
    placement = records.PlacementRecord(
        algorithm=algorithm,
        objectives=objectives,
        evaluations=len(schedule.plans),
        lower_bound=None,
        front=[objectives],
        chosen=0,
        history=[],
    )
    findings = records.Findings(
        format=FORMAT,
        placement=placement,
        dynamics=dynamics,
        warnings=[
            *validation.planning_warnings(problem, schedule, prediction, clock_of(scenario)),
            *validation.missed_targets(problem, schedule, targets_of(problem, scenario.placement)),
        ],
        timing=records.Timing(placement=seconds),
    )
    if _needs_its_schedule(scenario, choices, name):
        scenario = with_dynamics(
            _without_a_plan(scenario), schedule.plans, schedule="schedule.json"
        )
    results = results_over_time(scenario, schedule.plans, findings)
    return _Planned(results, dynamics, schedule, prediction)


def _with_choices(scenario: Scenario, choices: Choices) -> Scenario:
    """The scenario with those choices that a file could name.

    Choosing a controller or an algorithm drops any plans that the scenario gives.
    """
    scenario = with_choices(scenario, choices.placement, choices.objectives)
    if choices.controller is None and choices.placement is None:
        return scenario
    if choices.plan is not None:
        raise InputError("give a schedule, or what is to make one, not both.")
    named = {}
    if choices.controller and is_plain_name(choices.controller):
        named["controller"] = choices.controller
    return with_dynamics(_without_a_plan(scenario), None, schedule=None, **named)


def _without_a_plan(scenario: Scenario) -> Scenario:
    return replace(scenario, placement=scenario.placement.model_copy(update={"plan": None}))


def _controller(scenario: Scenario, choices: Choices) -> tuple[str, str, Controller]:
    """The controller's name, the name of what makes its plans, and the controller itself."""
    options = scenario.placement
    time_series = over_time_of(scenario).time_series
    given = given_schedule(scenario, choices.plan)
    if given is not None:
        return GIVEN, GIVEN, lambda situation: given[situation.slot]
    name, make = find_controller(choices.controller or time_series.options.controller)
    plans_for_them = name == "lookahead" and options.objectives[0] == "late_or_lost"
    has_idle_objectives = choices.objectives and not plans_for_them
    if name not in USE_THE_ALGORITHM and (choices.placement or has_idle_objectives):
        raise InputError(
            f"controller {name} uses no placement algorithm and no objectives. "
            f"Choose one that does: {' or '.join(USE_THE_ALGORITHM)}."
        )
    algorithm_name, algorithm = find_algorithm(choices.placement or options.algorithm)
    objectives = find_objectives(choices.objectives or options.objectives)
    rng = generator(scenario.seed, Stage.PLACEMENT)

    def place(task: Task) -> Plan:
        solution = solve(task, algorithm)
        plan = solution.front[solution.chosen]
        require_feasible(task.problem, plan)
        return plan

    # The other controllers search in every slot, where the count of slots tells more.
    progress = choices.progress if name == "static" else no_progress
    task = Task(scenario.problem, options, objectives, rng, choices.jobs, progress)
    planner_name = algorithm_name if name in USE_THE_ALGORITHM else name
    return name, planner_name, make(task, time_series, place)


def given_schedule(scenario: Scenario, given: GivenPlans | None) -> Sequence[Plan] | None:
    """The plan of each slot, if no controller is to make them."""
    over_time = over_time_of(scenario)
    slots = over_time.time_series.options.slots
    stored = scenario.placement.plan
    if given is None and not over_time.plans and stored:
        given = locate(scenario, stored)
    if given is None:
        return over_time.plans
    if isinstance(given, str | os.PathLike):
        return read_schedule(Path(given), scenario.problem, slots)
    plans = [given] * slots if isinstance(given, Plan) else given
    if len(plans) != slots:
        raise InputError(f"the schedule has {len(plans):,} slots, and the run has {slots:,}.")
    plans = [as_given(scenario.problem, plan, breaches_for_own_flows) for plan in plans]
    for slot, plan in enumerate(plans):
        require_feasible(scenario.problem, plan, f"the plan of slot {slot}", breaches_for_own_flows)
    return plans


def _needs_its_schedule(scenario: Scenario, choices: Choices, controller: str) -> bool:
    """Whether the scenario alone could not make these plans again."""
    chosen = [choices.controller, choices.placement, *(choices.objectives or ())]
    is_named = all(choice is None or is_plain_name(choice) for choice in chosen)
    if controller == GIVEN or not is_named:
        return True
    _, unstorable = storable_options(scenario.placement.options)
    return bool(unstorable)
