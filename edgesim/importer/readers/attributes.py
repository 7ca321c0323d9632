"""The attributes that matter, by the names of OpenTelemetry and OpenTracing. No other is kept."""

import re
from collections.abc import Mapping
from contextlib import suppress
from functools import lru_cache
from typing import Any

from edgesim.importer import names
from edgesim.importer.spans import Kind, Label, Origin

Attributes = Mapping[str, Any]

UNNAMED = "unnamed"
"""The service of a span that names none."""

_STORE = ("db.system.name", "db.system", "db.type", "messaging.system")
_PEER = ("rpc.service", "upstream_cluster")
_HOST = ("server.address", "net.peer.name", "peer.hostname", "net.peer.ip", "peer.ipv4")
_PORT = ("server.port", "net.peer.port", "peer.port")
_URL = ("url.full", "http.url")
_PATH = ("url.path", "http.target", *_URL)
_INSTANCE = ("service.instance.id", "k8s.pod.name", "host.name", "hostname")
_OTHERS = (
    "service.name span.kind error otel.status_code peer.service http.route grpc.method rpc.method "
    "sampler.type sampler.param w3c.tracestate"
)
WANTED = frozenset([*_STORE, *_PEER, *_HOST, *_PORT, *_PATH, *_INSTANCE, *_OTHERS.split()])

_KINDS: tuple[Kind, ...] = ("", "internal", "server", "client", "producer", "consumer")
"""In the order of OTLP's numbers."""
_HOST_IN_A_URL = re.compile(r"\w+://(?:[^/?#]*@)?([^/?#]*)")
_THRESHOLD = re.compile(r"\bot=(?:[^,]*;)?th:([0-9a-f]{1,14})\b")
"""In a trace's state: the share of traces that are dropped, as hex digits after the point."""


def label_of(name: str, kind: Kind, attributes: Attributes, follows: bool = False) -> Label:
    """What a span's name and attributes come to."""
    method = _method_of(attributes)
    is_outgoing = kind in ("client", "producer")
    is_health_check = any(map(names.is_a_health_check, (name, method, _first(attributes, _PATH))))
    route = _first(attributes, ("http.route",))
    if route and not is_outgoing and not names.is_vague(route):
        name = names.with_route(name, route)
    elif method and names.is_vague(name):
        name = method
    is_error = attributes.get("error") not in (None, False, "false", "False", 0)
    label = Label(
        name=names.without_ids(name),
        kind=kind,
        is_error=is_error or attributes.get("otel.status_code") == "ERROR",
        follows=follows,
        is_health_check=is_health_check,
        method=method,
        sampled=_sampled_share(attributes),
    )
    if not is_outgoing:
        return label
    named = _first(attributes, ("peer.service",))
    store = _first(attributes, _STORE)
    peer = named or store or _first(attributes, _PEER).rpartition("|")[2]
    if store and not method:
        label = label._replace(name=names.command_in(label.name))
    return label._replace(
        peer=peer, is_store=bool(store and not named), address=_address(attributes)
    )


@lru_cache(100)
def kind_of(given: object) -> Kind:
    """From a number, or from a name such as `SPAN_KIND_SERVER`. Raises ValueError for any other."""
    word = str(given or "").strip().lower()
    word = word.removeprefix("span_kind_").removeprefix("spankind.").removesuffix(".0")
    if word.isdecimal() and int(word) < len(_KINDS):
        return _KINDS[int(word)]
    for kind in _KINDS:
        if word == kind or word in ("unspecified", "unknown"):
            return kind
    raise ValueError(f"its kind is {word[:30]!r}, which is none of {', '.join(_KINDS[1:])}")


def origin_of(service: str, attributes: Attributes) -> Origin:
    """The service is the one named, or else that of the pod."""
    if not service or service.startswith("unknown_service"):
        service = names.service_of_pod(_first(attributes, ("k8s.pod.name",))) or service
    return _origin(service, _first(attributes, _INSTANCE))


@lru_cache(10_000)
def _origin(service: str, instance: str) -> Origin:
    return Origin(names.printable(service) or UNNAMED, instance)


def _first(attributes: Attributes, keys: tuple[str, ...]) -> str:
    for key in keys:
        if value := attributes.get(key):
            return str(value)
    return ""


def _method_of(attributes: Attributes) -> str:
    if "rpc.service" in attributes and "rpc.method" in attributes:
        return f"{attributes['rpc.service']}/{attributes['rpc.method']}"
    return _first(attributes, ("grpc.method", "rpc.method")).lstrip("/")


def _address(attributes: Attributes) -> str:
    if host := _first(attributes, _HOST):
        port = _first(attributes, _PORT)
        return f"{host}:{port}" if port else host
    in_the_url = _HOST_IN_A_URL.match(_first(attributes, _URL))
    return in_the_url[1] if in_the_url else ""


def _sampled_share(attributes: Attributes) -> float | None:
    state = attributes.get("w3c.tracestate")
    if state and (threshold := _THRESHOLD.search(str(state))):
        return 1 - int(threshold[1], 16) / 16.0 ** len(threshold[1])
    sampler = attributes.get("sampler.type")
    if sampler is None:
        return None
    if sampler == "const":
        return 1.0
    with suppress(ValueError, TypeError, OverflowError):
        share = float(attributes.get("sampler.param", 0))
        if sampler == "probabilistic" and 1e-12 < share <= 1:
            return share
    return 0.0
