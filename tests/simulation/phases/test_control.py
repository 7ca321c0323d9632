"""The control variate of busy queues: it removes noise, adds no bias, and hides no fault."""

import math
from dataclasses import replace

import numpy as np
import pytest

import edgesim
from edgesim.analytic.responses import Responses
from edgesim.model.work import Exponential
from edgesim.simulation.phases.fault_free import control
from tests.support.coverage import queue_coverage
from tests.support.problems import single_queue

FAST = {"failures.enabled": False, "simulation.engine": "fast"}
LONG = FAST | {"simulation.duration": 30_000}


def measured(utilisation, deadline, overrides):
    scenario, plan = single_queue(utilisation, deadline, **overrides)
    return edgesim.run(scenario, plan=plan, jobs=1).findings


def app_of(*arguments):
    return measured(*arguments).longest_steady.apps["app"]


def width(comparison):
    return comparison.high - comparison.low


@pytest.mark.slow
def test_a_nearly_full_queue_gets_all_its_verdicts_from_few_requests():
    app = app_of(0.99, 200, FAST)
    truths = {"response_time": 100, "p99": 100 * math.log(100), "miss_ratio": math.exp(-2)}
    for metric, truth in truths.items():
        assert getattr(app, metric).verdict == "agrees"
        assert getattr(app, metric).simulated == pytest.approx(truth, rel=0.02)
    assert app.requests < 25e6  # the mean alone would take 300 million without it


@pytest.mark.parametrize(
    ("service", "variance"), [("deterministic", 0), ({"kind": "gamma", "cv": 0.5}, 0.25)]
)
def test_it_measures_the_queue_that_ran_and_not_the_model(service, variance):
    time = app_of(0.95, 40, LONG | {"simulation.service": service}).response_time
    assert time.verdict == "disagrees"
    assert time.simulated == pytest.approx(1 + 19 * (1 + variance) / 2, rel=0.015)
    assert width(time) < 0.04 * time.simulated


def test_wrong_weights_cost_precision_and_move_nothing(monkeypatch):
    right = app_of(0.95, 40, LONG)
    scale = control._Walk.scale.fget
    monkeypatch.setattr(control._Walk, "scale", property(lambda walk: 2 * scale(walk)))
    wrong = app_of(0.95, 40, LONG)
    # The formula behind those weights would give exp(-1).
    assert wrong.miss_ratio.simulated == pytest.approx(math.exp(-2), rel=0.15)
    assert width(wrong.miss_ratio) > 1.3 * width(right.miss_ratio)


def test_draws_with_a_wrong_mean_are_reported_and_not_corrected(monkeypatch):
    def larger(_, count, rng):
        return 1.02 * rng.standard_exponential(count)

    monkeypatch.setattr(Exponential, "draw", larger)
    findings = measured(0.9, 20, LONG | {"simulation.duration": 100_000})
    assert "did not have the means that they should" in findings.warnings[0]
    time = findings.longest_steady.apps["app"].response_time
    assert time.simulated == pytest.approx(1.02 / (1 - 0.918), rel=0.08)
    assert time.verdict == "disagrees"


@pytest.mark.slow
@pytest.mark.parametrize("factor", [0.9, 1.1])
def test_a_formula_that_is_wrong_by_a_tenth_disagrees(factor, monkeypatch):
    mean = vars(Responses)["response_time"].__get__
    monkeypatch.setattr(Responses, "response_time", property(lambda flows: factor * mean(flows)))
    time = app_of(0.98, 100, FAST).response_time
    assert time.predicted == pytest.approx(50 * factor)
    assert time.verdict == "disagrees"


def test_a_tail_that_few_runs_reach_is_not_biased_and_has_no_lower_end():
    scenario, plan = single_queue(0.95, 140, **FAST, simulation__duration=2000)
    ratios = []
    for seed in range(10):
        findings = edgesim.run(replace(scenario, seed=seed), plan=plan, jobs=1).findings
        ratios.append(findings.longest_steady.apps["app"].miss_ratio)
    assert np.mean([each.simulated for each in ratios]) == pytest.approx(math.exp(-7), rel=0.3)
    assert sum(each.low == 0 for each in ratios) >= 5


def test_a_deadline_below_the_least_work_is_missed_by_all():
    settings = FAST | {"simulation.service": "deterministic", "simulation.duration": 50}
    steady = measured(0.7, 0.9, settings).longest_steady
    assert steady.controlled == ["app"]
    assert steady.apps["app"].miss_ratio.simulated == 1


def test_a_percentile_deadline_and_the_curve_have_it_too():
    steady = measured(0.95, 30, LONG | {"model.deadline_percentile": 0.9}).longest_steady
    delay = steady.replicas[0].processing_delay.predicted
    curve = steady.apps["app"].distribution
    assert curve.simulated == pytest.approx(np.exp(-np.array(curve.time) / delay), abs=0.01)
    violation = max(delay * math.log(10) - 30, 0)
    assert steady.deadline_violation.simulated == pytest.approx(violation, abs=1)


@pytest.mark.slow
@pytest.mark.parametrize("utilisation", [0.7, 0.95])
def test_its_intervals_cover_the_truth(utilisation):
    assert min(queue_coverage(utilisation, seeds=60, fast_budget=1_000_000).values()) >= 0.9
