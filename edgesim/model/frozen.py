"""Value objects that hold arrays."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class Frozen:
    """A base for dataclasses that hold arrays and never change.

    Its arrays are read-only copies, so that what is derived from them can be cached, and a plug-in
    cannot alter them by mistake. Two objects are equal if all their fields are.
    """

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if isinstance(value, np.ndarray):
                object.__setattr__(self, field.name, read_only(value.copy(order="C")))

    def _repeat_for_each(self, count: int | tuple[int, ...], *names: str) -> None:
        """Give each named field the length or shape `count`, if it has one value for all."""
        for name in names:
            object.__setattr__(self, name, np.broadcast_to(getattr(self, name), count))

    def __eq__(self, other: object) -> bool:
        names = [field.name for field in fields(self) if field.compare]
        return type(other) is type(self) and all(
            _same(getattr(self, name), getattr(other, name)) for name in names
        )

    def __reduce__(self) -> tuple[Any, ...]:
        # Rebuilding from the fields leaves cached tables behind and freezes the arrays again.
        return type(self), tuple(getattr(self, field.name) for field in fields(self))


def read_only(array: Any) -> Any:
    """Forbid writes to `array`, and return it."""
    array.flags.writeable = False
    return array


def _same(first: Any, second: Any) -> bool:
    if isinstance(first, np.ndarray):
        return np.array_equal(first, second, equal_nan=first.dtype.kind == "f")
    return bool(first == second)
