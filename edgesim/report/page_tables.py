"""The tables on the page of one run. A measured column is one whose metric has a `heading`."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from edgesim.errors import listing
from edgesim.model.shown_units import PER_MS, cpu_unit, rate_unit
from edgesim.report.link_tables import LinkView, link_views
from edgesim.report.page import MOST_ROWS, Cell, Table, rows_left_out
from edgesim.report.risks import AT_RISK, risks
from edgesim.report.tables import node_rows, replica_rows
from edgesim.results import words
from edgesim.results.comparisons import Scope, final
from edgesim.results.metrics import METRICS, is_share
from edgesim.results.records import Comparison, Dynamics
from edgesim.results.run import Results

Measured = Mapping[str, Comparison]
"""One row's comparisons, by the key of their metric."""

_UNDER_EACH = "Under each measurement stand its 95% interval and the model's value."
_UNSTABLE = Cell("unstable", 1e300)
"""It sorts after every number."""
_PAPER_SIZES = {"load": "Load (/ms)", "held_cpu": "CPU (MI/ms)", "headroom": "Of it headroom"}
_REAL_SIZES = {"load_per_second": "Load (/s)", "cores": "Cores"}
"""These two give the headings of a replica's size, by the column of `replica_rows`."""


def page_tables(results: Results) -> list[Table]:
    """In the order of the page. One without rows is not shown."""
    findings = results.findings
    tables = [_apps(results)] if findings.timing.steady else []
    if findings.dynamics:
        return [*tables, _slots(results, findings.dynamics), _nodes_over_time(results)]
    return [*tables, _under_failures(results), _nodes(results), _links(results), _replicas(results)]


def _number_cell(value: float | None, metric: str = "") -> Cell:
    text = words.percent(value) if is_share(metric) else words.number(value, 3)
    return Cell(text, -1.0 if value is None else float(value))


def _share_cell(value: float | None) -> Cell:
    return _number_cell(value)._replace(text=words.percent(value))


def _measured_cell(metric: str, comparison: Comparison | None) -> Cell:
    """The measurement, over its interval and its prediction."""
    if comparison is None:
        return _number_cell(None)
    if comparison.unstable and comparison.simulated is None:
        return _UNSTABLE._replace(verdict=comparison.verdict)
    predicted = _number_cell(comparison.predicted, metric).text
    detail = f"{words.interval(metric, comparison)}\nmodel {predicted}"
    if comparison.refined is not None:
        detail += f"\nrefined {_number_cell(comparison.refined, metric).text}"
    cell = _number_cell(comparison.simulated, metric)
    return cell._replace(detail=detail, verdict=comparison.verdict)


def _measured_columns(rows: Iterable[Measured]) -> dict[str, str]:
    """The headings, by key, of the metrics that have one and that any row has."""
    keys = {key for row in rows for key in row}
    return {
        key: metric.heading for key, metric in METRICS.items() if key in keys and metric.heading
    }


def _measured_cells(columns: Iterable[str], row: Measured) -> list[Cell]:
    return [_measured_cell(key, row.get(key)) for key in columns]


def _in_shown_units(results: Results, scope: Scope) -> tuple[dict[Any, Measured], dict[str, str]]:
    """The comparisons of nodes or replicas and their headings, with rates in the shown unit."""
    unit = rate_unit(results.scenario.problem)
    measured: dict[Any, Measured] = {}
    for name, row in final(results.findings, scope).items():
        measured[name] = {
            key: _scaled(each, unit.factor) if key == "throughput" else each
            for key, each in row.items()
        }
    columns = _measured_columns(measured.values())
    if "throughput" in columns:
        columns["throughput"] = columns["throughput"].replace(PER_MS.symbol, unit.symbol)
    return measured, columns


def _scaled(comparison: Comparison, factor: float) -> Comparison:
    values = {key: getattr(comparison, key) for key in ("predicted", "simulated", "low", "high")}
    scaled = {key: value * factor for key, value in values.items() if value is not None}
    return comparison.model_copy(update=scaled)


def _worst(on_time: list[float | None]) -> list[int]:
    """The places of the smallest shares, as many as a table shows."""
    shares = [1.0 if share is None else share for share in on_time]
    return sorted(range(len(shares)), key=shares.__getitem__)[:MOST_ROWS]


