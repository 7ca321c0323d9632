"""Shared links, shared CPUs and live routing against an independent simulator.

For other seeds and runs five times as long:

    SHARED_SEEDS=5:100 SHARED_EFFORT=5 pytest tests/simulation/references/test_sharing.py
"""

import math
import random
from typing import NamedTuple

import pytest

import edgesim
from tests.simulation.references import helpers
from tests.support import reference

SEEDS, EFFORT = helpers.seeds_and_effort("SHARED", "0:5")

ERRORS = 4
"""Joint standard errors. A case makes about 50 comparisons, and batch means are a little skewed."""
RESOLUTION = 2e-4
"""What the reference never saw has a standard error of 0, but may be this large."""
REQUESTS = {"steady": 25_000, "failures": 35_000}
"""The reference's, for each case."""
PILOT_REQUESTS = 2000
BUDGET = {"fast": 600_000, "simpy": 25_000}
"""The product's requests, for each case and phase."""
SHORT_RUNS = 80
"""Its replications where a case fixes their duration."""
STEP = 0.05
"""The load unit, and one user's rate."""


class Case(NamedTuple):
    tables: dict
    flows: list
    reserved: dict
    """The CPU of each replica, by `(app, node)`."""

    def load(self, overrides=None):
        """The scenario and the plan."""
        scenario = edgesim.load(self.tables, overrides or {})
        problem = scenario.problem
        replicas = list(self.reserved)
        bare = edgesim.Plan.from_flows(problem, self.flows, replicas)
        headroom = []
        for (app, node), cpu in self.reserved.items():
            at = problem.apps.names.index(app), problem.nodes.names.index(node)
            headroom.append((app, node, cpu - problem.apps.demand.at(at[0], bare.load[at])[0]))
        return scenario, edgesim.Plan.from_flows(problem, self.flows, replicas, headroom)

    def reference_values(self, phase, requests):
        return reference.simulate_plan(
            *self.load(),
            failures=phase == "failures",
            duration=requests / sum(rate for *_, rate in self.flows),
            seed=f"{phase} {self.tables['seed']} {requests}",
        )


def app_table(name, users, **keys):
    """Its demand is small, so that a case can choose what each replica reserves."""
    demand = {"cpu": {"per_load": 0.1, "base": 0.01}}
    return {"name": name, "rate": STEP, "work": 1, "users": users, "demand": demand} | keys


def tables_of(nodes, links, apps, *, seed=0, round_trip=False, simulation=None, failures=None):
    return {
        "seed": seed,
        "network": {"kind": "explicit", "nodes": nodes, "links": links},
        "apps": apps,
        "model": {"load_step": STEP, "round_trip": round_trip},
        "simulation": simulation or {},
        "failures": {"mttr": 40, "timeline_budget": 10_000} | (failures or {}),
    }


def bandwidth(kilobytes_per_ms):
    return f"{8 * kilobytes_per_ms:.6f} Mb/s"


# The reference against closed forms


def two_apps(target, simulation, *, size=0, reserved=(1, 1)):
    """Two apps send 0.3 requests per ms each from a station with 1 MI/ms, 2 ms from the cloud."""
    nodes = [{"name": "bs", "capacity": {"cpu": 1}}, {"name": "cloud", "tier": "cloud"}]
    links = [{"ends": ["bs", "cloud"], "delay": 2, "bandwidth": bandwidth(1)}]
    apps = [
        app_table(name, {"bs": 6}, deadline=deadline, request_size=f"{size} kB")
        for name, deadline in [("a", 9), ("b", 8)]
    ]
    case = Case(
        tables_of(nodes, links, apps, simulation=simulation),
        [(app, "bs", target, 0.3) for app in "ab"],
        {(app, target): cpu for app, cpu in zip("ab", reserved, strict=True)},
    )
    return case.reference_values("steady", 20_000)


def assert_near(estimate, exact):
    assert abs(estimate.value - exact) <= ERRORS * estimate.error <= 0.2 * exact


