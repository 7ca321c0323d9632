"""Small scenarios of apps that call services, and the cases that theory solves."""

import math
from collections.abc import Callable
from typing import NamedTuple

import edgesim

TWO_NODES = {
    "kind": "explicit",
    "nodes": [{"name": "a", "x": 0, "y": 0}, {"name": "cloud", "tier": "cloud", "x": 1, "y": 0}],
    "links": [{"ends": ["a", "cloud"], "delay": 0}],
}


def app_of(calls, rate, name="app", deadline=1000, **keys):
    """Its users at node `a` send `rate` requests per ms."""
    return {
        "name": name,
        "deadline": deadline,
        "rate": rate,
        "users": {"a": 1},
        "calls": calls,
    } | keys


def core(work, *calls, **keys):
    """A service whose replicas have one core."""
    service = {"work": f"{work} ms", "cores": 1} | keys
    return service | {"calls": list(calls)} if calls else service


def scenario_of(services, apps, overrides=None):
    """Without failures, on the fast engine, and by default on a network without delays."""
    tables = {
        "network": TWO_NODES,
        "model": {"load_step": 1e-4, "core_speed": "1000 MIPS"},
        "services": services,
        "apps": apps,
        "failures": {"enabled": False},
        "simulation": {"engine": "fast", "fast_budget": 2_000_000},
    }
    return edgesim.load(tables, overrides)


def plan_on(scenario, **hosts):
    """Each service at its `hosts`, or else on the cloud. Calls go to the nearest replica."""
    apps = scenario.problem.apps
    hosted = [
        name for name, has_replicas in zip(apps.names, apps.is_hosted, strict=True) if has_replicas
    ]
    replicas = [(name, node) for name in hosted for node in hosts.get(name, ["cloud"])]
    return edgesim.Plan.from_flows(scenario.problem, [], replicas)


def steady_of(scenario, **hosts):
    """The fault-free phase of the last engine."""
    return edgesim.run(scenario, plan=plan_on(scenario, **hosts), jobs=1).findings.longest_steady


class Exact(NamedTuple):
    """A case, the comparison of its first app that theory gives, and that value."""

    services: dict
    apps: list
    truth: float
    figure: Callable = lambda steady: steady.apps["app"].response_time
    link_delay: float = 0.0

    def measure(self, overrides):
        overrides = {"network.links.0.delay": self.link_delay} | overrides
        return self.figure(steady_of(scenario_of(self.services, self.apps, overrides)))


def _late(steady):
    return steady.apps["app"].miss_ratio


def _tandem_tail(first, second, time):
    return (second * math.exp(-first * time) - first * math.exp(-second * time)) / (second - first)


_TRIES = {"retries": 1, "retry_budget": 10}
_MIX = {"cores": 1, "operations": {"short": {"work": "0.5 ms"}, "long": {"work": "10 ms"}}}
EXACT = {
    "calls in sequence": Exact(
        {"front": core(1, {"to": "db", "count": 2.5}), "db": core(0.5)},
        [app_of(["front"], 0.4)],
        truth=2 * 3 + 1 / (1 - 0.4) + 2.5 / (2 - 2.5 * 0.4),
        link_delay=3,
    ),
    "the tail of two in tandem": Exact(
        {"one": core(1, "two"), "two": core(0.5)},
        [app_of(["one"], 0.5, deadline=5)],
        _tandem_tail(0.5, 1.5, 5),
        _late,
    ),
    "a shared service with different works": Exact(
        {"db": _MIX},
        [
            app_of([{"to": "db", "operation": "short"}], 0.3103),
            app_of([{"to": "db", "operation": "long"}], 0.0345, "other"),
        ],
        0.5 + (0.3103 * 0.5**2 + 0.0345 * 10**2) / (1 - 0.3103 * 0.5 - 0.0345 * 10),
    ),
    "fork and join of two": Exact(
        {"one": core(1), "two": core(1)}, [app_of([["one", "two"]], 0.6)], (12 - 0.6) / 8 / 0.4
    ),
    "ten parallel calls to one replica": Exact(
        {"db": core(1)},
        [app_of([{"to": "db", "count": 10, "parallel": True}], 0.07)],
        10 + 0.7 * 11 / (2 * 0.3),
    ),
    "a timeout": Exact(
        {"db": core(1)}, [app_of([{"to": "db", "timeout": 4}], 0.5)], math.exp(-0.5 * 4), _late
    ),
    # Each try at the last level fails with 1/2, and a request is lost if all four do.
    "two tries at each of two levels": Exact(
        {
            "front": {"calls": [{"to": "db", "timeout": math.log(2), **_TRIES}]},
            "db": {"delay": 1},
        },
        [app_of([{"to": "front", **_TRIES}], 1.0)],
        0.5**4,
        _late,
    ),
}


def coverage_of(case, seeds, overrides=None):
    """For how many seeds the interval holds the truth."""
    figures = (case.measure({"seed": seed} | (overrides or {})) for seed in range(seeds))
    return sum(each.low <= case.truth <= (each.high or math.inf) for each in figures)
