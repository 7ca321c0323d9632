"""Finding an algorithm or an objective: built in, installed, in a file, or passed in."""

from collections.abc import Iterable, Mapping
from functools import cache
from importlib import metadata

from edgesim.analytic.further_objectives import OBJECTIVES
from edgesim.analytic.objectives import Objective
from edgesim.core.options import KeyedError, Location
from edgesim.errors import InputError, suggestion
from edgesim.model import Problem
from edgesim.placement.exact import bisection, milp
from edgesim.placement.genetic import algorithms
from edgesim.placement.hybrid.algorithm import hybrid
from edgesim.placement.interface import Algorithm
from edgesim.placement.options import PlacementOptions, plans_for_failures
from edgesim.placement.plugins import loading as plugins

Choice = str | plugins.Function
"""A name, FILE.py:FUNCTION, or a function."""

ALGORITHM_GROUP = "edgesim.placement"
OBJECTIVE_GROUP = "edgesim.objectives"

ALGORITHMS: dict[str, Algorithm] = {
    algorithm.__name__: algorithm
    for algorithm in (
        algorithms.cloud,
        algorithms.netdelay_dl,
        algorithms.cluster_dl,
        algorithms.mohga,
        algorithms.mohga_pareto,
        algorithms.moga,
        algorithms.sohga,
        milp.milp,
        bisection.exact,
        hybrid,
    )
}
GENETIC_ALGORITHMS = ("mohga", "mohga_pareto", "moga", "sohga")
_LATER_OBJECTIVES = ("late_or_lost",)
"""Plug-ins were free to take these names, so one that has keeps it."""


@cache
def installed(group: str) -> Mapping[str, metadata.EntryPoint]:
    """The plug-ins that installed packages register, by name. None is loaded."""
    return {point.name: point for point in metadata.entry_points(group=group)}


def is_plain_name(choice: Choice) -> bool:
    """Whether a scenario file could make this choice."""
    return isinstance(choice, str) and not plugins.file_of(choice)


def may_use_the_clock(problem: Problem, options: PlacementOptions, choice: Choice | None) -> bool:
    """Whether the plan may depend on how quickly the scenario's search runs, or `choice`."""
    untimed = (*GENETIC_ALGORITHMS, "cloud", "netdelay_dl", "cluster_dl")
    is_refined_by_a_search = options.survive or plans_for_failures(problem, options)
    is_limited = options.sets_time_limit or is_refined_by_a_search
    return is_limited or (choice or options.algorithm) not in untimed


def check_names(options: PlacementOptions) -> None:
    """Raise `KeyedError` for a name in a scenario that stands for nothing, or for a path."""
    at = "placement", "algorithm"
    check_name(options.algorithm, ALGORITHMS, ALGORITHM_GROUP, at, "--placement")
    for k, name in enumerate(options.objectives):
        check_name(name, OBJECTIVES, OBJECTIVE_GROUP, ("placement", "objectives", k), "--objective")


def check_name(name: str, built_in: Iterable[str], group: str, at: Location, flag: str) -> None:
    """Raise `KeyedError` if one name is unknown or a path. `flag` is the flag that takes a path."""
    if plugins.file_of(name):
        raise KeyedError(at, f"a scenario never runs code from a path. Pass it with {flag}")
    if name not in built_in and name not in installed(group):
        raise KeyedError(at, f"unknown name. {suggestion(name, [*built_in, *installed(group)])}")


def find_algorithm(choice: Choice) -> tuple[str, Algorithm]:
    """Return the name that results give the chosen algorithm, and the algorithm."""
    if isinstance(choice, str) and choice in ALGORITHMS:
        return choice, ALGORITHMS[choice]
    name, function = find_plugin(choice, ALGORITHMS, ALGORITHM_GROUP)
    return name, plugins.as_algorithm(function, name)


def find_objectives(choices: Iterable[Choice]) -> dict[str, Objective]:
    """The objectives by the names that results give them, in order."""
    objectives: dict[str, Objective] = {}
    for choice in choices:
        is_taken = choice in _LATER_OBJECTIVES and choice in installed(OBJECTIVE_GROUP)
        if isinstance(choice, str) and choice in OBJECTIVES and not is_taken:
            key = choice
            objective = OBJECTIVES[choice]
        else:
            name, function = find_plugin(choice, OBJECTIVES, OBJECTIVE_GROUP)
            key = name.rpartition(":")[2]
            objective = plugins.as_objective(function, name)
            if key in OBJECTIVES and key not in _LATER_OBJECTIVES:
                raise InputError(f"plug-in {name}: a built-in objective has that name. Rename it.")
        if key in objectives:
            raise InputError(f"two objectives are named {key!r}; each needs a name of its own.")
        objectives[key] = objective
    if not objectives:
        raise InputError("there must be at least one objective.")
    return objectives


def find_plugin(
    choice: Choice, built_in: Iterable[str], group: str
) -> tuple[str, plugins.Function]:
    """Load a plug-in, and return its name and its function."""
    if callable(choice):
        return f"python:{getattr(choice, '__name__', type(choice).__name__)}", choice
    if path := plugins.file_of(choice):
        name = path.name + ":" + choice.rpartition(":")[2]
        return name, plugins.load_function(choice, path)
    if choice not in installed(group):
        hint = suggestion(choice, [*built_in, *installed(group)])
        raise InputError(f"{choice!r} is neither a known name nor FILE.py:FUNCTION. {hint}")
    with plugins.blamed_on(choice):
        return choice, installed(group)[choice].load()
