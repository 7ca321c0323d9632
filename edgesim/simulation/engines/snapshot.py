"""What the network holds when an engine takes over: from the fluid, or from a warm-up."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from edgesim.core.arrays import FloatArray, IntArray
from edgesim.simulation.engines.interface import Replication
from edgesim.simulation.traffic.work import draw_work

LUMPS = 100
"""The far end of a long backlog is timed in this many pieces, since its speed may change."""
_MOST_SINGLE = 20_000
_MOST_SINGLE_IN_ALL = 400_000
"""Requests that are followed one by one: of one backlog, and of all together."""
_FEWEST_SINGLE = 500
"""So that an ordinary queue is handed over as it is."""


class Present(NamedTuple):
    """Requests that are in the network and are not measured, a column for each property."""

    stream: IntArray
    position: IntArray
    """How many stops it has behind it."""
    time: FloatArray
    """When it reaches the next, or reached it."""
    work: FloatArray
    """What is left of it."""
    weight: IntArray
    """How many such requests it stands for."""

    @classmethod
    def joined(cls, parts: Iterable["Present"]) -> "Present":
        """In order of time."""
        whole = np.empty(0, np.int64)
        real = np.empty(0)
        none = cls(stream=whole, position=whole, time=real, work=real, weight=whole)
        together = cls(*(np.concatenate(column) for column in zip(none, *parts, strict=True)))
        return together.among(np.argsort(together.time, kind="stable"))

    def among(self, rows: IntArray) -> "Present":
        return Present(**{name: column[rows] for name, column in self._asdict().items()})


class Snapshot(NamedTuple):
    """The network at time 0."""

    requests: Present
    link_free_at: dict[int, float]
    """By direction: until when it sends messages that are already on their way in `requests`."""
    leaving: dict[int, FloatArray]
    """By run: when the requests leave whose service is already settled."""


def initial_requests(replication: Replication, index: int, rng: np.random.Generator) -> Present:
    """A run's initial work, as requests that reach it when its warm-up begins."""
    run = replication.runs[index]
    queue = run.queue
    count = int(run.initial_work + rng.random()) if run.initial_work else 0
    single = min(count, _MOST_SINGLE, _MOST_SINGLE_IN_ALL // len(replication.runs))
    lumps = np.diff(np.linspace(single, count, LUMPS + 1).round()).astype(np.int64)
    weight = np.concatenate([np.ones(single, np.int64), lumps[lumps > 0]])
    work = draw_work(queue.profile.service, len(weight), rng)
    if not queue.profile.shares_processor:  # a lump is served in turn, so only its mean counts
        work[single:] = 1.0
    rate = queue.streams.rate
    stream = rng.choice(len(rate), len(weight), p=rate / rate.sum()) if count else weight
    return Present(
        stream=stream + replication.first_stream[index],
        position=queue.hop_count[stream],
        time=np.full(len(weight), -run.warm_up),
        work=work,
        weight=weight,
    )


def thinned(present: Present, replication: Replication) -> Present:
    """The same for a slow engine. What a replica cannot serve within its run is put in lumps."""
    owner = replication.run_of_stream[present.stream]
    kept = []
    for index in np.unique(owner).tolist():
        run = replication.runs[index]
        own = present.among(np.flatnonzero(owner == index))
        queue = run.queue
        horizon = run.last_sending + run.drain
        local = own.stream - replication.first_stream[index]
        is_held = (own.position == queue.hop_count[local]) & (own.time <= 0)
        fastest = queue.speed.rates.max() / (queue.hosting.cpu_share or 1.0)
        single = _FEWEST_SINGLE + int(min(fastest * run.last_sending, len(local)))
        held = own.among(np.flatnonzero(is_held))
        kept.append(own.among(np.flatnonzero((own.time > 0) & (own.time <= horizon))))
        # More than the run could send over a link would never be reached.
        on_links = np.flatnonzero(~is_held & (own.time <= 0))
        kept.append(own.among(on_links[: _MOST_SINGLE + int(queue.load * run.last_sending)]))
        kept.append(_lumped(held, single, queue.profile.shares_processor))
    return Present.joined(kept)


def _lumped(held: Present, single: int, by_work: bool) -> Present:
    """All but the first `single` to be served, in lumps of those that are served in a row."""
    if len(held.work) <= single + LUMPS:
        return held
    held = held.among(np.argsort(held.work if by_work else held.time, kind="stable"))
    rest = np.linspace(single, len(held.work), LUMPS, endpoint=False).astype(np.int64)
    firsts = np.concatenate([np.arange(single), rest])
    weight = np.add.reduceat(held.weight, firsts)
    work = np.add.reduceat(held.work * held.weight, firsts) / weight
    return held.among(firsts)._replace(work=work, weight=weight)
