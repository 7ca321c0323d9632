"""A run's columns in `runs.csv`. A comparison gives two: `NAME_predicted` and `NAME_simulated`."""

import statistics
from collections.abc import Mapping
from typing import Any

from edgesim.results import words
from edgesim.results.comparisons import final
from edgesim.results.outcomes import outcomes_of
from edgesim.results.records import Comparison, Dynamics, Findings
from edgesim.results.run import Results
from edgesim.scenario.variants import load_factor

MetricsByName = dict[str, Any]

_SIDES = ("predicted", "simulated")
_OF_THE_WHOLE = ("availability", "energy", "energy_with_failures")


def metrics_of(results: Results) -> MetricsByName:
    """All the columns of one run."""
    findings = results.findings
    placed = findings.placement
    metrics: MetricsByName = {
        **placed.objectives,
        "lower_bound": placed.lower_bound,
        "replicas": int(results.plan.replicas.sum()),
        "evaluations": placed.evaluations,
        "placement_seconds": findings.timing.placement,
    }
    if placed.targets:
        metrics["targets_kept"] = words.targets_kept(placed)
    if findings.dynamics:
        del metrics["lower_bound"], metrics["evaluations"]
        metrics |= _metrics_over_time(findings, findings.dynamics)
    if findings.steady:
        metrics |= _metrics_of_a_plan(results)
        metrics["load_factor"] = load_factor(results.scenario, results.plan)
    if findings.own_load and (whole := findings.own_load.whole):
        metrics["own_load.on_time_simulated"] = 1 - whole.late.value
        if whole.late_or_lost:
            metrics["own_load.on_time_with_failures_simulated"] = 1 - whole.late_or_lost.value
    timing = findings.timing
    if timing.steady:
        phases = [*timing.steady.values(), timing.availability or 0.0, *timing.failures.values()]
        metrics["simulation_seconds"] = sum(phases) + (timing.own_load or 0.0)
    return metrics | {"note": " ".join(findings.cautions)}


def _columns(
    measured: Mapping[str, Comparison], keys: tuple[str, ...], prefix: str = ""
) -> MetricsByName:
    """Of those `keys` that were measured."""
    return {
        f"{prefix}{key}_{side}": getattr(measured[key], side)
        for key in keys
        if key in measured
        for side in _SIDES
    }


def _metrics_over_time(findings: Findings, dynamics: Dynamics) -> MetricsByName:
    """With the names that a run under one plan has. `replicas` is the mean over the slots."""
    metrics: MetricsByName = {
        "replicas": statistics.fmean(slot.replicas for slot in dynamics.slots),
        "migrations": dynamics.migrations,
        "response_time_predicted": dynamics.response_time,
        "on_time_predicted": dynamics.on_time,
    }
    whole = final(findings, "whole").get(None, {})
    for keys in (("response_time", "on_time"), ("on_time_with_failures",)):
        metrics |= _columns(whole, keys)
        for name, measured in final(findings, "class").items():
            metrics |= _columns(measured, keys, f"{name}.")
    return metrics | _columns(whole, _OF_THE_WHOLE)


def _metrics_of_a_plan(results: Results) -> MetricsByName:
    """Over all requests, and then by class. A class without requests has no columns."""
    classes = final(results.findings, "class")
    loads = _loads_by_class(results)
    keys = ["response_time", "on_time"]
    if results.findings.failures:
        keys += ["served_with_failures", "on_time_with_failures"]
    overall: MetricsByName = {}
    by_class: MetricsByName = {}
    for key in keys:
        for side, load in loads.items():
            values = {name: _value(classes[name], key, side) for name in classes if load[name]}
            if (key, side) == ("on_time", "simulated"):
                values |= _on_time_in_overload(results)
            by_class |= {f"{name}.{key}_{side}": value for name, value in values.items()}
            overall[f"{key}_{side}"] = _weighted_mean(values, load)
    if links := final(results.findings, "link").values():
        for side in _SIDES:
            shares = (getattr(link["utilisation"], side) or 0.0 for link in links)
            overall[f"busiest_link_{side}"] = max(shares)
    return overall | _columns(final(results.findings, "whole")[None], _OF_THE_WHOLE) | by_class


def _on_time_in_overload(results: Results) -> dict[str, float]:
    """By overloaded class. It has no miss ratio, but the share that ends up late is known."""
    outcomes = outcomes_of(results)
    classes = outcomes.classes if outcomes else {}
    return {name: 1 - each.late.value for name, each in classes.items() if each.is_overloaded}


def _loads_by_class(results: Results) -> dict[str, dict[str, float]]:
    """By side: the plan's own load, and the one that the simulation sent."""
    class_of = results.scenario.problem.apps.class_of
    loads = {side: dict.fromkeys(class_of.values(), 0.0) for side in _SIDES}
    problem = results.scenario.problem
    if problem.has_calls:
        for name, group in results.findings.longest_steady.classes.items():
            loads["predicted"][name] = problem.planned_load[problem.apps.class_members[name]].sum()
            loads["simulated"][name] = group.load or 0.0
        return loads
    flows = results.findings.longest_steady.flows
    for flow, planned in zip(flows, results.plan.flow_rate.tolist(), strict=True):
        loads["predicted"][class_of[flow.app]] += planned
        loads["simulated"][class_of[flow.app]] += flow.rate
    return loads


def _value(measured: Mapping[str, Comparison], key: str, side: str) -> float | None:
    """Without failures, the share on time is what the miss ratio leaves."""
    value: float | None = getattr(measured["miss_ratio" if key == "on_time" else key], side)
    return 1 - value if key == "on_time" and value is not None else value


def _weighted_mean(values: Mapping[str, Any], weight: Mapping[str, float]) -> float | None:
    if not values or None in values.values():
        return None
    return float(sum(value * weight[name] for name, value in values.items()) / sum(weight.values()))
