"""The walk through the slots, and what a controller sees on the way.

A controller is a function from a `Situation` to a plan. `schedule_of` calls it once for each slot.
The `Observer` keeps the future from it, and the `ScheduleBuilder` collects its plans.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from edgesim.core.arrays import FloatArray
from edgesim.core.progress import Progress
from edgesim.dynamics.forecasts import Forecaster
from edgesim.dynamics.options import DynamicsOptions
from edgesim.errors import InputError
from edgesim.model import Plan, Problem
from edgesim.model.frozen import read_only
from edgesim.model.migration import Handover, handover_to
from edgesim.model.schedule import Schedule, with_load


class LoadTimeSeries(NamedTuple):
    """The time series holds what the users really send, during the run and before it.

    Loads go by slot, app and node, in requests per ms.
    """

    options: DynamicsOptions
    load: FloatArray
    past: FloatArray
    """The slots before the run that a controller may know."""
    recorded: int
    """How many of them, counting back, are known in full. In the others something just holds."""
    time_of_day: float
    """At the start of the run."""

    @property
    def busiest_slot(self) -> int:
        """The slot in which the users send most."""
        return int(self.load.sum(axis=(1, 2)).argmax())


@dataclass(frozen=True)
class Situation:
    """What a controller knows at the start of a slot. Loads are in requests per ms.

    Attributes:
        slot: Its number, from 0.
        time: Its start, in ms from the start of the run.
        time_of_day: Its start, in ms from a midnight. It grows past 24 h.
        plan: The controller's last plan; `None` in the first slot.
        problem: The network and apps, with the last slot's load. In the first slot, its own.
        past: The load of all earlier slots, by slot, app and node. It may begin before the run.
    """

    slot: int
    time: float
    time_of_day: float
    plan: Plan | None
    problem: Problem
    past: FloatArray
    _forecaster: Forecaster

    def forecast(self, ahead: int = 0, margin: bool = True) -> FloatArray:
        """Predict a slot's load, by the scenario's `dynamics.forecast`.

        Args:
            ahead: 0 for the slot that starts now, 1 for the next, and so on.
            margin: Whether to add the margin that is learnt from earlier errors.

        Returns:
            The load by app and node.
        """
        if ahead < 0:
            raise InputError(f"forecast({ahead}): must not be negative; `past` has earlier slots.")
        is_known = self.slot == 0 and ahead == 0  # a controller is told the first slot's load
        factors = self._margin[:, np.newaxis] if margin and not is_known else 1.0
        return self._forecaster.forecast(ahead) * factors

    def problem_for(self, load: ArrayLike) -> Problem:
        """Make a problem to plan for.

        Args:
            load: By app and node.

        Returns:
            `problem`, with users who send that load.

        Raises:
            InputError: If the load has another shape, or is negative or not finite.
        """
        given = np.asarray(load, np.float64)
        shape = self.past.shape[1:]
        if given.shape != shape or not (np.isfinite(given) & (given >= 0)).all():
            raise InputError(f"a load has the shape {shape}, and is finite and not negative.")
        return with_load(self.problem, given)

    @cached_property
    def _margin(self) -> FloatArray:
        return self._forecaster.margin(self.problem, self.plan)


Controller = Callable[[Situation], Plan]


class Observer:
    """The observer lets the slots pass one by one, and shows only the load of those that have."""

    def __init__(self, problem: Problem, time_series: LoadTimeSeries) -> None:
        self._problem = problem
        self._time_series = time_series
        self._slot = 0
        future = time_series.load if time_series.options.forecast == "oracle" else None
        self._forecaster = Forecaster(
            time_series.options, time_series.past, time_series.recorded, time_series.load[0], future
        )

    def situation(self, plan: Plan | None) -> Situation:
        """What a controller knows at the start of the coming slot, if `plan` was its last."""
        time = min(self._slot * self._time_series.options.slot, self._time_series.options.duration)
        return Situation(
            slot=self._slot,
            time=time,
            time_of_day=time + self._time_series.time_of_day,
            plan=plan,
            problem=with_load(self._problem, self._forecaster.latest),
            past=read_only(self._forecaster.past),
            _forecaster=self._forecaster,
        )

    def advance(self) -> None:
        """Let the coming slot pass, so that its load becomes known."""
        self._forecaster.observe(self._time_series.load[self._slot])
        self._slot += 1


class ScheduleBuilder:
    """The builder takes a plan for one slot after another, and works out each handover."""

    def __init__(self, problem: Problem, time_series: LoadTimeSeries) -> None:
        self._problem = problem
        self._time_series = time_series
        self._edges = time_series.options.edges
        self.plans: list[Plan] = []
        self.handovers: list[Handover] = []

    def adopt(self, plan: Plan) -> None:
        """Make `plan` the next slot's."""
        time = self._edges[len(self.plans)]
        rules = self._time_series.options.rules
        before = self.handovers[-1] if self.plans else None
        self.plans.append(plan)
        self.handovers.append(handover_to(self._problem, rules, time, self.plans, before))

    def schedule(self) -> Schedule:
        """The schedule of the slots that have a plan so far."""
        count = len(self.plans)
        edges = self._edges[: count + 1]
        load = self._time_series.load[:count]
        return Schedule(edges, load, tuple(self.plans), tuple(self.handovers))


def schedule_of(
    problem: Problem, time_series: LoadTimeSeries, controller: Controller, progress: Progress
) -> Schedule:
    """Ask for a plan in every slot. An `InputError` gains the slot's name."""
    observer = Observer(problem, time_series)
    builder = ScheduleBuilder(problem, time_series)
    for slot in range(len(time_series.load)):
        progress("planning the slots", slot, len(time_series.load))
        situation = observer.situation(builder.plans[-1] if slot else None)
        try:
            builder.adopt(controller(situation))
        except InputError as error:
            error.args = (f"slot {slot}, at {situation.time / 1000:,.10g} s: {error}",)
            raise
        observer.advance()
    return builder.schedule()
