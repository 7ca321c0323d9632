"""Naming the callees that left no span: databases, outside services, and spans that were lost."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator

from edgesim.errors import listing
from edgesim.importer import names
from edgesim.importer.account import Account
from edgesim.importer.spans import Label
from edgesim.importer.visits import Visit

_UNKNOWN = "unknown"
_OTHERS = "other hosts"
_MOST_OUTSIDE = 20
_NO_SERVICES_HOST = re.compile(
    r"^[\d\[]|\.(com|net|org|edu|gov|dev|app|cloud|test|[a-z]{2})(:\d+)?$"
)
"""The first word of any other address may be a service's name. That of `api.pay.com` is not."""


def name_peers(visits: list[Visit], account: Account) -> None:
    """Give each visit without a service its own: one that has spans elsewhere, or a new one."""
    unnamed = [(visit, visit.client) for visit in visits if not visit.service and visit.client]
    known = _known_peers(visits)
    hosts = defaultdict(set)
    for _, label in unnamed:
        if label.is_store:
            hosts[label.peer].add(label.address)
    found: dict[Label, tuple[str, bool]] = {}
    for visit, label in unnamed:
        if label not in found:
            match = next((known[hint] for hint in _hints(label) if hint in known), None)
            has_twins = len(hosts[label.peer] - {""}) > 1
            found[label] = match or _new_name(label, has_twins), match is not None
        visit.service, visit.is_opaque = found[label]
    outside = Counter(visit.service for visit, _ in unnamed if not visit.is_opaque)
    common = names.common_among(outside, _MOST_OUTSIDE)
    for visit, _ in unnamed:
        if not visit.is_opaque and visit.service not in common:
            visit.service = _OTHERS
    if outside:
        shown = sorted({visit.service for visit, _ in unnamed if not visit.is_opaque})
        account.assumed.append(
            f"Known only from their callers' spans, so their times include the network: "
            f"{listing(shown)}."
        )
    lost = Counter(visit.service for visit, _ in unnamed if visit.is_opaque)
    if lost:
        by_service = listing(f"{service} {count:,}" for service, count in lost.most_common())
        account.assumed.append(
            f"Some calls lack the callee's span ({by_service}). They keep their time, but the "
            "calls that they led to are unknown, so services further down get too little load."
        )


def _known_peers(visits: list[Visit]) -> dict[str, str]:
    """By hint, the service with spans that it stands for, unless it could be several."""
    seen = {(visit.client, visit.service) for visit in visits if visit.service}
    services = defaultdict(set)
    for label, service in seen:
        for hint in _hints(label) if label else ():
            services[hint].add(service)
    known = {hint: each.pop() for hint, each in services.items() if len(each) == 1}
    return known | {_plain(service): service for service in sorted({name for _, name in seen})}


def _hints(label: Label) -> Iterator[str]:
    """What a client's span says of its callee, the surest first."""
    called = label.method.partition("/")[0]
    hints = [label.peer, label.peer.rpartition(".")[2], called, called.rpartition(".")[2]]
    if not label.is_store:  # a database may share a host with anything
        hints.append(label.address)
    if not _NO_SERVICES_HOST.search(label.address) and not label.address.startswith("localhost"):
        hints.append(re.split(r"[.:]", label.address)[0])
    return filter(None, map(_plain, hints))


def _plain(name: str) -> str:
    return re.sub(r"[-_ ]", "", name.casefold())


def _new_name(label: Label, has_twins: bool) -> str:
    name = label.peer or label.method.partition("/")[0] or label.address
    if label.is_store and has_twins and label.address:
        name = f"{name} at {label.address}"
    return names.printable(name) or _UNKNOWN
