"""The results as flat tables, and CSV files of them."""

import csv
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from edgesim.analytic.objectives import replica_delays
from edgesim.analytic.prediction import predict
from edgesim.core.writing import open_to_write
from edgesim.model import CPU, Problem
from edgesim.model.allocation import WORKLESS_RATE, allocation, cores_held, service_rates
from edgesim.model.links import limited_directions, links_can_queue
from edgesim.model.shown_units import PER_SECOND
from edgesim.placement.exact.bounds.least import simple_bound
from edgesim.placement.options import plans_for_failures
from edgesim.report.link_tables import link_rows
from edgesim.report.migrations import replica_changes
from edgesim.report.services import service_rows, visit_rows
from edgesim.report.traced import traced_rows
from edgesim.results import words
from edgesim.results.clock import clock_of
from edgesim.results.comparisons import Compared, Name, Scope, by_engine, comparisons, final
from edgesim.results.records import Comparison, Dynamics, Findings, SteadyGroup
from edgesim.results.run import Results, losses_of
from edgesim.scenario.scenario import Scenario, traced_of
from edgesim.scenario.variants import MUCH_ROUNDING, planned_factor

Row = dict[str, Any]

_MEASURED = ("simulated", "low", "high", "verdict")
"""The columns of a comparison where it is one of several in a row."""


def table_names(scenario: Scenario, is_simulated: bool) -> list[str]:
    """The keys that `all_tables` may have, as far as can be told before the run."""
    names = ["apps", "classes", "usage"] if is_simulated else []
    if scenario.dynamics:
        names += ["slots", "migrations"]
        return [*names, "app_slots", "periods"] if is_simulated else names
    names += ["replicas", "flows", "nodes", "front"]
    if scenario.problem.has_calls:
        names += ["services", "visits"]
    if len(limited_directions(scenario.problem)):
        names.append("links")
    if is_simulated and planned_factor(scenario.problem) > MUCH_ROUNDING:
        names.append("own_load")
    if is_simulated and traced_of(scenario):
        names.append("traced")
    return names


def all_tables(results: Results) -> dict[str, list[Row]]:
    """Every table that has rows, by the stem of its file."""
    findings = results.findings
    class_of = results.scenario.problem.apps.class_of
    tables = {
        "apps": [
            {"app": each.name, "class": class_of[each.name], **_long_row(each)}
            for each in comparisons(findings, "app")
        ],
        "classes": [
            {"class": each.name, **_long_row(each)} for each in comparisons(findings, "class")
        ],
        "usage": _usage_rows(findings),
    }
    if findings.dynamics:
        tables["slots"] = _slot_rows(results, findings.dynamics)
        tables["app_slots"] = _app_slot_rows(findings, findings.dynamics, class_of)
        tables["periods"] = _period_rows(findings, findings.dynamics)
        tables["migrations"] = _migration_rows(results, findings.dynamics)
    else:
        tables["own_load"] = _own_load_rows(findings)
        tables["traced"] = traced_rows(results)
        tables["replicas"] = replica_rows(results)
        tables["flows"] = _flow_rows(results)
        tables["nodes"] = node_rows(results)
        tables["links"] = link_rows(results)
        if results.scenario.problem.has_calls:
            tables["services"] = _service_rows(results)
            tables["visits"] = [row for rows in visit_rows(results).values() for row in rows]
        tables["front"] = [
            {"plan": k, "chosen": k == findings.placement.chosen, **objectives}
            for k, objectives in enumerate(findings.placement.front)
        ]
    return {name: rows for name, rows in tables.items() if rows}


def active_apps(findings: Findings) -> dict[str, SteadyGroup]:
    """Those that send requests. One without users has no say in whether the model holds."""
    steady = findings.longest_steady
    sending = {flow.app for flow in steady.flows if flow.rate}
    return {name: app for name, app in steady.apps.items() if name in sending or app.load}


def _long_row(each: Compared) -> Row:
    """For a table with a row for each comparison."""
    place = {"phase": each.phase, "engine": each.engine, "figure": each.metric}
    return place | each.comparison.model_dump()


def _usage_rows(findings: Findings) -> list[Row]:
    """Each energy, busy share and throughput, and each replica's share on time."""
    rows = []
    for each in comparisons(findings, "whole", "node", "replica"):
        if each.scope == "whole" and each.metric == "energy":
            rows.append({"app": None, "node": None} | _long_row(each))
        elif each.scope == "node":
            rows.append({"app": None, "node": each.name} | _long_row(each))
        elif each.scope == "replica" and each.metric != "processing_delay":
            app, node = each.name
            rows.append({"app": app, "node": node} | _long_row(each))
    return rows


