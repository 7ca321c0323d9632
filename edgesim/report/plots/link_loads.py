"""How busy the links are, on the map."""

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
    """Each link by its busier direction, with the waiting on the busiest. False if all are idle."""
    busier: dict[int, LinkView] = {}
    for view in link_views(results):
        if view.shown_utilisation:
            busier.setdefault(view.direction // 2, view)
    if not busier:
        return False
    ends = xy[results.scenario.problem.links[list(busier)]]
    shares = np.array([min(view.shown_utilisation, 1.0) for view in busier.values()])
    colours = ListedColormap(colormaps["inferno_r"](np.linspace(0.12, 0.85, 64)))
    lines = LineCollection(
        list(ends[::-1]), cmap=colours, norm=Normalize(0, 1), lw=0.7 + 3 * shares[::-1], zorder=2
    )
    lines.set_array(shares[::-1])
    ax.add_collection(lines)
    scale = ax.inset_axes((0.25, -0.05, 0.5, 0.025))
    ax.figure.colorbar(lines, cax=scale, orientation="horizontal", format=PercentFormatter(1))
    scale.set_xlabel("Link utilisation, in the busier direction", size=8.5)
    scale.tick_params(labelsize=8)
    if (busiest := next(iter(busier.values()))).shown_utilisation >= _WORTH_A_LABEL:
        box = {"facecolor": "white", "edgecolor": INK, "lw": 0.4, "pad": 1.5}
        middle = tuple(ends[0].mean(axis=0))
        ax.annotate(_label(busiest), middle, size=7, ha="center", va="center", bbox=box, zorder=6)
    return True


def _label(view: LinkView) -> str:
    seen = view.last_measured
    waiting = seen.waiting.simulated if seen else view.waiting
    if waiting is None or math.isinf(waiting):
        return f"{view.shown_utilisation:.0%}, unstable"
    return f"{view.shown_utilisation:.0%}, waits {words.number(waiting, 2)} ms"
