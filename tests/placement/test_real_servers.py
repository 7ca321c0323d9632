"""Planning for real servers: the size of replicas, every algorithm, and what is refused."""

import itertools
import json

import numpy as np
import pytest

import edgesim
from edgesim.analytic.losses import node_losses
from edgesim.scenario.plans import plan_document
from tests.support.real_servers import (
    cores_of,
    erlang_mean,
    erlang_tail,
    one_site,
    small_town,
    stays_on,
    work_of,
)

SEARCHES = ["netdelay_dl", "cluster_dl", "mohga", pytest.param("hybrid", marks=pytest.mark.slow)]


def quick(algorithm):
    settings = {"placement.algorithm": algorithm}
    if algorithm == "mohga":
        settings |= {"placement.population": 20, "placement.generations": 3}
    return settings


def violation_of(results):
    return results.findings.placement.objectives["deadline_violation"]


@pytest.mark.parametrize("offered", [0.9, 1.5, 3.0, 7.7, 30.0, 61.0, 200.0])
def test_exponential_work_gets_exactly_the_least_cores(offered):
    for level, deadline in [(0.99, 4.7), (0.99, 6), (0.99, 15), (0.9, 2.4), (0.999, 9)]:
        sizes = itertools.count(int(offered) + 1)
        least = next(c for c in sizes if erlang_tail(offered, c, deadline) <= 1 - level)
        placed = edgesim.place(one_site(offered, "1 ms", deadline, deadline_percentile=level))
        assert (cores_of(placed).sum(), violation_of(placed)) == (least, 0)


@pytest.mark.parametrize("offered", [1.5, 7.7, 61.0])
def test_a_deadline_on_the_mean_gets_the_least_cores_too(offered):
    least = next(c for c in itertools.count(int(offered) + 1) if erlang_mean(offered, c) <= 1.05)
    assert cores_of(edgesim.place(one_site(offered, "1 ms", 1.05))).sum() == least


def test_a_light_load_gets_a_fraction_of_a_core():
    placed = edgesim.place(one_site(0.1, "1 ms", 20, deadline_percentile=0.99))
    assert cores_of(placed).sum() == pytest.approx(0.1 + np.log(100) / 20, abs=2e-6)


@pytest.mark.slow
@pytest.mark.parametrize("offered", [0.5, 3.0, 50.0])
@pytest.mark.parametrize(
    ("kind", "cv"), [("gamma", 0), ("gamma", 0.5), ("gamma", 3), ("lognormal", 2)]
)
def test_a_plan_for_99_percent_holds_with_few_cores_to_spare(kind, cv, offered):
    law = work_of(kind, cv)
    deadline = 1.3 * law.ppf(0.99)
    table = {"mean": "1 ms", "kind": kind, "cv": cv}
    cores = cores_of(
        edgesim.place(one_site(offered, table, deadline, deadline_percentile=0.99))
    ).sum()
    rng = np.random.default_rng(1)
    arrivals = rng.exponential(1 / offered, 5_000_000).cumsum()
    work = law.rvs(len(arrivals), random_state=rng)
    assert (stays_on(cores, arrivals, work) > deadline).mean() <= 0.0125
    too_few = min(np.ceil(cores) - 1, np.ceil(cores / 1.05)) - 1
    assert too_few <= offered or (stays_on(too_few, arrivals, work) > deadline).mean() > 0.01


@pytest.mark.parametrize("algorithm", SEARCHES)
def test_every_search_meets_the_deadlines_with_whole_cores(algorithm):
    placed = edgesim.place(small_town(quick(algorithm)))
    cores = cores_of(placed)
    assert violation_of(placed) == 0
    assert ((cores < 1) | (cores == np.round(cores))).all()
    assert (cores.sum(axis=0)[:5] <= [8, 8, 8, 8, 16]).all()


