"""The layers of the map that shows a plan: links, flows, nodes as pies of their CPU, and names."""

from typing import NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PatchCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, FancyArrowPatch, Patch, Wedge
from scipy.spatial import KDTree

from edgesim.analytic.prediction import flows_on
from edgesim.core.arrays import BoolArray, FloatArray
from edgesim.errors import plural
from edgesim.model import CPU, Plan, Problem
from edgesim.model.allocation import allocation, cpu_at_disposal
from edgesim.report.plots.style import COLOURS, FAINT, INK, literal, series
from edgesim.report.positions import node_positions

_MOST_NAMED = 42
"""With more nodes than 40, a core and the cloud, their names would cover the map."""

_MOST_WITH_ALL_LINKS = 10
"""With more nodes, the links from each to a core beside the map would cover the other links."""

_MOST_FLOWS = 12
"""More arrows than this cannot be told apart."""

_NEGLIGIBLE_WEIGHT = 0.01
"""A flow gets no arrow if it has at most this share of the flow that matters most."""

_NEGLIGIBLE_LATE_SHARE = 1e-4
"""If at most this share of the requests between nodes is late, the arrows show load instead."""

_MOST_CLASS_KEYS = 8
"""The classes in the legend. After these the colours repeat."""


class Discs(NamedTuple):
    """The discs that stand for the nodes on the map. Each field has an entry for each node."""

    xy: FloatArray
    radius: FloatArray
    is_aside: BoolArray
    """Whether it stands beside the map, as the cloud does."""


class _Box(NamedTuple):
    """The room that a node or a name takes on the map, as a rectangle around its centre."""

    x: float
    y: float
    half_width: float
    half_height: float

    def is_clear_of(self, other: "_Box") -> bool:
        is_beside = abs(self.x - other.x) > self.half_width + other.half_width
        is_above_or_below = abs(self.y - other.y) > self.half_height + other.half_height
        return is_beside or is_above_or_below


def node_discs(problem: Problem) -> Discs:
    """Return a disc for each node, small enough for the usual gap between neighbours."""
    xy, is_aside = node_positions(problem)
    size = _map_size(xy)
    gaps = KDTree(xy).query(xy, k=2)[0][:, 1]  # the nearest point to a node is the node itself
    usual = np.clip(0.3 * np.median(gaps), 0.005 * size, 0.06 * size)
    radius = np.where(is_aside, max(0.05 * size, usual), usual)
    return Discs(xy, radius, is_aside)


def draw_links(ax: Axes, problem: Problem, discs: Discs) -> Artist:
    """Draw the links as faint lines. Returns their key for the legend."""
    links = problem.links
    if len(problem.nodes) > _MOST_WITH_ALL_LINKS:
        is_end_aside = discs.is_aside[links]
        leaves_the_map = is_end_aside[:, 0] != is_end_aside[:, 1]
        reaches_the_cloud = (links == problem.cloud).any(axis=1)
        links = links[~leaves_the_map | reaches_the_cloud]
    ax.add_collection(LineCollection(list(discs.xy[links]), color=FAINT, lw=0.8, zorder=1))
    return Line2D([], [], color=FAINT, lw=1, label="link")


def draw_flows(ax: Axes, problem: Problem, plan: Plan, discs: Discs) -> list[Artist]:
    """Draw the flows that matter most, as arrows from the users to the replica.

    Returns their key for the legend, or no key if all requests are served where they are sent.
    """
    is_remote = plan.flow_source != plan.flow_target
    if not is_remote.any():
        return []

    # One arrow stands for the flows of all apps from one node to another.
    flows = flows_on(problem, plan, plan)
    ends = np.column_stack([plan.flow_source, plan.flow_target])[is_remote]
    pairs, pair_of_flow = np.unique(ends, axis=0, return_inverse=True)
    load = np.bincount(pair_of_flow.ravel(), flows.rate[is_remote])
    late = np.bincount(pair_of_flow.ravel(), (flows.rate * flows.late_shares)[is_remote])

    if not problem.has_calls and late.sum() > _NEGLIGIBLE_LATE_SHARE * load.sum():
        label = "most late requests"
        weight = late / late.max()
    else:
        label = "most calls" if problem.has_calls else "largest flows"
        weight = load / load.max()
    colour = INK if problem.has_calls else COLOURS[3]  # services soon take every colour
    for pair in np.argsort(-weight, kind="stable")[:_MOST_FLOWS]:
        if weight[pair] > _NEGLIGIBLE_WEIGHT:
            source, target = pairs[pair]
            _draw_arrow(ax, discs, (source, target), weight[pair], colour)
    return [Line2D([], [], color=colour, marker=">", ms=4, label=label)]