def test_reference_link_follows_cobham():
    found = two_apps("cloud", {"link_scheduling": "priority"}, size=1, reserved=(1e6, 1e6))
    residual = 0.6 / 2
    assert_near(found["response_time", "b"], 3 + residual / 0.7)
    assert_near(found["response_time", "a"], 3 + residual / 0.7 / 0.4)
    assert_near(found["waiting", "bs", "cloud"], residual / 0.4)
    assert_near(found["utilisation", "bs", "cloud"], 0.6)


def test_reference_cores_follow_erlang_whatever_the_work_if_they_are_shared():
    sharing = {"discipline": "processor_sharing", "service": "deterministic"}
    found = two_apps("cloud", {"cores": 2, "apps": {"b": sharing}}, reserved=(0.5, 0.5))
    for app in "ab":
        assert_near(found["response_time", app], 2 + 4 / (1 - 0.6**2))
        assert_near(found["busy", app, "cloud"], 0.6)


@pytest.mark.parametrize(
    ("sharing", "stays"), [("fair", [1 / 0.4, 1 / 0.4]), ("priority", [1 / 0.7 / 0.4, 1 / 0.7])]
)
def test_reference_shared_cpu_is_one_mm1_queue(sharing, stays):
    found = two_apps("bs", {"cpu_sharing": sharing}, reserved=(0.4, 0.4))
    for app, stay in zip("ab", stays, strict=True):
        assert_near(found["response_time", app], stay)


# Cases


def overloaded_link(scheduling):
    """While `near` is down, `a` fills the link to the cloud, which `b` needs, to 130%."""
    nodes = [
        {"name": "bs", "availability": 1},
        {"name": "near", "availability": 0.8},
        {"name": "cloud", "tier": "cloud", "availability": 1},
    ]
    links = [
        {"ends": ["bs", "near"], "delay": 1},
        {"ends": ["bs", "cloud"], "delay": 3, "bandwidth": bandwidth(1)},
    ]
    apps = [
        app_table("a", {"bs": 10}, deadline=15, request_size="2 kB"),
        app_table("b", {"bs": 6}, deadline=12, request_size="1 kB", response_size="1.5 kB"),
    ]
    return Case(
        tables_of(nodes, links, apps, round_trip=True, simulation={"link_scheduling": scheduling}),
        [("a", "bs", "near", 0.5), ("b", "bs", "cloud", 0.3)],
        {("a", "near"): 0.8, ("a", "cloud"): 1, ("b", "cloud"): 0.6},
    )


def overloaded_cpu():
    """While `near` is down, `a` asks with `b` for 130% of a CPU whose queues never fail."""
    nodes = [
        {"name": "bs", "availability": 1, "capacity": {"cpu": 1}},
        {"name": "near", "availability": 0.8},
        {"name": "cloud", "tier": "cloud"},
    ]
    links = [{"ends": ["bs", "near"], "delay": 1}, {"ends": ["bs", "cloud"], "delay": 3}]
    apps = [app_table("a", {"bs": 18}, deadline=6), app_table("b", {"bs": 8}, deadline=8)]
    return Case(
        tables_of(nodes, links, apps, simulation={"cpu_sharing": "priority"}),
        [("a", "bs", "near", 0.9), ("b", "bs", "bs", 0.4)],
        {("a", "near"): 1.5, ("a", "bs"): 0.3, ("b", "bs"): 0.7},
    )


def random_network(rng):
    names, pairs = helpers.random_tree(rng)
    pairs += helpers.random_shortcuts(rng, names, pairs, 0, 2)
    nodes = [{"name": name, "availability": rng.uniform(0.8, 0.95)} for name in names]
    nodes[-1]["tier"] = "cloud"
    return nodes, helpers.random_links(rng, pairs, 0.5, 4)


def random_app(rng, name, stations):
    sources = rng.sample(stations, rng.randint(1, len(stations)))
    sizes = [rng.uniform(0.5, 3) if rng.random() < 0.8 else 0 for _ in range(2)]
    return app_table(
        name,
        {source: rng.randint(2, 5) for source in sources},
        deadline=rng.uniform(5, 20),
        work=rng.uniform(0.5, 3),
        availability=rng.choice([1, rng.uniform(0.85, 0.97)]),
        request_size=f"{sizes[0]:.3f} kB",
        response_size=f"{sizes[1]:.3f} kB",
    )


