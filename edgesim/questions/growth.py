"""How much more load a plan, or the network, takes before an app misses its target."""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

from edgesim.core.progress import Progress, no_progress
from edgesim.errors import IdleKeyWarning, InputError, warn
from edgesim.model import InfeasiblePlanError, Plan
from edgesim.model.problem import on_the_same_routes
from edgesim.model.schedule import with_load
from edgesim.over_time import GivenPlans
from edgesim.pipeline import cores, place
from edgesim.placement.registry import Choice
from edgesim.questions.breaking_points import BreakingPoints
from edgesim.questions.common import refuse_calls, require_one_plan
from edgesim.questions.confirmation import Confirmation
from edgesim.results.answers import AppGrowth, Growth
from edgesim.results.targets import app_targets
from edgesim.scenario.scenario import Scenario, traces_of
from edgesim.scenario.variants import load_multipliers, with_failures
from edgesim.simulation.phases.workers import Workers

_MOST_PLANS = 10
_LEAP = 4.0
"""Until a plan fails, each is made for so many times the load that the best so far takes."""
_MOST_GROWTH = 1000.0
"""A network that takes this is given up as unbounded: the cloud serves it."""
_PRECISION = 1.05
_MOST_STEPS = 5000
"""Of load. Where growth would make more, and more than there are now, the step grows too."""


class _Candidate(NamedTuple):
    """A plan for `scale` times the users' load. Its scenario has those users."""

    scale: float
    scenario: Scenario
    plan: Plan
    points: BreakingPoints

    @property
    def reach(self) -> float:
        """How many times the original load it takes."""
        return self.scale * float(self.points.factors.min())


def growth(
    scenario: Scenario,
    placement: Choice | None = None,
    *,
    objectives: Sequence[Choice] | None = None,
    plan: GivenPlans | None = None,
    replan: bool = False,
    jobs: int | None = None,
    progress: Progress = no_progress,
) -> Growth:
    """Find how many times the users' own load a plan takes before an app misses its target.

    The plan keeps its replicas, their sizes and its split. An app's target is its `on_time`, or
    else its percentile deadline, or else its mean deadline.

    Args:
        scenario: What `load` returned.
        placement: As for `place`.
        objectives: As for `place`.
        plan: As for `place`.
        replan: Ask it of the network: plan anew for several loads, and take the plan that reaches
            furthest.
        jobs: How many cores to use; by default all.
        progress: Called as `progress(stage, done, total)` while the work goes on.

    Returns:
        The answer, with the attributes of `growth.json`.

    Raises:
        InputError: As `run` does; and with `[dynamics]`, or `replan` beside a plan or a trace.
    """
    refuse_calls(scenario, "growth", "simulation.load_multiplier")
    require_one_plan(scenario, "growth")
    if load_multipliers(scenario) != {1}:
        warn("load_multiplier: not used, since growth multiplies the users' own load itself.")
    if replan and plan is not None:
        raise InputError("replan makes its own plans, so it does not go with a given one.")
    if replan and traces_of(scenario).by_app:
        raise InputError(
            "replan does not go with arrivals from a trace, which no plan is made for."
        )
    if replan:
        placement = placement or scenario.placement.algorithm  # in place of any stored plan

    def candidate_for(scale: float) -> _Candidate:
        scaled = _with_more_users(scenario, scale)
        placed = place(
            scaled, placement, objectives=objectives, plan=plan, jobs=jobs, progress=progress
        )
        progress("the breaking points", 0, 1)
        scaled = _with_the_failures_of_its_targets(scaled)
        return _Candidate(scale, scaled, placed.plan, BreakingPoints(scaled, placed.plan))

    best = candidate_for(1.0)
    workers = Workers(cores(jobs), progress)
    if not replan:
        return _confirmed(best, workers)
    with warnings.catch_warnings(action="ignore", category=IdleKeyWarning):  # it has warned once
        best = _furthest_reaching(best, candidate_for)
    about = {"planned_for": best.scale, "is_unbounded": best.reach >= _MOST_GROWTH}
    return _confirmed(best, workers).model_copy(update=about)


def _with_more_users(scenario: Scenario, scale: float) -> Scenario:
    if scale == 1:
        return scenario
    problem = with_load(scenario.problem, scale * scenario.problem.actual_load)
    most_steps = max(_MOST_STEPS, scenario.problem.load_steps.sum())
    step = max(problem.load_step, float(problem.actual_load.sum() / most_steps))
    return replace(scenario, problem=on_the_same_routes(problem, load_step=step))


def _with_the_failures_of_its_targets(scenario: Scenario) -> Scenario:
    """Only `on_time` counts failures, even where the scenario would not simulate them."""
    is_needed = any(target.kind == "on_time" for target in app_targets(scenario).values())
    return with_failures(scenario, enabled=is_needed)


def _furthest_reaching(
    first: _Candidate, candidate_for: Callable[[float], _Candidate]
) -> _Candidate:
    """Bisect between the reach of the best plan and the least load whose own plan fails."""
    best = first
    too_much = math.inf if first.reach >= 1 else 1.0
    for _ in range(_MOST_PLANS - 1):
        if too_much <= best.reach * _PRECISION or best.reach >= _MOST_GROWTH:
            break
        scale = math.sqrt(best.reach * too_much) if best.reach else too_much / _LEAP
        scale = min(scale, _LEAP * best.reach or scale)
        try:
            candidate = candidate_for(scale)
        except InfeasiblePlanError:
            too_much = scale
            continue
        if candidate.reach * _PRECISION < scale or candidate.reach <= best.reach:
            too_much = scale
        best = max(best, candidate, key=lambda each: each.reach)
    return best


def _confirmed(candidate: _Candidate, workers: Workers) -> Growth:
    """Simulate around the formula's answer. All factors are then of the original load."""
    scale, scenario, plan, points = candidate
    guess = float(points.factors.min())
    confirmation = Confirmation(scenario, plan, workers)
    factor = guess
    if math.isfinite(guess):
        factor = confirmation.check(guess, is_trusted=bool(points.has_formula.all()))
    first = None
    if math.isfinite(factor) and factor == guess:
        first = scenario.problem.apps.names[points.factors.argmin()]
    elif beyond := [trial for trial in confirmation.trials if trial.factor >= factor]:
        first = min(beyond, key=lambda trial: trial.factor).worst_app

    apps = {}
    for app, (name, target) in enumerate(app_targets(scenario).items()):
        apps[name] = AppGrowth(target=str(target), factor=None, gives_way=None, where=None)
        if points.has_formula[app] and math.isfinite(points.factors[app]):
            gives_way, where = points.weak_point(app)
            own = scale * float(points.factors[app])
            apps[name] = AppGrowth(target=str(target), factor=own, gives_way=gives_way, where=where)
    return Growth(
        factor=scale * factor if math.isfinite(factor) else None,
        low=scale * confirmation.low,
        high=None if confirmation.high is None else scale * confirmation.high,
        found_by="refined" if factor == guess else "simulation",
        first=first,
        apps=apps,
        trials=[
            trial.model_copy(update={"factor": scale * trial.factor})
            for trial in sorted(confirmation.trials, key=lambda trial: trial.factor)
        ],
    )
