"""A small network in Ciw: shortest-queue routing to two cores, or to a shared processor."""

import ciw
import numpy as np
import pytest

import edgesim
from tests.support.real_servers import one_site
from tests.support.replays import ENGINES, queue_of, replay, replication_of, sendings_of
from tests.support.shared_cases import app, network

pytestmark = pytest.mark.slow

LOAD = 1.5


def records_of(simulation, until):
    simulation.simulate_until_max_time(until)
    return sorted(simulation.get_all_records(), key=lambda record: record.id_number)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(("cores", "shares"), [(3, False), (1, True), (2, True)])
def test_every_request_leaves_when_it_does_in_ciw(engine, cores, shares):
    rng = np.random.default_rng(1)
    gaps = rng.exponential(1 / 0.8, 3000)
    work = rng.gamma(0.5, 2, 3000)
    built = ciw.create_network(
        arrival_distributions=[ciw.dists.Sequential([*gaps.tolist(), 1e9])],
        service_distributions=[ciw.dists.Sequential((work * cores).tolist())],
        number_of_servers=[float("inf") if shares else cores],
        ps_thresholds=[cores],
    )
    records = records_of(ciw.Simulation(built, node_class=ciw.PSNode if shares else ciw.Node), 1e6)
    replication = replication_of(queue_of(cores=cores, shares_processor=shares))
    left, _ = replay(engine, replication, [sendings_of(np.cumsum(gaps), work)])
    np.testing.assert_allclose(left.finished, [each.exit_date for each in records], rtol=1e-9)


def in_ciw(shares):
    """The mean stay and its standard error. Node 1 only dispatches."""
    ciw.seed(1)
    cores = 1 if shares else 2
    leave = ciw.routing.Leave()
    service = ciw.dists.Gamma(2, cores / 2)
    built = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(LOAD), None, None],
        service_distributions=[ciw.dists.Deterministic(0), service, service],
        number_of_servers=[float("inf"), *[float("inf") if shares else cores] * 2],
        routing=ciw.routing.NetworkRouting([ciw.routing.LoadBalancing([2, 3]), leave, leave]),
    )
    kinds = [ciw.Node, *[ciw.PSNode if shares else ciw.Node] * 2]
    records = records_of(ciw.Simulation(built, node_class=kinds), 30_000)
    stays = [each.exit_date - each.arrival_date for each in records if each.node > 1]
    means = np.array([part.mean() for part in np.array_split(np.array(stays), 20)])
    return means.mean(), means.std(ddof=1) / 20**0.5


@pytest.mark.parametrize("shares", [False, True])
def test_shortest_queue_routing_gives_the_same_mean(shares):
    settings = {"discipline": "processor_sharing"} if shares else {"cores": 2}
    settings |= {"routing": "least_delay", "service": {"kind": "gamma", "cv": 0.5**0.5}}
    apps = [app("x", LOAD, spare=0.25)]
    flows = [("x", "a", LOAD / 2), ("x", "b", LOAD / 2)]
    scenario, plan = network(apps, flows, simulation=settings | {"duration": 1500})
    mean, error = in_ciw(shares)
    assert error < 0.025 * mean
    for phase in edgesim.run(scenario, plan=plan, jobs=1).findings.steady.values():
        ours = phase.apps["x"].response_time
        assert ours.low - 2.5 * error <= mean <= ours.high + 2.5 * error
        assert ours.high - ours.low < 0.15 * mean


def test_lognormal_work_on_real_cores_gives_the_same_mean_and_tail():
    ciw.seed(1)
    log_variance = np.log(1 + 1.5**2)
    built = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(2.8)],
        service_distributions=[ciw.dists.Lognormal(-log_variance / 2, log_variance**0.5)],
        number_of_servers=[4],
    )
    records = records_of(ciw.Simulation(built), 100_000)
    stays = np.array([each.exit_date - each.arrival_date for each in records])
    parts = np.array([(part.mean(), (part > 5).mean()) for part in np.array_split(stays, 25)])
    errors = parts.std(axis=0, ddof=1) / 5

    work = {"mean": "1 ms", "cv": 1.5, "kind": "lognormal"}
    scenario = one_site(2.8, work, 5, {"simulation.duration": 3000}, cores=4)
    steady = edgesim.run(scenario, jobs=1).findings.steady
    assert list(steady) == ["simpy", "fast"]
    for phase in steady.values():
        app = phase.apps["app"]
        pairs = zip((app.response_time, app.miss_ratio), parts.mean(axis=0), errors, strict=True)
        for ours, theirs, error in pairs:
            assert error < 0.06 * theirs
            assert ours.low - 3 * error <= theirs <= ours.high + 3 * error
            assert ours.simulated == pytest.approx(theirs, rel=0.15)
