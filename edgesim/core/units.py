"""Quantities as scenarios write them: a bare number in the base unit, or a string with a unit.

Each `Dimension`, such as `TIME`, parses the quantities of one kind. The types at the end, such as
`PositiveTime`, let an options class declare a key that is parsed so.
"""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from fractions import Fraction
from functools import cached_property
from numbers import Real
from typing import Annotated

from pydantic import BeforeValidator, Field, PlainSerializer

from edgesim.core.limits import LARGEST, SMALLEST

_QUANTITY = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?|inf)\s*(.*)", re.DOTALL)


@dataclass(frozen=True)
class Dimension:
    """A dimension is a kind of quantity, such as time, with the units in which it may be written.

    `bare` is the base unit, which a number without a unit has. `units` tells how many base units
    each unit holds.
    """

    name: str
    bare: str
    units: Mapping[str, Fraction | int]
    spelled_out: Mapping[str, Fraction | int] = field(default_factory=dict)
    """Further units, which messages do not list. Each key holds names with spaces between."""

    def has_unit(self, unit: str) -> bool:
        """Whether `unit` is one of this dimension's, in any of its spellings."""
        return self.size_of(unit) is not None

    def is_written_in(self, value: object) -> bool:
        """Whether `value` is a string that ends in one of this dimension's units."""
        match = _QUANTITY.fullmatch(value.strip()) if isinstance(value, str) else None
        return match is not None and self.has_unit(match[2])

    def size_of(self, unit: str) -> Fraction | None:
        """How many base units `unit` holds. None if it is not one of this dimension's."""
        factor = self._factor("".join(unit.split()))
        return None if factor is None else Fraction(factor)

    @cached_property
    def _factors(self) -> dict[str, Fraction | int]:
        units = {**self.units, **self.spelled_out}
        factors = {}
        for names, factor in units.items():
            for name in names.split():
                factors[name.casefold()] = factor
        return factors

    def parse(self, value: object) -> float:
        """The value in the base unit. Raises ValueError that says what is allowed."""
        if isinstance(value, str):
            amount = self._parse_text(value)
        elif isinstance(value, Real) and not isinstance(value, bool) and value == value:
            amount = float(Decimal(value)) if isinstance(value, int) else float(value)
        else:
            raise ValueError(self._allowed())
        if self.units and 0 < amount < math.inf and not SMALLEST <= amount <= LARGEST:
            raise ValueError(f"must lie between {SMALLEST:g} and {LARGEST:g}")
        if LARGEST < abs(amount) < math.inf:
            raise ValueError(f"must be at most {LARGEST:g}")
        return amount

    def written(self, amount: float) -> str:
        """The amount as text that `parse` reads back exactly."""
        return f"{float(amount)!r} {self.bare}".replace(".0 ", " ")

    def _parse_text(self, text: str) -> float:
        match = _QUANTITY.fullmatch(text.strip())
        if match is None:
            raise ValueError(self._allowed())
        number = match[1]
        unit = "".join(match[2].split())
        factor = self._factor(unit) if unit else 1
        if factor is None:
            raise ValueError(self._why_not(unit) + self._allowed())
        if number == "inf":
            return math.inf
        # Decimal arithmetic, so that "99.9%" is exactly the float 0.999.
        return float(Decimal(number) * factor.numerator / factor.denominator)

    def _why_not(self, unit: str) -> str:
        """The start of the message for a unit that this dimension does not have."""
        if self is SPEED and CORES.has_unit(unit):
            return "here cores are read only on real servers, which model.core_speed asks for; "
        for other in DIMENSIONS:
            if other._factor(unit) is not None:
                return f"{unit!r} is a unit of {other.name}; "
        return f"{unit[:20]!r} is no known unit; " if self.units else ""

    def _factor(self, unit: str) -> Fraction | int | None:
        # "Mb" is megabits, so a lower-case b after a capital is never taken for bytes.
        if re.fullmatch(r"[KMGT]i?b", unit):
            return None
        return self._factors.get(unit.casefold())

    def _allowed(self) -> str:
        with_unit = f", or a string with a unit: {', '.join(self.units)}" if self.units else ""
        return f"must be a number ({self.bare}){with_unit}"


_MILLI = Fraction(1, 1000)
_MICRO = Fraction(1, 10**6)
_TIMES: dict[str, Fraction | int] = {
    "us": _MILLI, "µs": _MILLI, "ms": 1, "s": 1000, "min": 60_000, "h": 3_600_000, "d": 86_400_000
}  # fmt: skip

HOUR = float(_TIMES["h"])
DAY = float(_TIMES["d"])

