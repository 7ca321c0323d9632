"""From a tree of spans to a tree of visits.

A visit is all that a service does for one call, in however many spans. The clocks of two services
may differ. So a callee's span gives only its duration, and the caller's own span its place in time.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise

from edgesim.importer import names
from edgesim.importer.spans import Label
from edgesim.importer.traces import Span

COARSE = 1.0 - 1e-6
"""In ms: by how much a start that is cut to a whole ms may be too early."""


@dataclass(slots=True, eq=False)
class Visit:
    """A visit, with the call that brought it. Times are in ms."""

    service: str
    """It is "" for a callee without a span, until `peers` has named it."""
    instance: str
    name: str
    start: float
    end: float
    """These two are by the service's own clock."""
    sent: float
    answered: float
    """These two are by the caller's."""
    is_error: bool
    is_coarse: bool
    """Whether `sent` may be cut to a whole ms."""
    client: Label | None = None
    """That of the caller's span for this call, if it has one."""
    caller: str = ""
    is_awaited: bool = True
    is_opaque: bool = False
    """Whether its service has spans, but none for this visit. Its own calls are then unknown."""
    work: float | None = None
    """On a core, where the service has cores."""
    waiting: float = 0.0
    """For a core, within its span or before."""
    calls: list["Visit"] = field(default_factory=list)

    @property
    def duration(self) -> float:
        return self.end - self.start

    @property
    def round_trip(self) -> float:
        """The time that the call takes for its caller."""
        return self.answered - self.sent

    def own_stretches(self) -> list[tuple[float, float]]:
        """The spans of time in which it waits for no call. The first begins with its start."""
        stretches: list[tuple[float, float]] = []
        free_from = self.start
        for call in self.calls:
            if not call.is_awaited:
                continue
            if call.sent > free_from or not stretches:
                stretches.append((free_from, min(max(call.sent, free_from), self.end)))
            free_from = min(max(call.answered, free_from), self.end)
        if free_from < self.end or not stretches:
            stretches.append((free_from, self.end))
        return stretches

    def with_all_below(self) -> Iterator["Visit"]:
        """Each before those that it calls."""
        waiting = [self]
        while waiting:
            visit = waiting.pop()
            yield visit
            waiting += visit.calls


def visit_of(top: Span) -> Visit:
    """The visit of a trace's root, with all that follow from it."""
    return _visit([top], longest=top.duration, is_root=True)


def _visit(spans: list[Span], longest: float, is_root: bool = False) -> Visit:
    """Of `spans`, the first spans the others. What goes on after its answer is cut off."""
    top = spans[0]
    visit = _without_calls(top, top.origin.service)
    visit.end = min(top.end, top.start + longest)
    for span in spans:
        # A client's span under another service's name stands for that service, as for a database.
        _gather(span, visit, is_top=True, may_be_a_call=is_root)
    for call in visit.calls:
        call.caller = visit.service
        _judge_by_its_end(call, visit)
    visit.calls.sort(key=lambda call: call.sent)
    _undo_coarse_overlaps(visit.calls)
    return visit


def _undo_coarse_overlaps(calls: list[Visit]) -> None:
    """A call whose start was cut to a whole ms, into the call before it, began when that ended."""
    for before, call in pairwise(call for call in calls if call.is_awaited):
        overlap = before.answered - call.sent
        if call.is_coarse and 0 < overlap <= COARSE:
            if not call.service:  # its only span is the client's
                call.start += overlap
                call.end += overlap
            call.sent += overlap
            call.answered += overlap


def _without_calls(span: Span, service: str) -> Visit:
    return Visit(
        service=service,
        instance=span.origin.instance if service else "",
        name=span.label.name,
        start=span.start,
        end=span.end,
        sent=span.start,
        answered=span.end,
        is_error=span.label.is_error,
        is_coarse=span.is_coarse,
    )


