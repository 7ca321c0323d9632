"""A cache for what several parts of a report need, and is slow to work out."""

from collections.abc import Callable
from functools import wraps
from typing import TypeVar, cast

Owner = TypeVar("Owner")
Value = TypeVar("Value")


def once(function: Callable[[Owner], Value]) -> Callable[[Owner], Value]:
    """Make a function of one frozen object run only once for that object.

    The value is kept on the object, as by `cached_property`. All callers share it, so none may
    change it.
    """
    key = f"{function.__module__}.{function.__name__}"

    @wraps(function)
    def remembering(owner: Owner) -> Value:
        if key not in vars(owner):
            vars(owner)[key] = function(owner)
        return cast(Value, vars(owner)[key])

    return remembering
