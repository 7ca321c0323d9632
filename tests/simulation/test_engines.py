"""The two engines against each other, request by request, and against Ciw."""

import math

import ciw
import numpy as np
import pytest

import edgesim
from edgesim.simulation.deployment import deploy
from edgesim.simulation.engines import lindley, simpy_engine
from edgesim.simulation.engines.interface import Departures, QueueRun, Usage
from edgesim.simulation.experiments.failure_lengths import FailurePlanner
from edgesim.simulation.experiments.fault_free_queues import steady_queues
from edgesim.simulation.options import Service
from edgesim.simulation.workload.arrivals import ArrivalStreams, Poisson, SharedDraws
from edgesim.simulation.workload.queues import Batch, Queue, Requests, Speed, TrafficProfile
from edgesim.simulation.workload.requests import as_sent
from tests.support.problems import SCENARIOS, holds, run_three_node, single_queue

SERVERS = {"simpy": simpy_engine.serve, "fast": lindley.serve}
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


def by_sending_time(output):
    batches = [np.array(each) for each in output if isinstance(each, Departures)]
    table = np.concatenate([np.empty((5, 0)), *batches], axis=1)
    return Departures(*table[:, np.argsort(table[0])])


def one_stream_queue(speed, limit=None, hops=()):
    ones = np.ones(1)
    streams = ArrivalStreams(
        *np.zeros((2, 1), int), np.array([[0, 1]]), ones, -ones, ones * np.inf, np.array([hops])
    )
    return Queue(0, 0, TrafficProfile(1.0, Service(), Poisson()), streams, speed, limit)


def served_by(engine, queue, sent, work, duration=np.inf):
    sent, way = np.array(sent, float), queue.route_delay[0]
    stream, network = np.zeros(len(sent), np.int64), np.full(len(sent), way)
    batch = Batch(Requests(sent, stream, np.array(work, float), sent + way, network), np.inf)
    *batches, usage = SERVERS[engine](QueueRun(queue, 0, duration), np.empty(0), [batch])
    return by_sending_time(batches).finished, usage


@pytest.mark.parametrize("engine", SERVERS)
def test_a_queue_worked_by_hand(engine):
    # Down from 10 to 12, and twice as fast from 20. The links take 1 ms, and two requests fit.
    speed = Speed(np.array([-np.inf, 10, 12, 20]), np.array([1.0, 0, 1, 2]))
    sent = [0, 1, 1.5, 7, 8, 10, 11.5, 18, 18.5]
    work = [3, 1, 1.0, 5, 1, 1, 1.0, 2, 4]
    lost = math.nan
    finished, usage = served_by(engine, one_stream_queue(speed, 2, (0.25, 0.75)), sent, work, 22)
    assert finished == pytest.approx([4, 5, lost, lost, lost, lost, 13.5, 21, 23], nan_ok=True)
    # Busy from 1 to 5, 8 to 10, 12.5 to 13.5 and 19 to 22, the last ms at twice the speed.
    assert usage == pytest.approx(Usage(busy=10, work=11, completed=4))


@pytest.mark.parametrize("name", [name for name in OPTIONS if name != "actual load"])
def test_the_same_requests_and_outages_give_the_same_results(name):
    settings = {"failures.mttr": 50, "failures.random": True, "failures.duration": 300}
    scenario = edgesim.load(
        SCENARIOS / "node_outage.toml", settings | {"failures.outages": []} | OPTIONS[name]
    )
    plan = edgesim.place(scenario, jobs=1).plan
    deployment = deploy(scenario.problem, plan, scenario.simulation, {})
    queues = steady_queues(deployment, start_empty=False)
    rng, lost, served = np.random.default_rng(1), 0, 0
    planner = FailurePlanner(deployment, queues, scenario.simulation, scenario.failures, 2, rng)
    for run in planner.plain(1000, is_check=False).replication(0, rng).runs:
        shared = SharedDraws(seed=0, origin=0, trace_phase=0)
        batches = [b for t in (0, 100, 200) for b in as_sent(run.queue, t, t + 100, shared, rng)]
        speed = run.queue.speed
        failure = speed.next_failures()[np.searchsorted(speed.times, 0, "right") - 1]
        backlog = np.array([time for time in (0.5, 2.0) if time < failure])
        outputs = [list(serve(run, backlog, batches)) for serve in SERVERS.values()]
        simpy, fast = map(by_sending_time, outputs)
        assert (outputs[0][-1] if outputs[0] else Usage()) == pytest.approx(outputs[1][-1])
        assert len(simpy.sent) == sum(len(batch.requests) for batch in batches)
        np.testing.assert_allclose(simpy, fast, rtol=0, atol=1e-8)
        lost, served = lost + np.isnan(fast.finished).sum(), served + (fast.finished > 0).sum()
    assert min(lost, served) > 100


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
    sent, work = [r.arrival_date for r in records], [r.service_time for r in records]
    for engine in SERVERS:
        finished, _ = served_by(engine, one_stream_queue(Speed.constant(1)), sent, work)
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
