"""CSV files as people and spreadsheets save them."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from edgesim.core import limits
from edgesim.core.arrays import FloatArray
from edgesim.core.units import DIMENSIONS, NUMBER, Dimension
from edgesim.errors import InputError, listing

_DELIMITERS = ",;\t|"
_MOST_TITLE_LINES = 30
_MISSING = frozenset({"", "na", "nan", "n/a", "#n/a", "null", "none", "-", "–", "—"})
_UNIT_NAMES = {"deg", *(unit.casefold() for each in DIMENSIONS for unit in each.units)}
_NUMERAL = re.compile(r"([-+]?[\d.,]*\d[.,]?)((?:[eE][-+]?\d+)?\s*\D*)")
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(,\d{2,3})*,\d{3}(\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}


@dataclass(frozen=True)
class Sheet:
    """The wanted columns of a CSV file, without its title and empty rows."""

    path: Path
    delimiter: str
    lines: list[int]
    cells: dict[str, list[str]]
    units: dict[str, str]
    """By column: the unit in its header, as in `time (s)`, or ""."""

    def __contains__(self, column: str) -> bool:
        return column in self.cells

    def __len__(self) -> int:
        return len(self.lines)

    def error(self, row: int, column: str, message: str) -> InputError:
        """An error that names a cell."""
        cell = self.cells[column][row][:60]
        return InputError(f"{self.path}, line {self.lines[row]}: {column} = {cell!r}: {message}")

    def numbers(
        self,
        column: str,
        dimension: Dimension = NUMBER,
        optional: bool = False,
        small: bool = False,
    ) -> FloatArray:
        """A column in its base unit. Empty cells are NaN if it is `optional`.

        A `small` one never reaches 1000, so any mark in it is a decimal mark.
        """
        unit = self.units[column] if dimension.units else ""
        cells = [_tidied(cell) for cell in self.cells[column]]
        mark, values = self._decimal_mark(column, cells, small), np.full(len(cells), np.nan)
        for row, cell in enumerate(cells):
            if not (optional and cell.casefold() in _MISSING):
                try:
                    values[row] = _value(cell, mark, unit, dimension)
                except ValueError as error:
                    raise self.error(row, column, f"{error}.") from None
        return values

    def _decimal_mark(self, column: str, cells: Sequence[str], small: bool) -> str:
        """From the cells that can be read only one way. 1,234 alone could be either."""
        doubtful = None
        for row, cell in enumerate(cells):
            if (numeral := _NUMERAL.fullmatch(cell)) and (marks := re.findall("[.,]", numeral[1])):
                other = "," if marks[-1] == "." else "."
                if small or not _GROUPED[other].fullmatch(numeral[1]):
                    return str(marks[-1])
                if len(marks) > 1:
                    return other
                doubtful = doubtful or (row, marks[-1])
        if doubtful is None:
            return "."
        row, mark = doubtful
        if (mark == ",") != (self.delimiter == ";"):
            message = f"{mark!r} could mark decimals or thousands. Write it as 1234 or 1.2340."
            raise self.error(row, column, message)
        return str(mark)


def read_sheet(
    path: Path,
    text: str,
    columns: Mapping[str, Sequence[str]],
    needed: Sequence[Sequence[str]],
    most_rows: int = limits.USERS,
) -> Sheet:
    """Find `columns` under any of their headers. All of one entry of `needed` must be there."""
    for delimiter in _DELIMITERS:
        rows = _rows(path, text, delimiter)
        for _, header in islice(rows, _MOST_TITLE_LINES):
            found = _find_columns(path, header, columns)
            if any(found.keys() >= set(names) for names in needed):
                sheet = _sheet(path, delimiter, header, islice(rows, most_rows + 1), found)
                limits.require_within(len(sheet) + any(rows), most_rows, "rows or more", path)
                return sheet
    wanted = ", or ".join(" and ".join(names) for names in needed)
    first = next((line for line in text[:5000].split("\n") if line.strip()), "")
    raise InputError(f"{path}: found no header with {wanted}. The first line is {first[:80]!r}.")


def _rows(path: Path, text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            if any(cells := [cell.strip().strip("\u200b\ufeff") for cell in row]):
                yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: is not valid CSV: {error}.") from None


def _find_columns(
    path: Path, header: Sequence[str], columns: Mapping[str, Sequence[str]]
) -> dict[str, tuple[int, str]]:
    """Each column's position and unit. Of several headers for one, the first listed wins."""
    readings = [(*reading, k) for k, cell in enumerate(header) for reading in _readings(cell)]
    found = {}
    for column, names in columns.items():
        for name in names:
            if matches := {k: unit for key, unit, k in readings if key == name}:
                if len(matches) > 1:
                    twins = listing(repr(header[k]) for k in matches)
                    raise InputError(f"{path}: {twins} could each be the {column}. Keep one.")
                found[column] = matches.popitem()
                break
    return found


