"""Reading a scenario, and checking its tables against each other."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import networkx as nx
from pydantic import Field

from edgesim.core import limits
from edgesim.core.options import KeyedError, describe_error, validated
from edgesim.core.progress import Progress, no_progress
from edgesim.core.seeds import Stage, generator
from edgesim.dynamics.options import DynamicsOptions
from edgesim.errors import InputError, check_format, listing, warn, warn_of_unused
from edgesim.model import Problem
from edgesim.placement.genetic.chromosome import chromosome_length
from edgesim.placement.options import PlacementOptions, storable_options
from edgesim.placement.registry import check_names
from edgesim.scenario.call_conflicts import check_with_calls
from edgesim.scenario.expand import SPREAD_EVENLY, SystemTables, expand
from edgesim.scenario.idle_keys import idle_in_simulation, warn_of_idle_keys
from edgesim.scenario.migrations import migrate
from edgesim.scenario.networks.imported import tidy_name
from edgesim.scenario.over_time import check_dynamics, read_over_time
from edgesim.scenario.overrides import dotted, overridden
from edgesim.scenario.readers.text import read_toml
from edgesim.scenario.readers.traces import read_traces
from edgesim.scenario.scenario import Scenario, traced_of
from edgesim.scenario.schema import Name
from edgesim.simulation.options import (
    FailureOptions,
    SimulationOptions,
    check_against,
    law_of_failures,
)


class _Tables(SystemTables):
    """These are all the top-level keys and tables of a scenario."""

    format: int = 1
    name: Name | None = None
    seed: Annotated[int, Field(ge=0, lt=2**63, strict=True)] = 1
    placement: PlacementOptions = PlacementOptions()
    simulation: SimulationOptions = SimulationOptions()
    failures: FailureOptions = FailureOptions()
    dynamics: DynamicsOptions | None = None


def load(
    source: str | os.PathLike[str] | Mapping[str, Any],
    overrides: Mapping[str, Any] | None = None,
    *,
    network: nx.Graph | None = None,
) -> Scenario:
    """Read a scenario from a TOML file, or from a dict with the same tables.

    Args:
        source: The file's path, or the dict. Paths in a dict are relative to the current folder.
        overrides: Values for dotted keys, as in `{"workload.apps": 20, "seed": 7}`.
        network: A NetworkX graph that takes the place of `network.path`.

    Returns:
        The scenario, with its workload drawn and all its files read.

    Raises:
        InputError: If a key, a value or a file is wrong. The message names it.
    """
    return read_scenario(source, overrides or {}, network)


def read_scenario(
    source: str | os.PathLike[str] | Mapping[str, Any],
    overrides: Mapping[str, Any],
    network: nx.Graph | None = None,
    progress: Progress = no_progress,
) -> Scenario:
    """Read a scenario as `load` does, and tell `progress` of the steps that take long."""
    if isinstance(source, Mapping):
        path = Path("scenario")
        document = dict(source)
    else:
        path = Path(source)
        document = read_toml(Path(source))
        migrate(document)
    document = overridden(document, overrides)
    _drop_given_plans(document, overrides)
    check_format(document.get("format", 1), path)
    tables = validated(_Tables, document, path)
    rng = generator(tables.seed, Stage.WORKLOAD)
    expansion = expand(tables, document, path, rng, network)
    problem = replace(expansion.problem, _failure_law=law_of_failures(tables.failures))
    expansion = expansion._replace(problem=problem)
    # Until it runs, nothing tells whether the usual population will be needed at all.
    if (population := tables.placement.population) > PlacementOptions().population:
        limits.require_small_population(population, chromosome_length(problem), path)
    over_time = None
    try:
        check_names(tables.placement)
        check_against(problem, tables.simulation, tables.failures)
        if problem.has_calls:
            check_with_calls(problem, tables.placement, tables.simulation, tables.failures)
        if tables.dynamics and tables.dynamics.mobility and SPREAD_EVENLY in expansion.notes:
            why = "moves single users, and the network counts none. Give each app's users by node"
            raise KeyedError(("dynamics", "mobility"), f"{why}, or name a file that counts them")
        if tables.dynamics:
            check_dynamics(problem, tables.dynamics, tables.simulation, tables.failures)
            rng = generator(tables.seed, Stage.MOBILITY)
            over_time = read_over_time(tables.dynamics, expansion, path, rng, progress)
    except KeyedError as error:
        raise InputError(
            f"{path}: {describe_error(document, error.location, str(error))}"
        ) from None
    if unstorable := storable_options(tables.placement.options)[1]:
        warn(
            f"{path}: placement.options: TOML cannot hold the value of {listing(unstorable)}. The "
            "plug-in gets it, but a saved scenario will leave it out and name the plan instead."
        )
    traces = read_traces(
        problem, tables.simulation, path.parent, generator(tables.seed, Stage.TRACES)
    )
    recordings = list(over_time.files.values()) if over_time else []
    named = [path.parent / name for name in _named_files(tables)] + expansion.work_files.paths
    scenario = Scenario(
        name=tables.name or tidy_name(path.stem) or "unnamed",
        seed=tables.seed,
        problem=problem,
        placement=tables.placement,
        simulation=tables.simulation,
        failures=tables.failures,
        _system=expansion.system,
        _path=path,
        _traces=traces,
        _work_files=expansion.work_files,
        _notes=(
            *expansion.notes,
            *_overruled_work(problem, tables.simulation),
            *(recording.note for recording in recordings),
        ),
        dynamics=tables.dynamics,
        _over_time=over_time,
        _account=(
            *expansion.account,
            *(line for recording in recordings for line in recording.account),
            *traces.account,
        ),
        _inputs=(path, *named, *(file for recording in recordings for file in recording.paths)),
        _overridden=frozenset(dotted(overrides)),
    )
    warn_of_idle_keys(idle_in_simulation(scenario))
    if tables.dynamics and traced_of(scenario):
        warn_of_unused("apps.traced", "a run over time has no steady load to compare it with")
    return scenario


def _overruled_work(problem: Problem, simulation: SimulationOptions) -> Iterator[str]:
    """For the summary: a line on the apps whose own law of work `service` replaces, if any."""
    names = [
        name
        for name, class_name in problem.apps.class_of.items()
        if "service" in simulation.assumptions(name, class_name).model_fields_set
    ]
    if names and problem.has_real_servers:
        yield f"Work: `service` replaces the law of {listing(names)} in the simulation alone"


def _named_files(tables: _Tables) -> list[str]:
    """The files that the tables name, but for those of work and recordings."""
    names = [tables.network.get("path"), tables.placement.plan]
    if tables.workload:
        names.append(tables.workload.user_file)
    simulation = tables.simulation
    names.append(simulation.arrivals.path)
    for assumptions in (*simulation.classes.values(), *simulation.apps.values()):
        names.append(assumptions.arrivals.path if assumptions.arrivals else None)
    if tables.dynamics:
        names.append(tables.dynamics.schedule)
    return [name for name in names if isinstance(name, str)]


def _drop_given_plans(document: dict[str, Any], overrides: Mapping[str, Any]) -> None:
    """Drop the file's plans if the caller overrides what makes plans, and so wants new ones."""
    if dotted(overrides).keys() & {"placement.algorithm", "dynamics.controller"}:
        for table, key in (("placement", "plan"), ("dynamics", "schedule")):
            if f"{table}.{key}" not in dotted(overrides) and isinstance(document.get(table), dict):
                document[table].pop(key, None)
