"""Shared links and CPUs, cores, disciplines and live routing, against closed forms."""

import math
from dataclasses import replace

import numpy as np
import pytest

import edgesim
from edgesim.simulation.engines.fast.event_loop import journeys
from edgesim.simulation.engines.feeding import LONG_QUEUE
from edgesim.simulation.engines.interface import QueueRun, Replication
from edgesim.simulation.engines.simpy import requests
from tests.support.hard_cases import coverage
from tests.support.replays import ENGINES, queue_of, replay, replication_of, sendings_of
from tests.support.shared_cases import (
    INSTANT,
    app,
    busy_cpu,
    busy_link,
    class_response_time,
    erlang_time,
    link_waiting,
    network,
    shortest_queue_time,
)

BUDGETS = {"simpy": 80_000, "fast": 5_000_000}
PRECISION = {"simpy": 0.2, "fast": 0.025}


@pytest.fixture(params=BUDGETS)
def engine(request):
    return request.param


def measured(engine, case):
    """The fault-free phase of a case that takes settings, for the engine's whole budget."""

    def lasting(duration):
        return case(simulation__engine=engine, simulation__duration=duration)[:2]

    load = lasting(1)[0].problem.planned_load.sum()
    scenario, plan = lasting(BUDGETS[engine] / 32 / load / (1 if engine == "simpy" else 2))
    findings = edgesim.run(scenario, plan=plan, jobs=1).findings
    assert findings.warnings == []
    return findings.longest_steady


def assert_measures(engine, comparison, truth):
    """Within its interval made half as wide again, since a test checks many, and a narrow one."""
    value = comparison.simulated
    low = comparison.low
    high = comparison.high
    assert value - 1.5 * (value - low) <= truth <= value + 1.5 * (high - value)
    assert high - low < 2 * PRECISION[engine] * truth


@pytest.mark.slow
def test_a_link_is_an_m_g_1_queue(engine):
    steady = measured(engine, lambda **s: busy_link(0.6, **s))
    _, _, waiting = busy_link(0.6)
    there, back, *_ = steady.links
    assert (there.source, there.target, len(steady.links)) == ("a", "b", 6)
    assert (there.utilisation.predicted, there.waiting.predicted) == pytest.approx((0.6, waiting))
    assert_measures(engine, there.utilisation, 0.6)
    assert_measures(engine, there.waiting, waiting)
    assert (back.utilisation.simulated, back.waiting.verdict) == (0, "agrees")
    for name, transmission in (("small", 0.1), ("large", 1.0)):
        response = steady.apps[name].response_time
        assert response.predicted == pytest.approx(waiting + transmission + INSTANT)
        assert_measures(engine, response, waiting + transmission)


@pytest.mark.slow
def test_priorities_on_a_link_follow_cobham(engine):
    steady = measured(
        engine, lambda **s: busy_link(0.6, simulation__link_scheduling="priority", **s)
    )
    residual = (1.2 * 0.1**2 + 0.48) / 2
    for name, time in [("small", 0.1 + residual / 0.88), ("large", 1 + residual / 0.88 / 0.4)]:
        response = steady.apps[name].response_time
        assert response.refined == pytest.approx(time + INSTANT)
        assert_measures(engine, response, time)


@pytest.mark.slow
def test_a_response_takes_the_other_direction_and_a_message_without_size_still_waits(engine):
    apps = [
        app("download", 0.5, work=INSTANT, spare=1 / INSTANT, response_size="1 kB"),
        app("ping", 0.5, work=INSTANT, spare=1 / INSTANT),
    ]
    flows = [("download", "b", 0.5), ("ping", "b", 0.5)]
    steady = measured(
        engine, lambda **s: network(apps, flows, delay=2, model__round_trip=True, **s)
    )
    assert steady.links[0].utilisation.simulated == 0
    assert_measures(engine, steady.links[1].utilisation, 0.5)
    assert_measures(engine, steady.apps["download"].response_time, 4 + 1 + 0.5)
    assert_measures(engine, steady.apps["ping"].response_time, 4 + 0.5)


