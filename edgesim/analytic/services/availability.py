"""The share of time in which an app lacks a service that it must wait for.

Services on one node fail together, so their availabilities do not multiply. They do once it is
known which nodes are up, so the sum goes over the nodes' states, one node at a time.
"""

from collections import defaultdict

import numpy as np

from edgesim.core.arrays import BoolArray, FloatArray
from edgesim.model import Plan, Problem
from edgesim.model.problem import call_graph

_MOST_STATES = 2000
"""Beyond so many, the least likely are merged with the likeliest, which flatters a little."""


def unavailability_of_apps(problem: Problem, plan: Plan) -> FloatArray:
    """By app. It keeps its digits, however small it is."""
    software = problem.apps.availability
    return np.array(
        [
            _any_is_down(plan.replicas[needs], software[needs], problem.nodes.availability)
            for needs in call_graph(problem).needs
        ]
    )


def _any_is_down(hosts: BoolArray, software: FloatArray, node_up: FloatArray) -> float:
    """A state has, for each service, the chance that its replicas so far are all down."""
    states = {(1.0,) * len(hosts): 1.0}
    total = 0.0
    nodes = np.flatnonzero(hosts.any(axis=0))
    last_host = [np.flatnonzero(row)[-1] for row in hosts]
    for node in nodes.tolist():
        factors = np.where(hosts[:, node], 1 - software, 1.0)
        is_last = np.equal(last_host, node)
        before = np.array(list(states))
        weights = np.array(list(states.values()))
        down = np.concatenate([before * factors, before])
        weights = np.concatenate([weights * node_up[node], weights * (1 - node_up[node])])
        with np.errstate(divide="ignore"):
            lacks_one = -np.expm1(np.log1p(-down[:, is_last]).sum(axis=1))
        total += float(weights @ lacks_one)
        down[:, is_last] = 0.0
        merged: dict[tuple[float, ...], float] = defaultdict(float)
        for state, weight in zip(down.tolist(), (weights * (1 - lacks_one)).tolist(), strict=True):
            if weight:
                merged[tuple(state)] += weight
        if not merged:
            break
        likeliest_first = sorted(merged, key=merged.__getitem__, reverse=True)
        states = {state: merged[state] for state in likeliest_first[:_MOST_STATES]}
        states[likeliest_first[0]] += sum(merged[each] for each in likeliest_first[_MOST_STATES:])
    return min(total, 1.0)
