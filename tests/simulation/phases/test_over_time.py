"""Runs over time against closed forms, Kolmogorov's equations and the run under one plan."""

import numpy as np
import pytest

import edgesim
from edgesim.core import limits
from tests.support.problems import SCENARIOS, THREE_NODE, holds
from tests.support.timed_cases import kolmogorov, on, two_sites

ENGINES = {
    "simpy": {"simulation__engine": "simpy"},
    "recursion": {"simulation__engine": "fast"},
    # With one core, processor sharing would give another law; a link that takes no time does not.
    "event loop": {
        "simulation__engine": "fast",
        "network__bandwidth": "1e9 Gb/s",
        "apps__0__request_size": "1 B",
    },
}


def phase_of(scenario, plans, key="fault_free"):
    return edgesim.run(scenario, plan=plans, jobs=1).findings.dynamics.longest[key]


def total_time(span, replications):
    return span.response_time.simulated * span.requests / replications


@pytest.mark.slow
@pytest.mark.parametrize("engine", ENGINES)
def test_a_cold_start_adds_what_the_closed_form_says(engine, tmp_path):
    load = 1.0
    speed = 3.0
    late = 100.0
    runs = 150
    settings = {"simulation__replications": runs, "dynamics__startup": late} | ENGINES[engine]
    scenario = two_sites(tmp_path, (1, 1), 300.0, dynamics__handover="cold", **settings)
    before, after = phase_of(scenario, on(scenario, ("a", 2.75), ("b", 2.75))).slots
    assert holds(before.response_time, 1 / (speed - load))
    added = total_time(after, runs) - 300 * load / (speed - load)
    assert added == pytest.approx(load * late**2 / 2 * speed / (speed - load), rel=0.04)
    assert after.response_time.verdict == after.on_time.verdict == "disagrees"


@pytest.mark.parametrize("engine", ENGINES)
def test_a_queue_under_changing_load_and_speed_follows_kolmogorov(engine, tmp_path):
    loads = (0.5, 1.0, 0.2, 0.6)
    speeds = (1.0, 0.75, 0.5, 2.0)
    settings = {"simulation__replications": 1000, "simulation__start": "empty"} | ENGINES[engine]
    scenario = two_sites(tmp_path, loads, 20.0, **settings)
    phase = phase_of(scenario, on(scenario, *(("a", speed - 0.25) for speed in speeds)))
    for slot, load, (time, on_time) in zip(
        phase.slots, loads, kolmogorov(loads, speeds, 20, 8), strict=True
    ):
        assert slot.requests == pytest.approx(20_000 * load, abs=4 * (20_000 * load) ** 0.5)
        assert holds(slot.response_time, time)
        assert holds(slot.on_time, on_time)
        assert slot.response_time.simulated == pytest.approx(time, rel=0.06)


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["simpy", "fast"])
def test_one_slot_without_change_gives_the_figures_of_the_static_run(engine):
    usual = {"simulation.load": "actual", "simulation.engine": engine, "failures.mttr": 20}
    static = edgesim.run(edgesim.load(THREE_NODE, usual | {"simulation.engine": "fast"}), jobs=1)
    whole = dict.fromkeys(
        ("dynamics.duration", "dynamics.slot"), {"fast": 20_000, "simpy": 300}[engine]
    )
    timed = edgesim.run(edgesim.load(THREE_NODE, usual | whole), controller="static", jobs=1)
    dynamics = timed.findings.dynamics
    assert timed.schedule == (static.plan,)
    assert dynamics.cost == pytest.approx(static.findings.placement.objectives["cost"])
    for name, app in static.findings.steady["fast"].apps.items():
        ours = dynamics.fault_free[engine].apps[name]
        failing = dynamics.with_failures[engine].apps[name]
        assert holds(ours.response_time, app.response_time.refined or app.response_time.predicted)
        theirs = static.findings.failures["fast"].apps[name].on_time
        assert holds(ours.on_time, 1 - (app.miss_ratio.refined or app.miss_ratio.predicted))
        assert failing.on_time.low < theirs.high
        assert failing.on_time.high > theirs.low
        if engine == "fast":
            assert ours.response_time.simulated == pytest.approx(
                app.response_time.simulated, rel=0.02
            )
            assert failing.on_time.simulated == pytest.approx(theirs.simulated, abs=0.015)


