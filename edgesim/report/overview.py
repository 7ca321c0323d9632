"""What `edgesim check` shows of a network: enough to catch a slip of units."""

from collections.abc import Iterator

import numpy as np

from edgesim.analytic.queues.asking import quickest_nodes
from edgesim.core.arrays import FloatArray
from edgesim.core.units import SIZE, SPEED
from edgesim.model import CPU, Problem
from edgesim.model.problem import MBPS_PER_MB_PER_MS
from edgesim.model.routes import delays_from, link_graph
from edgesim.model.shown_units import PER_SECOND, cpu_unit
from edgesim.results import words

_MOST_SOURCES = 1000
"""With more edge nodes, routes between all pairs take too long, and the diameter is estimated."""

_JUMPS = 4
"""How often that estimate moves on to the farthest node. A few jumps reach the network's rim."""


def spreads(problem: Problem) -> Iterator[tuple[str, ...]]:
    """Yield rows of a name, and the least, median and greatest value. Delays are over all apps."""
    delays = problem.apps.link_delay
    nodes = problem.nodes
    cpu = cpu_unit(problem)
    to_the_cloud = (problem.links == problem.cloud).any(axis=1)
    rows: dict[str, FloatArray] = {
        "link delay (ms)": delays[:, ~to_the_cloud],
        "link delay to the cloud (ms)": delays[:, to_the_cloud],
        "bandwidth (Mb/s)": problem.bandwidth * MBPS_PER_MB_PER_MS,
    }
    for tier in dict.fromkeys(nodes.tiers):
        is_in_tier = np.array(nodes.tiers) == tier
        rows[f"{tier}: cpu ({cpu.name})"] = (nodes.capacity[:, CPU] / cpu.size)[is_in_tier]
        rows[f"{tier}: core speed (MIPS)"] = nodes.core_speed[is_in_tier] / float(
            SPEED.units["MIPS"]
        )
        for k, resource in enumerate(problem.resources):
            if k != CPU:
                rows[f"{tier}: {resource} ({SIZE.bare})"] = nodes.capacity[is_in_tier, k]
    if problem.has_real_servers:
        quickest = nodes.core_speed[quickest_nodes(problem)]
        rows["work on the quickest core (ms)"] = (problem.apps.work / quickest)[
            problem.apps.is_hosted
        ]
        rows["load step (/s)"] = np.array([problem.load_step * PER_SECOND.factor])

    for name, values in rows.items():
        finite = values[np.isfinite(values)]
        if finite.size:
            quantiles = np.quantile(finite, [0, 0.5, 1]).tolist()
            yield name, *map(words.number, quantiles)


def diameter(problem: Problem) -> str:
    """Return a line on the longest of the shortest routes between edge nodes.

    It is for the app with the slowest links.
    """
    link_delay = problem.apps.link_delay
    app = int(link_delay.sum(axis=1).argmax())
    graph = link_graph(len(problem.nodes), problem.links, link_delay[app])
    edge_nodes = np.delete(np.arange(len(problem.nodes)), problem.cloud)

    if len(edge_nodes) <= _MOST_SOURCES:
        line = "Diameter:"
        sources = edge_nodes
    else:
        line = "Diameter: at least"
        sources = edge_nodes[:1]
        for _ in range(_JUMPS):
            farthest = delays_from(graph, sources)[:, edge_nodes].argmax(axis=1)
            sources = edge_nodes[farthest]
    longest = delays_from(graph, sources)[:, edge_nodes].max() if len(edge_nodes) else 0.0

    line += f" {words.number(longest)} ms one way"
    delays_differ_by_app = np.ptp(link_delay, axis=0).any()
    if delays_differ_by_app:
        line += f", for {problem.apps.names[app]}"
    return line
