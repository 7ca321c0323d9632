"""Each direction of a link with a bandwidth, as predicted and as measured."""

from typing import Any, NamedTuple

import numpy as np

from edgesim.analytic.link_waiting import link_waiting
from edgesim.model.links import direction_bandwidths, direction_ends, limited_directions
from edgesim.model.problem import MBPS_PER_MB_PER_MS
from edgesim.report.once import once
from edgesim.results import words
from edgesim.results.comparisons import metrics_in
from edgesim.results.records import SteadyLink
from edgesim.results.run import Results


class LinkView(NamedTuple):
    """One direction of a link. `utilisation` and `waiting` are the model's."""

    direction: int
    source: str
    target: str
    bandwidth: float
    """In Mb/s."""
    apps: list[str]
    utilisation: float
    waiting: float
    measured: dict[str, SteadyLink]
    """By engine."""

    @property
    def last_measured(self) -> SteadyLink | None:
        return next(reversed(self.measured.values()), None)

    @property
    def shown_utilisation(self) -> float:
        """The measured one, unless there is none or it cannot show the overload."""
        seen = self.last_measured
        if seen is None or seen.utilisation.simulated is None:
            return self.utilisation
        if seen.utilisation.unstable:
            return max(self.utilisation, 1.0)
        return seen.utilisation.simulated


@once
def link_views(results: Results) -> list[LinkView]:
    """The busiest first."""
    problem = results.scenario.problem
    plan = results.plan
    model = link_waiting(problem, plan, plan.flow_rate)
    ends = direction_ends(problem)
    measured = {
        engine: {(each.source, each.target): each for each in phase.links}
        for engine, phase in results.findings.steady.items()
    }
    apps: dict[int, list[str]] = {}
    pairs = np.column_stack([model.crossed.direction, plan.flow_app[model.crossed.flow]])
    for direction, app in np.unique(pairs, axis=0).tolist():
        apps.setdefault(direction, []).append(problem.apps.names[app])
    views = []
    bandwidths = direction_bandwidths(problem) * MBPS_PER_MB_PER_MS
    for k in limited_directions(problem).tolist():
        source, target = (problem.nodes.names[node] for node in ends[k])
        views.append(
            LinkView(
                direction=k,
                source=source,
                target=target,
                bandwidth=float(f"{bandwidths[k]:.12g}"),
                apps=apps.get(k, []),
                utilisation=float(model.utilisation[k]),
                waiting=float(model.by_direction[k]),
                measured={
                    engine: links[source, target]
                    for engine, links in measured.items()
                    if (source, target) in links
                },
            )
        )
    return sorted(views, key=lambda view: -view.shown_utilisation)


def busiest_link(results: Results) -> str | None:
    """In words, if any link is busy."""
    view = next(iter(link_views(results)), None)
    if view is None or not view.shown_utilisation:
        return None
    share = words.percent(view.shown_utilisation)
    return f"busiest link is {view.source} → {view.target}, at {share} of its bandwidth"


def link_rows(results: Results) -> list[dict[str, Any]]:
    """For `links.csv`."""
    rows = []
    for view in link_views(results):
        row: dict[str, Any] = {
            "source": view.source,
            "target": view.target,
            "bandwidth_mbps": view.bandwidth,
            "predicted_utilisation": view.utilisation,
            "predicted_waiting": view.waiting,
        }
        for engine, link in view.measured.items():
            for metric, comparison in metrics_in(link).items():
                for key in ("simulated", "low", "high", "verdict", "unstable"):
                    row[f"{engine}_{metric}_{key}"] = getattr(comparison, key)
        rows.append(row | {"apps": "; ".join(view.apps)})
    return rows
