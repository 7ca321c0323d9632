"""A sweep's figures: each metric along each axis."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike

from edgesim.core.arrays import FloatArray
from edgesim.errors import InputError, suggestion
from edgesim.report.plots.style import INK, axes_or_new, legend_above, literal, series, styled
from edgesim.results import words
from edgesim.results.sweep_records import Mean, RunRecord, Sweep, by_seed

_NOT_DRAWN = ("lower_bound", "simulation_seconds")
"""These say little about an algorithm, so only the tables have them."""

_MOST_TICKS = 15
"""With more steps on an axis, there is no room for a label at each."""

_MOST_LEVEL_CHARACTERS = 45
"""If the labels of an axis are longer than this in all, they are slanted to fit."""

_MOST_GAPS = 25
"""Two labels run together if the gap between them fits into the axis more often than this."""


@styled
def sweep(results: Sweep, metric: str, axis: str | None = None, ax: Axes | None = None) -> Axes:
    """A metric's mean and 95% interval along the axis with the key `axis`, or else the first.

    Other axes are averaged. Beside a `_simulated` metric stands its prediction.
    """
    keys = _keys_of_axis(results, axis)
    if metric not in results.metrics:
        raise InputError(f"there is no metric {metric!r}. {suggestion(metric, results.metrics)}")
    ax = axes_or_new(ax)
    groups = results.grouped(keys)
    x, labels = _positions([list(point.values()) for point, _ in groups])
    prediction = _prediction_of(metric)

    order = np.argsort(x)
    runs_by_step = [groups[step][1] for step in order]
    algorithms = results.algorithms
    spacing = min(0.01, 0.08 / len(algorithms)) * np.ptp(x)
    for index, algorithm in enumerate(algorithms):
        if keys:  # a little apart, so that the algorithms' intervals do not cover each other
            shifted = x[order] + spacing * (index - (len(algorithms) - 1) / 2)
            label = literal(algorithm, 20)
        else:  # a sweep without axes has the algorithms side by side
            shifted = x[order] + index
            label = ""
        look = series(index)
        mean, low, high = _means(runs_by_step, algorithm, metric)
        ax.vlines(shifted, low, high, color=look["color"], lw=0.8)
        ax.plot(shifted, mean, lw=1.2, ms=4.5, label=label, **look)
        if prediction:
            predicted = _means(runs_by_step, algorithm, prediction)[0]
            ax.plot(shifted, predicted, "_--", ms=12, lw=0.8, color=look["color"])

    if keys:
        _set_ticks(ax, x, labels)
    else:
        ax.set_xlim(-0.5, len(algorithms) - 0.5)
        _set_ticks(ax, np.arange(len(algorithms)), [literal(name, 20) for name in algorithms])
    _finish_axes(ax, results, metric, keys)

    extra_keys = []
    if prediction:
        dashes = "--" if len(groups) > 1 else "-"  # a lone prediction is drawn as one stroke
        extra_keys.append(Line2D([], [], ls=dashes, lw=0.8, color=INK, label="predicted"))
    legend_above(ax, extra_keys)
    return ax


def drawn_metrics(results: Sweep) -> list[str]:
    """Return the metrics that get a figure. Those of a single class are only in the tables."""
    metrics = []
    for metric in results.metrics:
        is_of_a_class = "." in metric
        if not (is_of_a_class or metric.endswith("_predicted") or metric in _NOT_DRAWN):
            metrics.append(metric)
    return metrics


def _keys_of_axis(results: Sweep, axis: str | None) -> list[str]:
    """Return the keys that vary together with the key `axis`, or else those of the first axis."""
    if axis is None:
        return results.axes[0] if results.axes else []
    for keys in results.axes:
        if axis in keys:
            return keys
    known = [key for keys in results.axes for key in keys]
    raise InputError(f"there is no axis {axis!r}. {suggestion(axis, known)}")


def _prediction_of(metric: str) -> str | None:
    """Return the name of the metric that predicts this one, if this one is simulated."""
    if metric.endswith("_simulated"):
        return metric.replace("_simulated", "_predicted")
    return None


def _positions(steps: list[list[Any]]) -> tuple[FloatArray, list[str]]:
    """Return where each step of an axis stands, and its label. A step has a value for each key.

    The steps stand at their first values if those are distinct numbers, or else evenly.
    """
    numbers = [step[0] for step in steps if step and type(step[0]) in (int, float)]
    is_scale = len(set(numbers)) == len(steps) and np.isfinite(numbers).all()
    x = np.array(numbers if is_scale else range(len(steps)), np.float64)
    if 2 < len(x) <= _MOST_TICKS:
        smallest_gap = np.diff(np.sort(x)).min()
        if smallest_gap < np.ptp(x) / _MOST_GAPS:
            ranks = np.argsort(np.argsort(x))
            x = ranks.astype(np.float64)
    labels = [literal(", ".join(map(str, step)), 20) for step in steps]
    return x, labels


def _means(runs_by_step: Sequence[list[RunRecord]], algorithm: str, metric: str) -> FloatArray:
    """Return three rows, by step: the mean over the seeds, and its interval's low and high end."""
    rows: list[tuple[float | None, ...]] = []
    for runs in runs_by_step:
        values = by_seed(runs, algorithm, metric).values()
        if values:
            over_seeds = Mean.of([words.scaled(metric, value) for value in values])
            rows.append((over_seeds.mean, over_seeds.low, over_seeds.high))
        else:
            rows.append((None, None, None))
    return np.array(rows, np.float64).T


def _set_ticks(ax: Axes, x: ArrayLike, labels: list[str]) -> None:
    """Label each step, unless there are too many."""
    if len(labels) > _MOST_TICKS:
        return
    if sum(map(len, labels)) > _MOST_LEVEL_CHARACTERS:
        ax.set_xticks(x, labels, rotation=30, ha="right")
    else:
        ax.set_xticks(x, labels, rotation=0, ha="center")


def _finish_axes(ax: Axes, results: Sweep, metric: str, keys: list[str]) -> None:
    """Name both axes, and cut the view near zero if the metric is never negative."""
    if all(float(run.figures.get(metric) or 0) >= 0 for run in results.runs):
        bottom, top = ax.get_ylim()  # a t interval from few seeds reaches below zero
        ax.set_ylim(max(bottom, -0.02 * top), top)
    xlabel = literal(", ".join(keys), 50)
    if len(results.axes) > 1:
        xlabel += " (mean over the other axes)"
    ax.set(xlabel=xlabel, ylabel=literal(words.axis_label(metric), 50))
