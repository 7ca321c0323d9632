"""A latency matrix: a row and a column for each node."""

import re
from collections.abc import Iterable
from difflib import get_close_matches
from itertools import islice, product
from unicodedata import normalize

import numpy as np

from edgesim.core import limits
from edgesim.core.arrays import FloatArray
from edgesim.core.units import BANDWIDTH, TIME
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
"""A full matrix of more nodes would have more links than a network may."""
_MOST_TITLE_LINES = 5
"""The matrix is looked for from each of so many first rows, since a title may stand above it."""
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
    """Read a matrix, or return None if it is none. Its corner may say what it holds: `rtt (ms)`."""
    text = normalize("NFC", text)
    for delimiter in DELIMITERS:
        try:
            rows = list(islice(rows_of(file, text, delimiter), _MOST_NODES + _MOST_TITLE_LINES + 2))
        except InputError:  # the quotes may be sound with another delimiter
            continue
        for top in range(min(_MOST_TITLE_LINES, len(rows) - 1)):
            square = _moved_left([row for row in rows[top:] if not row.is_comment])
            if len(square) < 2:
                continue
            matrix = _labelled(square, file)
            if matrix is None and (square[0] == rows[0] or rows[0].cells[0].startswith("#")):
                matrix = _unlabelled(square)
            if matrix:
                first_line = square[0].line
                above = text.split("\n", first_line)[: first_line - 1]
                title = " ".join(above).replace('"', "").replace(delimiter, " ")
                return _graph(file, title.strip(), *matrix, delimiter)
    return None


def _moved_left(rows: list[Row]) -> list[Row]:
    """Without the empty columns at the left of a sheet."""
    empty = min((next(k for k, cell in enumerate(row.cells) if cell) for row in rows), default=0)
    return [Row(row.line, row.cells[empty:]) for row in rows]


def _labelled(rows: list[Row], file: UserFile) -> tuple[str, list[str], list[Row]] | None:
    """Its corner, its names, and their rows without the name. R writes no corner."""
    header = rows[0].cells
    body = rows[1:]
    header = header[: max(k for k, cell in enumerate(header) if cell) + 1]
    spelling = {name.casefold(): name for name in header} | {name: name for name in header}
    by_name = {
        spelling.get(name) or spelling.get(name.casefold(), name): Row(line, cells)
        for line, (name, *cells) in body
    }
    has_corner = by_name.keys() != set(header)
    corner = header[0] if has_corner else ""
    names = header[1:] if has_corner else header
    if len(set(names)) < max(len(names), 2):
        return None
    if by_name.keys() == set(names) and len(body) == len(names):
        return corner, names, [by_name[name] for name in names]
    if 2 * len(by_name.keys() & set(names)) > len(body) > 2:
        limits.require_within(len(names), _MOST_NODES, "columns in a latency matrix", file)
        if len(by_name) < len(body) or _has_a_misspelt_name(names, by_name):
            odd = listing(sorted(by_name.keys() ^ set(names)))
            raise InputError(f"{file}: a matrix needs one row and one column for each node: {odd}.")
        return corner, *_squared(file, names, by_name)
    if len(header) == len(body) and _unlabelled(body):
        return "", header, body
    return None


def _has_a_misspelt_name(names: list[str], rows: dict[str, Row]) -> bool:
    """Whether a row without a column and a column without a row seem to be one node's."""
    both = [name for name in names if name in rows]
    for row_name, column_name in product(rows.keys() - both, set(names).difference(both)):
        across = [rows[row_name].cell(names.index(name)) for name in both]
        down = [rows[name].cell(names.index(column_name)) for name in both]
        is_in_place = list(rows).index(row_name) == names.index(column_name)
        is_measured = not all(map(_is_no_link, down))
        if across == down or (
            is_in_place and is_measured and get_close_matches(row_name, [column_name])
        ):
            return True
    return False


def _squared(file: UserFile, names: list[str], rows: dict[str, Row]) -> tuple[list[str], list[Row]]:
    """For pings from some nodes to others: a row and a column for each that has any link."""
    _refuse_long_rows(file, rows.values(), len(names))
    cells = {
        (source, target): row.cell(k)
        for source, row in rows.items()
        for k, target in enumerate(names)
    }
    linked = {end for pair, cell in cells.items() if not _is_no_link(cell) for end in pair}
    one_sided = sorted(rows.keys() ^ set(names))
    if kept := [name for name in one_sided if name in linked]:
        warn(f"{file}: has only a row or only a column for {listing(kept)}, linked by that alone.")
    if unlinked := [name for name in one_sided if name not in linked]:
        warn(f"{file}: has no value for {listing(unlinked)}, which is left out.")
    nodes = [name for name in dict.fromkeys([*names, *rows]) if name not in unlinked]
    limits.require_within(len(nodes), _MOST_NODES, "nodes in a latency matrix", file)
    return nodes, [
        Row(rows[u].line if u in rows else 0, [cells.get((u, v), "") for v in nodes]) for u in nodes
    ]


def _is_no_link(cell: str) -> bool:
    return cell.casefold() in _NO_LINK or bool(_NOT_MEASURED.fullmatch(cell.replace(",", ".")))


