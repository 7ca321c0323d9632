"""A large network has no table of routes. Small ones are made to do without, and then compared."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings

import edgesim
from edgesim.core import limits
from edgesim.model import route_index as labels
from edgesim.model.links import direction_ends
from edgesim.model.nearest import nearest_among
from edgesim.model.problem import hop_delays, route_index
from edgesim.simulation import run as phases
from edgesim.simulation.network import routes
from edgesim.simulation.sizing import budgets
from tests.support.problems import QUICK
from tests.support.strategies import problems


@pytest.mark.slow
@settings(max_examples=60)
@given(problems(most_nodes=12))
def test_the_index_gives_dijkstras_delays_and_routes_that_have_them(problem):
    index = route_index(problem)._replace(table=np.empty((0, 0, 0)))
    app, source, target = np.indices(problem.network_delay.shape).reshape(3, -1)
    shortest = problem.network_delay.ravel()
    assert labels.look_up(index, app, source, target) == pytest.approx(shortest)
    route, direction = labels.all_directions(index, app, source, target)
    delays = hop_delays(problem)[app[route], direction // 2] * (1 + problem.round_trip)
    assert np.bincount(route, delays, len(app)) == pytest.approx(shortest)
    for k in range(len(app)):
        hops = [(None, source[k]), *direction_ends(problem)[direction[route == k]], (target[k],)]
        assert all(one[1] == other[0] for one, other in pairwise(hops))
    nodes = np.arange(len(problem.nodes))
    nearest = nearest_among(index, 0, nodes % 2 == 0, nodes, 1)[:, 0]
    assert problem.network_delay[0, nodes, nearest] == pytest.approx(
        problem.network_delay[0, :, ::2].min(axis=1)
    )


def test_a_route_over_links_without_delay_visits_no_node_twice():
    names = ["a", "b", "c", "d", "cloud"]
    nodes = [{"name": name} for name in names[:-1]] + [{"name": "cloud", "tier": "cloud"}]
    links = [{"ends": list(ends), "delay": 0} for ends in pairwise(names)]
    app = {"name": "x", "deadline": 50, "rate": 1, "work": 1, "users": {"a": 1}}
    problem = edgesim.load({"network": {"nodes": nodes, "links": links}, "apps": [app]}).problem
    source, target = np.indices((5, 5)).reshape(2, -1)
    route, direction = labels.all_directions(route_index(problem), 0 * source, source, target)
    for k, (start, end) in enumerate(zip(source, target, strict=True)):
        step = 1 if start < end else -1
        along_the_chain = [[node, node + step] for node in range(start, end, step)]
        assert direction_ends(problem)[direction[route == k]].tolist() == along_the_chain


def mesh():
    """No two routes are equally long, so both ways of finding them must agree."""
    rng = np.random.default_rng(3)
    names = [f"bs{k}" for k in range(7)]
    ends = [(k, (k + step) % 7) for k in range(7) for step in (1, 3)]
    links = [
        {"ends": [names[u], names[v]], "delay": rng.uniform(0.2, 1), "bandwidth": "400 Mb/s"}
        for u, v in ends
    ]
    app = {"deadline": 6, "rate": 0.1, "work": 9, "request_size": "2 kB", "availability": 0.6}
    return {
        "model": {"round_trip": True},
        "network": {
            "nodes": [*({"name": name} for name in names), {"name": "cloud", "tier": "cloud"}],
            "links": [*links, {"ends": ["bs0", "cloud"], "delay": 9}],
        },
        "apps": [app | {"name": "a", "users": dict.fromkeys(names[1:], 10)}],
        "simulation": {"engine": "fast", "duration": "2 s"},
        "failures": {"scope": "node", "link_availability": 0.9, "mttr": 50},
    }


def test_the_main_job_gives_the_same_without_a_table_of_routes(monkeypatch):
    def job():
        scenario = edgesim.load(mesh(), QUICK | {"simulation.start": "empty"})
        flows = [(0, u, v, 1.0) for u, v in zip(range(1, 7), (0, 0, 2, 6, 3, 4), strict=True)]
        findings = edgesim.run(scenario, plan=edgesim.Plan.from_flows(scenario.problem, flows))
        return scenario.problem, findings.findings

    _, usual = job()
    monkeypatch.setattr(labels, "TABLE_ENTRIES", 0)
    monkeypatch.setattr(limits, "DELAY_TABLE", 0)
    monkeypatch.setattr(routes, "_NEAREST", 2)
    problem, large = job()
    assert route_index(problem).is_large
    assert large.placement.late_share == pytest.approx(usual.placement.late_share)
    for ours, theirs in zip(large.steady["fast"].links, usual.steady["fast"].links, strict=True):
        assert ours.utilisation.predicted == pytest.approx(theirs.utilisation.predicted)
        assert ours.utilisation.simulated == pytest.approx(theirs.utilisation.simulated, abs=0.01)
    ours, theirs = (each.failures["fast"].apps["a"] for each in (large, usual))
    assert 0.2 < ours.served.simulated == pytest.approx(theirs.served.simulated, abs=0.02)
    assert ours.on_time.simulated == pytest.approx(theirs.on_time.simulated, abs=0.02)
    assert edgesim.place(edgesim.load(mesh()), "hybrid").findings.placement.lower_bound == 0
    with pytest.raises(edgesim.InputError, match="network_delays needs no such table"):
        _ = problem.network_delay


@pytest.mark.slow
def test_a_city_gets_fewer_replications_and_simpy_only_if_its_budget_allows(monkeypatch):
    monkeypatch.setattr(phases, "_ALWAYS_CHECKED", 0)
    monkeypatch.setattr(budgets, "_USUAL_SIZE", 1)
    overrides = {"simulation.engine": "both", "simulation.duration": 20, "failures.enabled": False}
    overrides |= {"simulation.load_multiplier": 100, "simulation.start": "empty"}

    def job(budget):
        scenario = edgesim.load(mesh(), overrides | {"simulation.simpy_budget": budget})
        return edgesim.run(scenario, "cloud").findings

    alone = job(1000)
    assert {name: each.replications for name, each in alone.steady.items()} == {"fast": 8}
    both = job(int(alone.warnings[-1].split("simpy_budget=")[1].split()[0]))
    assert (both.steady["simpy"].replications, both.steady["fast"]) == (8, alone.steady["fast"])
