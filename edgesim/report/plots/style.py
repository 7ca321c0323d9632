"""The look that all figures share: colours, markers, Matplotlib's settings, labels and legends."""

import functools
from collections.abc import Callable, Iterable
from typing import Any, ParamSpec, TypeVar

import matplotlib as mpl
from matplotlib.axes import Axes

from edgesim.errors import warn
from edgesim.report.plots.fonts import lend_fonts

Arguments = ParamSpec("Arguments")
Drawn = TypeVar("Drawn")

COLOURS = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#000000", "#999999")
"""Okabe and Ito's palette, which people with any common colour blindness can tell apart."""

MARKERS = ("o", "s", "^", "D", "v", "P", "X")
"""They tell series apart where colours cannot, as in print in grey."""

INK = "#222222"
"""The colour of predictions and outlines."""

FAINT = "#BBBBBB"
"""The colour of what stays in the background, such as links and bands."""

_MOST_LEGEND_ENTRIES = 12
"""A legend with more series than this would take the room of the data."""

RC: dict[Any, Any] = {
    "figure.figsize": (6.0, 4.2),
    "figure.constrained_layout.use": True,
    "savefig.dpi": 150,
    "font.size": 10,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.grid": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#EBEBEB",
    "legend.fontsize": 8.5,
    "legend.frameon": False,
    "pdf.fonttype": 42,
    "svg.hashsalt": "edgesim",
}
"""Matplotlib's settings for all figures."""


def styled(draw: Callable[Arguments, Drawn]) -> Callable[Arguments, Drawn]:
    """Make a function draw in this style, with the fonts that its texts need.

    The caller's settings are left alone. A character that no font has gives a warning.
    """

    @functools.wraps(draw)
    def in_style(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Drawn:
        with mpl.rc_context(RC):
            drawn = draw(*args, **kwargs)
            if isinstance(drawn, Axes) and (font_note := lend_fonts(drawn)):
                warn(font_note)
            return drawn

    return in_style


def axes_or_new(ax: Axes | None) -> Axes:
    """Return the axes given, or those of a new pyplot figure."""
    if ax is not None:
        return ax
    from matplotlib import pyplot  # needs a back end, which saving files does not

    return pyplot.subplots()[1]


def series(index: int) -> dict[str, Any]:
    """Return the colour and marker of a class or an algorithm."""
    look = {"color": COLOURS[index % len(COLOURS)], "marker": MARKERS[index % len(MARKERS)]}
    if index >= len(COLOURS):  # the colours repeat, so these markers are hollow
        look["markerfacecolor"] = "white"
    return look


def literal(name: str, longest: int = 24) -> str:
    """Return a user's name, shortened, in a form that Matplotlib shows as it is written."""
    if len(name) > longest:
        name = name[: longest - 1] + "…"
    if name.startswith("_"):  # a legend would leave it out
        name = " " + name
    return name.replace("$", r"\$")  # or it would start a formula


def legend_above(ax: Axes, extra: Iterable[Any] = (), columns: int = 4) -> None:
    """Put a legend above the axes, where it cannot cover data. `extra` are more keys for it."""
    labelled, _ = ax.get_legend_handles_labels()
    handles = [*labelled[:_MOST_LEGEND_ENTRIES], *extra]
    if handles:
        ax.legend(
            handles=handles,
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=columns,
            columnspacing=1.2,
            handletextpad=0.4,
            borderaxespad=0.2,
        )
