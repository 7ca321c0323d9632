"""The results as flat tables, and CSV files of them."""

import csv
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from edgesim.analytic.prediction import predict
from edgesim.analytic.queueing import processing_delay
from edgesim.core.writing import open_to_write
from edgesim.model.allocation import allocation, service_rates
from edgesim.model.links import limited_directions, links_can_queue
from edgesim.placement.exact.bisection import simple_bound
from edgesim.report.link_tables import link_rows
from edgesim.report.time_tables import tables_over_time
from edgesim.results.records import Comparison, Findings, SteadyGroup
from edgesim.results.run import Results, losses_of
from edgesim.scenario.scenario import Scenario

Row = dict[str, Any]

STEADY_METRICS = ("response_time", "processing_delay", "p99", "miss_ratio")
FAILURE_METRICS = ("served", "on_time")


def table_names(scenario: Scenario, is_simulated: bool) -> list[str]:
    """The keys that `all_tables` will have, as far as can be told before the run."""
    names = ["apps", "classes"] if is_simulated else []
    if scenario.dynamics:
        return [*names, "slots"]
    names += ["replicas", "flows", "nodes", "front"]
    if is_simulated:
        names.append("usage")
    if len(limited_directions(scenario.problem)):
        names.append("links")
    return names


def all_tables(results: Results) -> dict[str, list[Row]]:
    """Every table that has rows, by the stem of its file."""
    findings = results.findings
    class_of = results.scenario.problem.apps.class_of
    tables = (
        tables_over_time(findings.dynamics, class_of) if findings.dynamics else _tables(results)
    )
    return {name: rows for name, rows in tables.items() if rows}


def _tables(results: Results) -> dict[str, list[Row]]:
    findings = results.findings
    class_of = results.scenario.problem.apps.class_of
    return {
        "apps": [
            {"app": name, "class": class_of[name], **where, **each.model_dump()}
            for name, where, each in comparisons(findings, "apps")
        ],
        "classes": [
            {"class": name, **where, **each.model_dump()}
            for name, where, each in comparisons(findings, "classes")
        ],
        "replicas": replica_rows(results),
        "flows": flow_rows(results),
        "nodes": node_rows(results),
        "links": link_rows(results),
        "usage": [where | each.model_dump() for where, each in usage_comparisons(findings)],
        "front": [
            {"plan": k, "chosen": k == findings.placement.chosen, **objectives}
            for k, objectives in enumerate(findings.placement.front)
        ],
    }


def active_apps(findings: Findings) -> dict[str, SteadyGroup]:
    """Those that send requests. One without users has no say in whether the model holds."""
    steady = findings.longest_steady
    sending = {flow.app for flow in steady.flows if flow.rate}
    return {name: app for name, app in steady.apps.items() if name in sending}


def comparisons(findings: Findings, by: str) -> Iterator[tuple[str, Row, Comparison]]:
    """Each comparison by "apps" or by "classes": whose it is, of what, and the comparison."""
    for phase, metrics in (("steady", STEADY_METRICS), ("failures", FAILURE_METRICS)):
        for engine, part in getattr(findings, phase).items():
            for name, group in getattr(part, by).items():
                for metric in metrics:
                    where = {"phase": phase, "engine": engine, "figure": metric}
                    yield name, where, getattr(group, metric)
    if findings.availability:
        for name, each in getattr(findings.availability, by).items():
            yield name, {"phase": "availability", "engine": None, "figure": "availability"}, each


def usage_comparisons(findings: Findings) -> Iterator[tuple[Row, Comparison]]:
    """Each busy share, throughput and energy, and each replica's share on time, with its place."""
    for phase in ("steady", "failures"):
        for engine, part in getattr(findings, phase).items():
            for owner in (part, *part.nodes, *part.replicas):
                whose = {key: getattr(owner, key, None) for key in ("app", "node")}
                for metric in ("energy", "busy", "throughput", "on_time"):
                    if each := getattr(owner, metric, None):
                        yield whose | {"phase": phase, "engine": engine, "figure": metric}, each


def measured_usage(
    findings: Findings,
) -> dict[tuple[str | None, str | None], dict[str, Comparison]]:
    """The last engine's, by app and node, and then by a name such as `busy_with_failures`."""
    found: dict[tuple[str | None, str | None], dict[str, Comparison]] = {}
    for where, each in usage_comparisons(findings):
        name = where["figure"] + ("_with_failures" if where["phase"] == "failures" else "")
        found.setdefault((where["app"], where["node"]), {})[name] = each
    return found


