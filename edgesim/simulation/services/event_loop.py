"""The fast engine for apps that call services: the Python side of its compiled event loop."""

import math
from typing import Any

import numpy as np

from edgesim.core.arrays import IntArray
from edgesim.model.calls import BUCKET
from edgesim.simulation.engines.interface import Departures
from edgesim.simulation.services import loop_state as state
from edgesim.simulation.services.dispatch import NONE, new_directory
from edgesim.simulation.services.ledger import Experiment, Ledger, Sendings, departures
from edgesim.simulation.services.loop_kernels import run_events

_MOST_BYTES = 150_000_000
"""Once its visits take so many, it turns new requests away."""
_FIRST_SLOTS = 256


class CallLoop:
    """The `CallEngine` that is quick. Its pools grow with the visits under way, and no more."""

    def __init__(self, experiment: Experiment, sums: Ledger, rng: np.random.Generator) -> None:
        self._tables = tables = experiment.setup.tables
        self._ledger = sums
        self._directory = new_directory(tables, experiment.fails_over)
        replicas = np.zeros(len(tables.node), state.REPLICA)
        replicas["cpu"] = tables.cpu[0]
        replicas["cores"] = tables.cores[0]
        for name in ("first_waiting", "first_here", "last_here"):
            replicas[name] = NONE
        counts = np.zeros(1, state.COUNTS)
        counts["now"] = experiment.start
        counts["free_visit"] = counts["free_lane"] = NONE
        nodes = tables.usual_delay.shape[1]
        at_once = np.bincount(tables.calls["caller"], tables.calls["parallel"])
        self._loop = state.Loop(
            counts=counts,
            events=np.zeros(0, state.EVENT),
            due=np.zeros(0, state.EVENT),
            visits=np.zeros(0, state.VISIT),
            lanes=np.zeros(0, state.LANE),
            paths=np.zeros((0, _longest_path(experiment)), np.int64),
            ended=np.zeros(0, state.ENDED),
            replicas=replicas,
            buckets=np.full((len(tables.calls), nodes), BUCKET),
            free_at=np.full(len(tables.reached), -math.inf),
            changes=experiment.changes,
            app_of_origin=experiment.setup.origins[0].copy(),
            node_of_origin=experiment.setup.origins[1].copy(),
            queue_limit=experiment.queue_limit,
            margin=int(at_once.max() + tables.cores.max()) + 2,
        )
        self._most_visits = _MOST_BYTES // (state.VISIT.itemsize + 8 * self._loop.paths.shape[1])

    @property
    def held(self) -> IntArray:
        return self._directory.held

    def run(self, sendings: Sendings) -> Departures:
        counts = self._loop.counts
        counts["sent"] = counts["ended"] = 0
        ended = np.empty(len(sendings.time) + counts["visits"][0], state.ENDED)
        self._loop = self._loop._replace(ended=ended)
        while not run_events(
            self._loop, self._tables, self._directory, self._ledger, sendings, self._most_visits
        ):
            self._grow()
        ended = ended[: counts["ended"][0]]
        return departures(ended["sent"], ended["origin"], ended["response"], ended["on_links"])

    def unfinished(self) -> Departures:
        visits = self._loop.visits
        requests = visits[visits["origin"] != NONE]
        never = np.full(len(requests), math.inf)
        return departures(requests["since"], requests["origin"], never, np.zeros(len(requests)))

    def _grow(self) -> None:
        loop = self._loop
        counts = loop.counts[0]
        events = counts["events"] + counts["end_due"] - counts["first_due"]
        if events + counts["visits"] + 2 * loop.margin >= len(loop.events):
            # Two copies of the ring have each event where the longer ring looks for it.
            due = np.resize(loop.due, max(2 * len(loop.due), _FIRST_SLOTS))
            self._loop = loop._replace(events=_doubled(loop.events), due=due)
            return
        size = len(loop.visits)
        visits = _doubled(loop.visits)
        visits["origin"][size:] = NONE
        lanes = _doubled(loop.lanes)
        for pool, head in ((visits, "free_visit"), (lanes, "free_lane")):
            pool["next"][size:] = np.append(np.arange(size + 1, len(pool)), counts[head])
            counts[head] = size
        self._loop = loop._replace(visits=visits, lanes=lanes, paths=_doubled(loop.paths))


def _doubled(table: Any) -> Any:
    larger = np.zeros((max(2 * len(table), _FIRST_SLOTS), *table.shape[1:]), table.dtype)
    larger[: len(table)] = table
    return larger


def _longest_path(experiment: Experiment) -> int:
    """The most links of any route that a message follows hop by hop."""
    tables = experiment.setup.tables
    nodes = tables.usual_delay.shape[1]
    if not (tables.goes_hop_by_hop and len(tables.reached)):
        return 0
    if experiment.breaks_routes:
        return int(nodes)
    target = np.zeros((len(tables.usual_delay), 1), np.int64)
    target[tables.tree, 0] = tables.node
    node = np.tile(np.arange(nodes), (len(target), 1))
    hops = 0
    while (node != target).any():
        following = tables.reached[np.take_along_axis(tables.usual_leaving, node, axis=1)]
        node = np.where(node == target, node, following)
        hops += 1
    return hops
