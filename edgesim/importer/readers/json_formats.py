"""Spans in the JSON of OTLP (and so of Tempo), Jaeger and Zipkin v2.

A span is known by its own keys, wherever it stands. So any wrapper will do, and any split into
lines. OTLP and Jaeger name the service further out, before the spans or after them.
"""

import math
from array import array
from collections import Counter
from collections.abc import Callable
from decimal import Decimal, InvalidOperation
from typing import Any, TypeVar

from edgesim.core import limits
from edgesim.errors import InputError
from edgesim.importer.readers.attributes import UNNAMED, WANTED, kind_of, label_of, origin_of
from edgesim.importer.readers.json_stream import TOO_LARGE, JsonStream
from edgesim.importer.spans import UNTIMED, Origin, SpanTable
from edgesim.scenario.readers.text import too_deep

Object = dict[str, Any]
Field = TypeVar("Field", str, list[Any], Object)

_NS_PER_US = 1000
_OTLP_ERRORS = (2, "2", "STATUS_CODE_ERROR")
_NOUNS = {str: "text", list: "a list", dict: "an object"}
_MOST_KEYS = 1000
"""Of an object that is taken apart. One with more is no span and no resource, but holds them."""


def read_json(stream: JsonStream, table: SpanTable, source: object) -> Counter[str]:
    """Add all spans of the stream to the table. Returns their number by format."""
    reader = _Reader(stream, table, source)
    try:
        while stream.peek():
            reader.read_next(depth=0)
    except RecursionError:
        raise too_deep(source) from None
    return reader.formats


class _Reader:
    def __init__(self, stream: JsonStream, table: SpanTable, source: object) -> None:
        self._stream = stream
        self._table = table
        self._source = source
        self.formats = Counter[str]()
        self._process_ids: list[tuple[int, str]] = []
        """Jaeger's spans whose `processes` are yet to come: each one's row, and its key there."""

    def read_next(self, depth: int) -> None:
        self._take(self._stream.value(), depth)
        if depth == 0 and self._process_ids:
            raise self._damaged(self._process_ids[0][1], "its trace lists no `processes`")

    def _take(self, value: Any, depth: int) -> None:
        if depth > limits.NESTING:
            raise too_deep(self._source)
        if value is TOO_LARGE:
            self._take_apart(depth)
        elif isinstance(value, dict):
            self._take_object(value, len(self._table), depth)
        elif isinstance(value, list):
            for member in value:
                self._take(member, depth + 1)

    def _take_apart(self, depth: int) -> None:
        first_row = len(self._table)
        small: Object = {}
        for key in self._stream.members():
            value = self._stream.value()
            if key is None or value is TOO_LARGE or _holds_spans(key) or len(small) > _MOST_KEYS:
                self._take(value, depth + 1)
            else:
                small[key] = value
        self._take_object(small, first_row, depth)

    def _take_object(self, value: Object, first_row: int, depth: int) -> None:
        """The spans from `first_row` on lie within it."""
        try:
            if found := _format_of(value):
                name, add = found
                self.formats[name] += 1
                add(self, value)
                return
            for key, member in value.items():
                if key not in ("resource", "processes"):
                    self._take(member, depth + 1)
            if "resource" in value and len(self._table) > first_row:
                self._name_by_resource(_field(value, "resource", dict), first_row)
            if "processes" in value:
                self._name_by_processes(_field(value, "processes", dict), first_row)
        except InputError:
            raise
        except ValueError as error:
            span = value.get("spanId") or value.get("spanID") or value.get("id")
            raise self._damaged(span, str(error)) from None

    def _damaged(self, span: object, why: str) -> InputError:
        which = f"{span!r:.40}" if span else f"at about number {self.formats.total():,}"
        return InputError(f"{self._source}: the span {which} is damaged: {why}.")

    def add_otlp(self, span: Object) -> None:
        attributes = _attributes(span, "attributes", _otlp_value)
        attributes["w3c.tracestate"] = span.get("traceState")
        if _field(span, "status", dict).get("code") in _OTLP_ERRORS:
            attributes["error"] = True
        label = label_of(
            _field(span, "name", str), kind_of(str(span.get("kind") or "")), attributes
        )
        start = _whole(span, "startTimeUnixNano", 1)
        end = _whole(span, "endTimeUnixNano", 1)
        duration = UNTIMED if start is None or end is None else end - start
        ids = _ids(span, "traceId", "spanId", _field(span, "parentSpanId", str))
        self._table.add(ids, start or 0, duration, label, Origin(UNNAMED))

    def _name_by_resource(self, resource: Object, first_row: int) -> None:
        attributes = _attributes(resource, "attributes", _otlp_value)
        origin = origin_of(str(attributes.get("service.name") or ""), attributes)
        number = self._table.origins.number_of(origin)
        self._table.origin[first_row:] = array("q", [number]) * (len(self._table) - first_row)

    def add_jaeger(self, span: Object) -> None:
        attributes = _attributes(span, "tags", lambda value: value)
        parent, follows = _jaeger_parent(span)
        kind = kind_of(str(attributes.get("span.kind") or ""))
        label = label_of(_field(span, "operationName", str), kind, attributes, follows)
        origin = Origin(UNNAMED)
        if span.get("process"):
            origin = _jaeger_origin(_field(span, "process", dict))
        else:
            self._process_ids.append((len(self._table), _field(span, "processID", str)))
        ids = _ids(span, "traceID", "spanID", parent)
        self._table.add(ids, *_times_in_us(span, "startTime"), label, origin)

    def _name_by_processes(self, processes: Object, first_row: int) -> None:
        origins = {key: _jaeger_origin(_field(processes, key, dict)) for key in processes}
        while self._process_ids and self._process_ids[-1][0] >= first_row:
            row, key = self._process_ids.pop()
            if key not in origins:
                raise ValueError(f"its process {key[:30]!r} is not among the `processes`")
            self._table.origin[row] = self._table.origins.number_of(origins[key])

    def add_zipkin(self, span: Object) -> None:
        if "binaryAnnotations" in span:
            raise InputError(f"{self._source}: is Zipkin v1. Export it from Zipkin's API v2.")
        attributes = {key: tag for key, tag in _field(span, "tags", dict).items() if key in WANTED}
        local = _field(span, "localEndpoint", dict)
        remote = _field(span, "remoteEndpoint", dict)
        attributes.setdefault("peer.service", _field(remote, "serviceName", str))
        attributes.setdefault("peer.ipv4", remote.get("ipv4"))
        attributes.setdefault("peer.port", remote.get("port"))
        attributes.setdefault("hostname", local.get("ipv4"))
        label = label_of(_field(span, "name", str), kind_of(_field(span, "kind", str)), attributes)
        origin = origin_of(_field(local, "serviceName", str), attributes)
        start, duration = _times_in_us(span, "timestamp")
        if label.kind in ("producer", "consumer") and start:  # a message may be just a moment
            duration = max(duration, 0)
        ids = _ids(span, "traceId", "id", _field(span, "parentId", str))
        self._table.add(ids, start, duration, label, origin)


