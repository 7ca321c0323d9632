"""The file formats of figures. The command line checks these before it loads anything slow."""

from collections.abc import Sequence

from edgesim.errors import InputError, listing

FIGURE_FORMATS = ("png", "pdf", "svg")


def figure_formats(asked: Sequence[str]) -> list[str]:
    """Return the formats that were asked for, whose names may be joined by commas.

    Raises InputError if one is unknown.
    """
    joined = asked if isinstance(asked, str) else ",".join(asked)
    formats = [name.strip().lower() for name in joined.split(",") if name.strip()]
    for name in formats:
        if name not in FIGURE_FORMATS:
            raise InputError(f"figures = {name!r}: must be among {listing(FIGURE_FORMATS)}.")
    return formats
