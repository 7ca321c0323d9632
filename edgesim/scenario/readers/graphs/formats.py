"""Telling a graph's format from its contents, whatever the file is called."""

import re
from dataclasses import replace
from xml.parsers.expat import ExpatError

from edgesim.core import limits
from edgesim.errors import InputError
from edgesim.scenario.readers.contents import ZIP, foreign_format, not_read, read_bytes
from edgesim.scenario.readers.graphs.gexf import from_gexf
from edgesim.scenario.readers.graphs.gml import from_gml, is_gml
from edgesim.scenario.readers.graphs.graphml import from_graphml
from edgesim.scenario.readers.graphs.lines import from_lines
from edgesim.scenario.readers.graphs.link_tables import from_link_table
from edgesim.scenario.readers.graphs.matrices import from_matrix
from edgesim.scenario.readers.graphs.node_link import from_node_link
from edgesim.scenario.readers.graphs.raw import RawGraph, check_size
from edgesim.scenario.readers.markup import root_of
from edgesim.scenario.readers.sheets import NoSuchTableError, tables_in
from edgesim.scenario.readers.text import parse_json, text_of
from edgesim.scenario.readers.user_file import FORMATS, UserFile

_XML_FORMATS = {"graphml": "GraphML", "gexf": "GEXF"}


def read_graph(file: UserFile) -> RawGraph:
    """Read a graph of any format. Raises `NoSuchTableError` for text that is no graph at all."""
    data = read_bytes(file.path)
    if data.startswith(ZIP):
        for table, notes in tables_in(data, file):
            if raw := _from_table(table, file):
                return replace(raw, notes=(*raw.notes, *notes()))
    else:
        whole = text_of(data, file)
        text = whole.strip()
        if foreign := foreign_format(text):
            raise not_read(file, foreign)
        if text.startswith("{"):
            return _from_json(text, file)
        if text.startswith("<"):
            return _from_xml(text, file)
        if is_gml(text):
            return from_gml(text, file)
        if raw := _from_table(whole, file):
            return raw
    raise NoSuchTableError(
        f"{file}: is not a graph in a format that edgesim reads. {FORMATS} A table of links needs "
        f"a source and a target, as in {file.key('columns')} = {{ source = 1, target = 2 }}."
    )


def _from_table(text: str, file: UserFile) -> RawGraph | None:
    return from_link_table(text, file) or from_matrix(text, file)


def _from_json(text: str, file: UserFile) -> RawGraph:
    limits.require_within(text.count('"id"'), limits.NODES + limits.LINKS, "nodes and links", file)
    limits.require_within(text.count('"source"'), limits.LINKS, "links", file)
    document = parse_json(text, file.path)
    is_geojson = document.get("type") in ("FeatureCollection", "Feature")
    return from_lines(document, file) if is_geojson else from_node_link(document, file)


def _from_xml(text: str, file: UserFile) -> RawGraph:
    found = re.search(r"<(?:\w+:)?(graphml|gexf)\b", text)
    if found is None:
        raise not_read(file, "XML, but neither GraphML nor GEXF")
    try:
        root = root_of(text, file, lambda counts: check_size(counts["node"], counts["edge"], file))
    except ExpatError as error:
        raise InputError(f"{file}: is not valid {_XML_FORMATS[found[1]]}: {error}.") from None
    if root.tag == "gexf":
        return from_gexf(root, file)
    return from_graphml(root, file, "<!-- Created by igraph" in text)
