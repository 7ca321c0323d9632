"""How much load a replica can carry and how quickly, and a refusal if no plan could be stable."""

import numpy as np

from edgesim.analytic.queues.asking import queue_model, queues_at
from edgesim.analytic.queues.interface import mean_time
from edgesim.analytic.queues.paper_servers import least_mean_time, paper_servers
from edgesim.core.arrays import FloatArray, IntArray
from edgesim.model import CPU, InfeasiblePlanError, Problem
from edgesim.model.allocation import least_holdings, service_rate
from edgesim.model.constraints import is_stable
from edgesim.model.problem import ROUNDING
from edgesim.model.shown_units import rate_unit


def largest_loads(capacity: FloatArray, demand: FloatArray) -> IntArray:
    """By node: how many of the rising rows of `demand` it has room for."""
    rising = np.maximum.accumulate(demand, axis=0).T
    counts = [
        np.searchsorted(needs, room * (1 + ROUNDING), side="right")
        for needs, room in zip(rising, capacity.T, strict=True)
    ]
    least: IntArray = np.min(counts, axis=0)
    return least


def demand_by_load(problem: Problem, app: int) -> FloatArray:
    """Return a replica's demand for each load, in steps, from none to all the app's."""
    return problem.apps.demand.at(app, _loads(problem, app))


def sojourn_by_load(problem: Problem, app: int) -> FloatArray:
    """Return the least mean time at a replica, for the loads of `demand_by_load`.

    On the paper's servers it is infinite where the replica would be unstable. On real ones it is
    the work alone, on the app's quickest core.
    """
    load = _loads(problem, app)
    if problem.has_real_servers:
        speed = problem.nodes.core_speed[problem.apps.may_run_on[app]].max()
        return np.full(len(load), problem.apps.work[app] / speed)
    model = paper_servers(problem)
    cpu = demand_by_load(problem, app)[:, CPU]
    as_demanded = mean_time(queues_at(model, app, problem.cloud, load, cpu))
    least: FloatArray = np.minimum(as_demanded, least_mean_time(model, app))
    return least


def sojourn_by_node(problem: Problem, app: int) -> FloatArray:
    """Return the least mean time at a replica on each node; infinite where none can serve."""
    largest = largest_loads(problem.nodes.capacity, demand_by_load(problem, app)[1:])
    if problem.has_real_servers:
        times = np.where(largest > 0, problem.apps.work[app] / problem.nodes.core_speed, np.inf)
    else:
        quickest = np.minimum.accumulate(sojourn_by_load(problem, app)[1:])
        times = np.append(np.inf, quickest)[largest]
    return np.where(problem.apps.may_run_on[app], times, np.inf)


def _loads(problem: Problem, app: int) -> FloatArray:
    loads: FloatArray = np.arange(problem.load_steps[app].sum() + 1) * problem.load_step
    return loads


def require_stable_plan(problem: Problem) -> None:
    """Refuse a problem in which some app could not be stable even with every node to itself."""
    apps = problem.apps
    is_sized = queue_model(problem).is_sized
    for app in range(len(apps)):
        steps = int(problem.load_steps[app].sum())
        # With headroom, the cloud keeps any load stable.
        if is_sized[app] and apps.may_run_on[app, problem.cloud] and steps:
            continue
        largest = _largest_stable_loads(problem, app)
        carried = np.sort(largest.clip(0))[::-1][: apps.max_replicas[app]].sum()
        if carried < steps or largest.max() < 0:
            raise InfeasiblePlanError(_why_unstable(problem, app, carried * problem.load_step))


def _largest_stable_loads(problem: Problem, app: int) -> IntArray:
    """By node: the most steps that a replica carries there, or -1 if it cannot even idle."""
    load = _loads(problem, app)
    speeds = problem.nodes.core_speed
    is_allowed = problem.apps.may_run_on[app]
    largest = np.full(len(speeds), -1)
    for speed in np.unique(speeds[is_allowed]):
        nodes = np.flatnonzero(is_allowed & (speeds == speed))
        held = least_holdings(problem, app, nodes[0], load)
        stable = is_stable(load, service_rate(held[:, CPU], problem.apps.work[app]))
        stable_loads = np.where(stable, np.arange(len(load)), -1)
        largest_stable = np.append(-1, np.maximum.accumulate(stable_loads))
        largest[nodes] = largest_stable[largest_loads(problem.nodes.capacity[nodes], held)]
    return largest


def _why_unstable(problem: Problem, app: int, carried: float) -> str:
    apps = problem.apps
    unit = rate_unit(problem)
    limit = f"max_replicas = {apps.max_replicas[app]}"
    is_capped = apps.max_replicas[app] < apps.may_run_on[app].sum()
    if (problem.has_real_servers or not apps.may_run_on[app].all()) and not is_capped:
        limit = "one replica on each node that has room,"
    text = (
        f"no stable plan exists for app {apps.names[app]!r}: its users need "
        f"{unit.requests(problem.planned_load[app].sum())}, but with {limit} its replicas stay "
        f"stable (Eq. 11) up to {carried * unit.factor:g} in all."
    )
    if not apps.may_run_on[app, problem.cloud]:
        text += " Its `nodes` leave out the cloud: name more of them, or raise their capacity."
    if not np.isnan(apps.cores[app]):
        return f"{text} Each has cores = {apps.cores[app]:g}. Change that, or leave it out."
    if apps.has_fixed_size[app]:
        return f"{text} Raise demand.cpu, or leave it out."
    if problem.has_real_servers:
        return text
    return (
        f"{text} A request takes work = {apps.work[app]:g} MI, while demand.cpu gives "
        f"per_load = {apps.demand.slope[app, CPU]:g} and base = "
        f"{apps.demand.base[app, CPU]:g}. Raise one of those, or max_replicas."
    )
