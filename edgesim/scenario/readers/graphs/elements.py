"""The values in the elements of GraphML and GEXF."""

from contextlib import suppress
from typing import Any

_NUMBERS: dict[str, Any] = {
    "int": int,
    "integer": int,
    "long": int,
    "float": float,
    "double": float,
}


def typed(text: str | None, kind: str | None) -> Any:
    """The text as a value of the type that the file declares, or as it is if it is none."""
    if kind == "boolean" and text:
        return text.strip().lower() in ("true", "1")
    with suppress(ValueError, KeyError, TypeError):
        return _NUMBERS[kind or ""](text)
    return text
