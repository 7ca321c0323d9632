"""Runs over time against an independent simulator.

For other seeds and twice as many replications:

    TIMED_SEEDS=5:100 TIMED_EFFORT=2 pytest tests/simulation/references/test_over_time.py

Congestion is skewed, so among many seeds a few stray by chance. More effort clears those, and
makes a real fault stand out further.
"""

import itertools
import math
import random
from typing import NamedTuple

import pytest

import edgesim
from edgesim.model.allocation import allocation
from tests.simulation.references import helpers
from tests.support import reference

SEEDS, EFFORT = helpers.seeds_and_effort("TIMED", "1:5")

ERRORS = 4
"""Joint standard errors. A case makes about 45 comparisons."""
REPLICATIONS = {
    name: round(count * EFFORT) for name, count in [("reference", 200), ("fast", 50), ("simpy", 20)]
}
UNSEEN = 2
"""A share may be off by this many of the reference's requests, even if it saw no spread."""
RATE = 0.05
"""One user's."""

# Random cases have gaps in their load files, and sizes that nothing uses.
pytestmark = pytest.mark.filterwarnings("ignore::edgesim.errors.InputWarning")


class Case(NamedTuple):
    tables: dict
    series: dict
    """The load file's rows `(time, value)`, by the name of an app or a node."""
    plans: list
    """Each slot's flows, replicas and headroom."""

    def load(self, folder, overrides=None):
        """The scenario and the schedule."""
        apps = [app["name"] for app in self.tables["apps"]]
        rows = [
            f"{time!r},{value!r},{name + ',' if name in apps else ',' + name}\n"
            for name, series in self.series.items()
            for time, value in series
        ]
        (folder / "load.csv").write_text("time,value,app,node\n" + "".join(rows))
        load = {"dynamics.load": {"kind": "file", "path": str(folder / "load.csv")}}
        scenario = edgesim.load(self.tables, load | (overrides or {}))
        return scenario, [edgesim.Plan.from_flows(scenario.problem, *plan) for plan in self.plans]


# Cases


def random_network(rng, has_bandwidth):
    names, pairs = helpers.random_tree(rng)
    pairs += helpers.random_shortcuts(rng, names, pairs, 0, 2)
    nodes = [
        {
            "name": name,
            "availability": rng.choice([1, rng.uniform(0.75, 0.9)]),
            "replica_cost": rng.uniform(0.1, 1),
            "unit_cost": {"cpu": rng.uniform(0.1, 1), "ram": 0, "disk": rng.uniform(1, 10)},
        }
        for name in names
    ]
    nodes[-1]["tier"] = "cloud"
    links = helpers.random_links(rng, pairs, 0.5, 4)
    for link in links:
        if has_bandwidth and rng.random() < 0.8:
            link["bandwidth"] = f"{rng.uniform(1, 3):.4f} MB/s"
    return nodes, links


def random_app(rng, name, stations, has_sizes):
    sources = rng.sample(stations, rng.randint(1, len(stations)))
    work = rng.uniform(0.5, 3)
    app = {
        "name": name,
        "rate": RATE,
        "work": work,
        "users": {source: rng.randint(2, 5) for source in sources},
        "deadline": rng.uniform(8, 20),
        "availability": rng.choice([1, rng.uniform(0.8, 0.95)]),
        "demand": {
            "cpu": {"per_load": work, "base": work * rng.uniform(0.08, 0.25)},
            "disk": {"per_load": rng.uniform(0, 0.05), "base": rng.uniform(0.002, 0.03)},
        },
    }
    if has_sizes:
        app |= {key: f"{rng.uniform(0.3, 2):.3f} kB" for key in ("request_size", "response_size")}
    return app


def random_traffic(rng, shares):
    traffic = helpers.random_traffic(rng, 3, 10)
    if shares:
        traffic |= helpers.random_servers(rng)
        traffic["routing"] = rng.choice(["planned", "planned", "least_delay"])
    return traffic


def random_failures(rng, names, duration, may_stay):
    failures = {
        "mttr": rng.uniform(8, 30),
        "random": rng.random() < 0.75,
        "failover": rng.choice(["nearest", "none"]) if may_stay else "nearest",
        "detection_delay": rng.choice([0, rng.uniform(2, 15)]),
        "scope": rng.choice(["compute", "compute", "node"]),
        "link_availability": rng.choice([1, 1, 1, 0.9]),
    }
    if not failures["random"] or rng.random() < 0.3:
        start = rng.uniform(0.1, 0.7) * duration
        end = start + rng.uniform(0.05, 0.25) * duration
        failures["outages"] = [{"node": rng.choice(names), "start": start, "end": end}]
    if rng.random() < 0.4:
        failures["queue_limit"] = rng.randint(3, 10)
    return failures


