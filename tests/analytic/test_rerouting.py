"""Where flows go after the loss of some nodes, against shortest paths in what is left."""

from itertools import combinations

import networkx as nx
import numpy as np
import pytest

import edgesim
from edgesim.analytic.rerouting import flows_after_losses
from edgesim.model.nearest import NO_NODE

LINKS = [("a", "b", 1), ("b", "c", 2), ("c", "d", 4), ("a", "d", 9), ("b", "cloud", 16)]
APP = {"name": "x", "deadline": 50, "rate": 1, "work": 1, "link_delay": 1}
FLOWS = [("x", "a", "c", 1), ("x", "a", "cloud", 1), ("x", "b", "b", 1), ("x", "d", "b", 1)]


def ring():
    nodes = [{"name": name} for name in "abcd"] + [{"name": "cloud", "tier": "cloud"}]
    links = [{"ends": [one, other], "delay": delay} for one, other, delay in LINKS]
    app = APP | {"users": {"a": 2, "b": 1, "d": 1}}
    return edgesim.load({"network": {"nodes": nodes, "links": links}, "apps": [app]}).problem


def expected_end(problem, plan, flow, down, fails_over, cuts_routes):
    """The flow's target and the delay to it."""
    graph = nx.Graph()
    for ends, delay in zip(problem.links.tolist(), problem.apps.link_delay[0], strict=True):
        graph.add_edge(*ends, weight=delay)
    if cuts_routes:
        graph.remove_nodes_from(down)
    source = plan.flow_source[flow]
    delays = nx.single_source_dijkstra_path_length(graph, source) if source in graph else {}
    live = [node for node in delays if plan.replicas[0, node] and node not in down]
    target = plan.flow_target[flow]
    if target not in live:
        if not (fails_over and live):
            return NO_NODE, None
        target = min(live, key=delays.get)
    return target, delays[target]


@pytest.mark.parametrize("fails_over", [False, True])
@pytest.mark.parametrize("cuts_routes", [False, True])
def test_the_loss_of_every_set_of_nodes(fails_over, cuts_routes):
    problem = ring()
    plan = edgesim.Plan.from_flows(problem, FLOWS)
    losses = [down for size in range(6) for down in combinations(range(5), size)]
    moved = flows_after_losses(problem, plan, losses, fails_over, cuts_routes)
    for loss, down in enumerate(losses):
        entries = moved.loss == loss
        flows = moved.flow[entries]
        assert len(np.unique(flows)) == len(flows)
        targets = plan.flow_target.copy()
        targets[flows] = moved.target[entries]
        routes = edgesim.network_delays(problem, 0, plan.flow_source, plan.flow_target)
        routes[flows] = moved.route[entries]
        for flow, target in enumerate(targets):
            route = None if target == NO_NODE else routes[flow]
            expected = expected_end(problem, plan, flow, down, fails_over, cuts_routes)
            assert (target, route) == expected
