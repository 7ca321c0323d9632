"""Placing and sizing services, for the deadline of the whole app."""

import json
import math

import numpy as np
import pytest

import edgesim
from edgesim.model.allocation import allocation
from tests.support.calls import TWO_NODES, app_of, core, scenario_of
from tests.support.problems import SCENARIOS

pytestmark = pytest.mark.slow

RIDE = SCENARIOS / "ride.toml"
QUICK = {
    "simulation.engine": "fast",
    "simulation.fast_budget": 10_000_000,
    "failures.fast_budget": 10_000_000,
}


def hosts_of(results, name):
    problem = results.scenario.problem
    row = results.plan.replicas[problem.apps.names.index(name)]
    return {problem.nodes.names[node] for node in np.flatnonzero(row)}


def square_root_case(seed):
    """A chain whose services each have one node, with its own price; and its least spare cost."""
    rng = np.random.default_rng(seed)
    length = int(rng.integers(2, 7))
    work, price = rng.uniform(0.5, 8, (2, length))
    counts = rng.choice([1, 1, 2, 0.5], length)
    nodes = [
        {
            "name": f"n{k}",
            "capacity": {"cpu": 1e4},
            "replica_cost": 0,
            "unit_cost": {"cpu": price[k]},
        }
        for k in range(length)
    ]
    links = [{"ends": ["a", node["name"]], "delay": 0} for node in nodes]
    services = {f"s{k}": {"work": work[k], "nodes": [f"n{k}"]} for k in range(length)}
    for k in range(length - 1):
        services[f"s{k}"]["calls"] = [{"to": f"s{k + 1}", "count": counts[k + 1]}]
    deadline = rng.uniform(2, 20)
    scenario = edgesim.load(
        {
            "network": {
                "nodes": TWO_NODES["nodes"] + [n | {"x": 0, "y": 1} for n in nodes],
                "links": TWO_NODES["links"] + links,
            },
            "services": services,
            "apps": [app_of([{"to": "s0", "count": counts[0]}], 1.0, deadline=deadline)],
            "placement": {"algorithm": "hybrid", "objectives": ["deadline_violation", "cost"]},
        }
    )
    demand = np.cumprod(counts) * work
    return scenario, float(demand @ price), np.sqrt(demand * price).sum() ** 2 / deadline


@pytest.mark.parametrize("seed", range(6))
def test_a_chain_is_sized_by_the_square_root_rule(seed):
    scenario, for_the_load, for_spare = square_root_case(seed)
    objectives = edgesim.place(scenario).findings.placement.objectives
    assert objectives["deadline_violation"] < 1e-6
    assert 0.999 < (objectives["cost"] - for_the_load) / for_spare < 1.02


@pytest.mark.parametrize("algorithm", ["cloud", "cluster_dl", "hybrid"])
@pytest.mark.parametrize("work", [2, "2 ms"])
def test_one_call_to_one_service_is_the_plain_app(algorithm, work):
    plain = {"name": "app", "deadline": 12, "rate": 1.0, "users": {"a": 3}, "work": work}
    tables = {
        "network": TWO_NODES | {"links": [{"ends": ["a", "cloud"], "delay": 3}]},
        "model": {"round_trip": True},
        "placement": {"algorithm": algorithm, "objectives": ["deadline_violation", "cost"]},
        "simulation": {"engine": "fast", "fast_budget": 20_000_000},
        "failures": {"mttr": 50, "fast_budget": 20_000_000},
    }
    calling = app_of(["db"], 1.0, deadline=12, users={"a": 3})
    one = edgesim.run(edgesim.load(tables | {"apps": [plain]}))
    other = edgesim.run(
        edgesim.load(tables | {"apps": [calling], "services": {"db": {"work": work}}})
    )
    assert hosts_of(one, "app") == hosts_of(other, "db")
    held = [allocation(each.scenario.problem, each.plan).sum(axis=0) for each in (one, other)]
    np.testing.assert_allclose(*held, rtol=5e-3)
    assert other.findings.placement.objectives == pytest.approx(
        one.findings.placement.objectives, rel=5e-3, abs=1e-6
    )

    def figures(findings):
        steady = findings.longest_steady.apps["app"]
        failing = findings.longest_failures.apps["app"]
        return (
            steady.response_time,
            steady.p99,
            steady.miss_ratio,
            failing.served,
            failing.on_time,
            findings.availability.mean,
        )

    for first, second in zip(figures(one.findings), figures(other.findings), strict=True):
        assert second.predicted == pytest.approx(first.predicted, rel=0.02)
        room = (first.high - first.low + second.high - second.low) * 0.75
        assert abs(first.simulated - second.simulated) <= room + abs(
            first.predicted - second.predicted
        )


