"""The engines and the formula against what theory knows of calls."""

import itertools
import math

import numpy as np
import pytest

import edgesim
from tests.support.calls import EXACT, app_of, core, coverage_of, plan_on, scenario_of, steady_of

ON_SIMPY = {"simulation.engine": "simpy", "simulation.simpy_budget": 50_000}
ENGINES = [
    pytest.param({}, 0.1, id="fast"),
    pytest.param(ON_SIMPY, 0.35, id="simpy", marks=pytest.mark.slow),
]


def holds(comparison, truth):
    """With half as much again as the interval, so that no change of draws breaks a test."""
    margin = (comparison.high - comparison.low) / 4
    return comparison.low - margin <= truth <= comparison.high + margin


@pytest.mark.parametrize(("overrides", "within"), ENGINES)
@pytest.mark.parametrize("name", EXACT)
def test_an_engine_and_the_formula_match_an_exact_result(name, overrides, within):
    case = EXACT[name]
    figure = case.measure(overrides)
    assert holds(figure, case.truth)
    assert figure.simulated == pytest.approx(case.truth, rel=within)
    assert figure.predicted == pytest.approx(case.truth, rel=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ten parallel calls to one replica", "the tail of two in tandem"])
def test_intervals_cover_the_truth(name):
    short = {"simulation.fast_budget": 200_000, "simulation.replications": 8}
    assert coverage_of(EXACT[name], 100, short) >= 90


def test_retries_multiply_from_level_to_level():
    case = EXACT["two tries at each of two levels"]
    steady = steady_of(scenario_of(case.services, case.apps))
    app = steady.apps["app"]
    assert app.services["db"].visits == pytest.approx((1 - 0.5**4) / (1 - 0.5), rel=0.03)
    assert app.timed_out / app.requests == pytest.approx(app.miss_ratio.simulated)
    assert app.p99.simulated is None


def test_a_fork_of_five_is_near_nelson_and_tantawi():
    names = list("vwxyz")
    app = steady_of(scenario_of(dict.fromkeys(names, core(1)), [app_of([names], 0.5)])).apps["app"]
    growth = sum(1 / k for k in range(1, 6)) / 1.5
    expected = (growth + 4 / 11 * (1 - growth) * 0.5) * (12 - 0.5) / 8 / 0.5
    assert app.response_time.simulated == pytest.approx(expected, rel=0.06)
    assert app.response_time.predicted == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(("cores", "parallel"), [(1, 1), (4, 1), (4, 3), (9, 3), (4, 10)])
def test_the_formula_knows_that_repeated_calls_meet_the_same_queue(cores, parallel):
    """Independent visits would put the 99th percentile up to 60% too low."""
    calls = [{"to": "db", "count": 10, "parallel": parallel}]
    budget = {"simulation.fast_budget": 10_000_000}
    scenario = scenario_of({"db": core(1, cores=cores)}, [app_of(calls, 0.07 * cores)], budget)
    app = steady_of(scenario).apps["app"]
    assert app.response_time.predicted == pytest.approx(app.response_time.simulated, rel=0.1)
    assert app.p99.predicted == pytest.approx(app.p99.simulated, rel=0.25)


@pytest.mark.parametrize(("mode", "mean"), [("call", 26), ("forward", 16), ("send", 0)])
@pytest.mark.filterwarnings("ignore::edgesim.InputWarning")
def test_a_mode_says_which_ways_count(mode, mean):
    services = {"log": {"delay": {"mean": "6 ms", "cv": 0}}}
    delay = {"network.links.0.delay": 10}
    steady = steady_of(scenario_of(services, [app_of([{"to": "log", "mode": mode}], 1.0)], delay))
    time = steady.apps["app"].response_time
    assert (time.predicted, time.simulated) == pytest.approx((mean, mean), abs=1e-6)
    assert steady.services["log"].processing_delay.simulated == pytest.approx(6)


def test_lanes_of_constant_calls_go_in_rounds():
    services = {"db": {"delay": {"mean": "2 ms", "cv": 0}}}
    calls = [{"to": "db", "count": 10, "parallel": 3}]
    time = steady_of(scenario_of(services, [app_of(calls, 1.0)])).apps["app"].response_time
    assert (time.predicted, time.simulated) == pytest.approx((8, 8), rel=0.02)


def test_messages_of_constant_size_wait_as_in_m_d_1():
    overrides = {"network.links.0.bandwidth": "8 Mb/s"}
    services = {"db": {"request_size": "1 kB"}}
    app = steady_of(scenario_of(services, [app_of(["db"], 0.6)], overrides)).apps["app"]
    assert holds(app.response_time, 1 + 0.6 / (2 * 0.4))
    assert app.response_time.predicted == pytest.approx(1.75, rel=1e-3)


def test_an_app_is_available_while_all_that_it_waits_for_are():
    nodes = {"a": 0.8, "cloud": 0.95}
    software = {"one": 0.9, "two": 0.97, "log": 0.5}
    hosts = {"one": ["a", "cloud"], "two": ["a"], "log": ["cloud"]}
    services = {name: {"delay": 0.01, "availability": up} for name, up in software.items()}
    overrides = {f"network.nodes.{name}.availability": up for name, up in nodes.items()}
    overrides["failures"] = {"mttr": 50, "fast_budget": 3_000_000}
    calls = ["one", "two", {"to": "log", "mode": "send"}]
    scenario = scenario_of(services, [app_of(calls, 0.2)], overrides)
    truth = 0.0
    for state in itertools.product([True, False], repeat=2):
        is_up = dict(zip(nodes, state, strict=True))
        chance = math.prod(up if is_up[name] else 1 - up for name, up in nodes.items())
        lives = [1 - (1 - software[s]) ** sum(map(is_up.get, hosts[s])) for s in ("one", "two")]
        truth += chance * math.prod(lives)
    findings = edgesim.run(scenario, plan=plan_on(scenario, **hosts), jobs=1).findings
    served = findings.longest_failures.apps["app"].served
    for figure in (findings.availability.apps["app"], served):
        assert figure.predicted == pytest.approx(truth)
        assert holds(figure, truth)
        assert figure.high - figure.low < 0.05
    assert served.refined == pytest.approx(truth, rel=2e-3)


@pytest.mark.parametrize(("budget", "has_storm"), [(10, True), (0.2, False)])
def test_a_retry_storm_is_named_and_has_no_mean(budget, has_storm):
    call = {"to": "db", "timeout": 20, "retries": 2, "retry_budget": budget}
    scenario = scenario_of({"db": core(1)}, [app_of([call], 0.6)])
    findings = edgesim.run(scenario, plan=plan_on(scenario), jobs=1).findings
    time = findings.longest_steady.apps["app"].response_time
    assert any("Retry storm" in each for each in findings.cautions) == has_storm
    assert (time.unstable, time.predicted is None, time.simulated is None) == (has_storm,) * 3


def test_an_overloaded_service_spoils_only_the_apps_that_wait_for_it():
    apps = [app_of(["db"], 0.6), app_of(["cache", {"to": "db", "mode": "send"}], 0.2, "other")]
    more = {"simulation.apps.app.load_multiplier": 2}
    steady = steady_of(scenario_of({"db": core(1), "cache": core(1)}, apps, more))
    assert steady.apps["app"].response_time.unstable
    assert steady.services["db"].processing_delay.unstable
    assert holds(steady.apps["other"].response_time, 1 / 0.8)


def test_another_load_gets_a_refined_value():
    case = EXACT["fork and join of two"]
    figure = case.measure({"simulation.load_multiplier": 0.5})
    assert figure.refined == pytest.approx((12 - 0.3) / 8 / 0.7, rel=2e-3)
    assert holds(figure, figure.refined)
    assert np.isclose(figure.predicted, case.truth, rtol=2e-3)


def app_in(services, calls, rate, overrides=None, **keys):
    return steady_of(scenario_of(services, [app_of(calls, rate, **keys)], overrides)).apps["app"]


def test_parallel_calls_are_each_retried_alone():
    call = {"to": "db", "timeout": 3, "count": 10, "parallel": True, "retries": 1}
    late = app_in({"db": {"delay": 1}}, [call], 0.5).miss_ratio
    truth = 1 - (1 - math.exp(-6)) ** 10
    assert late.predicted == pytest.approx(truth, rel=0.01)
    assert holds(late, truth)


@pytest.mark.parametrize(("deadline", "timeout", "late"), [(5, 9, 0), (9, 5.001, 0), (9, 5, 1)])
def test_a_constant_time_at_a_limit_is_not_blurred(deadline, timeout, late):
    services = {"db": {"delay": {"mean": "5 ms", "cv": 0}}}
    found = app_in(services, [{"to": "db", "timeout": timeout}], 0.1, deadline=deadline).miss_ratio
    assert (found.predicted, found.simulated) == (late, late)


def test_usage_follows_the_mix_of_operations_that_is_simulated():
    case = EXACT["a shared service with different works"]
    more = {"simulation.apps.other.load_multiplier": 2}
    steady = steady_of(scenario_of(case.services, case.apps, more))
    busy = 0.3103 * 0.5 + 2 * 0.0345 * 10
    (replica,) = steady.replicas
    assert replica.utilisation == pytest.approx(busy, rel=0.03)
    assert (replica.busy.refined, steady.services["db"].busy.refined) == pytest.approx([busy] * 2)


def test_an_overloaded_service_passes_on_only_what_it_serves():
    apps = [app_of(["front"], 0.25), app_of(["db"], 0.3, "other")]
    more = {"simulation.apps.app.load_multiplier": 4}
    steady = steady_of(scenario_of({"front": core(2, "db"), "db": core(0.8)}, apps, more))
    assert steady.apps["other"].response_time.refined == pytest.approx(
        0.8 / (1 - 0.8 * 0.8), rel=0.01
    )
    assert steady.apps["app"].miss_ratio.high == 1


def test_a_timeout_that_no_backlog_can_cause_makes_no_storm():
    services = {
        "front": {"calls": ["db", {"to": "ads", "timeout": 6}]},
        "db": core(1),
        "ads": {"delay": 1},
    }
    call = {"to": "front", "retries": 2, "retry_budget": 2}
    assert app_in(services, [call], 0.5).response_time.simulated == pytest.approx(3, rel=0.1)


def test_live_routing_can_spread_a_storm_thin():
    call = {"to": "db", "timeout": 20, "retries": 1, "retry_budget": 1}
    overrides = {"simulation.routing": "least_delay", "network.links.0.delay": 0.01}
    steady = steady_of(
        scenario_of({"db": core(1)}, [app_of([call], 0.6)], overrides), db=["a", "cloud"]
    )
    assert not steady.apps["app"].response_time.unstable


def test_a_link_can_have_a_storm():
    call = {"to": "db", "timeout": 20, "retries": 2, "retry_budget": 10}
    link = {"network.links.0.bandwidth": "8 Mb/s"}
    assert app_in({"db": {"request_size": "1 kB"}}, [call], 0.7, link).response_time.unstable


def test_a_storm_that_only_a_failure_sets_off_opens_the_interval():
    call = {"to": "db", "timeout": 100, "retries": 3, "retry_budget": 3}
    failing = {"failures": {"mttr": 20, "fast_budget": 400_000}}
    scenario = scenario_of({"db": core(1)}, [app_of([call], 0.6)], failing)
    findings = edgesim.run(scenario, plan=plan_on(scenario), jobs=1).findings
    assert not findings.longest_steady.apps["app"].response_time.unstable
    assert findings.longest_failures.apps["app"].served.low == 0
    assert any("can set off a retry storm" in each for each in findings.warnings)
