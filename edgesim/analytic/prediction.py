"""What the model says of a plan, by flow and for any group of apps."""

import math
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
from scipy.optimize import brentq, elementwise

from edgesim.analytic import objectives
from edgesim.analytic.link_waiting import LinkWaiting, link_waiting
from edgesim.analytic.queueing import flow_response_time, share_slower_with_waiting
from edgesim.core.arrays import BoolArray, FloatArray, IntArray
from edgesim.model import Plan, Problem
from edgesim.model.links import links_can_queue

CURVE_END = 0.999
_CURVE_POINTS = 60
"""A curve of response times ends at this percentile."""


@dataclass(frozen=True)
class Flows:
    """Flows whose response time is a constant route, any waiting on links, and an exponential stay.

    The metrics are over all their requests, and NaN when there are none.
    """

    app: IntArray
    rate: FloatArray
    deadline: FloatArray
    network: FloatArray
    processing: FloatArray
    tail_factor: FloatArray
    waiting: FloatArray
    waiting_square: FloatArray
    """The first two moments of the waiting on links."""

    def of(self, apps: IntArray | int) -> "Flows":
        """Those of some apps that carry requests."""
        return self.among(np.isin(self.app, apps) & (self.rate > 0))

    def among(self, own: BoolArray | IntArray | slice) -> "Flows":
        return Flows(**{field.name: getattr(self, field.name)[own] for field in fields(self)})

    def waiting_on(self, links: LinkWaiting) -> "Flows":
        return replace(self, waiting=links.by_flow, waiting_square=links.square_by_flow)

    @cached_property
    def response_times(self) -> FloatArray:
        """By flow: the mean."""
        times: FloatArray = flow_response_time(self.network + self.waiting, self.processing)
        return times

    @property
    def response_time(self) -> float:
        return self.mean(self.response_times)

    @property
    def processing_delay(self) -> float:
        return self.mean(self.processing)

    @property
    def miss_ratio(self) -> float:
        return self.share_slower_than(self.deadline)

    @cached_property
    def late_shares(self) -> FloatArray:
        """By flow. At a replica that cannot keep up, all requests are late in the end."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(np.isinf(self.processing), 1.0, self.shares_slower_than(self.deadline))

    @property
    def binding_times(self) -> FloatArray:
        """By flow: what must meet the deadline."""
        network = self.network + self.waiting
        times: FloatArray = flow_response_time(network, self.processing, self.tail_factor)
        waits = (self.tail_factor != 1) & (self.waiting > 0) & np.isfinite(times)
        if waits.any():
            flows = self.among(waits)

            def excess(time: FloatArray, k: IntArray) -> FloatArray:
                return flows.among(k).shares_slower_than(time) - np.exp(-flows.tail_factor[k])

            each = (np.arange(waits.sum()),)
            bracket = elementwise.bracket_root(excess, flows.network, times[waits], args=each)
            times[waits] = elementwise.find_root(excess, bracket.bracket, args=each).x
        return times

    @property
    def deadline_violation(self) -> float:
        return float(objectives.violation(self.binding_times, self.deadline).max(initial=0.0))

    def share_slower_than(self, time: FloatArray | float) -> float:
        return self.mean(self.shares_slower_than(time))

    def shares_slower_than(self, time: FloatArray | float) -> FloatArray:
        """By flow."""
        shares: FloatArray = share_slower_with_waiting(
            time, self.network, self.processing, self.waiting, self.waiting_square
        )
        return shares

    def percentile(self, level: float) -> float:
        """The response time that a share `level` of the requests stays within."""
        if math.isnan(self.miss_ratio):
            return math.nan
        is_stuck = np.isinf(self.waiting) | np.isinf(self.processing)
        if self.mean(is_stuck.astype(np.float64)) >= 1 - level:
            return math.inf
        latest = (self.network - 2 * math.log1p(-level) * self.processing)[~is_stuck].max()
        while self.share_slower_than(latest) > 1 - level:  # by waiting on links
            latest *= 2
        return float(brentq(lambda time: self.share_slower_than(time) - (1 - level), 0, latest))

    def curve(self, at_least: float = 0.0) -> tuple[FloatArray, list[float]]:
        """Times up to `CURVE_END`, if that is finite, and the share that is slower than each."""
        end = max(filter(math.isfinite, (self.percentile(CURVE_END), at_least)))
        times = np.linspace(0, end, _CURVE_POINTS)
        return times, [self.share_slower_than(time) for time in times]

    def mean(self, values: FloatArray) -> float:
        """Over the requests, of a value per flow."""
        return float(self.rate @ values / self.rate.sum()) if len(self.rate) else math.nan


@dataclass(frozen=True)
class Prediction:
    """The paper's model of one plan."""

    problem: Problem
    plan: Plan
    objectives: dict[str, float]
    flows: Flows
    """In the plan's order."""
    unavailability: FloatArray
    """By app."""
    links: LinkWaiting


def flows_of(problem: Problem, plan: Plan, sized_by: Plan | None = None) -> Flows:
    """A feasible plan's flows as the objectives see them, without waiting on links."""
    return Flows(
        app=plan.flow_app,
        rate=plan.flow_rate,
        deadline=problem.apps.deadline[plan.flow_app],
        network=objectives.flow_network_delays(problem, plan),
        processing=objectives.flow_processing_delays(problem, plan, sized_by),
        tail_factor=problem.apps.tail_factor[plan.flow_app],
        waiting=np.zeros(len(plan.flow_rate)),
        waiting_square=np.zeros(len(plan.flow_rate)),
    )


def flows_on(problem: Problem, plan: Plan, real: Plan) -> Flows:
    """The `real` flows with their waiting on links, at replicas of the size that `plan` gives."""
    with np.errstate(divide="ignore", invalid="ignore"):
        flows = flows_of(problem, real, sized_by=plan)
    if links_can_queue(problem):
        return flows.waiting_on(link_waiting(problem, real, real.flow_rate))
    return flows


def predict(problem: Problem, plan: Plan) -> Prediction:
    """Apply the model to a feasible plan."""
    links = link_waiting(problem, plan, plan.flow_rate)
    return Prediction(
        problem=problem,
        plan=plan,
        objectives=objectives.objective_values(problem, plan),
        flows=flows_of(problem, plan).waiting_on(links),
        unavailability=objectives.app_unavailability(problem, plan),
        links=links,
    )
