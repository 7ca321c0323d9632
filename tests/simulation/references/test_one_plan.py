"""The fast engine against an independent simulator, on random mixtures of all the options.

For other seeds and runs five times as long:

    REFERENCE_SEEDS=16:100 REFERENCE_EFFORT=5 pytest tests/simulation/references/test_one_plan.py
"""

import itertools
import json
import math
import random
import statistics
import tempfile
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import pytest

import edgesim
from edgesim.scenario.scenario import traces_of
from tests.simulation.references import helpers
from tests.support import reference

SEEDS, EFFORT = helpers.seeds_and_effort("REFERENCE", "0:16")

ERRORS = 3.5
"""Standard errors of the reference. One in 1,000 comparisons lies further out by chance."""
ROUNDING = 1e-9
REQUESTS = {"steady": 35_000, "failures": 50_000}
"""The reference's, for each case."""
BUDGET = 2_000_000
"""The product's requests, for each case and phase."""
REPAIR_TIMES = 12_000
"""Caps its run with failures, whose cost at these light loads lies in the failures."""
STEP = 0.025
"""The load unit. Light loads give many failures for each request that the reference must pay."""


# The reference against closed forms

LOAD = 0.5
MU = 1.0
DELAY = 2.0
DEADLINE = 4.0


def one_queue(overrides, *, failures=False, standby=False, traces=None, duration=50_000):
    """A station that sends over one link to the cloud, and may hold a standby itself."""
    app = {"name": "a", "deadline": DEADLINE, "rate": LOAD, "work": 1, "users": {"bs": 1}}
    tables = {
        "tiers": {"bs": {"availability": 1}, "cloud": {"availability": 1}},
        "network": {
            "kind": "explicit",
            "nodes": [{"name": "bs"}, {"name": "cloud", "tier": "cloud"}],
            "links": [{"ends": ["bs", "cloud"], "delay": DELAY}],
        },
        "apps": [app | {"demand": {"cpu": {"per_load": 1, "base": MU - LOAD}}}],
        "model": {"load_step": LOAD},
        "failures": {"mttr": 10},
    }
    scenario = load(tables, overrides, traces or {})
    replicas = [("a", "cloud"), ("a", "bs")][: 1 + standby]
    plan = edgesim.Plan.from_flows(scenario.problem, [("a", "bs", "cloud", LOAD)], replicas)
    return reference.simulate_plan(
        scenario, plan, failures=failures, duration=duration, traces=traces
    )


def load(tables, overrides, traces):
    """The scenario, in which each app in `traces` replays its rows."""
    with tempfile.TemporaryDirectory() as folder:
        for app, rows in traces.items():
            path = Path(folder, f"{app}.csv")
            path.write_text("time,source\n" + "".join(f"{t},{at}\n" for t, at in rows))
            overrides = overrides | {f"simulation.apps.{app}.arrivals.path": str(path)}
        return edgesim.load(tables, overrides)


def assert_near(estimate, exact):
    assert abs(estimate.value - exact) <= ERRORS * estimate.error + ROUNDING
    assert estimate.error <= 0.04 * exact


def test_reference_is_an_mm1_queue():
    found = one_queue({})
    assert_near(found["response_time", "a"], DELAY + 1 / (MU - LOAD))
    assert_near(found["miss_ratio", "a"], math.exp(-(MU - LOAD) * (DEADLINE - DELAY)))
    assert_near(found["busy", "a", "cloud"], LOAD / MU)
    assert_near(found["throughput", "a", "cloud"], LOAD)


@pytest.mark.parametrize(("kind", "cv"), [("deterministic", 0), ("gamma", 0.5), ("lognormal", 1.3)])
def test_reference_follows_pollaczek_and_khinchine(kind, cv):
    service = {"kind": kind, "cv": cv} if cv else kind
    found = one_queue(
        {"simulation.service": service, "simulation.jitter": 1, "model.round_trip": True}
    )
    wait = LOAD * (1 + cv**2) / (2 * MU * (MU - LOAD))
    assert_near(found["response_time", "a"], 2 * DELAY + wait + 1 / MU)


