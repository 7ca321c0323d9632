"""Control variates, weighed outages and periods, each together with other options.

They are compared with the reference simulator. That has no percentiles, and is too slow for a
busy queue, so the control variate is compared with closed forms and Lindley's recursion.
"""

import math
import random

import numpy as np
import pytest
from scipy.optimize import brentq

import edgesim
from tests.simulation.references import helpers, test_over_time
from tests.support import reference
from tests.support.reference.clock import Estimate, ratio
from tests.support.reference.over_time import COUNTS
from tests.support.reference.simulator import Simulator
from tests.support.reference.traffic import random_sendings

pytestmark = pytest.mark.slow

SEED = 0
ERRORS = 4.5
"""Joint standard errors. The file makes about 150 comparisons."""
RATE = 0.1
"""Requests per ms, of each app at each station."""
ROUND_TRIPS = np.array([6.0, 16.0])
"""From the stations `near` and `far` to `hub`, in ms."""


def two_apps(spare, deadline, overrides):
    """A ring with stations one and two hops from `hub`. `app` has a neighbour with bursts.

    A replica serves its flows and `spare` requests per ms more.
    """
    delays = {("hub", "near"): 3, ("near", "far"): 5, ("far", "cloud"): 7, ("cloud", "hub"): 9}
    app = {
        "deadline": deadline,
        "rate": RATE,
        "work": 1,
        "availability": 1,
        "users": {"near": 1, "far": 1},
        "demand": {"cpu": {"per_load": 1, "base": spare}},
    }
    stations = [{"name": name} for name in ("hub", "near", "far")]
    tables = {
        "seed": SEED,
        "tiers": {"bs": {"availability": 0.96}, "cloud": {"availability": 1}},
        "network": {
            "nodes": [*stations, {"name": "cloud", "tier": "cloud"}],
            "links": [{"ends": list(ends), "delay": delay} for ends, delay in delays.items()],
        },
        "apps": [app | {"name": "neighbour"}, app | {"name": "app"}],
        "model": {"load_step": RATE, "round_trip": True},
        "simulation": {
            "engine": "fast",
            "apps": {"neighbour": {"arrivals": {"kind": "bursty", "on": 10, "off": 10}}},
        },
    }
    return edgesim.load(tables, overrides)


def plan_for(scenario, targets):
    """`app` sends from `near` and `far` to these targets, and its neighbour to the cloud."""
    flows = []
    for source, target in zip(("near", "far"), targets, strict=True):
        flows.append(("app", source, target, RATE))
        flows.append(("neighbour", source, "cloud", RATE))
    return edgesim.Plan.from_flows(scenario.problem, flows)


def assert_agrees(got, expected, widest):
    """The two agree, and the interval's half-width is small enough for that to tell something."""
    half_width = (got.high - got.low) / 2
    assert abs(got.simulated - expected.value) <= ERRORS * math.hypot(
        half_width / 2, expected.error
    )
    assert half_width <= widest


# The control variate


def busy_hub(spare, deadline, overrides):
    """The fault-free phase in which one controlled replica on `hub` serves both stations."""
    scenario = two_apps(spare, deadline, {"failures.enabled": False} | overrides)
    plan = plan_for(scenario, ["hub", "hub"])
    phase = edgesim.run(scenario, plan=plan, jobs=1).findings.steady["fast"]
    assert phase.controlled == ["app"]
    return phase


def test_a_controlled_queue_with_two_routes_has_its_closed_forms():
    spare = 0.01  # a utilisation of 0.95
    deadline = 150
    overrides = {"simulation.duration": 300_000, "simulation.replications": 32}
    app = busy_hub(spare, deadline, overrides).apps["app"]

    def share_beyond(time):
        return np.exp(-spare * (time - ROUND_TRIPS)).mean()

    mean = ROUND_TRIPS.mean() + 1 / spare
    p99 = brentq(lambda time: share_beyond(time) - 0.01, deadline, 100 / spare)
    # Without the control, each interval would be several times as wide as it may be here.
    assert_agrees(app.response_time, Estimate(mean, 0), widest=0.015 * mean)
    assert_agrees(app.miss_ratio, Estimate(share_beyond(deadline), 0), widest=0.006)
    assert_agrees(app.p99, Estimate(p99, 0), widest=0.04 * p99)


def times_at_the_hub(rng, work):
    """By batch and request: the waiting and the service in a FIFO queue with Poisson arrivals."""
    arrived = np.cumsum(rng.exponential(1 / (2 * RATE), len(work)))
    work_so_far = np.cumsum(work)
    idle_so_far = np.maximum.accumulate(arrived - (work_so_far - work))
    return (work_so_far + idle_so_far - arrived).reshape(reference.BATCHES, -1)


def by_batches(statistic, times):
    values = [statistic(batch) for batch in times]
    return Estimate(statistic(times), np.std(values, ddof=1) / math.sqrt(len(values)))


@pytest.mark.parametrize(
    ("service", "draw_work"),
    [
        ("deterministic", lambda rng, size: np.ones(size)),
        ({"kind": "gamma", "cv": 0.5}, lambda rng, size: rng.gamma(4, 1 / 4, size)),
    ],
    ids=["deterministic", "erlang"],
)
def test_a_control_keeps_what_other_laws_of_work_give(service, draw_work):
    spare = 0.05  # a utilisation of 0.8
    deadline = 30
    overrides = {"simulation.service": service, "simulation.tolerance": 0.02}
    app = busy_hub(spare, deadline, overrides).apps["app"]

    rng = np.random.default_rng(SEED)
    times = times_at_the_hub(rng, draw_work(rng, 4_000_000) / (2 * RATE + spare))
    times += rng.choice(ROUND_TRIPS, times.shape)
    mean = by_batches(np.mean, times)
    p99 = by_batches(lambda some: np.quantile(some, 0.99), times)
    assert_agrees(app.response_time, mean, widest=0.02 * mean.value)
    assert_agrees(app.miss_ratio, by_batches(np.mean, times > deadline), widest=0.01)
    assert_agrees(app.p99, p99, widest=0.05 * p99.value)


