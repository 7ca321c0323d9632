"""The explicit form: every node, link and app spelled out. All other forms expand to it."""

import math
from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from edgesim.options import KeyedError, Options
from edgesim.scenario import table4
from edgesim.units import (
    SIZE,
    SPEED,
    WORK,
    Count,
    Dimension,
    Number,
    PositiveCount,
    PositiveRate,
    PositiveTime,
    Probability,
    Rate,
    Time,
)

ANY_LINK = "any"


def _printable(name: str) -> str:
    if not name.strip() or any(ord(letter) < 32 or ord(letter) == 127 for letter in name):
        raise ValueError("a name needs at least one visible character, and no control characters")
    return name


def _parsed(dimension: Dimension, value: Any, *location: str) -> Any:
    if isinstance(value, list):
        return [_parsed(dimension, each, *location) for each in value]
    try:
        return dimension.parse(value)
    except ValueError as error:
        raise KeyedError(location, str(error)) from None


def _amount_unit(resource: str) -> Dimension:
    return SPEED if resource == "cpu" else SIZE


def _capacity_in_base_units(table: Any) -> Any:
    if not isinstance(table, dict):
        return table
    return {name: _parsed(_amount_unit(name), value, name) for name, value in table.items()}


def demand_in_base_units(table: Any) -> Any:
    """A `demand` table without unit strings. Their kind depends on the resource."""
    if not isinstance(table, dict):
        return table
    parsed = dict(table)
    for name, demand in table.items():
        if isinstance(demand, dict):
            units = {"base": _amount_unit(name), "per_load": WORK if name == "cpu" else SIZE}
            parsed[name] = {
                key: _parsed(units[key], value, name, key) if key in units else value
                for key, value in demand.items()
            }
    return parsed


def by_link_kind(value: Any) -> Any:
    """A `link_delay` table; a single value stands for every kind of link."""
    return value if isinstance(value, dict) else {ANY_LINK: value}


def _unless(absent: float) -> Callable[[Any], Any]:
    return lambda value: None if value == absent else value


Name = Annotated[str, Field(max_length=200), AfterValidator(_printable)]
Work = Annotated[float, Field(gt=0, allow_inf_nan=False), BeforeValidator(WORK.parse)]
Coordinate = Annotated[float, Field(allow_inf_nan=False)]
Capacity = Annotated[
    dict[Name, Annotated[float, Field(ge=0)]], BeforeValidator(_capacity_in_base_units)
]


class Tier(Options):
    """What the nodes of one tier have in common."""

    capacity: Capacity
    availability: Probability
    replica_cost: Number = 0.0
    unit_cost: dict[Name, Number] = Field(default_factory=dict)


class Node(Options):
    """A node. What it leaves out comes from its tier."""

    name: Name
    tier: Name = "bs"
    capacity: Capacity | None = None
    availability: Probability | None = None
    replica_cost: Number | None = None
    unit_cost: dict[Name, Number] | None = None
    x: Coordinate | None = None
    y: Coordinate | None = None

    def settled(self, tier: Tier) -> Tier:
        """The node's own values laid over its tier's."""
        return Tier.model_construct(
            capacity=tier.capacity | (self.capacity or {}),
            availability=tier.availability if self.availability is None else self.availability,
            replica_cost=tier.replica_cost if self.replica_cost is None else self.replica_cost,
            unit_cost=tier.unit_cost | (self.unit_cost or {}),
        )


class Link(Options):
    ends: Annotated[list[Name], Field(min_length=2, max_length=2)]
    delay: Time | None = None


class ExplicitNetwork(Options):
    kind: Literal["explicit"] = "explicit"
    nodes: Annotated[list[Node], Field(min_length=1)]
    links: list[Link] = Field(default_factory=list)


class Demand(Options):
    """h(λ) = `per_load` × λ + `base` (Eq. 19)."""

    per_load: Number = 0.0
    base: Number = 0.0


class App(Options):
    name: Name
    class_name: Name = Field("default", alias="class")
    deadline: PositiveTime
    rate: Rate
    work: Work
    availability: Probability = 1.0
    max_replicas: Annotated[PositiveCount | None, BeforeValidator(_unless(math.inf))] = None
    demand: Annotated[dict[Name, Demand], BeforeValidator(demand_in_base_units)] = Field(
        default_factory=dict
    )
    link_delay: Annotated[dict[str, Time], BeforeValidator(by_link_kind)] = Field(
        default_factory=dict
    )
    users: dict[str, Count] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _size_the_cpu(self) -> Self:
        if "cpu" not in self.demand:
            self.demand["cpu"] = Demand(**table4.cpu_demand(self.work, self.deadline))
        return self


class ModelOptions(Options):
    """The `[model]` table."""

    load_step: PositiveRate = 1.0
    round_trip: bool = False


class System(Options):
    """The part of a scenario that makes the `Problem`."""

    model: ModelOptions
    tiers: dict[Name, Tier]
    network: ExplicitNetwork
    apps: list[App]
