"""The fault-free phase against closed forms, and what its verdicts and intervals are worth."""

import math
from dataclasses import replace

import numpy as np
import pytest

import edgesim
from edgesim.analytic.queueing import bursty_processing_delay
from edgesim.scenario import variants
from edgesim.simulation.engines.interface import Departures
from edgesim.simulation.options import Service, law_of
from edgesim.simulation.sizing.budgets import share_out
from edgesim.simulation.statistics.counters import OutcomeCounter, StreamTable
from edgesim.simulation.statistics.histogram import BINS, EDGES, above_edges
from edgesim.simulation.statistics.intervals import Intervals
from tests.support.coverage import availability_coverage, queue_coverage
from tests.support.problems import THREE_NODE, advised, holds, run_three_node, single_queue

NO_FAILURES = {"failures.enabled": False}
FAST = NO_FAILURES | {"simulation.engine": "fast", "simulation.fast_budget": 20_000_000}


def measured(utilisation, overrides):
    scenario, plan = single_queue(utilisation, **overrides)
    return edgesim.run(scenario, plan=plan, jobs=1).findings


@pytest.mark.slow
def test_simpy_from_empty_matches_the_closed_forms():
    settings = {"simulation.start": "empty", "simulation.engine": "simpy", "failures.mttr": 100}
    findings = run_three_node(
        settings | {"simulation.duration": "8 s", "failures.duration": 10, "seed": 2}
    )
    steady = findings.steady["simpy"]
    app = steady.apps["control"]
    assert holds(app.response_time, 5 / 3)
    assert holds(app.processing_delay, 1)
    assert holds(app.p99, math.log(100 * (1 + 2 * math.e) / 3))
    assert holds(app.miss_ratio, (math.exp(-4) + 2 * math.exp(-3)) / 3)
    assert holds(steady.flows[0].response_time, 1)
    assert holds(steady.flows[1].response_time, 2)
    assert holds(findings.availability.mean, 1 - 0.19 * 0.109)
    assert app.response_time.verdict == app.processing_delay.verdict == "agrees"


@pytest.mark.parametrize("engine", ["simpy", "fast"])
def test_a_wrong_service_rate_disagrees(engine, monkeypatch):
    def slower(*arguments):
        deployment = deploy(*arguments)
        return replace(deployment, service_rate=0.9 * deployment.service_rate)

    deploy = variants.deploy
    monkeypatch.setattr(variants, "deploy", slower)
    settings = {"simulation.engine": engine, "simulation.duration": 1000, "seed": 2}
    app = run_three_node(NO_FAILURES | settings).steady[engine].apps["control"]
    assert app.processing_delay.verdict == app.response_time.verdict == "disagrees"
    assert holds(app.processing_delay, (1 / 0.8 + 2 / 0.7) / 3)


def test_a_short_run_from_empty_reads_low_and_a_stationary_one_does_not():
    settings = FAST | {"simulation.duration": 200, "simulation.replications": 200}
    empty, stationary = (
        measured(0.95, settings | {"simulation.start": start}).steady["fast"].apps["app"]
        for start in ("empty", "stationary")
    )
    assert empty.response_time.high < 15
    assert holds(stationary.response_time, 20)


def test_deterministic_service_disagrees_and_holds_pollaczek_khinchine():
    findings = measured(
        0.8,
        NO_FAILURES | {"simulation.service": "deterministic", "simulation.simpy_budget": 200_000},
    )
    for phase in findings.steady.values():
        delay = phase.apps["app"].processing_delay
        assert (delay.verdict, delay.predicted) == ("disagrees", pytest.approx(5))
        assert delay.refined == pytest.approx(3)
        assert holds(delay, 3)


def test_bursts_match_the_queue_solved_as_a_markov_chain():
    rate = 0.5
    on = 3.0
    off = 9.0
    size = 400
    generator = np.zeros((2 * size, 2 * size))
    for n in range(size):
        awake = 2 * n
        asleep = awake + 1
        generator[awake, asleep] = 1 / on
        generator[asleep, awake] = 1 / off
        if n + 1 < size:
            generator[awake, awake + 2] = rate * (on + off) / on
            generator[awake + 2, awake] = generator[asleep + 2, asleep] = 1
    balance = (generator - np.diag(generator.sum(axis=1))).T
    balance[0] = 1
    mean = np.linalg.solve(balance, np.eye(2 * size)[0]) @ np.repeat(np.arange(size), 2) / rate
    assert bursty_processing_delay(rate, 1, on, off) == pytest.approx(mean)

    bursts = {"simulation.arrivals": {"kind": "bursty", "on": on, "off": off}}
    app = measured(rate, FAST | bursts).steady["fast"].apps["app"]
    assert app.response_time.verdict == "disagrees"
    assert holds(app.response_time, mean)
    assert holds(app.miss_ratio, app.miss_ratio.refined)


