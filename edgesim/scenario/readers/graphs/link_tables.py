"""A table with a row for each link."""

from dataclasses import replace
from unicodedata import normalize

from edgesim.core import limits
from edgesim.core.units import BANDWIDTH, LENGTH, TIME
from edgesim.scenario.readers.columns import Column, Match
from edgesim.scenario.readers.graphs.raw import RawGraph, RawLink, raw_graph
from edgesim.scenario.readers.headers import layout_of
from edgesim.scenario.readers.numerals import MISSING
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
    """None if it is no such table. Each column but the two ends becomes an attribute."""
    columns = END_COLUMNS | LINK_COLUMNS
    needed = [list(END_COLUMNS)]
    given = {k: v for k, v in (file.keys.columns or {}).items() if k in columns}
    own = replace(file, keys=file.keys.model_copy(update={"columns": given}))
    if (layout := layout_of(own, text, columns, needed)) is None:
        return None
    # Units and sense are checked later, as for any graph, so here all columns are text.
    header = layout.header
    amounts = {m.position for m in layout.found.values()}
    ends = {name: layout.found[name] for name in END_COLUMNS}
    taken = {match.position for match in ends.values()}
    others = {f"column {k + 1}": k for k in range(len(header)) if header[k] and k not in taken}
    found = ends | {n: Match(is_guess=True, rank=0, position=k, unit="") for n, k in others.items()}
    cells = len(header) * (text.count("\n") + 1)
    limits.require_within(cells, limits.LINK_CELLS, "cells", file)
    texts = dict.fromkeys(found, Column())
    sheet = sheet_of(own, text, layout._replace(found=found), texts, needed, limits.LINKS)
    for end in (end for end in END_COLUMNS if "" in sheet.cells[end]):
        raise sheet.error(sheet.cells[end].index(""), end, "is empty.")
    values = {
        header[k]: sheet.plain(n) if k in amounts else list(sheet.cells[n])
        for n, k in others.items()
    }
    pairs = list(
        zip(*([normalize("NFC", c) for c in sheet.cells[end]] for end in END_COLUMNS), strict=True)
    )
    both_ways = set(pairs) & {(v, u) for u, v in pairs}
    links = [
        RawLink(
            pair[0],
            pair[1],
            {name: own[row] for name, own in values.items() if own[row].casefold() not in MISSING},
            pair in both_ways,
        )
        for row, pair in enumerate(pairs)
    ]
    named = {
        name: header[position - 1] if isinstance(position, int) else position
        for name, position in (file.keys.columns or {}).items()
        if name in LINK_COLUMNS
    }
    note = (
        f"{file.path.name}: a link in each row, from {' to '.join(sheet.headers[e] for e in ends)}"
    )
    return raw_graph(
        replace(file, keys=file.keys.model_copy(update={"columns": named})),
        [(node, {}) for node in dict.fromkeys(end for pair in pairs for end in pair)],
        links,
        {"title": layout.title},
        (note, *sheet.left_out),
    )