def test_a_warm_handover_keeps_the_old_plan_and_pays_for_both(tmp_path):
    scenario = two_sites(
        tmp_path, (1, 1, 1), 4000.0, dynamics__startup=6000, simulation__engine="fast"
    )
    plans = on(scenario, ("a", 2.75), ("cloud", 2.75), ("cloud", 2.75))
    dynamics = edgesim.run(scenario, plan=plans, jobs=1).findings.dynamics
    edge = 0.1 * (1 + 3 + 10)
    cloud = 0.025 * (1 + 3 + 10)
    assert [s.cost for s in dynamics.slots] == pytest.approx([edge, edge + cloud, edge / 2 + cloud])
    assert [s.migrations for s in dynamics.slots] == [0, 1, 0]
    times = [s.response_time.simulated for s in dynamics.fault_free["fast"].slots]
    assert times == pytest.approx([0.5, 0.5, 25.5], rel=0.03)


def test_copying_takes_the_disk_over_the_narrowest_link_from_the_nearest_copy(tmp_path):
    narrow = {
        "network__bandwidth": {"bs-bs": "80 Mb/s", "bs-cloud": "8 Mb/s"},
        "dynamics__startup": 500,
    }
    scenario = two_sites(tmp_path, (1, 1), 10_000.0, **narrow)

    def handover(first, second):
        plans = on(scenario, (first, 1.0), (second, 1.0))
        alone = [edgesim.score(scenario.problem, plan)["cost"] for plan in plans]
        paid = edgesim.place(scenario, plan=plans).findings.dynamics.slots[1].cost
        return 10_000 * (paid - alone[1]) / alone[0]

    assert [handover("a", "b"), handover("a", "cloud")] == pytest.approx([1500, 500])
    assert handover("cloud", "a") == pytest.approx(10_000)  # 10.5 s, so for the whole slot


def test_a_backlog_carries_over_and_a_retired_replica_finishes_it(tmp_path):
    settings = {"dynamics__startup": 0, "simulation__start": "empty", "simulation__engine": "fast"}
    scenario = two_sites(tmp_path, (1, 0.1), 2000.0, **settings)
    stays, moves = (
        edgesim.run(scenario, plan=on(scenario, ("a", 0.25), (node, 0.25)), jobs=1) for node in "ab"
    )
    for results, later in ((stays, 2000 - 0.8 * 1000), (moves, 1 / 0.4)):
        first, second = results.findings.dynamics.fault_free["fast"].slots
        assert first.counts.lost == first.counts.in_flight == 0
        assert first.response_time.simulated == pytest.approx(1000, rel=0.03)
        assert second.response_time.simulated == pytest.approx(later, rel=0.06)
        assert "overloaded in 1 of 2 slots" in results.findings.warnings[0]


def test_a_station_without_a_flow_uses_the_nearest_replica(tmp_path):
    scenario = two_sites(tmp_path, (1,), 5000.0, rate=0.1, simulation__engine="fast")
    idle = edgesim.Plan.from_flows(scenario.problem, [], [("app", "b"), ("app", "cloud")])
    phase = phase_of(scenario, idle)
    assert phase.response_time.predicted == pytest.approx(1 / 0.15)
    assert holds(phase.response_time, 1 / 0.15)


def test_with_failures_and_no_failover_the_share_served_is_the_replicas_uptime(tmp_path):
    failing = {"failures__enabled": True, "failures__mttr": 100, "failures__failover": "none"}
    nodes = {"network__nodes__0__availability": 0.6, "network__nodes__1__availability": 0.9}
    scenario = two_sites(
        tmp_path,
        (1, 1),
        20_000.0,
        dynamics__startup=0,
        simulation__engine="fast",
        **failing | nodes,
    )
    slots = phase_of(scenario, on(scenario, ("a", 30.0), ("b", 30.0)), "with_failures").slots
    assert [holds(s.on_time, up) for s, up in zip(slots, (0.6, 0.9), strict=True)] == [True] * 2
    assert np.ptp([slots[0].on_time.low, slots[0].on_time.high]) < 0.06