def random_plans(rng, apps, names, slots, has_headroom):
    """Replicas come and go, and are sized for loads other than the real ones."""
    plans = [([], [], []) for _ in range(slots)]
    for app in apps:
        name = app["name"]
        hosts = []
        for flows, replicas, headroom in plans:
            if not hosts or rng.random() < 0.7:
                hosts = rng.sample(names, rng.randint(1, 3))
            replicas += [(name, host) for host in hosts]
            for source, users in app["users"].items():
                if rng.random() < 0.8:
                    targets = rng.sample(hosts, rng.randint(1, len(hosts)))
                    each = users * RATE / len(targets)
                    flows += [(name, source, at, each * rng.uniform(0.2, 1.6)) for at in targets]
            if has_headroom:
                headroom += [(name, host, rng.uniform(0, 0.3) * app["work"]) for host in hosts]
    return plans


def most_cpu(apps, plans, node):
    """What the node's replicas hold in its fullest slot."""
    demand = {app["name"]: app["demand"]["cpu"] for app in apps}
    return max(
        sum(demand[app]["per_load"] * rate for app, _, at, rate in flows if at == node)
        + sum(demand[app]["base"] for app, at in replicas if at == node)
        + sum(cpu for _, at, cpu in headroom if at == node)
        for flows, replicas, headroom in plans
    )


