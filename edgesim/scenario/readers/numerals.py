"""Numbers as people and spreadsheets write them in cells."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np

from edgesim.core import limits
from edgesim.core.arrays import FloatArray
from edgesim.core.units import Dimension

MISSING = frozenset({"", "na", "nan", "n/a", "#n/a", "null", "none", "-", "–", "—"})

_NUMERAL = re.compile(r"([-+]?[\d.,]*\d[.,]?)((?:[eE][-+]?\d+)?\s*\D*)")
_AFTER_THE_DIGITS = re.compile(r"\d[.,]?\s*+([^\d.,]++)$")
_ADDRESS = re.compile(r"\d+(\.\d+){3}")
_BARE = {mark: re.compile(rf"[-+0-9eE{mark}]*") for mark in ".,"}
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(,\d{2,3})*,\d{3}(\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}


def tidied(cell: str) -> str:
    """The cell without what spreadsheets and typists add to a number."""
    if cell.replace(".", "", 1).isdecimal() and cell.isascii():
        return cell
    plain = unicodedata.normalize("NFKC", cell).replace("−", "-").lstrip("'").rstrip("°")
    return re.sub(r"(?<=\d)[ '’](?=\d{3}(\D|$))", "", plain)


def decimal_mark(cells: Iterable[str], delimiter: str, small: bool) -> tuple[str, int | None]:
    """A column's decimal mark, and the row of a cell that leaves it in doubt, if any.

    1,234 alone could be either, unless the column is `small`, and never reaches 1000.
    """
    doubtful = None
    for row, cell in enumerate(cells):
        if (numeral := _NUMERAL.fullmatch(cell)) and (marks := re.findall("[.,]", numeral[1])):
            other = "," if marks[-1] == "." else "."
            if small or not _GROUPED[other].fullmatch(numeral[1]):
                return str(marks[-1]), None
            if len(marks) > 1:
                return other, None
            doubtful = doubtful or (row, marks[-1])
    if doubtful is None:
        return ".", None
    row, mark = doubtful
    usual_mark = "," if delimiter == ";" else "."
    return str(mark), None if mark == usual_mark else row


def with_a_point(cell: str, mark: str) -> str:
    """The number with a decimal point and no separators of thousands. Other text is kept."""
    if (numeral := _NUMERAL.fullmatch(cell)) is None:
        return cell
    digits = numeral[1]
    grouping = "," if mark == "." else "."
    if grouping in digits:
        if not _GROUPED[mark].fullmatch(digits):
            raise ValueError(f"the column's other numbers mark decimals with {mark!r}")
        digits = digits.replace(grouping, "")
    return digits.replace(",", ".") + numeral[2]


def is_a_numeral(cell: str) -> bool:
    """Whether it is a number without a unit, with any marks of decimals and thousands."""
    if _ADDRESS.fullmatch(cell):
        return False
    return bool(re.fullmatch(r"[-+]?[\d.,]*\d([eE][-+]?\d+)?", tidied(cell)))


def states_a_unit(value: object) -> bool:
    """Whether it is text with more than a bare number, as `5 ms` is."""
    return isinstance(value, str) and not re.fullmatch(r"[-+\d.eE\s]*|inf", value)


def unit_in_cell(value: object) -> str:
    """The `ms` of `5 ms`, and "" for a bare number."""
    found = _AFTER_THE_DIGITS.search(value) if isinstance(value, str) else None
    return found[1].strip() if found else ""


def amount(cell: str, unit: str, dimension: Dimension) -> float:
    """What `with_a_point` gave, in the base unit. A unit in the cell goes before `unit`."""
    if not _NUMERAL.fullmatch(cell):
        return dimension.parse(None)  # raises the error that says what is allowed
    if states_a_unit(cell):
        value = dimension.parse(cell)
    elif not unit and cell.count(".") < 2:
        value = float(cell)
    else:
        value = dimension.parse(f"{cell} {unit}")
    if not abs(value) <= limits.LARGEST:
        raise ValueError("is too large")
    return value


def bare_numbers(cells: Sequence[str], mark: str) -> FloatArray | None:
    """Read many cells at once, with NaN for missing ones. None unless all are bare numbers."""
    if not MISSING.isdisjoint(map(str.casefold, cells)):
        is_missing = [cell.casefold() in MISSING for cell in cells]
        filled = ["0" if missing else cell for cell, missing in zip(cells, is_missing, strict=True)]
        values = bare_numbers(filled, mark)
        return None if values is None else np.where(is_missing, np.nan, values)
    if not _BARE[mark].fullmatch("".join(cells)):
        return None
    if mark == ",":
        cells = [cell.replace(",", ".") for cell in cells]
    try:
        return np.fromiter(map(float, cells), np.float64, len(cells))
    except ValueError:
        return None
