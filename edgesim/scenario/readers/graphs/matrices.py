"""A latency matrix: a row and a column for each node."""

import re
from itertools import chain, islice
from unicodedata import normalize

import numpy as np

from edgesim.core import limits
from edgesim.core.arrays import FloatArray
from edgesim.core.units import TIME
from edgesim.errors import InputError, listing, warn
from edgesim.scenario.readers import numerals
from edgesim.scenario.readers.columns import stated_unit, units_in
from edgesim.scenario.readers.graphs.link_tables import LINK_COLUMNS
from edgesim.scenario.readers.graphs.raw import RawGraph, RawLink, raw_graph
from edgesim.scenario.readers.headers import DELIMITERS
from edgesim.scenario.readers.rows import Row, rows_of
from edgesim.scenario.readers.unit_checks import are_one_unit, warn_of_mixed_units, warn_of_unit_in
from edgesim.scenario.readers.user_file import UserFile

_MOST_NODES = int((2 * limits.LINKS) ** 0.5)
_MOST_TITLE_LINES = 5
_NO_LINK = numerals.MISSING | {"inf", "infinity", "∞", "x"}
_TELLING = {
    "rtt": r"rtt|round.?trip|(?<![a-z])ping",
    "delay": r"delay|latenc",
    "length": r"distance|length|\bkm\b",
    "bandwidth": r"bandwidth|capacit|throughput|bps",
}
_NOT_MEASURED = re.compile(r"((-1(\.0*)?(e\+0+)?|(0++\.?|\.)0*+(e[-+]\d+)?) *[^\d.]*)?")
"""-1 or 0, in any unit, or nothing."""


def from_matrix(text: str, file: UserFile) -> RawGraph | None:
    """None if it is no such matrix. Its corner may say what it holds, as in `rtt (ms)`."""
    text = normalize("NFC", text)
    for delimiter in DELIMITERS:
        try:
            rows = list(islice(rows_of(file, text, delimiter), _MOST_NODES + _MOST_TITLE_LINES + 2))
        except InputError:  # the quotes may be sound with another delimiter
            continue
        for top in range(min(_MOST_TITLE_LINES, len(rows) - 1)):
            own = _moved_left([row for row in rows[top:] if not row.is_comment])
            if len(own) > 1 and (
                found := _labelled(own, file)
                or (_unlabelled(own) if own[0] == rows[0] or rows[0].cells[0][:1] == "#" else None)
            ):
                above = text.split("\n", own[0].line)[: own[0].line - 1]
                title = " ".join(above).replace('"', "").replace(delimiter, " ")
                return _graph(file, title.strip(), *found, delimiter)
    return None


def _moved_left(rows: list[Row]) -> list[Row]:
    """Without the empty columns at the left of a sheet."""
    empty = min((next(k for k, cell in enumerate(row.cells) if cell) for row in rows), default=0)
    return [Row(row.line, row.cells[empty:]) for row in rows]


def _labelled(rows: list[Row], file: UserFile) -> tuple[str, list[str], list[Row]] | None:
    """Its corner, its names, and their rows without the name. R writes no corner."""
    (_, header), body = rows[0], rows[1:]
    header = header[: max(k for k, cell in enumerate(header) if cell) + 1]
    spelling = {name.casefold(): name for name in header} | {name: name for name in header}
    by_name = {
        spelling.get(name) or spelling.get(name.casefold(), name): Row(line, cells)
        for line, (name, *cells) in body
    }
    corner, names = ("", header) if by_name.keys() == set(header) else (header[0], header[1:])
    if len(set(names)) < max(len(names), 2):
        return None
    if by_name.keys() == set(names) and len(body) == len(names):
        return corner, names, [by_name[name] for name in names]
    if 2 * len(by_name.keys() & set(names)) > len(body) > 2:
        limits.require_within(len(names), _MOST_NODES, "columns in a latency matrix", file)
        odd = listing(sorted(by_name.keys() ^ set(names)))
        raise InputError(f"{file}: a matrix needs one row and one column for each node: {odd}.")
    if len(header) == len(body) and _unlabelled(body):
        return "", header, body
    return None


