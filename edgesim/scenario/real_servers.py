"""Whether a scenario's servers are real, and what then follows for its explicit form.

They are real if it sets a `core_speed`, or writes any amount in terms of cores. The paper's form of
an amount is in MI. A scenario with both forms must say how they relate, by a `core_speed`.
"""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

from edgesim.core.options import KeyedError, Location, describe_error
from edgesim.core.units import SPEED, WORK
from edgesim.errors import listing, plural, warn
from edgesim.model import CPU, Problem
from edgesim.scenario import defaults
from edgesim.scenario.amounts import Demand
from edgesim.scenario.by_core import USUAL_CORE_SPEED, ByCore, Cores, CoreTime
from edgesim.scenario.schema import AUTO, App, ModelOptions, Node, Service, System, Tier
from edgesim.scenario.services import listed_operations, sole_services
from edgesim.scenario.work import WorkTable
from edgesim.scenario.workload import AppClass

Amounts = Iterator[tuple[Location, float]]
"""Amounts of CPU and of work, each with the key that holds it."""

Hosted = TypeVar("Hosted", App, Service)
_ADVICE = 'Set model.core_speed, as in "1000 MIPS", to say how the two relate'


def sets_core_speed(model: ModelOptions, hosts: Iterable[Tier | Node]) -> bool:
    """Whether the model or any tier or node does."""
    return model.core_speed is not None or any(host.core_speed for host in hosts)


def amounts_in_tables(
    tiers: Mapping[str, Tier],
    apps: Sequence[App],
    services: dict[str, Service],
    classes: Mapping[str, AppClass],
) -> Amounts:
    """Those of tiers, listed apps, services and classes, with the defaults among them."""
    for name, tier in tiers.items():
        yield from _amounts_of_host(tier, ("tiers", name))
    for k, app in enumerate(apps):
        yield from _amounts_of_app(app, ("apps", k))
    for operation in listed_operations(services):
        yield from _amounts_of_work(operation.table.work, operation.at)
    for name, service in services.items():
        yield from _amounts_of_size(service, ("services", name))
    for name, app_class in classes.items():
        yield from _amounts_of_app(app_class, ("workload", "classes", name))


def has_amounts_by_core(amounts: Amounts) -> bool:
    """Whether any is written in terms of cores."""
    return any(isinstance(amount, ByCore) for _, amount in amounts)


def with_servers_settled(system: System, in_tables: Amounts, document: dict[str, Any]) -> System:
    """The system with the defaults of its kind of servers. `document` is what the user wrote.

    Raises `KeyedError` if it mixes the two forms without a `core_speed`.
    """
    model = system.model
    nodes = system.network.nodes
    written = [(at, amount) for at, amount in in_tables if _written_at(document, at) is not None]
    is_listed = "nodes" in document.get("network", {})
    for k, node in enumerate(nodes):
        for at, amount in _amounts_of_host(node, ("network", "nodes", k)):
            written.append((at if is_listed else ("network", "path"), amount))
    if sets_core_speed(model, [*system.tiers.values(), *nodes]):
        _warn_of_bare_numbers(written, document)
    elif has_amounts_by_core(iter(written)):
        _require_one_form(written, document)
        _warn_of_default_work(system.apps)
    else:
        return _on_paper_servers(system)

    changes: dict[str, Any] = {"core_speed": model.core_speed or USUAL_CORE_SPEED}
    if "load_step" not in model.model_fields_set:
        changes["load_step"] = AUTO
    return system.model_copy(update={"model": model.model_copy(update=changes)})


def _on_paper_servers(system: System) -> System:
    """The system with the paper's demand for CPU, for each app of one service that has none.

    That demand lets one service take the whole deadline, so all others are sized by the plan.
    """
    works = [(("apps", k), app.work) for k, app in enumerate(system.apps)]
    for at, work in [
        *works,
        *((each.at, each.table.work) for each in listed_operations(system.services)),
    ]:
        if isinstance(work, WorkTable):
            how = 'write it in time, as in "25 ms", or set model.core_speed'
            raise KeyedError((*at, "work"), f"a law of work needs real servers: {how}")
    apps = [_with_paper_demand(app, app.deadline) for app in system.apps]
    services = system.services and dict(system.services)
    for name, app in sole_services(system).items():
        assert services
        services[name] = _with_paper_demand(services[name], app.deadline)
    return system.model_copy(update={"apps": apps, "services": services})


def _with_paper_demand(hosted: Hosted, deadline: float) -> Hosted:
    if "cpu" in hosted.demand or not isinstance(hosted.work, float):
        return hosted
    cpu = Demand(**defaults.cpu_demand(hosted.work, deadline))
    return hosted.model_copy(update={"demand": hosted.demand | {"cpu": cpu}})


def _require_one_form(written: list[tuple[Location, float]], document: dict[str, Any]) -> None:
    by_core = next(at for at, amount in written if isinstance(amount, ByCore))
    for at, amount in written:
        if not isinstance(amount, ByCore) and 0 < amount < math.inf:
            other = describe_error(document, by_core, "").removesuffix(": .")
            why = f"has CPU in MI/ms or work in MI, but {other} is in terms of cores"
            raise KeyedError(at, f"{why}. {_ADVICE}")


