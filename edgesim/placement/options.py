"""The `[placement]` table."""

from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from edgesim.analytic.objectives import PAPER_OBJECTIVES
from edgesim.core.options import KeyedError, Options
from edgesim.core.units import Count, Number, PositiveTime, Probability, Time


class PlacementOptions(Options):
    """Which algorithm runs, and how. The defaults are those of §6.4."""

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
    pick: Count | None = None
    plan: str | None = None
    options: dict[str, Any] = Field(default_factory=dict)
    """A plug-in's own keyword arguments."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.elite_share + self.mutant_share > 1:
            raise KeyedError(("mutant_share",), "with elite_share it must add up to at most 1")
        if len(set(self.objectives)) < len(self.objectives):
            raise KeyedError(("objectives",), "name each objective once")
        return self
