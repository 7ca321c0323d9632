"""Plans for the objective `late_or_lost`, and for targets on the share on time."""

import numpy as np
import pytest

import edgesim
from edgesim import InputError, Plan
from edgesim.analytic.failures.shares import QUICK, late_or_lost, on_time_by_app
from edgesim.analytic.losses import node_losses
from edgesim.placement.common.time_budget import UNLIMITED
from edgesim.placement.search.goals import fewest_late_or_lost
from edgesim.placement.search.parcel_search import ParcelSearch
from edgesim.placement.search.state import Prices
from tests.support import reference
from tests.support.failing_cases import drawn_for_a_target, least_cost_on_target
from tests.support.problems import SCENARIOS, THREE_NODE
from tests.support.real_servers import cores_of, small_town

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("few_moves")]
FEWEST = {"placement.algorithm": "hybrid", "placement.objectives": ["late_or_lost", "cost"]}
ROOMY = {"network.nodes.bs.capacity.cpu": 20, "network.nodes.core.capacity.cpu": 20}
SOUND = {"apps.control.availability": 1, "apps.control.max_replicas": 3}
FAST = {"simulation.engine": "fast", "simulation.fast_budget": 10**5}
THIN_LINKS = {"network.bandwidth": "25 Mb/s"}
THIN_LINKS |= {f"apps.{name}.request_size": "2 kB" for name in ("quick", "slow")}


def small_grid(overrides=None):
    size = {"network.rows": 2, "network.columns": 3, "workload.apps": 6, "workload.users": 900}
    return edgesim.load(SCENARIOS / "paper.toml", size | (overrides or {}))


def note_of(results):
    return results.findings.placement.note or ""


def test_the_search_keeps_its_estimate_in_step_with_its_moves(monkeypatch):
    """After thousands of moves, its running totals are those of its plan worked out afresh."""
    scenario = small_grid()
    problem = scenario.problem
    start = edgesim.place(scenario, "cluster_dl").plan
    search = ParcelSearch(problem)
    weights = {"late_or_lost": 1.0, "cost": 0.1}
    goal = fewest_late_or_lost(problem, start, search.size, weights, Prices())
    rng = np.random.default_rng(1)
    started = []
    begin = search._start_relaxed
    monkeypatch.setattr(
        search, "_start_relaxed", lambda *a: started.append(begin(*a)) or started[-1]
    )
    plan = search.improve(start, goal._replace(moves_per_parcel=300), UNLIMITED, rng)
    apps = started[0][2].apps
    afresh = search.estimate_on_time(plan, goal, rng)
    assert apps["on_time"] / apps["load"] == pytest.approx(afresh, abs=0.003)
    assert afresh == pytest.approx(on_time_by_app(problem, plan, QUICK), abs=0.005)


def test_hybrid_beats_the_paper_in_simulation_and_offers_cheaper_plans():
    length = FAST | {"failures.duration": "100 s", "simulation.replications": 4}
    theirs, ours = (edgesim.run(small_grid(length | more)).findings for more in ({}, FEWEST))

    def late(findings):
        counts = findings.longest_failures.counts
        return 1 - counts.on_time / counts.sent

    assert late(ours) < 0.7 * late(theirs)
    assert late(ours) == pytest.approx(ours.placement.objectives["late_or_lost"], abs=0.03)
    front = np.array([[plan["late_or_lost"], plan["cost"]] for plan in ours.placement.front])
    assert (ours.placement.chosen, len(front) > 2) == (0, True)
    assert (np.diff(front, axis=0) * [1, -1] > 0).all()


def test_the_genetic_algorithm_follows_the_objective():
    short = {"placement.population": 20, "placement.generations": 5}
    scenario = small_grid(short)
    usual = edgesim.place(scenario).plan
    aimed = edgesim.place(scenario, objectives=["late_or_lost", "cost"]).plan
    assert late_or_lost(scenario.problem, aimed) < late_or_lost(scenario.problem, usual)


def test_a_plug_in_objective_may_keep_the_name():
    def late_or_lost(problem, plan):
        return 7.0

    results = edgesim.place(edgesim.load(THREE_NODE), "hybrid", objectives=[late_or_lost])
    assert results.findings.placement.objectives["late_or_lost"] == 7