def test_jitter_keeps_the_mean_and_lengthens_the_tail():
    app = run_three_node(FAST | {"simulation.jitter": 1}).steady["fast"].apps["control"]
    # The core's flow takes two exponential stages of 1 ms: P(> 4) = 5 exp(-4).
    assert holds(app.miss_ratio, (1 + 2 * 5) * math.exp(-4) / 3)
    assert holds(app.response_time, 5 / 3)


def test_actual_load_and_the_multiplier_apply_per_app():
    changes = {"apps.0.rate": 0.075, "simulation.classes.urllc.load": "actual"}
    changes |= {"simulation.load_multiplier": 9, "simulation.apps.control.load_multiplier": 2 / 3}
    delay = run_three_node(FAST | changes).steady["fast"].apps["control"].processing_delay
    expected = (1 / (2 - 0.5) + 2 / (3 - 1)) / 3
    assert (delay.predicted, delay.refined) == (1, pytest.approx(expected))
    assert holds(delay, expected)


def test_an_overloaded_replica_is_unstable_and_has_no_mean():
    findings = run_three_node(FAST | {"simulation.load_multiplier": 1.5})
    steady = findings.steady["fast"]
    for each in (steady.apps["control"].response_time, steady.deadline_violation):
        assert (each.unstable, each.simulated, each.verdict) == (True, None, "disagrees")
    assert [replica.processing_delay.unstable for replica in steady.replicas] == [False, True]
    assert "Unstable: control" in findings.warnings[0]


def test_a_warm_up_that_the_budget_cuts_short_gives_no_upper_bound():
    findings = measured(0.999, FAST | {"simulation.fast_budget": 100_000})
    time = findings.steady["fast"].apps["app"].response_time
    assert (time.high, time.verdict) == (None, "inconclusive")
    assert "had not settled" in findings.warnings[0]


@pytest.mark.usefixtures("without_control")
def test_requests_follow_the_variance_and_the_tolerance():
    def requests(utilisation, tolerance):
        settings = FAST | {"simulation.tolerance": tolerance, "simulation.fast_budget": 10**9}
        steady = measured(utilisation, settings).steady["fast"]
        assert steady.apps["app"].response_time.verdict == "agrees"
        return steady.requests

    assert requests(0.5, 0.05) < requests(0.5, 0.02) / 3
    assert requests(0.5, 0.05) < requests(0.9, 0.05) / 10


@pytest.mark.usefixtures("without_control")
def test_the_requests_that_would_settle_it_do():
    def response_time(requests):
        steady = measured(0.9, FAST | {"simulation.duration": requests / 0.9 / 32}).steady["fast"]
        return steady.apps["app"].response_time

    short = response_time(100_000)
    assert short.verdict == "inconclusive"
    assert 500_000 < short.requests_to_settle < 10_000_000
    assert response_time(short.requests_to_settle).verdict == "agrees"


@pytest.mark.slow
def test_the_violations_interval_allows_for_a_maximum_of_many_equal_flows():
    stations = {f"bs{k}": 1 for k in range(25)}
    app = {"name": "a", "deadline": 0.5, "rate": 1, "work": 1, "link_delay": 1, "users": stations}
    app["demand"] = {"cpu": {"per_load": 1, "base": 1}}
    covered = 0
    for seed in range(20):
        scenario = edgesim.load({"apps": [app], "seed": seed}, FAST | {"simulation.duration": 300})
        plan = edgesim.Plan.from_flows(scenario.problem, [(0, u, u, 1) for u in range(25)])
        violation = edgesim.simulate(scenario, plan, jobs=1).steady["fast"].deadline_violation
        assert violation.value > 0.5
        if holds(violation, 0.5):
            covered += 1
    assert covered >= 18


@pytest.mark.slow
@pytest.mark.parametrize("utilisation", [0.5, 0.9, 0.99])
def test_intervals_cover_the_truth(utilisation):
    coverage = queue_coverage(utilisation, seeds=200, duration=3000, replications=10)
    assert min(coverage.values()) >= 0.9


@pytest.mark.slow
def test_the_interval_for_availability_covers_the_truth():
    assert availability_coverage(seeds=40, timeline_budget=2000) >= 0.9


def test_percentiles_are_good_to_one_percent():
    times = np.random.default_rng(1).lognormal(0, 3, 40_000)
    histograms = np.zeros((4, 1, BINS))
    zeros = np.zeros(10_000)
    stream = StreamTable(np.ones(1), np.ones(1), np.zeros(1, np.int64), np.zeros(1, np.int64))
    for histogram, part in zip(histograms, np.split(times, 4), strict=True):
        batch = Departures(zeros, zeros.astype(np.int64), zeros, zeros, part, zeros)
        counter = OutcomeCounter(1, apps=1)
        counter.add(batch, stream)
        histogram[:] = counter.histograms
    assert (EDGES[1:] / EDGES[:-1]).max() < 1.01
    for level in (0.01, 0.5, 0.99):
        estimate = Intervals(4, 1).percentile(level, above_edges(histograms[:, 0]), 1e-4, math.inf)
        assert estimate.value == pytest.approx(np.quantile(times, level), rel=0.01)


