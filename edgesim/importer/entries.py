"""Which traces are requests of users, and how often those come."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from edgesim.core.arrays import FloatArray
from edgesim.errors import InputError, listing, plural
from edgesim.importer import names
from edgesim.importer.account import Account
from edgesim.importer.spans import Label, SpanTable
from edgesim.importer.traces import NO_ROOT, traces_in
from edgesim.importer.visits import Visit, visit_of

Entry = tuple[str, str]
"""The service at which a request enters, and the name of its span there."""

_LOAD_GENERATOR = re.compile(r"(?i)load[-_ ]?(gen|test)|locust|jmeter|gatling|^(k6|wrk2?)$")
_FEW_WHOLE = 0.1
"""With fewer whole traces for each that lacks only its root, the users are not traced at all."""
_PAUSE = 100
"""A gap between two recordings is over so many times the gaps' upper quartile."""
_SHORTEST_PAUSE = 60_000
"""In ms. A shorter gap may well lie between two bursts."""
_USUAL_RATE = 0.001
"""Per ms, where one request cannot tell."""


@dataclass(slots=True, eq=False)
class Request:
    """A request is the visits of one trace."""

    tops: tuple[Visit, ...]
    label: Label | None
    """That of its first top span."""
    flaw: str | None

    @property
    def root(self) -> Visit:
        return self.tops[0]

    @property
    def is_of_a_user(self) -> bool:
        """Whether its root is a client or a load generator, which sends and serves nothing."""
        is_client = self.label is not None and self.label.kind == "client"
        sends = is_client or bool(_LOAD_GENERATOR.search(self.root.service))
        return sends and any(call.is_awaited for call in self.root.calls)

    @property
    def first_calls(self) -> list[Visit]:
        """Those that its user makes."""
        return self.root.calls if self.is_of_a_user else [self.root]

    @property
    def first_visit(self) -> Visit:
        """Where it enters the system."""
        return next(call for call in self.first_calls if call.is_awaited)


class Load(NamedTuple):
    """The load under which the traces were recorded."""

    rates: FloatArray
    """By request that is kept: the requests per ms that it stands for."""
    sampled: float
    """The share of all requests that were traced."""
    window: float
    """The ms of the recording, without its pauses."""


def requests_in(table: SpanTable, account: Account) -> list[Request]:
    """One for each trace, whole or not."""
    requests = []
    repeats = 0
    for trace in traces_in(table):
        label = trace.tops[0].label if trace.tops else None
        requests.append(Request(tuple(map(visit_of, trace.tops)), label, trace.flaw))
        repeats += trace.repeats
    if repeats:
        account.left_out.append(f"{plural(repeats, 'span')} with the id of another in its trace.")
    headless = [each for each in requests if each.flaw == NO_ROOT and len(each.tops) == 1]
    if sum(each.flaw is None for each in requests) < _FEW_WHOLE * len(headless):
        for request in headless:
            request.flaw = None
        account.assumed.append(
            f"In {plural(len(headless), 'trace')} the first span's parent is missing. That is "
            "taken for a user who is not traced."
        )
    return requests


def users_requests(requests: list[Request], account: Account) -> list[Request]:
    """The whole traces, without health checks and the stray parts of other traces."""
    whole = [request for request in requests if request.flaw is None]
    account.read.append(f"{plural(len(requests), 'trace')}, {len(whole):,} of them whole.")
    flaws = Counter(request.flaw for request in requests if request.flaw)
    broken = [f"{count:,} of the traces {flaw}" for flaw, count in flaws.most_common()]
    if not whole:
        raise InputError(f"no trace is whole: {', and '.join(broken)}.")
    account.left_out += [f"{sentence}." for sentence in broken]
    kept = [request for request in whole if not _is_a_health_check(request)]
    if not kept:
        raise InputError("all whole traces are health checks, and none is a user's request.")
    if len(kept) < len(whole):
        checks = listing(sorted({each.root.name for each in whole if _is_a_health_check(each)}), 3)
        account.left_out.append(f"{plural(len(whole) - len(kept), 'health check')}: {checks}.")
    kept = _without_strays(kept, account)
    if users := sorted({request.root.service for request in kept if request.is_of_a_user}):
        account.assumed.append(f"The calls of {listing(users)} are those of the users.")
    return kept


def _is_a_health_check(request: Request) -> bool:
    return request.label is not None and request.label.is_health_check


