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
    """Without what spreadsheets and typists add to a number."""
    if cell.replace(".", "", 1).isdecimal() and cell.isascii():
        return cell
    plain = unicodedata.normalize("NFKC", cell).replace("−", "-").lstrip("'").rstrip("°")
    return re.sub(r"(?<=\d)[ '’](?=\d{3}(\D|$))", "", plain)


def decimal_mark(cells: Iterable[str], delimiter: str, small: bool) -> tuple[str, int | None]:
    """From the cells that can be read only one way, and a cell that leaves it in doubt, if any.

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
    return str(mark), row if (mark == ",") != (delimiter == ";") else None


def with_a_point(cell: str, mark: str) -> str:
    """Without separators of thousands, and with a decimal point. Other text stays as it is."""
    if (numeral := _NUMERAL.fullmatch(cell)) is None:
        return cell
    digits = numeral[1]
    if (grouping := "," if mark == "." else ".") in digits:
        if not _GROUPED[mark].fullmatch(digits):
            raise ValueError(f"the column's other numbers mark decimals with {mark!r}")
        digits = digits.replace(grouping, "")
    return digits.replace(",", ".") + numeral[2]


def is_a_numeral(cell: str) -> bool:
    """Whether it is a number without a unit, with any marks of decimals and thousands."""
    return bool(
        re.fullmatch(r"[-+]?[\d.,]*\d([eE][-+]?\d+)?", tidied(cell))
    ) and not _ADDRESS.fullmatch(cell)


def states_a_unit(value: object) -> bool:
    """As `5 ms` does."""
    return isinstance(value, str) and not re.fullmatch(r"[-+\d.eE\s]*|inf", value)


def own_unit(value: object) -> str:
    """The `ms` of `5 ms`, and "" for a bare number."""
    found = _AFTER_THE_DIGITS.search(value) if isinstance(value, str) else None
    return found[1].strip() if found else ""


def amount(cell: str, unit: str, dimension: Dimension) -> float:
    """In the base unit, from what `with_a_point` gave. A unit in the cell goes before `unit`."""
    if not _NUMERAL.fullmatch(cell):
        return dimension.parse(None)  # raises the error that says what is allowed
    has_unit = states_a_unit(cell)
    is_bare = not (has_unit or unit) and cell.count(".") < 2
    value = float(cell) if is_bare else dimension.parse(cell if has_unit else f"{cell} {unit}")
    if not abs(value) <= limits.LARGEST:
        raise ValueError("is too large")
    return value


def bare_numbers(cells: Sequence[str], mark: str) -> FloatArray | None:
    """Many at once, with NaN for those that are missing. None if any is more than a bare number."""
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
