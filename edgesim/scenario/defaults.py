"""The paper's Table 4, written as a scenario would write it. These are the defaults."""

import math
from typing import Any


def _tier(cpu: float, ram: float, disk: float, availability: float, cost: float) -> dict[str, Any]:
    return {
        "capacity": {"cpu": cpu, "ram": ram, "disk": disk},
        "availability": availability,
        "replica_cost": cost,
        "unit_cost": {"cpu": cost, "ram": cost, "disk": cost},
    }


def _footprint(memory: float, edge_delay: float, cloud_delay: float) -> dict[str, Any]:
    demand = {"per_load": [1, memory], "base": [1, memory]}
    edge = [1, edge_delay]
    return {
        "demand": {"ram": demand, "disk": demand},
        "link_delay": {"bs-bs": edge, "bs-core": edge, "core-cloud": [10, cloud_delay]},
    }


# Table 4 has no values for power. These are placeholders of a plausible size.
_POWER: dict[str, dict[str, Any]] = {
    "bs": {"idle_power": 50, "cpu_power": 2.5},
    "core": {"idle_power": 150, "cpu_power": 1.5},
    "cloud": {"idle_power": 0, "cpu_power": 1},
}

TIERS = {
    "bs": _tier(40, 4000, 16000, availability=0.9, cost=0.1) | _POWER["bs"],
    "core": _tier(200, 8000, 32000, availability=0.99, cost=0.05) | _POWER["core"],
    "cloud": _tier(math.inf, math.inf, math.inf, availability=0.999, cost=0.025) | _POWER["cloud"],
}

CLASSES: dict[str, dict[str, Any]] = {
    "mmtc": {
        "deadline": [100, 1000],
        "rate": [0.0002, 0.001],
        "work": [1, 5],
        "availability": [0.8, 0.9],
        **_footprint(memory=10, edge_delay=2, cloud_delay=12),
    },
    "embb": {
        "deadline": [10, 50],
        "rate": [0.001, 0.01],
        "work": [1, 10],
        "availability": [0.8, 0.9],
        **_footprint(memory=50, edge_delay=5, cloud_delay=15),
    },
    "urllc": {
        "deadline": [1, 10],
        "rate": [0.02, 0.2],
        "work": [1, 5],
        "availability": [0.9, 0.99],
        **_footprint(memory=10, edge_delay=2, cloud_delay=12),
    },
}

NEW_CLASS = {key: CLASSES["mmtc"][key] for key in ("availability", "demand", "link_delay")}
"""What a class of the user's own gets unless it says otherwise."""

SHARES = {
    "user_share": {"mmtc": 0.7, "embb": 0.2, "urllc": 0.1},
    "app_share": {"mmtc": 0.34, "embb": 0.33, "urllc": 0.33},
}


def cpu_demand(work: float, deadline: float) -> dict[str, float]:
    """The CPU sizing: H1 = W and H2 = W/D + 1."""
    return {"per_load": work, "base": work / deadline + 1}
