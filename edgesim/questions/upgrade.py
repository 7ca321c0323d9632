"""Where more CPU helps most.

Each site is tried with a short search from the current plan, and the best few with a longer one.
The network as it is gets the same searches, so that no site gains by the searching alone.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from edgesim.analytic.failures.shares import late_or_lost
from edgesim.analytic.prediction import flows_on
from edgesim.core.arrays import FloatArray
from edgesim.core.progress import Progress, no_progress
from edgesim.core.seeds import Stage, generator
from edgesim.core.units import CORES, SPEED
from edgesim.errors import InputError
from edgesim.model import CPU, Plan, Problem, breaches
from edgesim.model.allocation import allocation, free_room
from edgesim.model.problem import ROUNDING, network_delays, on_the_same_routes
from edgesim.over_time import GivenPlans
from edgesim.pipeline import cores, measure_outcomes, place
from edgesim.placement.interface import Task
from edgesim.placement.registry import Choice, find_objectives
from edgesim.questions.common import for_a_trial, refuse_calls, require_one_plan
from edgesim.questions.replanning import Replanner
from edgesim.results.answers import Remainder, Simulated, Site, Upgrade
from edgesim.scenario.scenario import Scenario
from edgesim.scenario.variants import load_factor, planned_factor
from edgesim.simulation.phases.workers import Workers

_FINALISTS = 3
_FOR_A_LONG_SEARCH = 0.08
"""Of the time limit: for each finalist, for ample capacity, and twice for the network as it is."""
_FOR_ALL_SHORT_ONES = 0.5
_MOST_SITES = 30
"""With the usual limit, each then has a second. A longer limit lets more be tried."""
_USUAL_TIME_LIMIT = 60_000
_TELLING_FLOWS = 2000
"""So many of the flows with the most late requests decide which sites are tried first."""
_AMPLE = 100
"""Ample capacity is so many times what the whole plan holds, at every node."""
_LEAST_GAIN = 1e-4
"""A smaller share of an objective is no gain."""
_ON_LATENESS = ("deadline_violation", "miss_ratio", "late_or_lost", "response_time", "shortfall")


def upgrade(
    scenario: Scenario,
    add: str | float,
    placement: Choice | None = None,
    *,
    objectives: Sequence[Choice] | None = None,
    plan: GivenPlans | None = None,
    jobs: int | None = None,
    progress: Progress = no_progress,
) -> Upgrade:
    """Rank the sites by how much more CPU at each one would lower the first objective.

    The searches are those of `hybrid`, from the current plan, and share `placement.time_limit`.

    Args:
        scenario: What `load` returned.
        add: The CPU, such as `"16 cores"` on real servers, or else `"20 MI/ms"`.
        placement: As for `place`. It makes the current plan.
        objectives: As for `place`.
        plan: As for `place`: the current plan.
        jobs: How many cores to use; by default all.
        progress: Called as `progress(stage, done, total)` while the work goes on.

    Returns:
        The answer, with the attributes of `upgrade.json`.

    Raises:
        InputError: As `run` does; with `[dynamics]`; if `add` is no amount of CPU; or if no node
            has a limit on its CPU.
    """
    refuse_calls(scenario, "upgrade", "the nodes' capacity")
    require_one_plan(scenario, "upgrade")
    problem = scenario.problem
    more_cpu = _cpu_by_node(problem, add)
    is_site = np.isfinite(problem.nodes.capacity[:, CPU]) & problem.apps.may_run_on.any(axis=0)
    if not is_site.any():
        raise InputError("upgrade: no node that may host an app has a limit on its CPU.")
    placed = place(
        scenario, placement, objectives=objectives, plan=plan, jobs=jobs, progress=progress
    )
    options = placed.scenario.placement
    chosen = find_objectives(options.objectives if objectives is None else objectives)
    rng = generator(scenario.seed, Stage.PLACEMENT)
    planner = Replanner(Task(problem, options, chosen, rng, cores(jobs), no_progress))

    progress("planning again", 0, 1)
    current = planner.again(problem, placed.plan, _FOR_A_LONG_SEARCH)
    candidates = _by_promise(problem, current, np.flatnonzero(is_site).tolist(), more_cpu)
    tried = candidates[: math.ceil(_MOST_SITES * max(options.time_limit / _USUAL_TIME_LIMIT, 1))]
    upgraded = {site: _with_more_cpu(problem, site, more_cpu[site]) for site in tried}
    plans = {}
    for done, site in enumerate(tried):
        progress("trying the sites", done, len(tried))
        share = min(_FOR_ALL_SHORT_ONES / len(tried), _FOR_A_LONG_SEARCH)
        plans[site] = planner.again(upgraded[site], current, share)
    for done, site in enumerate(planner.best_first(plans)[:_FINALISTS]):
        progress("the best sites", done, _FINALISTS)
        plans[site] = planner.again(upgraded[site], plans[site], _FOR_A_LONG_SEARCH)
    current = planner.again(problem, current, _FOR_A_LONG_SEARCH)
    # A plan that leaves its addition unused owes nothing to it.
    current = planner.best_of(
        [current, *(each for each in plans.values() if not breaches(problem, each))]
    )
    plans = {site: planner.best_of([current, plans[site]]) for site in tried}
    ample = _with_ample_capacity(problem, current, more_cpu)
    unlimited = planner.again(ample, planner.best_of(list(plans.values())), _FOR_A_LONG_SEARCH)

    workers = Workers(cores(jobs), progress)
    name = planner.objective_for(current)
    scores = planner.scores(current)
    sites: list[Site] = []
    for site in planner.best_first(plans):
        node = problem.nodes.names[site]
        its_scores = planner.scores(plans[site])
        gain = _gain(scores[name], its_scores[name])
        simulated = None
        if gain and len(sites) < _FINALISTS:
            simulated = _simulate(
                scenario, upgraded[site], plans[site], workers, f"with more at {node}"
            )
        sites.append(Site(node=node, gain=gain, objectives=its_scores, simulated=simulated))
    least = planner.scores(unlimited)[name]
    remainder = _remainder(ample, unlimited, name, least)
    if_no_site_helps: Literal["more"] | Remainder = (
        "more" if _gain(scores[name], least) else remainder
    )
    return Upgrade(
        add=str(add) if re.search("[a-zA-Z]$", str(add)) else f"{add} MI/ms",
        objective=name,
        sites=sites,
        untried=[problem.nodes.names[site] for site in candidates[len(tried) :]],
        objectives=scores,
        simulated=_simulate(scenario, problem, current, workers, "with nothing added"),
        at_first=planner.scores(placed.plan)[name],
        planned_factor=planned_factor(problem),
        load_factor=load_factor(scenario, current),
        least=least,
        remainder=remainder,
        limit="capacity" if sites[0].gain else if_no_site_helps,
    )


def _cpu_by_node(problem: Problem, add: str | float) -> FloatArray:
    """In MI/ms. A core is as fast as the others of its node."""
    try:
        if problem.has_real_servers and not CORES.is_written_in(add):
            raise ValueError('on real servers it is in cores, as in "16 cores"')
        amount = (CORES if problem.has_real_servers else SPEED).parse(add)
        if not 0 < amount < math.inf:
            raise ValueError("must be more than 0, and finite")
    except ValueError as error:
        raise InputError(f"add = {add!r}: {error}.") from None
    if problem.has_real_servers:
        return amount * problem.nodes.core_speed
    return np.full(len(problem.nodes), amount)


def _with_capacity(problem: Problem, capacity: FloatArray) -> Problem:
    return on_the_same_routes(problem, nodes=replace(problem.nodes, capacity=capacity))


def _with_more_cpu(problem: Problem, site: int, cpu: float) -> Problem:
    capacity = problem.nodes.capacity.copy()
    capacity[site, CPU] += cpu
    return _with_capacity(problem, capacity)


def _with_ample_capacity(problem: Problem, plan: Plan, more_cpu: FloatArray) -> Problem:
    capacity = problem.nodes.capacity + _AMPLE * allocation(problem, plan).sum(axis=(0, 1))
    capacity[:, CPU] += more_cpu
    return _with_capacity(problem, capacity)


def _by_promise(problem: Problem, plan: Plan, sites: list[int], more_cpu: FloatArray) -> list[int]:
    """Those that lack so much room first; and among them, by the late requests that are near."""
    flows = flows_on(problem, plan, plan)
    late = flows.rate * flows.late_shares
    telling = np.argsort(-late)[:_TELLING_FLOWS]
    app = plan.flow_app[telling]
    room = free_room(problem, plan)[:, CPU]

    def promise(site: int) -> tuple[bool, float]:
        route = network_delays(problem, app, plan.flow_source[telling], site)
        is_near = problem.apps.may_run_on[app, site] & (route <= flows.network[telling] + ROUNDING)
        return bool(room[site] < more_cpu[site]), float(late[telling] @ is_near)

    return sorted(sites, key=promise, reverse=True)


def _gain(before: float, after: float) -> float:
    gain = before - after
    return gain if gain > max(_LEAST_GAIN * abs(before), ROUNDING) else 0.0


def _remainder(problem: Problem, plan: Plan, objective: str, value: float) -> Remainder:
    """What most of a plan's late requests are late by."""
    if objective not in _ON_LATENESS or value <= ROUNDING:
        return "none"
    flows = flows_on(problem, plan, plan)
    late = flows.mean(flows.late_shares)
    if objective in ("late_or_lost", "shortfall") and late < late_or_lost(problem, plan) / 2:
        return "failures"
    if objective == "deadline_violation":  # which looks at the worst flow alone
        flows = flows.among((flows.binding_times - flows.deadline).argsort()[-1:])
        late = flows.mean(flows.late_shares)
    nearby = replace(flows, network=np.zeros(len(flows.rate)))
    return "distance" if nearby.mean(nearby.late_shares) <= late / 2 else "replicas"


def _simulate(
    scenario: Scenario, problem: Problem, plan: Plan, workers: Workers, which: str
) -> Simulated | None:
    trial = for_a_trial(replace(scenario, problem=problem))
    whole = measure_outcomes(trial, plan, workers, f"simulating {which}").whole
    return Simulated(late=whole.late, late_or_lost=whole.late_or_lost) if whole else None
