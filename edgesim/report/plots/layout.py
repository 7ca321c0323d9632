"""Which figures a run or a sweep gets, and how their panels are laid out."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from edgesim.report.folder import harmless_name
from edgesim.report.plots import checks, plans, slots, sweeps
from edgesim.report.plots.style import RC
from edgesim.results.run import Results
from edgesim.results.sweep_records import Sweep

Panel = Callable[..., Axes]

_DISTRIBUTIONS = 4
_SIZE = (6.0, 4.2)


@contextmanager
def in_house_style() -> Iterator[None]:
    """For saved files. None of the user's settings apply: some, like `text.usetex`, can fail."""
    with matplotlib.style.context(["default", RC]):
        yield


def run_figures(results: Results) -> Iterator[tuple[str, Callable[[], Figure]]]:
    """For each figure: the stem of its file, and a function that makes it."""
    findings = results.findings

    def arranged(
        panels: Sequence[Panel], columns: int = 1, size: tuple[float, float] = _SIZE
    ) -> Callable[[], Figure]:
        return partial(_figure, panels, columns, size)

    if findings.dynamics:
        metrics = slots.metrics_over_time(findings.dynamics)
        yield (
            "over_time",
            partial(_stacked, [partial(slots.over_time, results, m) for m in metrics]),
        )
        return
    if findings.steady:
        yield "response_times", arranged([partial(checks.response_times, results)])
        if apps := _telling_apps(results):
            panels = [partial(checks.distribution, results, app) for app in apps]
            yield "distributions", arranged(panels, 2, (3.3, 2.6))
        yield "miss_ratios", arranged([partial(checks.miss_ratios, results)])
    if findings.failures:
        yield "availability", arranged([partial(checks.availability, results)])
        yield "under_failures", arranged([partial(checks.under_failures, results)])
        if findings.longest_failures.over_time:
            metrics = ["response_time", "late", "lost"]
            panels = [partial(checks.outage, results, metric) for metric in metrics]
            yield "outage", arranged(panels, 1, (6, 2.3))
    yield "placement", arranged([partial(plans.placement, results)])
    yield "front", arranged([partial(plans.front, results)])
    if history := findings.placement.history:
        keys = [*history[0].best, *([] if history[0].progress is None else [None])]
        panels = [partial(plans.convergence, results, key) for key in keys]
        yield "convergence", arranged(panels, 2, (3.3, 2.5))


def sweep_figures(sweep: Sweep) -> Iterator[tuple[str, Callable[[], Figure]]]:
    """As `run_figures`: each metric along each axis."""
    axes: list[str | None] = [keys[0] for keys in sweep.axes]
    for axis in axes or [None]:
        for metric in sweeps.drawn_metrics(sweep):
            panel = partial(sweeps.sweep, sweep, metric, axis)
            yield (
                harmless_name(f"{metric}-by-{axis or 'algorithm'}"),
                partial(_figure, [panel], 1, _SIZE),
            )


def _figure(panels: Sequence[Panel], columns: int, size: tuple[float, float]) -> Figure:
    """`size` is that of one panel among several."""
    columns = min(columns, len(panels))
    rows = math.ceil(len(panels) / columns)
    inches = (size[0] * columns, size[1] * rows) if len(panels) > 1 else _SIZE
    figure = Figure(figsize=inches, dpi=RC["savefig.dpi"], layout="constrained")
    for k, draw in enumerate(panels, start=1):
        draw(ax=figure.add_subplot(rows, columns, k))
    return _laid_out(figure)


def _stacked(panels: Sequence[Panel]) -> Figure:
    """One above the other, on one axis of time."""
    figure = Figure(figsize=(6.6, 1.3 * len(panels)), dpi=RC["savefig.dpi"], layout="constrained")
    for draw, ax in zip(panels, figure.subplots(len(panels), sharex=True), strict=True):
        draw(ax=ax).label_outer()
    figure.align_ylabels()
    return _laid_out(figure)


def _laid_out(figure: Figure) -> Figure:
    # Laid out once and for all, or saving in each format would first draw it just for that.
    ConstrainedLayoutEngine().execute(figure)
    with matplotlib.rc_context({"figure.constrained_layout.use": False}):
        figure.set_layout_engine(None)
    return figure


def _telling_apps(results: Results) -> list[str]:
    """The worst app of each class, then the next worst of any."""
    apps = results.scenario.problem.apps
    measured = results.findings.longest_steady.apps
    worst = [name for name in results.findings.worst_apps if measured[name].distribution]
    class_of = apps.class_of
    leaders = {class_of[name]: name for name in reversed(worst)}.values()
    return sorted(worst, key=lambda name: name not in leaders)[:_DISTRIBUTIONS]
