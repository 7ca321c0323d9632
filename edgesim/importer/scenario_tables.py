"""The tables of a scenario, from the visits of the users' requests."""

import math
from array import array
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from edgesim.core.arrays import FloatArray
from edgesim.importer import names
from edgesim.importer.entries import Request
from edgesim.importer.operations import UNTRACED, app_name_of, as_a_visit
from edgesim.importer.quantiles import quantiles_of
from edgesim.importer.steps import FittedCall, Shape, fit_steps, shape_of
from edgesim.model.shown_units import PER_SECOND
from edgesim.scenario.networks.imported import free_name
from edgesim.version import FORMAT

Table = dict[str, Any]

DEADLINE_OVER_P99 = 2

_MOST_APPS = 100
"""The rarer ones are pooled."""
_PERCENTILES = (1, 10, 25, 50, 75, 90, 95, 99)
_NEGLIGIBLE = 0.003
"""Of the mean response time. The spread of a delay needs no finer detail."""
_SHORTEST = 1e-6
"""In ms. No format has finer times, so less is an error of rounding."""


@dataclass
class Measured:
    """All the visits of one operation, or the requests of one app."""

    shapes: Counter[Shape] = field(default_factory=Counter)
    work: "array[float]" = field(default_factory=lambda: array("d"))
    delay: "array[float]" = field(default_factory=lambda: array("d"))
    response: "array[float]" = field(default_factory=lambda: array("d"))
    """Of the request that each visit belongs to."""
    opaque: "array[float]" = field(default_factory=lambda: array("d"))
    """The whole times of the visits without a span, which are in neither `work` nor `delay`."""
    at_the_cores: float = 0.0
    """The sum of all work and waiting."""
    in_calls: float = 0.0
    in_stages: float = 0.0
    """The sums of the time that calls took, and of what they would take as plain stages."""
    rate: float = 0.0
    """Per ms, as traced."""

    @property
    def mean_work(self) -> float:
        return sum(self.work) / max(len(self.work), 1)

    @property
    def delays(self) -> FloatArray:
        """Of all visits. One without a span is taken to have spent the usual time at the cores."""
        usual = self.at_the_cores / max(len(self.work), 1)
        return np.concatenate([self.delay, np.array(self.opaque) - usual])


class Draft(NamedTuple):
    """A draft is what was measured, by app, and by service and operation."""

    apps: dict[str, Measured]
    services: dict[str, dict[str, Measured]]


def draft_of(requests: list[Request], rates: FloatArray) -> Draft:
    """Sort the requests into apps, and their visits into operations."""
    apps = defaultdict[tuple[str, str], Measured](Measured)
    services = defaultdict[str, dict[str, Measured]](lambda: defaultdict(Measured))
    kinds = Counter((request.first_visit.service, app_name_of(request)) for request in requests)
    common = dict(kinds.most_common(_MOST_APPS))
    for request, rate in zip(requests, rates.data, strict=True):
        entry = as_a_visit(request)
        kind = request.first_visit.service, app_name_of(request)
        app = apps[kind if kind in common else ("", "other")]
        shape, in_calls = shape_of(entry)
        _count(app, shape, entry.duration, rate)
        # An app has no time of its own, so its first callee takes the user's between calls.
        request.first_visit.answered += entry.duration - in_calls
        for visit in entry.with_all_below():
            if visit is entry:
                continue
            operation = services[visit.service][visit.name]
            shape, in_calls = shape_of(visit)
            _count(operation, shape, entry.duration, rate)
            if visit.is_opaque:
                operation.opaque.append(visit.round_trip)
                continue
            if visit.calls:
                own = sum(end - start for start, end in visit.own_stretches())
                operation.in_calls += visit.duration - own
                operation.in_stages += in_calls
            work = visit.work or 0.0
            operation.work.append(work)
            operation.at_the_cores += work + visit.waiting
            operation.delay.append(visit.round_trip - in_calls - work - visit.waiting)
    for operations in services.values():
        _lend_work(operations)
    return Draft(_by_name(apps, services), dict(services))


def _lend_work(operations: dict[str, Measured]) -> None:
    """Visits without a span are taken to work as those of the service's busiest operation do."""
    working = [operation for operation in operations.values() if operation.mean_work]
    if working and UNTRACED in operations:
        busiest = max(working, key=lambda operation: operation.rate)
        operations[UNTRACED].work = busiest.work
        operations[UNTRACED].at_the_cores = busiest.at_the_cores


def _count(measured: Measured, shape: Shape, response: float, rate: float) -> None:
    measured.shapes[shape] += 1
    measured.response.append(response)
    measured.rate += rate


