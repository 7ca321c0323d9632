"""A lower bound that takes no solver: one constraint at a time, as a fractional knapsack."""

from typing import NamedTuple

import numpy as np

from edgesim.core.arrays import FloatArray, IntArray
from edgesim.model import CPU
from edgesim.model.nearest import nearest_hosts
from edgesim.model.problem import network_delays, route_index
from edgesim.placement.exact.bounds.linear import LinearObjective


class Choices(NamedTuple):
    """The least that each app's load at each source adds to an objective, by where it is served."""

    app: IntArray
    source: IntArray
    at_the_source: FloatArray
    elsewhere_on_the_edge: FloatArray
    on_the_cloud: FloatArray

    @property
    def best(self) -> FloatArray:
        least: FloatArray = np.min(
            [self.at_the_source, self.elsewhere_on_the_edge, self.on_the_cloud], axis=0
        )
        return least


def choices_of(objective: LinearObjective) -> Choices:
    """Return the least that each load adds at its source, elsewhere on the edge, or the cloud."""
    problem = objective.problem
    app, source = np.nonzero(problem.load_steps)
    everywhere = np.ones(problem.load_steps.shape, np.bool_)
    neighbour = nearest_hosts(route_index(problem), everywhere, app, source, 2)[:, 1]
    hop = network_delays(problem, app, source, neighbour.clip(0))
    sojourn = _least_on_the_edge(objective.sojourn, problem.cloud)[app]
    per_step = _least_on_the_edge(objective.per_step, problem.cloud)[app]
    to_cloud = network_delays(problem, app, source, problem.cloud)
    values = np.array(
        [
            objective.of_unit(app, source, 0.0),
            objective.of_delay(app, hop, sojourn) + per_step,
            objective.of_unit(app, problem.cloud, to_cloud),
        ]
    )
    # Counting a forbidden place as merely dear keeps the bound, and keeps the sums finite.
    values = values.clip(max=values.max(where=np.isfinite(values), initial=0.0))
    return Choices(app, source, *(values * problem.load_steps[app, source]))


def _least_on_the_edge(values: FloatArray, cloud: int) -> FloatArray:
    """Return each app's least value over all nodes but the cloud."""
    least: FloatArray = np.delete(values, cloud, axis=1).min(axis=1, initial=np.inf)
    return least


def knapsack_bound(objective: LinearObjective, choices: Choices) -> float:
    """The best of three: by each node's CPU, by each app's replicas, and by all the edge's CPU."""
    problem = objective.problem
    app, source, local, elsewhere, cloud = choices
    cpu = objective.held_per_step[app, CPU].clip(0) * problem.load_steps[app, source]
    capacity = problem.nodes.capacity[:, CPU]
    base = problem.apps.demand.base[app, CPU]
    away = np.minimum(elsewhere, cloud)
    on_the_edge = np.minimum(local, elsewhere)
    pooled = np.delete(capacity, problem.cloud).sum(keepdims=True)
    bounds = [
        away.sum() - _most_gain(away - local, cpu + base, source, capacity),
        away.sum() - _most_gain(away - local, np.ones(len(app)), app, problem.apps.max_replicas),
        cloud.sum() - _most_gain(cloud - on_the_edge, cpu, np.zeros_like(app), pooled),
    ]
    return float(max(bounds) + objective.per_replica.min(axis=1).sum())


def _most_gain(
    gain: FloatArray, size: FloatArray, sack: IntArray, capacity: FloatArray | IntArray
) -> float:
    """Fill each sack with its own items, or parts of them, by their gain for their size."""
    free = float(gain[(gain > 0) & (size == 0)].sum())
    items = np.flatnonzero((gain > 0) & (size > 0))
    items = items[np.lexsort((-gain[items] / size[items], sack[items]))]
    gain = gain[items]
    size = size[items]
    sack = sack[items]
    ahead = np.cumsum(size) - size
    ahead -= ahead[np.searchsorted(sack, sack)]
    return free + float(gain @ ((capacity[sack] - ahead) / size).clip(0, 1))