@pytest.mark.parametrize(
    "changes",
    [
        {"placement.survive": True},
        {"placement.objectives": ["deadline_violation", "late_or_lost", "cost"]},
        {"placement.objectives": ["miss_ratio", "late_or_lost"]},
        {"placement.objectives": ["late_or_lost", "energy"]},
        {"model.deadline_percentile": 0.9},
        {"failures.failover": "none"},
        {"failures.scope": "node", "failures.link_availability": 0.95},
        {"failures.queue_limit": 10, "failures.detection_delay": "50 ms"},
        {"failures.random": False},
    ],
    ids=str,
)
def test_it_goes_with_the_other_options(changes):
    scenario = small_grid(FEWEST | changes)
    results = edgesim.place(scenario)
    simple = edgesim.place(small_grid(), "cluster_dl").plan
    assert late_or_lost(scenario.problem, results.plan) < late_or_lost(scenario.problem, simple)
    if scenario.placement.survive:
        is_alone = scenario.problem.apps.max_replicas == 1
        for loss in node_losses(scenario.problem, results.plan):
            assert is_alone[list(loss.stranded_apps)].all()
            assert not loss.overloaded_apps


def test_without_failover_it_buys_no_standby():
    results = edgesim.place(small_grid(FEWEST | {"failures.failover": "none"}))
    assert (results.plan.replicas == (results.plan.load > 0)).all()


def test_elastic_replicas_are_refused_by_name():
    with pytest.raises(InputError, match="elastic does not go with late_or_lost"):
        edgesim.place(edgesim.load(THREE_NODE, FEWEST | {"failures.elastic": True}))


@pytest.mark.parametrize("seed", range(4))
def test_a_target_costs_no_more_than_enumeration_finds(seed):
    scenario = drawn_for_a_target(seed)
    placed = edgesim.place(scenario).findings.placement
    assert placed.targets["app"].refined >= 0.99
    assert placed.objectives["cost"] <= 1.05 * least_cost_on_target(scenario.problem)
    assert placed.note is None


@pytest.mark.parametrize("algorithm", ["hybrid", "mohga", "cloud"])
def test_a_target_holds_in_simulation_after_any_algorithm(algorithm):
    settings = FAST | ROOMY | SOUND | {"placement.on_time": 0.99, "failures.mttr": "100 ms"}
    results = edgesim.run(edgesim.load(THREE_NODE, settings), algorithm)
    share = results.findings.longest_failures.apps["control"].on_time
    assert 0.99 <= share.refined < 0.9905
    assert share.simulated == pytest.approx(0.99, abs=0.002)


def test_an_app_overrides_the_target_and_one_without_any_keeps_its_deadline():
    reliable = {"tiers.bs.availability": 0.999, "placement.algorithm": "hybrid"}
    results = edgesim.place(small_town(reliable | {"apps.api.on_time": 0.999}))
    placed = results.findings.placement
    assert list(placed.targets) == ["api"]
    assert placed.targets["api"].refined >= 0.999
    assert "video" not in note_of(results)

    both = reliable | {"apps.api.on_time": 0.999, "placement.on_time": 0.9, "apps.game.cores": 2}
    results = edgesim.place(small_town(both))
    targets = results.findings.placement.targets
    assert [app.target for app in targets.values()] == [0.9, 0.9, 0.999]
    assert all(app.refined >= app.target for app in targets.values())
    assert set(cores_of(results)[1]) == {0, 2}


@pytest.mark.parametrize(
    ("changes", "obstacle"),
    [
        ({"apps.control.nodes": ["cloud"]}, "is distance"),
        ({"apps.control.max_replicas": 1}, "is max_replicas"),
        ({"apps.control.availability": 0.8}, "is the availability of the software"),
        ({"apps.control.nodes": ["bs", "cloud"]}, "is the availability of bs"),
        ({"network.nodes.core.capacity.cpu": 3}, "is capacity: there is no CPU left on core"),
        (
            {"network.bandwidth": "25 Mb/s", "apps.control.request_size": "1 kB"},
            "is the capacity of the links",
        ),
    ],
)
def test_a_target_out_of_reach_is_reported_with_its_obstacle(changes, obstacle):
    settings = ROOMY | SOUND | {"placement.on_time": 0.995}
    results = edgesim.place(edgesim.load(THREE_NODE, settings | changes), "hybrid")
    assert results.findings.placement.targets["control"].refined < 0.995
    assert "miss their target for on_time: control (" in note_of(results)
    assert obstacle in note_of(results)


