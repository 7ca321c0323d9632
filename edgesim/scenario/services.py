"""From `[services]` and the apps' `calls` to a `CallGraph`, checked to be sound."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import networkx as nx
import numpy as np

from edgesim.core import limits
from edgesim.core.options import KeyedError, Location
from edgesim.errors import suggestion
from edgesim.model.calls import Call, CallGraph, Operation
from edgesim.scenario.by_core import at_speed
from edgesim.scenario.schema import App, CallTable, OperationTable, Service, System
from edgesim.scenario.work import MeasuredTimes, mean_and_law


class Listed(NamedTuple):
    """An operation as the scenario has it."""

    at: Location
    service: str
    name: str
    table: OperationTable


def listed_operations(services: dict[str, Service] | None) -> Iterator[Listed]:
    """Those of all services."""
    for service, table in (services or {}).items():
        for name, operation in table.named_operations.items():
            at = ("services", service, "operations", name) if name else ("services", service)
            yield Listed(at, service, name, operation)


def key_of(at: Location, key: str) -> str:
    """The dotted key of an operation's work or delay, by which its measured times go."""
    return ".".join(map(str, (*at, key)))


def calls_in(caller: App | OperationTable, at: Location) -> Iterator[tuple[Location, CallTable]]:
    """Each of its calls, with where it stands."""
    for k, step in enumerate(caller.calls or ()):
        for place, call in enumerate(step):
            yield (*at, "calls", k, place), call


def build_graph(system: System, times: MeasuredTimes) -> CallGraph | None:
    """None if every app is one service that is tried once. Raises `KeyedError` for a bad call."""
    services = system.services or {}
    if not services and not any(app.calls or app.timeout or app.retries for app in system.apps):
        return None
    apps = len(system.apps)
    for k, app in enumerate(system.apps):
        if app.name in services:
            raise KeyedError(("apps", k, "name"), "a service has this name too. Rename one of them")
    place = {name: k for k, name in enumerate(_callers_first(system))}
    listed = sorted(listed_operations(services), key=lambda each: place[each.service])
    plain = [k for k, app in enumerate(system.apps) if app.calls is None]
    first_listed = apps + len(plain)
    numbers = {(each.service, each.name): first_listed + k for k, each in enumerate(listed)}
    row_of = {name: apps + k for k, name in enumerate(services)}
    speed = system.model.core_speed or math.inf

    def steps_of(caller: App | OperationTable) -> tuple[tuple[Call, ...], ...]:
        return tuple(
            tuple(_call(call, numbers[call.to, _operation_of(call, services)]) for call in step)
            for step in caller.calls or ()
        )

    operations = [Operation(k, steps=steps_of(app)) for k, app in enumerate(system.apps)]
    for k in plain:
        app = system.apps[k]
        call = Call(len(operations), mode="call" if system.model.round_trip else "forward")
        operations[k] = Operation(k, steps=((replace(call, **app.patience),),))
        work, law = mean_and_law(app.work, times.get(app.name))
        operations.append(Operation(k, work=at_speed(work, speed), work_law=law))
    for at, service, name, table in listed:
        work, work_law = mean_and_law(table.work, times.get(key_of(at, "work")))
        delay, delay_law = mean_and_law(table.delay, times.get(key_of(at, "delay")))
        operations.append(
            Operation(
                row=row_of[service],
                name=name,
                work=at_speed(work, speed),
                work_law=work_law,
                delay=float(delay),
                delay_law=delay_law,
                steps=steps_of(table),
            )
        )
    graph = CallGraph(tuple(operations), apps, apps + len(services))
    _check_size(graph, len(system.network.nodes))
    return graph


def _call(table: CallTable, operation: int) -> Call:
    most = max(math.ceil(table.count), 1)
    parallel = most if table.parallel is True or table.mode == "send" else table.parallel or 1
    return Call(operation, table.count, min(parallel, most), table.mode, **table.patience)


def _operation_of(call: CallTable, services: dict[str, Service]) -> str:
    """The name of the operation that a call means, which `_check_call` has shown to exist."""
    return call.operation or next(iter(services[call.to].named_operations))