def _refuse_long_rows(file: UserFile, rows: Iterable[Row], width: int) -> None:
    for row in rows:
        if any(row.cells[width:]):
            raise InputError(f"{file}, line {row.line}: has more cells than the matrix has nodes.")


def _unlabelled(rows: list[Row]) -> tuple[str, list[str], list[Row]] | None:
    """As `_labelled`, for a square without names, which only a diagonal of zeros gives away."""
    is_matrix = all(
        not any(row.cells[len(rows) :]) and _NOT_MEASURED.fullmatch(row.cell(k).replace(",", "."))
        for k, row in enumerate(rows)
    )
    is_matrix &= all(len(row.cells) >= len(rows) for row in rows)
    return ("", [f"n{k}" for k in range(len(rows))], rows) if is_matrix else None


def _graph(
    file: UserFile, title: str, corner: str, names: list[str], rows: list[Row], delimiter: str
) -> RawGraph:
    _refuse_long_rows(file, rows, len(names))
    name, stated = _what_it_holds(title, corner, file)
    if name == "bandwidth" and not (stated or name in (file.keys.units or {})):
        stated = _unit_of_bare_bandwidths(file, rows)
    column = LINK_COLUMNS[name]
    values, units = _amounts(file, rows, delimiter, name, stated)
    if "" in units:
        warn_of_unit_in(f"{title} {corner}".strip(), name, column, file)
        warn_of_mixed_units(units, name, column, file)
    mean = (np.fmin(values, values.T) + np.fmax(values, values.T)) / 2
    attribute = f"{name} ({stated})" if stated else name
    links = []
    for u, v in np.argwhere(np.triu(~np.isnan(mean), 1)).tolist():
        # Where nothing gives a unit the numbers stay bare, and are checked as any graph's are.
        amount = f"{mean[u, v]} {column.bare_unit}" if any(units) else float(mean[u, v])
        links.append(RawLink(names[u], names[v], {attribute: amount}))
    uneven = np.count_nonzero(values > values.T)
    pairs = len(names) * (len(names) - 1) // 2
    note = (
        f"{file.path.name}: a matrix of {len(names):,} nodes. Pairs with no link: "
        f"{pairs - len(links):,}; with the mean of two ways: {uneven:,}"
    )
    return raw_graph(file, [(name, {}) for name in names], links, {}, [note])


def _what_it_holds(title: str, corner: str, file: UserFile) -> tuple[str, str]:
    """A link's column, by its title and corner or by the `units` key; and the unit they state."""
    said = f"{title} {corner}".strip()
    told = [name for name, words in _TELLING.items() if re.search(words, said, re.IGNORECASE)]
    keyed = [name for name in file.keys.units or () if name in _TELLING]
    name = "rtt" if "rtt" in keyed else [*told, *keyed, "delay"][0]
    dimension = LINK_COLUMNS[name].dimension or TIME
    in_corner = stated_unit(corner, LINK_COLUMNS[name])
    units = [*filter(dimension.has_unit, [in_corner]), *units_in(title, dimension)]
    if not are_one_unit(units, dimension):
        warn(f"{file}: its {name} was read in {units[0]}, but it says {said[:80]!r}.")
    return name, next(iter(units), "")


def _unit_of_bare_bandwidths(file: UserFile, rows: list[Row]) -> str:
    """The unit of the other cells, if those agree, since a bandwidth has no usual unit."""
    cells = (numerals.tidied(cell) for row in rows for cell in row.cells)
    units = {numerals.unit_in_cell(cell) for cell in cells if not _is_no_link(cell)}
    stated = sorted(filter(BANDWIDTH.has_unit, units))
    key = f"{file.key('units')}.bandwidth"
    if "" not in units or not stated:
        return ""
    if not are_one_unit(stated, BANDWIDTH):
        raise InputError(
            f"{file}: has bandwidths in {listing(stated)}, and some without a unit. Set {key}."
        )
    warn(f"{file}: bandwidths without a unit were read in {stated[0]}, as the others. Set {key}.")
    return stated[0]


def _amounts(
    file: UserFile, rows: list[Row], delimiter: str, name: str, stated: str
) -> tuple[FloatArray, set[str]]:
    """The values in the base unit, with NaN for no link; and the cells' units, "" among them."""
    column = LINK_COLUMNS[name]
    usual = stated or (file.keys.units or {}).get(name, "")
    cells = [numerals.tidied(row.cell(k)) for row in rows for k in range(len(rows))]
    mark, doubtful = numerals.decimal_mark(cells, delimiter, small=False)
    values = np.full(len(cells), np.nan)
    units = set()
    for k, cell in enumerate(cells):
        try:
            if k == doubtful:
                raise ValueError(f"{mark!r} could mark decimals or thousands")
            plain = numerals.with_a_point(cell, mark)
            if not _is_no_link(plain):
                amount = numerals.amount(plain, usual, column.dimension or TIME)
                values[k] = column.require_sound(amount)
                units.add(numerals.unit_in_cell(plain) or usual)
            elif unit := numerals.unit_in_cell(plain):
                units.add(unit)
        except ValueError as error:
            line = rows[k // len(rows)].line
            raise InputError(f"{file}, line {line}: {cell[:60]!r}: {error}.") from None
    return values.reshape(len(rows), -1), units
