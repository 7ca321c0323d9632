"""The retry storms that the formula expects of a plan, as it is simulated."""

from collections.abc import Iterator

import numpy as np

from edgesim.analytic.services.formula import solve_calls
from edgesim.analytic.services.shortfalls import describe_storm, stormy_apps
from edgesim.model import CPU
from edgesim.model.allocation import allocation
from edgesim.model.constraints import is_stable
from edgesim.simulation.services.setup import Setup, Storms


def storms_of(setup: Setup) -> Storms:
    """Live routing spreads a storm, so it ends where a service's replicas together can take it."""
    plan = setup.plans[0]
    solved = solve_calls(setup.problem, plan, setup.load_by_row())
    cpu = allocation(setup.problem, plan)[:, :, CPU].sum(axis=1)
    is_live = np.array(
        [bool(setup.plugin) or each.routing != "planned" for each in setup.assumptions]
    )
    is_spread = is_live & (plan.replicas.sum(axis=1) > 1) & is_stable(solved.surge.sum(axis=1), cpu)
    return Storms(*(each & ~is_spread[:, np.newaxis] for each in (solved.storms, solved.may_storm)))


def unplanned_storms(setup: Setup) -> Iterator[str]:
    """A warning on a storm that only the simulated load brings. Others are in the plan's note."""
    plan = setup.plans[0]
    if storms_of(setup).fault_free.any() and not stormy_apps(setup.problem, plan):
        yield from describe_storm(setup.problem, plan, setup.load_by_row())
