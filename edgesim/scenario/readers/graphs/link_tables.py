"""A table with a row for each link."""

from collections.abc import Mapping
from dataclasses import replace
from unicodedata import normalize

from edgesim.core import limits
from edgesim.core.units import BANDWIDTH, LENGTH, TIME
from edgesim.scenario.readers.columns import Column
from edgesim.scenario.readers.graphs.raw import RawGraph, RawLink, raw_graph
from edgesim.scenario.readers.headers import Layout, layout_of
from edgesim.scenario.readers.numerals import MISSING
from edgesim.scenario.readers.sheet import Sheet
from edgesim.scenario.readers.sheets import sheet_of
from edgesim.scenario.readers.user_file import UserFile


def _of_a_link(*names: str) -> tuple[str, ...]:
    return tuple(before + name for name in names for before in ("", "link", "edge"))


def _of_a_node(*names: str) -> tuple[str, ...]:
    return tuple(name + after for name in names for after in ("", "node", "id", "name", "site"))


END_COLUMNS = {
    "source": Column(
        ("source",), (*_of_a_node("source", "src", "from"), "node1", "nodea", "sitea", "u")
    ),
    "target": Column(
        ("target",),
        (*_of_a_node("target", "destination", "dest", "dst", "to"), "node2", "nodeb", "siteb", "v"),
    ),
}
LINK_COLUMNS = {
    "delay": Column(
        ("delay", "latency"),
        _of_a_link("delay", "latency", "propagationdelay", "propdelay", "onewaydelay", "owd"),
        TIME,
    ),
    "rtt": Column((), ("rtt", "roundtriptime", "ping"), TIME),
    "length": Column(
        ("dist", "distance", "length"),
        (*_of_a_link("dist", "distance", "length"), "len", "fibrelength", "fiberlength", "km"),
        LENGTH,
    ),
    "bandwidth": Column(
        (), ("linkspeedraw", *_of_a_link("bandwidth", "bw", "capacity", "speed")), BANDWIDTH
    ),
}


def from_link_table(text: str, file: UserFile) -> RawGraph | None:
    """Read a link from each row, or return None if it is no such table.

    Each column but the two ends becomes an attribute.
    """
    columns = END_COLUMNS | LINK_COLUMNS
    needed = [list(END_COLUMNS)]
    given = {k: v for k, v in (file.keys.columns or {}).items() if k in columns}
    table_file = _with_columns(file, given)
    layout = layout_of(table_file, text, columns, needed)
    if layout is None:
        return None
    header = layout.header
    limits.require_within(len(header) * (text.count("\n") + 1), limits.LINK_CELLS, "cells", file)

    # Units and sense are checked later, as for any graph, so here all columns are text.
    ends = layout._replace(found={name: layout.found[name] for name in END_COLUMNS})
    as_text = dict.fromkeys(["source", "target", "amount"], Column())
    sheet = sheet_of(table_file, text, ends, as_text, needed, limits.LINKS)
    pairs = _pairs_of_ends(sheet)
    attributes = _attribute_columns(sheet, layout)

    listed = set(pairs)
    links = []
    for row, (source, target) in enumerate(pairs):
        values = {
            name: cells[row]
            for name, cells in attributes.items()
            if cells[row].casefold() not in MISSING
        }
        links.append(RawLink(source, target, values, is_directed=(target, source) in listed))
    nodes = dict.fromkeys(end for pair in pairs for end in pair)
    named = {
        name: header[position - 1] if isinstance(position, int) else position
        for name, position in given.items()
        if name in LINK_COLUMNS
    }
    note = (
        f"{file.path.name}: a link in each row, "
        f"from {sheet.headers['source']} to {sheet.headers['target']}"
    )
    return raw_graph(
        _with_columns(file, named),
        [(node, {}) for node in nodes],
        links,
        {"title": layout.title},
        (note, *sheet.left_out),
    )


def _with_columns(file: UserFile, columns: Mapping[str, str | int]) -> UserFile:
    return replace(file, keys=file.keys.model_copy(update={"columns": columns}))


def _pairs_of_ends(sheet: Sheet) -> list[tuple[str, str]]:
    """Each row's source and target."""
    for end in END_COLUMNS:
        if "" in sheet.cells[end]:
            raise sheet.error(sheet.cells[end].index(""), end, "is empty.")
    pairs = zip(sheet.cells["source"], sheet.cells["target"], strict=True)
    return [(normalize("NFC", source), normalize("NFC", target)) for source, target in pairs]


def _attribute_columns(sheet: Sheet, layout: Layout) -> dict[str, list[str]]:
    """The cells of all columns but the ends, by header. Known amounts get decimal points."""
    ends = {layout.found[name].position for name in END_COLUMNS}
    known = {match.position for match in layout.found.values()}
    attributes = {}
    for position, header in enumerate(layout.header):
        if not header or position in ends:
            continue
        if position in known:
            sheet.take_at("amount", position)
            attributes[header] = sheet.plain("amount")
        else:
            attributes[header] = list(sheet.table.columns[position])
    return attributes
