"""How often the intervals hold the true value. `benchmarks/coverage.py` runs this at length."""

import math

import numpy as np

import edgesim
from tests.support.problems import holds, single_queue


def queue_coverage(utilisation, seeds, **simulation):
    """On an M/M/1 queue whose deadline is twice its mean, by figure."""
    mean = 1 / (1 - utilisation)
    truths = {"response_time": mean, "miss_ratio": math.exp(-2), "p99": mean * math.log(100)}
    hits = []
    for seed in range(seeds):
        scenario, plan = single_queue(
            utilisation,
            deadline=2 * mean,
            seed=seed,
            simulation={"engine": "fast", **simulation},
            failures__enabled=False,
        )
        (phase,) = edgesim.simulate(scenario, plan, jobs=1).steady.values()
        hits.append([holds(phase.groups.apps["app"].estimates[k], v) for k, v in truths.items()])
    return dict(zip(truths, np.mean(hits, axis=0).tolist(), strict=True))


def availability_coverage(seeds, **failures):
    """Of one replica with availability 0.9, on a node with 0.9."""
    hits = []
    for seed in range(seeds):
        simulation = {"engine": "fast", "duration": 1}
        scenario, plan = single_queue(0.5, seed=seed, simulation=simulation, failures=failures)
        hits.append(holds(edgesim.simulate(scenario, plan, jobs=1).availability.mean, 1 - 0.81))
    return float(np.mean(hits))
