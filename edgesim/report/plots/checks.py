"""Figures of the simulation against the model. Each draws on `ax`, or a new one, and returns it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter, PercentFormatter

from edgesim.core.arrays import FloatArray, IntArray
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
"""With more apps side by side, their names would overlap."""

_DEADLINE_IN_VIEW = 1.5
"""A deadline is shown up to this many times a curve's end. A later one would squeeze the curve."""


class _Columns(NamedTuple):
    """One metric of several apps or classes, as arrays for drawing. NaN stands for no value."""

    predicted: FloatArray
    simulated: FloatArray
    low: FloatArray
    high: FloatArray
    refined: FloatArray

    def among(self, members: IntArray) -> "_Columns":
        """Return the entries of these members only."""
        return _Columns(*(column[members] for column in self))

    def complement(self) -> "_Columns":
        """Return one minus each share. The ends of the interval change places."""
        return _Columns(*(1 - column for column in self._replace(low=self.high, high=self.low)))


@styled
def response_times(results: Results, ax: Axes | None = None) -> Axes:
    """Each app's simulated mean response time against the predicted one."""
    ax = axes_or_new(ax)
    times = _columns([app.response_time for app in _steady(results).apps.values()])
    for index, (name, members) in enumerate(results.scenario.problem.apps.class_members.items()):
        of_class = times.among(members)
        _draw_simulated(ax, of_class.predicted, of_class, label=literal(name), **series(index))
    shown = np.concatenate([times.predicted, times.simulated])
    shown = shown[np.isfinite(shown) & (shown > 0)]  # an app that only sends takes no time
    if len(shown):
        ends = np.array([shown.min() / 1.25, shown.max() * 1.25])
        _draw_diagonal(ax, ends, results.scenario.simulation.tolerance)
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
        latest = curve.time[-1]
        if deadline <= _DEADLINE_IN_VIEW * latest:
            ax.axvline(deadline, color=COLOURS[3], ls="--", lw=1.2, label="deadline")
            latest = max(latest, deadline)
        ax.legend(loc="lower left", frameon=True, framealpha=0.9, edgecolor="none")
        ax.set_xlim(right=1.05 * latest)
    ax.set(yscale="log", ylim=(5e-4, 1.3), xlabel="Response time (ms)", ylabel="Requests slower")
    ax.set_xlim(left=0)
    ax.yaxis.set_major_formatter(FuncFormatter(_percent))
    ax.set_title(f"{literal(app, 16)}, deadline {words.number(deadline, 3)} ms")
    return ax


@styled
def miss_ratios(results: Results, ax: Axes | None = None) -> Axes:
    """The share of each app's requests that miss the deadline when nothing fails."""
    ax = axes_or_new(ax)
    missed = _columns([app.miss_ratio for app in _steady(results).apps.values()])
    _draw_by_app(ax, results, missed)
    ax.yaxis.set_major_formatter(FuncFormatter(_percent))
    ax.set_ylabel("Requests that miss the deadline")
    _, top = ax.get_ylim()
    ax.set_ylim(bottom=-0.03 * top, top=1.03 * top)
    return ax


