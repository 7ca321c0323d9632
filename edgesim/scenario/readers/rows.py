"""The rows of CSV text, quoted as in RFC 4180, and the rows among them that hold no data."""

import csv
import io
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

from edgesim.errors import InputError

_END = "\0"
"""No text has it. It stands in a line after the last, where an open quote takes it in."""
_TOTAL = re.compile(
    r"((grand|sub)[ -]?)?(totals?|totale|totaal|sum|summe|gesamt|average|mean"
    r"|итого|всего|合计|总计|合計|総計|합계)( \(?\d+.*)?:?",
    re.IGNORECASE,
)
_SUM_ROUNDING = 1e-3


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
    stream = io.StringIO(f"{text}\n{_END}")
    reader, line, start = csv.reader(stream, delimiter=delimiter, skipinitialspace=True), 1, 0
    try:
        for cells in reader:
            if reader.line_num > line and not _is_well_quoted(
                text[start : stream.tell()], delimiter
            ):
                raise _unclosed(source, line)
            if delimiter == " " and text.startswith(("#", "%"), start):
                cells = []  # a comment, whose words are no cells
            if cells != [_END] and any(cells := [c.strip().strip("\u200b\ufeff") for c in cells]):
                yield Row(line, cells)
            line, start = reader.line_num + 1, stream.tell()
    except csv.Error as error:
        if reader.line_num > line:
            raise _unclosed(source, line) from None
        raise InputError(f"{source}, line {line}: is not valid CSV: {error}.") from None


def _is_well_quoted(record: str, delimiter: str) -> bool:
    """For one of several lines. Within a line, a stray quote swallows no rows and is let pass."""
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


def totals_among(rows: Sequence[Row], needed: Iterable[int]) -> list[int]:
    """The lines that say so, and either lack a `needed` cell or end the table with its sum."""
    needed, lines = list(needed), []
    for row in (row for row in rows if _TOTAL.fullmatch(next(filter(None, row.cells))[:40])):
        is_partial = any(row.cell(k).strip("-–—") == "" for k in needed)
        if is_partial or (row is rows[-1] and _is_a_sum(row, rows[:-1])):
            lines.append(row.line)
    return lines


def _is_a_sum(row: Row, above: Sequence[Row]) -> bool:
    for position in range(len(row.cells) * (len(above) > 1)):
        with suppress(ValueError):
            *parts, total = (float(r.cell(position).replace(",", ".") or 0) for r in (*above, row))
            if total not in (0, *parts) and math.isclose(sum(parts), total, rel_tol=_SUM_ROUNDING):
                return True
    return False
