"""The phase with failures, against closed forms and cases worked by hand."""

import math

import networkx as nx
import numpy as np
import pytest

import edgesim
from edgesim.simulation.deployment import deploy
from edgesim.simulation.failures.rerouting import reroute
from edgesim.simulation.failures.timeline import draw_timeline, either_down, random_transitions
from edgesim.simulation.network.queues import NOWHERE
from edgesim.simulation.options import FailureOptions, SimulationOptions
from edgesim.simulation.phases import availability
from edgesim.simulation.phases.with_failures import experiment as failure_experiment
from tests.support.problems import advised, holds, run_three_node, single_queue

BRIEF = {"simulation.duration": 10, "failures.timeline_budget": 1000}
FAST = BRIEF | {"simulation.engine": "fast", "failures.duration": "300 s"}
CORE_OUTAGE = BRIEF | {
    "simulation.replications": 10,
    "failures.random": False,
    "failures.duration": "4 s",
    "failures.outages": [{"node": "core", "start": "1 s", "end": "2 s"}],
}


def under_failures(overrides):
    return run_three_node({"simulation.engine": "fast"} | overrides).longest_failures.apps[
        "control"
    ]


def test_a_part_starts_in_its_stationary_state():
    rng = np.random.default_rng(1)
    histories = [random_transitions(0.7, 10, 0, 50, rng) for _ in range(4000)]
    for time in (0, 49):
        up = np.mean([np.searchsorted(each, time, "right") % 2 == 0 for each in histories])
        assert up == pytest.approx(0.7, abs=0.025)


def test_either_down_joins_outages():
    joined = either_down(np.array([-np.inf, 1, 4, 6]), np.array([0.5, 2, 6, 7, 9]))
    assert joined.tolist() == [-np.inf, 2, 4, 7, 9]


@pytest.mark.slow
def test_without_failover_the_share_served_has_its_closed_form():
    findings = run_three_node(
        BRIEF | {"failures.failover": "none", "failures.duration": "5 s", "failures.mttr": 200}
    )
    expected = (0.9 + 2 * 0.99) * 0.9 / 3
    for phase in findings.failures.values():
        assert holds(phase.apps["control"].served, expected)
    app = under_failures(FAST | {"failures.failover": "none"})
    assert expected - 1e-3 < app.served.refined < expected  # a few die in the queue
    assert holds(app.served, expected)
    assert holds(app.on_time, app.on_time.refined)
    assert app.served.high - app.served.low < 0.04


@pytest.mark.slow
def test_failover_finds_a_live_replica_but_late_unless_survivors_grow():
    roomy = {f"network.nodes.{node}.capacity.cpu": 10 for node in ("bs", "core")}
    fixed, elastic = (under_failures(FAST | roomy | {"failures.elastic": e}) for e in (False, True))
    assert holds(elastic.served, 1 - 0.19 * 0.109)
    assert elastic.on_time.low > 0.9 > 0.75 > fixed.on_time.high


def test_survivors_grow_only_as_far_as_their_node_has_room():
    def late(cpu):
        changes = {"network.nodes.bs.capacity.cpu": cpu, "failures.elastic": True}
        return under_failures(CORE_OUTAGE | changes).counts.late

    assert late(2) == under_failures(CORE_OUTAGE).counts.late
    assert late(2) > late(2.5) > 3 * late(4)
    assert late(4) == late(40)


@pytest.mark.slow
def test_a_short_run_meets_the_backlog_that_a_long_run_builds():
    long = under_failures(FAST).on_time
    short = under_failures(
        FAST | {"failures.duration": 20, "simulation.replications": 1000}
    ).on_time
    assert holds(short, long.simulated)
    assert short.high - short.low < 0.08


def test_a_queue_limit_loses_what_m_m_1_k_says():
    limited = {"failures.queue_limit": 3, "failures.random": False, "failures.duration": "5 s"}
    scenario, plan = single_queue(0.8, **BRIEF | limited)
    full = 0.8**3 * (1 - 0.8) / (1 - 0.8**4)
    for phase in edgesim.run(scenario, plan=plan, jobs=1).findings.failures.values():
        assert holds(phase.apps["app"].served, 1 - full)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "lost"),
    [
        ({"failures.failover": "none"}, 2 / 3 * 1 / 4),
        ({"failures.detection_delay": 400}, 2 / 3 * 0.4 / 4),
        ({"failures.scope": "node", "failures.outages.0.node": "bs"}, 1 / 4),
    ],
)
def test_what_a_scripted_outage_loses(changes, lost):
    for phase in run_three_node(CORE_OUTAGE | changes).failures.values():
        assert phase.counts.lost / phase.counts.sent == pytest.approx(lost, abs=0.005)
        series = phase.over_time["urllc"]
        times = [t for t, counts in zip(series.time, series.counts, strict=True) if counts.lost]
        assert 940 < min(times) < max(times) < 2040


