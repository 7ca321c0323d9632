"""The errors and warnings that edgesim raises on purpose, and helpers that word them."""

import warnings
from collections.abc import Iterable
from difflib import get_close_matches

from edgesim.version import FORMAT


class InputError(ValueError):
    """Something that the user gave is wrong. The message says what, where, and what is allowed."""


class InputWarning(UserWarning):
    """Something that the user gave is allowed, but looks like a mistake."""


class IdleKeyWarning(InputWarning):
    """A key was given, and the run has no use for it."""


def warn(message: str, category: type[InputWarning] = InputWarning) -> None:
    """Point out a likely mistake."""
    warnings.warn(message, category, stacklevel=2)


def warn_of_unused(key: str, reason: str) -> None:
    """Warn of a key that other keys or a file leave without a use."""
    warn(f"{key}: not used, since {reason}.")


def suggestion(unknown: str, known: Iterable[str]) -> str:
    """A sentence that names the nearest of `known`, or lists them when none is near."""
    names = list(known)
    by_lower_case = {name.lower(): name for name in names}
    if nearest := get_close_matches(unknown.lower(), by_lower_case, n=1):
        return f"Did you mean {by_lower_case[nearest[0]]!r}?"
    return f"Allowed: {listing(names, most=16)}."


def listing(names: Iterable[str], most: int = 6) -> str:
    """The first few of `names`, and how many more there are."""
    all_names = list(names)
    text = ", ".join(all_names[:most]) or "none"
    if len(all_names) > most:
        text += f" and {len(all_names) - most} more"
    return text


def plural(count: int, noun: str) -> str:
    """A count with its noun, as in `1 row` and `2,000 rows`."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def check_format(value: object, source: object) -> None:
    """Refuse a file whose `format` this release cannot read."""
    if isinstance(value, bool) or not isinstance(value, int) or value < 1:
        raise InputError(f"{source}: format = {value!r}: must be a whole number, 1 to {FORMAT}.")
    if value > FORMAT:
        raise InputError(
            f"{source}: format = {value} is newer than this edgesim, which reads formats up to "
            f"{FORMAT}. Upgrade edgesim to open it."
        )
