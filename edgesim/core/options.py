"""The base of every stage's options class, and messages for tables that do not fit one."""

import json
from collections.abc import Mapping
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from edgesim.errors import InputError, suggestion

Model = TypeVar("Model", bound=BaseModel)
Location = tuple[str | int, ...]

_MOST_ERRORS = 5
"""The errors that a message lists. One mistake in a long list can cause hundreds."""
_IN_USERS_WORDS = {
    "Input should be a valid dictionary": "must be a table",
    "Input should be a valid list": "must be a list",
    "Input should be a valid tuple": "must be a list",
    "Input should be a valid integer": "must be a whole number",
    "Input should be a valid boolean": "must be true or false",
    "Input should be a valid string": "must be text in quotes",
    "Field required": "is missing",
}


class KeyedError(ValueError):
    """An error that a validator raises for one key, at `location` below the value being checked."""

    def __init__(self, location: Location, message: str) -> None:
        super().__init__(message)
        self.location = location


class Options(BaseModel):
    """Options are the checked keys of one table of a scenario.

    They never change, and an unknown key is an error.
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    @classmethod
    def known_keys(cls) -> list[str]:
        """The keys as a file spells them."""
        return [field.alias or name for name, field in cls.model_fields.items()]

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, table: Any) -> Any:
        if isinstance(table, dict):
            require_known(table, cls.known_keys())
        return table

    def as_table(self) -> dict[str, Any]:
        """The table that would give these options, with the defaults filled in."""
        return self.model_dump(by_alias=True, exclude_none=True)


def kind_alone(value: Any) -> Any:
    """Expand a string to a table: `"daily"` is short for `{ kind = "daily" }`."""
    return {"kind": value} if isinstance(value, str) else value


def require_known(table: Mapping[str, Any], known: list[str]) -> None:
    """Raise `KeyedError` for the first key that is not among `known`."""
    for key in table:
        if key not in known:
            raise KeyedError((key,), f"unknown key. {suggestion(str(key), known)}")


def validated(model: type[Model], document: Any, source: object, at: Location = ()) -> Model:
    """The part of `document` at `at`, as a `model`. An absent table counts as empty."""
    table = document
    for key in at:
        table = table.get(key, {})
    try:
        return model.model_validate(table)
    except ValidationError as error:
        lines = list(dict.fromkeys(_line(document, at, detail) for detail in error.errors()))
        shown = [f"{source}: {line}" for line in lines[:_MOST_ERRORS]]
        if len(lines) > _MOST_ERRORS:
            shown.append(f"and {len(lines) - _MOST_ERRORS} more")
        raise InputError("\n".join(shown)) from None


def describe_error(document: Any, location: Location, message: str) -> str:
    """`key = value: message`, for what stands at `location` in `document`."""
    key = ""
    value = document
    for step in location:
        if isinstance(step, int) and not isinstance(value, list):
            continue  # a lone entry was read as a list of one
        if isinstance(value, dict) or (value is None and isinstance(step, str)):
            key = f"{key}.{step}"
            value = (value or {}).get(step)
        elif isinstance(value, list) and isinstance(step, int) and step < len(value):
            value = value[step]
            name = value.get("name") if isinstance(value, dict) else None
            key += f"[{_shown(name) if isinstance(name, str) else step}]"
    setting = "" if value is None or not key else f" = {_shown(value)}"
    stop = "" if message.endswith((".", "?")) else "."
    return f"{key[1:]}{setting}: {message}{stop}".removeprefix(": ")


def _line(document: Any, at: Location, error: Mapping[str, Any]) -> str:
    cause = error.get("ctx", {}).get("error")
    location = (*at, *error["loc"], *getattr(cause, "location", ()))
    if cause is not None:
        return describe_error(document, location, str(cause))
    text = error["msg"]
    if error["type"] == "too_short":
        return describe_error(
            document, location, f"must list at least {error['ctx']['min_length']}"
        )
    for pydantic_words, plain_words in _IN_USERS_WORDS.items():
        if text.startswith(pydantic_words):
            return describe_error(document, location, plain_words)
    return describe_error(document, location, text.replace("Input should", "must"))


def _shown(value: Any) -> str:
    if isinstance(value, float):
        return repr(float(value))
    text = json.dumps(value, ensure_ascii=False, default=str)
    return text if len(text) <= 60 else text[:57] + "..."