@pytest.mark.parametrize("engine", ENGINES)
def test_busy_shares_and_energy_follow_the_load_and_the_plans(engine, tmp_path):
    """`a` serves 1 per ms at a speed of 2, and 0.5 at 4. Then `b` serves 0.25 at 1."""
    settings = {"simulation__replications": 20, "dynamics__startup": 0} | ENGINES[engine]
    scenario = two_sites(tmp_path, (1, 0.5, 0.25), 400.0, **settings)
    phase = phase_of(scenario, on(scenario, ("a", 1.75), ("a", 3.75), ("b", 0.75)))
    at_a, at_b = phase.replicas
    idle_power = 50
    cpu_power = 2.5
    capacity = 40
    for comparison, truth in (
        (at_a.busy, (1 / 2 + 0.5 / 4) / 3),
        (at_b.busy, 0.25 / 3),
        (at_a.throughput, 1.5 / 3),
        (phase.nodes[0].busy, 1.5 / 3 / capacity),
        (phase.energy, idle_power + cpu_power * 1.75 / 3),
    ):
        assert comparison.predicted == pytest.approx(truth)
        assert holds(comparison, truth)
        assert comparison.high - comparison.low < truth / 4


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(("handover", "powered"), [("warm", 500 / 400), ("cold", 1)])
def test_a_replica_that_starts_draws_power_and_is_not_busy(engine, handover, powered, tmp_path):
    settings = {"simulation__replications": 20, "dynamics__startup": 100} | ENGINES[engine]
    scenario = two_sites(tmp_path, (1, 1), 200.0, dynamics__handover=handover, **settings)
    phase = phase_of(scenario, on(scenario, ("a", 3.75), ("b", 3.75)))
    assert holds(phase.energy, 50 * powered + 2.5)
    assert phase.energy.predicted == pytest.approx(50 * powered + 2.5)
    at_a = 300 / 400 if handover == "warm" else 200 / 400
    assert [each.throughput.predicted for each in phase.replicas] == pytest.approx([at_a, 1 - at_a])
    assert sum(each.busy.simulated for each in phase.replicas) == pytest.approx(1 / 4, rel=0.06)


def test_an_app_that_happened_to_send_nothing_does_not_refute_the_model(tmp_path):
    scenario = two_sites(tmp_path, (1, 1), rate=1e-9, **ENGINES["recursion"])
    phase = phase_of(scenario, on(scenario, ("a", 3.75)) * 2)
    assert phase.requests == 0
    assert holds(phase.replicas[0].throughput, 1e-9)
    assert phase.replicas[0].throughput.verdict == "inconclusive"


def test_a_peak_that_holds_few_bursts_settles_no_throughput(tmp_path):
    bursts = {"simulation__arrivals": {"kind": "bursty", "on": 10, "off": 90}}
    settings = ENGINES["recursion"] | bursts | {"simulation__replications": 3}
    for loads, is_bounded in (([1.0] * 24, True), ([0.001] * 23 + [1.0], False)):
        scenario = two_sites(tmp_path, loads, rate=0.1, **settings)
        phase = phase_of(scenario, on(scenario, ("a", 3.75)) * 24)
        assert (phase.replicas[0].throughput.high is not None) == is_bounded


def test_too_many_apps_and_slots_are_left_out_with_a_warning(tmp_path, monkeypatch):
    scenario = two_sites(tmp_path, (1, 1), **ENGINES["recursion"])
    for limit, kept in ((2, ["app"]), (1, [])):
        monkeypatch.setattr(limits, "APP_SLOTS", limit)
        findings = edgesim.run(scenario, controller="static", jobs=1).findings
        assert list(findings.dynamics.longest["fault_free"].app_slots) == kept
        assert ("own slots are left out" in str(findings.warnings)) == (not kept)


def test_a_node_that_is_down_draws_no_power(tmp_path):
    outage = {"node": "a", "start": 100, "end": 200}
    failures = {"enabled": True, "random": False, "outages": [outage]}
    scenario = two_sites(tmp_path, (1, 1), 200.0, failures=failures, **ENGINES["recursion"])
    phase = phase_of(scenario, on(scenario, ("a", 3.75)) * 2, "with_failures")
    assert holds(phase.energy, 0.75 * (50 + 2.5))


def test_each_apps_slots_add_up_to_its_run_and_to_the_slots():
    short = {"duration": "8 s", "slot": "2 s", "controller": "static"}
    settings = {"simulation.engine": "fast", "simulation.replications": 2}
    settings |= {"dynamics": short, "placement.algorithm": "cluster_dl"}
    results = edgesim.run(edgesim.load(SCENARIOS / "commute.toml", settings), jobs=1)
    for phase in results.findings.dynamics.longest.values():
        late = np.array([[s.counts.late for s in slots] for slots in phase.app_slots.values()])
        assert late.sum(axis=1).tolist() == [app.counts.late for app in phase.apps.values()]
        assert late.sum(axis=0).tolist() == [slot.counts.late for slot in phase.slots]
        assert late.any()
