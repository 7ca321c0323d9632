"""A whole scenario: the system, and each stage's options."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import tomli_w
from pydantic import Field

from edgesim.errors import check_format
from edgesim.model import Problem
from edgesim.options import validated
from edgesim.placement.options import PlacementOptions
from edgesim.scenario.expand import SystemTables, expand
from edgesim.scenario.overrides import overridden
from edgesim.scenario.schema import Name, System
from edgesim.scenario.text import read_toml
from edgesim.seeds import Stream, generator
from edgesim.simulation.options import FailureOptions, SimulationOptions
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

    def to_toml(self) -> str:
        """The scenario in the explicit form, with every default filled in."""
        stages = {key: getattr(self, key) for key in ("placement", "simulation", "failures")}
        return tomli_w.dumps(
            {"format": FORMAT, "name": self.name, "seed": self.seed}
            | {key: options.as_table() for key, options in stages.items()}
            | self._system.as_table()
        )


def load(
    source: str | os.PathLike[str] | Mapping[str, Any], overrides: Mapping[str, Any] | None = None
) -> Scenario:
    """Read a scenario from a TOML file, or from a dict with the same tables.

    `overrides` sets dotted keys, as in `{"workload.apps": 20, "seed": 7}`. Raises `InputError`.
    """
    path = Path("scenario" if isinstance(source, Mapping) else source)
    document = overridden(source if isinstance(source, Mapping) else read_toml(path), overrides or {})
    check_format(document.get("format", 1), path)
    tables = validated(_Tables, document, path)
    system, problem = expand(tables, document, path, generator(tables.seed, Stream.WORKLOAD))
    name = tables.name or path.stem
    return Scenario(
        name, tables.seed, problem, tables.placement, tables.simulation, tables.failures, system
    )