def test_link_failures_cut_the_flows_that_cross_them():
    app = under_failures(FAST | {"failures.failover": "none", "failures.link_availability": 0.8})
    assert holds(app.served, (0.9 + 2 * 0.99 * 0.8) * 0.9 / 3)


@pytest.mark.slow
@pytest.mark.parametrize("mttr", [1, 5000])
def test_requests_still_queued_at_the_end_are_followed_until_they_are_served(mttr):
    overload = {"simulation.load_multiplier": 3, "simulation.start": "empty", "failures.mttr": mttr}
    scenario, plan = single_queue(
        0.5, **BRIEF | overload | {"failures.random": False, "failures.duration": 3000}
    )
    for phase in edgesim.run(scenario, plan=plan, jobs=1).findings.failures.values():
        assert phase.counts.late / phase.counts.sent > 0.99
        assert phase.apps["app"].served.simulated == 1
        assert holds(phase.replicas[0].throughput, 1)


@pytest.mark.slow
def test_a_changing_speed_is_followed_only_so_far_and_the_interval_says_so():
    changes = {"failures.elastic": True, "failures.mttr": 1, "failures.duration": 3000}
    changes |= {"simulation.load_multiplier": 3, "simulation.start": "empty"}
    scenario, plan = single_queue(
        0.5, **BRIEF | changes | {"apps.0.availability": 1, "tiers.bs.availability": 1}
    )
    findings = edgesim.run(scenario, plan=plan, jobs=1).findings
    served = findings.longest_failures.apps["app"].served
    assert served.simulated < 0.7
    assert (served.high, served.verdict) == (1, "inconclusive")
    assert "still queued long after the run" in findings.warnings[-1]


def with_replicas(count, node, software, **settings):
    """The availability of an app with a replica on each of `count` stations."""
    app = {"name": "x", "deadline": 9, "rate": 1, "work": 1, "link_delay": 1, "users": {"bs0": 1}}
    tables = {"network": {"rows": 1, "columns": count}, "apps": [app | {"availability": software}]}
    brief = {"simulation": {"engine": "fast", "duration": 1}, "tiers.bs.availability": node}
    scenario = edgesim.load(tables, brief | settings)
    plan = edgesim.Plan.from_flows(scenario.problem, [(0, 0, 0, 1)], [(0, v) for v in range(count)])
    return edgesim.run(scenario, plan=plan, jobs=1).findings.availability


@pytest.mark.slow
@pytest.mark.parametrize(
    ("count", "node", "software"),
    [
        (1, 0.9, 1),
        (2, 0.999999, 1),
        (4, 1, 0.999),
        (19, 0.9, 0.85),
        (3, 0.05, 0.2),
        (2, 0, 0.9),
        (2, 1, 1),
    ],
)
def test_outages_are_measured_however_rare(count, node, software):
    found = with_replicas(count, node, software).mean
    truth = (1 - node * software) ** count
    assert 1 - found.simulated == pytest.approx(truth, rel=0.03, abs=1e-15)
    assert found.verdict == "agrees"


def test_availability_is_measured_from_the_failure_rates_not_taken_from_the_formula(monkeypatch):
    monkeypatch.setattr(availability, "time_to_failure", lambda share, mttr: mttr / (1 - share))
    found = with_replicas(6, 0.9, 0.9).mean
    assert found.verdict == "disagrees"
    assert 1 - found.simulated == pytest.approx((1 - (10 / 11) ** 2) ** 6, rel=0.03)


@pytest.mark.slow
def test_the_intervals_of_rare_outages_cover_the_truth():
    budget = {"failures.timeline_budget": 1000}
    found = [with_replicas(8, 0.95, 0.97, seed=seed, **budget).mean for seed in range(40)]
    assert sum(holds(each, 1 - (1 - 0.95 * 0.97) ** 8) for each in found) >= 36


