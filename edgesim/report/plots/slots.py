"""The figure of a run over time: one metric, slot by slot."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from edgesim.core.arrays import FloatArray
from edgesim.errors import InputError, suggestion
from edgesim.model.shown_units import rate_unit
from edgesim.report.plots.style import COLOURS, INK, axes_or_new, legend_above, styled
from edgesim.results import words
from edgesim.results.clock import clock_of
from edgesim.results.records import Comparison, Dynamics
from edgesim.results.run import Results

_PLANNED = {
    "load": "Load ({rate})",
    "cost": "Cost",
    "replicas": "Replicas",
    "migrations": "Migrations",
}
"""The metrics that the schedule alone decides, with the labels of their axes."""

_COMPARED = {
    "late": "Late (%)",
    "response_time": "Response (ms)",
    "late_with_failures": "Late or lost,\nfailures (%)",
}
"""The metrics that are both predicted and simulated, with the labels of their axes."""

_LOGARITHMIC_FROM = 30
"""If the highest slot is this many times the median, a linear axis would flatten the others."""


def metrics_over_time(dynamics: Dynamics) -> list[str]:
    """Return the metrics that `over_time` can draw for this run."""
    metrics = [*_PLANNED, *_COMPARED]
    if not dynamics.with_failures:
        metrics.remove("late_with_failures")
    return metrics


@styled
def over_time(results: Results, metric: str = "late", ax: Axes | None = None) -> Axes:
    """One metric of a run with `[dynamics]`, by slot.

    It is `load`, `cost`, `replicas` or `migrations`; or, simulated against predicted, `late`,
    `response_time` or `late_with_failures`.
    """
    dynamics = results.findings.dynamics
    options = results.scenario.dynamics
    if not (dynamics and options):
        raise InputError("these results are not of a run with [dynamics].")
    known = metrics_over_time(dynamics)
    if metric not in known:
        raise InputError(f"there is no metric {metric!r}. {suggestion(metric, known)}")
    ax = axes_or_new(ax)
    unit, ms_per_unit = words.time_unit(options.duration)
    edges = options.edges / ms_per_unit
    rate = rate_unit(results.scenario.problem)
    if metric in _PLANNED:
        _draw_planned(ax, dynamics, metric, edges, rate.factor if metric == "load" else 1)
    else:
        _draw_compared(ax, dynamics, metric, edges)
    label = (_PLANNED | _COMPARED)[metric].format(rate=rate.symbol)
    ax.set(xlim=edges[[0, -1]], xlabel=f"Time ({unit})", ylabel=label)
    clock = clock_of(results.scenario)
    if clock.shows_time_of_day:
        ticks = clock.ticks(options.duration)
        ax.set_xticks([time / ms_per_unit for time in ticks], list(ticks.values()))
        ax.set_xlabel("Time of day")
    return ax


def _draw_planned(
    ax: Axes, dynamics: Dynamics, metric: str, edges: FloatArray, factor: float
) -> None:
    """Draw a metric of the schedule as steps. `edges` are the times at which slots meet."""
    values = [getattr(slot, metric) * factor for slot in dynamics.slots]
    if metric == "migrations":
        ax.stairs(values, edges, color=COLOURS[0], fill=True, baseline=0, lw=1.2)
    else:
        ax.stairs(values, edges, color=COLOURS[0], baseline=None, lw=1.2)
    ax.set_ylim(0, 1.08 * (max(values) or 1))
    is_count = metric in ("replicas", "migrations")
    ax.yaxis.set_major_locator(MaxNLocator(3, integer=is_count))


def _draw_compared(ax: Axes, dynamics: Dynamics, metric: str, edges: FloatArray) -> None:
    """Draw a metric's prediction, over what was simulated if the run has that phase."""
    field = "response_time" if metric == "response_time" else "on_time"
    phase_key = "with_failures" if metric == "late_with_failures" else "fault_free"
    phase = dynamics.longest.get(phase_key)
    if phase:
        comparisons = [getattr(slot, field) for slot in phase.slots]
        predicted = _as_shown(field, [slot.predicted for slot in comparisons])
        simulated = _draw_simulated(ax, field, comparisons, edges)
        shown = np.concatenate([simulated, predicted])
    else:
        predicted = _as_shown(field, [getattr(slot, field) for slot in dynamics.slots])
        shown = predicted
    ax.stairs(predicted, edges, baseline=None, color=INK, lw=0.8, ls="--", label="predicted")
    _shade_overloads(ax, dynamics, edges)

    positive = shown[shown > 0]
    if len(positive) and positive.max() > _LOGARITHMIC_FROM * np.median(positive):
        ax.set(yscale="log", ylim=(np.median(positive) / 5, 2 * positive.max()))
    else:
        ax.set_ylim(0, 1.4 * positive.max(initial=1e-3))
    legend_above(ax, columns=5)


def _draw_simulated(
    ax: Axes, field: str, comparisons: list[Comparison], edges: FloatArray
) -> FloatArray:
    """Draw each slot's simulated value and interval, with a cross where the model disagrees.

    Returns the values as they are shown.
    """
    simulated = _as_shown(field, [slot.simulated for slot in comparisons])
    low = _as_shown(field, [slot.low for slot in comparisons])
    high = _as_shown(field, [slot.high for slot in comparisons])
    ax.stairs(simulated, edges, baseline=None, color=COLOURS[0], lw=1.2, label="simulated")
    band = _starts_and_ends(edges), np.repeat(low, 2), np.repeat(high, 2)
    ax.fill_between(*band, color=COLOURS[0], alpha=0.2, lw=0, label="95% interval")

    is_wrong = np.array([slot.verdict == "disagrees" for slot in comparisons])
    if is_wrong.any():
        middles = (edges[1:] + edges[:-1]) / 2
        ax.plot(
            middles[is_wrong], simulated[is_wrong], "x", color=COLOURS[3], ms=4, label="disagrees"
        )
    return simulated


def _shade_overloads(ax: Axes, dynamics: Dynamics, edges: FloatArray) -> None:
    """Shade the slots in which a replica or a link cannot keep up, over the whole height."""
    is_overloaded = np.array([slot.is_overloaded for slot in dynamics.slots])
    if is_overloaded.any():
        ax.fill_between(
            _starts_and_ends(edges),
            0,
            1,
            where=np.repeat(is_overloaded, 2).tolist(),
            transform=ax.get_xaxis_transform(),
            color=COLOURS[1],
            alpha=0.25,
            lw=0,
            label="overload",
        )


def _as_shown(field: str, values: list[float | None]) -> FloatArray:
    """Return response times as they are, and shares on time as percentages late. None is NaN."""
    numbers = np.array(values, np.float64)
    return numbers if field == "response_time" else 100 * (1 - numbers)


def _starts_and_ends(edges: FloatArray) -> FloatArray:
    """Return the start and the end of each slot in turn."""
    return np.repeat(edges, 2)[1:-1]
