"""The simulation against the traces of a running system."""

from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from edgesim.errors import InputError, plural, suggestion
from edgesim.report.plots.style import COLOURS, INK, axes_or_new, literal, styled
from edgesim.report.traced import traced_rows
from edgesim.results import words
from edgesim.results.run import Results
from edgesim.scenario.scenario import traced_of


@styled
def traced(results: Results, app: str, ax: Axes | None = None) -> Axes:
    """The share of one app's requests that are slower than each time: traced, and simulated."""
    by_app = traced_of(results.scenario)
    if not (by_app and results.findings.steady):
        raise InputError("these results have no simulation of an app with the key `traced`.")
    if app not in by_app:
        raise InputError(f"there is no traced app {app!r}. {suggestion(app, by_app)}")
    ax = axes_or_new(ax)
    measured = results.findings.longest_steady.apps[app]
    row = next(row for row in traced_rows(results) if row["app"] == app)
    if curve := measured.distribution:
        label = f"simulated, at {words.number(row['simulated_per_second'], 3)}/s"
        ax.plot(curve.time, curve.simulated, color=COLOURS[0], lw=1.5, label=label)
    if measured.response_time.simulated is not None:
        ax.axvline(measured.response_time.simulated, color=COLOURS[0], lw=1)
    times = by_app[app].times_by_share
    slower = [1 - share for share in times]
    label = f"traced, at {words.number(row['traced_per_second'], 3)}/s"
    ax.plot(list(times.values()), slower, "o", ms=4, color=INK, label=label)
    ax.axvline(by_app[app].mean, color=INK, ls=":", lw=1.2)
    ax.plot([], [], "|", color=INK, ms=10, label="their means")
    ax.set(yscale="log", ylim=(5e-3, 1.3), xlabel="Response time (ms)", ylabel="Requests slower")
    latest = max([*times.values(), by_app[app].mean, measured.p99.simulated or 0.0])
    ax.set_xlim(0, 1.15 * latest or 1)
    ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    ax.legend(loc="best", frameon=True, framealpha=0.9, edgecolor="none")
    ax.set_title(f"{literal(app, 26)}, {plural(by_app[app].requests, 'trace')}")
    return ax
