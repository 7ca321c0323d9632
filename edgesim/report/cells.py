"""Numbers and comparisons as cells of the page's tables."""

from edgesim.report.page import Cell
from edgesim.results import words
from edgesim.results.records import Comparison


def number_cell(value: float | None, metric: str = "") -> Cell:
    is_share = metric in words.SHARES or metric == "share"
    return Cell(
        words.percent(value) if is_share else words.number(value, 3),
        -1.0 if value is None else float(value),
    )


def measured_cell(metric: str, comparison: Comparison) -> Cell:
    """The measurement, over its interval and its prediction."""
    if comparison.unstable and comparison.simulated is None:
        return Cell("unstable", 1e300, verdict=comparison.verdict)
    predicted = number_cell(comparison.predicted, metric).text
    detail = f"{words.interval(metric, comparison)}\nmodel {predicted}"
    return number_cell(comparison.simulated, metric)._replace(
        detail=detail, verdict=comparison.verdict
    )