def _gather(span: Span, visit: Visit, is_top: bool = False, may_be_a_call: bool = True) -> None:
    """Add the calls that are made within one of the visit's spans."""
    kind = span.label.kind
    if kind == "server" and names.is_vague(visit.name):
        visit.name = span.label.name
    calls_before = len(visit.calls)
    callees = []
    for child in span.children:
        if _opens_a_visit(child, span):
            callees.append(child)
        else:
            _gather(child, visit)
    is_client = kind in ("client", "producer")
    if callees:
        # Without kinds, a span that holds nothing but the callee's is taken for the client's.
        seems_a_client = not kind and not is_top and len(span.children) == 1
        visit.calls += _calls_to(callees, span if is_client or seems_a_client else None)
    elif is_client and may_be_a_call and len(visit.calls) == calls_before:
        visit.calls.append(_seen_from_outside(span, service=""))


def _opens_a_visit(span: Span, parent: Span) -> bool:
    if span.origin.service != parent.origin.service or span.label.follows:
        return True
    if span.label.kind == "consumer":
        return parent.label.kind != "consumer"
    return span.label.kind == "server" and parent.label.kind in ("client", "producer")


def _seen_from_outside(client: Span, service: str) -> Visit:
    visit = _without_calls(client, service)
    visit.client = client.label
    visit.is_awaited = client.label.kind != "producer"
    return visit


def _is_a_message(span: Span, client: Span | None) -> bool:
    is_produced = client is not None and client.label.kind == "producer"
    return is_produced or span.label.kind == "consumer" or span.label.follows


def _calls_to(callees: list[Span], client: Span | None) -> list[Visit]:
    """The visits that some spans open, which have one parent. That may be their `client`."""
    messages = [_visit([span], span.duration) for span in callees if _is_a_message(span, client)]
    for message in messages:
        message.is_awaited = False
        if client:
            message.sent = client.start
            message.answered = client.start + message.duration
    awaited = [span for span in callees if not _is_a_message(span, client)]
    if client is None or not awaited:
        return messages + [_visit([span], span.duration) for span in awaited]
    groups = _of_one_visit(awaited)
    if client.label.is_error and groups[0][0].duration > client.duration + COARSE:
        return messages + _given_up(groups, client)
    calls = [_visit(group, client.duration) for group in groups]
    shift = client.start - calls[0].start
    for call in calls:
        call.client = client.label
        call.is_coarse = client.is_coarse
        call.sent = min(call.start + shift, client.end - call.duration)
        call.answered = call.sent + call.duration
    max(calls, key=lambda call: call.answered).answered = client.end
    return messages + calls


def _of_one_visit(spans: list[Span]) -> list[list[Span]]:
    """Two libraries in one server may each report the same call. Each group's longest is first."""
    groups: list[list[Span]] = []
    for span in sorted(spans, key=lambda span: span.start):
        last = groups[-1][0] if groups else None
        if last and last.origin == span.origin and _is_within(span, last):
            groups[-1].append(span)
            groups[-1].sort(key=lambda each: -each.duration)
        else:
            groups.append([span])
    return groups


def _is_within(span: Span, other: Span) -> bool:
    return min(span.end, other.end) - span.start > min(span.duration, other.duration) / 2


def _given_up(groups: list[list[Span]], client: Span) -> list[Visit]:
    """After a timeout: the wait that the caller saw, and the visits that went on without it."""
    wait = _seen_from_outside(client, groups[0][0].origin.service)
    wait.is_opaque = True
    abandoned = [_visit(group, group[0].duration) for group in groups]
    for visit in abandoned:
        visit.is_awaited = False
        visit.sent = client.start
        visit.answered = client.start + visit.duration
    return [wait, *abandoned]


def _judge_by_its_end(call: Visit, caller: Visit) -> None:
    """A call that ends well after its caller was not waited for, unless the clocks differ."""
    if not call.is_awaited:
        return
    overhang = call.answered - caller.end
    if call.client is not None:
        call.is_awaited = overhang <= max(COARSE, call.round_trip / 10)
    elif call.duration > caller.duration + COARSE:
        call.is_awaited = False
    else:
        shift = -overhang if overhang > 0 else max(caller.start - call.sent, 0.0)
        call.sent += shift
        call.answered += shift
