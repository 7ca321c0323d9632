"""Figures of the simulation against the model. Each draws on `ax`, or a new one, and returns it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter, PercentFormatter

from edgesim.core.arrays import FloatArray
from edgesim.errors import InputError, suggestion
from edgesim.report.plots.style import (
    COLOURS,
    FAINT,
    INK,
    axes_or_new,
    legend_above,
    literal,
    series,
    styled,
)
from edgesim.results import words
from edgesim.results.bands import RAREST
from edgesim.results.records import Comparison, Steady, curve_of
from edgesim.results.run import Results
from edgesim.simulation.measurement import P99

_MOST_NAMED = 50


@styled
def response_times(results: Results, ax: Axes | None = None) -> Axes:
    """Each app's simulated mean response time against the predicted one."""
    ax = axes_or_new(ax)
    apps = list(_steady(results).apps.values())
    every = _columns([app.response_time for app in apps])
    for index, (name, members) in enumerate(results.scenario.problem.apps.class_members.items()):
        _points(ax, every[0, members], every[1:, members], label=literal(name), **series(index))
    shown = every[:2][np.isfinite(every[:2])]
    if len(shown):
        ends = np.array([shown.min() / 1.25, shown.max() * 1.25])
        tolerance = results.scenario.simulation.tolerance
        band = ends * (1 - tolerance), ends * (1 + tolerance)
        ax.fill_between(ends, *band, color=FAINT, alpha=0.4, lw=0, label=f"model ± {tolerance:.0%}")
        ax.plot(ends, ends, color=INK, lw=0.7, zorder=1)
        ax.set(xscale="log", yscale="log", xlim=ends, ylim=ends)
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_major_locator(LogLocator(subs=(1, 2, 5) if ends[1] > 4 * ends[0] else "all"))
            axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
            axis.set_minor_formatter(NullFormatter())
    ax.set(xlabel="Predicted mean response time (ms)", ylabel="Simulated, with 95% interval (ms)")
    legend_above(ax)
    return ax


@styled
def distribution(results: Results, app: str, ax: Axes | None = None) -> Axes:
    """The share of one app's requests that are slower than each time, and its deadline."""
    apps = _steady(results).apps
    if app not in apps:
        raise InputError(f"there is no app {app!r}. {suggestion(app, apps)}")
    ax = axes_or_new(ax)
    curve = apps[app].distribution
    deadline = results.scenario.problem.apps.deadline[list(apps).index(app)]
    if curve is not None:
        ax.plot(curve.time, curve.predicted, color=INK, lw=1.2, label="predicted")
        ax.plot(curve.time, curve.simulated, "o", ms=3, color=COLOURS[0], label="simulated")
        p99 = apps[app].p99
        if p99.low is not None and p99.high is not None:  # shows how noisy the tail is
            ax.hlines(
                1 - P99, p99.low, p99.high, COLOURS[0], lw=7, alpha=0.35, label="p99 interval"
            )
        if is_in_view := bool(deadline <= 1.5 * curve.time[-1]):
            ax.axvline(deadline, color=COLOURS[3], ls="--", lw=1.2, label="deadline")
        ax.legend(loc="lower left", frameon=True, framealpha=0.9, edgecolor="none")
        ax.set_xlim(right=1.05 * max(curve.time[-1], deadline * is_in_view))
    ax.set(yscale="log", ylim=(5e-4, 1.3), xlabel="Response time (ms)", ylabel="Requests slower")
    ax.set_xlim(left=0)
    ax.yaxis.set_major_formatter(FuncFormatter(_percent))
    ax.set_title(f"{literal(app, 16)}, deadline {words.number(deadline, 3)} ms")
    return ax


@styled
def miss_ratios(results: Results, ax: Axes | None = None) -> Axes:
    """The share of each app's requests that miss the deadline when nothing fails."""
    ax = axes_or_new(ax)
    _by_app(ax, results, _columns([app.miss_ratio for app in _steady(results).apps.values()]))
    ax.yaxis.set_major_formatter(FuncFormatter(_percent))
    ax.set_ylabel("Requests that miss the deadline")
    ax.set_ylim(bottom=-0.03 * ax.get_ylim()[1], top=1.03 * ax.get_ylim()[1])
    return ax


@styled
def availability(results: Results, ax: Axes | None = None) -> Axes:
    """The share of time that each app has no live replica. Arrows are upper bounds."""
    if results.findings.availability is None:
        raise InputError("these results have no phase with failures.")
    ax = axes_or_new(ax)
    down = _complements(list(results.findings.availability.apps.values()))
    is_off_scale = down[1] < RAREST
    bounds = np.where(is_off_scale, down[3].clip(RAREST), np.nan)
    down[1:, is_off_scale] = down[0, down[0] < RAREST] = np.nan
    place = _by_app(ax, results, down)
    if is_off_scale.any():
        ax.plot(place, bounds, ls="", marker=r"$\downarrow$", color=INK, label="at most this")
    shown = np.array([*down, bounds])
    lowest = np.nanmin([down[0], down[1], bounds])
    highest = np.nanmax(shown)
    ax.set(
        ylim=(lowest / 3, min(highest * 3, 1.2)),
        yscale="log",
        ylabel="Share of time without a live replica",
    )
    legend_above(ax, columns=5)
    return ax


