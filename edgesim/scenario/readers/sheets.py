"""Tables as people and spreadsheets save them."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import compress, islice, repeat

from edgesim.core import limits
from edgesim.core.units import NUMBER
from edgesim.errors import InputError, listing, warn
from edgesim.scenario.readers import numerals
from edgesim.scenario.readers.columns import (
    Column,
    Match,
    check_keys,
    general_unit_names,
    header_key,
    is_ignored,
    unit_names,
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
from edgesim.scenario.readers.sheet import Sheet
from edgesim.scenario.readers.text import text_of
from edgesim.scenario.readers.unit_checks import (
    are_one_unit,
    settled_unit,
    stray_unit,
    warn_of_idle_unit,
)
from edgesim.scenario.readers.user_file import UserFile
from edgesim.scenario.readers.workbooks import sheets_as_csv

_NOT_ZERO = re.compile("[1-9]")


class NoSuchTableError(InputError):
    """The file lacks the columns that were looked for, and may be of another kind."""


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
    lines = (*left_out, *notes())
    sheet = Sheet(
        file, text, layout.delimiter, columns, reading, header, rows, lines, title=layout.title
    )
    for name, match in found.items():
        _take_column(sheet, name, match)
        if columns[name].bare_unit and not sheet.units[name]:
            _look_for_bare_numbers(sheet, name)
    _drop_wrong_guesses(sheet, core)
    return sheet


def _take_column(sheet: Sheet, name: str, match: Match) -> None:
    column, header = sheet.columns[name], sheet.header[match.position]
    sheet.cells[name] = [row.cell(match.position) for row in sheet.rows]
    sheet.headers[name] = header
    unit = sheet.units[name] = settled_unit(match.unit, name, column, sheet.file)
    if (position := _unit_column(sheet, name)) is not None:
        sheet.row_units[name], unit = _units_at(sheet, position), "the row's unit"
        sheet.reading.note(sheet.header[position], f"the unit of {name}")
    if header not in sheet.reading.meanings:
        sheet.reading.note(header, name, unit if column.bare_unit else "")
    if match.is_guess:
        sheet.guessed.add(name)


def _units_at(sheet: Sheet, position: int) -> list[str]:
    cells = (row.cell(position) for row in sheet.rows)
    return ["" if cell.casefold() in numerals.MISSING else cell for cell in cells]


def _unit_column(sheet: Sheet, name: str) -> int | None:
    """The position of the column that holds another's units.

    One that is only called `unit` may belong to a third, so it yields to a header and to a key.
    """
    column, given = sheet.columns[name], sheet.units[name]
    keys = ["-" if is_ignored(each, sheet.file) else header_key(each) for each in sheet.header]
    for key in (key for key in unit_names(sheet.headers[name], column) if key in keys):
        return keys.index(key)
    dimension = column.dimension or NUMBER
    for position in (k for k, key in enumerate(keys) if key in general_unit_names(dimension)):
        header = sheet.header[position]
        units = set(compress(_units_at(sheet, position), sheet.cells[name])) - {""}
        doubt = stray_unit(header, units, name, column)
        if units and all(map(dimension.has_unit, units)):
            if not given or are_one_unit([given, *units], dimension):
                return position
            doubt = f"its {name} is in {given}, but {header!r} says {listing(sorted(units), 3)}."
        if doubt:
            sheet.reading.failures[header] = f"{sheet.file}: {doubt}"
    return None


def _look_for_bare_numbers(sheet: Sheet, name: str) -> None:
    pairs = zip(sheet.cells[name], sheet.row_units.get(name) or repeat(""), strict=False)
    own = ((cell, numerals.own_unit(cell) or unit) for cell, unit in pairs if cell)
    units = {unit for cell, unit in own if unit or _NOT_ZERO.search(cell)}
    if "" in units or not units:
        sheet.bare[name] = units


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
