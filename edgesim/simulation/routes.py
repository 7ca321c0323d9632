"""One app's shortest routes to its replicas, as the arrays that the router takes."""

from typing import NamedTuple

import numpy as np

from edgesim.core.arrays import FloatArray, IntArray
from edgesim.model import Plan, Problem
from edgesim.model.links import direction_ends
from edgesim.model.problem import hop_delays
from edgesim.model.routes import link_graph, rounded_delay, routes_to


class Routes(NamedTuple):
    """Replicas go by their place in `hosts`. The routes are those when nothing has failed."""

    hosts: IntArray
    delay: FloatArray
    """One way, by replica and node."""
    next_node: IntArray
    """By replica and node."""
    nearest_first: IntArray
    """By node: the replicas in order of delay. Ties go to the node listed first."""
    link_delay: FloatArray
    """With the time to transmit."""
    first_neighbour: IntArray
    """By node, and one more for the end: where its entries begin in the next two."""
    neighbour: IntArray
    """In ascending order for each node."""
    link_to_neighbour: IntArray
    direction_to_neighbour: IntArray


def routes_of(problem: Problem, plan: Plan, app: int) -> Routes:
    """Each app has its own link delays, so its own routes."""
    nodes, links, link_delay = len(problem.nodes), problem.links, hop_delays(problem)[app]
    hosts = np.flatnonzero(plan.replicas[app])
    delay, next_node = routes_to(link_graph(nodes, links, link_delay), hosts)
    tails, heads = direction_ends(problem).T
    order = np.lexsort((heads, tails))
    return Routes(
        hosts=hosts,
        delay=delay,
        next_node=next_node.astype(np.int64),
        nearest_first=np.argsort(rounded_delay(delay.T), axis=1, kind="stable").copy(),
        link_delay=link_delay.copy(),
        first_neighbour=np.searchsorted(tails[order], np.arange(nodes + 1)),
        neighbour=heads[order],
        link_to_neighbour=order // 2,
        direction_to_neighbour=order,
    )
