"""The `[simulation]` and `[failures]` tables."""

from typing import Annotated, Literal

from pydantic import Field

from edgesim.options import Options
from edgesim.units import Count, OpenProbability, PositiveTime


class SimulationOptions(Options):
    engine: Literal["simpy"] = "simpy"
    duration: PositiveTime | None = None
    replications: Annotated[Count, Field(ge=2, le=1000)] | None = None
    start: Literal["stationary", "empty"] = "stationary"
    tolerance: OpenProbability = 0.05


class FailureOptions(Options):
    enabled: bool = True
    mttr: PositiveTime = 2000.0
    failover: Literal["nearest", "none"] = "nearest"
