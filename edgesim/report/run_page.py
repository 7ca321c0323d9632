"""What the page of one run says."""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from edgesim.core.file_keys import ONLY_FOR_THE_ORIGINAL
from edgesim.errors import listing
from edgesim.report.answer import AT_RISK, answer
from edgesim.report.cells import measured_cell, number_cell
from edgesim.report.drawing import PageWriter, could_not_draw
from edgesim.report.explorer.data import explorer_data
from edgesim.report.explorer.packing import packed
from edgesim.report.link_tables import LinkView, link_views
from edgesim.report.page import MOST_ROWS, Cell, Table, rows_left_out, write_page
from edgesim.report.risks import risks
from edgesim.report.tables import Row, measured_usage, node_rows, replica_rows
from edgesim.report.time_answer import answer_over_time
from edgesim.report.time_page import tables_of_page
from edgesim.results import words
from edgesim.results.records import Comparison
from edgesim.results.run import Results
from edgesim.scenario.overrides import dotted
from edgesim.scenario.scenario import over_time_of, sizes, system_of


def page_writer(results: Results, folder: Path) -> PageWriter:
    """For the page in `folder`, where its PNG files are too."""
    scenario = results.scenario
    if dynamics := results.findings.dynamics:
        tables = tables_of_page(scenario, dynamics)
        opening = answer_over_time(results, dynamics)
    else:
        tables = [_apps(results)] if results.findings.steady else []
        opening = answer(results)
        tables += [_nodes(results), _links(results), _replicas(results)]
    settings: dict[str, dict[str, Any]] = {
        "model": {"seed": scenario.seed} | dotted(system_of(scenario).model.as_table()),
        "placement": dotted(scenario.placement.as_table())
        | {"algorithm": results.findings.placement.algorithm},
    }
    if scenario.dynamics and dynamics:
        table = scenario.dynamics.as_table()
        for key, recording in over_time_of(scenario).files.items():
            # As the folder's own copy is read, so that a stored run gives the same page.
            left_out = ("path", *ONLY_FOR_THE_ORIGINAL)
            table[key] = {k: v for k, v in sorted(recording.copy.keys.items()) if k not in left_out}
        settings["dynamics"] = dotted(table)
        settings["dynamics"]["controller"] = dynamics.controller
    if results.findings.timing.steady:
        settings |= {
            key: dotted(getattr(scenario, key).as_table()) for key in ("simulation", "failures")
        }
    if results.findings.routing:
        settings["simulation"]["routing"] = results.findings.routing
    subtitle = words.counted(sizes(scenario))

    def write(figures: list[str], failures: list[str], is_final: bool) -> None:
        explorer = None
        if is_final:  # the first page must not hold up the numbers
            try:
                explorer = packed(explorer_data(results))
            except Exception as error:
                failures.append(could_not_draw("the map to explore", error))
        cautions = results.findings.cautions + failures
        write_page(
            folder, scenario.name, subtitle, opening, cautions, figures, tables, settings, explorer
        )

    return write


def _apps(results: Results) -> Table:
    findings = results.findings
    apps = results.scenario.problem.apps
    at_risk = {risk.app: risk for risk in risks(results)}
    header = ["App", "At risk from", "Deadline (ms)", "Mean (ms)", "p99 (ms)", "Miss ratio"]
    header += ["Available", "On time with failures"] if findings.failures else []
    rows = []
    for name in list(dict.fromkeys([*at_risk, *apps.names]))[:MOST_ROWS]:
        app = apps.names.index(name)
        steady = findings.longest_steady.apps[name]
        risk = at_risk.get(name)
        row = [
            Cell(name, detail=apps.classes[app], choice=f"app {app}"),
            Cell(risk.cause.replace("_", " ") if risk and risk.total > AT_RISK else "-"),
            number_cell(apps.deadline[app]),
            *(
                measured_cell(key, getattr(steady, key))
                for key in ("response_time", "p99", "miss_ratio")
            ),
        ]
        if findings.availability:
            row.append(measured_cell("availability", findings.availability.apps[name]))
            row.append(measured_cell("on_time", findings.longest_failures.apps[name].on_time))
        rows.append(row)
    note = "The worst first. Under each measurement stand its 95% interval and the model's value."
    return Table("Apps", note + rows_left_out(len(apps), "apps.csv"), header, rows)


