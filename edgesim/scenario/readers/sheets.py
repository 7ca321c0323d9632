"""Tables as people and spreadsheets save them."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import compress, repeat

import numpy as np

from edgesim.core import limits
from edgesim.core.units import DIMENSIONS, NUMBER
from edgesim.errors import InputError, listing
from edgesim.scenario.readers import numerals
from edgesim.scenario.readers.cells import Cells
from edgesim.scenario.readers.columns import (
    Column,
    Match,
    check_keys,
    general_unit_names,
    header_key,
    is_ignored,
    matches,
    unit_names,
)
from edgesim.scenario.readers.contents import (
    ZIP,
    foreign_format,
    not_read,
    read_bytes,
)
from edgesim.scenario.readers.geojson import points_as_csv
from edgesim.scenario.readers.headers import Layout, Needed, layout_of, top_rows
from edgesim.scenario.readers.readings import COLUMNS, Reading
from edgesim.scenario.readers.sheet import Sheet
from edgesim.scenario.readers.table import Table, table_of, totals_in
from edgesim.scenario.readers.text import parse_json, text_of
from edgesim.scenario.readers.unit_checks import (
    are_one_unit,
    settled_unit,
    stray_unit,
    warn_of_idle_unit,
)
from edgesim.scenario.readers.user_file import UserFile
from edgesim.scenario.readers.workbooks import sheets_as_csv

_NOT_ZERO = re.compile("[1-9]")
_OTHER_UNITS = re.compile(
    r"[(\[].*[)\]]|°.*|deg\w*|utc|gmt|local|unix.*|epoch|iso.*|(yy|dd|mm|hh)[ymdhs\W]*"
    r"|#|counts?|req\w*|rps|\w*/\w+",
    re.IGNORECASE,
)
"""What a row of units may hold, beside the units that edgesim knows."""

Tables = Iterable[tuple[str, Callable[[], Sequence[str]]]]
"""Each as CSV text, with a function to call if it is taken, for lines on what else is there."""


class NoSuchTableError(InputError):
    """This error says that a file lacks the columns looked for, and may be of another kind."""


class NoRowsError(InputError):
    """This error says that a file has a header, and nothing else."""


def read_sheet(
    file: UserFile, columns: Mapping[str, Column], needed: Needed, most_rows: int = limits.USERS
) -> Sheet:
    """Read a table from CSV, GeoJSON, or the first sheet of a workbook that has the columns."""
    return first_sheet(file, tables_in(read_bytes(file.path), file), columns, needed, most_rows)


def first_sheet(
    file: UserFile,
    tables: Tables,
    columns: Mapping[str, Column],
    needed: Needed,
    most_rows: int = limits.USERS,
) -> Sheet:
    """The first of a file's tables that has the columns."""
    check_keys(file, columns)
    first = ""
    for text, notes in tables:
        if layout := layout_of(file, text, columns, needed):
            for name in columns:
                if name not in layout.found:
                    warn_of_idle_unit(name, file)
            return sheet_of(file, text, layout, columns, needed, most_rows, notes)
        first = first or text
    raise _no_such_table(file, first, columns, needed)


def _no_such_table(
    file: UserFile, text: str, columns: Mapping[str, Column], needed: Needed
) -> NoSuchTableError:
    """The error for a file without the table. It names what the likeliest header lacks."""
    found: list[str] = []
    lacking = list(needed[0])
    header = list[str]()
    for _, row in top_rows(file, text):
        for names in needed:
            there = [name for name in names if matches(row.cells, name, columns[name], file)]
            if len(found) < len(there) < len(names):
                found = there
                header = row.cells
                lacking = [name for name in names if name not in there]
    wanted = ", or ".join(" and ".join(names) for names in needed)
    example = ", ".join(f"{name} = {k}" for k, name in enumerate(lacking, start=1))
    if found:
        seen = (
            f"It has {' and '.join(found)}, but no {' and no '.join(lacking)}, among "
            f"{listing((repr(cell[:40]) for cell in header), 10)}."
        )
    else:
        line = next((line for line in text[:5000].split("\n") if line.strip()), "")
        seen = f"The first line is {line[:80]!r}."
    return NoSuchTableError(
        f"{file}: found no header with {wanted}. {seen} Name other headers, or positions, as in "
        f"{file.key('columns')} = {{ {example} }}. {file.formats}"
    )


def tables_in(data: bytes, file: UserFile) -> Tables:
    """The sheets of a workbook, or else the one table of a text."""
    if data.startswith(ZIP):
        return sheets_as_csv(data, file)
    return [(as_table(text_of(data, file), file), tuple)]