TIME = Dimension(
    "time",
    "ms",
    _TIMES,
    {
        "ns nsec nsecs nanos nanosecond nanoseconds": _MICRO,
        "usec usecs µsec µsecs micros microsecond microseconds": _TIMES["us"],
        "msec msecs millis millisecond milliseconds": _TIMES["ms"],
        "sec secs second seconds": _TIMES["s"],
        "mins minute minutes": _TIMES["min"],
        "hr hrs hour hours": _TIMES["h"],
        "day days": _TIMES["d"],
    },
)
RATE = Dimension(
    "rate",
    "per ms",
    {**{f"/{unit}": 1 / Fraction(ms) for unit, ms in _TIMES.items()}, "Hz": _MILLI},
)
WORK = Dimension("work", "MI", {"MI": 1, "GI": 1000})
SPEED = Dimension("CPU speed", "MI/ms", {"MI/ms": 1, "MI/s": _MILLI, "MIPS": _MILLI, "GIPS": 1})
CORES = Dimension("CPU in cores", "cores", {"cores": 1}, {"core vcpu vcpus": 1})
SIZE = Dimension(
    "size",
    "MB",
    {f"{prefix}B": _MICRO * 1000**power for power, prefix in enumerate(["", *"kMGT"])}
    | {f"{prefix}iB": _MICRO * 1024**power for power, prefix in enumerate("KMGT", start=1)},
    {"byte bytes": _MICRO, "kilobytes": _MILLI, "megabytes": 1, "gigabytes": 1000},
)
SHARE = Dimension(
    "probability", "0 to 1", {"%": Fraction(1, 100)}, {"percent pct": Fraction(1, 100)}
)
POWER = Dimension("power", "W", {"W": 1, "kW": 1000})
LENGTH = Dimension(
    "length",
    "km",
    {"m": _MILLI, "km": 1},
    {
        "metre metres meter meters": _MILLI,
        "kilometre kilometres kilometer kilometers": 1,
        "mi mile miles": Fraction("1.609344"),
        "ft feet": Fraction("0.0003048"),
    },
)
VELOCITY = Dimension("speed", "km/h", {"km/h": 1, "m/s": Fraction(18, 5)})
NUMBER = Dimension("number", "no unit", {})
DIMENSIONS = (TIME, RATE, WORK, SPEED, SIZE, SHARE, POWER, LENGTH)

_DATA = re.compile(r"(?P<prefix>(?i:[kmgt]i?)?)(?P<unit>b|B|(?i:bits?|bytes?))")
_PER_SECOND = re.compile(r"(/s|/sec|ps)$")


def bits_in(unit: str) -> int | None:
    """The bits in a unit such as `kb`, `MB`, `Gbit` or `KiB`, or None if it is no unit of data.

    Only the case of the last letter tells bits from bytes.
    """
    if (match := _DATA.fullmatch(unit)) is None:
        return None
    prefix = match["prefix"].lower()
    is_bytes = match["unit"] == "B" or "y" in match["unit"].lower()
    power = "kmgt".index(prefix[0]) + 1 if prefix else 0
    base = 1024 if "i" in prefix else 1000
    return int(base**power) * (8 if is_bytes else 1)


class _InBits(Dimension):
    """A size or a bandwidth, which needs a unit unless it is 0 or infinite.

    A bare number could be bits or bytes, with any prefix.
    """

    def parse(self, value: object) -> float:
        amount = super().parse(value)
        has_unit = isinstance(value, str) and value.strip()[-1].isalpha()
        if 0 < amount < math.inf and not has_unit:
            raise ValueError(self._allowed())
        return amount

    def _factor(self, unit: str) -> Fraction | int | None:
        data, is_rate = _PER_SECOND.subn("", unit)
        bits = bits_in(data)
        if bits is None or bool(is_rate) != self.bare.endswith("/s"):
            return None
        return Fraction(bits, bits_in(self.bare.removesuffix("/s")) or 1)

    def _allowed(self) -> str:
        return f"must be a string with a unit, such as {', '.join(self.units)}. b is bits, B bytes"


MESSAGE = _InBits("message size", "B", dict.fromkeys(("B", "kB", "MB", "kb"), 1))
BANDWIDTH = _InBits("bandwidth", "Mb/s", dict.fromkeys(("Mb/s", "Gb/s", "Gbps", "MB/s"), 1))


def _probability(value: object) -> float:
    share = SHARE.parse(value)
    if 1 < share <= 100 and "%" not in str(value):
        raise ValueError(f'must be at most 1. For a percentage, write "{share:g}%"')
    return share


Time = Annotated[float, Field(ge=0, allow_inf_nan=False), BeforeValidator(TIME.parse)]
PositiveTime = Annotated[float, Field(gt=0, allow_inf_nan=False), BeforeValidator(TIME.parse)]
Rate = Annotated[float, Field(ge=0, allow_inf_nan=False), BeforeValidator(RATE.parse)]
PositiveRate = Annotated[float, Field(gt=0, allow_inf_nan=False), BeforeValidator(RATE.parse)]
Probability = Annotated[float, Field(ge=0, le=1), BeforeValidator(_probability)]
OpenProbability = Annotated[float, Field(gt=0, lt=1), BeforeValidator(_probability)]
CoreSpeed = Annotated[float, Field(gt=0, allow_inf_nan=False), BeforeValidator(SPEED.parse)]
CpuSpeed = Annotated[float, Field(ge=0, allow_inf_nan=False), BeforeValidator(SPEED.parse)]
Power = Annotated[float, Field(ge=0, allow_inf_nan=False), BeforeValidator(POWER.parse)]
Distance = Annotated[float, Field(gt=0), BeforeValidator(LENGTH.parse)]
Number = Annotated[float, Field(ge=0, allow_inf_nan=False), BeforeValidator(NUMBER.parse)]
PositiveNumber = Annotated[
    float, Field(ge=SMALLEST, allow_inf_nan=False), BeforeValidator(NUMBER.parse)
]

MessageSize = Annotated[
    float,
    Field(ge=0, allow_inf_nan=False),
    BeforeValidator(MESSAGE.parse),
    PlainSerializer(MESSAGE.written),
]
Bandwidth = Annotated[
    float, Field(gt=0), BeforeValidator(BANDWIDTH.parse), PlainSerializer(BANDWIDTH.written)
]


def _whole_number(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("must be a whole number")
    if isinstance(value, int | float | str):
        NUMBER.parse(value)
    return value


Count = Annotated[int, Field(ge=0), BeforeValidator(_whole_number)]
PositiveCount = Annotated[int, Field(ge=1), BeforeValidator(_whole_number)]
