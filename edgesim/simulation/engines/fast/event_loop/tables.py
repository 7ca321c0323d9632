"""Filling the loop's records, which `state` lays out, from a replication's queues."""

from typing import Any

import numpy as np

from edgesim.core.arrays import BoolArray, IntArray
from edgesim.simulation.engines.fast.event_loop import state
from edgesim.simulation.engines.feeding import LONG_QUEUE
from edgesim.simulation.engines.interface import Replication
from edgesim.simulation.network.coupling import queueing_directions
from edgesim.simulation.network.queues import Queue
from edgesim.simulation.traffic.arrivals import NO_LINK

_ROUTINGS = {
    "planned": state.PLANNED,
    "least_delay": state.LEAST_DELAY,
    "two_choices": state.TWO_CHOICES,
}


def tables_of(replication: Replication, runs: IntArray) -> state.Tables:
    """Return the records of some of a replication's runs. Those of the others stay empty."""
    queues = {k: replication.queues[k] for k in runs.tolist()}
    is_queueing = queueing_directions(list(queues.values()))
    streams = np.zeros(replication.first_stream[-1], state.STREAM)
    parts = []
    count = 0
    for run, queue in queues.items():
        stops, lengths = _stops(queue, run, is_queueing)
        run_streams = streams[replication.streams_of(run)]
        run_streams["first_stop"] = count + np.cumsum(lengths) - lengths
        run_streams["run"] = run
        run_streams["reach"] = queue.streams.reach
        run_streams["routing"] = _ROUTINGS[queue.profile.routing]
        run_streams["stop"] = queue.streams.stop
        run_streams["route"] = queue.network_delay
        parts.append(stops)
        count += len(stops)
    deadlines = np.repeat(
        [queue.profile.deadline for queue in queues.values()], [len(part) for part in parts]
    )
    stops = np.concatenate(parts)
    links, line_count = _links(stops, deadlines, len(is_queueing), len(replication.runs))
    replicas, peers = _replicas(replication, queues)
    return state.Tables(
        stops=stops,
        streams=streams,
        lanes=_lanes(replication, queues, streams),
        links=links,
        lines=np.zeros(line_count, state.LINE),
        replicas=replicas,
        peers=peers,
        epochs=np.concatenate([_epochs(queue) for queue in queues.values()]),
    )


def _epochs(queue: Queue) -> Any:
    """Return a replica's epochs, with one more at infinity."""
    speed = queue.speed
    sizing = queue.sizing
    epochs = np.zeros(len(speed.times) + 1, state.EPOCH)
    epochs["time"][-1] = np.inf
    real = epochs[:-1]
    real["time"] = speed.times
    real["rate"] = speed.rates
    real["next_failure"] = speed.next_failures()
    real["throttle"] = sizing.throttle
    real["cores"] = queue.profile.parts * sizing.cores
    real["real_cores"] = sizing.cores
    real["load_share"] = sizing.load_share
    real["service_rate"] = queue.hosting.service_rate * sizing.size
    return epochs


def min_link_time(stops: Any) -> float:
    """The least time from a stop that is taken by windows to one that is taken before it."""
    if (stops["kind"] == state.PRIORITY_LINK).any():  # a response may reach one at once
        return 0.0
    links = stops[stops["kind"] == state.FIFO_LINK]
    # With jitter, a message may propagate in next to no time.
    propagation = np.where(links["jitter_column"] == state.NO_JITTER, links["propagation"], 0.0)
    return float((links["transmission"] + propagation).min(initial=np.inf))


def _stops(queue: Queue, run: int, is_queueing: BoolArray) -> tuple[Any, IntArray]:
    """Return the stops of all a queue's streams, end to end, and how many each stream has."""
    there, back = queue.legs
    middle = there.directions.shape[1]
    stops = np.zeros((len(queue.streams.rate), middle + back.directions.shape[1] + 2), state.STOP)
    is_real = np.ones(stops.shape, np.bool_)
    link_kind = state.PRIORITY_LINK if queue.sharing.link_priority else state.FIFO_LINK
    for leg, columns in ((there, slice(middle)), (back, slice(middle + 1, -1))):
        hops = stops[:, columns]
        is_real[:, columns] = leg.directions != NO_LINK
        is_shared = np.isin(leg.directions, np.flatnonzero(is_queueing))
        hops["kind"] = np.where(is_shared, link_kind, state.WIRE)
        hops["place"] = leg.directions
        hops["transmission"] = leg.transmission
        hops["propagation"] = leg.propagation
    stops["kind"][:, middle] = state.LINDLEY_SERVER if _is_plain(queue) else state.SERVER
    stops["place"][:, middle] = run
    stops["kind"][:, -1] = state.END
    position = np.cumsum(is_real, axis=1) - 1
    stops["jitter_column"] = position if queue.profile.jitter else state.NO_JITTER
    return stops[is_real], is_real.sum(axis=1)


