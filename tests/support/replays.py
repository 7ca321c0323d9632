"""Giving the very same requests to each engine."""

import numpy as np

from edgesim.model.work import Exponential
from edgesim.simulation.engines.fast import lindley
from edgesim.simulation.engines.fast.event_loop.loop import EventLoop
from edgesim.simulation.engines.interface import Departures, Ledger, QueueRun, Replication
from edgesim.simulation.engines.requests.sendings import Sendings
from edgesim.simulation.engines.simpy.network import Network
from edgesim.simulation.network.queues import Hosting, Queue, Sharing, Speed, TrafficProfile
from edgesim.simulation.traffic.arrivals import OPEN, ArrivalStreams, Poisson

ENGINES = ("simpy", "event loop")


def queue_of(speed=1.0, hops=(), directions=None, app=0, node=0, **settings):
    """A replica with one stream. `settings` are fields of the queue, its profile or hosting."""

    def among(names):
        return {name: value for name, value in settings.items() if name in names}

    speed, ones = speed if isinstance(speed, Speed) else Speed.constant(speed), np.ones(1)
    streams = ArrivalStreams(
        flow=np.full(1, app),
        source=np.zeros(1, int),
        share=np.array([[0, 1]]),
        rate=ones,
        start=-ones,
        stop=ones * np.inf,
        hops=np.array([hops], float),
        directions=np.array([directions or range(0, 2 * len(hops), 2)], int),
        reach=np.full(1, OPEN),
    )
    usual = {"deadline": 1.0, "service": Exponential(), "arrivals": Poisson()}
    profile = TrafficProfile(**usual | among(TrafficProfile.__dataclass_fields__))
    hosting = Hosting(float(speed.rates.max()), **among(Hosting._fields))
    sharing = Sharing(**among(Sharing._fields))
    return Queue(app, node, profile, streams, speed, settings.get("limit"), sharing, hosting)


def replication_of(*queues, duration=1e6):
    return Replication([QueueRun(queue, 0.0, duration) for queue in queues], traffic_seed=0)


def sendings_of(sent, work, stream=0, draws=None):
    sent, none = np.array(sent, float), np.empty((len(sent), 0))
    streams = np.broadcast_to(stream, len(sent)).astype(np.int64)
    draws = none if draws is None else np.array(draws, float)
    return Sendings(sent, streams, np.array(work, float), none, draws, sent[-1])


def replay(engine, replication, batches):
    """The measured requests by time of sending, and the ledger."""
    ledger, rng = Ledger(replication), np.random.default_rng(0)
    if engine == "simpy":
        start = min(run.first_sending for run in replication.runs)
        network = Network(replication, replication.lasting_runs, ledger, start, rng)
    else:
        network = EventLoop(replication, replication.lasting_runs, ledger, rng)
    left = [*map(network.run, batches), *network.finish()]
    table = np.concatenate([np.array(each) for each in left], axis=1)
    return Departures(*table[:, np.lexsort((table[1], table[0]))]), ledger


def by_recursion(run, sent, work, way):
    """When the requests of one run finish, by Lindley's recursion, and the server's usage."""
    server, arrived = lindley.Server(run), np.add(sent, way)
    order, finished = np.argsort(arrived, kind="stable"), np.empty(len(sent))
    finished[order] = server.serve(arrived[order], np.array(work, float)[order])
    return finished, server.usage
