"""The prediction: what the queueing model says of a plan, before anything is simulated.

`predict` makes a `Prediction`. Its main part is `Flows`, which knows the distribution of each
flow's response time, and from that the mean, percentiles and miss ratio of any group of apps.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import brentq, elementwise

from edgesim.analytic import objectives
from edgesim.analytic.link_waiting import LinkWaiting, link_waiting
from edgesim.analytic.queueing import flow_response_time
from edgesim.analytic.queues.asking import binding_times, queue_model, queues_among
from edgesim.analytic.queues.interface import Queue, QueueModel, exponential_queue, mean_time
from edgesim.analytic.queues.with_links import shares_slower_with_waiting
from edgesim.core.arrays import BoolArray, FloatArray, IntArray
from edgesim.model import Plan, Problem

CURVE_END = 0.999
"""A curve of response times ends at this percentile, since the distribution itself has no end."""
_CURVE_POINTS = 60
"""Enough for a curve to look smooth, and few enough to store one for every app."""
_MOST_STEPS = 1000
"""Of the search for a percentile. Constant work makes a distribution jump, which slows it."""


@dataclass(frozen=True)
class Flows:
    """A table of flows, with the distribution of each one's response time.

    A flow is the requests that one node's users send to one replica of an app. The response time
    of each has three parts: the constant delay of the route, any waiting on links, and the
    processing delay at the replica, which the queue `model` describes.

    The fields have an entry for each flow, and so do the results with a plural name, such as
    `response_times`. The others, such as `response_time`, are over all requests: a flow counts by
    its rate, and without flows a mean is NaN. So `flows.of(app).miss_ratio` is one app's miss
    ratio. Times are in ms.
    """

    model: QueueModel
    app: IntArray
    rate: FloatArray
    """In requests per ms."""
    deadline: FloatArray
    network: FloatArray
    """The delay of the route."""
    queues: Queue
    """The queue at the replica."""
    level: FloatArray
    """The percentile that the deadline binds; NaN where it binds the mean."""
    waiting: FloatArray
    """The mean time spent waiting on links."""
    waiting_square: FloatArray
    """The mean of the square of that time."""

    def of(self, apps: IntArray | int) -> "Flows":
        """The flows of some apps, without those that carry no requests."""
        return self.among(np.isin(self.app, apps) & (self.rate > 0))

    def among(self, rows: BoolArray | IntArray | slice) -> "Flows":
        """The flows in some rows of the table."""
        return Flows(
            model=self.model,
            app=self.app[rows],
            rate=self.rate[rows],
            deadline=self.deadline[rows],
            network=self.network[rows],
            queues=queues_among(self.queues, rows),
            level=self.level[rows],
            waiting=self.waiting[rows],
            waiting_square=self.waiting_square[rows],
        )

    def waiting_on(self, links: LinkWaiting) -> "Flows":
        """The same flows, with the waiting that `links` gives them."""
        return replace(self, waiting=links.by_flow, waiting_square=links.square_by_flow)

    def unknown_at(self, rows: BoolArray) -> "Flows":
        """The same flows, with NaN for the time at the replica in some rows."""
        return self.with_queues(exponential_queue(np.nan), rows)

    def with_queues(self, queues: Queue, rows: BoolArray) -> "Flows":
        """The same flows, with other queues in some rows."""
        fields = (np.where(rows, *pair) for pair in zip(queues, self.queues, strict=True))
        return replace(self, queues=Queue._make(fields))

    # For each flow

    @cached_property
    def processing(self) -> FloatArray:
        """The mean time at the replica, waiting and being served. Infinite if it is overloaded."""
        times: FloatArray = mean_time(self.queues)
        return times

    @cached_property
    def response_times(self) -> FloatArray:
        """Each flow's mean response time."""
        times: FloatArray = flow_response_time(self.network + self.waiting, self.processing)
        return times

    def shares_slower_than(self, time: FloatArray | float) -> FloatArray:
        """The share of each flow's requests that take longer than `time`."""
        return shares_slower_with_waiting(
            self.model, self.queues, time, self.network, self.waiting, self.waiting_square
        )

    @cached_property
    def late_shares(self) -> FloatArray:
        """The share of each flow's requests that are late. At an overloaded replica, all are."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(np.isinf(self.processing), 1.0, self.shares_slower_than(self.deadline))

    @property
    def binding_times(self) -> FloatArray:
        """The time that each flow's deadline binds: its mean response time, or a percentile."""
        at_the_replica = binding_times(self.model, self.app, self.queues)
        times: FloatArray = flow_response_time(self.network + self.waiting, at_the_replica)
        # With waiting on links, a percentile has no closed form, and that is only a first guess.
        is_guess = ~np.isnan(self.level) & (self.waiting > 0) & np.isfinite(times)
        if is_guess.any():
            times[is_guess] = self.among(is_guess)._solve_percentiles(times[is_guess])
        return times

    def _solve_percentiles(self, guesses: FloatArray) -> FloatArray:
        """Find the percentile of each flow that its deadline binds."""

        def excess(time: FloatArray, rows: IntArray) -> FloatArray:
            return self.among(rows).shares_slower_than(time) - (1 - self.level[rows])

        all_rows = np.arange(len(guesses))
        around = elementwise.bracket_root(excess, self.network, guesses, args=(all_rows,))
        times: FloatArray = elementwise.find_root(excess, around.bracket, args=(all_rows,)).x
        return times

    # Over all requests

    def mean(self, values: FloatArray) -> float:
        """The mean over all requests of a value that is given for each flow."""
        if not len(self.rate):
            return math.nan
        return float(self.rate @ values / self.rate.sum())

    @property
    def response_time(self) -> float:
        """The mean response time."""
        return self.mean(self.response_times)

    @property
    def processing_delay(self) -> float:
        """The mean time at the replica."""
        return self.mean(self.processing)

    @property
    def miss_ratio(self) -> float:
        """The share of requests that miss their deadline."""
        return self.share_slower_than(self.deadline)

    @property
    def deadline_violation(self) -> float:
        """By how much the worst flow exceeds its deadline, or 0 if none does."""
        return float(objectives.violation(self.binding_times, self.deadline).max(initial=0.0))

    def share_slower_than(self, time: FloatArray | float) -> float:
        """The share of requests that take longer than `time`."""
        return self.mean(self.shares_slower_than(time))

    def percentile(self, level: float) -> float:
        """The response time that a share `level` of the requests stays within."""
        if math.isnan(self.miss_ratio):
            return math.nan
        tail = 1 - level
        is_stuck = np.isinf(self.waiting) | np.isinf(self.processing)
        if self.mean(is_stuck.astype(np.float64)) >= tail:
            return math.inf
        # The search needs an upper end. For an exponential stay, this one is high enough.
        upper_ends = self.network - 2 * math.log1p(-level) * self.processing
        upper_end = upper_ends[~is_stuck].max()
        while self.share_slower_than(upper_end) > tail:
            upper_end *= 2

        def excess(time: float) -> float:
            return self.share_slower_than(time) - tail

        if excess(0.0) <= 0:  # so many requests take no work at all
            return 0.0
        return float(brentq(excess, 0, upper_end, maxiter=_MOST_STEPS))

    def curve(self, at_least: float = 0.0) -> tuple[FloatArray, list[float]]:
        """The distribution, for drawing: times from 0, and the share that is slower than each.

        The times reach `at_least`, and the percentile `CURVE_END` if that is finite.
        """
        ends = (self.percentile(CURVE_END), at_least)
        times = np.linspace(0, max(filter(math.isfinite, ends)), _CURVE_POINTS)
        return times, [self.share_slower_than(time) for time in times]