def _holds_spans(key: str) -> bool:
    """Such a member is read in its turn, so that rows stay in the file's order."""
    return key.lower().endswith("spans")


def _format_of(value: Object) -> tuple[str, Callable[[_Reader, Object], None]] | None:
    """If it is a span: the name of its format, and what adds it to the table."""
    if "startTimeUnixNano" in value and ("spanId" in value or "traceId" in value):
        return "OTLP", _Reader.add_otlp
    if "spanId" in value and "name" in value and "traceId" in value:
        return "OTLP", _Reader.add_otlp
    if "operationName" in value and ("spanID" in value or "traceID" in value):
        return "Jaeger", _Reader.add_jaeger
    if "spanID" in value and "startTime" in value:
        return "Jaeger", _Reader.add_jaeger
    if ("traceId" in value and "id" in value) or "localEndpoint" in value:
        return "Zipkin", _Reader.add_zipkin
    return None


def _field(holder: Object, key: str, kind: type[Field]) -> Field:
    """A member of this type. One that is missing or null is empty."""
    value = holder.get(key)
    if value is None:
        return kind()
    if not isinstance(value, kind):
        raise ValueError(f"`{key[:40]}` must be {_NOUNS[kind]}, and is {value!r:.30}")
    return value


def _ids(span: Object, trace_key: str, span_key: str, parent: str) -> tuple[str, str, str]:
    return _field(span, trace_key, str), _field(span, span_key, str), parent


def _whole(span: Object, key: str, factor: int) -> int | None:
    """A time in ns, from a number or a text in units of `factor` ns. None if it is missing."""
    value = span.get(key)
    if value is None:
        return None
    if type(value) is int or (type(value) is str and value.isdecimal() and len(value) < 30):
        return int(value) * factor
    try:
        if type(value) in (str, float) and math.isfinite(float(value)):
            return int(Decimal(value) * factor)
    except (ValueError, InvalidOperation):
        pass
    raise ValueError(f"`{key}` must be a number, and is {value!r:.30}")


def _times_in_us(span: Object, start_key: str) -> tuple[int, int]:
    start = _whole(span, start_key, _NS_PER_US)
    duration = _whole(span, "duration", _NS_PER_US)
    return start or 0, UNTIMED if start is None or duration is None else duration


def _attributes(holder: Object, key: str, unwrap: Callable[[Any], Any]) -> Object:
    try:
        pairs = _field(holder, key, list)
        return {pair["key"]: unwrap(pair.get("value")) for pair in pairs if pair["key"] in WANTED}
    except (KeyError, TypeError):
        raise ValueError(f"each of its `{key}` must have a key and a value") from None


def _otlp_value(value: Any) -> Any:
    return next(iter(value.values()), None) if isinstance(value, dict) else value


def _jaeger_parent(span: Object) -> tuple[str, bool]:
    """The parent's id, and whether the span only follows from it. Other traces do not count."""
    followed = ""
    for reference in _field(span, "references", list):
        if not isinstance(reference, dict):
            raise ValueError("each of its `references` must be an object")
        if reference.get("traceID", span.get("traceID")) != span.get("traceID"):
            continue
        if reference.get("refType") != "FOLLOWS_FROM":
            return _field(reference, "spanID", str), False
        followed = followed or _field(reference, "spanID", str)
    return (followed, True) if followed else (_field(span, "parentSpanID", str), False)


def _jaeger_origin(process: Object) -> Origin:
    attributes = _attributes(process, "tags", lambda value: value)
    return origin_of(_field(process, "serviceName", str), attributes)