def _by_name(apps: dict[tuple[str, str], Measured], services: Iterable[str]) -> dict[str, Measured]:
    """The busiest first. A name that is not unique gets that of its service before it."""
    uses = Counter([*(name for _, name in apps), *services])
    named: dict[str, Measured] = {}
    for (service, name), app in sorted(apps.items(), key=lambda pair: -pair[1].rate):
        is_clear = uses[name] == 1 and not names.is_vague(name)
        whole_name = name if is_clear else f"{service} {name}".strip()
        named[free_name(whole_name, {*named, *services})] = app
    return named


def tables_of(draft: Draft, cores: dict[str, int], load_factor: float) -> Table:
    """A scenario on one node without limits, at `load_factor` times the traced load."""
    services = {}
    for service, operations in draft.services.items():
        by_use = sorted(operations.items(), key=lambda pair: -pair[1].rate)
        tables = {name: _operation(measured, draft) for name, measured in by_use}
        has_work = any("work" in table for table in tables.values())
        size = {"cores": cores[service]} if has_work else {}
        services[service] = size | (
            tables.popitem()[1] if len(tables) == 1 else {"operations": tables}
        )
    return {
        "format": FORMAT,
        "model": {"core_speed": "1000 MIPS", "deadline_percentile": "99%"},
        "network": {"kind": "explicit", "nodes": [{"name": "host", "tier": "cloud"}]},
        "placement": {"algorithm": "cloud"},
        "failures": {"enabled": False},
        "apps": [_app(name, app, draft, load_factor) for name, app in draft.apps.items()],
        "services": services,
    }


def _app(name: str, app: Measured, draft: Draft, load_factor: float) -> Table:
    response = np.asarray(app.response)
    shares = [p for p in _PERCENTILES if len(response) * min(p, 100 - p) >= 100]  # others: guesses
    percentiles = np.percentile(response, shares).tolist()
    deadline = DEADLINE_OVER_P99 * float(np.percentile(response, 99))
    return {
        "name": name,
        "users": "network",
        "total_rate": per_second(app.rate * load_factor),
        "deadline": _in_ms(max(_rounded(deadline, 2), 1)),
        "calls": _steps(app, draft),
        "traced": {
            "requests": len(response),
            "rate": per_second(app.rate),
            "mean": _in_ms(float(response.mean()), digits=5),
            "percentiles": {
                f"p{share}": _rounded(time, 4)
                for share, time in zip(shares, percentiles, strict=True)
            },
        },
    }


def _operation(measured: Measured, draft: Draft) -> Table:
    negligible = _NEGLIGIBLE * float(np.mean(measured.response))
    # The spread of work decides the waiting, so all of it matters.
    work = quantiles_of(np.array(measured.work or [0.0]), 0.0)
    delay = quantiles_of(measured.delays, negligible)
    table: Table = {}
    if len(work) and work[-1] > _SHORTEST:
        table["work"] = _law(work, needs_units=True)
    if len(delay) and delay[-1] > _SHORTEST:
        table["delay"] = _law(delay, needs_units=False)
    if steps := _steps(measured, draft):
        table["calls"] = steps
    return table


def _law(quantiles: FloatArray, needs_units: bool) -> Table:
    if len(quantiles) == 1:
        return {"mean": _in_ms(quantiles[0]), "cv": 0}
    times = [_rounded(time, 3) if time > _SHORTEST else 0 for time in quantiles.tolist()]
    return {"quantiles": list(map(_in_ms, times)) if needs_units else times}


def _steps(measured: Measured, draft: Draft) -> list[Any]:
    steps = [[_call(call, draft) for call in step] for step in fit_steps(measured.shapes)]
    return [step[0] if len(step) == 1 else step for step in steps]


def _call(call: FittedCall, draft: Draft) -> str | Table:
    service, operation, is_awaited = call.callee
    table: Table = {"to": service}
    if len(draft.services[service]) > 1:
        table["operation"] = operation
    count = _rounded(call.mean_count, 4)
    if count != 1:
        table["count"] = count
    if not is_awaited:
        table["mode"] = "send"
    elif count > 1 and (call.parallel is True or call.parallel >= math.ceil(count)):
        table["parallel"] = True
    elif count > 1 and call.parallel > 1:
        table["parallel"] = call.parallel
    return table if len(table) > 1 else service


def _rounded(value: float, digits: int) -> float:
    """To so many significant digits. A whole number is written without a point."""
    rounded = float(f"{value:.{digits}g}")
    return int(rounded) if rounded.is_integer() and abs(rounded) < 1e15 else rounded


def _in_ms(time: float, digits: int = 4) -> str:
    return f"{_rounded(time, digits)} ms"


def per_second(rate: float) -> str:
    """A rate per ms, as a scenario would write it."""
    return f"{_rounded(rate * PER_SECOND.factor, 4)}/s"
