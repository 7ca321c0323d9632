"""A table that has been found, and the numbers in its columns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from edgesim.core import limits
from edgesim.core.arrays import FloatArray, IntArray
from edgesim.core.units import NUMBER
from edgesim.errors import InputError
from edgesim.scenario.readers import numerals
from edgesim.scenario.readers.columns import Column
from edgesim.scenario.readers.readings import Reading
from edgesim.scenario.readers.rows import Row
from edgesim.scenario.readers.unit_checks import warn_of_mixed_units, warn_of_unit_in
from edgesim.scenario.readers.user_file import UserFile


@dataclass(frozen=True)
class Sheet:
    """The wanted columns of a table, without its title, its totals and its empty rows."""

    file: UserFile
    text: str
    """The whole table as CSV, whatever it was saved as."""
    delimiter: str
    columns: Mapping[str, Column]
    reading: Reading
    header: list[str]
    rows: list[Row]
    left_out: tuple[str, ...] = ()
    """A line for each kind of row that is not data."""
    cells: dict[str, list[str]] = field(default_factory=dict)
    headers: dict[str, str] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    """By column: the unit in its header, as in `time (s)`, or that of the `units` key, or ""."""
    row_units: dict[str, list[str]] = field(default_factory=dict)
    """By column, where another column holds its units."""
    guessed: set[str] = field(default_factory=set)
    """The columns that go by a synonym."""
    bare: dict[str, set[str]] = field(default_factory=dict)
    """The columns with numbers whose unit nothing gives, each with its cells' units."""
    title: str = ""

    def __contains__(self, column: str) -> bool:
        return column in self.cells

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def lines(self) -> list[int]:
        """Of the file, by row."""
        return [row.line for row in self.rows]

    def under(self, header: str) -> list[str]:
        """The cells of any column, wanted or not."""
        position = self.header.index(header)
        return [row.cell(position) for row in self.rows]

    def error(self, row: int, column: str, message: str) -> InputError:
        """An error that names a cell."""
        cell = self.cells[column][row][:60]
        name = self.headers[column] if column in self.guessed else column
        return InputError(f"{self.file}, line {self.lines[row]}: {name} = {cell!r}: {message}")

    def plain(self, column: str, small: bool = False) -> list[str]:
        """Its cells, with decimal points. In a `small` one, no number reaches 1000."""
        cells = [numerals.tidied(cell) for cell in self.cells[column]]
        mark, doubtful = numerals.decimal_mark(cells, self.delimiter, small)
        if doubtful is not None and self.columns[column].is_count:
            mark = "." if mark == "," else ","
        elif doubtful is not None:
            message = f"{mark!r} could mark decimals or thousands. Write it as 1234 or 1.2340."
            raise self.error(doubtful, column, message)
        for row, cell in enumerate(cells):
            try:
                cells[row] = numerals.with_a_point(cell, mark)
            except ValueError as error:
                raise self.error(row, column, f"{error}.") from None
        return cells

    def numbers(
        self, column: str, optional: bool = False, small: bool = False, unit: str = ""
    ) -> FloatArray:
        """In its base unit; bare ones are in `unit`. Empty cells are NaN if it is `optional`."""
        own, values = self.columns[column], np.full(len(self), np.nan)
        dimension, row_units = own.dimension or NUMBER, self.row_units.get(column)
        unit = (self.units[column] or unit) if own.bare_unit else ""
        for row, cell in enumerate(self.plain(column, small)):
            if not (optional and cell.casefold() in numerals.MISSING):
                stated = row_units[row] if row_units else ""
                try:
                    values[row] = own.require_sound(
                        numerals.amount(cell, stated or unit, dimension)
                    )
                except ValueError as error:
                    raise self.error(row, column, f"{error}.") from None
        return values

    def counts(self, what: str) -> IntArray:
        """How many each row stands for: its `count`, or else 1."""
        counts = self.numbers("count", optional=True) if "count" in self else np.ones(len(self))
        counts = np.nan_to_num(counts, nan=1.0)
        limits.require_within(counts.sum(), limits.USERS, what, self.file)
        return counts.astype(np.int64)

    def drop(self, column: str, why: str | None = None) -> None:
        """Leave a column unread after all."""
        del self.cells[column]
        self.reading.meanings.pop(self.headers[column], None)
        if why:
            self.reading.failures[self.headers[column]] = why

    def account(self) -> tuple[str, ...]:
        """Call it once all is read. It warns, and returns the lines for `edgesim check`."""
        for name in (name for name in self.bare if name in self):
            warn_of_unit_in(self.title, name, self.columns[name], self.file)
            warn_of_mixed_units(self.bare[name], name, self.columns[name], self.file)
        return (*self.reading.finished(), *self.left_out)
