"""Which figures a run gets, and how their panels are laid out."""

import math
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from edgesim.report.plots import checks, plans
from edgesim.report.plots.style import styled
from edgesim.results.run import Results

Panel = Callable[..., Axes]

_DISTRIBUTIONS = 4
_UNDATED: dict[str, dict[str, None]] = {
    "png": {},
    "pdf": {"CreationDate": None},
    "svg": {"Date": None},
}


@styled
def save_figures(
    figures: Iterable[tuple[str, Figure]], folder: Path, formats: Sequence[str] = ()
) -> list[str]:
    """Draw each in the house style, and save it as PNG and in `formats`. Returns their names."""
    names = []
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        for name, figure in figures:
            names.append(name)
            for suffix in dict.fromkeys(["png", *formats]):
                figure.savefig(folder / f"{name}.{suffix}", metadata=_UNDATED[suffix])
    return names


def run_figures(results: Results) -> Iterator[tuple[str, Figure]]:
    """Each figure, by the stem of its file."""
    findings = results.findings

    def arranged(
        panels: Sequence[Panel], columns: int = 1, size: tuple[float, float] = (6, 4.2)
    ) -> Figure:
        columns = min(columns, len(panels))
        rows = math.ceil(len(panels) / columns)
        figure = Figure(
            figsize=(size[0] * columns, size[1] * rows) if len(panels) > 1 else (6, 4.2)
        )
        for k, draw in enumerate(panels, start=1):
            draw(ax=figure.add_subplot(rows, columns, k))
        return figure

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
            metrics = ("response_time", "late", "lost")
            panels = [partial(checks.outage, results, metric) for metric in metrics]
            yield "outage", arranged(panels, 1, (6, 2.3))
    yield "placement", arranged([partial(plans.placement, results)])
    yield "front", arranged([partial(plans.front, results)])
    if history := findings.placement.history:
        keys = [*history[0].best, *([] if history[0].progress is None else [None])]
        panels = [partial(plans.convergence, results, key) for key in keys]
        yield "convergence", arranged(panels, 2, (3.3, 2.5))


def _telling_apps(results: Results) -> list[str]:
    """The worst app of each class, then the next worst of any."""
    apps, measured = results.scenario.problem.apps, results.findings.longest_steady.apps
    worst = [name for name in results.findings.worst_apps if measured[name].distribution]
    class_of = apps.class_of
    leaders = {class_of[name]: name for name in reversed(worst)}.values()
    return sorted(worst, key=lambda name: name not in leaders)[:_DISTRIBUTIONS]