def test_the_best_share_is_near_what_the_parts_allow():
    settings = ROOMY | SOUND | {"placement.on_time": 0.999, "apps.control.max_replicas": 1}
    placed = edgesim.place(edgesim.load(THREE_NODE, settings), "hybrid").findings.placement
    assert placed.targets["control"].refined == pytest.approx(0.99, abs=2e-4)  # the core's


def test_a_given_plan_is_checked_against_the_target_and_not_changed():
    scenario = edgesim.load(THREE_NODE, {"placement.on_time": 0.9})
    flows = [("control", "bs", "bs", 1), ("control", "bs", "core", 2)]
    plan = Plan.from_flows(scenario.problem, flows)
    results = edgesim.place(scenario, plan=plan)
    assert results.plan == plan
    assert "control (68.96% of 90%)" in note_of(results)


def test_lookahead_plans_for_failures():
    def schedule(aim):
        scenario = edgesim.load(SCENARIOS / "commute.toml", {"dynamics.slot": "4 h"} | aim)
        return [on_time_by_app(scenario.problem, plan) for plan in edgesim.place(scenario).schedule]

    usual = np.array(schedule({}))
    fewest = np.array(schedule({"placement.objectives": ["late_or_lost", "cost"]}))
    assert (1 - fewest).mean() < 0.3 * (1 - usual).mean()
    assert usual.min() < 0.99 <= np.min(schedule({"placement.on_time": 0.99}))


def test_a_schedule_that_misses_its_target_says_so():
    settings = {"dynamics.slot": "12 h", "placement.on_time": 0.999999, "failures.scope": "node"}
    results = edgesim.place(edgesim.load(SCENARIOS / "commute.toml", settings))
    assert any("(in 2 slots)" in warning for warning in results.findings.warnings)


def test_a_target_that_the_simulation_refutes_gets_a_warning():
    settings = FAST | ROOMY | {"placement.on_time": 0.95, "failures.duration": "100 s"}
    heavier = edgesim.load(THREE_NODE, settings | {"simulation.load_multiplier": 1.5})
    warnings = edgesim.run(heavier, "hybrid").findings.warnings
    assert any("In the simulation, these apps miss their target" in each for each in warnings)


@pytest.mark.parametrize(
    ("changes", "words"),
    [({"failures.random": False}, "count no failure"), (FEWEST, "late_or_lost is only reported")],
)
def test_a_target_says_what_it_leaves_aside(changes, words):
    scenario = edgesim.load(THREE_NODE, {"placement.on_time": 0.6} | changes)
    assert words in note_of(edgesim.place(scenario))


def test_without_failover_a_small_reliable_node_is_blamed_on_its_capacity():
    settings = SOUND | {"placement.on_time": 0.95, "failures.failover": "none"}
    assert "no CPU left on core" in note_of(
        edgesim.place(edgesim.load(THREE_NODE, settings), "hybrid")
    )


def two_apps(overrides):
    """On the paper's servers, which are all that the reference simulator knows."""
    app = {"rate": 0.01, "work": 2, "users": {"bs0": 40, "bs3": 20}}
    app["link_delay"] = {"bs-bs": 1, "bs-core": 2, "core-cloud": 10}
    tables = {
        "network": {"rows": 2, "columns": 2},
        "tiers": {"bs": {"capacity": {"cpu": 5}}, "core": {"capacity": {"cpu": 6}}},
        "apps": [app | {"name": "quick", "deadline": 8}, app | {"name": "slow", "deadline": 20}],
        "model": {"load_step": 0.1},
        "failures": {"mttr": 50},
    }
    return edgesim.load(tables, overrides)


@pytest.mark.parametrize("aim", [FEWEST, {"placement.on_time": 0.95}], ids=str)
@pytest.mark.parametrize("links", [{}, THIN_LINKS], ids=["free links", "thin links"])
def test_a_plan_gives_what_it_promises_in_the_reference_simulator(aim, links):
    scenario = two_apps(aim | links)
    plan = edgesim.place(scenario).plan
    found = reference.simulate_plan(scenario, plan, failures=True, duration=80_000)
    promised = on_time_by_app(scenario.problem, plan)
    for name, share in zip(scenario.problem.apps.names, promised, strict=True):
        value, error = found["on_time", name]
        assert abs(value - share) < 4 * error + 0.01
