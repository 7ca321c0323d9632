"""The phase with failures, against closed forms and cases worked by hand."""

import math

import numpy as np
import pytest

import edgesim
from edgesim.simulation.failures.failover import Router
from edgesim.simulation.failures.timeline import draw_timeline, either_down, random_transitions
from edgesim.simulation.options import FailureOptions
from edgesim.simulation.routes import Routes
from edgesim.simulation.workload.queues import NOWHERE
from tests.support.problems import holds, run_three_node, single_queue

BRIEF = {"simulation.duration": 10, "failures.timeline_budget": 1000}
FAST = BRIEF | {"simulation.engine": "fast", "failures.duration": "300 s"}
CORE_OUTAGE = BRIEF | {
    "simulation.replications": 10,
    "failures.random": False,
    "failures.duration": "4 s",
    "failures.outages": [{"node": "core", "start": "1 s", "end": "2 s"}],
}


def under_failures(overrides):
    return run_three_node(overrides).longest_failures.apps["control"]


def test_a_part_starts_in_its_stationary_state():
    rng = np.random.default_rng(1)
    histories = [random_transitions(0.7, 10, 0, 50, rng) for _ in range(4000)]
    for time in (0, 49):
        up = np.mean([np.searchsorted(each, time, "right") % 2 == 0 for each in histories])
        assert up == pytest.approx(0.7, abs=0.025)


def test_either_down_joins_outages():
    joined = either_down(np.array([-np.inf, 1, 4, 6]), np.array([0.5, 2, 6, 7, 9]))
    assert joined.tolist() == [-np.inf, 2, 4, 7, 9]


def test_without_failover_the_share_served_has_its_closed_form():
    findings = run_three_node(
        BRIEF | {"failures.failover": "none", "failures.duration": "5 s", "failures.mttr": 200}
    )
    expected = (0.9 + 2 * 0.99) * 0.9 / 3
    for phase in findings.failures.values():
        assert holds(phase.apps["control"].served, expected)
    app = under_failures(FAST | {"failures.failover": "none"})
    assert app.served.refined == pytest.approx(expected)
    assert holds(app.served, expected)
    assert holds(app.on_time, app.on_time.refined)
    assert app.served.high - app.served.low < 0.04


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
        course = phase.over_time["urllc"]
        times = [t for t, counts in zip(course.time, course.counts, strict=True) if counts.lost]
        assert 940 < min(times) < max(times) < 2040


def test_link_failures_cut_the_flows_that_cross_them():
    app = under_failures(FAST | {"failures.failover": "none", "failures.link_availability": 0.8})
    assert holds(app.served, (0.9 + 2 * 0.99 * 0.8) * 0.9 / 3)


def test_requests_still_queued_at_the_end_count_against_the_result():
    overload = {"simulation.load_multiplier": 3, "simulation.start": "empty", "failures.mttr": 1}
    scenario, plan = single_queue(
        0.5, **BRIEF | overload | {"failures.random": False, "failures.duration": 3000}
    )
    for phase in edgesim.run(scenario, plan=plan, jobs=1).findings.failures.values():
        # 4500 are sent, and one per ms is served until 100 ms after the end.
        assert phase.counts.in_flight / phase.counts.sent == pytest.approx(1400 / 4500, abs=0.02)
        assert phase.apps["app"].served.simulated == pytest.approx(3100 / 4500, abs=0.02)


def test_outages_too_rare_to_see_give_a_bound():
    sure = {"apps.0.availability": 0.99999, "tiers.bs.availability": 0.99999}
    availability = run_three_node(FAST | sure | {"failures.duration": 10}).availability.mean
    assert availability.low < availability.simulated == availability.high == 1
    assert availability.verdict == "inconclusive"


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, [(0, "c", 2)]),
        ({"scope": "node"}, [(0, "c", 2), (10, "c", 7), (20, "c", 2)]),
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
    routing_intervals = list(
        Router(Routes(problem, plan, 0), 0, timeline, failures).intervals(0, 2, 0, 50)
    )
    found = [
        (t, None if r.target == NOWHERE else "abc"[r.target], sum(r.hops))
        for t, _, r in routing_intervals
    ]
    assert found == expected
    assert routing_intervals[-1][1] == math.inf
