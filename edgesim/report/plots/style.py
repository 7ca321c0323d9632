"""The one look of all figures."""

import functools
from collections.abc import Callable, Iterable
from typing import Any, ParamSpec, TypeVar

import matplotlib as mpl
from matplotlib.axes import Axes

from edgesim.errors import warn
from edgesim.report.plots.fonts import lend_fonts

Arguments = ParamSpec("Arguments")
Drawn = TypeVar("Drawn")

# Okabe and Ito's palette, which people with any common colour blindness can tell apart. Markers
# repeat the distinction for print in grey.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#000000", "#999999")
MARKERS = ("o", "s", "^", "D", "v", "P", "X")
INK, FAINT = "#222222", "#BBBBBB"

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


def styled(draw: Callable[Arguments, Drawn]) -> Callable[Arguments, Drawn]:
    """Draw in this style, and leave the caller's settings alone."""

    @functools.wraps(draw)
    def in_style(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Drawn:
        with mpl.rc_context(RC):
            drawn = draw(*args, **kwargs)
            if isinstance(drawn, Axes) and (lack := lend_fonts(drawn)):
                warn(lack)
            return drawn

    return in_style


def axes_or_new(ax: Axes | None) -> Axes:
    """The axes given, or those of a new pyplot figure."""
    if ax is not None:
        return ax
    from matplotlib import pyplot  # needs a back end, which saving files does not

    return pyplot.subplots()[1]


def series(index: int) -> dict[str, Any]:
    """The colour and marker of a class or an algorithm."""
    look = {"color": COLOURS[index % len(COLOURS)], "marker": MARKERS[index % len(MARKERS)]}
    return look | ({"markerfacecolor": "white"} if index >= len(COLOURS) else {})


def literal(name: str, longest: int = 24) -> str:
    """A user's name, shortened, and safe from Matplotlib's mathtext and hidden legend labels."""
    short = name if len(name) <= longest else name[: longest - 1] + "…"
    return (" " if short.startswith("_") else "") + short.replace("$", r"\$")


def legend_above(ax: Axes, extra: Iterable[Any] = (), columns: int = 4) -> None:
    """A legend where it cannot cover data."""
    handles = [*ax.get_legend_handles_labels()[0][:12], *extra]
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