@pytest.mark.parametrize("algorithm", ["hybrid", "mohga"])
def test_services_that_talk_a_lot_end_up_together(algorithm):
    """The users are near `a`, but the database may run only on the cloud."""
    services = {
        "front": core(1, {"to": "db", "count": 20}),
        "db": core(0.1, nodes=["cloud"]),
        "ads": core(1),
    }
    apps = [app_of(["front"], 0.1, deadline=30), app_of(["ads"], 0.1, "other", deadline=5)]
    results = edgesim.place(scenario_of(services, apps, {"network.links.0.delay": 5}), algorithm)
    assert (hosts_of(results, "front"), hosts_of(results, "ads")) == ({"cloud"}, {"a"})
    assert results.findings.placement.objectives["deadline_violation"] == 0


@pytest.mark.parametrize(
    "algorithm", ["cloud", "netdelay_dl", "cluster_dl", "sohga", "mohga", "mohga_pareto"]
)
def test_every_algorithm_gives_a_feasible_plan_and_hybrid_is_no_worse(algorithm):
    scenario = edgesim.load(RIDE)
    results = edgesim.place(scenario, algorithm)
    assert not edgesim.breaches(scenario.problem, results.plan)
    theirs = results.findings.placement.objectives
    ours = edgesim.place(scenario).findings.placement.objectives
    assert ours["deadline_violation"] == 0
    assert theirs["deadline_violation"] > 0 or ours["cost"] <= 1.001 * theirs["cost"]


def test_plug_ins_may_decode_keys_or_only_name_hosts():
    def decoding(problem, rng):
        decoder = edgesim.Decoder(problem)
        return [decoder.plan(keys) for keys in rng.random((5, decoder.length))]

    def naming(problem, rng):
        rows = np.flatnonzero(problem.apps.is_service)
        return edgesim.Plan.from_flows(problem, [], [(row, "hub") for row in rows])

    scenario = edgesim.load(RIDE)
    assert not edgesim.breaches(scenario.problem, edgesim.place(scenario, decoding).plan)
    named = edgesim.place(scenario, naming)
    assert hosts_of(named, "log") == {"hub"}
    assert named.findings.placement.objectives["deadline_violation"] == 0


def test_late_or_lost_counts_every_service_that_a_request_needs():
    services = {
        name: {"delay": 1, "availability": 0.9, "max_replicas": 2} for name in ("one", "two", "log")
    }
    calls = ["one", "two", {"to": "log", "mode": "send"}]
    overrides = {
        "tiers.bs.availability": 1,
        "tiers.cloud.availability": 1,
        "failures": {"fast_budget": 5_000_000, "mttr": 200},
    }
    scenario = scenario_of(services, [app_of(calls, 0.05)], overrides)
    results = edgesim.run(scenario, "hybrid", objectives=["late_or_lost", "cost"])
    assert [len(hosts_of(results, name)) for name in services] == [2, 2, 1]
    assert results.findings.placement.objectives["late_or_lost"] == pytest.approx(
        1 - 0.99**2, rel=0.01
    )
    assert results.findings.longest_failures.apps["app"].on_time.simulated == pytest.approx(
        0.99**2, abs=0.006
    )


def test_a_target_under_failures_holds_in_the_simulation():
    results = edgesim.run(
        edgesim.load(RIDE, QUICK | {"placement.on_time": 0.98, "failures.mttr": 200})
    )
    for name, app in results.findings.longest_failures.apps.items():
        assert results.findings.placement.targets[name].refined >= 0.98
        assert app.on_time.simulated > 0.97


