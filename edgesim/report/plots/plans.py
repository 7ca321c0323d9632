"""Figures of the plan and of the search for it. Each draws on `ax`, and returns it."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PatchCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, FancyArrowPatch, Patch, Wedge
from matplotlib.ticker import MaxNLocator
from scipy.spatial import KDTree

from edgesim.analytic.prediction import flows_on
from edgesim.core.arrays import BoolArray, FloatArray
from edgesim.errors import InputError, plural, suggestion
from edgesim.model import CPU
from edgesim.model.allocation import allocation, cpu_at_disposal
from edgesim.report.plots.link_loads import draw_link_loads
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
from edgesim.report.positions import node_positions
from edgesim.results import words
from edgesim.results.run import Results

_MOST_NAMED = 40
_MOST_FLOWS = 12
_NEGLIGIBLE = 0.01
"""Of the flow that matters most."""


@styled
def placement(results: Results, ax: Axes | None = None) -> Axes:
    """The network: its links, each node as a pie of its CPU by class, and the flows that matter.

    Those are the dozen between two nodes that have the most late requests, or else the most load.
    Where links have a bandwidth and are busy, their utilisation is drawn instead.
    """
    ax = axes_or_new(ax)
    problem = results.scenario.problem
    plan = results.plan
    xy, aside = node_positions(problem)
    radius = _radii(xy, aside)
    on_map = ~aside[problem.links].any(axis=1) | aside[problem.links].all(axis=1)
    on_map |= len(xy) <= _MOST_NAMED // 4 or (problem.links == problem.cloud).any(axis=1)
    ax.add_collection(
        LineCollection(list(xy[problem.links[on_map]]), color=FAINT, lw=0.8, zorder=1)
    )
    flow_keys = [] if draw_link_loads(ax, results, xy) else _draw_flows(ax, results, xy, radius)

    cpu = allocation(problem, plan)[:, :, CPU]
    whole = cpu_at_disposal(problem, plan).clip(1e-300)
    discs = [Circle(tuple(centre), r) for centre, r in zip(xy, radius, strict=True)]
    ax.add_collection(PatchCollection(discs, facecolor="white", edgecolor=INK, lw=0.5, zorder=3))
    angle = np.full(len(xy), 90.0)
    keys = list[Artist]()
    for index, (name, members) in enumerate(problem.apps.class_members.items()):
        sweep = 360 * cpu[members].sum(axis=0) / whole
        colour = series(index)["color"]
        wedges = [
            Wedge(tuple(xy[v]), radius[v], angle[v] - sweep[v], angle[v])
            for v in np.flatnonzero(sweep)
        ]
        ax.add_collection(PatchCollection(wedges, facecolor=colour, lw=0, zorder=4))
        angle -= sweep
        keys.append(Patch(color=colour, label=literal(name, 12)))
    _name_nodes(ax, results, xy, radius, aside)

    keys = [*keys[:8], Patch(facecolor="white", edgecolor=INK, lw=0.5, label="free CPU")]
    keys += [Line2D([], [], color=FAINT, lw=1, label="link"), *flow_keys]
    legend_above(ax, keys, columns=6 if len(keys) <= 6 else 4)
    low = (xy - 2 * radius[:, None]).min(axis=0)
    high = (xy + 2 * radius[:, None]).max(axis=0)
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal", anchor="N")
    ax.set_axis_off()
    return ax


def _radii(xy: FloatArray, aside: BoolArray) -> FloatArray:
    size = float(np.ptp(xy, axis=0).max()) or 1.0
    gaps = KDTree(xy).query(xy, k=2)[0][:, 1]
    usual = np.clip(0.3 * np.median(gaps), 0.005 * size, 0.06 * size)
    return np.where(aside, max(0.05 * size, usual), usual)


def _draw_flows(ax: Axes, results: Results, xy: FloatArray, radius: FloatArray) -> list[Artist]:
    """As arrows from the users to the replica. Returns their key."""
    plan = results.plan
    flows = flows_on(results.scenario.problem, plan, plan)
    is_remote = plan.flow_source != plan.flow_target
    if not is_remote.any():
        return []
    ends = np.column_stack([plan.flow_source, plan.flow_target])[is_remote]
    pairs, pair = np.unique(ends, axis=0, return_inverse=True)
    load, late = (
        np.bincount(pair.ravel(), (flows.rate * share)[is_remote])
        for share in (1, flows.late_shares)
    )
    is_any_late = late.sum() > _NEGLIGIBLE**2 * load.sum()
    weight = late / late.max() if is_any_late else load / load.max()
    for k in np.argsort(-weight, kind="stable")[:_MOST_FLOWS]:
        if weight[k] > _NEGLIGIBLE:
            source, target = (
                Circle(tuple(xy[v]), radius[v], transform=ax.transData) for v in pairs[k]
            )
            arrow = FancyArrowPatch(
                source.center,
                target.center,
                patchA=source,
                patchB=target,
                arrowstyle="-|>",
                connectionstyle="arc3,rad=0.15",
                mutation_scale=9,
                lw=0.5 + 1.5 * weight[k],
                color=COLOURS[3],
                zorder=4.5,
            )
            ax.add_patch(arrow)
    label = "most late requests" if is_any_late else "largest flows"
    return [Line2D([], [], color=COLOURS[3], marker=">", ms=4, label=label)]


def _name_nodes(
    ax: Axes, results: Results, xy: FloatArray, radius: FloatArray, aside: BoolArray
) -> None:
    """Those beside the map, and on a small map those whose name covers no other name or node."""
    problem = results.scenario.problem
    plan = results.plan
    letter = 0.011 * (float(np.ptp(xy, axis=0).max()) or 1.0)
    taken = [(x, y, r, r) for (x, y), r in zip(xy, radius, strict=True)]
    wanted = aside if len(xy) > _MOST_NAMED + 2 else np.ones(len(xy), np.bool_)
    for node in sorted(np.flatnonzero(wanted), key=lambda v: (~aside[v], -plan.load[:, v].sum())):
        name = literal(problem.nodes.names[node], 14)
        if aside[node]:
            name += f"\n{plural(int(plan.replicas[:, node].sum()), 'replica')}"
        x = xy[node, 0]
        y = xy[node, 1] - radius[node] - 1.4 * letter
        half = 0.65 * letter * len(name)
        if aside[node] or all(
            abs(x - a) > half + w or abs(y - b) > letter + h for a, b, w, h in taken
        ):
            taken.append((x, y, half, letter))
            backing = {"facecolor": "white", "alpha": 0.75, "lw": 0, "pad": 0.5}
            size = 8 if aside[node] or len(xy) < 12 else 6.5
            ax.text(x, y + letter, name, ha="center", va="top", size=size, bbox=backing, zorder=5)


@styled
def front(results: Results, ax: Axes | None = None) -> Axes:
    """The plans of the front by cost and unavailability, coloured by their deadline violation."""
    ax = axes_or_new(ax)
    placed = results.findings.placement
    cost, down, violation = (
        np.array([plan[key] for plan in placed.front])
        for key in ("cost", "unavailability", "deadline_violation")
    )
    if np.ptp(violation) > 1e-6:
        points = ax.scatter(cost, 100 * down, c=violation, cmap="viridis", label="plans")
        ax.figure.colorbar(points, ax=ax, label="Deadline violation (ms)")
    else:
        name = f"plans, all with a deadline violation of {words.number(violation[0], 3)} ms"
        ax.scatter(cost, 100 * down, color=COLOURS[0], label=name)
    chosen = cost[placed.chosen], 100 * down[placed.chosen]
    ax.plot(*chosen, "o", ms=13, mfc="none", mec=COLOURS[3], mew=1.5, label="chosen")
    ax.set(xlabel="Cost", ylabel="Mean unavailability (%)")
    legend_above(ax)
    return ax


@styled
def convergence(results: Results, objective: str | None = None, ax: Axes | None = None) -> Axes:
    """The best value of an objective at each step of the search.

    Without `objective`, it shows a genetic algorithm's estimate of its progress (MGBM), or the
    first value that a plug-in reported.
    """
    history = results.findings.placement.history
    if not history:
        raise InputError("this plan's algorithm reported no history of its search.")
    is_genetic = history[0].progress is not None
    if objective is None and not is_genetic:
        objective = next(iter(history[0].best))
    if objective is not None and objective not in history[0].best:
        raise InputError(f"no objective {objective!r}. {suggestion(objective, history[0].best)}")
    ax = axes_or_new(ax)
    if objective is None:
        ax.plot(np.array([each.progress for each in history]), color=COLOURS[0])
        threshold = results.scenario.placement.stop_threshold
        ax.axhline(threshold, color=COLOURS[3], ls="--", lw=1, label="stop threshold")
        ax.set_ylabel("Progress (MGBM)")
        ax.legend(loc="upper right")
    else:
        values = [words.scaled(objective, each.best[objective]) for each in history]
        ax.plot(values, color=COLOURS[0], drawstyle="steps-post")
        ax.set_ylabel(literal(words.axis_label(objective), 30))
    ax.set_xlabel("Generation" if is_genetic else "Iteration")
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    return ax