def test_reference_with_bursts_is_a_gi_m_1_queue():
    on = 3
    off = 6
    peak = LOAD * (on + off) / on
    sigma = 0.5
    for _ in range(500):  # σ is the gaps' Laplace transform at μ(1 − σ).
        s = MU * (1 - sigma)
        sigma = peak / (s + peak + s / (s + 1 / off) / on)
    bursts = {"kind": "bursty", "on": on, "off": off}
    found = one_queue({"simulation.arrivals": bursts}, duration=80_000)
    assert_near(found["response_time", "a"], DELAY + 1 / (MU * (1 - sigma)))


def test_reference_replays_a_trace():
    options = {
        "simulation.apps.a.arrivals": {"kind": "trace", "period": 20},
        "simulation.service": "deterministic",
        "simulation.load_multiplier": 2,
    }
    found = one_queue(options, traces={"a": [(1, "bs"), (2, "bs")]}, duration=1000)
    assert_near(found["response_time", "a"], DELAY + (1 + 1.5) / 2)
    assert_near(found["busy", "a", "cloud"], 2 / 10)


def test_reference_with_a_limit_is_an_mm1k_queue():
    found = one_queue({"failures.queue_limit": 2}, failures=True)
    rho = LOAD / MU
    assert_near(found["served", "a"], 1 - rho**2 / (1 + rho + rho**2))


def test_reference_loses_what_a_failing_replica_holds():
    # While it is up, it is an M/M/1 queue with catastrophes, whose length is geometric.
    up = 0.8
    failure_rate = 1 / 40
    total = LOAD + MU + failure_rate
    busy = up * (total - math.sqrt(total**2 - 4 * LOAD * MU)) / (2 * MU)
    found = one_queue({"tiers.cloud.availability": up}, failures=True)
    assert_near(found["busy", "a", "cloud"], busy)
    assert_near(found["served", "a"], busy * MU / LOAD)


def test_reference_fails_over_late_to_a_standby():
    up = 0.7
    mttr = 10
    late = 5
    options = {
        "failures.link_availability": up,
        "failures.detection_delay": late,
        "failures.elastic": True,
    }
    found = one_queue(options, failures=True, standby=True)
    fell_unnoticed = up * (1 - up) * (1 - math.exp(-late / (mttr * up)))
    assert_near(found["served", "a"], 1 - fell_unnoticed)
    assert_near(found["throughput", "a", "bs"], LOAD * (1 - up))
    # The standby grows to the planned replica's size, or it would be busy twice as long.
    assert found["busy", "a", "bs"].value < 1.2 * (1 - up) * LOAD / MU


# Random cases


class Case(NamedTuple):
    scenario: edgesim.Scenario
    plan: edgesim.Plan
    traces: dict
    rate: float
    """Requests per ms that all apps really send."""
    period: float
    """After which the trace repeats; 1 without one."""
    overloaded: set
    """The apps with a replica that cannot keep up even when nothing fails."""
    tables: dict


def random_network(rng):
    names, pairs = helpers.random_tree(rng)
    if rng.random() < 0.25:
        # In a tree, equal delays make replicas equally near but leave one route to each.
        links = [{"ends": list(pair)} for pair in pairs]
    else:
        pairs += helpers.random_shortcuts(rng, names, pairs, 1, 3)
        links = helpers.random_links(rng, pairs, 1, 8)
    nodes = [{"name": name, "availability": rng.uniform(0.8, 0.95)} for name in names]
    nodes[-1]["tier"] = "cloud"
    return {"kind": "explicit", "nodes": nodes, "links": links}


def random_app(rng, name, stations):
    work = rng.uniform(0.5, 3)
    base = rng.uniform(0.005, 0.02)
    knee = rng.uniform(0.05, 0.2)
    bent = [[0, base], [knee, base + work * knee], [knee + 1, base + work * (knee + 1.6)]]
    sources = rng.sample(stations, rng.randint(2, len(stations)))
    return {
        "name": name,
        "deadline": 1,  # Until the plan is known.
        "rate": rng.uniform(0.01, 0.02),
        "work": work,
        "users": {source: rng.randint(4, 9) for source in sources},
        "availability": rng.choice([1, rng.uniform(0.8, 0.95), rng.uniform(0.8, 0.95)]),
        "link_delay": rng.choice([2, 4, 6]),
        "demand": {
            "cpu": rng.choice([{"per_load": work, "base": base}, {"points": bent}]),
            "ram": {"per_load": rng.uniform(10, 40), "base": 10},
        },
    }


