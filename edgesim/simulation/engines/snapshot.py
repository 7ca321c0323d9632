"""The requests that are already in the network when an engine begins. None of them is measured.

`draw_initial_requests` makes them of a run's initial work, for the start of the warm-up. A
`Snapshot` has those that a warm-up leaves at time 0, and `thin_out` makes them few enough for a
slow engine. The far end of a long backlog is kept as *lumps*, which each stand for many requests.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from edgesim.core.arrays import FloatArray, IntArray
from edgesim.simulation.engines.interface import Ledger, Replication

LUMPS = 100
"""The far end of a long backlog is timed in this many pieces, since its speed may change."""
_MOST_SINGLE = 20_000
"""So many requests of one backlog are followed one by one. More would take too long."""
_MOST_SINGLE_IN_ALL = 400_000
"""The same for all backlogs together, which must fit in memory."""
_FEWEST_SINGLE = 500
"""So many are never put in lumps, so that an ordinary queue stays as the snapshot has it."""


class Present(NamedTuple):
    """Requests that are in the network and are not measured, a column for each property."""

    stream: IntArray
    position: IntArray
    """How many stops it has behind it."""
    time: FloatArray
    """When it reaches its next stop, or reached it."""
    work: FloatArray
    """The work that it still needs."""
    weight: IntArray
    """How many such requests it stands for: 1, unless it is a lump."""

    @classmethod
    def joined(cls, parts: Iterable["Present"]) -> "Present":
        """Return the requests of all parts together, in order of time."""
        whole = np.empty(0, np.int64)
        real = np.empty(0)
        none = cls(stream=whole, position=whole, time=real, work=real, weight=whole)
        together = cls(*(np.concatenate(column) for column in zip(none, *parts, strict=True)))
        return together.among(np.argsort(together.time, kind="stable"))

    def among(self, rows: IntArray) -> "Present":
        """Return the requests in these rows."""
        return Present(**{name: column[rows] for name, column in self._asdict().items()})


class Snapshot(NamedTuple):
    """The state of the network at time 0, as one engine's warm-up leaves it for another engine."""

    requests: Present
    link_free_at: dict[int, float]
    """By direction: until when it sends messages that are already on their way in `requests`."""
    leaving: dict[int, FloatArray]
    """By run: when the requests leave whose service is already settled."""

    def of_runs(self, replication: Replication, runs: IntArray) -> "Snapshot":
        """Return the part that belongs to some runs. They must share no link with the others."""
        is_theirs = np.isin(replication.run_of_stream[self.requests.stream], runs)
        leaving = {index: self.leaving[index] for index in runs.tolist() if index in self.leaving}
        return Snapshot(self.requests.among(np.flatnonzero(is_theirs)), self.link_free_at, leaving)


WarmUp = Callable[[Replication, Ledger, np.random.Generator], Snapshot]
"""Simulates a replication up to time 0. It enters any usage that it settles in the ledger."""


def draw_initial_requests(
    replication: Replication, index: int, rng: np.random.Generator
) -> Present:
    """Return a run's initial work, as requests that reach it when its warm-up begins."""
    run = replication.runs[index]
    queue = run.queue
    count = int(run.initial_work + rng.random()) if run.initial_work else 0
    single = min(count, _MOST_SINGLE, _MOST_SINGLE_IN_ALL // len(replication.runs))
    lumps = np.diff(np.linspace(single, count, LUMPS + 1).round()).astype(np.int64)
    weight = np.concatenate([np.ones(single, np.int64), lumps[lumps > 0]])
    work = queue.profile.service.draw(len(weight), rng)
    if not queue.profile.shares_processor:  # a lump is served in turn, so only its mean counts
        work[single:] = 1.0
    rate = queue.streams.rate
    stream = np.empty(0, np.int64)
    if count:
        stream = rng.choice(len(rate), len(weight), p=rate / rate.sum())
    return Present(
        stream=stream + replication.first_stream[index],
        position=queue.hop_count[stream],
        time=np.full(len(weight), -run.warm_up),
        work=work,
        weight=weight,
    )


def thin_out(present: Present, replication: Replication) -> Present:
    """Return fewer requests with the same effect on the measured ones, for a slow engine."""
    run_of_request = replication.run_of_stream[present.stream]
    kept = []
    for index in np.unique(run_of_request).tolist():
        requests = present.among(np.flatnonzero(run_of_request == index))
        kept += _thin_out_run(requests, replication, index)
    return Present.joined(kept)


def _thin_out_run(requests: Present, replication: Replication, index: int) -> list[Present]:
    """Return those of one run's requests that matter: travelling, at links, and at the replica."""
    run = replication.runs[index]
    queue = run.queue
    horizon = run.last_sending + run.drain
    travelling = np.flatnonzero((requests.time > 0) & (requests.time <= horizon))

    local_stream = requests.stream - replication.first_stream[index]
    is_at_a_stop = requests.time <= 0
    is_held = is_at_a_stop & (requests.position == queue.hop_count[local_stream])

    # More than the run could send over a link would never be reached.
    most_at_links = _MOST_SINGLE + int(queue.load * run.last_sending)
    at_links = np.flatnonzero(is_at_a_stop & ~is_held)[:most_at_links]

    # What the replica cannot serve within its run is put in lumps.
    fastest = queue.speed.rates.max() / (queue.hosting.cpu_share or 1.0)
    single = _FEWEST_SINGLE + int(min(fastest * run.last_sending, len(local_stream)))
    held = requests.among(np.flatnonzero(is_held))
    lumped = _put_in_lumps(held, single, by_work=queue.profile.shares_processor)
    return [requests.among(travelling), requests.among(at_links), lumped]


def _put_in_lumps(held: Present, single: int, by_work: bool) -> Present:
    """Keep the first `single` to be served, and make lumps of the rest in order of service."""
    if len(held.work) <= single + LUMPS:
        return held
    held = held.among(np.argsort(held.work if by_work else held.time, kind="stable"))
    rest = np.linspace(single, len(held.work), LUMPS, endpoint=False).astype(np.int64)
    firsts = np.concatenate([np.arange(single), rest])
    weight = np.add.reduceat(held.weight, firsts)
    work = np.add.reduceat(held.work * held.weight, firsts) / weight
    return held.among(firsts)._replace(work=work, weight=weight)
