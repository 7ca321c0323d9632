"""The two engines give each request of a graph the same fate, whatever the options."""

import numpy as np
import pytest

import edgesim
from edgesim.dynamics.control import schedule_of
from edgesim.scenario.scenario import over_time_of
from edgesim.simulation.services.ledger import new_ledger
from edgesim.simulation.services.replication import Run, simulate
from edgesim.simulation.services.setup import Setup
from edgesim.simulation.sizing.trace_coverage import TraceCoverage
from tests.support.calls import app_of, core, plan_on, scenario_of

pytestmark = pytest.mark.filterwarnings("ignore::edgesim.InputWarning")

RING = {
    "nodes": [{"name": "a"}, {"name": "b"}, {"name": "c"}, {"name": "cloud", "tier": "cloud"}],
    "links": [
        {"ends": ["a", "b"], "delay": 0.31},
        {"ends": ["b", "c"], "delay": 0.53},
        {"ends": ["a", "c"], "delay": 1.07},
        {"ends": ["c", "cloud"], "delay": 2.03},
    ],
}
SIZES = {"request_size": "1 kB", "response_size": "3 kB", "availability": 0.97}
SERVICES = {
    "front": core(
        1,
        {"to": "db", "count": 1.5, "timeout": 9, "retries": 2, "backoff": 1},
        [{"to": "map", "count": 5, "parallel": 2}, {"to": "cache", "count": 0.7, "retries": 1}],
        {"to": "log", "mode": "send", "count": 2},
        **SIZES,
    ),
    "db": {"work": {"mean": "1.5 ms", "cv": 2}, "cores": 2, **SIZES},
    "map": {
        "work": {"mean": "1 ms", "cv": 0.5, "kind": "lognormal"},
        "cores": 2,
        "delay": 1,
        **SIZES,
    },
    "cache": {
        "delay": {"quantiles": ["1 ms", "2 ms", "7 ms"]},
        "calls": [{"to": "log", "mode": "forward"}],
    },
    "log": core(0.5),
}
APPS = [
    app_of([{"to": "front", "timeout": 40}], 0.1, users={"a": 1, "c": 1}),
    {"name": "plain", "deadline": 9, "rate": 0.2, "users": {"b": 1}, "work": "1 ms", "cores": 1},
]
HOSTS = {"front": ["a", "c"], "db": ["b", "cloud"], "map": ["a", "b"], "log": ["c"]}
FAILING = {"failures": {"mttr": 30}, "tiers.bs.availability": 0.9}
OPTIONS = {
    "plain": {},
    "links": {"network.bandwidth": "100 Mb/s", "simulation.jitter": 0.4},
    "bursts": {"simulation.arrivals": {"kind": "bursty", "on": 20, "off": 20}},
    "failures": FAILING,
    "no failover": FAILING | {"failures.failover": "none", "failures.queue_limit": 3},
    "cut routes": FAILING
    | {"failures.scope": "node", "failures.link_availability": 0.9, "failures.detection_delay": 7},
    "cut and busy links": FAILING | {"failures.scope": "node", "network.bandwidth": "100 Mb/s"},
    "least delay": FAILING | {"simulation.routing": "least_delay"},
    "two choices": FAILING | {"simulation.routing": "two_choices"},
}


def ring(overrides):
    return scenario_of(SERVICES, APPS, {"network": RING} | overrides)


def fates(setup, failures, engine):
    """Each request's sending time, origin, time on links and end; and the ledger."""
    run = Run(setup, failures, warm_up=50, duration=1200, traces=TraceCoverage(1, None), drain=900)
    sums = new_ledger(setup, run.duration)
    batches = simulate(run, engine, 0, sums, np.ones(4), np.random.default_rng(5))
    rows = np.hstack([[each.sent, each.stream, each.network, each.finished] for each in batches]).T
    rows[np.isnan(rows[:, 3]), 2] = 0.0
    return rows[np.argsort(rows[:, 0])], sums


def assert_alike(setup, failures):
    plain, plain_sums = fates(setup, failures, "simpy")
    fast, fast_sums = fates(setup, failures, "fast")
    assert len(fast) > 300
    np.testing.assert_allclose(fast, plain, atol=1e-6)
    for one, other in zip(fast_sums, plain_sums, strict=True):
        np.testing.assert_allclose(one, other, atol=1e-5)
    return fast