@pytest.mark.slow
def test_a_second_link_of_the_same_bandwidth_never_waits(engine):
    apps = [app("x", 0.5, work=INSTANT, spare=1 / INSTANT, request_size="1 kB")]
    steady = measured(engine, lambda **s: network(apps, [("x", "c", 0.5)], **s))
    second = steady.links[2].waiting
    assert (second.predicted, second.verdict) == (pytest.approx(0.5), "disagrees")
    assert second.simulated == pytest.approx(0, abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "time"),
    [
        ({"cores": 4}, erlang_time(0.6, 1, 4)),
        ({"discipline": "processor_sharing"}, 2.5),
        ({"discipline": "processor_sharing", "service": "deterministic"}, 2.5),
        ({"discipline": "processor_sharing", "service": {"kind": "gamma", "cv": 1.3}}, 2.5),
        (
            {"discipline": "processor_sharing", "service": "deterministic", "cores": 3},
            erlang_time(0.6, 1, 3),
        ),
    ],
)
def test_cores_and_processor_sharing(engine, settings, time):
    changes = {"simulation__apps__x": settings}
    apps = [app("x", 0.6, spare=0.4)]
    flows = [("x", "a", 0.6)]
    steady = measured(engine, lambda **s: network(apps, flows, **changes, **s))
    assert steady.apps["x"].response_time.refined == pytest.approx(time)
    assert_measures(engine, steady.apps["x"].response_time, time)
    assert_measures(engine, steady.replicas[0].busy, 0.6)


@pytest.mark.slow
@pytest.mark.parametrize("sharing", ["fair", "priority"])
def test_apps_on_a_shared_cpu_hold_as_many_requests_as_one_queue(engine, sharing):
    steady = measured(engine, lambda **s: busy_cpu(0.6, simulation__cpu_sharing=sharing, **s))
    assert_measures(engine, steady.classes["default"].response_time, 2.5)
    assert_measures(engine, steady.nodes[0].busy, 0.6)
    if sharing == "priority":
        first = 1 / (1 - 0.2)
        second = (0.6 * 2.5 - 0.2 / 0.8) / 0.4
        for name, time in (("urgent", first), ("patient", second)):
            assert steady.apps[name].response_time.refined == pytest.approx(time)
            assert_measures(engine, steady.apps[name].response_time, time)


def test_on_the_cloud_a_replica_has_what_it_reserves():
    apps = [app("x", 0.5, spare=0.5)]
    flows = [("x", "cloud", 0.5)]
    steady = measured("fast", lambda **s: network(apps, flows, simulation__cpu_sharing="fair", **s))
    assert steady.methods == ["lindley"]
    assert_measures("fast", steady.apps["x"].response_time, 2)


@pytest.mark.slow
def test_least_delay_between_equal_replicas_joins_the_shortest_queue(engine):
    apps = [app("x", 1.4, spare=0.3)]
    flows = [("x", "a", 0.7), ("x", "b", 0.7)]
    steady = measured(
        engine, lambda **s: network(apps, flows, simulation__routing="least_delay", **s)
    )
    assert_measures(engine, steady.apps["x"].response_time, shortest_queue_time(1.4, 1))
    for replica in steady.replicas:
        assert_measures(engine, replica.throughput, 0.7)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_shared_cpu_worked_by_hand(engine):
    def finished(cpu):
        # The node serves 4 per ms. One app reserves half of that, and the urgent one a quarter.
        patient = queue_of(2.0, app=0, deadline=9, cpu_share=0.5, cpu=cpu)
        urgent = queue_of(1.0, app=1, deadline=1, cpu_share=0.25, cpu=cpu)
        sent = sendings_of([0, 1], work=[8, 2], stream=[0, 1])
        return replay(engine, replication_of(patient, urgent), [sent])[0].finished

    assert finished("fair") == pytest.approx([2.5, 2.5])
    assert finished("priority") == pytest.approx([2.5, 1.5])


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(("priority", "waits"), [(False, [0, 3, 6]), (True, [0, 4, 2])])
def test_a_link_worked_by_hand(engine, priority, waits):
    link = {"hops": [10.0], "bandwidth": np.ones(2), "link_priority": priority}
    video = queue_of(1e9, app=0, deadline=9, request_size=4, **link)
    robot = queue_of(1e9, app=1, deadline=1, request_size=1, **link)
    sent = sendings_of([0, 1, 2], work=[1, 1, 1], stream=[0, 0, 1])
    left, _ = replay(engine, replication_of(video, robot), [sent])
    assert left.waiting == pytest.approx(waits)
    assert left.network == pytest.approx(np.add(waits, [14, 14, 11]))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "pick"),
    [
        (busy_link(), link_waiting),
        (busy_cpu(simulation__cpu_sharing="fair"), class_response_time),
    ],
)
def test_intervals_cover_the_truth_at_a_utilisation_of_90_percent(case, pick):
    scenario, plan, truth = case
    options = {"engine": "fast", "duration": 300, "replications": 20}
    scenario = replace(scenario, simulation=scenario.simulation.model_copy(update=options))
    share, width = coverage(scenario, plan, pick, truth, range(40))
    assert share >= 0.9
    assert width < truth