def test_where_no_event_was_seen_the_interval_is_a_bound():
    ratio = (
        run_three_node(FAST | {"apps.0.deadline": 900}).steady["fast"].apps["control"].miss_ratio
    )
    assert ratio.simulated == ratio.low == 0 < ratio.high


@pytest.mark.parametrize(
    "limit", [{"simulation.fast_budget": 200_000}, {"simulation.duration": 3000}]
)
@pytest.mark.usefixtures("without_control")
def test_following_the_advice_settles_the_verdicts(limit):
    short = measured(0.9, FAST | limit).longest_steady
    assert short.apps["app"].response_time.verdict == "inconclusive"
    assert advised(short.advice).keys() == limit.keys()
    longer = measured(0.9, FAST | advised(short.advice)).longest_steady
    assert longer.apps["app"].response_time.verdict == "agrees"


def test_a_plain_disagreement_takes_fewer_requests_than_a_close_call():
    def requests(multiplier):
        return measured(
            0.5, FAST | {"simulation.load_multiplier": multiplier}
        ).longest_steady.requests

    assert requests(0.5) < requests(1.04) / 5


def test_usage_by_hand():
    for steady in run_three_node(NO_FAILURES | {"simulation.duration": 1000}).steady.values():
        station, core = steady.replicas
        truths = [
            (station.busy, 1 / 2),
            (core.busy, 2 / 3),
            (core.throughput, 2),
            (steady.nodes[1].busy, 2 / 3),
        ]
        truths += [(steady.energy, 50 + 2.5 * 1 + 150 + 1.5 * 2), (core.on_time, 1 - math.exp(-3))]
        for comparison, truth in truths:
            assert comparison.predicted == pytest.approx(truth)
            assert holds(comparison, truth)
            assert comparison.high - comparison.low < 0.05 * truth


@pytest.mark.slow
def test_a_short_run_counts_the_work_on_requests_of_its_warm_up():
    settings = {"simulation.duration": 5, "simulation.replications": 1000}
    for steady in measured(0.9, NO_FAILURES | settings).steady.values():
        assert holds(steady.replicas[0].busy, 0.9)
        assert holds(steady.replicas[0].throughput, 0.9)


@pytest.mark.slow
@pytest.mark.parametrize("seconds", [20, 100])
def test_rare_large_bursts_give_an_honest_interval_or_none(seconds):
    bursts = {"simulation.arrivals": {"kind": "bursty", "on": 100, "off": 100_000}}
    settings = FAST | bursts | {"simulation.duration": 1000 * seconds}
    truth = bursty_processing_delay(0.01, 1, 100, 100_000)
    missed = 0
    bounded = 0
    for seed in range(30):
        mean = measured(0.01, settings | {"seed": seed}).longest_steady.apps["app"].response_time
        if mean.high is not None:
            bounded += 1
            if not holds(mean, truth):
                missed += 1
    assert missed <= 3
    assert (bounded > 15) == (seconds == 100)


def test_a_tail_too_heavy_for_the_run_gives_no_upper_bound():
    heavy = {"simulation.service": {"kind": "lognormal", "cv": 10}, "simulation.duration": 2000}
    findings = measured(0.3, FAST | heavy)
    assert findings.longest_steady.apps["app"].response_time.high is None
    assert "too large and rare" in findings.warnings[0]


@pytest.mark.parametrize("law", [{"kind": "lognormal", "cv": 1.5}, {"kind": "gamma", "cv": 3}])
def test_the_tails_shares_are_those_of_a_large_sample(law):
    work = np.sort(law_of(Service(**law)).draw(2_000_000, np.random.default_rng(1)))
    top = work[-20_000:]
    expected = top[0], top.sum() / work.sum(), (top**2).sum() / (work**2).sum()
    assert law_of(Service(**law)).tail(0.01) == pytest.approx(expected, rel=0.03)


def test_a_budget_caps_the_largest_needs():
    assert share_out(np.array([1.0, 50, 4, 9]), 19).tolist() == [1, 7, 4, 7]
    assert share_out(np.array([1.0, 2]), 19).tolist() == [1, 2]


def test_an_app_without_users_has_no_figures_but_its_availability():
    scenario = edgesim.load(THREE_NODE, {"apps.0.users": {}, "failures.timeline_budget": 10**5})
    findings = edgesim.run(scenario, jobs=1).findings
    assert findings.steady["fast"].apps["control"].response_time.simulated is None
    assert holds(findings.availability.mean, 0.999 * 0.9)
