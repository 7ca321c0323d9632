"""Scenarios whose truth is hard to see, and how often the intervals hold it."""

import shutil
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
from scipy import sparse, stats
from scipy.sparse.linalg import spsolve

import edgesim
from tests.support.problems import ROOT, holds, single_queue

CASES = ROOT / "tests" / "faults" / "cases"


def case(name, overrides=None):
    return edgesim.load(CASES / name / "scenario.toml", overrides)


def trace_with_a_peak(folder):
    """The case `trace-spike` and its trace: an hour at 0.1 requests/ms, with one busy second."""
    shutil.copytree(CASES / "trace-spike", folder, dirs_exist_ok=True)
    rng = np.random.default_rng(0)
    quiet, peak = rng.random(360_000) * 3.6e6, 1.8e6 + rng.random(3000) * 1000
    times = np.sort(np.concatenate([quiet, peak]))
    np.savetxt(Path(folder, "sent.csv"), times, "%.4f", header="time", comments="")
    return Path(folder, "scenario.toml")


BURSTS = {"rate": 0.5, "on": 100, "off": 400, "mttr": 500, "availability": 0.9, "deadline": 300}


def bursts_with_failures(**overrides):
    """One replica with μ = 1, whose bursts build a backlog that only a failure may end."""
    settings = {
        "simulation.arrivals": {"kind": "bursty", "on": BURSTS["on"], "off": BURSTS["off"]},
        "simulation.engine": "fast",
        "simulation.fast_budget": 10_000,
        "tiers.bs.availability": 1,
        "failures.mttr": BURSTS["mttr"],
        "failures.timeline_budget": 1000,
    }
    return single_queue(BURSTS["rate"], BURSTS["deadline"], **settings | overrides)


@cache
def bursts_on_time(size=6000):
    """The truth for `bursts_with_failures`, from its Markov chain: the share served on time."""
    rate, on, off, mttr, availability, deadline = BURSTS.values()
    failure_rate, peak = (1 - availability) / availability / mttr, rate * (on + off) / on
    # States are pairs of a queue length, or "down" after the last, and awake or asleep.
    shift = sparse.eye(size + 1, k=1, format="lil")
    shift[size - 1, size] = 0
    breaking = sparse.lil_matrix((size + 1, size + 1))
    breaking[:size, size], breaking[size, 0] = failure_rate, 1 / mttr
    rates = sparse.kron(shift, np.diag([peak, 0])) + sparse.kron(shift.T + breaking, np.eye(2))
    rates += sparse.kron(sparse.eye(size + 1), [[0, 1 / on], [1 / off, 0]])
    balance = (rates - sparse.diags(np.ravel(rates.sum(axis=1)))).T.tolil()
    balance[0] = np.eye(1, 2 * size + 2)
    awake = spsolve(balance.tocsc(), np.eye(1, 2 * size + 2)[0])[::2]
    services, leaving = np.arange(size) + 1, 1 + failure_rate
    in_time = leaving**-services * stats.gamma.cdf(deadline * leaving, services)
    return awake[:size] @ in_time / awake.sum()


def coverage(scenario, plan, pick, truth, seeds):
    """The share of `seeds` whose interval holds `truth`, and the intervals' mean half-width."""
    found = [
        pick(edgesim.run(replace(scenario, seed=seed), plan=plan, jobs=1).findings)
        for seed in seeds
    ]
    return np.mean([holds(each, truth) for each in found]), np.mean(
        [(each.high - each.low) / 2 for each in found]
    )


def mean_response_time(findings):
    return next(iter(findings.longest_steady.apps.values())).response_time


def served(findings):
    return next(iter(findings.longest_failures.apps.values())).served


def on_time(findings):
    return next(iter(findings.longest_failures.apps.values())).on_time


def long_repairs(spare, **overrides):
    """Two sites that are up 99.9% of the time, with repairs of an hour. Each has a load of 1.

    With a `spare` under 1, the survivor builds a backlog that outlasts the outage by far.
    """
    sites = ("east", "west")
    document = {
        "network": {
            "nodes": [*({"name": name} for name in sites), {"name": "cloud", "tier": "cloud"}],
            "links": [{"ends": list(sites), "delay": 2}, {"ends": ["east", "cloud"], "delay": 50}],
        },
        "tiers": {"bs": {"availability": 0.999}},
        "apps": [
            {
                "name": "app",
                "deadline": 40,
                "rate": 1,
                "work": 1,
                "availability": 1,
                "demand": {"cpu": {"per_load": 1, "base": spare}},
                "users": dict.fromkeys(sites, 1),
            }
        ],
        "simulation": {"engine": "fast", "fast_budget": 100_000},
        "failures": {"mttr": "1 h", "fast_budget": 1_000_000, "timeline_budget": 1000},
    }
    scenario = edgesim.load(document, overrides)
    return scenario, edgesim.Plan.from_flows(scenario.problem, [(0, 0, 0, 1), (0, 1, 1, 1)])


def long_repairs_on_time(spare):
    """The truth for `long_repairs`, as a fluid and to first order in the share of time down.

    While one site is down, the other is late with all the load. It then takes (1 - spare)/spare
    times as long to work off its backlog, and is late with its own half.
    """
    either_down = 2 * 0.001
    return 1 - either_down * (1 + (1 - spare) / spare / 2)


def frequent_outages():
    """The same sites, up 90% of the time with repairs of 2 s; and the share on time.

    The refined formula gives that, since it solves so few parts exactly.
    """
    changes = {"tiers.bs.availability": 0.9, "failures.mttr": "2 s", "apps.0.deadline": 300}
    scenario, plan = long_repairs(0.4, **changes)
    return (scenario, plan), on_time(edgesim.run(scenario, plan=plan, jobs=1).findings).refined