def _draw_arrow(ax: Axes, discs: Discs, ends: tuple[int, int], weight: float, colour: str) -> None:
    """Draw an arrow from the rim of one disc to that of another. `weight` is at most 1."""
    source, target = ends
    tail = Circle(tuple(discs.xy[source]), discs.radius[source], transform=ax.transData)
    head = Circle(tuple(discs.xy[target]), discs.radius[target], transform=ax.transData)
    arrow = FancyArrowPatch(
        tail.center,
        head.center,
        patchA=tail,
        patchB=head,
        arrowstyle="-|>",
        connectionstyle="arc3,rad=0.15",
        mutation_scale=9,
        lw=0.5 + 1.5 * weight,
        color=colour,
        zorder=4.5,
    )
    ax.add_patch(arrow)


def draw_cpu_pies(ax: Axes, problem: Problem, plan: Plan, discs: Discs) -> list[Artist]:
    """Draw each node as a pie of its CPU by class, or by service. Returns the legend's keys."""
    xy = discs.xy
    radius = discs.radius
    circles = [Circle(tuple(xy[node]), radius[node]) for node in range(len(xy))]
    ax.add_collection(PatchCollection(circles, facecolor="white", edgecolor=INK, lw=0.5, zorder=3))

    app_cpu = allocation(problem, plan)[:, :, CPU]
    node_cpu = cpu_at_disposal(problem, plan).clip(1e-300)  # a node may have none
    start = np.full(len(xy), 90.0)  # in degrees: each pie fills clockwise from the top
    class_keys = []
    groups = problem.apps.class_members
    if problem.has_calls:  # classes share the services
        largest_first = np.argsort(-app_cpu.sum(axis=1), kind="stable")
        hosted = largest_first[problem.apps.is_hosted[largest_first]]
        groups = {problem.apps.names[row]: np.array([row]) for row in hosted}
    for index, (name, members) in enumerate(groups.items()):
        degrees = 360 * app_cpu[members].sum(axis=0) / node_cpu
        wedges = [
            Wedge(tuple(xy[node]), radius[node], start[node] - degrees[node], start[node])
            for node in np.flatnonzero(degrees)
        ]
        colour = series(index)["color"]
        ax.add_collection(PatchCollection(wedges, facecolor=colour, lw=0, zorder=4))
        class_keys.append(Patch(color=colour, label=literal(name, 12)))
        start -= degrees
    free_key = Patch(facecolor="white", edgecolor=INK, lw=0.5, label="free CPU")
    return [*class_keys[:_MOST_CLASS_KEYS], free_key]


def name_nodes(ax: Axes, problem: Problem, plan: Plan, discs: Discs) -> None:
    """Name the nodes beside the map, and on a small map all whose names would cover nothing."""
    xy, radius, is_aside = discs
    if len(xy) <= _MOST_NAMED:
        candidates = list(range(len(xy)))
    else:
        candidates = np.flatnonzero(is_aside).tolist()
    # Those beside the map get room first, and then the busiest.
    candidates.sort(key=lambda node: (not is_aside[node], -plan.load[:, node].sum()))

    letter_size = 0.011 * _map_size(xy)
    taken = [_Box(x, y, r, r) for (x, y), r in zip(xy, radius, strict=True)]
    backing = {"facecolor": "white", "alpha": 0.75, "lw": 0, "pad": 0.5}
    for node in candidates:
        name = literal(problem.nodes.names[node], 14)
        if is_aside[node]:
            replicas = int(plan.replicas[:, node].sum())
            name += f"\n{plural(replicas, 'replica')}"
        box = _Box(
            x=xy[node, 0],
            y=xy[node, 1] - radius[node] - 1.4 * letter_size,
            half_width=0.65 * letter_size * len(name),
            half_height=letter_size,
        )
        if is_aside[node] or all(box.is_clear_of(other) for other in taken):
            taken.append(box)
            top = box.y + box.half_height
            size = 8 if is_aside[node] or len(xy) < 12 else 6.5
            ax.text(box.x, top, name, ha="center", va="top", size=size, bbox=backing, zorder=5)


def fit_view(ax: Axes, discs: Discs) -> None:
    """Show all nodes with a margin, at one scale in both directions, and hide the axes."""
    margin = 2 * discs.radius[:, None]
    left, bottom = (discs.xy - margin).min(axis=0)
    right, top = (discs.xy + margin).max(axis=0)
    ax.set(xlim=(left, right), ylim=(bottom, top), aspect="equal", anchor="N")
    ax.set_axis_off()


def _map_size(xy: FloatArray) -> float:
    """Return the longer side of the map, or 1 if all nodes stand on one spot."""
    return float(np.ptp(xy, axis=0).max()) or 1.0