@pytest.mark.parametrize("algorithm", ["cloud", *SEARCHES])
def test_nodes_and_cores_are_obeyed(algorithm):
    limits = {"apps.video.nodes": ["core"], "apps.game.nodes": ["bs"], "apps.api.cores": 2}
    placed = edgesim.place(small_town(quick(algorithm) | limits))
    nodes = placed.scenario.problem.nodes
    for plan in placed.front:
        video, game, _ = (np.flatnonzero(row) for row in plan.replicas)
        assert [nodes.names[v] for v in video] == ["core"]
        assert {nodes.tiers[v] for v in game} == {"bs"}
    assert set(cores_of(placed)[2]) == {0, 2}


@pytest.mark.parametrize("algorithm", ["cloud", "cluster_dl", "mohga", "hybrid", "milp", "exact"])
def test_nodes_are_obeyed_on_the_papers_servers(algorithm):
    limits = {
        "workload.classes.mmtc.nodes": ["core", "bs1"],
        "workload.classes.embb.nodes": ["cloud"],
    }
    size = {"network": {"rows": 2, "columns": 2}, "workload": {"apps": 3, "users": 300}}
    placed = edgesim.place(edgesim.load(size, quick(algorithm) | limits))
    names = np.array(placed.scenario.problem.nodes.names)
    assert set(names[placed.plan.replicas[0]]) <= {"core", "bs1"}
    assert set(names[placed.plan.replicas[1]]) == {"cloud"}


@pytest.mark.parametrize("algorithm", ["milp", "exact"])
def test_a_solver_that_cannot_is_refused_by_name(algorithm):
    with pytest.raises(edgesim.InputError, match=f"{algorithm}.*real servers"):
        edgesim.place(small_town(), algorithm)


def test_a_deadline_shorter_than_the_work_is_named():
    with pytest.warns(edgesim.InputWarning, match="shorter than the work itself"):
        scenario = one_site(0.3, {"mean": "25 ms", "cv": 0}, 20)
    placed = edgesim.place(scenario)
    assert "The deadline of app, 20 ms, is shorter than the work" in placed.findings.placement.note
    assert 5 <= violation_of(placed) < 6.5
    assert cores_of(placed).sum() < 16


def test_a_site_that_is_too_small_is_named():
    scenario = one_site(
        3.5, "1 ms", 5, {"tiers.bs.capacity.cpu": "4 cores"}, deadline_percentile=0.99
    )
    placed = edgesim.place(scenario)
    assert cores_of(placed).sum() == 4
    assert "for lack of CPU: site" in placed.findings.placement.note
    with pytest.raises(edgesim.InfeasiblePlanError, match=r"3500 requests/s.*`nodes` leave out"):
        edgesim.place(one_site(3.5, "1 ms", 5, {"tiers.bs.capacity.cpu": "3 cores"}))


def test_cost_and_energy_count_the_cores_held():
    prices = {"tiers.bs.unit_cost.cpu": "2/core", "tiers.bs.cpu_power": "5 W/core"}
    prices |= {"model.core_speed": "2500 MIPS", "placement.objectives": ["cost", "energy"]}
    objectives = edgesim.place(one_site(2.5, "1 ms", 50, prices)).findings.placement.objectives
    assert objectives["cost"] == pytest.approx(0.1 + 3 * 2)
    assert objectives["energy"] == pytest.approx(50 + 3 * 5)


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["cluster_dl", "hybrid"])
def test_a_surviving_plan_has_cores_for_the_loss_of_any_node(algorithm):
    placed = edgesim.place(small_town({"placement.survive": True}), algorithm)
    assert violation_of(placed) == 0
    for loss in node_losses(placed.scenario.problem, placed.plan):
        assert not loss.stranded_apps
        assert not loss.overloaded_apps
        assert loss.damage < 0.01


