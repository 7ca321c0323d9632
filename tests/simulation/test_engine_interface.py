"""What surrounds the engines supposes neither their number nor the order of their output."""

from dataclasses import replace
from itertools import zip_longest

import numpy as np
import pytest

import edgesim
from edgesim.simulation.engines.interface import Departures
from edgesim.simulation.engines.registry import ENGINES, FAST
from edgesim.simulation.experiments import fault_free_lengths
from edgesim.simulation.options import SimulationOptions
from tests.support.problems import QUICK, THREE_NODE, run_three_node

SETTINGS = QUICK | {"simulation.engine": "fast", "model.deadline_percentile": 0.9}


def interleaved(replication, rng):
    """The fast engine's requests, in thirds of batches that take turns between the queues."""
    by_queue = {}
    for index, batch in FAST.simulate(replication, rng):
        if not isinstance(batch, Departures):
            by_queue.setdefault(index, []).append((index, batch))
            continue
        thirds = zip(*(np.array_split(column, 3) for column in batch), strict=True)
        by_queue.setdefault(index, []).extend((index, Departures(*third)) for third in thirds)
    return (each for turn in zip_longest(*by_queue.values()) for each in turn if each)


def test_an_engine_may_interleave_its_queues(monkeypatch):
    plain = run_three_node(SETTINGS)
    monkeypatch.setitem(ENGINES, "fast", replace(FAST, simulate=interleaved))
    mixed = run_three_node(SETTINGS)
    assert mixed.failures == plain.failures

    def metrics(findings):
        steady = findings.longest_steady
        app = steady.apps["control"]
        compared = app.response_time, app.p99, app.miss_ratio, steady.deadline_violation
        return [value for each in compared for value in (each.simulated, each.low, each.high)]

    assert metrics(mixed) == pytest.approx(metrics(plain), rel=1e-5)


def test_a_third_engine_is_reported_and_checked_against_the_others(monkeypatch, tmp_path):
    def slow(replication, rng):
        for index, batch in FAST.simulate(replication, rng):
            is_batch = isinstance(batch, Departures)
            yield index, batch._replace(finished=batch.finished + 1) if is_batch else batch

    monkeypatch.setitem(ENGINES, "slow", replace(FAST, name="slow", simulate=slow))
    monkeypatch.setattr(SimulationOptions, "engines", ("slow", "simpy", "fast"))
    for table in (SimulationOptions, type(edgesim.load({}).failures)):
        monkeypatch.setattr(table, "slow_budget", 100_000, raising=False)
    results = edgesim.run(edgesim.load(THREE_NODE, QUICK), jobs=1)
    assert (
        list(results.findings.steady)
        == list(results.findings.failures)
        == ["slow", "simpy", "fast"]
    )
    assert "contradict each other on response_time of control" in results.findings.warnings[0]
    edgesim.save(results, tmp_path)
    assert "slow_simulated" in (tmp_path / "flows.csv").read_text()


def test_coupled_queues_run_for_the_same_time(monkeypatch):
    def seconds_measured():
        replicas = run_three_node(SETTINGS).longest_steady.replicas
        return [replica.requests / replica.load for replica in replicas]

    apart = seconds_measured()
    monkeypatch.setattr(
        fault_free_lengths, "coupled_groups", lambda queues: np.zeros(len(queues), int)
    )
    together = seconds_measured()
    assert apart[0] != pytest.approx(apart[1], rel=0.1)
    assert together[0] == pytest.approx(together[1], rel=0.02)