def header_key(name: str) -> str:
    """A name without letter case, spacing or punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold())


def _readings(header: str) -> Iterator[tuple[str, str]]:
    """A header as a name without case or spacing, and the unit that follows it, if any."""
    header = header.replace("（", "(").replace("）", ")").replace("［", "[").replace("］", "]")
    if bracketed := re.fullmatch(r"(.+?)\s*[(\[](.*)[)\]]", header[:200]):
        yield header_key(bracketed[1]), bracketed[2].strip()
    else:
        yield header_key(header), ""
        suffixed = re.fullmatch(r"(.+)[\s_-](\S+)", header[:200])
        if suffixed and suffixed[2].casefold() in _UNIT_NAMES:
            yield header_key(suffixed[1]), suffixed[2]


def _sheet(
    path: Path,
    delimiter: str,
    header: list[str],
    rows: Iterator[tuple[int, list[str]]],
    found: Mapping[str, tuple[int, str]],
) -> Sheet:
    lines: list[int] = []
    cells: dict[str, list[str]] = {column: [] for column in found}
    for line, row in rows:
        if row == header or (row[0].startswith("#") and not any(row[1:])):
            continue
        if any(row[len(header) :]):
            raise InputError(
                f"{path}, line {line}: has {len(row)} cells under a header of {len(header)}. "
                f"A cell with {delimiter!r} in it needs quotes."
            )
        lines.append(line)
        for column, (position, _) in found.items():
            cells[column].append(row[position] if position < len(row) else "")
    if not lines:
        raise InputError(f"{path}: has no rows under its header.")
    return Sheet(path, delimiter, lines, cells, {name: unit for name, (_, unit) in found.items()})


def _tidied(cell: str) -> str:
    """Without what spreadsheets and typists add to a number."""
    if cell.replace(".", "", 1).isdecimal() and cell.isascii():
        return cell
    plain = unicodedata.normalize("NFKC", cell).replace("−", "-").lstrip("'").rstrip("°")
    return re.sub(r"(?<=\d)[ '’](?=\d{3}(\D|$))", "", plain)


def _value(cell: str, mark: str, unit: str, dimension: Dimension) -> float:
    numeral = _NUMERAL.fullmatch(cell)
    if numeral is None:
        return dimension.parse(None)  # raises the error that says what is allowed
    digits, rest = numeral[1], numeral[2]
    if (grouping := "," if mark == "." else ".") in digits:
        if not _GROUPED[mark].fullmatch(digits):
            raise ValueError(f"the column's other numbers mark decimals with {mark!r}")
        digits = digits.replace(grouping, "")
    plain = digits.replace(",", ".") + rest
    has_unit = bool(rest) and not rest[-1].isdigit()
    is_bare = not (has_unit or unit) and plain.count(".") < 2
    value = float(plain) if is_bare else dimension.parse(plain if has_unit else plain + " " + unit)
    if not abs(value) <= limits.LARGEST:
        raise ValueError("is too large")
    return value
