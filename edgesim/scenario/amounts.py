"""Amounts of a resource: capacities, and demands and prices as lines or through points.

Those of the CPU may be written in terms of cores, as `by_core` describes.
"""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, model_serializer, model_validator

from edgesim.core.options import KeyedError, Options
from edgesim.core.units import NUMBER, RATE, SIZE, SPEED, WORK, Dimension
from edgesim.model.curves import Segment
from edgesim.scenario.by_core import (
    Amount,
    Cores,
    CoreTime,
    PricePerCore,
    as_written,
    at_speed,
    parse_either,
    require_one_form,
)

_MOST_POINTS = 50
"""Of one curve. Each segment adds to the cost of every evaluation of a plan."""

Parser = Callable[[object], float]


def _rising_from_zero(points: list[tuple[float, float]]) -> list[tuple[float, float]]:
    for amounts in zip(*points, strict=True):
        require_one_form(amounts)
    if points[0][0] != 0:
        raise ValueError("the first point must be [0, VALUE]")
    if any(x <= last_x or y < last_y for (last_x, last_y), (x, y) in pairwise(points)):
        raise ValueError("each point must lie to the right of the one before, and no lower")
    return points


Points = Annotated[
    list[tuple[Amount, Amount]],
    Field(min_length=2, max_length=_MOST_POINTS),
    AfterValidator(_rising_from_zero),
]


def _as_written(points: list[tuple[float, float]]) -> dict[str, Any]:
    return {"points": [(as_written(x), as_written(y)) for x, y in points]}


def _through(points: list[tuple[float, float]], core_speed: float) -> list[Segment]:
    """The segments between the points. The last goes on beyond the last point."""
    points = [(at_speed(x, core_speed), at_speed(y, core_speed)) for x, y in points]
    return [(x, y, (next_y - y) / (next_x - x)) for (x, y), (next_x, next_y) in pairwise(points)]


class Demand(Options):
    """A demand is how much of one resource a replica needs at a load λ.

    It is h(λ) = `per_load` × λ + `base` (Eq. 19), or straight lines through `points` of [λ, h].
    """

    per_load: Amount = 0.0
    base: Amount = 0.0
    points: Points | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.points and (self.per_load or self.base):
            raise KeyedError(("points",), "give either points, or per_load and base")
        return self

    @model_serializer
    def _as_written(self) -> dict[str, Any]:
        if self.points:
            return _as_written(self.points)
        return {"per_load": as_written(self.per_load), "base": as_written(self.base)}

    def segments(self, core_speed: float) -> list[Segment]:
        if self.points:
            return _through(self.points, core_speed)
        return [(0.0, at_speed(self.base, core_speed), at_speed(self.per_load, core_speed))]


class Price(Options):
    """A price is what a node charges for an amount of one resource.

    It is a number for each unit (Eq. 20), or straight lines through `points` of [amount, cost].
    """

    per_unit: Amount = 0.0
    points: Points | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_a_number(cls, value: Any) -> Any:
        return value if isinstance(value, dict | Price) else {"per_unit": value}

    @model_serializer
    def _as_written(self) -> dict[str, Any] | float | str:
        return _as_written(self.points) if self.points else as_written(self.per_unit)

    def segments(self, core_speed: float) -> list[Segment]:
        if self.points:
            return _through(self.points, core_speed)
        return [(0.0, 0.0, at_speed(self.per_unit, core_speed))]


# Which units are right depends on the resource's name, so whole tables are converted at once.


def capacity_in_base_units(table: Any) -> Any:
    """A `capacity` table without unit strings."""
    return _converted(table, lambda resource, value: _parsed(_parser_of(resource), value))


def demand_in_base_units(table: Any) -> Any:
    """A `demand` table without unit strings."""

    def convert_value(resource: str, key: str, value: Any) -> Any:
        if key == "points":
            return _parsed_points(value, RATE.parse, _parser_of(resource))
        if key == "base":
            return _parsed(_parser_of(resource), value)
        if key == "per_load":
            return _parsed(_parse_work if resource == "cpu" else SIZE.parse, value)
        return value

    def convert_demand(resource: str, demand: Any) -> Any:
        return _converted(demand, partial(convert_value, resource))

    return _converted(table, convert_demand)


def prices_in_base_units(table: Any) -> Any:
    """A `unit_cost` table without unit strings."""

    def convert(resource: str, price: Any) -> Any:
        if resource == "cpu" and isinstance(price, str):
            return parse_either(price, NUMBER, PricePerCore)
        parse = _parser_of(resource)
        return _converted(price, lambda _, value: _parsed_points(value, parse, NUMBER.parse))

    return _converted(table, convert)


def unit_of(resource: str) -> Dimension:
    """The kind of unit that a resource's amounts have."""
    return SPEED if resource == "cpu" else SIZE


def _parser_of(resource: str) -> Parser:
    return _parse_cpu if resource == "cpu" else SIZE.parse


def _parse_cpu(value: object) -> float:
    return parse_either(value, SPEED, Cores)


def _parse_work(value: object) -> float:
    return parse_either(value, WORK, CoreTime)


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


def _parsed(parse: Parser, value: Any) -> Any:
    is_range = isinstance(value, list | tuple)
    return [parse(each) for each in value] if is_range else parse(value)


def _parsed_points(points: Any, across: Parser, up: Parser) -> Any:
    if not isinstance(points, list):
        return points
    if not all(isinstance(point, list | tuple) and len(point) == 2 for point in points):
        raise ValueError("must be a list of pairs, as in [[0, 1], [5, 8]]")
    return [(across(x), up(y)) for x, y in points]
