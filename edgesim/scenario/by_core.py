"""Amounts that are written in terms of cores, such as `16 cores` or a work of `25 ms`.

What they come to in the model's units depends on how fast a core is, and that is known only once
the whole scenario is read. Until `at_speed` is asked, each is a float that remembers its unit.
"""

from collections.abc import Iterable
from typing import Annotated, Any, ClassVar

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainSerializer,
    ValidatorFunctionWrapHandler,
    WrapValidator,
)

from edgesim.core.units import CORES, POWER, TIME, WORK, Dimension, Number
from edgesim.model.allocation import GRAINS

USUAL_CORE_SPEED = 1.0
"""In MI/ms, which is 1,000 MIPS. At this speed, the two forms of an amount are the same number."""
_MOST_CORES = 1_000_000


class ByCore(float):
    """A number in a unit that depends on a core's speed. Each subclass is one such unit."""

    dimension: ClassVar[Dimension]
    example: ClassVar[str]
    is_per_core: ClassVar[bool] = False


class Cores(ByCore):
    """CPU, as a number of cores."""

    dimension = CORES
    example = "16 cores"


class CoreTime(ByCore):
    """Work, as the ms that it takes on one core."""

    dimension = TIME
    example = "25 ms"


class PricePerCore(ByCore):
    """The price of holding one core."""

    dimension = Dimension("price per core", "/core", {"/core": 1})
    example = "0.1/core"
    is_per_core = True


class PowerPerCore(ByCore):
    """The watts that holding one core takes."""

    dimension = Dimension("power per core", "W/core", {"W/core": 1})
    example = "4 W/core"
    is_per_core = True


def at_speed(amount: float, core_speed: float) -> float:
    """An amount of either form in the model's units."""
    if not isinstance(amount, ByCore):
        return amount
    return amount / core_speed if amount.is_per_core else amount * core_speed


def parse_either(value: object, plain: Dimension, by_core: type[ByCore]) -> float:
    """Read an amount in the form that its unit belongs to. A bare number is `plain`."""
    if isinstance(value, by_core):
        return value
    if by_core.dimension.is_written_in(value):
        return by_core(by_core.dimension.parse(value))
    try:
        return plain.parse(value)
    except ValueError as error:
        if "must be a number" not in str(error):
            raise
        raise ValueError(f'{error}; or as in "{by_core.example}"') from None


def in_form_of(model: float, amount: float) -> float:
    """`amount`, in the same unit as `model`."""
    return type(model)(amount) if isinstance(model, ByCore) else amount


def as_written(amount: float) -> float | str:
    """An amount as a scenario holds it, so that it is read back exactly."""
    return amount.dimension.written(amount) if isinstance(amount, ByCore) else amount


def require_one_form(amounts: Iterable[float]) -> None:
    """Raise `ValueError` if amounts cannot be compared without a core's speed."""
    if len({isinstance(amount, ByCore) for amount in amounts if amount}) > 1:
        raise ValueError("some of these are in cores or in time, and some in MI; use one form")


def _keep_form(value: Any, check: ValidatorFunctionWrapHandler) -> float:
    return in_form_of(value, check(value))


def _either(plain: Dimension, by_core: type[ByCore]) -> WrapValidator:
    return WrapValidator(
        lambda value, check: _keep_form(parse_either(value, plain, by_core), check)
    )


def _replica_size(cores: float) -> float:
    if cores > 1 and not cores.is_integer():
        raise ValueError("a replica holds a whole number of cores, or a fraction of one")
    return cores


KEEP_FORM = WrapValidator(_keep_form)
WRITE_FORM = PlainSerializer(as_written)

Amount = Annotated[Number, KEEP_FORM, WRITE_FORM]
"""One that was parsed together with its table, since its unit depends on the resource."""
AnyWork = Annotated[float, Field(ge=0, allow_inf_nan=False), _either(WORK, CoreTime), WRITE_FORM]
Work = Annotated[float, Field(gt=0, allow_inf_nan=False), _either(WORK, CoreTime), WRITE_FORM]
CpuPower = Annotated[
    float, Field(ge=0, allow_inf_nan=False), _either(POWER, PowerPerCore), WRITE_FORM
]
ReplicaCores = Annotated[
    float,
    Field(ge=1 / GRAINS, le=_MOST_CORES),
    BeforeValidator(CORES.parse),
    AfterValidator(_replica_size),
]
