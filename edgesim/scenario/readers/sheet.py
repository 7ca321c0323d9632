"""A table that has been found, and the numbers in its columns."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from edgesim.core import limits
from edgesim.core.arrays import BoolArray, FloatArray, IntArray
from edgesim.core.units import NUMBER
from edgesim.errors import InputError
from edgesim.scenario.readers import numerals
from edgesim.scenario.readers.cells import Cells
from edgesim.scenario.readers.columns import Column
from edgesim.scenario.readers.readings import Reading
from edgesim.scenario.readers.table import Table
from edgesim.scenario.readers.unit_checks import warn_of_mixed_units, warn_of_unit_in
from edgesim.scenario.readers.user_file import UserFile

_MANY_ROWS = 10_000
"""From here on, bare numbers are scaled in floating point. That is ten times as quick as in
decimals, and may differ in the last bit."""


@dataclass(frozen=True)
class Sheet:
    """A sheet is the wanted columns of a table, without its title, totals and empty rows."""

    file: UserFile
    text: str
    """The whole table as CSV, whatever it was saved as."""
    delimiter: str
    columns: Mapping[str, Column]
    reading: Reading
    header: list[str]
    table: Table
    left_out: tuple[str, ...] = ()
    """A line for each kind of row that is not data."""
    cells: dict[str, Cells] = field(default_factory=dict)
    headers: dict[str, str] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    """By column: the unit in its header, as in `time (s)`, or that of the `units` key, or ""."""
    row_units: dict[str, Cells] = field(default_factory=dict)
    """By column, where another column holds its units."""
    guessed: set[str] = field(default_factory=set)
    """The columns that go by a synonym."""
    bare: dict[str, set[str]] = field(default_factory=dict)
    """The columns with numbers whose unit nothing gives, each with its cells' units."""
    title: str = ""
    origins: tuple[list[Path], IntArray] | None = None
    """If it was joined from several files: those, and each row's place among them."""
    has_lines: bool = True
    """False for a table that was made from another format, whose rows are not the file's lines."""
    tried: dict[str, tuple[Cells, FloatArray]] = field(default_factory=dict)
    """By column: the cells that `try_numbers` read, and their numbers."""

    def __contains__(self, column: str) -> bool:
        return column in self.cells

    def __len__(self) -> int:
        return len(self.table.lines)

    @property
    def lines(self) -> IntArray:
        """Of the file, by row."""
        return self.table.lines

    @property
    def unread(self) -> list[str]:
        """The headers that have no meaning so far, and that the scenario does not rule out."""
        return self.reading.unread

    def under(self, header: str) -> Cells:
        """The cells of any column, wanted or not."""
        return self.table.columns[self.header.index(header)]

    def is_blank(self, column: str) -> BoolArray:
        """By row: whether its cell is empty, or says that a number is missing."""
        cells = self.cells[column]
        blanks = [shape for shape in cells.shapes() if shape.casefold() in numerals.MISSING]
        return cells.is_among(blanks) if blanks else np.zeros(len(self), np.bool_)

    def take(self, column: str, header: str, unit: str = "") -> None:
        """Read a column from a header that its names did not find."""
        self.take_at(column, self.header.index(header), unit)

    def take_at(self, column: str, position: int, unit: str = "") -> None:
        """Read a column from a position in the table, whatever its header is."""
        if column in self:
            self.drop(column)
        header = self.header[position]
        self.cells[column] = self.table.columns[position]
        self.headers[column] = header
        self.units[column] = unit
        self.guessed.add(column)
        self.reading.note(header, column, unit)

    def drop(self, column: str, why: str | None = None) -> None:
        """Leave a column unread after all."""
        del self.cells[column]
        self.tried.pop(column, None)
        if not any(self.headers[other] == self.headers[column] for other in self.cells):
            self.reading.meanings.pop(self.headers[column], None)
        if why:
            self.reading.failures[self.headers[column]] = why

    def among(self, is_chosen: BoolArray) -> "Sheet":
        """The sheet with only the chosen rows."""
        if is_chosen.all():
            return self
        table = self.table.among(is_chosen)
        places = {id(cells): place for place, cells in enumerate(self.table.columns)}
        return replace(
            self,
            table=table,
            cells={name: table.columns[places[id(cells)]] for name, cells in self.cells.items()},
            row_units={name: units.among(is_chosen) for name, units in self.row_units.items()},
            origins=(self.origins[0], self.origins[1][is_chosen]) if self.origins else None,
        )

    def sample(self, rows: int) -> "Sheet":
        """Its first rows, to try a reading on. Nothing that is done to them changes this sheet."""
        table = Table(self.lines[:rows], [Cells(each.first(rows)) for each in self.table.columns])
        return replace(
            self,
            table=table,
            cells={name: Cells(cells.first(rows)) for name, cells in self.cells.items()},
            reading=replace(self.reading, meanings=dict(self.reading.meanings), failures={}),
            headers=dict(self.headers),
            units=dict(self.units),
            guessed=set(self.guessed),
            bare=dict(self.bare),
            tried={},
        )

    def where(self, row: int) -> str:
        """A row's place, as in `line 7`, with its file's name if there are several."""
        place = f"line {self.lines[row]}" if self.has_lines else f"record {self.lines[row] - 1}"
        if self.origins is None:
            return place
        files, places = self.origins
        return f"{place} of {files[places[row]].name}"

    def error(self, row: int, column: str, message: str) -> InputError:
        """An error that names a cell."""
        cell = self.cells[column][row][:60]
        name = self.headers[column] if column in self.guessed else column
        return InputError(f"{self.file}, {self.where(row)}: {name} = {cell!r}: {message}")

    def plain(self, column: str, small: bool = False) -> list[str]:
        """A column's cells, with decimal points. In a `small` one, no number reaches 1000."""
        mark = self._decimal_mark(column, small)
        return [self._plain(row, column, cell, mark) for row, cell in enumerate(self.cells[column])]

    def try_numbers(self, column: str) -> None:
        """Raise `InputError` unless a column holds numbers. They are kept for `numbers`."""
        self.tried[column] = self.cells[column], self.numbers(column, optional=True)

    def numbers(
        self, column: str, optional: bool = False, small: bool = False, unit: str = ""
    ) -> FloatArray:
        """A column's numbers in its base unit. Bare ones are taken to be in `unit`.

        Empty cells are NaN if the column is `optional`, and otherwise an error.
        """
        if column in self.tried and not (small or unit):
            tried_cells, numbers = self.tried.pop(column)
            if tried_cells is self.cells[column] and (optional or not np.isnan(numbers).any()):
                return numbers
        mark = self._decimal_mark(column, small)
        unit = (self.units[column] or unit) if self.columns[column].bare_unit else ""
        pieces = []
        for first, cells in self.cells[column].pieces():
            values = self._bare_numbers(column, cells, mark, unit)
            if values is None or (not optional and np.isnan(values).any()):
                rows = enumerate(cells, start=first)
                values = np.array(
                    [self._number(row, column, cell, mark, unit, optional) for row, cell in rows]
                )
            pieces.append(values)
        return np.concatenate(pieces)

    def units_by_row(self, column: str) -> list[str]:
        """The unit that `numbers` reads each cell of a column in; "" where nothing gives one."""
        others = self.row_units.get(column) or [""] * len(self)
        pairs = zip(self.cells[column], others, strict=True)
        return [numerals.unit_in_cell(cell) or unit or self.units[column] for cell, unit in pairs]

    def counts(self, what: str) -> IntArray:
        """How many each row stands for: its `count`, or else 1."""
        counts = self.numbers("count", optional=True) if "count" in self else np.ones(len(self))
        counts = np.nan_to_num(counts, nan=1.0)
        limits.require_within(counts.sum(), limits.USERS, what, self.file)
        return counts.astype(np.int64)

    def account(self) -> tuple[str, ...]:
        """Warn of doubts, and return the lines for `edgesim check`. Call it once all is read."""
        for name, units in self.bare.items():
            if name in self:
                warn_of_unit_in(self.title, name, self.columns[name], self.file)
                warn_of_mixed_units(units, name, self.columns[name], self.file)
        return (*self.reading.finished(), *self.left_out)

    def _decimal_mark(self, column: str, small: bool) -> str:
        cells = self.cells[column]
        if not cells.has_any(".,．，"):
            return "."
        mark, doubtful = numerals.decimal_mark(map(numerals.tidied, cells), self.delimiter, small)
        if doubtful is None:
            return mark
        if self.columns[column].is_count:
            return "." if mark == "," else ","
        message = f"{mark!r} could mark decimals or thousands. Write it as 1234 or 1.2340."
        raise self.error(doubtful, column, message)

    def _plain(self, row: int, column: str, cell: str, mark: str) -> str:
        try:
            return numerals.with_a_point(numerals.tidied(cell), mark)
        except ValueError as error:
            raise self.error(row, column, f"{error}.") from None

    def _number(
        self, row: int, column: str, cell: str, mark: str, unit: str, optional: bool
    ) -> float:
        plain = self._plain(row, column, cell, mark)
        kind = self.columns[column]
        if optional and plain.casefold() in numerals.MISSING:
            return np.nan
        if column in self.row_units:
            unit = self.row_units[column][row] or unit
        try:
            return kind.require_sound(numerals.amount(plain, unit, kind.dimension or NUMBER))
        except ValueError as error:
            raise self.error(row, column, f"{error}.") from None

    def _bare_numbers(
        self, column: str, cells: list[str], mark: str, unit: str
    ) -> FloatArray | None:
        """The quick way through a long column. None where a cell needs a closer look."""
        kind = self.columns[column]
        size = (kind.dimension or NUMBER).size_of(unit) if unit else 1
        if len(self) < _MANY_ROWS or column in self.row_units or size is None:
            return None
        if (values := numerals.bare_numbers(cells, mark)) is None:
            return None
        values = values * size.numerator / size.denominator
        given = values[~np.isnan(values)]
        is_sound = (np.abs(given) <= limits.LARGEST) & (kind.is_signed | (given >= 0))
        if kind.is_count:
            is_sound &= given == np.floor(given)
        return values if is_sound.all() else None
