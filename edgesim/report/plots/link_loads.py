"""How busy the links are, drawn on the map of the network."""

import math

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.ticker import PercentFormatter

from edgesim.core.arrays import FloatArray
from edgesim.report.link_tables import LinkView, link_views
from edgesim.report.plots.style import INK
from edgesim.results import words
from edgesim.results.run import Results

_WORTH_A_LABEL = 0.5
"""Below this utilisation a message hardly waits."""


def draw_link_loads(ax: Axes, results: Results, xy: FloatArray) -> bool:
    """Colour each link by its busier direction, and label the busiest with its waiting time.

    Returns False, and draws nothing, if all links are idle.
    """
    busier: dict[int, LinkView] = {}
    for view in link_views(results):  # the busiest first
        if view.shown_utilisation:
            link = view.direction // 2
            busier.setdefault(link, view)
    if not busier:
        return False

    links = list(reversed(busier))  # the busiest last, so that it is drawn on top
    ends = xy[results.scenario.problem.links[links]]
    utilisation = np.array([min(busier[link].shown_utilisation, 1.0) for link in links])
    colours = ListedColormap(colormaps["inferno_r"](np.linspace(0.12, 0.85, 64)))
    lines = LineCollection(
        list(ends), cmap=colours, norm=Normalize(0, 1), lw=0.7 + 3 * utilisation, zorder=2
    )
    lines.set_array(utilisation)
    ax.add_collection(lines)
    _draw_colour_scale(ax, lines)

    busiest = busier[links[-1]]
    if busiest.shown_utilisation >= _WORTH_A_LABEL:
        box = {"facecolor": "white", "edgecolor": INK, "lw": 0.4, "pad": 1.5}
        middle = tuple(ends[-1].mean(axis=0))
        ax.annotate(_label(busiest), middle, size=7, ha="center", va="center", bbox=box, zorder=6)
    return True


def _draw_colour_scale(ax: Axes, lines: LineCollection) -> None:
    scale = ax.inset_axes((0.25, -0.05, 0.5, 0.025))
    ax.figure.colorbar(lines, cax=scale, orientation="horizontal", format=PercentFormatter(1))
    scale.set_xlabel("Link utilisation, in the busier direction", size=8.5)
    scale.tick_params(labelsize=8)


def _label(view: LinkView) -> str:
    """Return a link's utilisation and waiting time in words, as measured if they were."""
    measured = view.last_measured
    waiting = measured.waiting.simulated if measured else view.waiting
    if waiting is None or math.isinf(waiting):
        return f"{view.shown_utilisation:.0%}, unstable"
    return f"{view.shown_utilisation:.0%}, waits {words.number(waiting, 2)} ms"
