"""Which figures a run or a sweep gets, and how their panels are laid out in the saved files.

Within `in_house_style`, each figure that `run_figures` or `sweep_figures` lists is made, goes
through `prepare_for_saving`, and is saved.
"""

import inspect
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from edgesim.report.folder import harmless_name
from edgesim.report.plots import checks, plans, slots, sweeps, traces
from edgesim.report.plots.fonts import lend_fonts
from edgesim.report.plots.style import RC
from edgesim.results.run import Results
from edgesim.results.sweep_records import Sweep
from edgesim.scenario.scenario import traced_of

Panel = Callable[..., Axes]
"""A function that draws on the axes `ax`, and returns them."""

NamedFigure = tuple[str, Callable[[], Figure]]
"""The stem of a figure's file, and a function that makes the figure."""

_MOST_DISTRIBUTIONS = 4
"""The apps whose response times get a panel. Two rows of two are still legible on the page."""


@contextmanager
def in_house_style() -> Iterator[None]:
    """Set the style of saved files, without the user's settings: `text.usetex` for one can fail."""
    with matplotlib.style.context(["default", RC]):
        yield


def run_figures(results: Results) -> Iterator[NamedFigure]:
    """Yield the figures of a run, in the order of the page."""
    findings = results.findings
    if findings.dynamics:
        metrics = slots.metrics_over_time(findings.dynamics)
        panels = [_panel(slots.over_time, results, metric) for metric in metrics]
        yield "over_time", partial(_stacked, panels)
        return
    if findings.steady:
        yield from _fault_free_figures(results)
    if findings.failures:
        yield from _failure_figures(results)
    yield from _plan_figures(results)


def sweep_figures(sweep: Sweep) -> Iterator[NamedFigure]:
    """Yield the figures of a sweep: each metric along each axis, or else by algorithm."""
    axes: list[str | None] = [keys[0] for keys in sweep.axes]
    for axis in axes or [None]:
        for metric in sweeps.drawn_metrics(sweep):
            name = harmless_name(f"{metric}-by-{axis or 'algorithm'}")
            yield name, partial(_single, _panel(sweeps.sweep, sweep, metric, axis))


def prepare_for_saving(figure: Figure) -> str | None:
    """Give a figure its fonts, and fix its layout. Returns a warning if a font is lacking."""
    font_note = lend_fonts(figure)  # first, since the layout depends on the size of each text
    # Laid out once and for all, or saving in each format would first draw it just for that.
    ConstrainedLayoutEngine().execute(figure)
    with matplotlib.rc_context({"figure.constrained_layout.use": False}):
        figure.set_layout_engine(None)
    return font_note


def _fault_free_figures(results: Results) -> Iterator[NamedFigure]:
    if by_app := traced_of(results.scenario):
        most_traced = sorted(by_app, key=lambda app: -by_app[app].requests)[:_MOST_DISTRIBUTIONS]
        panels = [_panel(traces.traced, results, app) for app in most_traced]
        yield "traced", partial(_grid, panels, columns=2, panel_inches=(3.3, 2.6))
    yield "response_times", partial(_single, _panel(checks.response_times, results))
    if apps := _apps_worth_a_panel(results):
        panels = [_panel(checks.distribution, results, app) for app in apps]
        yield "distributions", partial(_grid, panels, columns=2, panel_inches=(3.3, 2.6))
    yield "miss_ratios", partial(_single, _panel(checks.miss_ratios, results))


def _failure_figures(results: Results) -> Iterator[NamedFigure]:
    yield "availability", partial(_single, _panel(checks.availability, results))
    yield "under_failures", partial(_single, _panel(checks.under_failures, results))
    if results.findings.longest_failures.over_time:
        metrics = ("response_time", "late", "lost")
        panels = [_panel(checks.outage, results, metric) for metric in metrics]
        yield "outage", partial(_grid, panels, columns=1, panel_inches=(6, 2.3))


def _plan_figures(results: Results) -> Iterator[NamedFigure]:
    yield "placement", partial(_single, _panel(plans.placement, results))
    yield "front", partial(_single, _panel(plans.front, results))
    if history := results.findings.placement.history:
        panels = [_panel(plans.convergence, results, objective) for objective in history[0].best]
        if history[0].progress is not None:
            panels.append(_panel(plans.convergence, results))
        yield "convergence", partial(_grid, panels, columns=2, panel_inches=(3.3, 2.5))


def _apps_worth_a_panel(results: Results) -> list[str]:
    """Return the worst app of each class, then the next worst of any."""
    class_of = results.scenario.problem.apps.class_of
    measured = results.findings.longest_steady.apps
    worst_of_class: dict[str, str] = {}
    others = []
    for app in results.findings.worst_apps:
        if not measured[app].distribution:
            continue
        if class_of[app] in worst_of_class:
            others.append(app)
        else:
            worst_of_class[class_of[app]] = app
    return [*worst_of_class.values(), *others][:_MOST_DISTRIBUTIONS]


def _panel(draw: Callable[..., Axes], *arguments: object) -> Panel:
    """Bind a drawing function to all its arguments but `ax`.

    Its `styled` wrapper is left off, since a saved figure gets its style and fonts as a whole.
    """
    return partial(inspect.unwrap(draw), *arguments)


def _empty_figure(inches: tuple[float, float]) -> Figure:
    return Figure(figsize=inches, dpi=RC["savefig.dpi"], layout="constrained")


def _single(draw: Panel) -> Figure:
    """Make a figure of one panel."""
    figure = _empty_figure(RC["figure.figsize"])
    draw(ax=figure.add_subplot())
    return figure


def _grid(panels: Sequence[Panel], columns: int, panel_inches: tuple[float, float]) -> Figure:
    """Make a figure with the panels in rows. A lone panel gets the size of a whole figure."""
    if len(panels) == 1:
        return _single(panels[0])
    rows = math.ceil(len(panels) / columns)
    width, height = panel_inches
    figure = _empty_figure((width * columns, height * rows))
    for place, draw in enumerate(panels, start=1):
        draw(ax=figure.add_subplot(rows, columns, place))
    return figure


def _stacked(panels: Sequence[Panel]) -> Figure:
    """Make a figure with the panels one above the other, on one axis of time."""
    figure = _empty_figure((6.6, 1.3 * len(panels)))
    for draw, ax in zip(panels, figure.subplots(len(panels), sharex=True), strict=True):
        draw(ax=ax)
        ax.label_outer()
    figure.align_ylabels()
    return figure
