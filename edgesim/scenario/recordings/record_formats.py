"""Records that are no table, as rows under a header: JSON, and the access logs of web servers."""

import json
import re
from collections.abc import Iterator
from itertools import chain
from typing import Any

from edgesim.core import limits
from edgesim.errors import InputError, warn
from edgesim.scenario.readers.contents import not_read
from edgesim.scenario.readers.text import parse_any_json
from edgesim.scenario.readers.user_file import UserFile

Rows = Iterator[list[str]]
"""The header, and then the cells of each row."""

ACCESS_LOG = re.compile(
    r"^\S+ .{0,200}?\[((?:\d\d?/\w{3}/\d{4}[: ]|\d{4}-\d\d-\d\dT)\d\d:[^\]\n]{5,20})\] ",
    re.MULTILINE,
)
"""The start of a line in the Common Log Format, which Apache and nginx write."""
JSON_LINES = re.compile(r"\s*\{.*\}[ \t]*\n\s*\{")


def access_log_rows(text: str, file: UserFile) -> Rows:
    """The time of each request. Who sent it is of no use, and so is never copied."""
    times = ACCESS_LOG.findall(text)
    lines = sum(1 for _ in re.finditer(r"^[^#\s]", text, re.MULTILINE))
    if lines > len(times):
        warn(f"{file}: {lines - len(times):,} of {lines:,} lines have no time, and were left out.")
    yield ["time"]
    yield from ([time] for time in times)


def json_lines_rows(text: str, file: UserFile) -> Rows:
    """The rows of a text with one JSON object in each line."""
    records = []
    for number, line in enumerate(text.split("\n"), start=1):
        if line.strip():
            try:
                records.append(json.loads(line))
            except (ValueError, RecursionError):
                raise InputError(f"{file}, line {number}: is not valid JSON.") from None
    return _rows_of(records, file)


def json_rows(text: str, file: UserFile) -> Rows:
    """The rows of a list of objects, an object of columns, or a range query to Prometheus."""
    records = _records_in(parse_any_json(text, file.path))
    if not records:
        raise not_read(file, "JSON without a list of records")
    return _rows_of(records, file)


def _records_in(document: Any) -> list[Any]:
    if isinstance(document, list):
        if document and all(map(_is_a_prometheus_series, document)):
            return list(chain.from_iterable(map(_samples_of, document)))
        if document and all(isinstance(row, list) for row in document):
            return _named(document[0], document[1:])
        return document if all(isinstance(record, dict) for record in document) else []
    if not isinstance(document, dict):
        return []
    if isinstance(document.get("columns"), list) and isinstance(document.get("data"), list):
        return _indexed(_named(document["columns"], document["data"]), document.get("index"))
    return _records_of_columns(document) or max(
        map(_records_in, document.values()), key=len, default=[]
    )


def _named(header: list[Any], rows: list[Any]) -> list[Any]:
    if not all(isinstance(name, str) for name in header):
        return []
    return [dict(zip(header, row, strict=False)) for row in rows if isinstance(row, list)]


def _records_of_columns(document: dict[str, Any]) -> list[Any]:
    """A column is a list of cells, or, as pandas writes it, an object of cells by row."""
    columns = [
        list(each.values()) if isinstance(each, dict) else each for each in document.values()
    ]
    if not all(isinstance(column, list) and len(column) == len(columns[0]) for column in columns):
        return []
    if any(isinstance(cell, dict | list) for column in columns for cell in column):
        return []
    records = _named(list(document), list(map(list, zip(*columns, strict=True))))
    first = next(iter(document.values()), None)
    return _indexed(records, list(first) if isinstance(first, dict) else None)


def _indexed(records: list[Any], index: Any) -> list[Any]:
    """With the index of pandas as a first column, unless that just numbers the rows."""
    if not (isinstance(index, list) and index and len(index) == len(records)):
        return records
    if str(index[0]).isdecimal() and len(str(index[0])) < len("1000000000"):
        return records
    return [{"index": label} | record for label, record in zip(index, records, strict=True)]


def _is_a_prometheus_series(entry: Any) -> bool:
    return (
        isinstance(entry, dict)
        and isinstance(entry.get("metric"), dict)
        and isinstance(entry.get("values"), list)
    )


def _samples_of(series: dict[str, Any]) -> list[Any]:
    labels = series["metric"]
    name = " ".join(map(str, labels.values()))
    samples = _named(["time", "value"], series["values"])
    return [labels | sample | {"series": name} for sample in samples]


def _rows_of(records: list[Any], file: UserFile) -> Rows:
    if not all(isinstance(record, dict) for record in records):
        raise not_read(file, "JSON whose records are no objects")
    flat = list(map(_flattened, records))
    header = list(dict.fromkeys(chain.from_iterable(flat)))
    limits.require_within(len(header) * len(flat), limits.CELLS, "cells", file)
    yield header
    for record in flat:
        yield [record.get(name, "") for name in header]


def _flattened(record: dict[str, Any], depth: int = 0) -> dict[str, str]:
    """What stands in an object within keeps its own name, unless that is taken."""
    cells = {
        name: str(value)
        for name, value in record.items()
        if value is not None and not isinstance(value, dict | list)
    }
    for outer, value in record.items():
        if isinstance(value, dict) and depth < limits.NESTING:
            for name, cell in _flattened(value, depth + 1).items():
                is_taken = name in cells or name in record
                cells[f"{outer}.{name}" if is_taken or name == "id" else name] = cell
    return cells
