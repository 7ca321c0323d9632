"""A schedule as planned, and as simulated beside its prediction."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from edgesim.analytic.objectives import deadline_violation, unavailability
from edgesim.analytic.slots import SlotPrediction, slot_cost
from edgesim.core.arrays import IntArray
from edgesim.errors import listing, plural
from edgesim.model import Problem
from edgesim.model.links import keeps_link_limit, links_can_queue
from edgesim.model.schedule import Schedule, route_load
from edgesim.results import records, words
from edgesim.simulation.measurement import ScheduleMeasurement, SpanMetrics
from edgesim.simulation.phases.over_time.lengths import FAULT_FREE
from edgesim.simulation.sizing.targets import Target
from edgesim.simulation.statistics.counters import IN_FLIGHT
from edgesim.validation.bands import relative_band, success_band
from edgesim.validation.expectations import Expectation
from edgesim.validation.tallies import counts_record, methods_of
from edgesim.validation.verdicts import compare

_ALL = slice(None)


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def planned(
    problem: Problem, schedule: Schedule, prediction: SlotPrediction, controller: str
) -> records.Dynamics:
    """All that is known before the simulation."""
    slots = []
    for k, (plan, handover) in enumerate(zip(schedule.plans, schedule.handovers, strict=True)):
        start = float(schedule.edges[k])
        own = slice(k, k + 1)
        slots.append(
            records.PlannedSlot(
                start=start,
                load=float(schedule.load[k].sum()),
                replicas=int(plan.replicas.sum()),
                migrations=int(handover.is_started.sum()),
                cost=slot_cost(problem, schedule.plans, k, handover, schedule.edges),
                response_time=_finite(prediction.mean("response_time", _ALL, own)),
                on_time=_finite(prediction.mean("on_time", _ALL, own)),
                has_handover=bool(handover.ready[plan.replicas].max() > start),
                is_overloaded=bool(np.isinf(prediction.response_time[k]).any()),
            )
        )
    return records.Dynamics(
        controller=controller,
        cost=float(np.average([slot.cost for slot in slots], weights=np.diff(schedule.edges))),
        migrations=sum(slot.migrations for slot in slots),
        response_time=_finite(prediction.mean("response_time", _ALL)),
        on_time=_finite(prediction.mean("on_time", _ALL)),
        slots=slots,
        fault_free={},
        with_failures={},
        not_run=[],
    )


def objectives_over_time(problem: Problem, schedule: Schedule, cost: float) -> dict[str, float]:
    """The paper's: the worst plan's violation at its own flows, and means over time."""
    down = [unavailability(problem, plan) for plan in schedule.plans]
    return {
        "deadline_violation": max(deadline_violation(problem, plan) for plan in schedule.plans),
        "cost": cost,
        "unavailability": float(np.average(down, weights=np.diff(schedule.edges))),
    }


def planning_warnings(
    problem: Problem, schedule: Schedule, prediction: SlotPrediction
) -> Iterator[str]:
    """Where the users send more than the plans can take."""
    is_overloaded = np.isinf(prediction.response_time)
    count = len(schedule.plans)

    def in_slots(slots: Sequence[int]) -> str:
        first = words.duration(schedule.edges[slots[0]])
        return f"in {len(slots):,} of {plural(count, 'slot')}, first at {first}"

    if slots := np.flatnonzero(is_overloaded.any(axis=1)).tolist():
        apps = listing(
            (problem.apps.names[a] for a in np.flatnonzero(is_overloaded.any(axis=0))), 4
        )
        yield f"A replica or a link of {apps} is overloaded {in_slots(slots)}."
    if links_can_queue(problem):
        real = (
            route_load(problem, *each) for each in zip(schedule.plans, schedule.load, strict=True)
        )
        if slots := [k for k, plan in enumerate(real) if not keeps_link_limit(problem, plan)]:
            yield f"A link is beyond model.max_link_utilisation {in_slots(slots)}."


def compared(
    problem: Problem,
    schedule: Schedule,
    prediction: SlotPrediction,
    measured: ScheduleMeasurement,
    tolerance: float,
) -> records.PhaseOverTime:
    """With failures the model serves a request whenever any replica lives, as fast as ever."""
    share = "on_time" if measured.phase == FAULT_FREE else "on_time_with_failures"

    def span(seen: SpanMetrics, apps: IntArray | slice, slots: slice = _ALL) -> records.Span:
        time, on_time = (
            prediction.mean(metric, apps, slots) for metric in ("response_time", share)
        )
        targets = (
            Target(time, relative_band(time, tolerance), math.nan),
            Target(on_time, success_band(on_time, tolerance), math.nan),
        )
        return records.Span(
            requests=int(seen.counts.sum()),
            response_time=compare(Expectation(targets[0], math.nan), seen.response_time),
            on_time=compare(Expectation(targets[1], math.nan), seen.on_time),
            counts=counts_record(seen.counts),
        )

    apps = enumerate(measured.groups.apps.items())
    members = problem.apps.class_members
    return records.PhaseOverTime(
        **dict(span(measured.whole, _ALL)),
        replications=measured.replications,
        methods=methods_of(measured.engine, measured.share_by_events),
        apps={name: span(seen, np.array([app])) for app, (name, seen) in apps},
        classes={name: span(seen, members[name]) for name, seen in measured.groups.classes.items()},
        slots=[
            records.SimulatedSlot(
                **dict(span(seen, _ALL, slice(k, k + 1))), start=schedule.edges[k]
            )
            for k, seen in enumerate(measured.slots)
        ],
    )


def simulation_warnings(measured: ScheduleMeasurement) -> Iterator[str]:
    """What makes its figures less than they seem."""
    phase = f"{words.PHASES[measured.phase].capitalize()} ({measured.engine})"
    if not measured.is_settled:
        yield f"{phase}, the budget cut the warm-up, so the run starts with short queues."
    if measured.overflowed:
        yield (
            f"{phase}, a queue of {listing(measured.overflowed, 4)} grew too long to hold. "
            "Requests that it turned away count as not on time, and the intervals are open."
        )
    elif unfinished := int(measured.whole.counts[IN_FLIGHT]):
        yield (
            f"{phase}, {plural(unfinished, 'request')} had not left when traffic stopped. "
            "They count as not on time, and the mean response time has no upper bound."
        )