def _service_rows(results: Results) -> list[Row]:
    measured = final(results.findings, "service")
    rows = service_rows(results)
    for row in rows:
        for metric, comparison in measured.get(row["service"], {}).items():
            row[f"predicted_{metric}"] = comparison.predicted
            row |= _columns(metric, comparison)
    return rows


def _slot_rows(results: Results, dynamics: Dynamics) -> list[Row]:
    problem = results.scenario.problem
    measured = _measured_by_slot(results.findings, dynamics, "slot")
    clock = clock_of(results.scenario)
    rows = []
    for k, slot in enumerate(dynamics.slots):
        row: Row = {"slot": k}
        for key, value in slot:
            row[f"predicted_{key}" if key in ("response_time", "on_time") else key] = value
        if problem.has_real_servers:
            row["cores"] = cores_held(problem, results.schedule[k]).sum()
            row["load_per_second"] = slot.load * PER_SECOND.factor
        rows.append(row | measured.get(k, {}) | {"time": clock.reading(slot.start)})
    return rows


def _migration_rows(results: Results, dynamics: Dynamics) -> list[Row]:
    clock = clock_of(results.scenario)
    return [
        {
            "slot": change.slot,
            "start": dynamics.slots[change.slot].start,
            "time": clock.reading(dynamics.slots[change.slot].start),
            "app": change.app,
            "event": "migration" if change.target else "retirement",
            "from": change.origin,
            "to": change.target,
            "retired": change.origin if change.is_retired else None,
        }
        for change in replica_changes(results)
    ]


def _own_load_rows(findings: Findings) -> list[Row]:
    rows = []
    for name, outcome in findings.own_load.apps.items() if findings.own_load else ():
        row: Row = {"app": name, "load": outcome.load}
        for metric in ("response_time", "late", "late_or_lost"):
            measured = getattr(outcome, metric)
            for suffix, field in {"": "value", "_low": "low", "_high": "high"}.items():
                row[metric + suffix] = getattr(measured, field, None)
        rows.append(row)
    return rows


def _app_slot_rows(
    findings: Findings, dynamics: Dynamics, class_of: Mapping[str, str]
) -> list[Row]:
    predicted = final(findings, "app_slot")
    rows = []
    for (app, k), measured in _measured_by_slot(findings, dynamics, "app_slot").items():
        row = {"app": app, "class": class_of[app], "slot": k, "start": dynamics.slots[k].start}
        for metric in ("response_time", "on_time"):
            row[f"predicted_{metric}"] = predicted[app, k][metric].predicted
        rows.append(row | measured)
    return rows


def _period_rows(findings: Findings, dynamics: Dynamics) -> list[Row]:
    rows = []
    for each in comparisons(findings, "period"):
        period = dynamics.phases[each.phase][str(each.engine)].periods[each.name]
        where = period.model_dump(include={"kind", "start", "stop", "slots"})
        rows.append(where | _long_row(each))
    return rows


def _measured_by_slot(findings: Findings, dynamics: Dynamics, scope: Scope) -> dict[Name, Row]:
    """The columns of each phase and engine, such as `fault_free_fast_on_time_low`."""
    rows: dict[Name, Row] = {}
    for each in comparisons(findings, scope):
        phase = dynamics.phases[each.phase][str(each.engine)]
        if scope == "slot":
            slot = phase.slots[each.name]
        else:
            app, k = each.name
            slot = phase.app_slots[app][k]
        prefix = f"{each.phase}_{each.engine}"
        row = rows.setdefault(each.name, {})
        row[f"{prefix}_requests"] = slot.requests
        row |= _columns(f"{prefix}_{each.metric}", each.comparison)
    return rows


def replica_rows(results: Results) -> list[Row]:
    """Each replica, with its processing delay as each engine measured it."""
    problem = results.scenario.problem
    plan = results.plan
    rates = service_rates(problem, plan)
    held = allocation(problem, plan)
    cores = cores_held(problem, plan)
    predicted_delays = replica_delays(problem, plan)
    measured = by_engine(results.findings, "replica")
    rows = []
    for a, v in np.argwhere(plan.replicas):
        app = problem.apps.names[a]
        node = problem.nodes.names[v]
        load = plan.load[a, v]
        rate = None if rates[a, v] == WORKLESS_RATE else rates[a, v]
        row = {"app": app, "node": node, "load": load, "service_rate": rate}
        row |= {f"held_{name}": held[a, v, r] for r, name in enumerate(problem.resources)}
        row["headroom"] = plan.headroom[a, v]
        if problem.has_real_servers:
            row["cores"] = cores[a, v]
            row["load_per_second"] = load * PER_SECOND.factor
        row["utilisation"] = load / rate if rate else 0.0
        row["predicted_processing_delay"] = predicted_delays[a, v]
        usage = dict(measured.get((app, node), {}))
        delays = usage.pop("processing_delay", {})
        for engine in results.findings.steady:
            row |= _columns(engine, delays.get(engine))
        row |= {key: list(engines.values())[-1].simulated for key, engines in usage.items()}
        _add_throughput_per_second(problem, row)
        rows.append(row)
    return rows