@pytest.mark.parametrize(
    "controller", ["static", "reactive", pytest.param("lookahead", marks=pytest.mark.slow)]
)
def test_controllers_follow_the_load_in_cores(controller):
    day = {"dynamics": {"slot": "4 h", "load": "daily", "controller": controller}}
    placed = edgesim.place(small_town(day))
    problem = placed.scenario.problem
    totals = []
    for plan in placed.schedule:
        held = [
            size for app in plan_document(problem, plan)["cores"].values() for size in app.values()
        ]
        assert all(size < 1 or size.is_integer() for size in held)
        totals.append(sum(held))
    assert (np.ptp(totals) > 2) == (controller != "static")
    if controller != "reactive":  # which is always a slot behind
        assert placed.findings.dynamics.on_time > 0.97


def place_given(tmp_path, scenario, **more):
    flows = [{"app": "app", "source": "site", "target": "site", "rate": "3000/s"}]
    path = tmp_path / "plan.json"
    path.write_text(json.dumps({"replicas": {"app": ["site"]}, "flows": flows} | more))
    return edgesim.place(scenario, plan=path)


def test_a_given_plan_keeps_its_cores_or_else_is_sized(tmp_path):
    scenario = one_site(3.0, "1 ms", 1.05)
    assert erlang_mean(3, 6) < 1.05 < erlang_mean(3, 5)
    assert cores_of(place_given(tmp_path, scenario)).sum() == 6
    assert cores_of(place_given(tmp_path, scenario, cores={"app": {"site": 4}})).sum() == 4
    assert cores_of(place_given(tmp_path, scenario, headroom={"app": {"site": 0.5}})).sum() == 5
    plan = edgesim.Plan.from_flows(scenario.problem, [("app", "site", "site", 3.0)])
    assert edgesim.predict(scenario, plan).objectives["deadline_violation"] == 0


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"cores": {"app": {"site": 3}}}, "its load needs at least 4"),
        ({"cores": {"app": {"site": 4.5}}}, "a whole number of cores"),
        ({"cores": {"app": {"cloud": 4}}}, "no such replica"),
        ({"cores": {"app": {"site": 3000}}}, "needs 3000 cores for app but has 2000"),
        ({"cores": {"app": {"site": 4}}, "headroom": {"app": {"site": 1}}}, "not both"),
    ],
)
def test_wrong_cores_in_a_plan_are_named(tmp_path, more, message):
    with pytest.raises(edgesim.InputError, match=message):
        place_given(tmp_path, one_site(3.0), **more)


def test_a_plan_with_the_least_cores_keeps_them_when_it_is_passed_on(tmp_path):
    scenario = one_site(3.0, "1 ms", 1.05)
    plan = place_given(tmp_path, scenario, cores={"app": {"site": 4}}).plan
    assert cores_of(edgesim.place(scenario, plan=plan)).sum() == 4
    assert cores_of(edgesim.place(scenario, lambda problem, rng: plan)).sum() == 4


def test_a_fixed_size_finds_the_node_whose_cores_are_quick_enough():
    settings = {"model.core_speed": "1000 MIPS", "tiers.core.core_speed": "2000 MIPS"}
    settings |= {"apps.video.cores": 6, "apps.video.max_replicas": 1}
    assert cores_of(edgesim.place(small_town(settings)))[0].tolist() == [0, 0, 0, 0, 6, 0]


def test_work_that_is_too_long_for_a_fraction_of_a_core_is_named():
    with pytest.warns(edgesim.InputWarning, match="takes 20 ms on average with cores = 0.5"):
        one_site(0.01, {"mean": "10 ms", "cv": 0}, 15, cores=0.5)


@pytest.mark.slow
def test_an_app_on_one_node_leaves_the_others_their_reserves():
    placed = edgesim.place(small_town({"placement.survive": True, "apps.video.nodes": ["core"]}))
    assert "video. Allow them more `nodes`" in placed.findings.placement.note
    for loss in node_losses(placed.scenario.problem, placed.plan):
        assert not loss.overloaded_apps
