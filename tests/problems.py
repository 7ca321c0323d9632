"""Small problems for tests, built without a scenario file."""

from pathlib import Path

import numpy as np
import pytest

from edgesim.model import Apps, Curves, Nodes, Problem

ROOT = Path(__file__).parent.parent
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
        position=np.full((3, 2), np.nan),
    )
    apps = Apps(
        names=tuple(f"app{index}" for index in range(count)),
        classes=("demo",) * count,
        deadline=per_app(deadline),
        rate=per_app(rate),
        work=per_app(work),
        availability=per_app(app_availability),
        max_replicas=per_app(max_replicas, np.int64),
        demand=Curves.linear(per_app(per_load)[:, None], per_app(base)[:, None]),
        link_delay=np.tile(np.array(link_delay, float), (count, 1)),
        users=np.array(users, np.int64),
    )
    return Problem(("cpu",), nodes, np.array([[0, 1], [1, 2]]), apps, **model)
