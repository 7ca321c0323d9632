"""How hard a plan's replicas and links are pressed, and so for how long they remember.

Like `sizing.congestion`, this sizes runs and widens intervals, and never enters an estimate.
"""

import math
from typing import NamedTuple

import numpy as np

from edgesim.core.arrays import BoolArray, FloatArray
from edgesim.model.call_loads import route_calls
from edgesim.model.constraints import is_stable
from edgesim.model.links import crossings, link_utilisation, links_can_queue
from edgesim.model.problem import call_graph
from edgesim.simulation.services.setup import Setup
from edgesim.simulation.sizing.congestion import WARM_UP_RELAXATIONS, episode_at

_PASSAGES = 3
"""After so many mean passages of a request, the last service has its full load."""


class Pressure(NamedTuple):
    """One slot's, if every first try succeeds. Times are in ms."""

    load: FloatArray
    busy: FloatArray
    dispersion: FloatArray
    """That of the work which comes, per visit."""
    episode: FloatArray
    """These four are by replica."""
    link_busy: FloatArray
    link_episode: FloatArray
    """These two are by direction."""
    crosses: BoolArray
    """By row and direction."""
    memory: FloatArray
    """By app: the longest episode that its requests may meet."""
    warm_up: float
    excess: float
    """The visits and messages per ms by which overloaded queues grow."""


def pressure_of(setup: Setup, slot: int = 0) -> Pressure:
    """Work it out from the plan's flows, whatever the routing."""
    problem = setup.problem
    graph = call_graph(problem)
    tables = setup.tables
    visits = setup.first_tries(slot).visits

    def by_replica(per_visit: FloatArray | float) -> FloatArray:
        return np.asarray(graph.by_row((visits.T * per_visit).T)[tables.row, tables.node])

    work = graph.operation_table["work"]
    variance = np.array([operation.work_law.variance for operation in setup.operations])
    load = by_replica(1.0)
    offered = by_replica(work)
    busy = offered / tables.cpu[slot].clip(1e-300)
    mixed_variance = by_replica(work**2 * (1 + variance)) * load / (offered**2).clip(1e-300) - 1
    service = busy * tables.cores[slot] / load.clip(1e-300)

    # The visits of one request come together, as a burst does.
    app_load = setup.load[slot].sum(axis=1)
    by_app = [each.arrivals.dispersion(n) for each, n in zip(setup.profiles, app_load, strict=True)]
    together = np.maximum(problem.visits[: graph.apps], graph.uses)
    dispersion = (np.array(by_app)[:, np.newaxis] * together).max(axis=0)[tables.row].clip(1)
    requests = np.array(list(map(episode_at, busy, dispersion, mixed_variance.clip(0))))
    episode = np.where(offered > 0, (requests - dispersion) / load.clip(1e-300) + service, 0.0)

    link_load, link_busy, crosses = _on_links(setup, slot)
    messages = np.array([episode_at(each, 1.0, 1.0) for each in link_busy.tolist()])
    link_episode = (messages - 1 + link_busy) / link_load.clip(1e-300)

    by_row = np.where(crosses, link_episode, 0.0).max(axis=1, initial=0.0)
    np.maximum.at(by_row, tables.row, episode)
    memory = np.where(graph.uses, by_row, 0.0).max(axis=1)
    lead_time = max(profile.arrivals.lead_time for profile in setup.profiles)
    passage = _longest_passage(setup, service / (1 - busy).clip(0.01))
    return Pressure(
        load=load,
        busy=busy,
        dispersion=dispersion + mixed_variance.clip(0),
        episode=episode,
        link_busy=link_busy,
        link_episode=link_episode,
        crosses=crosses,
        memory=memory,
        warm_up=WARM_UP_RELAXATIONS * float(memory.max()) + _PASSAGES * passage + lead_time,
        excess=_excess(load, busy) + _excess(link_load, link_busy),
    )


def _on_links(setup: Setup, slot: int) -> tuple[FloatArray, FloatArray, BoolArray]:
    """By direction, the messages per ms and the utilisation; and which rows cross it."""
    problem = setup.problem
    directions = 2 * len(problem.links)
    crosses = np.zeros((len(problem.apps), directions), np.bool_)
    if not links_can_queue(problem):
        return np.zeros(directions), np.zeros(directions), crosses
    real = route_calls(problem, setup.plans[slot], setup.load[slot])
    crossed = crossings(problem, real)
    crosses[real.flow_app[crossed.flow], crossed.direction] = True
    load = np.bincount(crossed.direction, real.flow_rate[crossed.flow], directions)
    return load.astype(np.float64), link_utilisation(problem, crossed, real.flow_rate), crosses


def _longest_passage(setup: Setup, stay: FloatArray) -> float:
    """Generously, how long a request takes: as if each call went to its slowest replica."""
    tables = setup.tables
    by_row = np.zeros(len(setup.problem.apps))
    sources = np.unique(np.concatenate([setup.origins[1], tables.node]))
    farthest = tables.usual_delay[:, sources].max(axis=1)[tables.tree]
    np.maximum.at(by_row, tables.row, stay + tables.legs[tables.row] * farthest)
    operations = tables.operations
    time = by_row[operations["row"]] + operations["delay"] * (1 + operations["delay_variance"]) / 2
    for call in tables.calls[::-1]:
        rounds = math.ceil(call["count"] / call["parallel"])
        time[call["caller"]] += rounds * (time[call["operation"]] + call["backoff"])
    return float(time[: len(setup.profiles)].max())


def _excess(load: FloatArray, busy: FloatArray) -> float:
    is_overloaded = ~is_stable(busy, 1.0)
    return float(load[is_overloaded] @ (1 - 1 / busy[is_overloaded]).clip(1e-3))
