"""Changing a scenario's values by dotted key, as `--set` does."""

import copy
import tomllib
from collections.abc import Mapping
from typing import Any

from edgesim.errors import InputError, suggestion


def parse_assignment(text: str) -> tuple[str, Any]:
    """Split `KEY=VALUE`. The value is read as TOML, or else taken as a string."""
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"--set {text!r}: write KEY=VALUE, as in --set workload.apps=20.")
    try:
        return key.strip(), tomllib.loads(f"value = {value}")["value"]
    except (ValueError, RecursionError):
        return key.strip(), value.strip()


def overridden(document: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of `document` with each dotted key set. A list's entry goes by name or position."""
    changed = copy.deepcopy(dict(document))
    for key, value in overrides.items():
        *parents, last = _steps(key)
        holder: Any = changed
        for step in parents:
            if isinstance(holder, dict):
                holder.setdefault(step, {})
            holder = holder[_slot(holder, step, key)]
        holder[_slot(holder, last, key)] = copy.deepcopy(value)
    return changed


def merged(defaults: Mapping[str, Any], given: Any) -> Any:
    """`given` laid over `defaults`, table by table. Anything but a table replaces the default."""
    if not isinstance(given, dict):
        return given
    result = dict(defaults)
    for key, value in given.items():
        below = defaults.get(key)
        result[key] = merged(below, value) if isinstance(below, dict) else value
    return result


def dotted(table: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """A table's values by dotted key, whether TOML had the key in quotes or nested."""
    flat: dict[str, Any] = {}
    for key, value in table.items():
        if isinstance(value, dict) and value:
            flat |= dotted(value, f"{prefix}{key}.")
        else:
            flat[prefix + key] = value
    return flat


def _steps(key: str) -> list[str]:
    """The parts of a dotted key. As in TOML, a part in quotes may hold dots."""
    try:
        nested: Any = tomllib.loads(f"{key} = 0")
    except (ValueError, RecursionError):
        return key.split(".")
    steps = []
    while isinstance(nested, dict) and len(nested) == 1:
        step = next(iter(nested))
        steps.append(step)
        nested = nested[step]
    return steps or [key]


def _slot(holder: Any, step: str, key: str) -> str | int:
    """The key or the index that one step of `key` stands for in a table or a list."""
    if isinstance(holder, dict):
        return step
    if not isinstance(holder, list):
        raise InputError(f"cannot set {key}: {holder!r} is a value, not a table with {step!r}.")
    names = [
        str(entry.get("name", index) if isinstance(entry, dict) else index)
        for index, entry in enumerate(holder)
    ]
    if step in names:
        return names.index(step)
    if step in map(str, range(len(holder))):
        return int(step)
    raise InputError(f"cannot set {key}: there is no entry {step!r}. {suggestion(step, names)}")