def random_traffic(rng, routing):
    return helpers.random_traffic(rng, 4, 15) | helpers.random_servers(rng) | {"routing": routing}


def random_plan(rng, apps, names):
    """Each app gets two or three replicas, of which the last may be a standby."""
    flows = []
    reserved = {}
    for app in apps:
        units = [source for source, users in app["users"].items() for _ in range(users)]
        hosts = rng.sample(names, rng.randint(2, 3))
        loaded = (hosts[:-1] if rng.random() < 0.35 else hosts)[: len(units)]
        targets = loaded + rng.choices(loaded, k=len(units) - len(loaded))
        rng.shuffle(targets)
        flows += [(app["name"], *ends, STEP) for ends in zip(units, targets, strict=True)]
        for host in hosts:
            needed = (targets.count(host) or 2) * STEP * app["work"]
            reserved[app["name"], host] = needed / rng.uniform(0.4, 0.7)
    return flows, reserved


def random_case(seed, as_services=False):
    """The ways of sharing take turns, so that a few seeds have them all."""
    rng = random.Random(seed)
    nodes, links = random_network(rng)
    names = [node["name"] for node in nodes]
    apps = [random_app(rng, name, names[:-1]) for name in "abc"[: rng.randint(2, 3)]]
    routings = ["planned"] if seed % 4 == 0 else ["planned", "least_delay", "two_choices"]
    traffic = {app["name"]: random_traffic(rng, rng.choice(routings)) for app in apps}
    simulation = {
        "cpu_sharing": ["fair", "priority", "reserved"][seed % 3],
        "link_scheduling": ["fifo", "priority"][seed // 2 % 2],
        "apps": traffic,
    }
    if seed % 2:
        # Many short runs, in which a wrong state at the start shows.
        simulation["duration"] = rng.uniform(1200, 2500)
    failures = {"mttr": rng.uniform(20, 60)}
    if rng.random() < 0.4:
        failures["queue_limit"] = rng.randint(3, 12)
    flows, reserved = random_plan(rng, apps, names)
    # A replica with priority wastes its idle cores, which would starve the others.
    cores = max(each["cores"] for each in traffic.values())
    spare = math.sqrt(cores) if simulation["cpu_sharing"] == "priority" else 1
    for node in nodes[:-1]:
        held = sum(cpu for (_, host), cpu in reserved.items() if host == node["name"])
        node["capacity"] = {"cpu": (held or 1) * spare * rng.uniform(1.01, 1.3)}
    options = {"round_trip": rng.random() < 0.6, "simulation": simulation, "failures": failures}
    if not options["round_trip"]:
        for app in apps:
            del app["response_size"]
    case = Case(tables_of(nodes, links, apps, seed=seed, **options), flows, reserved)
    if as_services:
        helpers.drop_what_services_refuse(case.tables)
    fit(rng, case)
    return case


def fit(rng, case):
    """Size the links so that they are busy but stable, and set deadlines that are often missed.

    Routes depend on bandwidths, and live routing on queues, so it takes pilot runs. They see a
    link's mean load under failures: failover may well overload it for a while.
    """
    links = [link for link in case.tables["network"]["links"] if rng.random() < 0.85]
    links = links or case.tables["network"]["links"]
    speeds = [rng.uniform(0.6, 1.2) for _ in links]
    while True:
        for link, speed in zip(links, speeds, strict=True):
            link["bandwidth"] = bandwidth(speed)
        pilots = [case.reference_values(phase, PILOT_REQUESTS) for phase in REQUESTS]
        used = [
            max(
                pilot["utilisation", *link["ends"][::way]].value
                for pilot in pilots
                for way in (1, -1)
            )
            for link in links
        ]
        if max(used, default=0) < 0.7:
            break
        speeds = [speed * max(1, share / 0.55) for speed, share in zip(speeds, used, strict=True)]
    # The deadlines keep their order, and with it the priorities that the pilots saw.
    apps = sorted(case.tables["apps"], key=lambda app: app["deadline"])
    previous = 0
    for app in apps:
        usual = pilots[0]["response_time", app["name"]].value * rng.uniform(0.9, 1.3)
        app["deadline"] = previous = max(usual, previous + 0.1)
    if rng.random() < 0.25:
        apps[1]["deadline"] = apps[0]["deadline"]


# The product against the reference


def product_findings(case, engine, as_services):
    budget = round(BUDGET[engine] * EFFORT)
    # With a small tolerance the product spends its budget, and so gives narrow intervals.
    overrides = {"simulation.engine": engine, "simulation.tolerance": 0.01}
    if "duration" in case.tables["simulation"]:
        # The budget would only cut the warm-up short.
        overrides["simulation.replications"] = min(round(SHORT_RUNS * EFFORT), 1000)
    else:
        overrides |= {f"{table}.{engine}_budget": budget for table in ("simulation", "failures")}
    scenario, plan = case.load(overrides)
    if as_services:
        # Their budgets count a request as several, and pay for a warm-up from empty queues.
        overrides |= {
            f"{table}.{engine}_budget": 8 * budget for table in ("simulation", "failures")
        }
        scenario = edgesim.load(case.tables, overrides | helpers.IDLE_SERVICE)
        plan = helpers.with_idle_service(plan)
    return edgesim.run(scenario, plan=plan, jobs=1).findings


def widest(metric, value):
    """The largest half-width of an interval that still tells something."""
    if metric == "response_time":
        return 0.1 * value
    if metric == "waiting":
        return 0.2 * value
    if metric == "throughput":
        return 0.1 * value + 0.1 * STEP
    return 0.04


def complaints(found, expected, phase, engine):
    # SimPy's runs are as short as the reference's.
    compared = 0
    wide = []
    leeway = 3 if engine == "simpy" else 1
    for (metric, *names), (value, error) in expected.items():
        if phase == "failures" and metric in ("utilisation", "waiting"):
            continue  # The product reports links only without failures.
        about = f"{engine} {phase} {metric} of {'/'.join(names)}, {value:.4f} ± {error:.4f}"
        got = helpers.comparison_of(found, metric, *names)
        if got is None or got.simulated is None or got.unstable:
            if value > 0:  # What is never used need not be listed.
                yield f"{about}: not measured, {got!r}"
            continue
        compared += 1
        high = math.inf if got.high is None else got.high
        interval = f"{got.simulated:.4f} in [{got.low:.4f}, {high:.4f}]"
        product_error = (
            high - got.simulated if value > got.simulated else got.simulated - got.low
        ) / 2
        if abs(got.simulated - value) > ERRORS * math.hypot(error, product_error) + RESOLUTION:
            yield f"{about}: far from {interval}"
        if (high - got.low) / 2 > leeway * widest(metric, value):
            wide.append(f"{about}: too wide, {interval}")
    if len(wide) > compared / 5:
        yield from wide


def assert_agreement(case, engines, as_services=False):
    expected = {phase: case.reference_values(phase, n * EFFORT) for phase, n in REQUESTS.items()}
    wrong = []
    for engine in engines:
        findings = product_findings(case, engine, as_services)
        for phase, values in expected.items():
            wrong += complaints(getattr(findings, phase)[engine], values, phase, engine)
    assert not wrong, "\n".join(wrong)


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_random_mixtures_agree_with_the_reference(seed):
    # Only even seeds obey a budget, and SimPy is too slow for the others.
    assert_agreement(random_case(seed), ["fast", "simpy"] if seed % 8 in (2, 4) else ["fast"])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::edgesim.InputWarning")
@pytest.mark.parametrize("seed", SEEDS)
def test_so_do_they_on_the_engines_for_services(seed):
    assert_agreement(random_case(seed, as_services=True), ["fast"], as_services=True)


@pytest.mark.slow
@pytest.mark.parametrize("scheduling", ["fifo", "priority"])
def test_link_that_failover_overloads_agrees_with_the_reference(scheduling):
    assert_agreement(overloaded_link(scheduling), ["fast"])


@pytest.mark.slow
def test_cpu_that_failover_overloads_agrees_with_the_reference():
    assert_agreement(overloaded_cpu(), ["fast"])
