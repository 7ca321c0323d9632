"""A particle swarm that searches the decoder's keys.

edgesim place scenarios/paper.toml --placement examples/particle_swarm.py:swarm
"""

import time

import numpy as np

import edgesim

INERTIA, PULL = 0.73, 1.5  # the usual constriction coefficients
WEIGHTS = [1, 1e-3, 1e-3]  # for deadline violation, cost and unavailability


def swarm(problem, rng, report, time_limit, particles=40, iterations=100):
    """edgesim supplies `report` and `time_limit`. `[placement.options]` can set the others."""
    decoder, end = edgesim.Decoder(problem), time.monotonic() + time_limit
    position = rng.random((particles, decoder.length))
    velocity = np.zeros_like(position)
    best, best_scores = position.copy(), decoder.scores(position)

    for _ in range(iterations):
        leader = (best_scores @ WEIGHTS).argmin()
        report(best_scores[leader])  # one point of convergence.png
        if time.monotonic() > end:
            break
        personal, social = PULL * rng.random((2, *position.shape))
        velocity = (
            INERTIA * velocity + personal * (best - position) + social * (best[leader] - position)
        )
        position = np.clip(position + velocity, 0, 1)
        scores = decoder.scores(position)
        improved = scores @ WEIGHTS < best_scores @ WEIGHTS
        best[improved], best_scores[improved] = position[improved], scores[improved]

    return decoder.plan(best[(best_scores @ WEIGHTS).argmin()])


if __name__ == "__main__":
    scenario = edgesim.load({"workload": {"apps": 20, "users": 4000}})
    results = edgesim.place(scenario, swarm)
    edgesim.save(results, "results/swarm")
    print(results)
