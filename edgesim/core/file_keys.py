"""The keys that say how to read a file. Every table that names a file takes them."""

import io
from typing import Annotated, Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import AfterValidator, Field, StrictStr

from edgesim.core.options import Options


def _known_encoding(name: str) -> str:
    try:
        io.TextIOWrapper(io.BytesIO(), name)
    except LookupError:
        raise ValueError("unknown encoding. Usual ones: cp1251, gbk, cp932, cp949") from None
    return name


def _known_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError('unknown time zone. Write one like "Europe/Berlin", or "UTC"') from None
    return name


class FileKeys(Options):
    """These keys tell how to read a table from a file, where edgesim cannot tell by itself."""

    encoding: Annotated[str, AfterValidator(_known_encoding)] | None = None
    sheet: str | None = None
    """Which sheet of a workbook to read."""
    header: bool | None = None
    """Whether the first row is a header, where `columns` goes by position."""
    columns: dict[str, StrictStr | Annotated[int, Field(ge=1, strict=True)]] | None = None
    """For what edgesim reads: its header or attribute, or its position from 1."""
    units: dict[str, str] | None = None
    """For what edgesim reads: its unit, where the file states none."""
    ignore: list[str] | None = None
    """Headers or attributes that are neither read nor warned of."""


DateOrder = Literal["dmy", "mdy", "ymd"]


class TimedFileKeys(FileKeys):
    """These keys tell how to read a file that has a time in each row."""

    date_order: DateOrder | None = None
    """The order of the day, the month and the year, in a date such as 01/02/03."""
    timezone: Annotated[str, AfterValidator(_known_zone)] | None = None
    """The zone of the dates which state none, and of the clock by which the run's days go."""


TIMED_FILE_KEYS = frozenset(TimedFileKeys.model_fields)
FILE_KEYS = frozenset(FileKeys.model_fields)
ONLY_FOR_THE_ORIGINAL = ("encoding", "sheet")
"""A run keeps its copy of a table as CSV in UTF-8."""