@pytest.mark.parametrize("name", OPTIONS)
def test_the_engines_agree_request_by_request(name):
    scenario = ring(OPTIONS[name])
    plan = edgesim.place(scenario, plan=plan_on(scenario, **HOSTS)).plan
    setup = Setup(scenario.problem, [plan], None, scenario.simulation, {}, None)
    failures = scenario.failures if scenario.failures.enabled else None
    lost = np.isnan(assert_alike(setup, failures)[:, 3]).mean()
    assert lost > 0.02 if failures else lost < 0.1


@pytest.mark.parametrize("handover", ["warm", "cold"])
@pytest.mark.parametrize("startup", [40, 450])
def test_the_engines_agree_while_plans_change(handover, startup):
    dynamics = {"duration": 1200, "slot": 300, "startup": startup, "handover": handover}
    scenario = ring(FAILING | {"dynamics": dynamics | {"controller": "static"}})
    others = {"front": ["b"], "db": ["a"], "map": ["a", "c"]}
    given = [plan_on(scenario, **hosts) for hosts in (HOSTS, others, others, HOSTS)]
    plans = edgesim.place(scenario, plan=given).schedule
    series = over_time_of(scenario).time_series
    schedule = schedule_of(
        scenario.problem, series, lambda situation: plans[situation.slot], lambda *_: None
    )
    setup = Setup(scenario.problem, plans, schedule, scenario.simulation, {}, None)
    assert not np.isinf(assert_alike(setup, scenario.failures)[:, 3][:300]).any()


@pytest.mark.parametrize("handover", ["warm", "cold"])
def test_the_engines_agree_when_a_replica_is_resized_while_it_serves(handover):
    dynamics = {"duration": 1200, "slot": 20, "startup": 30, "handover": handover}
    services = {"db": {"work": "12 ms", "availability": 0.95}}
    scenario = scenario_of(
        services, [app_of(["db"], 0.3)], {"network": RING, "dynamics": dynamics} | FAILING
    )
    rng = np.random.default_rng(1)
    plans = []
    for _ in range(60):
        node = rng.choice(["a", "cloud"])
        flows = [("db", "a", node, 0.01)]
        spare = [("db", node, rng.choice([0.5, 2.5, 5.5]))]
        plans.append(edgesim.Plan.from_flows(scenario.problem, flows, headroom=spare))
    series = over_time_of(scenario).time_series
    schedule = schedule_of(scenario.problem, series, lambda now: plans[now.slot], lambda *_: None)
    setup = Setup(scenario.problem, plans, schedule, scenario.simulation, {}, None)
    assert_alike(setup, scenario.failures)


def test_the_engines_agree_on_the_order_of_messages_that_leave_at_once():
    services = {
        "front": {"calls": [{"to": "gate", "count": 2, "parallel": 2}]},
        "gate": {"calls": [{"to": "log", "mode": "send"}, "db"]},
        "log": core(0.1, request_size="3 kB"),
        "db": core(0.1, request_size="1 kB"),
    }
    overrides = {"network": RING, "network.bandwidth": "100 Mb/s"}
    scenario = scenario_of(services, [app_of(["front"], 0.3)], overrides)
    plan = edgesim.place(scenario, plan=plan_on(scenario, front=["a"], gate=["a"])).plan
    assert_alike(Setup(scenario.problem, [plan], None, scenario.simulation, {}, None), None)


def test_a_routing_plug_in_is_asked_for_every_call():
    scenario = ring({"simulation.engine": "simpy", "simulation.simpy_budget": 4000})
    asked = set()

    def farthest(request, replicas):
        asked.add(request.app)
        return max(replicas, key=lambda replica: replica.route)

    results = edgesim.run(scenario, plan=plan_on(scenario, **HOSTS), routing=farthest, jobs=1)
    assert asked == {*SERVICES, "plain"}
    assert results.findings.longest_steady.apps["app"].services["front"].on_links == pytest.approx(
        2 * 0.84, rel=0.1
    )


def test_the_log_has_a_row_for_each_request():
    scenario = ring({"simulation": {"engine": "simpy", "duration": 200, "replications": 2}})
    rows = []
    results = edgesim.run(scenario, plan=plan_on(scenario, **HOSTS), log=rows.extend, jobs=1)
    times = [row.response_time for row in rows if row.app == "app" and row.response_time]
    steady = results.findings.longest_steady
    assert len(rows) == steady.requests
    assert np.mean(times) == pytest.approx(steady.apps["app"].response_time.simulated)