def replica_rows(results: Results) -> list[Row]:
    """Each replica, with its processing delay as each engine measured it."""
    problem = results.scenario.problem
    plan = results.plan
    rates = service_rates(problem, plan)
    held = allocation(problem, plan)
    measured = {
        engine: {(each.app, each.node): each.processing_delay for each in phase.replicas}
        for engine, phase in results.findings.steady.items()
    }
    rows = []
    usage = measured_usage(results.findings)
    for a, v in np.argwhere(plan.replicas):
        key = (problem.apps.names[a], problem.nodes.names[v])
        load = plan.load[a, v]
        rows.append(
            {"app": key[0], "node": key[1], "load": load, "service_rate": rates[a, v]}
            | {f"held_{name}": held[a, v, r] for r, name in enumerate(problem.resources)}
            | {"headroom": plan.headroom[a, v]}
            | {"utilisation": load / rates[a, v]}
            | {"predicted_processing_delay": processing_delay(load, rates[a, v])}
            | _by_engine({engine: seen.get(key) for engine, seen in measured.items()})
            | _simulated(usage.get(key, {}))
        )
    return rows


def flow_rows(results: Results) -> list[Row]:
    """Each flow, with its response time as each engine measured it."""
    problem = results.scenario.problem
    plan = results.plan
    steady = results.findings.steady
    flows = predict(problem, plan).flows
    may_wait = links_can_queue(problem)
    nodes = problem.nodes.names
    return [
        {
            "app": problem.apps.names[plan.flow_app[k]],
            "source": nodes[plan.flow_source[k]],
            "target": nodes[plan.flow_target[k]],
            "rate": flows.rate[k],
            "deadline": flows.deadline[k],
            "network_delay": flows.network[k],
            "predicted_response_time": flows.response_times[k],
        }
        | ({"predicted_link_waiting": flows.waiting[k]} if may_wait else {})
        | _by_engine({engine: phase.flows[k].response_time for engine, phase in steady.items()})
        for k in range(len(plan.flow_rate))
    ]


def node_rows(results: Results) -> list[Row]:
    """Each node, with what the plan uses of it. They are ranked by what their loss would do."""
    problem = results.scenario.problem
    plan = results.plan
    used = allocation(problem, plan).sum(axis=0)
    rows = []
    for v, (name, tier) in enumerate(zip(problem.nodes.names, problem.nodes.tiers, strict=True)):
        row = {"node": name, "tier": tier, "replicas": int(plan.replicas[:, v].sum())}
        row["load"] = plan.load[:, v].sum()
        for r, resource in enumerate(problem.resources):
            row[f"used_{resource}"] = used[v, r]
            row[f"capacity_{resource}"] = problem.nodes.capacity[v, r]
        rows.append(row)
    ranked = [
        rows[loss.node]
        | {"loss_damage": loss.damage, "loss_lost": loss.lost, "loss_swamped": loss.overloaded}
        for loss in losses_of(results)
    ]
    usage = measured_usage(results.findings)
    return [
        row | _simulated(usage.get((None, str(row["node"])), {}))
        for row in (*ranked, rows[problem.cloud])
    ]


def comparison_rows(runs: Sequence[Results]) -> list[Row]:
    """Several algorithms on one problem. The gap is to the best bound that any of them proved."""
    if over_time := [(run.findings, own) for run in runs if (own := run.findings.dynamics)]:
        return [
            {"algorithm": findings.placement.algorithm, **findings.placement.objectives}
            | {
                "migrations": own.migrations,
                "on_time": own.on_time,
                "seconds": findings.timing.placement,
            }
            for findings, own in over_time
        ]
    bounds = (run.findings.placement.lower_bound or 0.0 for run in runs)
    scenario = runs[0].scenario
    # The reserves of a surviving plan can take it below any bound for plans without them.
    bound = 0.0 if scenario.placement.survive else max(simple_bound(scenario.problem), *bounds)
    return [
        {"algorithm": placed.algorithm, **placed.objectives, "lower_bound": bound}
        | {"gap": round(placed.objectives["deadline_violation"] - bound, 8) + 0.0}
        | {"seconds": run.findings.timing.placement, "late_share": placed.late_share}
        for run in runs
        for placed in [run.findings.placement]
    ]


def _simulated(measured: Mapping[str, Comparison]) -> Row:
    return {name: each.simulated for name, each in measured.items()}


def _by_engine(measured: Mapping[str, Comparison | None]) -> Row:
    return {
        f"{engine}_{key}": getattr(comparison, key, None)
        for engine, comparison in measured.items()
        for key in ("simulated", "low", "high", "verdict")
    }


def write_csv(path: Path, rows: list[Row]) -> None:
    """Write rows under the keys that any of them has."""
    header = list(dict.fromkeys(key for row in rows for key in row))
    append_csv(path, [header, *([row.get(key) for key in header] for row in rows)])


def append_csv(path: Path, lines: Iterable[Iterable[Any]]) -> None:
    """Stream lines to the end of a UTF-8 file."""
    with open_to_write(path, "a", newline="") as stream:
        csv.writer(stream, lineterminator="\n").writerows(map(_cell, line) for line in lines)


def _cell(value: Any) -> Any:
    # A spreadsheet would run such a name as a formula.
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return "'" + value
    return value