@dataclass(frozen=True)
class Prediction:
    """A prediction is all that the model expects of one plan, at the load it was planned for.

    It takes every replica to be an M/M/1 queue, or M/G/c on real servers, and failures to be
    independent. The simulation measures the same things without these formulas, and the validation
    compares the two.
    """

    problem: Problem
    plan: Plan
    objectives: dict[str, float]
    """The paper's three, by name."""
    flows: Flows
    """The response times when nothing fails, in the order of the plan's flows."""
    unavailability: FloatArray
    """The share of time that each app has no live replica."""
    links: LinkWaiting
    """How full each link is, and how long messages wait there."""

    @cached_property
    def replica_delays(self) -> FloatArray:
        """The mean time at each replica, by app and node."""
        return objectives.replica_delays(self.problem, self.plan)


def predict(problem: Problem, plan: Plan) -> Prediction:
    """Apply the model to a feasible plan."""
    flows, links = flows_and_links(problem, plan, plan)
    return Prediction(
        problem=problem,
        plan=plan,
        objectives=objectives.objective_values(problem, plan),
        flows=flows,
        unavailability=objectives.app_unavailability(problem, plan),
        links=links,
    )


def flows_and_links(problem: Problem, plan: Plan, real: Plan) -> tuple[Flows, LinkWaiting]:
    """Predict the flows of `real`, and their waiting on links, at replicas that `plan` has sized.

    The two plans differ where the load is not the planned one, as in a slot or after a failure.
    """
    links = link_waiting(problem, real, real.flow_rate)
    with np.errstate(divide="ignore", invalid="ignore"):  # a replica may be overloaded
        flows = flows_of(problem, real, sized_by=plan)
    return flows.waiting_on(links), links


def flows_on(problem: Problem, plan: Plan, real: Plan) -> Flows:
    """The flows alone of `flows_and_links`."""
    flows, _ = flows_and_links(problem, plan, real)
    return flows


def flows_of(problem: Problem, plan: Plan, sized_by: Plan | None = None) -> Flows:
    """A plan's flows as the objectives see them, without waiting on links."""
    return Flows(
        model=queue_model(problem),
        app=plan.flow_app,
        rate=plan.flow_rate,
        deadline=problem.apps.deadline[plan.flow_app],
        network=objectives.flow_network_delays(problem, plan),
        queues=objectives.flow_queues(problem, plan, sized_by),
        level=problem.apps.percentile[plan.flow_app],
        waiting=np.zeros(len(plan.flow_rate)),
        waiting_square=np.zeros(len(plan.flow_rate)),
    )