def random_traffic(rng, arrivals):
    laws = [
        "exponential",
        "deterministic",
        {"kind": "gamma", "cv": rng.uniform(0.3, 1.5)},
        {"kind": "lognormal", "cv": rng.uniform(0.5, 1.5)},
    ]
    on = rng.uniform(6, 30)
    details = {
        "poisson": {},
        "bursty": {"on": on, "off": on * rng.uniform(0.7, 3)},
        "trace": {"period": rng.uniform(500, 2500)},
    }
    return {
        "arrivals": {"kind": arrivals} | details[arrivals],
        "service": rng.choice(laws),
        "jitter": rng.choice([0, rng.uniform(0.3, 1.5)]),
        "load": rng.choice(["planned", "actual"]),
        "load_multiplier": rng.choice([1, rng.uniform(0.6, 0.9), rng.uniform(1.2, 1.8)]),
    }


def random_trace(rng, app, period):
    """Near the users' load, with a rush that a run must not miss."""
    rush = rng.uniform(0, 0.85)
    rows = []
    for source, users in app["users"].items():
        for _ in range(round(users * app["rate"] * period * rng.uniform(0.7, 1.3))):
            phase = rush + rng.uniform(0, 0.15) if rng.random() < 0.2 else rng.random()
            rows.append((phase * period, source))
    return sorted(rows)


def random_failures(rng):
    mttr = rng.triangular(30, 200, 30)
    options = {
        "mttr": mttr,
        "failover": rng.choice(["nearest", "nearest", "nearest", "none"]),
        "detection_delay": rng.choice([0, mttr * rng.uniform(0.1, 0.6)]),
        "scope": rng.choice(["compute", "node"]),
        "link_availability": rng.choice([1, rng.uniform(0.8, 0.95)]),
        "elastic": rng.random() < 0.6,
        "timeline_budget": 10_000,
    }
    return options | ({"queue_limit": rng.randint(2, 12)} if rng.random() < 0.4 else {})


def random_flows(rng, problem):
    """Each app gets two or three replicas, of which the last may be a standby."""
    flows = []
    replicas = []
    for app, steps in enumerate(problem.load_steps):
        hosts = rng.sample(range(len(steps)), rng.randint(2, 3))
        replicas += [(app, node) for node in hosts]
        loaded = hosts[:-1] if rng.random() < 0.35 else hosts
        units = [source for source, count in enumerate(steps) for _ in range(count)]
        targets = loaded + rng.choices(loaded, k=len(units) - len(loaded))
        rng.shuffle(targets)
        flows += [(app, *ends, STEP) for ends in zip(units, targets, strict=True)]
    return flows, replicas


def random_case(seed, as_services=False):
    """A small scenario and a plan. Even seeds fix `duration`, and the arrivals take turns."""
    rng = random.Random(seed)
    network = random_network(rng)
    stations = [node["name"] for node in network["nodes"][:-1]]
    apps = [random_app(rng, name, stations) for name in "ab"[: rng.randint(1, 2)]]
    kinds = {"a": ["bursty", "trace", "poisson"][seed % 3], "b": rng.choice(["poisson", "bursty"])}
    traffic = {app["name"]: random_traffic(rng, kinds[app["name"]]) for app in apps}
    traces = {}
    period = 1.0
    if kinds["a"] == "trace":
        traces["a"] = random_trace(rng, apps[0], traffic["a"]["arrivals"]["period"])
        period = traffic["a"]["arrivals"]["period"] / traffic["a"]["load_multiplier"]
    # With a small tolerance the product spends its budget, and so gives narrow intervals.
    simulation = {"engine": "fast", "tolerance": 0.01, "fast_budget": round(BUDGET * EFFORT)}
    if seed % 2 == 0:
        # Many short runs, in which a wrong state at the start shows.
        simulation |= {
            "duration": rng.uniform(1500, 4000),
            "replications": min(round(300 * EFFORT), 1000),
        }
    tables = {
        "seed": seed,
        "network": network,
        "apps": apps,
        "model": {"load_step": STEP, "round_trip": rng.random() < 0.5},
        "simulation": simulation | {"apps": traffic},
        "failures": random_failures(rng),
    }
    if as_services:
        helpers.drop_what_services_refuse(tables)
    return fitted_case(rng, tables, traces, period)


