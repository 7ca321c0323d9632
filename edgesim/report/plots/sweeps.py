"""A sweep's figures: each metric along each axis."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from edgesim.errors import InputError, suggestion
from edgesim.report.plots.style import INK, axes_or_new, legend_above, literal, series, styled
from edgesim.results import words
from edgesim.results.sweep_records import Mean, RunRecord, Sweep, by_seed

_NOT_DRAWN = ("lower_bound", "simulation_seconds")


@styled
def sweep(results: Sweep, metric: str, axis: str | None = None, ax: Axes | None = None) -> Axes:
    """A metric's mean and 95% interval along the axis with the key `axis`, or else the first.

    Other axes are averaged. Beside a `_simulated` metric stands its prediction.
    """
    keys = next((keys for keys in results.axes if axis in (None, *keys)), [])
    if axis is not None and not keys:
        hint = suggestion(axis, [key for keys in results.axes for key in keys])
        raise InputError(f"there is no axis {axis!r}. {hint}")
    if metric not in results.metrics:
        raise InputError(f"there is no metric {metric!r}. {suggestion(metric, results.metrics)}")
    ax = axes_or_new(ax)
    groups = results.grouped(keys)
    algorithms = results.algorithms
    x, ticks = _positions([list(point.values()) for point, _ in groups])
    twin = metric.replace("_simulated", "_predicted") if metric.endswith("_simulated") else None
    spacing = min(0.01, 0.08 / len(algorithms)) * np.ptp(x)
    order = np.argsort(x)
    for k, name in enumerate(algorithms):
        shifted = x[order] + (spacing * (k - (len(algorithms) - 1) / 2) if keys else k)
        runs = [groups[group][1] for group in order]
        look = series(k)
        mean, low, high = _means(runs, name, metric)
        ax.vlines(shifted, low, high, color=look["color"], lw=0.8)
        ax.plot(shifted, mean, lw=1.2, ms=4.5, label=literal(name, 20) if keys else "", **look)
        if twin:
            ax.plot(shifted, _means(runs, name, twin)[0], "_--", ms=12, lw=0.8, color=look["color"])
    if not keys:
        x = np.arange(len(algorithms))
        ticks = [literal(name, 20) for name in algorithms]
        ax.set_xlim(-0.5, len(x) - 0.5)
    if len(x) <= 15:
        crowded = sum(map(len, ticks)) > 45
        ax.set_xticks(x, ticks, rotation=30 * crowded, ha="right" if crowded else "center")
    if all(float(run.figures.get(metric) or 0) >= 0 for run in results.runs):
        bottom, top = ax.get_ylim()  # a t interval from few seeds reaches below zero
        ax.set_ylim(max(bottom, -0.02 * top), top)
    others = " (mean over the other axes)" if len(results.axes) > 1 else ""
    ax.set(
        xlabel=literal(", ".join(keys), 50) + others, ylabel=literal(words.axis_label(metric), 50)
    )
    dashes = "--" if len(groups) > 1 else "-"  # a lone prediction is drawn as one stroke
    predicted = [Line2D([], [], ls=dashes, lw=0.8, color=INK, label="predicted")] if twin else []
    legend_above(ax, predicted)
    return ax


def drawn_metrics(results: Sweep) -> list[str]:
    """Those over all requests. The classes' own are in the tables."""
    return [
        metric
        for metric in results.metrics
        if not ("." in metric or metric.endswith("_predicted") or metric in _NOT_DRAWN)
    ]


def _positions(steps: list[list[Any]]) -> tuple[Any, list[str]]:
    """By the first key's value if that is a number, or else evenly."""
    first = [step[0] for step in steps if step and type(step[0]) in (int, float)]
    is_scale = len(set(first)) == len(steps) and np.isfinite(first).all()
    x = np.array(first if is_scale else range(len(steps)), np.float64)
    if len(x) > 2 and np.diff(np.sort(x)).min() < np.ptp(x) / 25 and len(x) <= 15:
        x = np.argsort(np.argsort(x)).astype(np.float64)  # or the labels would run together
    return x, [literal(", ".join(map(str, step)), 20) for step in steps]


def _means(groups: Sequence[list[RunRecord]], algorithm: str, metric: str) -> Any:
    """Three rows: the means, the lows and the highs."""
    rows = []
    for runs in groups:
        values = [
            words.scaled(metric, value) for value in by_seed(runs, algorithm, metric).values()
        ]
        rows.append(Mean.of(values)[1:] if values else (None, None, None))
    return np.array(rows, np.float64).T
