"""A schedule as planned, and as simulated beside its prediction."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from edgesim.analytic.failures.obstacles import misses_target
from edgesim.analytic.failures.shares import on_time_by_app
from edgesim.analytic.objectives import deadline_violation, unavailability
from edgesim.analytic.services.formula import solve_calls
from edgesim.analytic.services.shortfalls import describe_storm, stormy_apps
from edgesim.analytic.slots import SlotPrediction, slot_cost
from edgesim.analytic.usage import usage_over_time
from edgesim.core.arrays import FloatArray, IntArray
from edgesim.errors import listing, plural
from edgesim.model import Plan, Problem
from edgesim.model.links import keeps_link_limit, links_can_queue
from edgesim.model.schedule import Schedule, route_load
from edgesim.results import records
from edgesim.results.clock import RunClock
from edgesim.simulation.measurement import WITH_FAILURES, Period, ScheduleMeasurement, SpanMetrics
from edgesim.validation.expectations import expect
from edgesim.validation.tallies import counts_record, methods_of, with_timeouts
from edgesim.validation.usage import UsageJudge
from edgesim.validation.verdicts import compare

_ALL = slice(None)


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _given(span: records.Span) -> dict[str, Any]:
    return {key: value for key, value in span if key in span.model_fields_set}


def planned(
    problem: Problem, schedule: Schedule, prediction: SlotPrediction, controller: str
) -> records.Dynamics:
    """All that is known before the simulation."""
    slots = []
    for k, (plan, handover) in enumerate(zip(schedule.plans, schedule.handovers, strict=True)):
        start = float(schedule.edges[k])
        this_slot = slice(k, k + 1)
        slots.append(
            records.PlannedSlot(
                start=start,
                load=float(schedule.load[k].sum()),
                replicas=int(plan.replicas.sum()),
                migrations=int(handover.is_started.sum()),
                cost=slot_cost(problem, schedule.plans, k, handover, schedule.edges),
                response_time=_finite(prediction.mean("response_time", _ALL, this_slot)),
                on_time=_finite(prediction.mean("on_time", _ALL, this_slot)),
                has_handover=schedule.has_handover(k),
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
        "deadline_violation": max(
            map(partial(_own_violation, problem), schedule.plans, schedule.load)
        ),
        "cost": cost,
        "unavailability": float(np.average(down, weights=np.diff(schedule.edges))),
    }


def _own_violation(problem: Problem, plan: Plan, load: FloatArray) -> float:
    """Calls do not tell which app made them, so there the slot's load is cut to fit the flows."""
    if not problem.has_calls:
        return deadline_violation(problem, plan)
    real = route_load(problem, plan, load).load.sum(axis=1)
    fits = (plan.load.sum(axis=1)[real > 0] / real[real > 0]).min(initial=1.0)
    responses = solve_calls(problem, plan, fits * load, as_planned=True).responses
    return responses.among(np.isfinite(responses.means)).deadline_violation


def planning_warnings(
    problem: Problem, schedule: Schedule, prediction: SlotPrediction, clock: RunClock
) -> Iterator[str]:
    """Where the users send more than the plans can take."""
    is_overloaded = np.isinf(prediction.response_time)
    count = len(schedule.plans)

    def in_slots(slots: Sequence[int]) -> str:
        first = clock.reading(schedule.edges[slots[0]])
        return f"in {len(slots):,} of {plural(count, 'slot')}, first at {first}"

    slots = np.flatnonzero(is_overloaded.any(axis=1)).tolist()
    stormy = [
        k
        for k in slots
        if problem.has_calls and stormy_apps(problem, schedule.plans[k], schedule.load[k])
    ]
    if stormy:
        (storm,) = describe_storm(problem, schedule.plans[stormy[0]], schedule.load[stormy[0]])
        yield f"{storm} That is so {in_slots(stormy)}. What is measured holds for this run alone."
    if slots := [slot for slot in slots if slot not in stormy]:
        apps = [problem.apps.names[app] for app in np.flatnonzero(is_overloaded[slots].any(axis=0))]
        yield f"A replica or a link of {listing(apps, 4)} is overloaded {in_slots(slots)}."
    if links_can_queue(problem):
        slots = [
            slot
            for slot, (plan, load) in enumerate(zip(schedule.plans, schedule.load, strict=True))
            if not keeps_link_limit(problem, route_load(problem, plan, load))
        ]
        if slots:
            yield f"A link is beyond model.max_link_utilisation {in_slots(slots)}."


