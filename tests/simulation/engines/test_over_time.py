"""The engines on changing plans, request by request, with the older options mixed in."""

import numpy as np
import pytest

import edgesim
from edgesim.core.progress import no_progress
from edgesim.dynamics.control import schedule_of
from edgesim.scenario.scenario import over_time_of
from edgesim.simulation.engines.feeding import traffic_of
from edgesim.simulation.phases.over_time.experiment import ScheduleExperiment, deploy_schedule
from tests.simulation.engines.test_engines import OPTIONS, SHARING
from tests.support.problems import SCENARIOS
from tests.support.replays import ENGINES, by_recursion, replay
from tests.support.timed_cases import on, two_sites

MIXED = {k: v for k, v in (SHARING | OPTIONS).items() if "failures.elastic" not in v}


def restless(situation, rng):
    """Another plan in every slot, for too much load or too little."""
    decoder = edgesim.Decoder(situation.problem_for(situation.forecast() * rng.uniform(0.5, 1.5)))
    return decoder.plan(rng.random(decoder.length))


def node_outage(overrides):
    return edgesim.load(SCENARIOS / "node_outage.toml", overrides)


def replayed(settings, seed, load=node_outage):
    rng = np.random.default_rng(seed)
    timed = {
        "dynamics.duration": 200,
        "dynamics.slot": 30,
        "dynamics.startup": rng.choice([8, 45]).item(),
    }
    timed |= {"dynamics.handover": ("cold", "warm")[seed % 2], "failures.mttr": 10}
    timed |= {"failures.outages": [], "failures.random": True, "failures.duration": 200}
    scenario = load(timed | settings)
    problem = scenario.problem
    series = over_time_of(scenario).time_series
    schedule = schedule_of(problem, series, lambda seen: restless(seen, rng), no_progress)
    deployed = deploy_schedule(problem, schedule, scenario.simulation, None)
    replication = ScheduleExperiment(deployed, scenario.failures, 0.0).replication(0, rng)
    traffic = traffic_of(replication, replication.lasting_runs, rng)
    batches = list(traffic.between(0.0, 200.0, np.full(len(replication.runs), 200.0)))
    simpy, loop = (replay(each, replication, batches)[0] for each in ENGINES)
    assert len(simpy.sent) == sum(len(batch.sent) for batch in batches) > 500
    np.testing.assert_allclose(simpy, loop, rtol=0, atol=1e-7)
    return replication, batches, loop


@pytest.mark.parametrize("seed", range(4))
def test_all_three_methods_serve_each_request_alike(seed):
    replication, batches, loop = replayed({"failures.queue_limit": 30} if seed > 1 else {}, seed)
    work = np.concatenate([batch.work for batch in batches])
    for index, run in enumerate(replication.runs):
        of_run = replication.run_of_stream[loop.stream.astype(int)] == index
        finished = by_recursion(run, loop.arrived[of_run], work[of_run], 0.0)[0]
        np.testing.assert_allclose(loop.finished[of_run], finished, rtol=0, atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(24))
def test_any_mix_of_options_gives_the_same_results_in_both_engines(seed):
    rng = np.random.default_rng(seed)
    settings = {}
    for name, option in MIXED.items():
        if name != "actual load" and rng.random() < 0.3:
            settings |= option
    if "simulation.routing" in settings:
        settings["failures.failover"] = "nearest"
    assert (replayed(settings, seed)[2].finished > 0).any()


@pytest.mark.slow
@pytest.mark.parametrize("handover", ["warm", "cold"])
@pytest.mark.parametrize("routing", ["planned", "least_delay"])
def test_no_request_goes_uncounted_across_a_handover(handover, routing, tmp_path):
    settings = {
        "dynamics__handover": handover,
        "dynamics__startup": 70,
        "simulation__routing": routing,
    }
    scenario = two_sites(tmp_path, (1, 0.5, 1, 1), 100.0, **settings)
    rows = []
    plans = on(scenario, ("a", 1.0), ("cloud", 0.5), ("b", 0.5), ("a", 2.0))
    dynamics = edgesim.run(scenario, plan=plans, log=rows.extend, jobs=1).findings.dynamics
    for phase in dynamics.fault_free.values():
        assert phase.requests == phase.counts.on_time + phase.counts.late
        assert phase.requests == pytest.approx(32 * 350, abs=4 * (32 * 350) ** 0.5)
        assert phase.requests == sum(slot.requests for slot in phase.slots)
    sent = np.array([row.sent for row in rows])
    by_slot = [slot.requests for slot in dynamics.fault_free["simpy"].slots]
    assert np.bincount((sent // 100).astype(int)).tolist() == by_slot
    switch = 170 if handover == "warm" else 100
    assert {row.target for row in rows if switch <= row.sent < 200} == {"cloud"}
    assert {row.target for row in rows if row.sent < switch} == {"a"}
    assert min(row.finished for row in rows if row.target == "cloud") > 170