def overloaded_link(**settings):
    apps = [
        app("video", 1.2, 50.0, INSTANT, 1 / INSTANT, request_size="1 kB"),
        app("robot", 1.0, 5.0, INSTANT, 1 / INSTANT, request_size="100 B"),
        app("local", 0.5, spare=0.5),
    ]
    flows = [("video", "b", 1.2), ("robot", "b", 1.0), ("local", "a", 0.5)]
    budgets = {"simulation__simpy_budget": 20_000, "simulation__fast_budget": 3_000_000}
    scenario, plan = network(apps, flows, **budgets | settings)
    return edgesim.run(scenario, plan=plan, jobs=1)


@pytest.mark.slow
def test_an_overloaded_link_is_unstable_for_those_on_it(tmp_path):
    results = overloaded_link()
    assert "a → b (130% of its bandwidth, with video, robot)" in results.findings.placement.note
    assert results.findings.warnings[0].startswith("Unstable: video, robot. The link a → b")
    for steady in results.findings.steady.values():
        link = steady.links[0]
        assert (link.waiting.unstable, link.waiting.simulated) == (True, None)
        assert (link.utilisation.predicted, link.utilisation.simulated) == pytest.approx((1.3, 1))
        assert [each.response_time.unstable for each in steady.apps.values()] == [True, True, False]
        assert steady.apps["video"].miss_ratio.simulated > 0.99
    edgesim.save(results, tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "For video, robot, the main cause is waiting on links" in page
    assert edgesim.load_results(tmp_path).findings == results.findings


def test_priority_keeps_the_urgent_app_stable_on_an_overloaded_link():
    steady = overloaded_link(simulation__link_scheduling="priority").findings.longest_steady
    robot = steady.apps["robot"].response_time
    assert (robot.predicted, robot.verdict, steady.apps["video"].p99.unstable) == (
        None,
        "disagrees",
        True,
    )
    # The link always sends: video for 90% of the time.
    assert_measures("fast", robot, 0.1 + (0.9 * 0.5 + 0.1 * 0.05) / 0.9)


def test_a_link_behind_an_overloaded_one_gets_only_what_passes():
    apps = [app("x", 3.0, work=INSTANT, spare=1 / INSTANT, request_size="1 kB")]
    changes = {"network__links__1__bandwidth": "16 Mb/s", "simulation__engine": "fast"}
    scenario, plan = network(apps, [("x", "c", 3.0)], **changes)
    second = edgesim.run(scenario, plan=plan, jobs=1).findings.longest_steady.links[2]
    assert not second.waiting.unstable
    assert (second.utilisation.predicted, second.utilisation.simulated) == pytest.approx(
        (1.5, 0.5), 0.01
    )


@pytest.mark.slow
@pytest.mark.parametrize("sharing", ["fair", "priority"])
def test_an_overloaded_cpu_is_unstable_only_for_the_app_that_gets_too_little(sharing):
    scenario, plan, _ = busy_cpu(
        0.6,
        simulation__cpu_sharing=sharing,
        simulation__apps__patient__load_multiplier=2.5,
        simulation__engine="fast",
    )
    steady = edgesim.run(scenario, plan=plan, jobs=1).findings.longest_steady
    assert [each.response_time.unstable for each in steady.apps.values()] == [False, True]
    left = 1.0 if sharing == "priority" else 0.3 / 0.8
    assert steady.apps["urgent"].response_time.simulated == pytest.approx(1 / (left - 0.2), 0.05)


def test_a_shared_cpu_rescues_a_replica_that_its_reservation_cannot():
    more = {"simulation__apps__urgent__load_multiplier": 2.0, "simulation__cpu_sharing": "fair"}
    steady = measured("fast", lambda **s: busy_cpu(0.6, **more, **s))
    assert_measures("fast", steady.classes["default"].response_time, 1 / (1 - 0.8))


@pytest.mark.slow
@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("kind", ["fifo link", "priority link", "replica"])
def test_a_queue_that_cannot_keep_up_takes_no_more_than_its_memory(engine, kind, monkeypatch):
    monkeypatch.setattr(requests, "MOST_PRESENT", 2 * LONG_QUEUE)
    most = requests.MOST_PRESENT if engine == "simpy" else journeys.MOST_PRESENT
    link = {"hops": [1.0], "bandwidth": np.ones(2), "request_size": 1}
    queue = (
        queue_of(cores=2) if kind == "replica" else queue_of(link_priority="pri" in kind, **link)
    )
    count = most + 5000
    parts = np.array_split(np.linspace(0, 0.5, count), 20)
    left, ledger = replay(engine, replication_of(queue), [sendings_of(t, t * 0 + 1) for t in parts])
    assert len(left.sent) == count
    assert np.isinf(left.finished).sum() == pytest.approx(5000, abs=2)
    assert ledger.has_turned_away.all()


def test_nothing_is_sent():
    apps = [app("x", 0.5, request_size="1 kB") | {"users": {"a": 0}}]
    settings = {"simulation__cpu_sharing": "fair", "simulation__routing": "least_delay"}
    scenario, plan = network(apps, [], failures__enabled=True, **settings)
    findings = edgesim.run(scenario, plan=plan, jobs=1).findings
    assert (findings.longest_steady.requests, findings.longest_failures.requests) == (0, 0)
    assert findings.longest_steady.links[0].utilisation.simulated == 0


def test_the_summary_says_how_the_queues_were_served():
    apps = [app("far", 0.5, request_size="500 B"), app("near", 0.5)]
    flows = [("far", "b", 0.5), ("near", "a", 0.5)]
    steady = measured("fast", lambda **s: network(apps, flows, **s))
    assert steady.methods == ["lindley", "event_loop"]
    assert_measures("fast", steady.apps["near"].response_time, 1)


def test_a_percentile_deadline_counts_the_waiting_on_links():
    steady = measured("fast", lambda **s: busy_link(0.8, model__deadline_percentile=0.99, **s))
    violation = steady.deadline_violation
    p99 = steady.apps["small"].p99
    assert violation.simulated == pytest.approx(p99.simulated - 5, rel=1e-3)
    assert violation.predicted == pytest.approx(violation.simulated, rel=0.15)
    assert math.isclose(
        steady.apps["small"].late_by_links, steady.apps["small"].miss_ratio.simulated
    )


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"simulation__routing": "least_delay", "failures__failover": "none"}, "failures.failover"),
        ({"simulation__apps__x__routing": "two_choices", "failures__elastic": True}, "two_choices"),
        ({"simulation__cpu_sharing": "fair", "failures__elastic": True}, 'cpu_sharing = "fair"'),
        ({"simulation__routing": "mine.py:route"}, "Pass it with --routing"),
        ({"simulation__apps__x__cpu_sharing": "fair"}, "unknown key"),
        ({"simulation__cores": 0}, "simulation.cores"),
    ],
)
def test_what_makes_no_sense_is_refused_by_name(settings, message):
    with pytest.raises(edgesim.InputError, match=message):
        network([app("x", 0.5)], [("x", "a", 0.5)], failures__enabled=True, **settings)