def _is_plain(queue: Queue) -> bool:
    """Whether each request's service is known on arrival, and nothing needs the queue's length."""
    rates = queue.speed.rates
    return (
        queue.is_plain_fifo
        and not (queue.hosting.cpu_share or queue.limit or queue.speed.sizing)
        and bool(np.all((rates == 0) | (rates == rates.max())))
    )


def _links(stops: Any, deadlines: Any, directions: int, first_line: int) -> tuple[Any, int]:
    """Return the links and the number of all lines, and give each stop its line."""
    links = np.zeros(directions, state.LINK)
    links["free_at"] = -np.inf
    longest = np.zeros(directions)
    is_fifo = stops["kind"] == state.FIFO_LINK
    np.maximum.at(longest, stops["place"][is_fifo], stops["transmission"][is_fifo])
    links["longest_backlog"] = LONG_QUEUE * longest
    has_line = stops["kind"] == state.PRIORITY_LINK
    levels, level = np.unique(deadlines[has_line], return_inverse=True)
    keys, line = np.unique(
        stops["place"][has_line].astype(np.int64) * len(levels) + level, return_inverse=True
    )
    stops["line"][has_line] = first_line + line
    bounds = first_line + np.searchsorted(keys, np.arange(directions + 1) * len(levels))
    links["first_line"] = bounds[:-1]
    links["end_line"] = bounds[1:]
    return links, first_line + len(keys)


def _replicas(replication: Replication, queues: dict[int, Queue]) -> tuple[Any, IntArray]:
    """Return the replicas, and their runs sorted by node and then by urgency: the peers."""
    replicas = np.zeros(len(replication.runs), state.REPLICA)
    epochs = 0
    peers = sorted(
        queues, key=lambda k: (queues[k].node, queues[k].profile.deadline, queues[k].app)
    )
    nodes = [queues[k].node for k in peers]
    start = min(replication.runs[run].first_sending for run in queues)
    for run, queue in queues.items():
        values = {
            "cpu_share": queue.hosting.cpu_share,
            "first_cores": queue.cores,
            "shares_processor": queue.profile.shares_processor,
            "limit": queue.limit or np.inf,
            "is_plain": _is_plain(queue),
            "cpu_factor": 1.0,
            "free_at": -np.inf,
            "epoch": epochs + np.searchsorted(queue.speed.times, start, "right") - 1,
            "first_peer": nodes.index(queue.node),
            "end_peer": nodes.index(queue.node) + nodes.count(queue.node),
        }
        for name, value in values.items():
            replicas[name][run] = value
        epochs += len(queue.speed.times) + 1
    return replicas, np.array(peers, np.int64)


def _lanes(replication: Replication, queues: dict[int, Queue], streams: Any) -> IntArray:
    """Return each lane's first stream, and tell each stream where the lanes of its flow are."""
    flows = [np.empty(0, np.int64)]
    numbers = [np.empty(0, np.int64)]
    routed = {run: queue for run, queue in queues.items() if queue.profile.is_routed_live}
    for run, queue in routed.items():
        flow, first = np.unique(queue.streams.flow, return_index=True)
        flows.append(flow)
        numbers.append(replication.first_stream[run] + first)
    flow = np.concatenate(flows)
    order = np.argsort(flow, kind="stable")
    for run, queue in routed.items():
        run_streams = streams[replication.streams_of(run)]
        run_streams["first_lane"] = np.searchsorted(flow[order], queue.streams.flow)
        run_streams["end_lane"] = np.searchsorted(flow[order], queue.streams.flow, "right")
        is_last_of_its_flow = np.diff(queue.streams.flow, append=-1) != 0
        run_streams["stop"][is_last_of_its_flow] = np.inf  # a lane never runs out
    return np.concatenate(numbers)[order]
