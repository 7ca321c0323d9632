"""The rows of CSV text, quoted as in RFC 4180."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import NamedTuple

from edgesim.core import limits
from edgesim.errors import InputError

_END = "\0"
"""No text has it. It stands in a line after the last, where an open quote takes it in."""
_WITHOUT_WIDTH = "\u200b\ufeff"
_CHARACTERS_PER_BATCH = 1 << 18
"""So much text is split at once: enough to be quick, and little beside a large file."""
_ROWS_PER_BATCH = 5000
"""The size of a batch where rows must be read one by one."""


class Row(NamedTuple):
    """A row is one record of CSV text, with the line on which it begins."""

    line: int
    cells: list[str]

    def cell(self, position: int) -> str:
        return self.cells[position] if position < len(self.cells) else ""

    @property
    def is_comment(self) -> bool:
        return self.cells[0].startswith("#") and not any(self.cells[1:])


class Batch(NamedTuple):
    """A batch is some rows at once, whose cells may still be empty or have spaces around them."""

    lines: Sequence[int]
    rows: list[list[str]]


def rows_of(source: object, text: str, delimiter: str, first_line: int = 1) -> Iterator[Row]:
    """Read the rows that are not empty, one at a time."""
    if delimiter != " ":
        marks = text.count(delimiter, 0, _end_of_line(text, 0))
        limits.require_within(marks, limits.COLUMNS, "cells in line 1", source)
    record: list[str] = []

    def lines() -> Iterator[str]:
        for text_line in chain(chain.from_iterable(_lines(text, first_line)), [_END]):
            record.append(text_line if text_line is _END else f"{text_line}\n")
            yield record[-1]

    line = first_line
    try:
        for cells in _reader(lines(), delimiter):
            if len(record) > 1:
                _require_closed_quotes(source, line, "".join(record), cells, delimiter)
            if len(cells) > limits.COLUMNS:
                limits.require_within(len(cells), limits.COLUMNS, f"cells in line {line}", source)
            cells = [cell.strip().strip(_WITHOUT_WIDTH) for cell in cells]
            if any(cells) and cells != [_END] and not _is_remark(record[0], delimiter):
                yield Row(line, cells)
            line += len(record)
            record.clear()
    except csv.Error as error:
        if len(record) > 1:
            raise _unclosed(source, line) from None
        raise InputError(f"{source}, line {line}: is not valid CSV: {error}.") from None


def batches_of(source: object, text: str, delimiter: str, first_line: int) -> Iterator[Batch]:
    """The same rows many at a time, which is far quicker for as long as each line is one row."""
    line = first_line
    for lines in _lines(text, first_line):
        rows = _one_row_a_line(lines, delimiter)
        if rows is None:
            remaining = rows_of(source, text, delimiter, line)
            while batch := list(islice(remaining, _ROWS_PER_BATCH)):
                yield Batch([row.line for row in batch], [row.cells for row in batch])
            return
        yield Batch(range(line, line + len(lines)), rows)
        line += len(lines)


def _one_row_a_line(lines: list[str], delimiter: str) -> list[list[str]] | None:
    """The cells of each line, or None if these lines need the care that `rows_of` takes."""
    joined = "".join(lines)
    if any(mark in joined for mark in _WITHOUT_WIDTH):
        return None
    try:
        rows = list(_reader([*lines, _END], delimiter))
    except csv.Error:
        return None
    if len(rows) <= len(lines) or max(map(len, rows)) > limits.COLUMNS:
        return None
    if delimiter != " ":
        return rows[:-1]
    return [[] if _is_remark(line, " ") else row for line, row in zip(lines, rows, strict=False)]


def _lines(text: str, first_line: int) -> Iterator[list[str]]:
    """The text's lines in batches, so that a long text is never held twice."""
    start = 0
    to_skip = first_line - 1
    while start < len(text):
        end = _end_of_line(text, start + _CHARACTERS_PER_BATCH)
        lines = text[start:end].split("\n")
        if to_skip < len(lines):
            yield lines[to_skip:]
        to_skip = max(to_skip - len(lines), 0)
        start = end + 1


def _end_of_line(text: str, position: int) -> int:
    end = text.find("\n", position)
    return len(text) if end < 0 else end


def _reader(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _is_remark(line: str, delimiter: str) -> bool:
    """Where spaces part the cells, the words of a comment would pass for cells."""
    return delimiter == " " and line.startswith(("#", "%"))


def swallows_rows(cells: Sequence[str], delimiter: str) -> bool:
    """Whether a line within a quoted cell has as many cells as a row."""
    lines = (line for cell in cells if "\n" in cell for line in cell.split("\n"))
    return any(line.count(delimiter) >= len(cells) - 1 for line in lines)


def _require_closed_quotes(
    source: object, line: int, record: str, cells: list[str], delimiter: str
) -> None:
    """Refuse a record of several lines if an open quote seems to have taken in further rows."""
    is_sound = _is_well_quoted(record, delimiter)
    if _END in cells[-1] or (not is_sound and swallows_rows(cells, delimiter)):
        raise _unclosed(source, line)


def _is_well_quoted(record: str, delimiter: str) -> bool:
    mark = re.escape(delimiter)
    cell = rf' *+(?:"(?:[^"]++|"")*+" *|(?!")[^{mark}\n]*+)'
    return bool(re.fullmatch(rf"{cell}(?:{mark}{cell})*+\n?", record))


def _unclosed(source: object, line: int) -> InputError:
    return InputError(
        f'{source}, line {line}: a quote (") is opened and not closed. Close it, or double it '
        "inside a quoted cell."
    )


def as_csv(rows: Iterable[Sequence[str]], delimiter: str = ",") -> Iterator[str]:
    """A line for each row, so that line numbers are row numbers."""
    for row in rows:
        yield delimiter.join(map(quoted, row)) + "\n"


def quoted(cell: str) -> str:
    """A cell as it stands in CSV, on one line."""
    if not cell.isprintable():
        cell = " ".join(cell.replace("\0", "").splitlines()).encode(errors="replace").decode()
    return '"' + cell.replace('"', '""') + '"' if cell else ""
