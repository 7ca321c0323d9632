"""Both engines on real servers, against queueing theory and against each other."""

import numpy as np
import pytest

import edgesim
from tests.simulation.engines import test_engines, test_over_time
from tests.support.real_servers import erlang_mean, erlang_tail, md1_tail, one_site, small_town

LONG = {"simulation.simpy_budget": 120_000, "simulation.fast_budget": 2_000_000}
LONG |= {"simulation.tolerance": 0.01}
LOGNORMAL = {"mean": "1 ms", "cv": 1.5, "kind": "lognormal"}
CONSTANT = {"mean": "1 ms", "cv": 0}

# By name: the load, the work, the cores, the deadline, and the true mean and share late.
KNOWN = {
    "Erlang C": (3.0, "1 ms", 4, 4, erlang_mean(3, 4), erlang_tail(3, 4, 4)),
    "many cores": (27.0, "1 ms", 32, 3, erlang_mean(27, 32), erlang_tail(27, 32, 3)),
    "half a core": (0.25, "1 ms", 0.5, 8, 4.0, np.exp(-2)),
    "M/D/1": (0.6, CONSTANT, 1, 2.5, 1 + 0.6 / 0.8, md1_tail(0.6, 2.5)),
    "Pollaczek-Khinchine": (0.4, LOGNORMAL, 1, 5, 1 + 0.4 * 3.25 / 1.2, None),
}


def assert_near(comparison, truth):
    """Within twice the interval, which must be narrow enough to tell."""
    half_width = (comparison.high - comparison.low) / 2
    assert abs(comparison.simulated - truth) <= 2 * half_width < 0.5 * truth


@pytest.mark.parametrize("engine", [pytest.param("simpy", marks=pytest.mark.slow), "fast"])
@pytest.mark.parametrize("name", KNOWN)
def test_a_replica_is_the_queue_of_the_textbook(name, engine):
    load, work, cores, deadline, mean, late = KNOWN[name]
    scenario = one_site(load, work, deadline, LONG | {"simulation.engine": engine}, cores=cores)
    app = edgesim.run(scenario, jobs=1).findings.steady[engine].apps["app"]
    assert app.response_time.predicted == pytest.approx(mean, rel=1e-4)
    assert_near(app.response_time, mean)
    if late is not None:
        assert app.miss_ratio.predicted == pytest.approx(late, rel=0.01)
        assert_near(app.miss_ratio, late)


SHORT = {"simulation.duration": 2000, "simulation.replications": 4}


@pytest.mark.parametrize("engine", ["simpy", "fast"])
def test_constant_work_that_takes_just_the_deadline_is_on_time(engine):
    work = {"mean": "0.7 ms", "cv": 0}
    scenario = one_site(0.5, work, 0.7, SHORT | {"simulation.engine": engine}, cores=16)
    app = edgesim.run(scenario, jobs=1).findings.steady[engine].apps["app"]
    assert app.response_time.simulated == pytest.approx(0.7)
    assert app.miss_ratio.simulated == 0
    assert app.miss_ratio.predicted < 1e-9


def test_a_request_takes_longer_on_a_slower_core():
    settings = SHORT | {"model.core_speed": "3000 MIPS", "tiers.bs.core_speed": "1500 MIPS"}
    scenario = one_site(0.1, CONSTANT, 10, settings | {"simulation.engine": "fast"}, cores=16)
    response = edgesim.run(scenario, jobs=1).findings.longest_steady.apps["app"].response_time
    assert (response.predicted, response.simulated) == pytest.approx((2, 2))


def test_measured_times_are_drawn_as_they_are(tmp_path):
    (tmp_path / "times.csv").write_text("duration (ms)\n1\n1\n1\n9\n")
    settings = SHORT | {"simulation.engine": "simpy"}
    scenario = one_site(0.2, {"path": str(tmp_path / "times.csv")}, 5, settings, cores=32)
    requests = []
    results = edgesim.run(scenario, jobs=1, log=requests.extend)
    assert {round(request.response_time, 6) for request in requests} == {1, 9}
    late = results.findings.longest_steady.apps["app"].miss_ratio
    assert late.predicted == pytest.approx(0.25)
    assert_near(late, 0.25)


def test_the_simulations_own_law_overrules_the_apps_and_only_refined_knows():
    settings = LONG | {"simulation.engine": "fast", "simulation.service": "exponential"}
    scenario = one_site(3.0, CONSTANT, 4, settings, cores=4)
    app = edgesim.run(scenario, jobs=1).findings.longest_steady.apps["app"]
    assert app.response_time.predicted < 0.9 * erlang_mean(3, 4)
    assert app.response_time.refined == pytest.approx(erlang_mean(3, 4))
    assert app.miss_ratio.refined == pytest.approx(erlang_tail(3, 4, 4))
    assert_near(app.miss_ratio, erlang_tail(3, 4, 4))


def test_shared_cores_have_erlangs_mean_for_any_work():
    settings = LONG | {"simulation.engine": "fast", "simulation.discipline": "processor_sharing"}
    scenario = one_site(3.0, CONSTANT, 4, settings, cores=4)
    app = edgesim.run(scenario, jobs=1).findings.longest_steady.apps["app"]
    assert app.response_time.refined == pytest.approx(erlang_mean(3, 4))
    assert app.miss_ratio.refined is None
    assert_near(app.response_time, erlang_mean(3, 4))


def test_with_room_for_just_its_cores_a_replica_loses_erlangs_share():
    settings = SHORT | {"failures.enabled": True, "failures.queue_limit": 4}
    settings |= {"tiers.bs.availability": 1, "failures.duration": 5000}
    scenario = one_site(3.0, LOGNORMAL, 1000, settings, cores=4)
    lost = (3**4 / 24) / (1 + 3 + 3**2 / 2 + 3**3 / 6 + 3**4 / 24)  # Erlang B holds for any work
    for phase in edgesim.run(scenario, jobs=1).findings.failures.values():
        assert phase.apps["app"].served.simulated == pytest.approx(1 - lost, abs=0.015)


LINKS = {"network.bandwidth": "100 Mb/s", "apps.video.request_size": "5 kB"}
OPTIONS = {
    name: option
    for name, option in (test_engines.OPTIONS | test_engines.SHARING).items()
    if name in ("nearest", "no failover", "detection", "queue limit", "node scope", "links")
    or name in ("gamma", "bursty", "jitter", "multiplier")
    or name in ("processor sharing", "least delay", "two choices")
} | {"queueing links": LINKS}


def mixed_options(seed):
    rng = np.random.default_rng(seed)
    settings = {"apps.game.availability": 0.8, "apps.api.max_replicas": 2}
    for option in OPTIONS.values():
        if rng.random() < 0.3:
            settings |= option
    if "simulation.routing" in settings:
        settings["failures.failover"] = "nearest"
    return settings


def seeds(quick, in_all):
    return [*range(quick), *(pytest.param(k, marks=pytest.mark.slow) for k in range(quick, in_all))]


@pytest.mark.parametrize("seed", seeds(2, 16))
def test_both_engines_serve_each_request_alike_under_failures(seed):
    scenario = small_town(test_engines.FAILING | mixed_options(seed))
    replication, *_ = test_engines.replayed_on(scenario, edgesim.place(scenario).plan)
    assert max(queue.cores for queue in replication.queues) > 1


@pytest.mark.parametrize("seed", seeds(2, 16))
def test_both_engines_serve_each_request_alike_while_cores_come_and_go(seed):
    replication, *_ = test_over_time.replayed(mixed_options(seed), seed, small_town)
    assert max(np.ptp(queue.sizing.cores) for queue in replication.queues) > 0
