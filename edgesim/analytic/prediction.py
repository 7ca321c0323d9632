"""The prediction: what the queueing model says of a plan, before anything is simulated.

`predict` makes a `Prediction`. Its main part is `Flows`, which knows the distribution of each
flow's response time. From that, `responses` has the mean, percentiles and miss ratio of any apps.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import elementwise

from edgesim.analytic import objectives
from edgesim.analytic.link_waiting import LinkWaiting, link_waiting
from edgesim.analytic.queueing import flow_response_time
from edgesim.analytic.queues.asking import as_arrays, binding_times, queue_model, queues_among
from edgesim.analytic.queues.interface import Queue, QueueModel, exponential_queue, mean_time
from edgesim.analytic.queues.paper_servers import paper_servers
from edgesim.analytic.queues.with_links import shares_slower_with_waiting
from edgesim.analytic.responses import Responses
from edgesim.analytic.services.formula import SolvedCalls, solve_calls
from edgesim.core.arrays import BoolArray, FloatArray, IntArray
from edgesim.model import Plan, Problem
from edgesim.model.schedule import route_load


@dataclass(frozen=True)
class Flows(Responses):
    """The `Responses` of flows.

    A flow is the requests that one node's users send to one replica of an app. The response time
    of each has three parts: the constant delay of the route, any waiting on links, and the
    processing delay at the replica, which the queue `model` describes. With services, a flow's
    time is that of its visits alone, without their delays and calls, and only its mean is known.
    """

    model: QueueModel
    queues: Queue
    """The queue at the replica."""
    waiting_square: FloatArray
    """The mean of the square of the time spent waiting on links."""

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
    responses: Responses
    """Those of whole requests: the flows again, or with services, by app and station."""
    replica_load: FloatArray
    """By app and node, with any retries."""
    unavailability: FloatArray
    """The share of time that each app has no live replica, or lacks a service that it needs."""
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
        responses=responses_on(problem, plan) if problem.has_calls else flows,
        replica_load=solve_calls(problem, plan).load if problem.has_calls else plan.load,
        unavailability=objectives.app_unavailability(problem, plan),
        links=links,
    )


def responses_on(problem: Problem, plan: Plan, load: FloatArray | None = None) -> Responses:
    """Predict whole requests, at the planned load or at the users' `load` by app and node."""
    if problem.has_calls:
        return solve_calls(problem, plan, load).responses
    return flows_on(problem, plan, plan if load is None else route_load(problem, plan, load))


def responses_of(problem: Problem, plan: Plan) -> Responses:
    """Whole requests as the objectives see them, without waiting on links."""
    if problem.has_calls:
        return solve_calls(problem, plan, as_planned=True).responses
    return flows_of(problem, plan)


def visit_flows(problem: Problem, real: Plan, solved: SolvedCalls) -> Flows:
    """The flows of `real`, in a problem with calls that is `solved` for the same load."""
    flows = len(real.flow_rate)
    stays = solved.stay[real.flow_app, real.flow_target]
    return Flows(
        model=paper_servers(problem),
        app=real.flow_app,
        rate=real.flow_rate,
        deadline=problem.apps.deadline[real.flow_app],
        network=solved.of_flows(solved.entry_route, real),
        queues=as_arrays(exponential_queue(stays)),
        level=np.full(flows, np.nan),
        waiting=solved.of_flows(solved.entry_waiting, real),
        waiting_square=np.full(flows, np.nan),
    )


def flows_and_links(problem: Problem, plan: Plan, real: Plan) -> tuple[Flows, LinkWaiting]:
    """Predict the flows of `real`, and their waiting on links, at replicas that `plan` has sized.

    The two plans differ where the load is not the planned one, as in a slot or after a failure.
    """
    if problem.has_calls:
        assert real is plan, "flows alone do not tell the load of calls: use `visit_flows`"
        solved = solve_calls(problem, plan)
        return visit_flows(problem, plan, solved), solved.links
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