def _apps(results: Results) -> Table:
    """Under one plan, it also says why each app is at risk."""
    apps = results.scenario.problem.apps
    measured = final(results.findings, "app")
    columns = _measured_columns(measured.values())
    causes = {}
    if results.findings.dynamics:
        order = _worst([measured[name]["on_time"].simulated for name in apps.names])
        header = ["App", "Deadline (ms)"]
        note = f"Over the whole run, the worst first. {_UNDER_EACH}"
    else:
        causes = dict.fromkeys([*(risk.app for risk in risks(results)), *apps.names], "-")
        causes |= {r.app: r.cause.replace("_", " ") for r in risks(results) if r.total > AT_RISK}
        order = [apps.names.index(name) for name in list(causes)[:MOST_ROWS]]
        header = ["App", "At risk from", "Deadline (ms)"]
        note = f"The worst first. {_UNDER_EACH}"
    rows = []
    for app in order:
        name = apps.names[app]
        row = [Cell(name, detail=apps.classes[app], choice=f"app {app}")]
        if causes:
            row.append(Cell(causes[name]))
        rows.append(
            [*row, _number_cell(apps.deadline[app]), *_measured_cells(columns, measured[name])]
        )
    note += rows_left_out(len(apps), "apps.csv")
    return Table("Apps", note, [*header, *columns.values()], rows)


def _under_failures(results: Results) -> Table:
    """The paper's model, the refined one and the simulation, side by side for each class."""
    phase = results.findings.longest_failures if results.findings.failures else None
    rows = []
    for name, group in list(phase.classes.items())[:MOST_ROWS] if phase else ():
        for metric in ("served", "on_time"):
            share: Comparison = getattr(group, metric)
            simulated = _share_cell(share.simulated)._replace(
                detail=words.interval(metric, share), verdict=share.verdict
            )
            formulas = map(_share_cell, (share.predicted, share.refined))
            rows.append([Cell(name), Cell(words.label(metric)), *formulas, simulated])
    note = (
        "The paper's model supposes that any live replica can take the load. The refined formula "
        "follows failover and its backlogs. The verdict is on the paper's model."
    )
    if phase and phase.why_not_refined:
        note += f" {phase.why_not_refined}."
    header = ["Class", "Share of requests", "The paper's model", "Refined", "Simulated"]
    return Table("With failures", note, header, rows)


def _slots(results: Results, dynamics: Dynamics) -> Table:
    unit = rate_unit(results.scenario.problem)
    measured = final(results.findings, "slot")
    if measured:
        columns = _measured_columns(measured.values())
        shares = [slot["on_time"].simulated for slot in measured.values()]
        note = _UNDER_EACH
    else:
        columns = {key: METRICS[key].heading for key in ("response_time", "on_time")}
        shares = [slot.on_time for slot in dynamics.slots]
        note = "The last two columns are the model's."
    rows = []
    for k in sorted(_worst(shares)):
        slot = dynamics.slots[k]
        remark = "handover" if slot.has_handover else ""
        if slot.is_overloaded:
            remark = "overloaded"
        row = [Cell(words.duration(slot.start), slot.start, remark, choice=f"slot {k}")]
        row += map(
            _number_cell, (slot.load * unit.factor, slot.cost, slot.replicas, slot.migrations)
        )
        if measured:
            row += _measured_cells(columns, measured[k])
        else:
            row += [_number_cell(getattr(slot, key), key) for key in columns]
        rows.append(row)
    if len(shares) > MOST_ROWS:
        note = f"The {MOST_ROWS} with the most late requests; slots.csv has all. {note}"
    header = ["Start", f"Load ({unit.symbol})", "Cost", "Replicas", "Migrations", *columns.values()]
    return Table("Slots", note, header, rows)


def _node_cell(results: Results, name: str) -> Cell:
    nodes = results.scenario.problem.nodes
    node = nodes.names.index(name)
    return Cell(name, detail=nodes.tiers[node], choice=f"node {node}")