def _flow_rows(results: Results) -> list[Row]:
    """Each flow, with its response time as each engine measured it."""
    problem = results.scenario.problem
    plan = results.plan
    flows = predict(problem, plan).flows
    may_wait = links_can_queue(problem)
    rows = []
    for k in range(len(plan.flow_rate)):
        row = {
            "app": problem.apps.names[plan.flow_app[k]],
            "source": problem.nodes.names[plan.flow_source[k]],
            "target": problem.nodes.names[plan.flow_target[k]],
            "rate": flows.rate[k],
            "deadline": flows.deadline[k] if np.isfinite(flows.deadline[k]) else None,
            "network_delay": flows.network[k],
            "predicted_response_time": flows.response_times[k],
        }
        if problem.has_real_servers:
            row["rate_per_second"] = flows.rate[k] * PER_SECOND.factor
        if may_wait:
            row["predicted_link_waiting"] = flows.waiting[k]
        rows.append(row)
    for each in comparisons(results.findings, "flow"):
        rows[each.name] |= _columns(str(each.engine), each.comparison)
    return rows


def node_rows(results: Results) -> list[Row]:
    """Each node, with what the plan uses of it. They are ranked by what their loss would do."""
    problem = results.scenario.problem
    plan = results.plan
    used = allocation(problem, plan).sum(axis=0)
    cores = cores_held(problem, plan).sum(axis=0)
    rows = []
    for v, (name, tier) in enumerate(zip(problem.nodes.names, problem.nodes.tiers, strict=True)):
        row: Row = {"node": name, "tier": tier, "replicas": int(plan.replicas[:, v].sum())}
        row["load"] = plan.load[:, v].sum()
        for r, resource in enumerate(problem.resources):
            row[f"used_{resource}"] = used[v, r]
            row[f"capacity_{resource}"] = problem.nodes.capacity[v, r]
        if problem.has_real_servers:
            row["used_cores"] = cores[v]
            row["capacity_cores"] = problem.nodes.capacity[v, CPU] / problem.nodes.core_speed[v]
            row["load_per_second"] = row["load"] * PER_SECOND.factor
        rows.append(row)
    ranked = []
    for loss in losses_of(results):
        damage = {
            "loss_damage": loss.damage,
            "loss_lost": loss.lost,
            "loss_swamped": loss.overloaded,
        }
        ranked.append(rows[loss.node] | damage)
    measured = final(results.findings, "node")
    for row in ranked:
        row |= {key: each.simulated for key, each in measured.get(row["node"], {}).items()}
        _add_throughput_per_second(problem, row)
    return ranked


def _add_throughput_per_second(problem: Problem, row: Row) -> None:
    if problem.has_real_servers and row.get("throughput") is not None:
        row["throughput_per_second"] = row["throughput"] * PER_SECOND.factor


def comparison_rows(runs: Sequence[Results]) -> list[Row]:
    """Several algorithms on one problem. The gap is to the best bound that any of them proved."""
    bound = 0.0
    scenario = runs[0].scenario
    # The reserves of a surviving plan can take it below any bound for plans without them.
    for_failures = plans_for_failures(scenario.problem, scenario.placement)
    has_no_bound = scenario.dynamics or scenario.problem.has_calls
    if not (has_no_bound or scenario.placement.survive or for_failures):
        proved = (run.findings.placement.lower_bound or 0.0 for run in runs)
        bound = max(simple_bound(scenario.problem), *proved)
    rows = []
    for run in runs:
        placed = run.findings.placement
        seconds = run.findings.timing.placement
        row: Row = {"algorithm": placed.algorithm, **placed.objectives}
        if placed.targets:
            row["targets_kept"] = words.targets_kept(placed)
        if dynamics := run.findings.dynamics:
            row |= {
                "migrations": dynamics.migrations,
                "on_time": dynamics.on_time,
                "seconds": seconds,
            }
        else:
            gap = round(placed.objectives["deadline_violation"] - bound, 8) + 0.0  # never -0.0
            row |= {
                "lower_bound": bound,
                "gap": gap,
                "seconds": seconds,
                "late_share": placed.late_share,
            }
        rows.append(row)
    return rows


def _columns(prefix: str, comparison: Comparison | None) -> Row:
    return {f"{prefix}_{key}": getattr(comparison, key, None) for key in _MEASURED}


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
