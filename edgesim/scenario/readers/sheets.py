"""Tables as people and spreadsheets save them."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice, repeat

import numpy as np

from edgesim.core import limits
from edgesim.core.arrays import FloatArray, IntArray
from edgesim.core.units import NUMBER
from edgesim.errors import InputError, listing, warn
from edgesim.scenario.readers import numerals
from edgesim.scenario.readers.columns import (
    Column,
    Match,
    check_keys,
    general_unit_names,
    header_key,
    settled_unit,
    unit_names,
    warn_of_idle_unit,
    warn_of_mixed_units,
    warn_of_unit_in,
)
from edgesim.scenario.readers.contents import (
    FORMATS,
    ZIP,
    foreign_format,
    not_read,
    read_bytes,
)
from edgesim.scenario.readers.geojson import points_as_csv
from edgesim.scenario.readers.headers import Layout, Needed, layout_of
from edgesim.scenario.readers.readings import COLUMNS, Reading
from edgesim.scenario.readers.rows import Row, swallows_rows, totals_among
from edgesim.scenario.readers.text import text_of
from edgesim.scenario.readers.user_file import UserFile
from edgesim.scenario.readers.workbooks import sheets_as_csv

_NOT_ZERO = re.compile("[1-9]")


class NoSuchTableError(InputError):
    """The file lacks the columns that were looked for, and may be of another kind."""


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
    bare: set[str] = field(default_factory=set)
    """The columns with numbers whose unit neither the file nor a key gives."""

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
        return (*self.reading.finished(), *self.left_out)


def read_sheet(
    file: UserFile, columns: Mapping[str, Column], needed: Needed, most_rows: int = limits.USERS
) -> Sheet:
    """From CSV, a workbook or GeoJSON. Of a workbook, the first sheet that has the columns."""
    check_keys(file, columns)
    first = ""
    for text, notes in tables_in(read_bytes(file.path), file):
        if layout := layout_of(file, text, columns, needed):
            for name in (name for name in columns if name not in layout.found):
                warn_of_idle_unit(name, file)
            return sheet_of(file, text, layout, columns, needed, most_rows, notes)
        first = first or text
    wanted = ", or ".join(" and ".join(names) for names in needed)
    line = next((line for line in first[:5000].split("\n") if line.strip()), "")
    example = ", ".join(f"{name} = {k}" for k, name in enumerate(needed[0], start=1))
    raise NoSuchTableError(
        f"{file}: found no header with {wanted}. The first line is {line[:80]!r}. Name other "
        f"headers, or positions, as in {file.key('columns')} = {{ {example} }}. {FORMATS}"
    )


def tables_in(data: bytes, file: UserFile) -> Iterator[tuple[str, Callable[[], Sequence[str]]]]:
    """Each as CSV text, with a function to call if it is taken, for lines on what else is there."""
    if data.startswith(ZIP):
        yield from sheets_as_csv(data, file)
    elif foreign := foreign_format(text := text_of(data, file)):
        raise not_read(file, foreign)
    elif text.lstrip().startswith("{") and '"type"' in text:
        yield points_as_csv(text, file), tuple
    else:
        yield text, tuple


def sheet_of(
    file: UserFile,
    text: str,
    layout: Layout,
    columns: Mapping[str, Column],
    needed: Needed,
    most_rows: int,
    notes: Callable[[], Sequence[str]] = tuple,
) -> Sheet:
    """Read the rows below a header that was found."""
    header, found = layout.header, layout.found
    core = next((names for names in needed if found.keys() >= set(names)), ())
    rows = _data_rows(file, layout, most_rows)
    totals = set(totals_among(rows, [found[name].position for name in core]))
    if not (rows := [row for row in rows if row.line not in totals]):
        raise InputError(f"{file}: has no rows under its header.")
    samples: dict[str, object] = {name: rows[0].cell(k) for k, name in enumerate(header) if name}
    left_out = [f"  left out as totals: line {listing(map(str, sorted(totals)))}"] * bool(totals)
    reading = Reading(file, COLUMNS, samples)
    sheet = Sheet(
        file, text, layout.delimiter, columns, reading, header, rows, (*left_out, *notes())
    )
    for name, match in found.items():
        _take_column(sheet, name, match)
        if columns[name].bare_unit and not sheet.units[name]:
            _look_for_bare_numbers(sheet, name, layout.title)
    _drop_wrong_guesses(sheet, core)
    return sheet


def _take_column(sheet: Sheet, name: str, match: Match) -> None:
    column, header = sheet.columns[name], sheet.header[match.position]
    sheet.cells[name] = [row.cell(match.position) for row in sheet.rows]
    sheet.headers[name] = header
    unit = sheet.units[name] = settled_unit(match.unit, name, column, sheet.file)
    if (position := _unit_column(sheet, name)) is not None:
        sheet.row_units[name], unit = [row.cell(position) for row in sheet.rows], "the row's unit"
        sheet.reading.note(sheet.header[position], f"the unit of {name}")
    if header not in sheet.reading.meanings:
        sheet.reading.note(header, name, unit if column.bare_unit else "")
    if match.is_guess:
        sheet.guessed.add(name)


def _unit_column(sheet: Sheet, name: str) -> int | None:
    """The position of the column that holds another's units."""
    column, keys = sheet.columns[name], [header_key(header) for header in sheet.header]
    for key in (key for key in unit_names(sheet.headers[name], column) if key in keys):
        return keys.index(key)
    dimension = column.dimension or NUMBER
    for position in (k for k, key in enumerate(keys) if key in general_unit_names(dimension)):
        pairs = zip(sheet.rows, sheet.cells[name], strict=True)
        units = {row.cell(position) for row, cell in pairs if cell}
        units = {unit for unit in units if unit.casefold() not in numerals.MISSING}
        others = sorted(unit for unit in units if not dimension.has_unit(unit))
        if units and not others:
            return position
        if len(others) < len(units):
            header = sheet.header[position]
            sheet.reading.failures[header] = (
                f"{sheet.file}: {header!r} holds units of {name}, but also {others[0][:40]!r}."
            )
    return None


