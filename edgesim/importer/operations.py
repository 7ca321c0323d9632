"""Grouping visits into the operations of services, and requests into apps."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import count

import networkx as nx

from edgesim.errors import listing
from edgesim.importer import names
from edgesim.importer.account import Account
from edgesim.importer.entries import Request
from edgesim.importer.steps import widest_stage
from edgesim.importer.visits import Visit
from edgesim.scenario.networks.imported import free_name

_MOST_OPERATIONS = 30
"""Of a service. The rarer ones are pooled."""
UNTRACED = "untraced"
"""The operation of the visits without a span, unless their callers' spans tell another."""
_OTHER = "other"
_UNNAMED = "request"
_FAILED = "failed"


def name_operations(requests: list[Request], with_cores: set[str], account: Account) -> None:
    """Give each visit the name of its operation."""
    by_service = defaultdict(list)
    for request in requests:
        for visit in reversed(list(request.root.with_all_below())):
            if visit.is_error and (visit.is_opaque or visit.service in with_cores):
                visit.name = _FAILED  # so that its time stays out of the others' work
            elif visit.is_opaque:
                visit.name = UNTRACED
            elif names.is_vague(visit.name):
                visit.name = _by_first_call(visit)
            by_service[visit.service].append(visit)
    pooled = []
    for service, visits in by_service.items():
        templates = names.templates_of(Counter(visit.name for visit in visits))
        counts = Counter(templates.get(visit.name, visit.name) for visit in visits)
        common = {UNTRACED, _FAILED, *names.common_among(counts, _MOST_OPERATIONS)}
        for visit in visits:
            name = templates.get(visit.name, visit.name)
            visit.name = name if name in common else _OTHER
        if counts.keys() - common:
            pooled.append(service)
        _recognise_untraced(visits)
        _set_fan_outs_apart(visits)
    if pooled:
        account.assumed.append(f"The rarer operations of {listing(pooled)} are pooled as `other`.")


def _recognise_untraced(visits: list[Visit]) -> None:
    """A client's span stands for an operation if its name has always led to that one."""
    operations = defaultdict(set)
    for visit in visits:
        if visit.client and not visit.is_opaque and visit.name != _FAILED:
            operations[visit.client.name].add(visit.name)
    for visit in visits:
        if visit.client and visit.is_opaque and not visit.is_error:
            known = operations[visit.client.name]
            if len(known) == 1 and not names.is_vague(visit.client.name):
                (visit.name,) = known


def _set_fan_outs_apart(visits: list[Visit]) -> None:
    """Where only some visits make many calls at once, as on a cache's miss, those are an operation.

    With the mean count for all, every visit would wait for the slowest of its calls.
    """
    fanning = [visit for visit in visits if len(visit.calls) > 2 and widest_stage(visit) > 2]
    counts = Counter(visit.name for visit in fanning)
    without = Counter(
        visit.name for visit in visits if len(visit.calls) < 2 or widest_stage(visit) < 2
    )
    for visit in fanning:
        if without[visit.name] > counts[visit.name] / 20:
            visit.name += " (fan-out)"


def _by_first_call(visit: Visit) -> str:
    first = next((call for call in visit.calls if call.is_awaited), None)
    if first is None or first.name in (UNTRACED, _FAILED) or names.is_vague(first.name):
        return visit.name or _UNNAMED
    return first.name


def app_name_of(request: Request) -> str:
    """That of its root, or of its first visit if the root's says nothing."""
    name = request.root.name
    return request.first_visit.name if names.is_vague(name) else name


def as_a_visit(request: Request) -> Visit:
    """The request as a visit of its user, who makes calls and takes no time."""
    return replace(request.root, service="", calls=request.first_calls)


def break_circles(requests: list[Request], account: Account) -> dict[str, str]:
    """A service that is called by its own callees gets a copy, since calls may not go in a circle.

    Returns the original of each copy.
    """
    graph = nx.DiGraph()
    taken = {visit.service for each in requests for visit in each.root.with_all_below()}
    copies = defaultdict[str, list[str]](list)
    chosen: dict[tuple[str, str], str] = {}

    def candidates(service: str) -> Iterator[str]:
        yield service
        for number in count():
            if number == len(copies[service]):
                copies[service].append(free_name(service, taken))
                taken.add(copies[service][-1])
            yield copies[service][number]

    def callee_of(caller: str, service: str) -> str:
        graph.add_node(caller)
        above = nx.ancestors(graph, caller) | {caller}
        callee = next(name for name in candidates(service) if name not in above)
        graph.add_edge(caller, callee)
        return callee

    for entry in map(as_a_visit, requests):
        for visit in entry.with_all_below():
            for call in visit.calls:
                pair = visit.service, call.service
                if pair not in chosen:
                    chosen[pair] = callee_of(*pair)
                call.service = chosen[pair]
    originals = {copy: service for service, each in copies.items() for copy in each}
    if originals:
        account.assumed.append(
            f"Calls may not go in a circle, so a call back to {listing(copies)} goes to a copy, "
            f"such as {next(iter(originals))!r}."
        )
    return originals
