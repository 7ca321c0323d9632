"""Amounts of a resource: capacities, and demands and prices as lines or through points."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, model_serializer, model_validator

from edgesim.core.options import KeyedError, Options
from edgesim.core.units import NUMBER, RATE, SIZE, SPEED, WORK, Dimension, Number
from edgesim.model.curves import Segment

_MOST_POINTS = 50
"""Of one curve. Each segment adds to the cost of every evaluation of a plan."""


def _rising_from_zero(points: list[tuple[float, float]]) -> list[tuple[float, float]]:
    if points[0][0] != 0:
        raise ValueError("the first point must be [0, VALUE]")
    if any(x <= last_x or y < last_y for (last_x, last_y), (x, y) in pairwise(points)):
        raise ValueError("each point must lie to the right of the one before, and no lower")
    return points


Points = Annotated[
    list[tuple[Number, Number]],
    Field(min_length=2, max_length=_MOST_POINTS),
    AfterValidator(_rising_from_zero),
]


def _through(points: list[tuple[float, float]]) -> list[Segment]:
    """The segments between the points. The last goes on beyond the last point."""
    return [(x, y, (next_y - y) / (next_x - x)) for (x, y), (next_x, next_y) in pairwise(points)]


class Demand(Options):
    """A demand is how much of one resource a replica needs at a load λ.

    It is h(λ) = `per_load` × λ + `base` (Eq. 19), or straight lines through `points` of [λ, h].
    """

    per_load: Number = 0.0
    base: Number = 0.0
    points: Points | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.points and (self.per_load or self.base):
            raise KeyedError(("points",), "give either points, or per_load and base")
        return self

    @model_serializer
    def _as_written(self) -> dict[str, Any]:
        if self.points:
            return {"points": self.points}
        return {"per_load": self.per_load, "base": self.base}

    @property
    def segments(self) -> list[Segment]:
        return _through(self.points) if self.points else [(0.0, self.base, self.per_load)]


class Price(Options):
    """A price is what a node charges for an amount of one resource.

    It is a number for each unit (Eq. 20), or straight lines through `points` of [amount, cost].
    """

    per_unit: Number = 0.0
    points: Points | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_a_number(cls, value: Any) -> Any:
        return value if isinstance(value, dict | Price) else {"per_unit": value}

    @model_serializer
    def _as_written(self) -> dict[str, Any] | float:
        return {"points": self.points} if self.points else self.per_unit

    @property
    def segments(self) -> list[Segment]:
        return _through(self.points) if self.points else [(0.0, 0.0, self.per_unit)]


# Which units are right depends on the resource's name, so whole tables are converted at once.


def capacity_in_base_units(table: Any) -> Any:
    """A `capacity` table without unit strings."""
    return _converted(table, lambda resource, value: _parsed(unit_of(resource), value))


def demand_in_base_units(table: Any) -> Any:
    """A `demand` table without unit strings."""

    def convert_value(resource: str, key: str, value: Any) -> Any:
        if key == "points":
            return _parsed_points(value, RATE, unit_of(resource))
        if key == "base":
            return _parsed(unit_of(resource), value)
        if key == "per_load":
            return _parsed(WORK if resource == "cpu" else SIZE, value)
        return value

    def convert_demand(resource: str, demand: Any) -> Any:
        return _converted(demand, partial(convert_value, resource))

    return _converted(table, convert_demand)


def prices_in_base_units(table: Any) -> Any:
    """A `unit_cost` table without unit strings."""

    def convert(resource: str, price: Any) -> Any:
        return _converted(price, lambda _, value: _parsed_points(value, unit_of(resource), NUMBER))

    return _converted(table, convert)


def unit_of(resource: str) -> Dimension:
    """The kind of unit that a resource's amounts have."""
    return SPEED if resource == "cpu" else SIZE


def _converted(table: Any, convert: Callable[[str, Any], Any]) -> Any:
    """Each value converted, and errors given their key. The schema refuses what is no table."""
    if not isinstance(table, dict):
        return table
    converted = {}
    for key, value in table.items():
        try:
            converted[key] = convert(key, value)
        except ValueError as error:
            raise KeyedError((key, *getattr(error, "location", ())), str(error)) from None
    return converted


def _parsed(dimension: Dimension, value: Any) -> Any:
    is_range = isinstance(value, list | tuple)
    return [dimension.parse(each) for each in value] if is_range else dimension.parse(value)


def _parsed_points(points: Any, across: Dimension, up: Dimension) -> Any:
    if not isinstance(points, list):
        return points
    if not all(isinstance(point, list | tuple) and len(point) == 2 for point in points):
        raise ValueError("must be a list of pairs, as in [[0, 1], [5, 8]]")
    return [(across.parse(x), up.parse(y)) for x, y in points]