# Weighed outages

OUTAGES = {
    "a survivor falls behind": {
        "failures.detection_delay": 60,
        "simulation.service": "deterministic",
    },
    "routes break and queues fill": {
        "failures.scope": "node",
        "failures.link_availability": 0.96,
        "failures.queue_limit": 6,
        "simulation.apps.app.cores": 2,
    },
    "no failover": {
        "failures.failover": "none",
        "failures.link_availability": 0.96,
        "failures.detection_delay": 60,
        "simulation.service": {"kind": "gamma", "cv": 1.3},
    },
}


@pytest.mark.parametrize("case", OUTAGES)
def test_weighed_outages_agree_with_the_reference(case, monkeypatch):
    # The reference could not wait for outages that are really rare.
    monkeypatch.setattr("edgesim.simulation.phases.with_failures.lengths._RARE", math.inf)
    overrides = {
        "simulation.fast_budget": 20_000,
        "failures.mttr": 200,
        "failures.fast_budget": 2_000_000,
        "failures.timeline_budget": 1000,
    }
    scenario = two_apps(0.08, 40, overrides | OUTAGES[case])
    plan = plan_for(scenario, ["hub", "far"])
    phase = edgesim.run(scenario, plan=plan, jobs=1).findings.failures["fast"]
    assert phase.weighed == ["app"]

    expected = reference.simulate_plan(scenario, plan, failures=True, duration=400_000, seed=SEED)
    for (metric, app, *node), estimate in expected.items():
        got = helpers.comparison_of(phase, metric, app, *node)
        assert_agrees(got, estimate, widest=0.04)


# Periods

PARTS = 8
REPLICATIONS = 150
"""The reference's."""


def with_short_slots(case, pieces=3):
    """The same schedule with each slot cut into pieces, so that a period has several."""
    dynamics = case.tables["dynamics"]
    slots = len(case.plans) * pieces
    dynamics["slot"] //= pieces
    dynamics["duration"] = slots * dynamics["slot"]
    return case._replace(plans=[case.plans[slot // pieces] for slot in range(slots)])


def expected_periods(timetable):
    """The kind and the slots of each period, as the manual defines them."""
    slots = np.arange(len(timetable.spans))
    loads = np.sum(timetable.loads, axis=(0, 2))
    in_a_row = np.lib.stride_tricks.sliding_window_view(slots, math.ceil(len(slots) / PARTS))
    yield "peak", max(in_a_row, key=lambda row: loads[row].sum())
    # In these cases, a replica is ready within the slot in which it starts.
    starts = np.flatnonzero(timetable.migrations)
    yield "handovers", np.intersect1d(slots, [*starts, *(starts + 1)])
    for part in np.array_split(slots, PARTS):
        yield "part", part


def reference_counts(timetable, with_failures):
    """By replication, slot and entry of `COUNTS`: the sums over all apps."""
    rng = random.Random(SEED)
    network = timetable.network
    loads = {app: timetable.periods(app) for app in network.apps}
    counts = np.zeros((REPLICATIONS, len(timetable.spans), len(COUNTS)))
    for by_slot in counts:
        simulator = Simulator(timetable.scenario, network, timetable.borders, rng, with_failures)
        senders = [random_sendings(rng, app, loads[app], has_warm_up=False) for app in loads]
        for slot, tally in enumerate(simulator.run(timetable.handovers, senders)):
            by_slot[slot] = [sum(tally[count, app] for app in loads) for count in COUNTS]
    return counts


def assert_period_agrees(period, counts, replications):
    """If the two simulators agree, so do their spreads. So the reference's stands for both."""
    sent, served, on_time, time_taken = counts.sum(axis=1).T
    margin = ERRORS * math.sqrt(1 + REPLICATIONS / replications)
    unseen = 10 / period.requests  # a few late requests, where the reference saw none
    comparisons = [
        (period.requests / replications, ratio(sent, [1] * REPLICATIONS), 0),
        (period.response_time.simulated, ratio(time_taken, served), 0),
        (period.on_time.simulated, ratio(on_time, sent), unseen),
    ]
    for got, (value, error), slack in comparisons:
        assert got == pytest.approx(value, abs=margin * error + slack), period.kind


@pytest.mark.filterwarnings("ignore::edgesim.InputWarning")
@pytest.mark.parametrize(("number", "handover"), [(5, "cold"), (12, "warm")])
def test_periods_agree_with_the_reference(number, handover, tmp_path):
    case = with_short_slots(test_over_time.random_case(number))
    case.tables["seed"] = SEED
    case.tables["dynamics"] |= {"handover": handover, "startup": 5}
    for app in case.tables["apps"]:
        app["demand"]["disk"] = {"per_load": 0, "base": 0.001}  # quickly copied
    results = test_over_time.product_results(case, tmp_path, "fast")
    timetable = reference.Timetable(results.scenario, results.schedule, case.tables, case.series)

    for key in ("fault_free", "with_failures"):
        phase = results.findings.dynamics.phases[key]["fast"]
        counts = reference_counts(timetable, key == "with_failures")
        for period, (kind, slots) in zip(phase.periods, expected_periods(timetable), strict=True):
            assert (period.kind, period.slots) == (kind, len(slots))
            assert period.start == timetable.borders[slots[0]]
            assert period.stop == timetable.borders[slots[-1] + 1]
            assert_period_agrees(period, counts[:, slots], phase.replications)
