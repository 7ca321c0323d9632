"""One replication: sending the users' requests into an engine, and adding up what it gives out."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from edgesim.core import limits
from edgesim.core.arrays import FloatArray, IntArray
from edgesim.model import Problem
from edgesim.simulation.engines.interface import Departures, Engine, is_measured
from edgesim.simulation.options import FailureOptions
from edgesim.simulation.phases.over_time.experiment import efforts
from edgesim.simulation.phases.request_log import RequestRecord
from edgesim.simulation.services.changes import draw_changes
from edgesim.simulation.services.event_loop import CallLoop
from edgesim.simulation.services.ledger import (
    HELD_AFTER,
    HELD_BEFORE,
    CallEngine,
    Experiment,
    Ledger,
    Sendings,
    new_ledger,
)
from edgesim.simulation.services.setup import Setup
from edgesim.simulation.services.simpy_engine import SimpyCalls
from edgesim.simulation.sizing.trace_coverage import TraceCoverage
from edgesim.simulation.statistics.counters import (
    NO_ROW,
    OUTCOMES,
    OutcomeCounter,
    StreamTable,
    count_tails,
    is_served,
    outcome_of,
)
from edgesim.simulation.statistics.histogram import BINS, SparseHistogram
from edgesim.simulation.traffic.arrivals import ArrivalStreams, SharedDraws

ENGINES: dict[str, Callable[[Experiment, Ledger, np.random.Generator], CallEngine]] = {
    "simpy": SimpyCalls,
    "fast": CallLoop,
}
_BATCH = 30_000
"""About so many requests are drawn at once."""
_FIRST_EXTENSION = 1 / 64
"""Of the longest drain. Each further extension of the traffic is twice as long."""


@dataclass(frozen=True)
class Run:
    """A run is one phase with its lengths settled. All apps have the same, since they may meet."""

    setup: Setup
    failures: FailureOptions | None
    warm_up: float
    duration: float
    traces: TraceCoverage
    drain: float
    """For how long traffic goes on after `duration` at most, while requests are under way."""
    is_settled: bool = True
    """Whether the warm-up is long enough."""
    slots: float = 1.0
    """Into how many the requests are counted, by when they are sent."""

    @property
    def replications(self) -> int:
        return self.traces.replications

    def effort(self, engine: Engine) -> float:
        """About what one replication takes of an engine's budget."""
        return (self.warm_up + self.duration) * effort_per_ms(self.setup, engine)

    @property
    def counts_by_origin(self) -> bool:
        """Only the fault-free phase of one plan does, with histograms. The others go by app."""
        return self.failures is None and self.setup.schedule is None

    @property
    def streams(self) -> StreamTable:
        app = self.setup.origins[0].copy()
        return StreamTable(
            duration=np.full(len(app), self.duration),
            deadline=np.array([profile.late_after for profile in self.setup.profiles])[app],
            app=app,
            row=np.arange(len(app)) if self.counts_by_origin else app,
        )


def effort_per_ms(setup: Setup, engine: Engine) -> float:
    """What the mean load takes of an engine's budget."""
    per_request = efforts(setup.problem, setup.profiles, "reserved", engine)
    return max(float(setup.load.mean(axis=0).sum(axis=1) @ per_request), limits.SMALLEST)


class Totals(NamedTuple):
    """The sums of one replication; or of all, with the replication as a first axis."""

    counts: IntArray
    response_sums: FloatArray
    processing_sums: FloatArray
    """These three are by origin or app, and slot."""
    histograms: FloatArray
    tails: Any
    """A `SparseHistogram` of the answered requests, for each origin with a percentile."""
    node_up: FloatArray
    replicas: FloatArray
    flows: FloatArray
    by_service: FloatArray
    links: FloatArray
    timed_out: IntArray
    turned_away: IntArray


def count_replication(run: Run, engine: Engine, number: int, rng: np.random.Generator) -> Totals:
    """Simulate one replication, and add it up."""
    streams = run.streams
    apps = len(run.setup.profiles)
    by_origin = run.counts_by_origin
    counter = OutcomeCounter(
        len(streams.app) if by_origin else apps, run.slots, apps=apps * by_origin
    )
    has_tail = run.setup.problem.apps.has_percentile[streams.app] & by_origin
    in_tails = streams._replace(row=np.where(has_tail, np.cumsum(has_tail) - 1, NO_ROW))
    tails = np.zeros((has_tail.sum(), BINS), np.int64)
    sums = new_ledger(run.setup, run.duration)
    node_up = np.ones(len(run.setup.problem.nodes))
    for batch in simulate(run, engine.name, number, sums, node_up, rng):
        counter.add(batch, streams)
        if len(tails):
            is_answered = ~np.isnan(batch.finished)
            answered = Departures._make(each[is_answered] if len(each) else each for each in batch)
            count_tails(answered, in_tails, tails)
    return Totals(
        counter.counts,
        counter.response_sums,
        counter.processing_sums,
        counter.histograms.astype(np.float32),
        np.array([SparseHistogram.of(each) for each in tails], object),
        node_up,
        *sums[1:],
    )


