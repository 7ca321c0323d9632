"""What the model says of a plan, by flow and for any group of apps."""

import math
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
from scipy.optimize import brentq

from edgesim.analytic import objectives
from edgesim.analytic.queueing import flow_response_time, share_slower_than
from edgesim.core.arrays import BoolArray, FloatArray, IntArray
from edgesim.model import Plan, Problem


@dataclass(frozen=True)
class Flows:
    """Flows whose response time is a constant route and an exponential stay at the replica.

    The metrics are over all their requests, and NaN when there are none.
    """

    app: IntArray
    rate: FloatArray
    deadline: FloatArray
    network: FloatArray
    processing: FloatArray
    tail_factor: FloatArray

    def of(self, apps: IntArray | int) -> "Flows":
        """Those of some apps that carry requests."""
        return self.among(np.isin(self.app, apps) & (self.rate > 0))

    def among(self, own: BoolArray) -> "Flows":
        return Flows(**{field.name: getattr(self, field.name)[own] for field in fields(self)})

    @cached_property
    def response_times(self) -> FloatArray:
        """By flow: the mean."""
        times: FloatArray = flow_response_time(self.network, self.processing)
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

    @property
    def binding_times(self) -> FloatArray:
        """By flow: what must meet the deadline."""
        times: FloatArray = flow_response_time(self.network, self.processing, self.tail_factor)
        return times

    @property
    def deadline_violation(self) -> float:
        return float(objectives.violation(self.binding_times, self.deadline).max(initial=0.0))

    def share_slower_than(self, time: FloatArray | float) -> float:
        return self.mean(share_slower_than(time, self.network, self.processing))

    def percentile(self, level: float) -> float:
        """The response time that a share `level` of the requests stays within."""
        if not math.isfinite(self.response_time):
            return math.nan
        latest = (self.network - 2 * math.log1p(-level) * self.processing).max()
        return float(brentq(lambda time: self.share_slower_than(time) - (1 - level), 0, latest))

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


def flows_of(problem: Problem, plan: Plan) -> Flows:
    """A feasible plan's flows as the model sees them, in the plan's order."""
    return Flows(
        app=plan.flow_app,
        rate=plan.flow_rate,
        deadline=problem.apps.deadline[plan.flow_app],
        network=objectives.flow_network_delays(problem, plan),
        processing=objectives.flow_processing_delays(problem, plan),
        tail_factor=problem.apps.tail_factor[plan.flow_app],
    )


def predict(problem: Problem, plan: Plan) -> Prediction:
    """Apply the model to a feasible plan."""
    flows = flows_of(problem, plan)
    unavailability = objectives.app_unavailability(problem, plan)
    return Prediction(
        problem, plan, objectives.objective_values(problem, plan), flows, unavailability
    )
