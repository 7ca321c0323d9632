"""Slots that are judged together: the peak, the handovers and the parts of a run."""

import csv

import numpy as np
import pytest

import edgesim
from edgesim.report.paragraphs_over_time import where_the_model_holds
from tests.support.timed_cases import on, two_sites

FAST = {"simulation__engine": "fast"}


def periods_of(results, kind):
    return [
        each for each in results.findings.dynamics.fault_free["fast"].periods if each.kind == kind
    ]


@pytest.mark.usefixtures("without_figures")
def test_the_busiest_hour_gets_the_verdict_that_its_slots_lack(tmp_path):
    loads = [0.3] * 7 + [0.9, 1, 1, 1, 0.9, 0.9] + [0.3] * 5
    scenario = two_sites(
        tmp_path, loads, slot=600_000.0, rate=0.05, simulation__replications=4, **FAST
    )
    results = edgesim.run(scenario, plan=on(scenario, ("a", 0.05))[0], jobs=1)
    dynamics = results.findings.dynamics
    phase = dynamics.fault_free["fast"]
    (peak,) = periods_of(results, "peak")
    assert (peak.start, peak.stop, peak.slots) == (7 * 600_000, 13 * 600_000, 6)
    assert peak.requests == sum(slot.requests for slot in phase.slots[7:13])
    rates = 0.05 * np.array(loads[7:13])
    assert peak.response_time.predicted == pytest.approx(
        np.average(1 / (0.3 - rates), weights=rates)
    )
    assert peak.response_time.verdict == peak.on_time.verdict == "agrees"
    assert sum(part.requests for part in periods_of(results, "part")) == phase.requests
    assert periods_of(results, "handovers") == []
    assert "For the busiest hour (01:10 to 02:10), it is right" in " ".join(
        where_the_model_holds(results, dynamics)
    )
    edgesim.save(results, tmp_path / "out")
    with (tmp_path / "out" / "periods.csv").open() as file:
        assert float(next(csv.DictReader(file))["simulated"]) == peak.response_time.simulated


def test_the_model_is_wrong_across_a_cold_handover(tmp_path):
    settings = {"dynamics__startup": 100, "dynamics__handover": "cold"}
    scenario = two_sites(tmp_path, [1] * 6, slot=2000.0, rate=0.5, **FAST, **settings)
    plans = on(scenario, *[("a", 0.5)] * 3, *[("b", 0.5)] * 3)
    (around,) = periods_of(edgesim.run(scenario, plan=plans, jobs=1), "handovers")
    assert (around.start, around.stop, around.slots) == (6000, 10_000, 2)
    # The start adds λd²/2 · μ/(μ − λ) ms to the 2,000 requests of those slots.
    assert around.response_time.simulated == pytest.approx(4 + 7500 / 2000, rel=0.15)
    assert around.response_time.verdict == "disagrees"


def test_a_single_slot_has_no_periods(tmp_path):
    results = edgesim.run(two_sites(tmp_path, **FAST), jobs=1)
    assert results.findings.dynamics.fault_free["fast"].periods == []
