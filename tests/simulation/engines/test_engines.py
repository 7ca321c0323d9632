"""The two engines against each other, request by request, and against Ciw."""

import math
from dataclasses import replace
from functools import cache

import ciw
import numpy as np
import pytest

import edgesim
from edgesim.model.work import Deterministic
from edgesim.simulation.deployment import deploy
from edgesim.simulation.engines.fast import engine as fast_engine
from edgesim.simulation.engines.fast.event_loop import loop as event_loop
from edgesim.simulation.engines.feeding import traffic_of
from edgesim.simulation.engines.interface import Ledger, QueueRun, Replication, Usage
from edgesim.simulation.engines.registry import FAST
from edgesim.simulation.engines.simpy import engine as simpy_engine
from edgesim.simulation.engines.snapshot import Present, Snapshot
from edgesim.simulation.network.queues import Speed
from edgesim.simulation.phases.fault_free.experiment import steady_queues
from edgesim.simulation.phases.with_failures.draft import Drafter
from edgesim.simulation.phases.with_failures.lengths import FailurePlanner
from tests.support.problems import SCENARIOS, holds, run_three_node, single_queue
from tests.support.replays import (
    ENGINES,
    by_recursion,
    queue_of,
    replay,
    replication_of,
    sendings_of,
)

SERVERS = (*ENGINES, "recursion")
BURSTY = {"kind": "bursty", "on": 4, "off": 4}
FAILURE_OPTIONS = {
    "nearest": {},
    "no failover": {"failures.failover": "none"},
    "detection": {"failures.detection_delay": 20},
    "queue limit": {"failures.queue_limit": 3},
    "elastic": {"failures.elastic": True},
    "node scope": {"failures.scope": "node"},
    "links": {"failures.link_availability": 0.9},
    "outage": {"failures.outages": [{"node": "core", "start": 100, "end": 200}]},
}
ASSUMPTIONS = {
    "deterministic": {"simulation.service": "deterministic"},
    "gamma": {"simulation.service": {"kind": "gamma", "cv": 0.5}},
    "lognormal": {"simulation.service": {"kind": "lognormal", "cv": 1.5}},
    "bursty": {"simulation.arrivals": BURSTY},
    "jitter": {"simulation.jitter": 0.5, "model.round_trip": True},
    "actual load": {"simulation.load": "actual", "apps.0.rate": 0.09},
    "multiplier": {"simulation.load_multiplier": 1.2},
}
OPTIONS = FAILURE_OPTIONS | ASSUMPTIONS
FAILING = {
    "failures.mttr": 50,
    "failures.random": True,
    "failures.duration": 300,
    "failures.outages": [],
    "simulation.start": "empty",
}
LINKS = {
    "network.bandwidth": "100 Mb/s",
    "model.round_trip": True,
    "workload.classes.embb.request_size": "1 kB",
    "workload.classes.embb.response_size": "700 B",
    "workload.classes.urllc.request_size": "300 B",
}
SHARING = {
    "fifo links": LINKS,
    "link priorities": LINKS | {"simulation.link_scheduling": "priority"},
    "cores": {"simulation.cores": 3},
    "processor sharing": {"simulation.discipline": "processor_sharing"},
    "fair": {"simulation.cpu_sharing": "fair"},
    "cpu priorities": {"simulation.cpu_sharing": "priority"},
    "least delay": {"simulation.routing": "least_delay"},
    "two choices": {"simulation.routing": "two_choices"},
}


def served_by(engine, queue, sent, work, duration=1e6):
    replication = replication_of(queue, duration=duration)
    if engine == "recursion":
        return by_recursion(replication.runs[0], sent, work, queue.route_delay[0])
    left, ledger = replay(engine, replication, [sendings_of(sent, work)])
    return left.finished, Usage(*ledger.servers[0])


@pytest.mark.parametrize("engine", SERVERS)
def test_a_queue_worked_by_hand(engine):
    # Down from 10 to 12, and twice as fast from 20. The links take 1 ms, and two requests fit.
    speed = Speed(np.array([-np.inf, 10, 12, 20]), np.array([1.0, 0, 1, 2]))
    sent = [0, 1, 1.5, 7, 8, 10, 11.5, 18, 18.5]
    work = [3, 1, 1.0, 5, 1, 1, 1.0, 2, 4]
    lost = math.nan
    finished, usage = served_by(engine, queue_of(speed, (0.25, 0.75), limit=2), sent, work, 22)
    assert finished == pytest.approx([4, 5, lost, lost, lost, lost, 13.5, 21, 23], nan_ok=True)
    # Busy from 1 to 5, 8 to 10, 12.5 to 13.5 and 19 to 22, the last ms at twice the speed.
    assert usage == pytest.approx(Usage(busy=10, work=11, completed=4))


