"""The cells and measured columns that the page's tables share."""

from collections.abc import Iterable, Mapping
from typing import Any

from edgesim.model.shown_units import PER_MS, rate_unit
from edgesim.report.page import Cell
from edgesim.results import words
from edgesim.results.comparisons import Scope, final
from edgesim.results.metrics import METRICS, is_share
from edgesim.results.records import Comparison
from edgesim.results.run import Results

Measured = Mapping[str, Comparison]
"""One row's comparisons, by the key of their metric."""

UNDER_EACH = "Under each measurement stand its 95% interval and the model's value."
UNSTABLE = Cell("unstable", 1e300, is_alarming=True)
"""It sorts after every number."""


def number_cell(value: float | None, metric: str = "") -> Cell:
    """A number in the unit of a metric."""
    text = words.percent(value) if is_share(metric) else words.number(value, 3)
    return Cell(text, -1.0 if value is None else float(value))


def share_cell(value: float | None) -> Cell:
    """A share, in percent."""
    return number_cell(value)._replace(text=words.percent(value))


def measured_cell(metric: str, comparison: Comparison | None) -> Cell:
    """The measurement, over its interval, and the prediction with the verdict on it."""
    if comparison is None:
        return number_cell(None)
    model = f"model {number_cell(comparison.predicted, metric).text}"
    if comparison.unstable and comparison.simulated is None:
        return UNSTABLE._replace(model=model, verdict=comparison.verdict)
    detail = words.interval(metric, comparison)
    if comparison.refined is not None:
        detail += f"\nrefined {number_cell(comparison.refined, metric).text}"
    cell = number_cell(comparison.simulated, metric)
    return cell._replace(detail=detail, model=model, verdict=comparison.verdict)


def measured_columns(rows: Iterable[Measured]) -> dict[str, str]:
    """The headings, by key, of the metrics that have one and that any row has."""
    keys = {key for row in rows for key in row}
    return {
        key: metric.heading for key, metric in METRICS.items() if key in keys and metric.heading
    }


def measured_cells(columns: Iterable[str], row: Measured) -> list[Cell]:
    """One for each of the `measured_columns`."""
    return [measured_cell(key, row.get(key)) for key in columns]


def in_shown_units(results: Results, scope: Scope) -> tuple[dict[Any, Measured], dict[str, str]]:
    """The comparisons of nodes or replicas and their headings, with rates in the shown unit."""
    unit = rate_unit(results.scenario.problem)
    measured: dict[Any, Measured] = {}
    for name, row in final(results.findings, scope).items():
        measured[name] = {
            key: _scaled(each, unit.factor) if key == "throughput" else each
            for key, each in row.items()
        }
    columns = measured_columns(measured.values())
    if "throughput" in columns:
        columns["throughput"] = columns["throughput"].replace(PER_MS.symbol, unit.symbol)
    return measured, columns


def _scaled(comparison: Comparison, factor: float) -> Comparison:
    values = {key: getattr(comparison, key) for key in ("predicted", "simulated", "low", "high")}
    scaled = {key: value * factor for key, value in values.items() if value is not None}
    return comparison.model_copy(update=scaled)


def node_cell(results: Results, name: str) -> Cell:
    """A node's name, which shows it on the map."""
    nodes = results.scenario.problem.nodes
    node = nodes.names.index(name)
    return Cell(name, detail=nodes.tiers[node], choice=f"node {node}")
