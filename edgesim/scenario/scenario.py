"""A whole scenario: the system, and each stage's options."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

import networkx as nx
import tomli_w
from pydantic import Field

from edgesim.core import limits
from edgesim.core.options import KeyedError, describe_error, validated
from edgesim.core.seeds import Stage, generator
from edgesim.errors import InputError, check_format
from edgesim.model import Problem
from edgesim.placement.genetic.chromosome import chromosome_length
from edgesim.placement.options import PlacementOptions
from edgesim.placement.registry import Choice, check_names, is_plain_name
from edgesim.scenario.expand import SystemTables, expand
from edgesim.scenario.networks.imported import tidy_name
from edgesim.scenario.overrides import overridden
from edgesim.scenario.readers.text import read_toml
from edgesim.scenario.readers.traces import Traces, read_traces
from edgesim.scenario.schema import Name, System
from edgesim.simulation.options import FailureOptions, SimulationOptions, check_against
from edgesim.version import FORMAT


class _Tables(SystemTables):
    format: int = 1
    name: Name | None = None
    seed: Annotated[int, Field(ge=0, lt=2**63, strict=True)] = 1
    placement: PlacementOptions = PlacementOptions()
    simulation: SimulationOptions = SimulationOptions()
    failures: FailureOptions = FailureOptions()


@dataclass(frozen=True)
class Scenario:
    """A loaded scenario. To change one, `load` it again with overrides."""

    name: str
    seed: int
    problem: Problem
    placement: PlacementOptions
    simulation: SimulationOptions
    failures: FailureOptions
    _system: System
    _path: Path
    _traces: Traces
    _notes: tuple[str, ...]


def system_of(scenario: Scenario) -> System:
    """The network and the apps in their explicit form."""
    return scenario._system


def traces_of(scenario: Scenario) -> Traces:
    """The recorded arrivals that it replays."""
    return scenario._traces


def notes_of(scenario: Scenario) -> tuple[str, ...]:
    """What a reader of the summary should know of how its files were read."""
    return scenario._notes


def locate(scenario: Scenario, name: str) -> Path:
    """Where a file is that the scenario names."""
    return scenario._path.parent / name


def sizes(scenario: Scenario) -> dict[str, int]:
    """How many nodes, links, apps and users there are."""
    problem = scenario.problem
    return {
        "nodes": len(problem.nodes),
        "links": len(problem.links),
        "apps": len(problem.apps),
        "users": int(problem.apps.users.sum()),
    }


def with_choices(
    scenario: Scenario, algorithm: Choice | None, objectives: Sequence[Choice] | None
) -> Scenario:
    """The scenario with another algorithm or objectives, as far as a file could name them."""
    changes: dict[str, Any] = {}
    if algorithm is not None:
        changes["plan"] = None
        changes |= {"algorithm": algorithm} if is_plain_name(algorithm) else {}
    if objectives and all(map(is_plain_name, objectives)):
        changes["objectives"] = list(objectives)
    return replace(scenario, placement=scenario.placement.model_copy(update=changes))


def files_of(scenario: Scenario) -> dict[str, str]:
    """`scenario.toml` in the explicit form with every default filled in, and the files it names."""
    stages = {
        key: getattr(scenario, key).as_table() for key in ("placement", "simulation", "failures")
    }
    texts, simulation = scenario._traces.texts, stages["simulation"]
    copies = {path: f"arrivals-{k}.csv" for k, path in enumerate(texts, start=1)}
    for table in (simulation, *simulation["classes"].values(), *simulation["apps"].values()):
        if (path := table.get("arrivals", {}).get("path")) in copies:
            table["arrivals"]["path"] = copies[path]
    head = {"format": FORMAT, "name": scenario.name, "seed": scenario.seed}
    document = tomli_w.dumps(head | stages | scenario._system.as_table())
    return {"scenario.toml": document} | {copies[path]: text for path, text in texts.items()}


def load(
    source: str | os.PathLike[str] | Mapping[str, Any],
    overrides: Mapping[str, Any] | None = None,
    *,
    network: nx.Graph | None = None,
) -> Scenario:
    """Read a scenario from a TOML file, or from a dict with the same tables.

    `overrides` sets dotted keys, as in `{"workload.apps": 20, "seed": 7}`. `network` is a
    NetworkX graph that takes the place of `network.path`. Raises `InputError`.
    """
    path = Path("scenario" if isinstance(source, Mapping) else source)
    overrides = overrides or {}
    document = overridden(source if isinstance(source, Mapping) else read_toml(path), overrides)
    if "placement.algorithm" in overrides and "placement.plan" not in overrides:
        document["placement"].pop("plan", None)
    check_format(document.get("format", 1), path)
    tables = validated(_Tables, document, path)
    rng = generator(tables.seed, Stage.WORKLOAD)
    system, problem, notes = expand(tables, document, path, rng, network)
    keys = tables.placement.population * chromosome_length(problem)
    limits.require_within(keys, limits.GENES, "keys in its placement.population", path)
    try:
        check_names(tables.placement)
        check_against(problem, tables.simulation, tables.failures)
    except KeyedError as error:
        raise InputError(
            f"{path}: {describe_error(document, error.location, str(error))}"
        ) from None
    traces = read_traces(problem, tables.simulation, path.parent)
    return Scenario(
        name=tables.name or tidy_name(path.stem) or "unnamed",
        seed=tables.seed,
        problem=problem,
        placement=tables.placement,
        simulation=tables.simulation,
        failures=tables.failures,
        _system=system,
        _path=path,
        _traces=traces,
        _notes=notes,
    )
