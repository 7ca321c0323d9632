"""The page's tables of a run with one plan."""

import math

from edgesim.errors import listing
from edgesim.model.shown_units import cpu_unit, rate_unit
from edgesim.report.link_tables import LinkView, link_views
from edgesim.report.page import MOST_ROWS, Cell, Table, rows_left_out
from edgesim.report.page_tables.apps import apps_table, failures_table, own_load_table
from edgesim.report.page_tables.cells import (
    UNSTABLE,
    in_shown_units,
    measured_cell,
    measured_cells,
    node_cell,
    number_cell,
    share_cell,
)
from edgesim.report.services import service_rows
from edgesim.report.tables import node_rows, replica_rows
from edgesim.report.traced import traced_table
from edgesim.results import words
from edgesim.results.run import Results

_PAPER_SIZES = {"load": "Load (/ms)", "held_cpu": "CPU (MI/ms)", "headroom": "Of it headroom"}
_REAL_SIZES = {"load_per_second": "Load (/s)", "cores": "Cores"}
"""These two give the headings of a replica's size, by the column of `replica_rows`."""


def tables_of_a_plan(results: Results) -> list[Table]:
    """In the order of the page. One without rows is not shown."""
    tables = [_nodes(results), _links(results), _replicas(results)]
    if results.scenario.problem.has_calls:
        tables.insert(0, _services(results))
    if not results.findings.steady:
        return tables
    measured = [apps_table(results), failures_table(results), own_load_table(results)]
    return [traced_table(results), *measured, *tables]


def _services(results: Results) -> Table:
    problem = results.scenario.problem
    measured, columns = in_shown_units(results, "service")
    if measured:
        columns = {"processing_delay": "Processing (ms)"} | columns
    sizes = _REAL_SIZES if problem.has_real_servers else _PAPER_SIZES
    sizes = {key: heading for key, heading in sizes.items() if key != "headroom"}
    services = service_rows(results)
    rows = []
    for service in services[:MOST_ROWS]:
        name = service["service"]
        row = [Cell(name, choice=f"app {problem.apps.names.index(name)}")]
        row += [number_cell(service[key]) for key in ("replicas", *sizes)]
        rows.append(row + measured_cells(columns, measured.get(name, {})))
    note = "Nothing fails. Processing is a visit's waiting, work and delay, without its calls."
    header = ["Service", "Replicas", *sizes.values(), *columns.values()]
    return Table("Services", note + rows_left_out(len(services), "services.csv"), header, rows)


def _nodes(results: Results) -> Table:
    problem = results.scenario.problem
    unit = rate_unit(problem)
    measured, columns = in_shown_units(results, "node")
    nodes = node_rows(results)
    rows = []
    for node in nodes[:MOST_ROWS]:
        held = number_cell(node.get("used_cores", node["used_cpu"]))
        if 0 < node["capacity_cpu"] < math.inf:
            held = held._replace(
                detail=words.percent(min(node["used_cpu"] / node["capacity_cpu"], 1))
            )
        row = [node_cell(results, node["node"])]
        row += [share_cell(node[f"loss_{key}"]) for key in ("damage", "lost", "swamped")]
        row += [number_cell(node["replicas"]), number_cell(node["load"] * unit.factor), held]
        rows.append(row + measured_cells(columns, measured.get(node["node"], {})))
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
            return measured_cell(metric, getattr(view.last_measured, metric))
        predicted = getattr(view, metric)
        shown = UNSTABLE if math.isinf(predicted) else number_cell(predicted, metric)
        return shown._replace(detail="model")

    busy = [view for view in link_views(results) if view.shown_utilisation]
    rows = [
        [
            Cell(view.source, choice=f"link {view.direction // 2}"),
            Cell(view.target),
            number_cell(view.bandwidth),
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
    measured, columns = in_shown_units(results, "replica")
    sizes = _REAL_SIZES if problem.has_real_servers else _PAPER_SIZES
    columns.pop("on_time", None)  # the table is wide enough, and usage.csv has it
    busiest_first = sorted(replica_rows(results), key=lambda replica: -replica["utilisation"])
    rows = []
    for replica in busiest_first[:MOST_ROWS]:
        app = replica["app"]
        node = replica["node"]
        seen = measured.get((app, node), {})
        delay = number_cell(replica["predicted_processing_delay"])._replace(detail="model")
        if "processing_delay" in seen:
            delay = measured_cell("processing_delay", seen["processing_delay"])
        row = [
            Cell(app, choice=f"app {problem.apps.names.index(app)}"),
            Cell(node, choice=f"node {problem.nodes.names.index(node)}"),
            *(number_cell(replica[key]) for key in sizes),
            share_cell(replica["utilisation"]),
            delay,
        ]
        rows.append(row + measured_cells(columns, seen))
    header = ["App", "Node", *sizes.values(), "Planned utilisation"]
    header += ["Processing (ms)", *columns.values()]
    note = "The busiest first."
    if problem.has_calls:
        header[0] = "Service"
        note += " Processing is waiting and work, without any delay."
    note += rows_left_out(len(busiest_first), "replicas.csv")
    return Table("Replicas", note, header, rows)