@styled
def availability(results: Results, ax: Axes | None = None) -> Axes:
    """The share of time that each app has no live replica. Arrows are upper bounds."""
    if results.findings.availability is None:
        raise InputError("these results have no phase with failures.")
    ax = axes_or_new(ax)
    down = _columns(list(results.findings.availability.apps.values())).complement()

    # A share that is too small for the logarithmic axis is hidden, and an arrow shows its bound.
    is_off_scale = down.simulated < RAREST
    bounds = np.where(is_off_scale, down.high.clip(RAREST), np.nan)
    for column in (down.simulated, down.low, down.high):
        column[is_off_scale] = np.nan
    down.predicted[down.predicted < RAREST] = np.nan

    place = _draw_by_app(ax, results, down)
    if is_off_scale.any():
        ax.plot(place, bounds, ls="", marker=r"$\downarrow$", color=INK, label="at most this")
    lowest = np.nanmin([down.predicted, down.simulated, bounds])
    highest = np.nanmax([*down, bounds])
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
    missed = _columns([group.miss_ratio for group in _steady(results).classes.values()])
    served = _columns([group.served for group in classes.values()])
    on_time = _columns([group.on_time for group in classes.values()])
    bars = [
        ("on time, no failures", COLOURS[5], missed.complement()),
        ("served, with failures", COLOURS[1], served),
        ("on time, with failures", COLOURS[3], on_time),
    ]
    for k, (name, colour, shares) in enumerate(bars):
        x = np.arange(len(classes)) + 0.27 * (k - 1)
        ax.bar(x, shares.simulated, 0.25, color=colour, label=name)
        ax.vlines(x, shares.low, shares.high, color=INK, lw=1)
        label = "predicted" if k == 0 else ""
        ax.plot(x, shares.predicted, "_", color=INK, ms=14, mew=1.5, label=label)
        if np.isfinite(shares.refined).any():
            label = "refined" if k == len(bars) - 1 else ""
            ax.plot(x, shares.refined, "D", color=INK, mfc="white", ms=5, mew=1, label=label)
    rotation = 90 if len(classes) > 5 else 0
    ax.set_xticks(range(len(classes)), [literal(name, 12) for name in classes], rotation=rotation)
    ax.set(ylim=(0, 1.03), ylabel="Share of requests sent")
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.grid(False, axis="x")
    legend_above(ax, columns=3)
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
    for k, scripted in enumerate(results.scenario.failures.outages):
        label = "outage" if k == 0 else ""
        start = scripted.start / 1000
        end = scripted.end / 1000
        ax.axvspan(start, end, color=FAINT, alpha=0.4, lw=0, label=label)
    if figure == "response_time":
        ax.set(yscale="log", ylabel="Mean response time (ms)")
    else:
        ax.set_ylabel(f"Requests {figure}")
        ax.yaxis.set_major_formatter(FuncFormatter(_percent))
    ax.set_xlabel("Time sent (s)")
    legend_above(ax)
    return ax


def _steady(results: Results) -> Steady:
    """Return the fault-free phase to draw. Raises InputError if there is none."""
    if not results.findings.steady:
        raise InputError("these results were not simulated.")
    return results.findings.longest_steady


def _percent(share: float, _: object) -> str:
    """Return the label of a tick as a percentage, with only the digits that it needs."""
    return f"{round(100 * share, 10):g}%"


def _columns(comparisons: Sequence[Comparison]) -> _Columns:
    rows = [
        (each.predicted, each.simulated, each.low, each.high, each.refined) for each in comparisons
    ]
    return _Columns(*np.array(rows, np.float64).T)


def _draw_diagonal(ax: Axes, ends: FloatArray, tolerance: float) -> None:
    """Draw the line on which simulation and model agree, and its band, on logarithmic axes."""
    band = ends * (1 - tolerance), ends * (1 + tolerance)
    ax.fill_between(ends, *band, color=FAINT, alpha=0.4, lw=0, label=f"model ± {tolerance:.0%}")
    ax.plot(ends, ends, color=INK, lw=0.7, zorder=1)
    ax.set(xscale="log", yscale="log", xlim=ends, ylim=ends)
    is_wide = ends[1] > 4 * ends[0]
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if is_wide else "all"))
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axis.set_minor_formatter(NullFormatter())


def _draw_simulated(ax: Axes, x: FloatArray, columns: _Columns, **look: Any) -> None:
    """Draw the simulated values as points, each with a line for its interval."""
    top = np.where(np.isnan(columns.high), columns.simulated, columns.high)
    ax.vlines(x, columns.low, top, color=look["color"], lw=1)
    ax.plot(x, columns.simulated, ls="", ms=4.5 if len(x) < 40 else 3, **look)


def _draw_by_app(ax: Axes, results: Results, columns: _Columns) -> FloatArray:
    """Draw the apps side by side, by class and then by falling prediction.

    Returns each app's place on the horizontal axis.
    """
    apps = results.scenario.problem.apps
    order: list[int] = []
    for members in apps.class_members.values():
        order.extend(members[np.argsort(-columns.predicted[members])])
    place = np.argsort(order).astype(np.float64)

    for index, (name, members) in enumerate(apps.class_members.items()):
        of_class = columns.among(members)
        _draw_simulated(ax, place[members], of_class, label=literal(name, 12), **series(index))
    dash_width = np.clip(300 / len(place), 3, 12)
    ax.plot(place, columns.predicted, "_", color=INK, ms=dash_width, mew=1, label="predicted")

    if len(place) <= _MOST_NAMED:
        names = [literal(name, 12) for name in apps.class_of]
        rotation = 0 if len(place) <= 5 else 90
        size = 9 if len(place) <= 30 else 7
        ax.set_xticks(place, names, rotation=rotation, size=size)
    else:
        ax.set(xticks=[], xlabel=f"{len(place)} apps, by class and prediction")
    ax.set_xlim(-1, len(place))
    ax.grid(False, axis="x")
    legend_above(ax)
    return place
