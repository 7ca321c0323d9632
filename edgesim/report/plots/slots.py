"""A run over time: one metric, slot by slot."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from edgesim.core.arrays import FloatArray
from edgesim.errors import InputError, suggestion
from edgesim.report.plots.style import COLOURS, INK, axes_or_new, legend_above, styled
from edgesim.results import words
from edgesim.results.records import Dynamics
from edgesim.results.run import Results

_PLANNED = {
    "load": "Load (/ms)",
    "cost": "Cost",
    "replicas": "Replicas",
    "migrations": "Migrations",
}
_COMPARED = {
    "late": "Late (%)",
    "response_time": "Response (ms)",
    "late_with_failures": "Late or lost,\nfailures (%)",
}
_LOGARITHMIC_FROM = 30
"""The ratio of the highest slot to the typical one, beyond which that would be lost in the axis."""


def metrics_over_time(dynamics: Dynamics) -> list[str]:
    """Those that `over_time` can draw."""
    return [m for m in _PLANNED | _COMPARED if dynamics.with_failures or m != "late_with_failures"]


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
    if metric not in (known := metrics_over_time(dynamics)):
        raise InputError(f"there is no metric {metric!r}. {suggestion(metric, known)}")
    ax = axes_or_new(ax)
    (unit, size) = words.time_unit(options.duration)
    edges = options.edges / size
    if metric in _PLANNED:
        values = [getattr(slot, metric) for slot in dynamics.slots]
        ax.stairs(
            values,
            edges,
            color=COLOURS[0],
            fill=metric == "migrations",
            baseline=0 if metric == "migrations" else None,
            lw=1.2,
        )
        ax.set_ylim(0, 1.08 * (max(values) or 1))
        ax.yaxis.set_major_locator(MaxNLocator(3, integer=metric in ("replicas", "migrations")))
    else:
        _compared(ax, dynamics, metric, edges)
    ax.set(xlim=edges[[0, -1]], xlabel=f"Time ({unit})", ylabel=(_PLANNED | _COMPARED)[metric])
    return ax


def _compared(ax: Axes, dynamics: Dynamics, metric: str, edges: FloatArray) -> None:
    key = "response_time" if metric == "response_time" else "on_time"
    phase = dynamics.longest.get(
        "with_failures" if metric == "late_with_failures" else "fault_free"
    )

    def shown(values: list[float | None]) -> FloatArray:
        numbers = np.array(values, np.float64)
        return numbers if key == "response_time" else 100 * (1 - numbers)

    drawn = predicted = shown([getattr(slot, key) for slot in dynamics.slots])
    if phase:
        seen = [getattr(slot, key) for slot in phase.slots]
        predicted, drawn, low, high = (
            shown([getattr(each, side) for each in seen])
            for side in ("predicted", "simulated", "low", "high")
        )
        ax.stairs(drawn, edges, baseline=None, color=COLOURS[0], lw=1.2, label="simulated")
        band = np.repeat(edges, 2)[1:-1], np.repeat(low, 2), np.repeat(high, 2)
        ax.fill_between(*band, color=COLOURS[0], alpha=0.2, lw=0, label="95% interval")
        if (is_wrong := np.array([each.verdict == "disagrees" for each in seen])).any():
            middles = (edges[1:] + edges[:-1]) / 2
            ax.plot(
                middles[is_wrong], drawn[is_wrong], "x", color=COLOURS[3], ms=4, label="disagrees"
            )
    ax.stairs(predicted, edges, baseline=None, color=INK, lw=0.8, ls="--", label="predicted")
    if (is_overloaded := np.array([slot.is_overloaded for slot in dynamics.slots])).any():
        where = np.repeat(is_overloaded, 2)
        across = ax.get_xaxis_transform()
        times = np.repeat(edges, 2)[1:-1]
        ax.fill_between(
            times,
            0,
            1,
            where=where.tolist(),
            transform=across,
            color=COLOURS[1],
            alpha=0.25,
            lw=0,
            label="overload",
        )
    values = np.concatenate([drawn, predicted])
    values = values[values > 0]
    if len(values) and values.max() > _LOGARITHMIC_FROM * np.median(values):
        ax.set(yscale="log", ylim=(np.median(values) / 5, 2 * values.max()))
    else:
        ax.set_ylim(0, 1.4 * values.max(initial=1e-3))
    legend_above(ax, columns=5)
