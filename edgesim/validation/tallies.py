"""The parts of a phase's record that are counted, and not compared."""

from typing import TypeVar

from edgesim.core.arrays import IntArray
from edgesim.results import records
from edgesim.simulation.engines.registry import FAST
from edgesim.simulation.statistics.counters import OUTCOMES

Tallied = TypeVar("Tallied", records.FailureGroup, records.Span)


def methods_of(engine: str, share_by_events: float) -> list[records.Method]:
    """How the fast engine served the queues. Empty for SimPy."""
    used: dict[records.Method, bool] = {
        "lindley": share_by_events < 1,
        "event_loop": share_by_events > 0,
    }
    return [method for method, is_used in used.items() if is_used and engine == FAST.name]


def counts_record(by_outcome: IntArray) -> records.Counts:
    """From a count for each of `OUTCOMES`."""
    return records.Counts(
        sent=int(by_outcome.sum()), **dict(zip(OUTCOMES, by_outcome.tolist(), strict=True))
    )


def with_timeouts(record: Tallied, timed_out: int | None) -> Tallied:
    """The record with `timed_out`, which is counted only where apps make calls."""
    return record if timed_out is None else record.model_copy(update={"timed_out": timed_out})