def fitted_case(rng, tables, traces, period):
    """Draw a plan. Fit its replicas to what is really sent, and nodes and deadlines to those."""
    draft = load(tables, {}, traces)
    problem = draft.problem
    apps = tables["apps"]
    flows, replicas = random_flows(rng, problem)
    bare = edgesim.Plan.from_flows(problem, flows, replicas)
    real = [f for app in range(len(apps)) for f in reference.real_flows(draft, bare, app, traces)]
    headroom = []
    overloaded = set()
    stay = {}
    held = [[0.0, 0.0] for _ in problem.nodes.names]
    for app, node in replicas:
        offered = sum(flow.rate for flow in real if (flow.app, flow.target) == (app, node))
        cpu, ram = problem.apps.demand.at(app, bare.load[app, node])[:2]
        needed = (offered or rng.uniform(0.05, 0.15)) * apps[app]["work"]
        if offered and needed > 1.15 * cpu and rng.random() < 0.3:
            extra = 0
            stay[app, node] = 10 / offered
            overloaded.add(apps[app]["name"])
        else:
            extra = max(0, needed / rng.uniform(0.4, 0.75) - cpu)
            stay[app, node] = apps[app]["work"] / (cpu + extra - needed)
        headroom.append((app, node, extra))
        held[node] = [held[node][0] + cpu + extra, held[node][1] + ram]
    for node, (cpu, ram) in zip(tables["network"]["nodes"][:-1], held, strict=False):
        # An elastic replica may be short of either resource, or of neither.
        node["capacity"] = {"cpu": cpu + rng.uniform(0.02, 0.4), "ram": ram + rng.uniform(0.5, 6)}
    for index, app in enumerate(apps):
        # Near the mean response time: batch means say little about misses that are rare.
        app_flows = [flow for flow in real if flow.app == index]
        times = [problem.network_delay[f[:3]] + stay[index, f.target] for f in app_flows]
        rates = [flow.rate for flow in app_flows]
        app["deadline"] = statistics.fmean(times, rates) * rng.uniform(0.9, 1.3)
    rate = sum(flow.rate for flow in real)
    budget = min(BUDGET, REPAIR_TIMES * draft.failures.mttr * rate)
    scenario = load(tables, {"failures.fast_budget": round(budget * EFFORT)}, traces)
    plan = edgesim.Plan.from_flows(scenario.problem, flows, replicas, headroom)
    return Case(scenario, plan, traces, rate, period, overloaded, tables)


def ring_with_relays(rng, stations, path):
    """A node that only forwards stands between each two stations. Delays are in microseconds."""
    nodes = [{"id": name, "availability": rng.uniform(0.8, 0.95)} for name in stations]
    nodes += [{"id": f"after {name}", "type": "relay"} for name in stations]
    links = [
        {"source": f"after {name}", "target": end, "delay_us": rng.uniform(500, 4000)}
        for name, following in itertools.pairwise([*stations, stations[0]])
        for end in (name, following)
    ]
    path.write_text(json.dumps({"nodes": nodes, "links": links}))
    return {"path": str(path), "forwarding": {"type": "relay"}}