def _warn_of_bare_numbers(written: list[tuple[Location, float]], document: dict[str, Any]) -> None:
    """Beside amounts in terms of cores, a work or a capacity without a unit may just lack it."""
    bare = [
        describe_error(document, at, "").removesuffix(": .")
        for at, amount in written
        if ("work" in at or "capacity" in at)
        and isinstance(_written_at(document, at), int | float)
        and 0 < amount < math.inf
    ]
    if bare and has_amounts_by_core(iter(written)):
        warn(
            f"{listing(bare)}: a bare number is MI or MI/ms, not ms or cores. Give it a unit, as "
            'in "25 ms", "25 MI", "16 cores" or "16000 MIPS".'
        )


def default_cpu_notes(system: System, document: dict[str, Any], problem: Problem) -> Iterator[str]:
    """For the summary: a line on the real servers whose CPU nothing gives, if there are any."""
    if not problem.has_real_servers:
        return
    sizes = Counter[tuple[str, float]]()
    for k, node in enumerate(system.network.nodes):
        is_given = _written_at(document, ("tiers", node.tier, "capacity", "cpu")) is not None
        cores = problem.nodes.capacity[k, CPU] / problem.nodes.core_speed[k]
        if not (is_given or "cpu" in (node.capacity or {})) and 0 < cores < math.inf:
            sizes[node.tier, cores] += 1
    if sizes:
        named = (
            f"{cores:g} cores on {plural(n, f'{tier} node')}" for (tier, cores), n in sizes.items()
        )
        yield f"CPU: the paper's default gives {listing(named)}"


def spell_out_units(system: dict[str, Any]) -> None:
    """Give each bare work and CPU in the table of a system its unit, for a stored copy."""
    for host in (*system["tiers"].values(), *system["network"]["nodes"]):
        capacity = host.get("capacity", {})
        if isinstance(capacity.get("cpu"), float) and capacity["cpu"] < math.inf:
            capacity["cpu"] = SPEED.written(capacity["cpu"])
    for table in tables_with_work(system):
        if isinstance(table.get("work"), float):
            table["work"] = WORK.written(table["work"])


def tables_with_work(system: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """In the table of a system: those of apps, services and operations."""
    yield from system["apps"]
    for service in system.get("services", {}).values():
        yield service
        yield from service.get("operations", {}).values()


def _warn_of_default_work(apps: Sequence[App]) -> None:
    """Warn of the classes whose work is the paper's, in MI, since nothing else would tell."""
    in_mi = [app for app in apps if not isinstance(app.work, ByCore | WorkTable | None)]
    if classes := list(dict.fromkeys(app.class_name for app in in_mi)):
        warn(
            f"the work of {listing(classes)} is the paper's, in MI, and a core was taken to be "
            "1,000 MIPS. Set model.core_speed, or their work as a time."
        )


def _amounts_of_host(host: Tier | Node, at: Location) -> Amounts:
    if host.capacity and "cpu" in host.capacity:
        yield (*at, "capacity", "cpu"), host.capacity["cpu"]
    if price := (host.unit_cost or {}).get("cpu"):
        for amount, _ in price.points or ():
            yield (*at, "unit_cost", "cpu"), amount
        if isinstance(price.per_unit, ByCore):
            yield (*at, "unit_cost", "cpu"), price.per_unit
    # A bare price or power suits both forms, at the usual speed.
    if isinstance(host.cpu_power, ByCore):
        yield (*at, "cpu_power"), host.cpu_power


def _amounts_of_app(app: App | AppClass, at: Location) -> Amounts:
    yield from _amounts_of_work(app.work, at)
    yield from _amounts_of_size(app, at)


def _amounts_of_work(work: float | tuple[float, float] | WorkTable | None, at: Location) -> Amounts:
    if work is None:
        return
    if not isinstance(work, WorkTable):
        yield (*at, "work"), _greatest(work)
    elif work.quantiles:
        yield (*at, "work"), work.quantiles[-1]
    else:
        yield (*at, "work"), work.mean or CoreTime(1)  # a file holds times


def _amounts_of_size(app: App | AppClass | Service, at: Location) -> Amounts:
    if app.cores is not None:
        yield (*at, "cores"), Cores(app.cores)
    if demand := app.demand.get("cpu"):
        yield (*at, "demand", "cpu"), _greatest(demand.per_load)
        yield (*at, "demand", "cpu"), _greatest(demand.base)
        for _, amount in demand.points or ():
            yield (*at, "demand", "cpu"), amount


def _greatest(amount: float | tuple[float, float]) -> float:
    """An amount, or the upper end of a range."""
    return amount[1] if isinstance(amount, tuple) else amount


def _written_at(document: Any, at: Location) -> Any:
    """What the user wrote for a key, or None if it has its default."""
    for step in at:
        if isinstance(document, dict) and step not in document:
            return None
        document = document[step]
    return document
