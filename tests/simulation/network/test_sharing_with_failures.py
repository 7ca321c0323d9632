"""Short runs of coupled queues start with the backlog that one long run builds for itself."""

import pytest

import edgesim
from tests.support.problems import holds
from tests.support.shared_cases import app, network

pytestmark = pytest.mark.slow

BURSTY = {"kind": "bursty", "on": 10, "off": 10}
CASES = {
    "failover overloads a link": {"apps__x__request_size": "1.2 kB"},
    "that link has priorities": {
        "apps__x__request_size": "1.2 kB",
        "simulation__link_scheduling": "priority",
    },
    "responses queue": {"model__round_trip": True, "apps__x__response_size": "1.2 kB"},
    "a fair CPU": {"simulation__cpu_sharing": "fair"},
    "a priority CPU, with bursts": {
        "simulation__cpu_sharing": "priority",
        "simulation__arrivals": BURSTY,
    },
    "least delay": {"simulation__routing": "least_delay", "failures__detection_delay": 5},
    "two choices": {"simulation__routing": "two_choices", "simulation__cores": 2},
    "processor sharing": {"simulation__discipline": "processor_sharing"},
}


def shares(settings, engine="fast", **length):
    """When the replica of x on `a` fails, the one on `b` is overloaded, and so may its link be."""
    apps = [
        app("x", 1.0, deadline=30.0, spare=0.2, availability=0.85),
        app("y", 0.4, deadline=12.0, spare=0.2, request_size="100 B"),
    ]
    flows = [("x", "a", 0.6), ("x", "b", 0.4), ("y", "b", 0.4)]
    usual = {"failures__enabled": True, "failures__mttr": 100, "failures__timeline_budget": 1000}
    usual |= {
        "simulation__engine": engine,
        "simulation__duration": 10,
        "simulation__fast_budget": 1e5,
    }
    scenario, plan = network(apps, flows, cpu=1.25, delay=1, **usual | settings | length)
    findings = edgesim.run(scenario, plan=plan, jobs=1).findings
    return [
        getattr(a, k)
        for a in findings.longest_failures.apps.values()
        for k in ("served", "on_time")
    ]


@pytest.mark.parametrize("name", CASES)
def test_short_runs_agree_with_a_long_one_from_empty(name):
    long = {"simulation__start": "empty", "failures__duration": 1e5, "simulation__replications": 10}
    truths = shares(CASES[name], **long)
    short = {"failures__duration": 200, "simulation__replications": 250}
    for truth, found in zip(truths, shares(CASES[name], **short), strict=True):
        slack = (truth.high - truth.low) / 2
        assert found.low - slack <= truth.simulated <= found.high + slack
        assert abs(found.simulated - truth.simulated) < 0.07
        assert (slack < 0.025, found.high - found.low < 0.25) == (True, True)


def test_simpy_takes_over_the_backlog_of_the_warm_up():
    settings = CASES["that link has priorities"] | CASES["a fair CPU"]
    short = {"failures__duration": 30, "simulation__replications": 200}
    fast, simpy = (shares(settings, engine, **short)[1] for engine in ("fast", "simpy"))
    empty = shares(settings, simulation__start="empty", **short)[1]
    assert holds(simpy, fast.simulated)
    assert empty.low > simpy.high
