"""For what several parts of a report need, and is slow to work out."""

from collections.abc import Callable
from functools import wraps
from typing import TypeVar, cast

Owner = TypeVar("Owner")
Value = TypeVar("Value")


def once(function: Callable[[Owner], Value]) -> Callable[[Owner], Value]:
    """As `cached_property`, for a function of a frozen object. Do not change what it returns."""
    key = f"{function.__module__}.{function.__name__}"

    @wraps(function)
    def remembering(owner: Owner) -> Value:
        if key not in vars(owner):
            vars(owner)[key] = function(owner)
        return cast(Value, vars(owner)[key])

    return remembering
