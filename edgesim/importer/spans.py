"""Spans as all formats have them, packed so that a million take some tens of MB."""

import base64
import hashlib
from array import array
from collections.abc import Hashable
from typing import Generic, Literal, NamedTuple, TypeVar

from edgesim.core import limits

Kind = Literal["", "internal", "server", "client", "producer", "consumer"]
Value = TypeVar("Value", bound=Hashable)

NO_ID = 0
UNTIMED = -1
"""The duration of a span that lacks its start or its end."""
_LATEST = 2**63
"""In ns since 1970, which is the year 2262."""


class Label(NamedTuple):
    """A label is all that matters of a span but its ids, its times and who reported it."""

    name: str
    kind: Kind
    is_error: bool = False
    follows: bool = False
    """Whether its parent does not wait for it, by Jaeger's `FOLLOWS_FROM`."""
    is_health_check: bool = False
    peer: str = ""
    """What a client calls its callee."""
    is_store: bool = False
    """Whether that is the kind of a database or a broker, such as `redis`."""
    address: str = ""
    """The callee's host and port."""
    method: str = ""
    """Of a remote procedure call, as in `shop.Cart/Add`."""
    sampled: float | None = None
    """The share of traces that are kept, if it says so. 0 is a share that it does not tell."""


class Origin(NamedTuple):
    """An origin is the process that reported a span."""

    service: str
    instance: str = ""


class Numbering(Generic[Value]):
    """A numbering gives each distinct value the next number."""

    def __init__(self) -> None:
        self._numbers: dict[Value, int] = {}

    def number_of(self, value: Value) -> int:
        return self._numbers.setdefault(value, len(self._numbers))

    def values(self) -> list[Value]:
        """By their numbers."""
        return list(self._numbers)


class SpanTable:
    """A span table has a column for each field of a span. Times are whole ns."""

    def __init__(self) -> None:
        self.trace = array("q")
        self.id = array("Q")
        self.parent = array("Q")
        self.start = array("q")
        self.duration = array("q")
        self.label = array("q")
        self.origin = array("q")
        self.traces = Numbering[int]()
        self.labels = Numbering[Label]()
        self.origins = Numbering[Origin]()

    def __len__(self) -> int:
        return len(self.id)

    def add(
        self, ids: tuple[str, str, str], start: int, duration: int, label: Label, origin: Origin
    ) -> None:
        """`ids` are the trace's, the span's and its parent's. Raises ValueError for a bad value."""
        trace, span, parent = map(number_in, ids)
        if not (ids[0] and ids[1]):
            raise ValueError("it lacks its own id, or that of its trace")
        if not (0 <= start < _LATEST and duration < _LATEST):
            raise ValueError("its times lie before 1970, or centuries ahead")
        if len(self.id) >= limits.SPANS:
            raise TooManySpansError
        self.trace.append(self.traces.number_of(trace))
        self.id.append(_in_64_bits(span))
        self.parent.append(_in_64_bits(parent))
        self.start.append(start)
        self.duration.append(max(duration, UNTIMED))
        self.label.append(self.labels.number_of(label))
        self.origin.append(self.origins.number_of(origin))


class TooManySpansError(Exception):
    """The table is full."""


def number_in(text: str) -> int:
    """The same number for an id in hex and in base64, with or without leading zeros."""
    if not text:
        return NO_ID
    try:
        if text.endswith("="):
            return int.from_bytes(base64.b64decode(text, b"-_"))
        if text.isalnum():
            return int(text, 16)
    except ValueError:  # a table may have any text for an id
        pass
    return _digest_of(text.encode(errors="replace"))


def _in_64_bits(number: int) -> int:
    return number if number < 2**64 else _digest_of(hex(number).encode())


def _digest_of(data: bytes) -> int:
    return int.from_bytes(hashlib.blake2b(data, digest_size=8).digest())
