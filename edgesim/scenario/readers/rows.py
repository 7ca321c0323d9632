"""The rows of CSV text, quoted as in RFC 4180, and the rows among them that hold no data."""

import csv
import io
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

from edgesim.core import limits
from edgesim.errors import InputError

_END = "\0"
"""No text has it. It stands in a line after the last, where an open quote takes it in."""
_TOTAL = re.compile(
    r"((grand|sub)[ -]?)?(totals?|totale|totaal|sum|summe|gesamt|average|mean"
    r"|итого|всего|合计|总计|合計|総計|합계)\b",
    re.IGNORECASE,
)
_ROUNDING = 1e-3
_MOST_TOTALS = 10


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, position: int) -> str:
        return self.cells[position] if position < len(self.cells) else ""

    @property
    def is_comment(self) -> bool:
        return self.cells[0].startswith("#") and not any(self.cells[1:])


def rows_of(source: object, text: str, delimiter: str) -> Iterator[Row]:
    """Those that are not empty."""
    if (
        delimiter != " "
        and len(first := text[: text.find("\n") % (len(text) + 1)]) > limits.COLUMNS
    ):
        limits.require_within(first.count(delimiter), limits.COLUMNS, "cells in line 1", source)
    stream = io.StringIO(f"{text}\n{_END}")
    reader, line, start = csv.reader(stream, delimiter=delimiter, skipinitialspace=True), 1, 0
    try:
        for cells in reader:
            if reader.line_num > line:
                is_sound = _is_well_quoted(text[start : stream.tell()], delimiter)
                if _END in cells[-1] or (not is_sound and swallows_rows(cells, delimiter)):
                    raise _unclosed(source, line)
            limits.require_within(len(cells), limits.COLUMNS, f"cells in line {line}", source)
            if delimiter == " " and text.startswith(("#", "%"), start):
                cells = []  # a comment, whose words are no cells
            if cells != [_END] and any(cells := [c.strip().strip("\u200b\ufeff") for c in cells]):
                yield Row(line, cells)
            line, start = reader.line_num + 1, stream.tell()
    except csv.Error as error:
        if reader.line_num > line:
            raise _unclosed(source, line) from None
        raise InputError(f"{source}, line {line}: is not valid CSV: {error}.") from None


def swallows_rows(cells: Sequence[str], delimiter: str) -> bool:
    """Whether a line within a quoted cell has as many cells as a row."""
    lines = (line for cell in cells if "\n" in cell for line in cell.split("\n"))
    return any(line.count(delimiter) >= len(cells) - 1 for line in lines)


def _is_well_quoted(record: str, delimiter: str) -> bool:
    mark = re.escape(delimiter)
    cell = rf' *+(?:"(?:[^"]++|"")*+" *|(?!")[^{mark}\n]*+)'
    return bool(re.fullmatch(rf"{cell}(?:{mark}{cell})*+\n?", record))


def _unclosed(source: object, line: int) -> InputError:
    return InputError(
        f'{source}, line {line}: a quote (") is opened and not closed. Close it, or double it '
        "inside a quoted cell."
    )


def as_csv(rows: Iterable[Sequence[str]]) -> Iterator[str]:
    """A line for each row, so that line numbers are row numbers."""
    for row in rows:
        cells = (" ".join(cell.replace("\0", "").splitlines()) for cell in row)
        yield ",".join('"' + cell.replace('"', '""') + '"' if cell else "" for cell in cells) + "\n"


def totals_among(rows: Sequence[Row], needed: Sequence[int]) -> list[int]:
    """The lines that say so, and either lack a `needed` cell or have a sum or mean of the others.

    A last row without any needed cell need not say so.
    """
    suspects = {row.line: row for row in rows if _TOTAL.match(next(filter(None, row.cells)))}
    others, lines = [row for row in rows if row.line not in suspects], []
    for row in suspects.values():
        is_partial = any(row.cell(k).strip("-–—") == "" for k in needed)
        is_below = len(others) > 1 and row.line > others[-1].line and len(suspects) < _MOST_TOTALS
        if is_partial or (is_below and _sums_up(row, others)):
            lines.append(row.line)
    if (
        len(others) > 1
        and not any(map(others[-1].cell, needed))
        and _sums_up(others[-1], others[:-1])
    ):
        lines.append(others[-1].line)
    return lines


def _sums_up(row: Row, above: Sequence[Row]) -> bool:
    """Whether one of its numbers is a sum, or all are means."""
    fits = []
    for position in (k for k, cell in enumerate(row.cells) if cell):
        with suppress(ValueError):
            *parts, own = (float(r.cell(position).replace(",", ".") or 0) for r in (*above, row))
            is_sum = own not in (0, *parts) and math.isclose(sum(parts), own, rel_tol=_ROUNDING)
            if is_sum:
                return True
            fits.append(
                abs(sum(parts) / len(parts) - own) <= _ROUNDING * (max(parts) - min(parts)) * 10
            )
    return bool(fits) and all(fits)