def random_case(seed, as_services=False):
    """Handovers and ways of sharing take turns. Every third case shares nothing."""
    rng = random.Random(seed)
    shares = seed % 3 > 0
    nodes, links = random_network(rng, has_bandwidth=rng.random() < 0.7)
    names = [node["name"] for node in nodes]
    has_sizes = shares and rng.random() < 0.6
    apps = [random_app(rng, name, names[:-1], has_sizes) for name in "ab"]
    slot = rng.randint(25, 45)
    slots = rng.randint(4, 6)
    duration = slot * (slots - rng.choice([0, 0, 0.4]))
    series = {
        name: [
            (time, rng.uniform(1, 5))
            for time in [0, *sorted(rng.sample(range(1, int(duration * 1.2)), slots))]
        ]
        for name in ["a", *rng.sample(["b", *names[:-1]], rng.randint(0, 2))]
    }
    percentile = rng.choice(["mean", "mean", 0.9])
    plans = random_plans(rng, apps, names, slots, rng.random() < 0.5 and percentile == "mean")
    for node in nodes[:-1]:
        cpu = (most_cpu(apps, plans, node["name"]) or 1) * rng.uniform(1.01, 1.5)
        node["capacity"] = {"cpu": cpu}
    traffic = {app["name"]: random_traffic(rng, shares) for app in apps}
    simulation = {"start": "empty", "apps": traffic}
    if shares:
        simulation["cpu_sharing"] = ["fair", "priority", "reserved"][seed // 2 % 3]
        simulation["link_scheduling"] = rng.choice(["fifo", "priority"])
    may_stay = all(each.get("routing") != "least_delay" for each in traffic.values())
    tables = {
        "seed": seed,
        "network": {"kind": "explicit", "nodes": nodes, "links": links},
        "apps": apps,
        "model": {
            "load_step": RATE,
            "round_trip": rng.random() < 0.5,
            "deadline_percentile": percentile,
        },
        "simulation": simulation,
        "failures": random_failures(rng, names, duration, may_stay),
        "dynamics": {
            "duration": duration,
            "slot": slot,
            "startup": slot * rng.choice([0, 0.2, 0.45, 0.7, 1.3, 2.2]),
            "handover": ["warm", "cold"][seed % 2],
        },
    }
    if as_services:
        helpers.drop_what_services_refuse(tables)
        for flows, replicas, _ in plans:
            if not flows:  # which would ask edgesim for flows and sizes
                flows.append(("a", next(iter(apps[0]["users"])), replicas[0][1], 1e-6))
    return Case(tables, series, plans)


# The product against the reference


def product_results(case, folder, engine, as_services=False):
    overrides = {"simulation.engine": engine, "simulation.replications": REPLICATIONS[engine]}
    scenario, schedule = case.load(folder, overrides)
    if as_services:
        scenario, _ = case.load(folder, overrides | helpers.IDLE_SERVICE)
        schedule = list(map(helpers.with_idle_service, schedule))
    if case.tables["model"]["deadline_percentile"] == "mean":
        return edgesim.run(scenario, plan=schedule, jobs=1)
    # Only a controller's plans are given the headroom that a percentile needs.
    plans = iter(schedule)
    return edgesim.run(scenario, controller=lambda situation, rng: next(plans), jobs=1)


def measured(span, metric, replications):
    if metric == "requests":
        return span.requests / replications
    if metric == "served":
        return 1 - span.counts.lost / span.requests
    return getattr(span, metric).simulated


def deviations(dynamics, timetable, seed):
    """Each comparison in standard errors, and in words.

    If the two simulators agree, so do their spreads. The product's own intervals, which are wide
    on purpose, are therefore not used.
    """
    ours = REPLICATIONS["reference"]
    for key, engines in dynamics.phases.items():
        expected = reference.simulate_schedule(
            timetable,
            failures=key == "with_failures",
            replications=ours,
            seed=f"{key} {seed} {ours}",
        )
        for (engine, phase), ((metric, kind, name), (value, error)) in itertools.product(
            engines.items(), expected.items()
        ):
            span = phase.slots[name] if kind == "slot" else phase.apps[name]
            got = measured(span, metric, phase.replications)
            joint = error * math.sqrt(1 + ours / phase.replications)
            if metric in ("on_time", "served"):
                joint += UNSEEN / ERRORS / (expected["requests", kind, name].value * ours)
            about = f"{engine} {key} {metric} of {kind} {name}"
            if span.counts.in_flight:
                about += f", with {span.counts.in_flight} in flight"
            yield (got - value) / joint, f"{about}: {got:.4f}, not {value:.4f} ± {joint:.4f}"


def complaints(dynamics, timetable, seed):
    return [
        words for errors, words in deviations(dynamics, timetable, seed) if abs(errors) > ERRORS
    ]


def assert_same_accounts(dynamics, timetable):
    assert [slot.migrations for slot in dynamics.slots] == timetable.migrations
    assert dynamics.migrations == sum(timetable.migrations)
    costs = [
        paid / (end - at) for paid, (at, end) in zip(timetable.paid, timetable.spans, strict=True)
    ]
    assert [slot.cost for slot in dynamics.slots] == pytest.approx(costs, rel=1e-9)
    assert dynamics.cost == pytest.approx(sum(timetable.paid) / timetable.end, rel=1e-9)
    loads = [sum(map(sum, by_app)) for by_app in zip(*timetable.loads, strict=True)]
    assert [slot.load for slot in dynamics.slots] == pytest.approx(loads, rel=1e-9)


def assert_agreement(case, folder, engine):
    results = product_results(case, folder, engine)
    timetable = reference.Timetable(results.scenario, results.schedule, case.tables, case.series)
    assert_same_accounts(results.findings.dynamics, timetable)
    wrong = complaints(results.findings.dynamics, timetable, case.tables["seed"])
    assert not wrong, "\n".join(wrong)


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_random_schedules_agree_with_the_reference(seed, tmp_path):
    assert_agreement(random_case(seed), tmp_path, "simpy" if seed % 5 == 4 else "fast")


@pytest.mark.slow
@pytest.mark.parametrize("seed", [*SEEDS, 28, 37])
def test_so_do_they_on_the_engines_for_services(seed, tmp_path):
    """In the last two cases, a replica's size changes much while it serves a visit."""
    case = random_case(seed, as_services=True)
    results = product_results(case, tmp_path, "simpy" if seed % 5 == 4 else "fast", True)
    plain, _ = case.load(tmp_path)
    schedule = list(map(helpers.without_idle_service, results.schedule))
    timetable = reference.Timetable(plain, schedule, case.tables, case.series)
    wrong = complaints(results.findings.dynamics, timetable, seed)
    assert not wrong, "\n".join(wrong)


@pytest.mark.slow
def test_with_services_a_given_schedule_keeps_its_sizes_and_a_controller_stays_within_room(
    tmp_path,
):
    for seed in range(30):
        case = random_case(seed, as_services=True)
        scenario, _ = case.load(tmp_path, helpers.IDLE_SERVICE)
        given = list(map(helpers.with_idle_service, case.load(tmp_path)[1]))
        assert list(edgesim.place(scenario, plan=given, jobs=1).schedule) == given
        sized = edgesim.place(scenario, controller=lambda now, rng, given=given: given[now.slot])
        for plan in sized.schedule:
            held = allocation(scenario.problem, plan).sum(axis=0)
            assert (held <= scenario.problem.nodes.capacity * (1 + 1e-9)).all()


def test_stations_without_any_flow_agree_with_the_reference(tmp_path):
    case = random_case(9)
    case.tables["failures"] = {"enabled": False}
    for flows, _, _ in case.plans[::2]:
        flows.clear()
    assert_agreement(case, tmp_path, "fast")


def test_cost_and_migrations_of_many_schedules_are_exact(tmp_path):
    for case in map(random_case, range(30)):
        scenario, schedule = case.load(tmp_path)
        dynamics = edgesim.place(scenario, plan=schedule, jobs=1).findings.dynamics
        assert_same_accounts(
            dynamics, reference.Timetable(scenario, schedule, case.tables, case.series)
        )


def test_the_other_handover_is_told_apart(tmp_path):
    case = random_case(0)
    case.tables["failures"] = {"enabled": False}
    results = product_results(case, tmp_path, "fast")
    cold, _ = case.load(tmp_path, {"dynamics.handover": "cold"})
    timetable = reference.Timetable(cold, results.schedule, case.tables, case.series)
    assert len(complaints(results.findings.dynamics, timetable, 0)) > 5
    with pytest.raises(AssertionError):
        assert_same_accounts(results.findings.dynamics, timetable)