def test_the_advised_timeline_budget_settles_the_verdict():
    short = with_replicas(8, 0.9, 0.9, **{"failures.timeline_budget": 1000})
    assert short.mean.verdict == "inconclusive"
    assert with_replicas(8, 0.9, 0.9, **advised(short.advice)).mean.verdict == "agrees"


@pytest.mark.slow
def test_the_fluid_removes_noise_and_no_bias_even_when_it_is_wrong(monkeypatch):
    settings = {
        "simulation.engine": "fast",
        "simulation.fast_budget": 100_000,
        "failures.timeline_budget": 1000,
    }
    settings |= {"failures.fast_budget": 3_000_000}
    truth = under_failures(FAST | {"failures.duration": "1000 s"}).on_time

    def runs(changes):
        """One run's width varies by a third, and one interval in twenty misses."""
        return [under_failures(settings | changes | {"seed": k}).on_time for k in range(1, 17)]

    def total_width(shares):
        return sum(share.high - share.low for share in shares)

    def misses(shares):
        return sum(share.high < truth.low or truth.high < share.low for share in shares)

    controlled = runs({})
    assert total_width(controlled) < 0.6 * total_width(runs({"failures.duration": 3e6 / 3 / 32}))
    assert misses(controlled) <= 2

    right = failure_experiment.requests_served
    monkeypatch.setattr(
        failure_experiment, "requests_served", lambda *given: 3 * np.array(right(*given))[::-1]
    )
    assert misses(runs({})) <= 2


@pytest.mark.parametrize(
    ("changes", "key"),
    [
        ({"failures.fast_budget": 3000}, "fast_budget"),
        ({"failures.duration": 100}, "duration"),
        ({"simulation.start": "empty", "failures.fast_budget": 3000}, "length_factor"),
    ],
)
def test_following_the_advice_settles_the_shares(changes, key):
    settings = {
        "simulation.engine": "fast",
        "simulation.fast_budget": 100_000,
        "failures.mttr": 100,
    }
    settings |= {"failures.failover": "none", "failures.timeline_budget": 1000} | changes

    def phase(more):
        scenario, plan = single_queue(0.5, **settings | more)
        return edgesim.run(scenario, plan=plan, jobs=1).findings.longest_failures

    short = phase({})
    assert short.apps["app"].on_time.verdict == "inconclusive"
    assert list(advised(short.advice)) == [f"failures.{key}"]
    assert phase(advised(short.advice)).apps["app"].on_time.verdict == "agrees"


def test_an_overloaded_replica_that_fails_has_a_whole_history():
    changes = {"simulation.load_multiplier": 2.2, "failures.duration": 2000, "failures.mttr": 200}
    scenario, plan = single_queue(0.5, **FAST | changes | {"failures.failover": "none"})
    findings = edgesim.run(scenario, plan=plan, jobs=1).findings
    served = findings.longest_failures.apps["app"].served
    assert [each for each in findings.warnings if "history" in each] == []
    assert holds(served, served.refined)


def test_usage_under_failures_by_hand():
    # Without failover each replica is sent its own load, while it is up.
    phase = run_three_node(FAST | {"failures.failover": "none"}).longest_failures
    station, core = phase.replicas
    assert holds(station.throughput, 0.81 * 1)
    assert holds(core.busy, 0.891 * 2 / 3)
    assert holds(phase.nodes[1].busy, 0.891 * 2 / 3)
    assert holds(phase.energy, 0.9 * 50 + 2.5 * 0.81 + 0.99 * 150 + 1.5 * 2 * 0.891)
    assert phase.energy.high - phase.energy.low < 4
    # The model lets the station's replica take over whenever the core's is down.
    assert station.throughput.predicted == pytest.approx(0.81 * (1 + 2 * 0.109))


