"""`hybrid` keeps the links below their limit, and other plans get a warning."""

from collections import Counter
from itertools import pairwise

import networkx as nx
import pytest

import edgesim

pytestmark = pytest.mark.usefixtures("few_moves")

CROWDED = {
    "network": {"rows": 2, "columns": 2, "bandwidth": "200 Mb/s"},
    "model": {"round_trip": True, "load_step": 0.25},
    "workload": {
        "apps": 6,
        "users": 1500,
        "classes": {
            "embb": {"request_size": "1 kB", "response_size": "10 kB"},
            "mmtc": {"request_size": "4 kB"},
        },
    },
    "placement": {"time_limit": "1 h"},
}


def busiest_link(problem, plan):
    """By NetworkX's routes."""
    used = Counter()
    apps = problem.apps
    columns = plan.flow_app, plan.flow_source, plan.flow_target, plan.flow_rate
    for app, source, target, rate in zip(*columns, strict=True):
        sizes = apps.request_size[app], apps.response_size[app]
        graph = nx.Graph()
        times = 2 * apps.link_delay[app] + sum(sizes) / problem.bandwidth
        graph.add_weighted_edges_from(
            (*ends, t) for ends, t in zip(problem.links, times, strict=True)
        )
        for u, v in pairwise(nx.shortest_path(graph, source, target, "weight")):
            used[u, v] += rate * sizes[0] / problem.bandwidth[0]
            used[v, u] += rate * sizes[1] / problem.bandwidth[0]
    return max(used.values(), default=0)


def test_another_algorithms_plan_is_kept_with_a_warning():
    results = edgesim.place(edgesim.load(CROWDED), "cloud")
    share = busiest_link(results.scenario.problem, results.plan)
    assert share > 1
    assert (
        f"overloads cloud → core ({share:.0%} of its bandwidth, with embb"
        in results.findings.cautions[0]
    )


@pytest.mark.slow
@pytest.mark.parametrize("settings", [{}, {"placement.survive": True}])
def test_every_plan_of_hybrid_keeps_the_limit(settings):
    free = {"workload.classes.embb.max_replicas": 6, "model.max_link_utilisation": 0.15}
    scenario = edgesim.load(CROWDED, settings | free)
    assert busiest_link(scenario.problem, edgesim.place(scenario, "exact").plan) > 0.15
    results = edgesim.place(scenario, "hybrid")
    assert max(busiest_link(scenario.problem, plan) for plan in results.front) <= 0.15 + 1e-9
    assert "bandwidth" not in (results.findings.placement.note or "")


@pytest.mark.slow
def test_a_limit_that_no_plan_can_keep_is_approached_and_said():
    """An app with one replica has 3 load units at each of two stations, and each fills 10%."""
    results = edgesim.place(edgesim.load(CROWDED, {"model.max_link_utilisation": 0.15}), "hybrid")
    assert busiest_link(results.scenario.problem, results.plan) == pytest.approx(0.3)
    assert "Above model.max_link_utilisation of 15%" in results.findings.placement.note
