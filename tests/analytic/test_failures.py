"""The shares served and on time under random failures, against Markov chains and the simulation."""

import itertools

import numpy as np
import pytest

import edgesim
from edgesim.analytic.failures.shares import late_or_lost, on_time_by_app, shares_under_failures
from edgesim.analytic.prediction import flows_on
from tests.support.failing_cases import by_markov_chain, row_of_sites
from tests.support.problems import SCENARIOS
from tests.support.real_servers import erlang_tail, md1_tail, small_town

FAST = {
    "simulation.engine": "fast",
    "simulation.fast_budget": 10**5,
    "failures.timeline_budget": 10**4,
}


@pytest.mark.parametrize(
    ("loads", "cores", "up", "software", "mttr"),
    [
        ((0.7,), 1, (0.9,), 0.8, 50),
        ((0.7, 0.6), 1, (0.9, 0.8), 1.0, 20),
        ((0.5, 0.6, 0.3), 1, (0.9, 0.8, 0.95), 0.85, 10),
        ((2.2, 1.5), 3, (0.9, 0.7), 0.9, 8),
        ((6.0, 7.0, 2.0), 10, (0.9, 0.9, 0.6), 1.0, 1),
    ],
)
def test_it_is_exact_for_a_small_markov_chain(loads, cores, up, software, mttr):
    scenario, plan = row_of_sites(loads, cores, up, software, mttr=mttr)
    exact = by_markov_chain(loads, cores, up, software, mttr, 8.0, longest=300)
    assert np.array(shares_under_failures(scenario.problem, plan)) == pytest.approx(exact, abs=1e-6)


@pytest.mark.parametrize(("cores", "limit"), [(1, 1), (1, 6), (1, 150), (3, 2), (3, 3), (3, 20)])
@pytest.mark.parametrize("mttr", [5, 3_600_000])
def test_it_is_exact_with_a_queue_limit(cores, limit, mttr):
    system = (0.7 * cores, 0.6 * cores), cores, (0.9, 0.8), 0.9
    scenario, plan = row_of_sites(*system, mttr=mttr, queue_limit=limit)
    exact = by_markov_chain(*system, mttr, 8.0, longest=limit)
    # With several cores, a request's own service is integrated numerically.
    near = pytest.approx(exact, abs=1e-6 if cores == 1 else 3e-4)
    assert np.array(shares_under_failures(scenario.problem, plan)) == near


def test_it_is_exact_without_failover():
    system = (1.4, 1.2), 2, (0.9, 0.8), 0.9
    scenario, plan = row_of_sites(*system, mttr=30, failover="none")
    exact = by_markov_chain(*system, 30, 8.0, longest=200, fails_over=False)
    assert np.array(shares_under_failures(scenario.problem, plan)) == pytest.approx(exact, abs=1e-6)


@pytest.mark.parametrize(("cores", "loads"), [(1, (0.4, 0.5)), (800, (390.0, 400.0))])
def test_with_long_repairs_each_state_of_the_nodes_is_a_queue_of_its_own(cores, loads):
    scenario, plan = row_of_sites(loads, cores, (0.999, 0.99), mttr="1000 h", deadline=3.0)

    def on_time(load):
        return 1 - erlang_tail(load, cores, 3.0)

    one_is_down = 0.999 * 0.01 + 0.001 * 0.99
    expected = [0.999 * 0.99 * on_time(load) + one_is_down * on_time(sum(loads)) for load in loads]
    assert shares_under_failures(scenario.problem, plan).on_time == pytest.approx(
        expected, abs=1e-6
    )


def test_a_source_knows_its_own_state_however_late_the_others_learn_of_it():
    late = {"scope": "node", "failover": "none", "mttr": 1e6, "detection_delay": 1e7}
    scenario, plan = row_of_sites((0.3, 0.4), 1, (0.9, 0.8), **late)
    served = shares_under_failures(scenario.problem, plan).served
    assert served == pytest.approx([0.9, 0.8], abs=1e-5)


def test_messages_wait_only_on_the_first_of_equal_links_in_a_row():
    def late(route, deadline):
        names = [*route, "cloud"]
        document = {
            "model": {"load_step": 0.8},
            "network": {
                "nodes": [*({"name": name} for name in route), {"name": "cloud", "tier": "cloud"}],
                "links": [{"ends": list(ends), "delay": 0} for ends in itertools.pairwise(names)],
                "bandwidth": "1 MB/s",
            },
            "apps": [
                {"name": "app", "deadline": deadline, "rate": 0.8, "work": 1e-3}
                | {"request_size": "1 kB", "users": {"a": 1}}
            ],
            "failures": {"random": False},
        }
        scenario = edgesim.load(document)
        return late_or_lost(scenario.problem, edgesim.place(scenario, "cloud").plan)

    # Each link takes 1 ms to send a message, which leaves 6 ms to wait in M/D/1.
    assert late("abc", 9) == pytest.approx(late("a", 7))
    # The formula has the right mean wait, and an exponential tail.
    assert late("a", 7) == pytest.approx(md1_tail(0.8, 7), rel=0.2)