@styled
def under_failures(results: Results, ax: Axes | None = None) -> Axes:
    """By class: the requests that are served on time with failures, and without."""
    if not results.findings.failures:
        raise InputError("these results have no phase with failures.")
    ax = axes_or_new(ax)
    classes = results.findings.longest_failures.classes
    fault_free = _complements([group.miss_ratio for group in _steady(results).classes.values()])
    bars = {
        "on time, no failures": fault_free,
        "served, with failures": _columns([group.served for group in classes.values()]),
        "on time, with failures": _columns([group.on_time for group in classes.values()]),
    }
    for k, (name, (predicted, value, low, high)) in enumerate(bars.items()):
        x = np.arange(len(classes)) + 0.27 * (k - 1)
        ax.bar(x, value, 0.25, color=COLOURS[(5, 1, 3)[k]], label=name)
        ax.vlines(x, low, high, color=INK, lw=1)
        ax.plot(x, predicted, "_", color=INK, ms=14, mew=1.5, label="" if k else "predicted")
    turn = 90 if len(classes) > 5 else 0
    ax.set_xticks(range(len(classes)), [literal(name, 12) for name in classes], rotation=turn)
    ax.set(ylim=(0, 1.03), ylabel="Share of requests sent")
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.grid(False, axis="x")
    legend_above(ax, columns=2)
    return ax


@styled
def outage(results: Results, figure: str = "response_time", ax: Axes | None = None) -> Axes:
    """Through a scripted outage, by class: the "response_time", or the share "lost" or "late"."""
    allowed = ("response_time", "lost", "late")
    if figure not in allowed:
        raise InputError(f"there is no metric {figure!r}. {suggestion(figure, allowed)}")
    if not results.findings.failures or not results.findings.longest_failures.over_time:
        raise InputError("these results have no scripted outage.")
    ax = axes_or_new(ax)
    for index, (name, over_time) in enumerate(results.findings.longest_failures.over_time.items()):
        seconds = np.array(over_time.time) / 1000
        line = np.array(curve_of(over_time, figure), np.float64)
        ax.plot(seconds, line, ms=3, markevery=5, lw=1.2, label=literal(name), **series(index))
    for k, each in enumerate(results.scenario.failures.outages):
        name = "outage" if k == 0 else ""
        ax.axvspan(each.start / 1000, each.end / 1000, color=FAINT, alpha=0.4, lw=0, label=name)
    if figure == "response_time":
        ax.set(yscale="log", ylabel="Mean response time (ms)")
    else:
        ax.set_ylabel(f"Requests {figure}")
        ax.yaxis.set_major_formatter(FuncFormatter(_percent))
    ax.set_xlabel("Time sent (s)")
    legend_above(ax)
    return ax


def _steady(results: Results) -> Steady:
    if not results.findings.steady:
        raise InputError("these results were not simulated.")
    return results.findings.longest_steady


def _percent(share: float, _: object) -> str:
    return f"{round(100 * share, 10):g}%"


def _columns(comparisons: Sequence[Comparison]) -> FloatArray:
    """Four rows: predicted, simulated, low and high. NaN stands for None."""
    rows = [(each.predicted, each.simulated, each.low, each.high) for each in comparisons]
    return np.array(rows, np.float64).T


def _complements(shares: Sequence[Comparison]) -> FloatArray:
    """As `_columns`, for one minus each share."""
    predicted, simulated, low, high = _columns(shares)
    return np.array([1 - predicted, 1 - simulated, 1 - high, 1 - low])


def _points(ax: Axes, x: Any, measured: FloatArray, **look: Any) -> None:
    value, low, high = measured
    ax.vlines(x, low, np.where(np.isnan(high), value, high), color=look["color"], lw=1)
    ax.plot(x, value, ls="", ms=4.5 if len(value) < 40 else 3, **look)


def _by_app(ax: Axes, results: Results, columns: FloatArray) -> FloatArray:
    """Apps side by side, by class and then by falling prediction. Returns each app's place."""
    apps = results.scenario.problem.apps
    members: Mapping[str, Any] = apps.class_members
    order = np.concatenate([own[np.argsort(-columns[0, own])] for own in members.values()])
    place = np.argsort(order).astype(np.float64)
    for index, (name, own) in enumerate(members.items()):
        _points(ax, place[own], columns[1:, own], label=literal(name, 12), **series(index))
    width = min(300 / len(apps), 12)
    ax.plot(place, columns[0], "_", color=INK, ms=max(width, 3), mew=1, label="predicted")
    if len(apps) <= _MOST_NAMED:
        names = [literal(name, 12) for name in apps.names]
        few = len(apps) <= 5
        ax.set_xticks(place, names, rotation=0 if few else 90, size=9 if len(apps) <= 30 else 7)
    else:
        ax.set(xticks=[], xlabel=f"{len(apps)} apps, by class and prediction")
    ax.set_xlim(-1, len(apps))
    ax.grid(False, axis="x")
    legend_above(ax)
    return place
