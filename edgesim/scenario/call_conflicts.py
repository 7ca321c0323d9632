"""The options that do not go with apps that make calls."""

import numpy as np

from edgesim.core.options import KeyedError, Location
from edgesim.model import Problem
from edgesim.model.calls import CALLS
from edgesim.placement.options import PlacementOptions
from edgesim.simulation.options import (
    FailureOptions,
    SimulationOptions,
    assumption_tables,
)

_OF_USERS = ("arrivals", "load", "load_multiplier")
_OF_REPLICAS = ("service", "jitter", "cores", "routing")


def check_with_calls(
    problem: Problem,
    placement: PlacementOptions,
    simulation: SimulationOptions,
    failures: FailureOptions,
) -> None:
    """Raise `KeyedError` for the first of them."""
    refused: dict[Location, bool] = {
        ("placement", "survive"): placement.survive,
        ("simulation", "cpu_sharing"): simulation.cpu_sharing != "reserved",
        ("simulation", "link_scheduling"): simulation.link_scheduling != "fifo",
        ("failures", "elastic"): failures.elastic,
    }
    for at, table in assumption_tables(simulation).items():
        refused[*at, "discipline"] = table.discipline == "processor_sharing"
    for at, is_set in refused.items():
        if is_set:
            hint = ". Set placement.on_time to plan for failures" if at[1] == "survive" else ""
            raise KeyedError(at, f"does not go with {CALLS}{hint}")
    _check_exceptions(problem, simulation)


def _check_exceptions(problem: Problem, simulation: SimulationOptions) -> None:
    """A service has no users, and an app that calls services has no replicas."""
    apps = problem.apps
    groups = [
        ("classes", name, table, apps.class_members[name])
        for name, table in simulation.classes.items()
    ]
    groups += [
        ("apps", name, table, np.array([apps.names.index(name)]))
        for name, table in simulation.apps.items()
    ]
    for kind, name, table, rows in groups:
        for key in sorted(table.model_fields_set):
            at = "simulation", kind, name, key
            if key in _OF_USERS and apps.is_service[rows].any():
                raise KeyedError(at, f"{name} is a service, and has no users. Set it for an app")
            if key in _OF_REPLICAS and not apps.is_hosted[rows].all():
                why = f"{name} calls services, which other apps may share"
                raise KeyedError(at, f"{why}. Set it in [simulation.apps.SERVICE]")
