"""Small problems for tests, built without a scenario file."""

from pathlib import Path

import numpy as np
import pytest

import edgesim
from edgesim.model import Apps, Curves, Nodes, Problem

ROOT = Path(__file__).parents[2]
SCENARIOS = ROOT / "scenarios"
SHARED = ROOT.parent / "shared"
REFERENCE = SHARED / "reference"
REFERENCE_CASES = [
    "bs4-apps6",
    "bs9-apps12",
    "bs9-apps50",
    "bs25-apps10",
    *(f"bs25-apps50-{letter}" for letter in "abcd"),
]

needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="../shared is absent")


def line_problem(
    *,
    users=((1, 0, 0),),
    rate=1.0,
    work=1.0,
    per_load=1.0,
    base=1.0,
    deadline=5.0,
    percentile=np.nan,
    max_replicas=3,
    app_availability=0.9,
    capacity=(10, 100, np.inf),
    node_availability=(0.9, 0.99, 0.999),
    link_delay=(1.0, 10.0),
    **model,
):
    """bs - core - cloud, with CPU as the only resource, and an app for each row of `users`."""
    count = len(users)

    def per_app(value, dtype=float):
        return np.broadcast_to(value, count).astype(dtype)

    nodes = Nodes(
        names=("bs", "core", "cloud"),
        tiers=("bs", "core", "cloud"),
        capacity=np.array(capacity, float)[:, None],
        availability=np.array(node_availability, float),
        replica_cost=np.array([0.1, 0.05, 0.025]),
        resource_cost=Curves.linear([[0.1], [0.05], [0.025]]),
        idle_power=np.array([50.0, 100, 0]),
        cpu_power=np.array([3.0, 2, 1]),
        position=np.full((3, 2), np.nan),
    )
    apps = Apps(
        names=tuple(f"app{index}" for index in range(count)),
        classes=("demo",) * count,
        deadline=per_app(deadline),
        percentile=per_app(percentile),
        rate=per_app(rate),
        work=per_app(work),
        availability=per_app(app_availability),
        max_replicas=per_app(max_replicas, np.int64),
        demand=Curves.linear(per_app(per_load)[:, None], per_app(base)[:, None]),
        link_delay=np.tile(np.array(link_delay, float), (count, 1)),
        users=np.array(users, np.int64),
    )
    return Problem(("cpu",), nodes, np.array([[0, 1], [1, 2]]), apps, **model)


THREE_NODE = SCENARIOS / "three_node.toml"

QUICK = {
    "simulation.simpy_budget": 20_000,
    "simulation.fast_budget": 2_000_000,
    "simulation.replications": 8,
    "failures.simpy_budget": 10_000,
    "failures.fast_budget": 200_000,
    "failures.timeline_budget": 100_000,
}
QUICK_FLAGS = ["--jobs=1", *(f"--set={key}={value}" for key, value in QUICK.items())]


def single_queue(utilisation, deadline=2.0, **tables):
    """One replica on its users' station: λ = `utilisation` and μ = 1."""
    document = {
        "model": {"load_step": utilisation},
        "network": {
            "nodes": [{"name": "bs"}, {"name": "cloud", "tier": "cloud"}],
            "links": [{"ends": ["bs", "cloud"], "delay": 1000}],
        },
        "apps": [
            {
                "name": "app",
                "deadline": deadline,
                "rate": utilisation,
                "work": 1,
                "availability": 0.9,
                "max_replicas": 1,
                "demand": {"cpu": {"base": 1}},
                "users": {"bs": 1},
            }
        ],
    }
    scenario = edgesim.load(document, {k.replace("__", "."): v for k, v in tables.items()})
    return scenario, edgesim.Plan.from_flows(scenario.problem, [(0, 0, 0, utilisation)])


def run_three_node(overrides):
    """The findings on the plan that the scenario's comments work out."""
    scenario = edgesim.load(THREE_NODE, overrides)
    flows = [("control", "bs", "bs", 1), ("control", "bs", "core", 2)]
    plan = edgesim.Plan.from_flows(scenario.problem, flows)
    return edgesim.run(scenario, plan=plan, jobs=1).findings


def holds(comparison, value):
    return comparison.low <= value <= comparison.high


def advised(advice):
    """The override that a phase's advice asks for."""
    key, value = advice.rpartition("--set ")[2].split("=")
    return {key: float(value)}
