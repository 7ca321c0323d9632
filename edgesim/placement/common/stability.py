"""How much load a replica can carry, and a refusal when no plan could be stable."""

import numpy as np

from edgesim.analytic.queueing import processing_delay
from edgesim.core.arrays import FloatArray, IntArray
from edgesim.model import CPU, InfeasiblePlanError, Problem
from edgesim.model.allocation import service_rate
from edgesim.model.problem import ROUNDING


def largest_loads(capacity: FloatArray, demand: FloatArray) -> IntArray:
    """By node: how many of the rising rows of `demand` it has room for."""
    rising = np.maximum.accumulate(demand, axis=0).T
    counts = [
        np.searchsorted(needs, room * (1 + ROUNDING), side="right")
        for needs, room in zip(rising, capacity.T, strict=True)
    ]
    least: IntArray = np.min(counts, axis=0)
    return least


def demand_and_sojourn_times(problem: Problem, app: int) -> tuple[FloatArray, FloatArray]:
    """Return a replica's demand and mean sojourn time, for each load from none to all the app's.

    The replica has no headroom. Where it would be unstable, the time is infinite.
    """
    load = np.arange(problem.load_steps[app].sum() + 1) * problem.load_step
    demand = problem.apps.demand.at(app, load)
    with np.errstate(divide="ignore"):
        return demand, processing_delay(load, service_rate(demand[:, CPU], problem.apps.work[app]))


def require_stable_plan(problem: Problem) -> None:
    """Refuse a problem in which some app could not be stable even with every node to itself."""
    for app, name in enumerate(problem.apps.names):
        steps = int(problem.load_steps[app].sum())
        most = problem.apps.max_replicas[app]
        demand, sojourn_times = demand_and_sojourn_times(problem, app)
        stable = np.isfinite(sojourn_times)
        # Headroom keeps any load stable.
        if stable[-1] or (problem.apps.has_percentile[app] and steps):
            continue
        stable_loads = np.where(stable, np.arange(steps + 1), 0)
        largest_stable = np.append(0, np.maximum.accumulate(stable_loads))
        largest = largest_stable[largest_loads(problem.nodes.capacity, demand)]
        carried = np.sort(largest)[::-1][:most].sum()
        if carried < steps or not stable.any():
            raise InfeasiblePlanError(
                f"no stable plan exists for app {name!r}: its users need "
                f"{steps * problem.load_step:g} requests/ms, but with max_replicas = {most} its "
                f"replicas stay stable (Eq. 11) up to {carried * problem.load_step:g} in all. A "
                f"request takes work = {problem.apps.work[app]:g} MI, while demand.cpu gives "
                f"per_load = {problem.apps.demand.slope[app, CPU]:g} and base = "
                f"{problem.apps.demand.base[app, CPU]:g}. Raise one of those, or max_replicas."
            )
