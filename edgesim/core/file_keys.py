"""The keys that say how to read a file. Every table that names a file takes them."""

import io
from typing import Annotated

from pydantic import AfterValidator, Field, StrictStr

from edgesim.core.options import Options


def _known_encoding(name: str) -> str:
    try:
        io.TextIOWrapper(io.BytesIO(), name)
    except LookupError:
        raise ValueError("unknown encoding. Usual ones: cp1251, gbk, cp932, cp949") from None
    return name


class FileKeys(Options):
    encoding: Annotated[str, AfterValidator(_known_encoding)] | None = None
    sheet: str | None = None
    """Of a workbook."""
    header: bool | None = None
    """Whether the first row is one, where `columns` goes by position."""
    columns: dict[str, StrictStr | Annotated[int, Field(ge=1, strict=True)]] | None = None
    """For what edgesim reads: its header or attribute, or its position from 1."""
    units: dict[str, str] | None = None
    """For what edgesim reads: its unit, where the file states none."""
    ignore: list[str] | None = None
    """Headers or attributes that are neither read nor warned of."""


FILE_KEYS = frozenset(FileKeys.model_fields)
ONLY_FOR_THE_ORIGINAL = ("encoding", "sheet")
"""A run keeps its copy of a table as CSV in UTF-8."""