def test_a_tie_in_failover_goes_to_the_node_listed_first():
    app = {"name": "x", "deadline": 9, "rate": 1, "work": 1, "link_delay": 1, "users": {"bs1": 1}}
    tables = {"network": {"rows": 1, "columns": 3}, "apps": [app]}
    outage = {"failures.outages": [{"node": "bs1", "start": 0, "end": 9000}]}
    scenario = edgesim.load(tables, CORE_OUTAGE | outage | {"simulation.engine": "fast"})
    plan = edgesim.Plan.from_flows(scenario.problem, [(0, 1, 1, 1)], [(0, v) for v in range(4)])
    replicas = edgesim.run(scenario, plan=plan, jobs=1).findings.longest_failures.replicas
    assert [each.node for each in replicas if each.throughput.simulated] == ["bs0"]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, [(0, "c", 2)]),
        ({"scope": "node"}, [(0, "c", 2), (10, "c", 7), (20, "c", 2)]),
        ({"scope": "node", "failover": "none"}, [(0, "c", 2), (10, "c", 7), (20, "c", 2)]),
        (
            {"scope": "node", "detection_delay": 3},
            [(0, "c", 2), (10, None, 0), (13, "c", 7), (23, "c", 2)],
        ),
    ],
)
def test_routes_go_round_a_failed_node(options, expected):
    links = {("a", "b"): 1, ("b", "c"): 1, ("a", "cloud"): 3, ("cloud", "c"): 4}
    network = {
        "nodes": [*({"name": name} for name in "abc"), {"name": "cloud", "tier": "cloud"}],
        "links": [{"ends": list(ends), "delay": delay} for ends, delay in links.items()],
    }
    app = {"name": "x", "deadline": 9, "rate": 1, "work": 1, "users": {"a": 1}}
    problem = edgesim.load({"network": network, "apps": [app]}).problem
    plan = edgesim.Plan.from_flows(problem, [("x", "a", "c", 1)])
    failures = FailureOptions(
        random=False, outages=[{"node": "b", "start": 10, "end": 20}], **options
    )
    timeline = draw_timeline(problem, plan, failures, 0, 50, np.random.default_rng(0))
    deployment = deploy(problem, plan, SimulationOptions(), {})
    outages = {2: np.empty(0)}
    replicas, _ = reroute(deployment, 0, timeline, outages, failures, 0, 50)
    found = sorted(
        (start, None if each.node == NOWHERE else "abc"[each.node], sum(hops))
        for each in replicas
        for start, hops in zip(
            each.intervals.start, each.queue(deployment).streams.hops, strict=True
        )
    )
    assert found == expected
    assert replicas[-1].intervals.stop[-1] == math.inf


@pytest.mark.parametrize("seed", range(5))
def test_every_route_is_the_shortest_open_one_to_the_right_replica(seed):
    """Against NetworkX, at random times on a grid whose nodes and links fail."""
    rng = np.random.default_rng(seed)
    changes = {"failures.scope": "node", "failures.link_availability": 0.7, "failures.mttr": 10}
    scenario = edgesim.load({"workload": {"apps": 1}, "seed": seed}, changes)
    problem = scenario.problem
    plan = edgesim.place(scenario, "cluster_dl").plan
    timeline = draw_timeline(problem, plan, scenario.failures, 0, 500, rng)
    outages = {node: timeline.nodes[node] for node in np.flatnonzero(plan.replicas[0]).tolist()}
    deployment = deploy(problem, plan, scenario.simulation, {})
    replicas, _ = reroute(deployment, 0, timeline, outages, scenario.failures, 0, 500)
    parts = np.split(timeline.forwarding.times, timeline.forwarding.first[1:-1])
    for time in rng.random(30) * 500:
        is_up = [np.searchsorted(part, time) % 2 == 0 for part in parts]
        graph = nx.empty_graph(27)
        for k, (u, v) in enumerate(problem.links.tolist()):
            if is_up[u] and is_up[v] and is_up[27 + k]:
                graph.add_edge(u, v, weight=problem.apps.link_delay[0, k])
        for each in replicas:
            now = each.intervals.among(
                (each.intervals.start <= time) & (time < each.intervals.stop)
            )
            for flow, delay in zip(now.flow, now.delay, strict=True):
                reached = nx.single_source_dijkstra_path_length(graph, plan.flow_source[flow])
                live = {node: reached[node] for node in outages if node in reached and is_up[node]}
                if each.node == NOWHERE or not is_up[each.node]:
                    assert not live
                elif plan.flow_target[flow] in live:
                    assert (each.node, delay) == (
                        plan.flow_target[flow],
                        pytest.approx(live[each.node]),
                    )
                else:
                    assert delay == pytest.approx(live[each.node]) == min(live.values())
