"""The response times of a system's traces, beside the simulated ones."""

from typing import Any

from edgesim.model.shown_units import PER_SECOND
from edgesim.report.page import Cell, Table
from edgesim.report.text_table import TextTable
from edgesim.results import words
from edgesim.results.run import Results
from edgesim.scenario.scenario import traced_of

Row = dict[str, Any]

_MOST_APPS = 5
"""On the terminal."""
_OTHER_LOAD = 0.05
"""Rates that differ by a larger share are not the same load."""
_HEADER = ("app", "traces", "mean traced", "simulated", "differs", "p99 traced", "simulated")


def traced_rows(results: Results) -> list[Row]:
    """One for each app that has `traced`, the most traced first. Nothing fails in these runs."""
    if not results.findings.steady:
        return []
    measured = results.findings.longest_steady.apps
    rows = []
    for name, traced in traced_of(results.scenario).items():
        app = measured[name]
        rows.append(
            {
                "app": name,
                "traced_requests": traced.requests,
                "traced_per_second": traced.rate * PER_SECOND.factor,
                "simulated_per_second": _simulated_rate(results, name) * PER_SECOND.factor,
                "traced_mean": traced.mean,
                "simulated_mean": app.response_time.simulated,
                "traced_p99": traced.percentiles.get("p99"),
                "simulated_p99": app.p99.simulated,
            }
        )
    return sorted(rows, key=lambda row: -row["traced_requests"])


def _simulated_rate(results: Results, name: str) -> float:
    problem = results.scenario.problem
    measured = results.findings.longest_steady.apps[name].load
    planned = problem.planned_load[problem.apps.names.index(name)].sum()
    return float(planned if measured is None else measured)


def _with_all_apps(rows: list[Row]) -> list[Row]:
    """After a first row for all together, in which each app weighs as in the traces."""
    if len(rows) == 1 or any(row["simulated_mean"] is None for row in rows):
        return rows
    requests = sum(row["traced_requests"] for row in rows)
    whole: Row = {"app": "all apps", "traced_requests": requests}
    for key in ("traced_mean", "simulated_mean"):
        whole[key] = sum(row[key] * row["traced_requests"] for row in rows) / requests
    return [whole, *rows]


def _texts(row: Row) -> list[str]:
    traced = row["traced_mean"]
    simulated = row["simulated_mean"]
    error = f"{simulated / traced - 1:+.1%}" if traced and simulated is not None else ""
    means = [words.amount("response_time", time) for time in (traced, simulated)]
    tails = ["", ""]
    if row.get("traced_p99") is not None:
        tails = [words.amount("p99", row[key]) for key in ("traced_p99", "simulated_p99")]
    return [row["app"], f"{row['traced_requests']:,}", *means, error, *tails]


def remark_on(rows: list[Row]) -> str:
    """A sentence on what the comparison can show."""
    if not any(map(_is_at_another_load, rows)):
        return "A fit at the traced load checks the graph and its times, not the cores."
    traced, simulated = (
        words.number(sum(row[key] for row in rows), 3)
        for key in ("traced_per_second", "simulated_per_second")
    )
    return f"The loads differ: the traces had {traced} requests/s, and this run {simulated}."


def _is_at_another_load(row: Row) -> bool:
    return bool(abs(row["simulated_per_second"] / row["traced_per_second"] - 1) > _OTHER_LOAD)


def traced_text_table(rows: list[Row]) -> TextTable:
    """For the terminal. `traced.csv` has all apps."""
    table = TextTable(*_HEADER)
    for row in _with_all_apps(rows)[: _MOST_APPS + 1]:
        table.add_row(*_texts(row))
    if len(rows) > _MOST_APPS:
        table.add_row(f"+{len(rows) - _MOST_APPS} apps")
    return table


def traced_table(results: Results) -> Table:
    """For the page."""
    rows = traced_rows(results)
    cells = []
    for row in _with_all_apps(rows) if rows else ():
        name, *texts = _texts(row)
        ratio = (row["simulated_mean"] or 0.0) / (row["traced_mean"] or 1.0)
        values = [row["traced_requests"], row["traced_mean"], row["simulated_mean"] or 0.0, ratio]
        values += [row.get("traced_p99") or 0.0, row.get("simulated_p99") or 0.0]
        first = Cell(name)
        if row in rows:
            first = Cell(name, choice=f"app {results.scenario.problem.apps.names.index(name)}")
        cells.append([first, *map(Cell, texts, values)])
    header = ["App", "Traces", "Mean, traced", "Mean, simulated", "Differs by"]
    header += ["p99, traced", "p99, simulated"]
    return Table("Against the traces", remark_on(rows), header, cells)