def _look_for_bare_numbers(sheet: Sheet, name: str, title: str) -> None:
    """Note them, and warn if anything else in the file suggests another unit for them."""
    pairs = zip(sheet.cells[name], sheet.row_units.get(name) or repeat(""), strict=False)
    units = {numerals.own_unit(cell) or unit for cell, unit in pairs if _NOT_ZERO.search(cell)}
    if "" in units or not units:
        sheet.bare.add(name)
        warn_of_unit_in(title, name, sheet.columns[name], sheet.file)
        warn_of_mixed_units(units, name, sheet.columns[name], sheet.file)


def _data_rows(file: UserFile, layout: Layout, most_rows: int) -> list[Row]:
    header, rows = layout.header, list(islice(layout.rows, most_rows + 1))
    limits.require_within(len(rows), most_rows, "rows or more", file)
    rows = [row for row in rows if row.cells != header and not row.is_comment]
    for row in (row for row in rows if any(row.cells[len(header) :])):
        raise InputError(
            f"{file}, line {row.line}: has {len(row.cells)} cells under a header of "
            f"{len(header)}. A cell with {layout.delimiter!r} in it needs quotes."
        )
    if lines := [str(row.line) for row in rows if swallows_rows(row.cells, layout.delimiter)]:
        warn(f"{file}: a quoted cell seems to hold further rows, from line {listing(lines)}.")
    return rows


def _drop_wrong_guesses(sheet: Sheet, needed: Sequence[str]) -> None:
    for name in sorted(sheet.guessed - set(needed)):
        try:
            if sheet.columns[name].dimension:
                sheet.numbers(name, optional=True)
        except InputError as error:
            sheet.drop(name, str(error))
