"""A flat view of all comparisons in a run's findings, under one plan or over time.

`Findings` nests them in several shapes. Here each is one `Compared`, which says where it stands.
`comparisons` lists those of some scopes, and `by_engine` and `final` index them for a table.
"""

from collections.abc import Iterator
from functools import cache
from typing import Any, Literal, NamedTuple

from edgesim.results.metrics import METRICS, WITH_FAILURES
from edgesim.results.records import Comparison, Findings, Record

Scope = Literal[
    "whole",
    "class",
    "app",
    "service",
    "node",
    "replica",
    "flow",
    "link",
    "slot",
    "app_slot",
    "period",
]
Name = Any
"""Whose a comparison is, within its scope.

It is None for the whole run, the name of a class, app, service or node, and the number of a flow, a
slot or a period. A replica has its app and node, a link its source and target, and an app's slot
its app and number.
"""

_PHASES_WITH_FAILURES = ("failures", "with_failures")


class Compared(NamedTuple):
    """One comparison, and its place in the findings."""

    phase: str
    """As `results.json` calls it: steady, failures, availability, fault_free or with_failures."""
    engine: str | None
    """None for availability, which needs no engine."""
    scope: Scope
    name: Name
    metric: str
    comparison: Comparison

    @property
    def key(self) -> str:
        """The metric's name, as in `on_time_with_failures` if it is of a phase with failures."""
        return self.metric + WITH_FAILURES if self.phase in _PHASES_WITH_FAILURES else self.metric


def comparisons(findings: Findings, *scopes: Scope) -> Iterator[Compared]:
    """By phase, engine, scope, name and metric, in that order. The quickest engine comes last."""
    phases: dict[str, dict[str, Any]] = {"steady": findings.steady, "failures": findings.failures}
    if findings.dynamics:
        phases = dict(findings.dynamics.phases)
    for phase, engines in phases.items():
        for engine, record in engines.items():
            for scope in scopes:
                for name, member in _members(record, scope).items():
                    for metric, comparison in metrics_in(member).items():
                        yield Compared(phase, engine, scope, name, metric, comparison)
    if availability := findings.availability:
        shares: dict[Scope, dict[Name, Comparison]] = {
            "whole": {None: availability.mean},
            "class": availability.classes,
            "app": availability.apps,
        }
        for scope in scopes:
            for name, comparison in shares.get(scope, {}).items():
                yield Compared("availability", None, scope, name, "availability", comparison)


def by_engine(
    findings: Findings, scope: Scope
) -> dict[Name, dict[str, dict[str | None, Comparison]]]:
    """By name, then by `Compared.key`, then by engine."""
    index: dict[Name, dict[str, dict[str | None, Comparison]]] = {}
    for each in comparisons(findings, scope):
        index.setdefault(each.name, {}).setdefault(each.key, {})[each.engine] = each.comparison
    return index


def final(findings: Findings, scope: Scope) -> dict[Name, dict[str, Comparison]]:
    """Those of the engine whose verdicts count: by name, then by `Compared.key`."""
    index: dict[Name, dict[str, Comparison]] = {}
    for each in comparisons(findings, scope):
        index.setdefault(each.name, {})[each.key] = each.comparison
    return index


def metrics_in(record: Record) -> dict[str, Comparison]:
    """The comparisons that stand right in a record, by metric."""
    fields = {metric: getattr(record, metric) for metric in _metrics_of(type(record))}
    return {metric: value for metric, value in fields.items() if isinstance(value, Comparison)}


@cache
def _metrics_of(kind: type[Record]) -> list[str]:
    return [metric for metric in METRICS if metric in kind.model_fields]


def _members(phase: Any, scope: Scope) -> dict[Name, Record]:
    """One engine's records of a scope, by name. Not every phase has every scope."""
    match scope:
        case "whole":
            return {None: phase}
        case "class" | "app" | "service":
            return dict(getattr(phase, "classes" if scope == "class" else f"{scope}s", {}))
        case "node":
            return {each.node: each for each in phase.nodes}
        case "replica":
            return {(each.app, each.node): each for each in phase.replicas}
        case "flow" | "slot" | "period":
            return dict(enumerate(getattr(phase, f"{scope}s", ())))
        case "link":
            return {(each.source, each.target): each for each in getattr(phase, "links", ())}
        case "app_slot":
            by_app = getattr(phase, "app_slots", {}).items()
            return {(app, k): slot for app, slots in by_app for k, slot in enumerate(slots)}
