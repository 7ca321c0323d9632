"""Plans that are to survive the loss of a node, and must not be wrong in silence."""

from pathlib import Path

import numpy as np
import pytest

import edgesim
from edgesim import Plan
from edgesim.report.tables import node_rows

pytestmark = pytest.mark.slow
PAPER = {"placement.objectives": ["deadline_violation", "cost", "unavailability"]}


def case(name, overrides=None):
    return edgesim.load(Path(__file__).parent / "plans" / f"{name}.toml", overrides)


def hosts(results, app=0):
    names = results.scenario.problem.nodes.names
    return {names[node] for node in np.flatnonzero(results.plan.replicas[app])}


@pytest.mark.parametrize("objectives", [{}, PAPER])
@pytest.mark.parametrize("price", [1e-4, 0.01, 1])
def test_a_cheap_station_does_not_send_the_app_to_the_cloud(objectives, price):
    prices = {"network.nodes.bs.replica_cost": price, "network.nodes.bs.unit_cost.cpu": price}
    results = edgesim.place(case("survive-to-cloud", objectives | prices))
    assert {"bs", "core"} <= hosts(results)
    assert results.findings.placement.late_share < 0.001
    assert results.findings.placement.note is None


def test_reserves_on_a_tight_edge_leave_the_requests_on_time():
    results = edgesim.place(case("survive-late-tight"))
    assert results.findings.placement.late_share < 0.006
    edge = [row for row in node_rows(results) if row["tier"] != "cloud"]
    assert not any(row["loss_lost"] or row["loss_swamped"] for row in edge)


@pytest.mark.parametrize("objectives", [{}, PAPER])
@pytest.mark.parametrize("seed", range(6))
def test_the_standby_is_not_behind_a_thin_link(objectives, seed):
    results = edgesim.place(case("survive-thin-link", objectives | {"seed": seed}))
    assert "far" in hosts(results)
    assert node_rows(results)[0]["loss_damage"] < 0.02
    assert results.findings.placement.note is None


def test_a_standby_behind_a_thin_link_has_its_full_damage_and_a_warning():
    scenario = case("survive-thin-link")
    replicas = [("a", "bs"), ("a", "near")]
    plan = Plan.from_flows(scenario.problem, [("a", "bs", "bs", 1)], replicas, [("a", "near", 2)])
    results = edgesim.place(scenario, plan=plan)
    worst = node_rows(results)[0]
    assert (worst["node"], worst["loss_damage"]) == ("bs", pytest.approx(1, abs=0.001))
    assert "bs → near (when bs is lost)" in results.findings.placement.note


def test_an_app_that_may_have_a_standby_gets_one():
    results = edgesim.place(case("survive-wrong-advice"))
    assert len(hosts(results, 1)) > 1
    assert "Raise their max_replicas" not in results.findings.placement.note


@pytest.mark.parametrize(
    ("changes", "advice"),
    [
        ({}, "this plan has no standby"),
        ({"apps.a.max_replicas": 1}, "Raise their max_replicas"),
        ({"apps.a.nodes": ["bs"]}, "Allow them more `nodes`"),
    ],
)
def test_the_advice_for_a_lone_replica_names_the_true_cause(changes, advice):
    scenario = case("survive-to-cloud", changes)
    plan = Plan.from_flows(scenario.problem, [("a", "bs", "bs", 1)])
    assert advice in edgesim.place(scenario, plan=plan).findings.placement.note


def test_a_standby_that_is_too_far_away_comes_with_a_warning():
    only_the_station = {"network.nodes.core.capacity.cpu": 0.5, "apps.a.max_replicas": 2}
    results = edgesim.place(case("survive-to-cloud", only_the_station))
    assert hosts(results) == {"bs", "cloud"}
    assert "late after the loss of bs (100.0%)" in results.findings.placement.note