def _unlabelled(rows: list[Row]) -> tuple[str, list[str], list[Row]] | None:
    """Only a diagonal of zeros tells it from any other square of numbers."""
    is_matrix = all(
        not any(row.cells[len(rows) :]) and _NOT_MEASURED.fullmatch(row.cell(k).replace(",", "."))
        for k, row in enumerate(rows)
    )
    is_matrix &= all(len(row.cells) >= len(rows) for row in rows)
    return ("", [f"n{k}" for k in range(len(rows))], rows) if is_matrix else None


def _graph(
    file: UserFile, title: str, corner: str, names: list[str], rows: list[Row], delimiter: str
) -> RawGraph:
    for row in (row for row in rows if any(row.cells[len(names) :])):
        raise InputError(f"{file}, line {row.line}: has more cells than the matrix has nodes.")
    name, stated = _what_it_holds(title, corner, file)
    column, (values, units) = LINK_COLUMNS[name], _amounts(file, rows, delimiter, name, stated)
    if "" in units:
        warn_of_unit_in(f"{title} {corner}".strip(), name, column, file)
        warn_of_mixed_units(units, name, column, file)
    mean = (np.fmin(values, values.T) + np.fmax(values, values.T)) / 2
    attribute, links = f"{name} ({stated})" if stated else name, []
    for u, v in np.argwhere(np.triu(~np.isnan(mean), 1)).tolist():
        # Where nothing gives a unit the numbers stay bare, and are checked as any graph's are.
        amount = f"{mean[u, v]} {column.bare_unit}" if any(units) else float(mean[u, v])
        links.append(RawLink(names[u], names[v], {attribute: amount}))
    uneven, pairs = np.count_nonzero(values > values.T), len(names) * (len(names) - 1) // 2
    note = (
        f"{file.path.name}: a matrix of {len(names):,} nodes. Pairs with no link: "
        f"{pairs - len(links):,}; with the mean of two ways: {uneven:,}"
    )
    return raw_graph(file, [(name, {}) for name in names], links, {}, [note])


def _what_it_holds(title: str, corner: str, file: UserFile) -> tuple[str, str]:
    """A link's column, by its title and corner or by the `units` key; and the unit they state."""
    said = f"{title} {corner}".strip()
    told = (name for name, words in _TELLING.items() if re.search(words, said, re.IGNORECASE))
    keyed = [name for name in file.keys.units or () if name in _TELLING]
    name = next(chain((name for name in keyed if name == "rtt"), told, keyed), "delay")
    dimension = LINK_COLUMNS[name].dimension or TIME
    in_corner = stated_unit(corner, LINK_COLUMNS[name])
    units = [*filter(dimension.has_unit, [in_corner]), *units_in(title, dimension)]
    if not are_one_unit(units, dimension):
        warn(f"{file}: its {name} was read in {units[0]}, but it says {said[:80]!r}.")
    return name, next(iter(units), "")


def _amounts(
    file: UserFile, rows: list[Row], delimiter: str, name: str, stated: str
) -> tuple[FloatArray, set[str]]:
    """In the base unit, and NaN for no link. With the cells' units, and "" if one has none."""
    column, usual = LINK_COLUMNS[name], stated or (file.keys.units or {}).get(name, "")
    cells = [numerals.tidied(row.cell(k)) for row in rows for k in range(len(rows))]
    mark, doubtful = numerals.decimal_mark(cells, delimiter, small=False)
    values, units = np.full(len(cells), np.nan), set()
    for k, cell in enumerate(cells):
        try:
            if k == doubtful:
                raise ValueError(f"{mark!r} could mark decimals or thousands")
            plain = numerals.with_a_point(cell, mark)
            if not (plain.casefold() in _NO_LINK or _NOT_MEASURED.fullmatch(plain)):
                amount = numerals.amount(plain, usual, column.dimension or TIME)
                values[k] = column.require_sound(amount)
                units.add(numerals.own_unit(plain) or usual)
            elif unit := numerals.own_unit(plain):
                units.add(unit)
        except ValueError as error:
            line = rows[k // len(rows)].line
            raise InputError(f"{file}, line {line}: {cell[:60]!r}: {error}.") from None
    return values.reshape(len(rows), -1), units