@dataclass(frozen=True)
class ScheduleJudge:
    """Gives every metric of a run over time its prediction and a verdict.

    With failures the model serves a request whenever any replica lives, as fast as ever.
    """

    problem: Problem
    schedule: Schedule
    prediction: SlotPrediction
    tolerance: float

    def compare(self, measured: ScheduleMeasurement) -> records.PhaseOverTime:
        """One phase on one engine."""
        span = partial(self._span, measured.phase)
        slots = partial(self._slots, measured.phase)
        index = {name: np.array([app]) for app, name in enumerate(self.problem.apps.class_of)}
        members = self.problem.apps.class_members
        predicted = usage_over_time(self.problem, self.schedule, measured.phase == WITH_FAILURES)
        usage = UsageJudge(self.problem, self.tolerance, measured.usage, predicted)
        return records.PhaseOverTime(
            **_given(span(measured.whole, _ALL)),
            replications=measured.replications,
            methods=methods_of(measured.engine, measured.share_by_events),
            apps={name: span(seen, index[name]) for name, seen in measured.groups.apps.items()},
            classes={
                name: span(seen, members[name]) for name, seen in measured.groups.classes.items()
            },
            slots=slots(measured.slots, _ALL),
            periods=[self._period(measured.phase, *each) for each in measured.periods],
            app_slots={name: slots(seen, index[name]) for name, seen in measured.app_slots.items()},
            energy=usage.energy(),
            nodes=usage.nodes(),
            replicas=usage.replicas(),
        )

    def _slots(
        self, phase: str, by_slot: list[SpanMetrics], apps: IntArray | slice
    ) -> list[records.SimulatedSlot]:
        return [
            records.SimulatedSlot(
                **_given(self._span(phase, seen, apps, slice(k, k + 1))),
                start=self.schedule.edges[k],
            )
            for k, seen in enumerate(by_slot)
        ]

    def _period(self, phase: str, period: Period, seen: SpanMetrics) -> records.Period:
        return records.Period(
            **_given(self._span(phase, seen, _ALL, period.slots)),
            kind=period.kind,
            start=self.schedule.edges[period.slots[0]],
            stop=self.schedule.edges[period.slots[-1] + 1],
            slots=len(period.slots),
        )

    def _span(
        self, phase: str, seen: SpanMetrics, apps: IntArray | slice, slots: IntArray | slice = _ALL
    ) -> records.Span:
        share = "on_time_with_failures" if phase == WITH_FAILURES else "on_time"
        predicted = {
            "response_time": self.prediction.mean("response_time", apps, slots),
            "on_time": self.prediction.mean(share, apps, slots),
        }
        compared = {
            metric: compare(expect(metric, value, self.tolerance), seen.estimates[metric])
            for metric, value in predicted.items()
        }
        span = records.Span(
            requests=int(seen.counts.sum()), counts=counts_record(seen.counts), **compared
        )
        return with_timeouts(span, seen.timed_out)


def missed_targets(
    problem: Problem, schedule: Schedule, targets: FloatArray | None
) -> Iterator[str]:
    """The apps whose target for the share on time some slot's plan misses, at its planned load."""
    if targets is None:
        return
    distinct = {id(plan): plan for plan in schedule.plans}
    shares = {key: on_time_by_app(problem, plan) for key, plan in distinct.items()}
    slots = np.sum([misses_target(shares[id(plan)], targets) for plan in schedule.plans], axis=0)
    if slots.any():
        apps = (
            f"{problem.apps.names[app]} (in {plural(int(slots[app]), 'slot')})"
            for app in np.flatnonzero(slots)
        )
        yield f"With failures, these apps miss their target for on_time: {listing(apps)}."
