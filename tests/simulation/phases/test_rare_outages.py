"""Outages that are too rare or too long to wait for, against closed forms."""

import numpy as np
import pytest

import edgesim
from edgesim.simulation.phases.with_failures.strata import Stratum, draw_windows
from tests.support.hard_cases import coverage, long_repairs, long_repairs_on_time, on_time
from tests.support.problems import SHARED, holds, needs_shared


def measured(spare, changes=()):
    scenario, plan = long_repairs(spare, **dict(changes))
    return edgesim.run(scenario, plan=plan, jobs=1).findings.longest_failures


def test_windows_cover_a_stratum_evenly_and_never_leave_it():
    stratum = Stratum(starts=np.array([0.0, 50.0]), lengths=np.array([10.0, 30.0]))
    rng = np.random.default_rng(1)
    windows = [each for _ in range(500) for each in draw_windows(stratum, 3, 60, 100, rng)]
    assert {each.weight for each in windows} == {0.4 / 3}
    assert all(s + length <= 10 or 50 <= s <= 80 - length for s, length, _ in windows)
    assert np.mean([each.start < 10 for each in windows]) == pytest.approx(0.25, abs=0.03)


def test_a_backlog_that_outlasts_the_outage_counts():
    phase = measured(0.4)
    app = phase.apps["app"]
    assert phase.weighed == ["app"]
    assert app.on_time.simulated == pytest.approx(long_repairs_on_time(0.4), abs=3e-4)
    assert app.on_time.high - app.on_time.low < 0.002
    assert app.on_time.verdict == "disagrees"
    assert app.counts.on_time / app.counts.sent == pytest.approx(app.on_time.simulated, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "lost"),
    [
        ({"failures.failover": "none"}, 0.001),
        ({"failures.failover": "none", "failures.mttr": "2 s"}, 0.001),
        ({"failures.failover": "none", "failures.mttr": "30 d"}, 0.001),
        ({"failures.failover": "none", "failures.length_factor": 3}, 0.001),
        ({"failures.failover": "none", "simulation.cores": 2}, 0.001),
        ({"failures.detection_delay": "1 h"}, 0.001 * (1 - np.exp(-1))),
        ({"failures.scope": "node"}, 0.001),
        ({"failures.link_availability": 0.5}, 0.0005),
    ],
)
def test_what_is_lost_has_its_closed_form(changes, lost):
    phase = measured(2, changes)
    served = phase.apps["app"].served
    assert phase.weighed == ["app"]
    assert 1 - served.simulated == pytest.approx(lost, rel=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("detection_delay", [0, 100])
def test_a_failure_takes_the_requests_under_way_though_failover_works(detection_delay):
    changes = {
        "tiers.bs.availability": 1,
        "tiers.cloud.availability": 0.999,
        "failures.detection_delay": detection_delay,
    }
    scenario, _ = long_repairs(2, **changes)
    flows = [("app", "east", "cloud", 1), ("app", "west", "west", 1)]
    plan = edgesim.Plan.from_flows(scenario.problem, flows)
    served = edgesim.run(scenario, plan=plan, jobs=1).findings.longest_failures.apps["app"].served
    # Half of the load is 50 ms on its way to the cloud, and 0.5 ms there.
    caught = (50.5 + detection_delay) / 2
    failures_per_ms = 0.001 / 3_600_000
    assert 1 - served.simulated == pytest.approx(failures_per_ms * caught, rel=0.15)


def lost_beside_a_third_site(cloud, third, mttr):
    """East's two requests go to itself and to a far cloud. A third site serves its own one."""
    nodes = [
        {"name": "east", "availability": 1},
        {"name": "third", "availability": third},
        {"name": "cloud", "tier": "cloud", "availability": cloud},
    ]
    links = [{"ends": ["east", "third"], "delay": 2}, {"ends": ["east", "cloud"], "delay": 50}]
    app = {
        "name": "app",
        "deadline": 400,
        "rate": 1,
        "work": 1,
        "availability": 1,
        "demand": {"cpu": {"per_load": 1, "base": 4}},
        "users": {"east": 2, "third": 1},
    }
    scenario = edgesim.load(
        {
            "network": {"nodes": nodes, "links": links},
            "apps": [app],
            "simulation": {"engine": "fast", "fast_budget": 100_000},
            "failures": {
                "mttr": mttr,
                "fast_budget": 1_000_000,
                "timeline_budget": 1000,
                "length_factor": 8,
            },
        }
    )
    routes = [("east", "cloud"), ("east", "east"), ("third", "third")]
    plan = edgesim.Plan.from_flows(scenario.problem, [("app", *each, 1) for each in routes])
    phase = edgesim.run(scenario, plan=plan, jobs=1).findings.longest_failures
    return 1 - phase.apps["app"].served.simulated


@pytest.mark.slow
@pytest.mark.parametrize(
    ("cloud", "third", "mttr"),
    [
        pytest.param(0.999, 1, 86_400_000, id="beside a replica that is never touched"),
        pytest.param(0.9, 0.5, 3_600_000, id="during another outage"),
    ],
)
def test_the_requests_under_way_are_counted(cloud, third, mttr):
    # A third of the load is 50 ms on its way to the cloud. Each replica takes 0.25 ms.
    caught_per_repair = ((1 - cloud) * 50.25 + (1 - third) * 0.25) / 3
    lost = lost_beside_a_third_site(cloud, third, mttr)
    assert lost == pytest.approx(caught_per_repair / mttr, rel=0.25)


@pytest.mark.slow
def test_a_failure_takes_the_requests_that_wait_in_its_queue():
    short_links = [{"ends": ["east", end], "delay": 0.1} for end in ("west", "cloud")]
    scenario, _ = long_repairs(0.1, **{"tiers.cloud.availability": 1, "network.links": short_links})
    flows = [("app", "east", "east", 1), ("app", "west", "cloud", 1)]
    plan = edgesim.Plan.from_flows(scenario.problem, flows)
    served = edgesim.run(scenario, plan=plan, jobs=1).findings.longest_failures.apps["app"].served
    # Half of the load stays at east for 10 ms.
    assert 1 - served.simulated == pytest.approx(0.001 / 3_600_000 * 5, rel=0.35)


def test_a_full_survivor_loses_what_it_cannot_hold():
    served = measured(0.4, {"failures.queue_limit": 100}).apps["app"].served
    assert 1 - served.simulated == pytest.approx(0.002 * (2 - 1.4) / 2, rel=0.15)


@pytest.mark.slow
def test_usage_is_weighed_too():
    phase = measured(2, {"failures.failover": "none", "failures.length_factor": 5})
    for replica in phase.replicas:
        assert replica.throughput.simulated == pytest.approx(0.999, rel=0.01)
        assert replica.busy.simulated == pytest.approx(0.999 / 3, rel=0.01)


def test_apps_that_share_a_cpu_are_not_weighed_and_their_interval_shows_it():
    changes = {"simulation.cpu_sharing": "fair", "tiers.bs.capacity.cpu": 1.4}
    phase = measured(0.4, changes)
    assert phase.weighed == []
    assert holds(phase.apps["app"].on_time, long_repairs_on_time(0.4))


@pytest.mark.slow
def test_the_intervals_cover_the_truth():
    share, _ = coverage(*long_repairs(0.4), on_time, long_repairs_on_time(0.4), range(20))
    assert share >= 0.9


@pytest.mark.slow
@needs_shared
def test_an_operators_network_is_known_to_a_twentieth_of_a_point():
    case = SHARED / "faults" / "plans" / "long-repairs"
    results = edgesim.run(edgesim.load(case / "s.toml"), plan=case / "plan.json", jobs=1)
    share = results.findings.longest_failures.classes["default"].on_time
    assert share.high - share.low < 2 * 0.0005
    assert share.simulated == pytest.approx(share.refined, abs=0.0005)