def test_simpy_warms_up_by_itself_unless_it_is_given_a_warm_up():
    """Requests of 2 ms come every ms, so a warm-up of 400 ms leaves 400 ms of work."""
    queue = queue_of(0.5, service=Deterministic())
    queue = replace(queue, streams=queue.streams._replace(start=np.full(1, -np.inf)))
    replication = Replication([QueueRun(queue, warm_up=400.0, duration=20.0)], traffic_seed=0)

    def first_finish(**given):
        rng = np.random.default_rng(1)
        batches = simpy_engine.simulate(replication, Ledger(replication), rng, **given)
        return np.concatenate([batch.finished for batch in batches]).min()

    assert first_finish() == pytest.approx(400, rel=0.3)
    assert first_finish(warm_up=fast_engine.warm_up) == pytest.approx(400, rel=0.3)
    assert first_finish(warm_up=lambda *_: Snapshot(Present.joined([]), {}, {})) < 20


@cache
def plan_for_the_outage():
    return edgesim.place(edgesim.load(SCENARIOS / "node_outage.toml"), jobs=1).plan


def replayed(settings):
    """A replication with failures, its requests, and what each engine makes of them."""
    scenario = edgesim.load(SCENARIOS / "node_outage.toml", FAILING | settings)
    return replayed_on(scenario, plan_for_the_outage())


def replayed_on(scenario, plan):
    deployment = deploy(scenario.problem, plan, scenario.simulation, {})
    rng = np.random.default_rng(1)
    network = steady_queues(deployment, start_empty=True)
    draft = Drafter(deployment, scenario.simulation, scenario.failures, 2).draft(network, rng)
    planner = FailurePlanner(draft, scenario.simulation)
    replication = Replication(planner.plain(FAST, is_check=False).replication(0, rng).runs, 0)
    traffic = traffic_of(replication, replication.lasting_runs, rng)
    closes = np.full(len(replication.runs), 300.0)
    batches = [b for time in (0, 100, 200) for b in traffic.between(time, time + 100, closes)]
    simpy, in_simpy = replay("simpy", replication, batches)
    loop, in_loop = replay("event loop", replication, batches)
    assert len(simpy.sent) == sum(len(batch.sent) for batch in batches)
    assert min(np.isnan(loop.finished).sum(), (loop.finished > 0).sum()) > 20
    np.testing.assert_allclose(simpy, loop, rtol=0, atol=1e-8)
    np.testing.assert_allclose(in_simpy.servers, in_loop.servers, rtol=0, atol=1e-6)
    np.testing.assert_allclose(in_simpy.links, in_loop.links, rtol=0, atol=1e-6)
    return replication, batches, loop, in_loop


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in OPTIONS if name != "actual load"])
def test_the_same_requests_and_outages_give_the_same_results(name):
    """In both engines, and by the recursion."""
    replication, batches, loop, ledger = replayed(OPTIONS[name])
    work = np.concatenate([batch.work for batch in batches])
    for index, run in enumerate(replication.runs):
        of_run = replication.run_of_stream[loop.stream.astype(int)] == index
        finished, usage = by_recursion(run, loop.arrived[of_run], work[of_run], 0.0)
        np.testing.assert_allclose(loop.finished[of_run], finished, rtol=0, atol=1e-8)
        assert usage == pytest.approx(Usage(*ledger.servers[index]))


@pytest.mark.slow
@pytest.mark.parametrize("name", SHARING)
def test_what_is_shared_gives_the_same_results_in_both_engines(name):
    _, _, loop, _ = replayed(SHARING[name])
    assert loop.waiting.any() == ("link" in name)