def _without_strays(requests: list[Request], account: Account) -> list[Request]:
    """A trace may begin at a back end since users call that too, or since its caller's id was lost.

    It is the latter if about as many calls to such a service lack the callee's span.
    """
    called = set()
    lost = Counter[str]()
    for request in requests:
        for first in request.first_calls:
            for visit in first.with_all_below():
                if visit.service not in (first.service, request.root.service):
                    called.add(visit.service)
                    lost[visit.service] += visit.is_opaque
    roots = Counter(request.root.service for request in requests if request.root.service in called)
    by_service = listing(f"{service} {count:,}" for service, count in roots.most_common())
    explained = sum(min(count, lost[service]) for service, count in roots.items())
    if 2 * explained < roots.total() or roots.total() == len(requests):
        account.assumed.append(f"Users also call back ends directly ({by_service}).")
        return requests
    if roots:
        account.left_out.append(
            f"{roots.total():,} of the traces begin at a back end ({by_service}). They seem to be "
            "parts of other traces, where calls lack the callee's span."
        )
    return [request for request in requests if request.root.service not in called]


def load_of(
    kept: list[Request], requests: list[Request], sampled: float | None, account: Account
) -> Load:
    """The load of the `kept` requests. A broken trace adds to it, if it shows a user's request."""
    seen = Counter(_first_span_of(request) for request in requests if request.tops)

    def entry_of(request: Request) -> Entry:
        """A rare name may hold an id, so all of one service's count as one."""
        service, name = _first_span_of(request)
        return service, name if seen[service, name] > names.RARE else ""

    whole = Counter(map(entry_of, kept))
    broken = _broken_at_an_entry(requests, entry_of, whole, account)
    shares = _sampled_shares(kept, sampled, account)
    mean_share = len(kept) / sum(1 / share for share in shares)
    window = _window([request.root.start for request in kept + broken], account)
    if window == 0:
        account.assumed.append("The traces tell no rate, so it is 1/s. Give it with --rate.")
        return Load(np.full(len(kept), _USUAL_RATE / len(kept)), 1.0, len(kept) / _USUAL_RATE)
    more = Counter(map(entry_of, broken))
    with_broken = np.array([1 + more[entry] / whole[entry] for entry in map(entry_of, kept)])
    return Load(with_broken / np.array(shares) / window, mean_share, window)


def _first_span_of(request: Request) -> Entry:
    return request.first_visit.service, request.first_visit.name


def _broken_at_an_entry(
    requests: list[Request],
    entry_of: Callable[[Request], Entry],
    whole: Counter[Entry],
    account: Account,
) -> list[Request]:
    """The broken traces that begin as some whole ones do."""
    broken = [each for each in requests if each.flaw and each.tops and not _is_a_health_check(each)]
    counted = [request for request in broken if entry_of(request) in whole]
    if counted:
        account.assumed.append(f"The rate counts {len(counted):,} of the broken traces too.")
    services = {service for service, _ in whole}
    entries = Counter(entry for entry in map(entry_of, broken) if entry[0] in services)
    missing = [
        " ".join(entry)
        for entry, count in entries.items()
        if count > names.RARE and not whole[entry]
    ]
    if missing:
        account.doubts.append(
            f"No trace of {listing(missing, 3)} is whole, so that load is missing."
        )
    return counted


def _sampled_shares(kept: list[Request], given: float | None, account: Account) -> list[float]:
    if given is not None:
        return [given] * len(kept)
    stated = [request.label.sampled if request.label else None for request in kept]
    shares = [share or 1.0 for share in stated]
    if 0 in stated:
        account.doubts.append(
            "The traces were sampled at a share that they do not state, so their rate is too low. "
            "Give the share with --sampled."
        )
    elif min(shares) < 1:
        share = len(shares) / sum(1 / share for share in shares)
        account.read.append(f"They state that {100 * share:.3g}% of the requests were traced.")
    elif None in stated:
        account.assumed.append("Every request was traced. If not, give the share with --sampled.")
    return shares


def _window(starts: list[float], account: Account) -> float:
    """From the first request to one mean gap after the last."""
    gaps = np.diff(np.sort(starts))
    if not len(gaps):
        return 0.0
    is_a_pause = gaps > max(_PAUSE * np.quantile(gaps, 0.75), _SHORTEST_PAUSE)
    usual = gaps[~is_a_pause].mean()
    if is_a_pause.any() and usual > 0:
        account.doubts.append(
            f"The rate leaves out {plural(int(is_a_pause.sum()), 'long pause')}, as between "
            f"recordings. With them it would be {gaps.mean() / usual:.3g} times lower."
        )
    return float(usual or gaps.mean()) * len(starts)
