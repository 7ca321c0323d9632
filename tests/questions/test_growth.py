"""`growth`, against closed forms and against whole runs."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import brentq

import edgesim
from edgesim import InputError, InputWarning
from edgesim.report.answers import print_growth
from tests.support.problems import QUICK, QUICK_FLAGS, SCENARIOS, THREE_NODE
from tests.support.real_servers import erlang_c

LOAD = 0.25
SPEED = 2.0
DEADLINE = 5.0
ROUTE = 1.0
SHORT = QUICK | {"failures.fast_budget": 2e6, "failures.mttr": 20}


def one_replica(overrides=None):
    """On `hub`, with μ = 2. The plan carries four times the load that the users send."""
    app = {"name": "app", "deadline": DEADLINE, "rate": LOAD, "work": 1, "users": {"bs": 1}}
    nodes = [{"name": "bs"}, {"name": "hub", "tier": "core"}, {"name": "cloud", "tier": "cloud"}]
    links = [{"ends": ["bs", "hub"], "delay": ROUTE}, {"ends": ["hub", "cloud"], "delay": 50}]
    app["demand"] = {"cpu": {"per_load": 1, "base": 1}}
    return edgesim.load(
        {"network": {"nodes": nodes, "links": links}, "apps": [app]}, SHORT | (overrides or {})
    )


def growth_of(scenario):
    flows = [(0, "bs", "hub", scenario.problem.planned_load[0, 0])]
    # With headroom of its own, a plan gets none for a percentile.
    plan = edgesim.Plan.from_flows(scenario.problem, flows, headroom=[(0, "hub", 1e-9)])
    return edgesim.growth(scenario, plan=plan, jobs=1)


SLACK = DEADLINE - ROUTE
PERCENTILE = {"model.deadline_percentile": 0.95}


def deterministic_work(load):
    return 1 / SPEED + load / (2 * SPEED * (SPEED - load)) - SLACK


@pytest.mark.parametrize(
    ("overrides", "load"),
    [
        ({}, SPEED - 1 / SLACK),
        (PERCENTILE, SPEED + math.log(0.05) / SLACK),
        ({"model.deadline_percentile": 0.9995}, SPEED + math.log(0.0005) / SLACK),
        ({"simulation.service": "deterministic"}, brentq(deterministic_work, 0, 1.99)),
        ({"apps.0.on_time": 0.95, "failures.random": False}, SPEED + math.log(0.05) / SLACK),
    ],
    ids=["mean", "percentile", "under 1", "M/D/1", "on_time"],
)
def test_one_replica_takes_what_the_closed_form_says(overrides, load):
    answer = growth_of(one_replica(overrides))
    assert answer.factor == pytest.approx(load / LOAD, rel=0.002)
    assert answer.low <= answer.factor <= answer.high
    assert (answer.found_by, answer.first) == ("refined", "app")
    assert (answer.apps["app"].gives_way, answer.apps["app"].where) == ("replica", "hub")


def test_a_replica_of_four_cores_takes_what_erlang_says():
    app = {"name": "api", "deadline": "14 ms", "total_rate": "100/s", "work": "10 ms", "cores": 4}
    app |= {"users": {"cloud": 1}}
    network = {"nodes": [{"name": "cloud", "tier": "cloud"}], "links": []}
    answer = edgesim.growth(
        edgesim.load({"network": network, "apps": [app]}, SHORT), "cloud", jobs=1
    )
    offered = brentq(lambda busy: 10 + 10 * erlang_c(busy, 4) / (4 - busy) - 14, 1, 3.9)
    assert answer.factor == pytest.approx(offered, rel=0.002)
    assert 0 < answer.low <= offered <= answer.high


def test_without_a_formula_the_simulation_finds_it():
    """Processor sharing has the mean of M/M/1, and a longer tail."""
    scenario = one_replica(PERCENTILE | {"simulation.discipline": "processor_sharing"})
    answer = growth_of(scenario)
    assert (answer.found_by, answer.apps["app"].factor, answer.first) == ("simulation", None, "app")
    assert answer.factor < 0.99 * growth_of(one_replica(PERCENTILE)).factor
    assert answer.low <= answer.factor <= answer.high


def test_a_formula_that_is_wrong_is_overruled(monkeypatch):
    def too_hopeful(_):
        return np.array([1.3 * (SPEED + math.log(0.05) / SLACK) / LOAD])

    monkeypatch.setattr("edgesim.questions.breaking_points.BreakingPoints._bisect", too_hopeful)
    answer = growth_of(one_replica(PERCENTILE))
    assert answer.found_by == "simulation"
    assert answer.factor == pytest.approx((SPEED + math.log(0.05) / SLACK) / LOAD, rel=0.03)


def test_a_link_gives_way():
    answer = growth_of(one_replica({"network.bandwidth": "10 Mb/s", "apps.0.request_size": "1 kB"}))

    def excess(load):
        on_the_link = 0.8 + 0.8 * (0.8 * load) / (2 * (1 - 0.8 * load))
        return on_the_link + 1 / (SPEED - load) - SLACK

    by_the_formula = brentq(excess, 0, 1.24) / LOAD
    assert answer.apps["app"].factor == pytest.approx(by_the_formula, rel=0.002)
    # The link evens out the arrivals at the replica, which the simulation may show.
    assert answer.factor == pytest.approx(by_the_formula, rel=0.05)
    assert (answer.apps["app"].gives_way, answer.apps["app"].where) == ("link", "bs to hub")


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [({"apps.0.deadline": 1.2}, "distance"), ({"apps.0.on_time": 0.999}, "failures")],
)
def test_no_load_may_be_small_enough(overrides, cause):
    answer = growth_of(one_replica(overrides))
    assert (answer.factor, answer.low, answer.apps["app"].gives_way) == (0, 0, cause)


@pytest.mark.slow
def test_a_target_under_failures_holds_below_the_answer_and_not_above():
    settings = SHORT | {"apps.0.on_time": 0.85, "simulation.engine": "fast", "failures.mttr": 100}
    scenario = edgesim.load(THREE_NODE, settings)
    plan = edgesim.place(edgesim.load(THREE_NODE)).plan
    answer = edgesim.growth(scenario, plan=plan, jobs=1)
    assert answer.apps["control"].gives_way == "failover"
    shares = []
    for step in (0.9, 1.1):
        load = {"simulation.load": "actual", "simulation.load_multiplier": step * answer.factor}
        results = edgesim.run(edgesim.load(THREE_NODE, settings | load), plan=plan, jobs=1)
        shares.append(results.findings.longest_failures.apps["control"].on_time.simulated)
    assert shares[0] > 0.85 > shares[1]


@pytest.mark.slow
def test_planned_anew_the_network_takes_what_its_nodes_can():
    capacity = {"network.nodes.bs.capacity.cpu": 0, "network.nodes.hub.capacity.cpu": 21}
    answer = edgesim.growth(one_replica(capacity), "hybrid", replan=True, jobs=1)
    most = (21 - 1 / SLACK) / LOAD
    assert 0.9 * most < answer.factor <= most
    assert answer.low <= answer.factor <= answer.high
    assert not answer.is_unbounded
    patient = edgesim.growth(one_replica({"apps.0.deadline": 500}), "cloud", replan=True, jobs=1)
    assert patient.is_unbounded


def test_what_does_not_go_with_it_is_named():
    with pytest.raises(InputError, match=r"growth does not go with \[dynamics\]"):
        edgesim.growth(edgesim.load(SCENARIOS / "commute.toml"))
    with pytest.raises(InputError, match="replan makes its own plans"):
        edgesim.growth(one_replica(), plan="plan.json", replan=True)
    with pytest.warns(InputWarning, match="load_multiplier: not used"):
        answer = growth_of(one_replica({"simulation.load_multiplier": 3}))
    assert answer.factor == pytest.approx((SPEED - 1 / SLACK) / LOAD, rel=0.002)


def test_the_command(cli):
    status, out, _ = cli("growth", THREE_NODE, *QUICK_FLAGS, "--out=out")
    stored = json.loads(Path("out/growth.json").read_text())
    assert (status, stored["format"], stored["apps"]["control"]["factor"]) == (
        0,
        1,
        stored["factor"],
    )
    assert out.startswith(f"The plan takes {stored['factor']:.3g} times the users' own load")


def test_a_guess_that_is_far_too_high_does_not_end_at_nothing(monkeypatch):
    monkeypatch.setattr(
        "edgesim.questions.breaking_points.BreakingPoints._bisect", lambda _: np.array([1e3])
    )
    answer = growth_of(one_replica())
    assert answer.factor == pytest.approx((SPEED - 1 / SLACK) / LOAD, rel=0.03)


@pytest.mark.parametrize(("high", "verb"), [(0.99, "misses"), (1.2, "may miss")])
def test_a_miss_is_stated_only_where_it_was_shown(high, verb, capsys):
    print_growth(growth_of(one_replica()).model_copy(update={"factor": 0.97, "high": high}))
    assert f"it {verb} a target now" in " ".join(capsys.readouterr().out.split())