def case_from_files(seed, folder):
    """One app replays counts for each tenth of a second, and the other has bursts. The
    deadlines bind a percentile."""
    rng = random.Random(seed)
    stations = ["bs0", "bs1", "bs2"]
    steps = 20
    apps = [random_app(rng, name, stations) | {"deadline": 30} for name in "ab"]
    per_step = 100 * apps[0]["rate"] * sum(apps[0]["users"].values())
    counts = [round(per_step * rng.uniform(0.3, 1.7)) for _ in range(steps)]
    rows = "".join(f"{step / 10},{count}\n" for step, count in enumerate(counts))
    (folder / "counts.csv").write_text("time (s),requests\n" + rows)
    traffic = {
        "a": {"arrivals": {"kind": "trace", "path": str(folder / "counts.csv")}},
        "b": {"arrivals": {"kind": "bursty", "on": 10, "off": 15}},
    }
    budget = round(BUDGET * EFFORT / 2)
    tables = {
        "seed": seed,
        "network": ring_with_relays(rng, stations, folder / "ring.json"),
        "apps": apps,
        "model": {"load_step": STEP, "deadline_percentile": 0.8},
        "simulation": {"engine": "fast", "tolerance": 0.01, "fast_budget": budget, "apps": traffic},
        "failures": random_failures(rng) | {"fast_budget": budget},
    }
    scenario = edgesim.load(tables)
    names = scenario.problem.nodes.names
    trace = traces_of(scenario).by_app["a"]
    sent = [(time, names[node]) for node, times in trace.times.items() for time in times.tolist()]
    assert Counter(int(time // 100) for time, _ in sent) == dict(enumerate(counts))
    plan = edgesim.place(scenario, "mohga", jobs=1).plan
    # The reference reads the period from the scenario, which the product did not need.
    scenario = edgesim.load(tables, {"simulation.apps.a.arrivals.period": 100 * steps})
    rate = scenario.problem.actual_load.sum()
    return Case(scenario, plan, {"a": sent}, rate, 100 * steps, set(), tables)


# The product against the reference


def reference_values(case, phase):
    # Whole periods in each batch, or a trace's rush would pass for noise.
    laps = REQUESTS[phase] * EFFORT / case.rate / case.period / reference.BATCHES
    return reference.simulate_plan(
        case.scenario,
        case.plan,
        failures=phase == "failures",
        duration=math.ceil(laps) * case.period * reference.BATCHES,
        seed=f"{phase} {case.scenario.seed}",
        traces=case.traces,
    )


def widest(metric, value):
    """The largest half-width of an interval that still tells something."""
    if metric == "response_time":
        return 0.15 * value
    if metric == "throughput":
        return 0.1 * value + 0.1 * STEP
    return 0.05


def complaints(case, findings, phase):
    found = getattr(findings, phase)["fast"]
    expected = reference_values(case, phase)
    unbounded = 0
    for (metric, app, *node), (value, error) in expected.items():
        about = f"{phase} {metric} of {' on '.join([app, *node])}, {value:.4f} ± {error:.4f}"
        got = helpers.comparison_of(found, metric, app, *node)
        if got is None:
            if value > 0:  # A replica that never works need not be listed.
                yield f"{about}: missing"
            continue
        if got.unstable:
            if app not in case.overloaded:
                yield f"{about}: marked unstable"
            continue
        slack = ERRORS * error + ROUNDING
        high = math.inf if got.high is None else got.high
        interval = f"{got.simulated:.4f} in [{got.low:.4f}, {high:.4f}]"
        if not got.low - slack <= value <= high + slack:
            yield f"{about}: outside {interval}"
        if got.high is None:
            unbounded += 1
        elif (high - got.low) / 2 > widest(metric, value):
            yield f"{about}: too wide, {interval}"
    if unbounded > len(expected) / 2:
        yield f"{phase}: {unbounded} of {len(expected)} intervals have no upper end"


def on_the_engines_for_services(case):
    # Their budgets count a request as several, and pay for a warm-up from empty queues.
    # Where a case fixes the duration, they would only cut that warm-up short.
    budget = round((100 if "duration" in case.tables["simulation"] else 8) * BUDGET * EFFORT)
    budgets = {"simulation.fast_budget": budget, "failures.fast_budget": budget}
    scenario = load(case.tables, budgets | helpers.IDLE_SERVICE, case.traces)
    return scenario, helpers.with_idle_service(case.plan)


def assert_agreement(case, as_services=False):
    scenario, plan = on_the_engines_for_services(case) if as_services else case[:2]
    findings = edgesim.run(scenario, plan=plan, jobs=1).findings
    wrong = [text for phase in REQUESTS for text in complaints(case, findings, phase)]
    assert not wrong, "\n".join(wrong)


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_fast_engine_agrees_with_the_reference(seed):
    assert_agreement(random_case(seed))


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS[::8])
def test_so_it_does_with_relays_and_counted_requests_from_files(seed, tmp_path):
    assert_agreement(case_from_files(seed, tmp_path))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::edgesim.InputWarning")
@pytest.mark.parametrize("seed", SEEDS)
def test_so_does_the_engine_for_services(seed):
    assert_agreement(random_case(seed, as_services=True), as_services=True)