def _usage_columns(usage: Iterable[dict[str, Comparison]]) -> dict[str, str]:
    """The headings, by metric, of those that were measured."""
    measured = {name for own in usage for name in own}
    headings = {
        "busy": "Busy",
        "throughput": "Served (/ms)",
        "busy_with_failures": "Busy with failures",
    }
    return {name: heading for name, heading in headings.items() if name in measured}


def _usage_cells(columns: Iterable[str], measured: dict[str, Comparison]) -> list[Cell]:
    return [
        measured_cell(name, measured[name]) if name in measured else number_cell(None)
        for name in columns
    ]


def _nodes(results: Results) -> Table:
    usage = measured_usage(results.findings)
    columns = _usage_columns(usage.values())
    names = results.scenario.problem.nodes.names

    def row(node: Row) -> list[Cell]:
        is_limited = 0 < node["capacity_cpu"] < float("inf")
        held = min(node["used_cpu"] / node["capacity_cpu"], 1) if is_limited else None
        return [
            Cell(node["node"], detail=node["tier"], choice=f"node {names.index(node['node'])}"),
            *(
                number_cell(node.get(f"loss_{key}"), "share")
                for key in ("damage", "lost", "swamped")
            ),
            *(number_cell(node[key]) for key in ("replicas", "load")),
            number_cell(node["used_cpu"])._replace(
                detail="" if held is None else words.percent(held)
            ),
            *_usage_cells(columns, usage.get((None, node["node"]), {})),
        ]

    header = [
        "Node",
        "Damage if lost",
        "No replica in reach",
        "Overloaded",
        "Replicas",
        "Load (/ms)",
    ]
    header += ["CPU held (MI/ms)", *columns.values()]
    note = (
        "Ranked by damage: how many more of all requests the model finds late or lost while the "
        "node is down, under the settings for failures. Overloaded is the share that meets a "
        "survivor that cannot keep up."
    )
    note += rows_left_out(len(names), "nodes.csv")
    return Table("Nodes", note, header, [row(node) for node in node_rows(results)[:MOST_ROWS]])


def _links(results: Results) -> Table:
    def cell(view: LinkView, metric: str) -> Cell:
        if seen := view.last_measured:
            return measured_cell(metric, getattr(seen, metric))
        if math.isinf(predicted := getattr(view, metric)):
            return Cell("unstable", 1e300, detail="model")
        return number_cell(predicted, metric)._replace(detail="model")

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
    steady = results.findings.longest_steady.replicas if results.findings.steady else []
    measured = {(each.app, each.node): each.processing_delay for each in steady}
    usage = measured_usage(results.findings)
    columns = _usage_columns(usage.values())
    problem = results.scenario.problem

    def row(replica: Row) -> list[Cell]:
        seen = measured.get((replica["app"], replica["node"]))
        predicted = number_cell(replica["predicted_processing_delay"])
        return [
            Cell(replica["app"], choice=f"app {problem.apps.names.index(replica['app'])}"),
            Cell(replica["node"], choice=f"node {problem.nodes.names.index(replica['node'])}"),
            *(number_cell(replica[key]) for key in ("load", "held_cpu", "headroom")),
            number_cell(replica["utilisation"], "share"),
            measured_cell("processing_delay", seen) if seen else predicted._replace(detail="model"),
            *_usage_cells(columns, usage.get((replica["app"], replica["node"]), {})),
        ]

    header = [
        "App",
        "Node",
        "Load (/ms)",
        "CPU (MI/ms)",
        "Of it headroom",
        "Planned utilisation",
        "Processing (ms)",
        *columns.values(),
    ]
    busiest_first = sorted(replica_rows(results), key=lambda replica: -replica["utilisation"])
    note = "The busiest first." + rows_left_out(len(busiest_first), "replicas.csv")
    return Table("Replicas", note, header, [row(each) for each in busiest_first[:MOST_ROWS]])
