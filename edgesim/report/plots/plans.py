"""Figures of the plan and of the search for it. Each draws on `ax`, and returns it."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from edgesim.errors import InputError, suggestion
from edgesim.report.plots import network_map
from edgesim.report.plots.link_loads import draw_link_loads
from edgesim.report.plots.style import COLOURS, axes_or_new, legend_above, literal, styled
from edgesim.results import words
from edgesim.results.run import Results

_SAME_VIOLATION = 1e-6
"""In ms. Deadline violations that are this close differ by rounding, and get no colour scale."""


@styled
def placement(results: Results, ax: Axes | None = None) -> Axes:
    """The network: its links, each node as a pie of its CPU by class, and the flows that matter.

    Those are the dozen between two nodes that have the most late requests, or else the most load.
    Where links have a bandwidth and are busy, their utilisation is drawn instead.
    """
    ax = axes_or_new(ax)
    problem = results.scenario.problem
    plan = results.plan
    discs = network_map.node_discs(problem)

    link_key = network_map.draw_links(ax, problem, discs)
    has_busy_links = draw_link_loads(ax, results, discs.xy)
    flow_keys = [] if has_busy_links else network_map.draw_flows(ax, problem, plan, discs)
    cpu_keys = network_map.draw_cpu_pies(ax, problem, plan, discs)
    network_map.name_nodes(ax, problem, plan, discs)

    keys = [*cpu_keys, link_key, *flow_keys]
    legend_above(ax, keys, columns=6 if len(keys) <= 6 else 4)
    network_map.fit_view(ax, discs)
    return ax


@styled
def front(results: Results, ax: Axes | None = None) -> Axes:
    """The plans of the front by cost and unavailability, coloured by their deadline violation.

    If `late_or_lost` is among the objectives, it takes the place of the unavailability.
    """
    ax = axes_or_new(ax)
    placed = results.findings.placement
    cost = np.array([plan["cost"] for plan in placed.front])
    key, label = "unavailability", "Mean unavailability (%)"
    if "late_or_lost" in placed.objectives:
        key, label = "late_or_lost", "Late or lost with failures, refined (%)"
    percent = 100 * np.array([plan[key] for plan in placed.front])
    violation = np.array([plan["deadline_violation"] for plan in placed.front])
    if np.ptp(violation) > _SAME_VIOLATION:
        points = ax.scatter(cost, percent, c=violation, cmap="viridis", label="plans")
        ax.figure.colorbar(points, ax=ax, label="Deadline violation (ms)")
    else:
        name = f"plans, all with a deadline violation of {words.number(violation[0], 3)} ms"
        ax.scatter(cost, percent, color=COLOURS[0], label=name)
    chosen = cost[placed.chosen], percent[placed.chosen]
    ax.plot(*chosen, "o", ms=13, mfc="none", mec=COLOURS[3], mew=1.5, label="chosen")
    ax.set(xlabel="Cost", ylabel=label)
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
        ax.plot(np.array([step.progress for step in history]), color=COLOURS[0])
        threshold = results.scenario.placement.stop_threshold
        ax.axhline(threshold, color=COLOURS[3], ls="--", lw=1, label="stop threshold")
        ax.set_ylabel("Progress (MGBM)")
        ax.legend(loc="upper right")
    else:
        values = [words.scaled(objective, step.best[objective]) for step in history]
        ax.plot(values, color=COLOURS[0], drawstyle="steps-post")
        ax.set_ylabel(literal(words.axis_label(objective), 30))
    ax.set_xlabel("Generation" if is_genetic else "Iteration")
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    return ax
