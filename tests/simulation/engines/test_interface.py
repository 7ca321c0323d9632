"""What surrounds the engines supposes neither their number nor the order of their output."""

from dataclasses import replace

import numpy as np
import pytest

import edgesim
from edgesim.simulation.engines.interface import Departures
from edgesim.simulation.engines.registry import ENGINES, FAST
from edgesim.simulation.options import SimulationOptions
from tests.support.problems import QUICK, THREE_NODE, run_three_node

pytestmark = pytest.mark.usefixtures("without_figures")

SETTINGS = QUICK | {"simulation.engine": "fast", "model.deadline_percentile": 0.9}


def interleaved(replication, ledger, rng):
    """The fast engine's requests, of all queues together and in no order."""
    batches = [
        batch._replace(waiting=0 * batch.sent) for batch in FAST.simulate(replication, ledger, rng)
    ]
    columns = [np.concatenate(column) for column in zip(*batches, strict=True)]
    order = np.random.default_rng(0).permutation(len(columns[0]))
    return (Departures(*(column[rows] for column in columns)) for rows in np.array_split(order, 3))


def test_an_engine_may_interleave_its_queues(monkeypatch):
    monkeypatch.setitem(ENGINES, "fast", replace(FAST, keeps_order=False))
    plain = run_three_node(SETTINGS)
    monkeypatch.setitem(ENGINES, "fast", replace(FAST, keeps_order=False, simulate=interleaved))
    mixed = run_three_node(SETTINGS)
    assert mixed.failures == plain.failures

    def metrics(findings):
        steady = findings.longest_steady
        app = steady.apps["control"]
        compared = app.response_time, app.p99, app.miss_ratio, steady.deadline_violation
        return [value for each in compared for value in (each.simulated, each.low, each.high)]

    assert metrics(mixed) == pytest.approx(metrics(plain), rel=1e-5)


def test_a_third_engine_is_reported_and_checked_against_the_others(monkeypatch, tmp_path):
    def slow(replication, ledger, rng):
        for batch in FAST.simulate(replication, ledger, rng):
            yield batch._replace(finished=batch.finished + 1)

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


def test_coupled_queues_run_for_the_same_time():
    def seconds_measured(settings):
        replicas = run_three_node(SETTINGS | settings).longest_steady.replicas
        return [replica.requests / replica.load for replica in replicas]

    apart = seconds_measured({})
    together = seconds_measured({"network.bandwidth": "1 Gb/s", "apps.0.request_size": "1 kB"})
    assert apart[0] != pytest.approx(apart[1], rel=0.1)
    assert together[0] == pytest.approx(together[1], rel=0.03)