def as_table(text: str, file: UserFile) -> str:
    """CSV as it is, and the points of GeoJSON as CSV."""
    if foreign := foreign_format(text):
        raise not_read(file, foreign)
    if re.match(r"\s*\{", text) and '"type"' in text:
        return points_as_csv(parse_json(text, file.path), file)
    return text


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
    header = layout.header
    found = layout.found
    core = next((names for names in needed if found.keys() >= set(names)), ())
    table = table_of(file, text, layout, most_rows)
    left_out = []
    if (units := _row_of_units(table, found, columns)) is not None:
        left_out.append(f"  read as units: line {table.lines[0]}")
        found = {name: m._replace(unit=units.get(name, m.unit)) for name, m in found.items()}
        table = table.among(np.arange(len(table.lines)) > 0)
    is_total = totals_in(table, [found[name].position for name in core])
    if is_total.any():
        left_out.append(f"  left out as totals: line {listing(map(str, table.lines[is_total]))}")
    if is_total.all():
        raise NoRowsError(f"{file}: has no rows under its header.")
    table = table.among(~is_total)
    samples: dict[str, object] = {
        name: cell for name, cell in zip(header, table.row(0), strict=True) if name
    }
    sheet = Sheet(
        file=file,
        text=text,
        delimiter=layout.delimiter,
        columns=columns,
        reading=Reading(file, COLUMNS, samples),
        header=header,
        table=table,
        left_out=(*left_out, *notes()),
        title=layout.title,
    )
    for name, match in found.items():
        _take_column(sheet, name, match)
        if columns[name].bare_unit and not sheet.units[name]:
            _look_for_bare_numbers(sheet, name)
    _drop_wrong_guesses(sheet, core)
    return sheet


def _row_of_units(
    table: Table, found: Mapping[str, Match], columns: Mapping[str, Column]
) -> dict[str, str] | None:
    """The units by column, if the first row has those in place of numbers."""
    amounts = {name: match.position for name, match in found.items() if columns[name].dimension}
    if len(table.lines) < 2 or not amounts:
        return None
    row = table.row(0)
    if all(cell.casefold() in numerals.MISSING for cell in row):
        return {}
    cells = {
        name: row[k] for name, k in amounts.items() if row[k].casefold() not in numerals.MISSING
    }
    words = {name: cell.strip("()[] ") for name, cell in cells.items()}
    known = {n: word for n, word in words.items() if any(d.has_unit(word) for d in DIMENSIONS)}
    has_a_number = any(re.match(r"\W*+(?!1/[a-z])\d|.*\d:\d", cell) for cell in cells.values())
    if has_a_number or not (known or any(map(_OTHER_UNITS.fullmatch, cells.values()))):
        return None
    return known


def _take_column(sheet: Sheet, name: str, match: Match) -> None:
    column = sheet.columns[name]
    header = sheet.header[match.position]
    sheet.cells[name] = sheet.table.columns[match.position]
    sheet.headers[name] = header
    unit = settled_unit(match.unit, name, column, sheet.file)
    sheet.units[name] = unit
    if (position := _unit_column(sheet, name)) is not None:
        sheet.row_units[name] = _units_at(sheet, position)
        unit = "the row's unit"
        sheet.reading.note(sheet.header[position], f"the unit of {name}")
    if header not in sheet.reading.meanings:
        sheet.reading.note(header, name, unit if column.bare_unit else "")
    if match.is_guess:
        sheet.guessed.add(name)


def _units_at(sheet: Sheet, position: int) -> Cells:
    cells = sheet.table.columns[position]
    return Cells("" if cell.casefold() in numerals.MISSING else cell for cell in cells)


def _unit_column(sheet: Sheet, name: str) -> int | None:
    """The position of the column that holds another's units.

    One that is only called `unit` may belong to a third, so it yields to a header and to a key.
    """
    column = sheet.columns[name]
    given = sheet.units[name]
    keys = ["-" if is_ignored(each, sheet.file) else header_key(each) for each in sheet.header]
    for key in unit_names(sheet.headers[name], column):
        if key in keys:
            return keys.index(key)
    dimension = column.dimension or NUMBER
    for position, key in enumerate(keys):
        if key not in general_unit_names(dimension):
            continue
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
    """Enter a column in `sheet.bare` unless each of its numbers but 0 has a unit."""
    pairs: Iterable[tuple[str, str]] = zip(sheet.cells[name].shapes(), repeat(""))
    if name in sheet.row_units:
        pairs = zip(sheet.cells[name], sheet.row_units[name], strict=True)
    with_units = ((cell, numerals.unit_in_cell(cell) or unit) for cell, unit in pairs if cell)
    units = {unit for cell, unit in with_units if unit or _NOT_ZERO.search(cell)}
    if "" in units or not units:
        sheet.bare[name] = units


def _drop_wrong_guesses(sheet: Sheet, needed: Sequence[str]) -> None:
    """Leave the guessed columns unread whose cells are not the numbers that they should be."""
    for name in sorted(sheet.guessed - set(needed)):
        try:
            if sheet.columns[name].dimension:
                sheet.try_numbers(name)
        except InputError as error:
            sheet.drop(name, str(error))
