"""What `edgesim check` shows of a network: enough to catch a slip of units."""

from collections.abc import Iterator

import numpy as np

from edgesim.core.arrays import FloatArray
from edgesim.model import Problem
from edgesim.model.problem import MBPS_PER_MB_PER_MS
from edgesim.model.routes import delays_from, link_graph
from edgesim.results import words
from edgesim.scenario.amounts import unit_of

_MOST_SOURCES = 1000
"""With more nodes, the diameter is sought from the farthest ones only."""
_SWEEPS = 4


def spreads(problem: Problem) -> Iterator[tuple[str, ...]]:
    """Rows of a name, and the least, median and greatest value. Delays are over all apps."""
    delays = problem.apps.link_delay
    nodes = problem.nodes
    to_the_cloud = (problem.links == problem.cloud).any(axis=1)
    rows: dict[str, FloatArray] = {
        "link delay (ms)": delays[:, ~to_the_cloud],
        "link delay to the cloud (ms)": delays[:, to_the_cloud],
        "bandwidth (Mb/s)": problem.bandwidth * MBPS_PER_MB_PER_MS,
    }
    for tier in dict.fromkeys(nodes.tiers):
        own = nodes.capacity[np.array(nodes.tiers) == tier]
        for k, resource in enumerate(problem.resources):
            rows[f"{tier}: {resource} ({unit_of(resource).bare})"] = own[:, k]
    for name, values in rows.items():
        if (finite := values[np.isfinite(values)]).size:
            yield name, *map(words.number, np.quantile(finite, [0, 0.5, 1]).tolist())


def diameter(problem: Problem) -> str:
    """The longest of the shortest routes between edge nodes, for the app with the slowest links."""
    edge = np.delete(np.arange(len(problem.nodes)), problem.cloud)
    app = int(problem.apps.link_delay.sum(axis=1).argmax())
    graph = link_graph(len(problem.nodes), problem.links, problem.apps.link_delay[app])
    is_exact = len(edge) <= _MOST_SOURCES
    sources = edge if is_exact else edge[:1]
    for _ in range(0 if is_exact else _SWEEPS):
        sources = edge[delays_from(graph, sources)[:, edge].argmax(axis=1)]
    longest = delays_from(graph, sources)[:, edge].max() if len(edge) else 0.0
    whose = f", for {problem.apps.names[app]}" * bool(np.ptp(problem.apps.link_delay, axis=0).any())
    return f"Diameter: {'at least ' * (not is_exact)}{words.number(longest)} ms one way{whose}"