def request_records(
    problem: Problem,
    phase: str,
    run: Run,
    engine: Engine,
    generators: Iterable[np.random.Generator],
) -> Iterator[RequestRecord]:
    """A record for each measured request. It visits many replicas, so it names no target."""
    apps, nodes = run.setup.origins
    for number, rng in enumerate(generators):
        sums = new_ledger(run.setup, run.duration)
        for batch in simulate(run, engine.name, number, sums, np.ones(len(problem.nodes)), rng):
            responses = batch.network + batch.finished - batch.sent
            columns = batch.sent.tolist(), batch.stream.tolist(), responses.tolist()
            for sent, origin, response in zip(*columns, strict=True):
                if not is_measured(sent, run.duration):
                    continue
                deadline = run.setup.profiles[apps[origin]].late_after
                outcome = outcome_of(response, sent + response, deadline, math.inf)
                yield RequestRecord(
                    phase=phase,
                    replication=number,
                    app=problem.apps.names[apps[origin]],
                    source=problem.nodes.names[nodes[origin]],
                    target=None,
                    sent=sent,
                    arrived=None,
                    finished=sent + response if is_served(outcome) else None,
                    response_time=response if is_served(outcome) else None,
                    outcome=OUTCOMES[outcome],
                    link_waiting=None,
                )


def simulate(
    run: Run,
    engine_name: str,
    number: int,
    sums: Ledger,
    node_up: FloatArray,
    rng: np.random.Generator,
) -> Iterator[Departures]:
    """Yield all requests in batches, as they end. It fills in `sums` and `node_up`."""
    failures = run.failures
    last = run.duration + run.drain
    traffic_rng, failure_rng, routing_rng = rng.spawn(3)
    changes, node_up[:] = draw_changes(
        run.setup, failures, (-run.warm_up, run.duration, last), failure_rng
    )
    experiment = Experiment(
        setup=run.setup,
        changes=changes,
        start=-run.warm_up,
        duration=run.duration,
        fails_over=failures is None or failures.failover == "nearest",
        queue_limit=(failures and failures.queue_limit) or 0,
        breaks_routes=failures is not None and failures.breaks_routes,
    )
    engine = ENGINES[engine_name](experiment, sums, routing_rng)
    traffic = _Traffic(run, run.traces.phase(number), traffic_rng)
    awaited = 0

    def advance(until: float) -> Iterator[Departures]:
        nonlocal awaited
        for sendings in traffic.up_to(until):
            ended = engine.run(sendings)
            awaited += int(np.count_nonzero(is_measured(sendings.time, run.duration)))
            awaited -= int(np.count_nonzero(is_measured(ended.sent, run.duration)))
            yield ended

    yield from advance(0.0)
    sums.replicas[:, HELD_BEFORE] = engine.held
    yield from advance(run.duration)
    sums.replicas[:, HELD_AFTER] = engine.held
    extension = _FIRST_EXTENSION * run.drain
    while awaited and traffic.now < last:
        yield from advance(min(run.duration + extension, last))
        extension *= 2
    yield engine.unfinished()


class _Traffic:
    """The users' requests. Before the first slot and after the last, their load stays as it is."""

    def __init__(self, run: Run, trace_phase: float, rng: np.random.Generator) -> None:
        self._setup = setup = run.setup
        self._rng = rng
        self.now = -run.warm_up
        self._seed = int(rng.integers(2**62))
        self._trace_phase = trace_phase
        self._slot_ends = [math.inf]
        if setup.schedule is not None:
            self._slot_ends = [*setup.schedule.edges[1:-1].tolist(), math.inf]
        self._slot = 0
        app, _ = setup.origins
        self._origins = [np.flatnonzero(app == each) for each in range(len(setup.profiles))]
        self._senders = [self._sender(each) for each in range(len(setup.profiles))]

    def _sender(self, app: int) -> Any:
        """With a stream for each slot and station."""
        load = self._setup.load[:, app, self._setup.origins[1][self._origins[app]]]
        slot, station = np.indices(load.shape).reshape(2, -1)
        none = np.empty(0, np.int64)
        streams = ArrivalStreams(
            flow=none,
            source=self._setup.origins[1][self._origins[app][station]],
            share=np.tile([0.0, 1.0], (load.size, 1)),
            rate=load.ravel(),
            start=np.array([-math.inf, *self._slot_ends[:-1]])[slot],
            stop=np.array(self._slot_ends)[slot],
            hops=np.empty(0),
            directions=none,
            reach=none,
        )
        shared = SharedDraws(self._seed + app, self.now, self._trace_phase)
        return self._setup.profiles[app].arrivals.sender(streams, shared, self._rng)

    def up_to(self, until: float) -> Iterator[Sendings]:
        while self.now < until:
            if self.now >= self._slot_ends[self._slot]:
                self._slot += 1
            rate = self._setup.load[self._slot].sum()
            stop = min(
                self.now + _BATCH / rate if rate else until, self._slot_ends[self._slot], until
            )
            times = [np.empty(0)]
            origins = [np.empty(0, np.int64)]
            for its_origins, send in zip(self._origins, self._senders, strict=True):
                if len(its_origins):
                    time, stream = send(self.now, stop)
                    times.append(time)
                    origins.append(its_origins[stream % len(its_origins)])
            time = np.concatenate(times)
            order = np.argsort(time)
            keys = self._rng.integers(2**63, size=len(time))
            self.now = stop
            yield Sendings(time[order], np.concatenate(origins)[order], keys, float(stop))