def test_a_part_that_is_never_up_hands_over_all_its_load():
    scenario, plan = row_of_sites((0.3, 0.4), 1, (0.0, 1.0))
    served, on_time = shares_under_failures(scenario.problem, plan)
    assert served == pytest.approx([1, 1])
    assert on_time == pytest.approx(2 * [1 - np.exp(-0.3 * 8)], abs=1e-6)


@pytest.mark.slow
def test_where_nothing_fails_it_is_the_prediction_for_any_law_of_work():
    scenario = small_town({"failures.random": False})
    plan = edgesim.place(scenario).plan
    late = flows_on(scenario.problem, plan, plan).late_shares
    served, on_time = shares_under_failures(scenario.problem, plan)
    assert served == pytest.approx(1)
    assert 1 - on_time == pytest.approx(late, abs=1e-7)


def test_the_objective_is_the_refined_share_of_all_requests():
    scenario = edgesim.load(SCENARIOS / "three_node.toml", FAST | {"failures.fast_budget": 10**5})
    results = edgesim.run(scenario, objectives=["deadline_violation", "late_or_lost"])
    (app,) = results.findings.failures["fast"].apps.values()
    objective = results.findings.placement.objectives["late_or_lost"]
    assert objective == pytest.approx(1 - app.on_time.refined)
    assert objective == late_or_lost(scenario.problem, results.plan)
    assert on_time_by_app(scenario.problem, results.plan) == pytest.approx([1 - objective])


THIN_LINKS = {
    "network.bandwidth": {"bs-bs": "40 Mb/s", "bs-core": "40 Mb/s", "core-cloud": "1 Gb/s"},
    "apps.video.request_size": "10 kB",
    "apps.game.request_size": "1 kB",
    "apps.game.response_size": "2 kB",
}
OPTIONS = {
    "as it is": {},
    "quick repairs": {"failures.mttr": "50 ms"},
    "no failover": {"failures.failover": "none"},
    "late detection": {"failures.detection_delay": "150 ms"},
    "relays": {"failures.scope": "node"},
    "links": {"failures.link_availability": 0.9},
    "a limit": {"failures.queue_limit": 30},
    "a tight limit": {"failures.queue_limit": 12, "simulation.service": "exponential"},
    "thin links": THIN_LINKS,
    "more load": {"simulation.load_multiplier": 1.1},
    "other work": {"simulation.service": {"kind": "lognormal", "cv": 1.5}},
    "all at once": THIN_LINKS
    | {
        "failures.scope": "node",
        "failures.link_availability": 0.97,
        "failures.detection_delay": "40 ms",
        "failures.queue_limit": 30,
    },
}


@pytest.mark.slow
@pytest.mark.parametrize("changes", OPTIONS.values(), ids=OPTIONS)
def test_it_is_near_the_simulation_under_each_option(changes):
    plan = edgesim.place(small_town()).plan
    length = {"failures.mttr": "500 ms", "failures.duration": "200 s", "simulation.replications": 8}
    scenario = small_town(FAST | length | changes)
    for app in edgesim.run(scenario, plan=plan).findings.failures["fast"].apps.values():
        for share in (app.served, app.on_time):
            assert share.low - 0.02 < share.refined < share.high + 0.02


@pytest.mark.parametrize(
    ("changes", "unknown", "has_served"),
    [
        ({"failures.elastic": True}, "the elastic replicas", False),
        ({"failures.outages": [{"node": "bs", "start": 1, "end": 9}]}, "scripted outages", False),
        ({"simulation.discipline": "processor_sharing"}, "the processor sharing", False),
        ({"simulation.routing": "least_delay"}, "the live routing", False),
        ({"simulation.service": "deterministic", "failures.queue_limit": 5}, "short queues", False),
        ({"simulation.jitter": 0.5}, "the jitter", True),
    ],
)
def test_where_it_does_not_apply_it_is_left_empty_with_the_reason(changes, unknown, has_served):
    short = FAST | {"simulation.duration": "1 s"}
    scenario = edgesim.load(SCENARIOS / "three_node.toml", short | changes)
    phase = edgesim.run(scenario).findings.failures["fast"]
    (app,) = phase.apps.values()
    assert app.on_time.refined is None
    assert (app.served.refined is not None) == has_served
    assert unknown in phase.why_not_refined
