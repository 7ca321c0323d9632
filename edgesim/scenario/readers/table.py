"""The rows under a header, kept by column, and the rows among them that hold no data."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import compress, zip_longest
from typing import NamedTuple

import numpy as np

from edgesim.core import limits
from edgesim.core.arrays import BoolArray, IntArray
from edgesim.errors import InputError, listing, warn
from edgesim.scenario.readers.cells import Cells
from edgesim.scenario.readers.headers import Layout
from edgesim.scenario.readers.rows import Batch, Row, batches_of, swallows_rows

_TOTAL = re.compile(
    r"((grand|sub)[ -]?)?(totals?|totale|totaal|sum|summe|gesamt|average|mean"
    r"|итого|всего|合计|总计|合計|総計|합계)\b",
    re.IGNORECASE,
)
_ROUNDING = 1e-3
"""The share by which a total may differ from the sum of its parts, since cells are rounded."""
_MOST_TOTALS = 10
"""If this many rows begin with a word such as `total`, it is more likely part of their names."""


class Table(NamedTuple):
    """A table holds every cell of a file's data by column, whether it is wanted or not."""

    lines: IntArray
    """Of the file, by row."""
    columns: list[Cells]

    def row(self, row: int) -> list[str]:
        return [column[row] for column in self.columns]

    def among(self, is_chosen: BoolArray) -> "Table":
        if is_chosen.all():
            return self
        return Table(self.lines[is_chosen], [column.among(is_chosen) for column in self.columns])


def table_of(source: object, text: str, layout: Layout, most_rows: int) -> Table:
    """Read the rows under a header, without empty rows, comments and repeats of the header."""
    columns = [Cells() for _ in layout.header]
    lines = [np.empty(0, np.int64)]
    swallowing: list[int] = []
    for batch in batches_of(source, text, layout.delimiter, layout.first_line):
        batch = _data_of(batch, layout.header)
        count = len(columns[0]) + len(batch.rows)
        limits.require_within(count, most_rows, "rows or more", source)
        limits.require_within(count * len(columns), limits.CELLS, "cells or more", source)
        _refuse_long_rows(source, batch, layout)
        filled = zip_longest(*batch.rows, fillvalue="")
        has_line_ends = False
        for column in columns:
            cells = list(map(str.strip, next(filled, None) or [""] * len(batch.rows)))
            has_line_ends |= "\n" in "".join(cells)
            column.extend(cells)
        if has_line_ends:
            is_suspect = (swallows_rows(row, layout.delimiter) for row in batch.rows)
            swallowing += compress(batch.lines, is_suspect)
        lines.append(np.array(batch.lines, np.int64))
    if swallowing:
        listed = listing(map(str, swallowing))
        warn(f"{source}: a quoted cell seems to hold further rows, from line {listed}.")
    return Table(np.concatenate(lines), columns)


def _data_of(batch: Batch, header: list[str]) -> Batch:
    def is_data(cells: list[str]) -> bool:
        cells = [cell.strip() for cell in cells]
        return any(cells) and cells != header and not Row(0, cells).is_comment

    # The first cell settles it for nearly every row.
    firsts = (row[0].strip() if row else "" for row in batch.rows)
    is_kept = [
        (first and first != header[0] and first[0] != "#") or is_data(row)
        for first, row in zip(firsts, batch.rows, strict=True)
    ]
    return Batch(list(compress(batch.lines, is_kept)), list(compress(batch.rows, is_kept)))


def _refuse_long_rows(source: object, batch: Batch, layout: Layout) -> None:
    width = len(layout.header)
    if max(map(len, batch.rows), default=0) <= width:
        return
    for line, row in zip(batch.lines, batch.rows, strict=True):
        if any(map(str.strip, row[width:])):
            raise InputError(
                f"{source}, line {line}: has {len(row)} cells under a header of {width}. "
                f"A cell with {layout.delimiter!r} in it needs quotes."
            )


def totals_in(table: Table, needed: Sequence[int]) -> BoolArray:
    """By row: whether it is a total. That says so, and lacks a `needed` cell or sums up the others.

    A last row without any needed cell need not say so.
    """
    is_suspect = _says_total(table)
    is_other = ~is_suspect
    is_total = np.zeros(len(is_suspect), np.bool_)
    others = np.flatnonzero(is_other)
    suspects = np.flatnonzero(is_suspect).tolist()
    for row in suspects:
        is_partial = any(table.columns[k][row].strip("-–—") == "" for k in needed)
        is_below = len(others) > 1 and row > others[-1] and len(suspects) < _MOST_TOTALS
        is_total[row] = is_partial or (is_below and _sums_up(table, row, is_other))
    if len(others) > 1 and not any(table.columns[k][others[-1]] for k in needed):
        is_other[others[-1]] = False
        is_total[others[-1]] = _sums_up(table, others[-1], is_other)
    return is_total


def _says_total(table: Table) -> BoolArray:
    """By row: whether its first cell that is not empty does."""
    says = np.zeros(len(table.lines), np.bool_)
    is_open = np.ones(len(table.lines), np.bool_)
    for column in table.columns:
        if not is_open.any():
            break
        if any(map(_TOTAL.match, column.shapes())):
            says |= is_open & np.fromiter(map(bool, map(_TOTAL.match, column)), np.bool_)
        is_open &= column.is_among([""])
    return says


def _sums_up(table: Table, row: int, is_part: BoolArray) -> bool:
    """Whether one of its numbers is a sum, or all are means."""

    def number(cell: str) -> float:
        return float(cell.replace(",", ".") or 0)

    fits = []
    for column in table.columns:
        if not column[row]:
            continue
        with suppress(ValueError):
            value = number(column[row])
            parts = list(map(number, compress(column, is_part.tolist())))
            if value not in (0, *parts) and math.isclose(sum(parts), value, rel_tol=_ROUNDING):
                return True
            spread = max(parts) - min(parts)
            fits.append(abs(sum(parts) / len(parts) - value) <= 10 * _ROUNDING * spread)
    return bool(fits) and all(fits)