def test_simpy_does_not_wait_out_a_long_deadline_and_says_what_it_gave_up():
    """The backlog of 3 s is within the deadline, but SimPy cannot afford to see that."""
    apps = [app("x", 30.0, 1e4, INSTANT, 1 / INSTANT, request_size="1 kB")]
    apps[0] |= {"rate": 1.0, "users": {"a": 30}}
    short = {
        "simulation__duration": 100,
        "simulation__start": "empty",
        "simulation__replications": 2,
    }
    scenario, plan = network(apps, [("x", "b", 30.0)], failures={"random": False}, **short)
    findings = edgesim.run(scenario, plan=plan, jobs=1).findings
    simpy, fast = (each.apps["x"].miss_ratio for each in findings.steady.values())
    assert (fast.simulated, simpy.low, simpy.simulated > 0.5) == (0, 0, True)
    simpy, fast = (each.apps["x"] for each in findings.failures.values())
    assert (fast.on_time.simulated, simpy.on_time.high, simpy.counts.in_flight > 0) == (1, 1, True)


def test_the_event_loop_works_off_large_initial_backlogs():
    runs = [QueueRun(queue_of(app=k, node=k, cores=2), 0.0, 1e6, 1e5) for k in range(20)]
    _, ledger = replay("event loop", Replication(runs, 0), [])
    assert ledger.servers[:, 1:] == pytest.approx(1e5, rel=0.01)