def test_hybrid_leaves_room_for_retries():
    call = {"to": "db", "timeout": 30, "retries": 2, "retry_budget": 0.5}
    scenario = scenario_of({"db": {"work": "1 ms"}}, [app_of([call], 3.5, deadline=100)])
    results = edgesim.run(scenario, "hybrid")
    assert not results.findings.cautions
    assert math.isfinite(results.findings.longest_steady.apps["app"].response_time.simulated)


@pytest.mark.parametrize("controller", ["static", "reactive", "lookahead"])
def test_services_follow_the_load_over_time(controller, tmp_path):
    (tmp_path / "load.csv").write_text("time,value\n0,1\n20000,4\n40000,2\n60000,2\n")
    dynamics = {"duration": "60 s", "slot": "20 s", "startup": 200, "controller": controller}
    dynamics["load"] = {"path": str(tmp_path / "load.csv")}
    if controller == "lookahead":
        dynamics["forecast"] = "oracle"
    results = edgesim.run(edgesim.load(RIDE, QUICK | {"dynamics": dynamics}))
    calm = results.findings.dynamics.longest["fault_free"]
    sent = [slot.requests for slot in calm.slots]
    assert sent[1] / sent[0] == pytest.approx(4, rel=0.1)
    if controller != "reactive":
        assert calm.response_time.simulated == pytest.approx(calm.response_time.predicted, rel=0.1)
    assert edgesim.save(results, tmp_path / "out") == []
    assert edgesim.load_results(tmp_path / "out").findings == results.findings


@pytest.mark.parametrize("algorithm", ["mohga", "hybrid"])
def test_a_plan_whose_requests_time_out_is_not_taken_to_be_on_time(algorithm):
    apps = [app_of([{"to": "db", "timeout": 5}], 0.5, deadline=8)]
    scenario = scenario_of({"db": core(0.1)}, apps, {"network.links.0.delay": 3})
    assert edgesim.place(scenario, "cloud").findings.placement.objectives["deadline_violation"] > 7
    assert hosts_of(edgesim.place(scenario, algorithm), "db") == {"a"}


def test_a_replica_is_sized_for_its_timeout_and_its_retries():
    app = {"name": "app", "deadline": 30, "rate": 0.1, "users": {"a": 1}, "work": "2 ms"}
    scenario = scenario_of({}, [app | {"timeout": 20, "retries": 2}])
    steady = edgesim.run(scenario, "hybrid").findings.longest_steady.apps["app"]
    assert steady.timed_out / steady.requests < 0.015


def test_hybrid_leaves_a_callee_the_only_node_that_it_may_use():
    heavy = {"demand": {"ram": {"base": 800}}}
    services = {"front": core(1, "db", nodes=["bs"], **heavy), "db": core(1, nodes=["a"], **heavy)}
    nodes = [{"name": "a"}, {"name": "b"}, {"name": "cloud", "tier": "cloud"}]
    links = [{"ends": ends, "delay": 1} for ends in (["a", "b"], ["b", "cloud"])]
    overrides = {"network": {"nodes": nodes, "links": links}, "tiers.bs.capacity.ram": 1000}
    results = edgesim.place(scenario_of(services, [app_of(["front"], 0.1)], overrides), "hybrid")
    assert hosts_of(results, "front") == {"b"}


def test_targets_are_of_apps_and_a_plan_may_name_only_replicas_and_be_compared(cli, tmp_path):
    names = edgesim.load(RIDE).problem.apps.names[2:]
    (tmp_path / "hub.json").write_text(json.dumps({"replicas": {name: ["hub"] for name in names}}))
    assert "2 of 2" in cli("place", RIDE, "--set=placement.on_time=0.9", "--out=one").out
    assert cli("place", RIDE, "--plan=hub.json", "--out=other").status == 0
    finished = cli("diff", "one", "other")
    assert finished.status == 0
    assert "log" in finished.out


@pytest.mark.slow
def test_hybrid_says_when_its_time_ran_out():
    def note_after(limit):
        scenario = edgesim.load(RIDE, {"placement.time_limit": limit})
        return edgesim.place(scenario).findings.placement.note or ""

    assert "cut the search short" in note_after("10 ms")
    assert "cut the search short" not in note_after("10 h")