def _check_call(at: Location, call: CallTable, services: dict[str, Service]) -> None:
    if call.to not in services:
        hint = suggestion(call.to, services) if services else f"Add [services.{call.to}]"
        raise KeyedError(at, f"there is no service {call.to!r}. {hint}")
    known = services[call.to].named_operations
    named = [name for name in known if name]
    if call.operation is None and len(known) > 1 and "" not in known:
        raise KeyedError(at, f"{call.to} has several operations. Name one of {', '.join(named)}")
    if call.operation is not None and call.operation not in named:
        hint = suggestion(call.operation, named) if named else "It lists none"
        raise KeyedError((*at, "operation"), f"{call.to} has no such operation. {hint}")


def who_calls_whom(system: System) -> nx.DiGraph:
    """A graph of the apps' numbers and the services' names. Raises `KeyedError` for a bad call."""
    services = system.services or {}
    graph = nx.DiGraph()
    graph.add_nodes_from(services)
    callers: list[tuple[Location, int | str, App | OperationTable]] = []
    callers += [(("apps", k), k, app) for k, app in enumerate(system.apps)]
    callers += [(each.at, each.service, each.table) for each in listed_operations(services)]
    for where, caller, table in callers:
        for at, call in calls_in(table, where):
            _check_call(at, call, services)
            graph.add_edge(caller, call.to, at=at)
    return graph


def _callers_first(system: System) -> list[str]:
    """The services, each before all that it calls."""
    graph = who_calls_whom(system)
    if not nx.is_directed_acyclic_graph(graph):
        circle = nx.find_cycle(graph)
        names = " → ".join([caller for caller, _ in circle] + [circle[0][0]])
        raise KeyedError(graph.edges[circle[-1]]["at"], f"the calls go in a circle: {names}")
    chain = nx.dag_longest_path(graph)
    if len(chain) - 1 > limits.CALL_DEPTH:
        why = f"lies {len(chain) - 1:,} calls deep, and the limit is {limits.CALL_DEPTH}"
        raise KeyedError(("services", chain[-1]), why)
    return [name for name in nx.topological_sort(graph) if isinstance(name, str)]


def _check_size(graph: CallGraph, nodes: int) -> None:
    cells = len(graph.operations) * nodes
    if cells > limits.SERVICE_CELLS:
        why = f"operations × nodes is {cells:,}, and the limit is {limits.SERVICE_CELLS:,}"
        raise KeyedError(("services",), why)
    # Each level may multiply the visits, so they are capped before they overflow.
    visits = np.ones(len(graph.operations))
    for call in graph.call_table[::-1]:
        more = math.ceil(call["count"]) * visits[call["operation"]]
        visits[call["caller"]] = min(visits[call["caller"]] + more, limits.LARGEST)
    for app, most in enumerate(visits[: graph.apps] - 1):
        if most > limits.VISITS:
            why = f"one request makes up to {most:,.0f} visits, and the limit is {limits.VISITS:,}"
            raise KeyedError(("apps", app, "calls"), why)


def with_link_delays(system: System) -> System:
    """The system in which a service without a `link_delay` has that of the apps that use it."""
    if not system.services:
        return system
    graph = who_calls_whom(system)
    services = dict(system.services)
    for name, service in services.items():
        apps = [system.apps[k] for k in nx.ancestors(graph, name) if isinstance(k, int)]
        apps = apps or list(system.apps[:1])  # nothing calls it, so any delays will do
        if service.link_delay or not any(app.link_delay for app in apps):
            continue
        if any(app.link_delay != apps[0].link_delay for app in apps):
            why = "is missing, and the apps that use this service differ in theirs"
            raise KeyedError(("services", name, "link_delay"), why)
        services[name] = service.model_copy(update={"link_delay": apps[0].link_delay})
    return system.model_copy(update={"services": services})


def sole_services(system: System) -> dict[str, App]:
    """By service that is all of one app, and nothing more: that app."""
    graph = who_calls_whom(system)
    sole = {}
    for name, service in (system.services or {}).items():
        callers = list(graph.predecessors(name))
        if len(callers) != 1 or isinstance(callers[0], str) or service.operations or service.calls:
            continue
        app = system.apps[callers[0]]
        calls = [call for _, call in calls_in(app, ())]
        if len(calls) == 1 and calls[0].count == 1 and service.delay is None:
            sole[name] = app
    return sole
