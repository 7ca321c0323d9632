"""Telling a recording's format by its content, and turning it into CSV."""

import re
from typing import NamedTuple

from edgesim.core import limits
from edgesim.scenario.readers.contents import ZIP, read_bytes
from edgesim.scenario.readers.rows import as_csv
from edgesim.scenario.readers.sheets import Tables, as_table, tables_in
from edgesim.scenario.readers.text import parse_json, text_of
from edgesim.scenario.readers.user_file import UserFile
from edgesim.scenario.recordings import record_formats, track_formats
from edgesim.scenario.recordings.record_formats import Rows

LOAD_FORMATS = (
    "Load may be in CSV, .xlsx, JSON or a web server's access log, and may be packed as .gz. "
    "Convert any other format to CSV with a time and a value."
)
POSITION_FORMATS = (
    "Positions may be in CSV, .xlsx, JSON, GeoJSON, GPX, KML, TCX, NMEA, Geolife's .plt or SUMO's "
    "floating car data, and may be packed as .gz. Convert any other format to CSV with a time, a "
    "user and coordinates."
)

_HEAD = 20_000
"""The characters that tell a format."""
_GEOJSON = re.compile(r'"type"\s*:\s*"Feature(Collection)?"')


class Source(NamedTuple):
    """A source is the tables that a file holds, each as CSV text."""

    tables: Tables
    has_lines: bool
    """Whether a table's lines are the file's own."""


def source_of(file: UserFile) -> Source:
    """Read a file of any format that a recording may have."""
    data = read_bytes(file.path, limits.RECORDING_BYTES, limits.RECORDING_BYTES)
    if data.startswith(ZIP):
        return Source(list(tables_in(data, file)), has_lines=True)
    text = text_of(data, file)
    del data
    table = _as_csv(text, file)
    return Source([(table, tuple)], has_lines=table is text)


def _as_csv(text: str, file: UserFile) -> str:
    if track_formats.SUMO.search(text[:_HEAD]):
        return track_formats.sumo_table(text, file)
    rows = _rows_in(text, file)
    return as_table(text, file) if rows is None else "".join(as_csv(rows))


def _rows_in(text: str, file: UserFile) -> Rows | None:
    """None for a table, for the points of GeoJSON, and for what is not read at all."""
    head = text[:_HEAD].lstrip()
    if re.match(r"<(\?xml|!--|(\w+:)?(gpx|kml|TrainingCenterDatabase)\b)", head):
        return track_formats.xml_rows(text, file)
    if track_formats.GEOLIFE.match(head):
        return track_formats.geolife_rows(text)
    if track_formats.NMEA.search(head):
        return track_formats.nmea_rows(text, file)
    if record_formats.JSON_LINES.match(head):
        return record_formats.json_lines_rows(text, file)
    if head.startswith("{") and _GEOJSON.search(text):
        if 'LineString"' not in text or text.count('"Point"') > 2 * text.count('LineString"'):
            return None
        return track_formats.geojson_line_rows(parse_json(text, file.path), file)
    if re.match(r"\{\s*[\"}]|\[\s*[\[\]{]", head):
        return record_formats.json_rows(text, file)
    if record_formats.ACCESS_LOG.match(head):
        return record_formats.access_log_rows(text, file)
    return None
