"""The `[dynamics]` table."""

import datetime
import math
from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from edgesim.core.arrays import FloatArray
from edgesim.core.file_keys import TimedFileKeys
from edgesim.core.options import KeyedError, Options, kind_alone
from edgesim.core.units import (
    DAY,
    HOUR,
    VELOCITY,
    Distance,
    Number,
    PositiveCount,
    PositiveTime,
    Probability,
    Time,
)
from edgesim.errors import suggestion
from edgesim.model.migration import MigrationRules
from edgesim.model.problem import ROUNDING


def _as_text(value: Any) -> Any:
    """Turn a date or a time of TOML's own types into text."""
    return value.isoformat() if isinstance(value, datetime.date | datetime.time) else value


Moment = Annotated[str | float, BeforeValidator(_as_text)]
TimeOfDay = Annotated[Time, Field(le=DAY)]


class Curve(Options):
    """A curve says where one class, app or node departs from the daily load of the rest."""

    peak: TimeOfDay | None = None
    low: Probability | None = None


class DailyLoad(Options):
    """A daily load is a cosine: full at the time `peak`, and the share `low` twelve hours later."""

    kind: Literal["daily"] = "daily"
    peak: TimeOfDay = 18 * HOUR
    low: Probability = 0.2
    classes: dict[str, Curve] = Field(default_factory=dict)
    apps: dict[str, Curve] = Field(default_factory=dict)
    nodes: dict[str, Curve] = Field(default_factory=dict)


class FromFile(TimedFileKeys):
    """These keys name a file of what happened over time, and the moment at which the run starts."""

    kind: Literal["file"] = "file"
    path: str
    start: Moment | None = None


Combine = Literal["mean", "sum"]
Values = Literal["levels", "counts", "totals"]


class LoadFile(FromFile):
    """These keys read `dynamics.load` from a file."""

    combine: Combine | None = None
    """For rows of one series and time. Unless it is set, levels take the mean and counts add up."""
    values: Values | None = None
    """Unless it is set they are levels, but in a log with a row for each request."""


class PositionsFile(FromFile):
    """These keys read `dynamics.mobility` from a file, a folder or a pattern."""

    presence: Literal["always", "tracked"] | None = None
    """Unless it is set, users are always there, and a warning names those who may not be."""
    coordinates: Literal["degrees", "km", "m"] | None = None
    """What x and y are, unless the file says."""
    max_distance: Distance | None = None
    """Rows that lie further from every station are left out."""


class Commute(Options):
    """In a commute, a share of the users travels to a work area every day, and back home."""

    kind: Literal["commute"] = "commute"
    share: Probability = 0.7
    work: Annotated[list[str], Field(min_length=1)] | None = None
    leave: TimeOfDay = 8 * HOUR
    back: TimeOfDay = 17 * HOUR
    spread: Time = HOUR
    travel: TimeOfDay = HOUR / 2

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.leave + self.travel <= self.back <= DAY - self.travel:
            raise KeyedError(("back",), "must lie between leave + travel and 24 h - travel")
        return self


class Waypoint(Options):
    """By random waypoint, each user walks straight to a random place, pauses, and walks on."""

    kind: Literal["waypoint"] = "waypoint"
    speed: Annotated[float, Field(gt=0, allow_inf_nan=False), BeforeValidator(VELOCITY.parse)] = 5.0
    pause: Time = 0.0
    scale: Annotated[Distance, Field(allow_inf_nan=False)] = 1.0


def _by_kind(*models: type[Options]) -> Callable[[Any], Any]:
    """A validator that reads a table as the one of `models` that its `kind` names.

    An error then speaks of the kind that was meant, and not of every kind.
    """
    kinds = {model.model_fields["kind"].default: model for model in models}

    def chosen(value: Any) -> Any:
        if value is None or isinstance(value, models):
            return value
        table = kind_alone(value)
        if not isinstance(table, dict):
            raise ValueError(f"must be a table with a kind: {', '.join(kinds)}")
        default_kind = "file" if "path" in table else next(iter(kinds))
        kind = str(table.get("kind", default_kind))
        if kind not in kinds:
            raise KeyedError(("kind",), f"unknown kind. {suggestion(kind, kinds)}")
        return kinds[kind].model_validate(table)

    return chosen


Forecast = Literal["auto", "last", "seasonal", "oracle"]


class DynamicsOptions(Options):
    """The `[dynamics]` table says how the load changes over time, and how plans follow it."""

    duration: PositiveTime = DAY
    slot: PositiveTime = HOUR / 6
    load: Annotated[DailyLoad | LoadFile | None, BeforeValidator(_by_kind(DailyLoad, LoadFile))] = (
        None
    )
    mobility: Annotated[
        Commute | Waypoint | PositionsFile | None,
        BeforeValidator(_by_kind(Commute, Waypoint, PositionsFile)),
    ] = None
    controller: str = "lookahead"
    forecast: Forecast = "auto"
    horizon: Annotated[PositiveCount, Field(le=1000)] = 3
    migration_price: Number = 12.0
    startup: Time = 2000.0
    handover: Literal["warm", "cold"] = "warm"
    schedule: str | None = None

    @property
    def slots(self) -> int:
        return math.ceil(self.duration / self.slot * (1 - ROUNDING))

    @property
    def edges(self) -> FloatArray:
        """When each slot starts, and one more for the end. The last slot may be shorter."""
        return np.append(np.arange(self.slots) * self.slot, self.duration)

    @property
    def rules(self) -> MigrationRules:
        return MigrationRules(self.startup, self.handover == "warm")