def _nodes_over_time(results: Results) -> Table:
    measured, columns = _in_shown_units(results, "node")
    busiest_first = sorted(measured, key=lambda name: -(measured[name]["busy"].simulated or 0.0))
    rows = [
        [_node_cell(results, name), *_measured_cells(columns, measured[name])]
        for name in busiest_first[:MOST_ROWS]
    ]
    note = "Those that ever host a replica, the busiest first. These are means over the whole run."
    note += rows_left_out(len(measured), "usage.csv")
    return Table("Nodes", note, ["Node", *columns.values()], rows)


def _nodes(results: Results) -> Table:
    problem = results.scenario.problem
    unit = rate_unit(problem)
    measured, columns = _in_shown_units(results, "node")
    nodes = node_rows(results)
    rows = []
    for node in nodes[:MOST_ROWS]:
        held = _number_cell(node.get("used_cores", node["used_cpu"]))
        if 0 < node["capacity_cpu"] < math.inf:
            held = held._replace(
                detail=words.percent(min(node["used_cpu"] / node["capacity_cpu"], 1))
            )
        row = [_node_cell(results, node["node"])]
        row += [_share_cell(node.get(f"loss_{key}")) for key in ("damage", "lost", "swamped")]
        row += [_number_cell(node["replicas"]), _number_cell(node["load"] * unit.factor), held]
        rows.append(row + _measured_cells(columns, measured.get(node["node"], {})))
    header = ["Node", "Damage if lost", "No replica in reach", "Overloaded", "Replicas"]
    header += [f"Load ({unit.symbol})", f"CPU held ({cpu_unit(problem).name})", *columns.values()]
    note = (
        "Ranked by damage: how many more of all requests the model finds late or lost while the "
        "node is down, under the settings for failures. Overloaded is the share that meets a "
        "survivor that cannot keep up."
    )
    return Table("Nodes", note + rows_left_out(len(nodes), "nodes.csv"), header, rows)


def _links(results: Results) -> Table:
    def cell(view: LinkView, metric: str) -> Cell:
        if view.last_measured:
            return _measured_cell(metric, getattr(view.last_measured, metric))
        predicted = getattr(view, metric)
        shown = _UNSTABLE if math.isinf(predicted) else _number_cell(predicted, metric)
        return shown._replace(detail="model")

    busy = [view for view in link_views(results) if view.shown_utilisation]
    rows = [
        [
            Cell(view.source, choice=f"link {view.direction // 2}"),
            Cell(view.target),
            _number_cell(view.bandwidth),
            cell(view, "utilisation"),
            cell(view, "waiting"),
            Cell(listing(view.apps, 3)),
        ]
        for view in busy[:MOST_ROWS]
    ]
    header = ["From", "To", "Bandwidth (Mb/s)", "Utilisation", "Waiting (ms)", "Planned for"]
    note = "The busiest first, without the idle ones. Nothing fails."
    return Table("Links", note + rows_left_out(len(busy), "links.csv"), header, rows)


def _replicas(results: Results) -> Table:
    problem = results.scenario.problem
    measured, columns = _in_shown_units(results, "replica")
    sizes = _REAL_SIZES if problem.has_real_servers else _PAPER_SIZES
    columns.pop("on_time", None)  # the table is wide enough, and usage.csv has it
    busiest_first = sorted(replica_rows(results), key=lambda replica: -replica["utilisation"])
    rows = []
    for replica in busiest_first[:MOST_ROWS]:
        app = replica["app"]
        node = replica["node"]
        seen = measured.get((app, node), {})
        delay = _number_cell(replica["predicted_processing_delay"])._replace(detail="model")
        if "processing_delay" in seen:
            delay = _measured_cell("processing_delay", seen["processing_delay"])
        row = [
            Cell(app, choice=f"app {problem.apps.names.index(app)}"),
            Cell(node, choice=f"node {problem.nodes.names.index(node)}"),
            *(_number_cell(replica[key]) for key in sizes),
            _share_cell(replica["utilisation"]),
            delay,
        ]
        rows.append(row + _measured_cells(columns, seen))
    header = ["App", "Node", *sizes.values(), "Planned utilisation"]
    header += ["Processing (ms)", *columns.values()]
    note = "The busiest first." + rows_left_out(len(busiest_first), "replicas.csv")
    return Table("Replicas", note, header, rows)