@pytest.mark.parametrize("fewest", [1e-9, math.inf])
@pytest.mark.parametrize("name", ["nearest", "jitter", "multiplier"])
def test_links_give_the_same_results_by_windows_and_by_the_calendar(name, fewest, monkeypatch):
    monkeypatch.setattr(event_loop, "_FEWEST_IN_WINDOW", fewest)
    assert replayed(LINKS | OPTIONS[name])[2].waiting.any()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(40))
def test_any_mix_of_options_gives_the_same_results_in_both_engines(seed, monkeypatch):
    monkeypatch.setattr(event_loop, "_FEWEST_IN_WINDOW", 1e-9 if seed % 4 else math.inf)
    rng = np.random.default_rng(seed)
    settings = {}
    for name, option in (SHARING | OPTIONS).items():
        if name != "actual load" and rng.random() < 0.35:
            settings |= option
    if "simulation.routing" in settings:
        settings |= {"failures.failover": "nearest", "failures.elastic": False}
    if "simulation.cpu_sharing" in settings:
        settings["failures.elastic"] = False
    assert replayed(settings)[3].servers.any()


@pytest.mark.slow
@pytest.mark.parametrize("name", OPTIONS)
def test_the_engines_agree_statistically(name):
    settings = {"simulation.duration": 1500, "simulation.replications": 20, "failures.mttr": 30}
    settings |= {"failures.timeline_budget": 1000, "network.nodes.core.capacity.cpu": 5}
    findings = run_three_node(settings | OPTIONS[name])
    assert findings.warnings == []
    for phase, metrics in [
        (findings.steady, ("response_time", "p99", "miss_ratio")),
        (findings.failures, ("served", "on_time")),
    ]:
        for metric in metrics:
            simpy, fast = (getattr(part.apps["control"], metric) for part in phase.values())
            assert max(simpy.low, fast.low) <= min(simpy.high, fast.high)


@pytest.mark.parametrize("name", FAILURE_OPTIONS)
def test_every_request_sent_has_one_outcome(name, tmp_path):
    """A trace says how many are sent, without asking the simulation."""
    times = np.random.default_rng(1).random(900) * 300
    np.savetxt(tmp_path / "sent.csv", times, header="time", comments="")
    arrivals = {"kind": "trace", "path": str(tmp_path / "sent.csv"), "period": 300}
    settings = {"simulation.duration": 600, "simulation.replications": 3, "failures.mttr": 30}
    settings |= {"simulation.arrivals": arrivals, "failures.timeline_budget": 1000}
    for part in run_three_node(settings | FAILURE_OPTIONS[name]).failures.values():
        counts = part.counts
        assert counts.on_time + counts.late + counts.lost + counts.in_flight == 3 * 2 * 900
        assert counts.sent == 3 * 2 * 900
        assert counts.lost > 0


def ciw_records(arrivals, service, until):
    ciw.seed(1)
    network = ciw.create_network([arrivals], number_of_servers=[1], service_distributions=[service])
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_time(until)
    return sorted(simulation.get_all_records(), key=lambda record: record.arrival_date)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ("exponential", ciw.dists.Exponential(1)),
        ("deterministic", ciw.dists.Deterministic(1)),
        ({"kind": "gamma", "cv": 0.5}, ciw.dists.Gamma(4, 0.25)),
        ({"kind": "lognormal", "cv": 1}, ciw.dists.Lognormal(-math.log(2) / 2, math.log(2) ** 0.5)),
    ],
)
def test_against_ciw(ours, theirs):
    records = ciw_records(ciw.dists.Exponential(0.5), theirs, 60_000)
    sent = [record.arrival_date for record in records]
    work = [record.service_time for record in records]
    for engine in SERVERS:
        finished, _ = served_by(engine, queue_of(), sent, work)
        np.testing.assert_allclose(finished, [record.exit_date for record in records], rtol=1e-12)

    stays = np.array([record.exit_date - record.arrival_date for record in records])
    means = np.array([part.mean() for part in np.array_split(stays, 20)])
    scenario, plan = single_queue(
        0.5, simulation__service=ours, simulation__duration=4000, failures__enabled=False
    )
    for phase in edgesim.run(scenario, plan=plan, jobs=1).findings.steady.values():
        measured = phase.apps["app"].response_time
        slack = 2.5 * means.std(ddof=1) / 20**0.5
        assert measured.low - slack <= means.mean() <= measured.high + slack
        assert holds(measured, measured.refined or measured.predicted)
