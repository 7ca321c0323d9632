"""The scenario's `[placement]` table, and what of it can be stored."""

from contextlib import suppress
from typing import Annotated, Any, Self

import numpy as np
import tomli_w
from pydantic import Field, field_validator, model_validator

from edgesim.analytic.objectives import PAPER_OBJECTIVES
from edgesim.core.arrays import FloatArray
from edgesim.core.options import KeyedError, Options
from edgesim.core.units import Count, Number, OpenProbability, PositiveTime, Probability, Time
from edgesim.model import Problem


class PlacementOptions(Options):
    """The `[placement]` table: which algorithm runs, and how. The defaults are the paper's."""

    algorithm: str = "mohga"
    objectives: Annotated[list[str], Field(min_length=1)] = Field(
        default_factory=lambda: list(PAPER_OBJECTIVES)
    )
    population: Annotated[Count, Field(ge=2, le=10_000)] = 100
    generations: Count = 100
    stop_threshold: Number = 0.1
    elite_share: Probability = 0.1
    mutant_share: Probability = 0.1
    elite_probability: Probability = 0.6
    dominance_tolerance: Time = 0.01
    time_limit: PositiveTime = 60_000.0
    survive: bool = False
    on_time: OpenProbability | None = None
    pick: Count | None = None
    plan: str | None = None
    options: dict[str, Any] = Field(default_factory=dict)
    """A plug-in's own keyword arguments."""

    @property
    def sets_time_limit(self) -> bool:
        """Whether `time_limit` was given, rather than left at its default."""
        return "time_limit" in self.model_fields_set

    def as_stored(self) -> dict[str, Any]:
        """Return the table to store, without a time limit that nobody set.

        Written out, the default would bind a genetic algorithm in the next run.
        """
        table = self.as_table()
        if not self.sets_time_limit:
            del table["time_limit"]
        return table

    @field_validator("options", mode="before")
    @classmethod
    def _plain_numbers(cls, options: Any) -> Any:
        return _without_numpy_scalars(options)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.elite_share + self.mutant_share > 1:
            raise KeyedError(("mutant_share",), "with elite_share it must add up to at most 1")
        if len(set(self.objectives)) < len(self.objectives):
            raise KeyedError(("objectives",), "name each objective once")
        return self


def targets_of(problem: Problem, options: PlacementOptions) -> FloatArray | None:
    """By app: the share that must be on time under failures, or NaN. None if no app has one."""
    own = problem.apps.on_time
    targets = np.where(np.isnan(own), options.on_time or np.nan, own)
    targets[problem.apps.is_service] = np.nan
    return None if np.isnan(targets).all() else targets


def plans_for_failures(problem: Problem, options: PlacementOptions) -> bool:
    """Whether a target or an objective depends on the failure law."""
    return "late_or_lost" in options.objectives or targets_of(problem, options) is not None


def storable_options(options: dict[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """Return the options that TOML can hold, and the names of the others, such as a None."""
    kept = {}
    for name, value in options.items():
        with suppress(TypeError):
            tomli_w.dumps({name: value})
            kept[name] = value
    return kept, [name for name in options if name not in kept]


def _without_numpy_scalars(value: Any) -> Any:
    if type(value) is dict:
        return {_without_numpy_scalars(k): _without_numpy_scalars(v) for k, v in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(_without_numpy_scalars, value))
    return value.item() if isinstance(value, np.generic) else value
