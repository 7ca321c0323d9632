"""The least deadline violation of a tiny problem, by trying every plan."""

import itertools
import math
from collections import Counter

from tests.support.oracle import Oracle


def every_plan(problem):
    """Each feasible δ without idle replicas, and its three objectives."""
    oracle, nodes = Oracle(problem), range(len(problem.nodes))
    sources = Counter(oracle.requests)
    splits = [itertools.combinations_with_replacement(nodes, count) for count in sources.values()]
    for choice in itertools.product(*splits):
        delta = Counter(
            (*pair, v) for pair, split in zip(sources, choice, strict=True) for v in split
        )
        load = Counter((a, v) for a, _, v in delta.elements())
        replicas = Counter(a for a, _ in load)
        if (
            all(count <= oracle.limit(a) for a, count in replicas.items())
            and all(oracle.spare_rate(a, count) > 0 for (a, _), count in load.items())
            and all(
                sum(oracle.h(a, r, n) for (a, host), n in load.items() if host == v)
                <= oracle.capacity[v][r] + 1e-9
                for v in nodes
                for r in oracle.resources
            )
        ):
            yield delta, oracle.score(delta)


def least_violation(problem):
    return min((scores[0] for _, scores in every_plan(problem)), default=math.inf)
