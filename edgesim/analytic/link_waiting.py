"""How long messages wait on links, with each direction as an M/G/1 queue of all its messages.

That is exact on a first hop. Further on it is too high, since a link spaces the messages.
"""

from typing import NamedTuple

import numpy as np

from edgesim.analytic.queueing import waiting_by_priority
from edgesim.core.arrays import FloatArray
from edgesim.model import Plan, Problem
from edgesim.model.links import Crossings, crossings, link_utilisation, links_can_queue


class LinkWaiting(NamedTuple):
    """The predicted utilisation of each direction of a link, and the waiting that results.

    Waiting is in ms, and infinite where a link cannot keep up.
    """

    crossed: Crossings
    utilisation: FloatArray
    by_direction: FloatArray
    """The mean wait of a direction's messages."""
    by_flow: FloatArray
    """The mean wait of a flow's requests, on all its links together."""
    square_by_flow: FloatArray
    """The mean of the square of that. It is NaN with priorities."""


def link_waiting(
    problem: Problem, plan: Plan, flow_rate: FloatArray, by_priority: bool = False
) -> LinkWaiting:
    """Predict the waiting if the plan's flows have these rates.

    A link sends in order of arrival, or with `by_priority`, the shortest deadline first.
    """
    directions = 2 * len(problem.links)
    if not links_can_queue(problem):
        return _no_waiting(directions, len(flow_rate), by_priority)
    # A lower rank is sent first. Without priorities, all messages have the same.
    ranks = problem.apps.deadline[plan.flow_app] if by_priority else None
    return waiting_at(problem, crossings(problem, plan), flow_rate, ranks)


def waiting_at(
    problem: Problem, crossed: Crossings, flow_rate: FloatArray, ranks: FloatArray | None = None
) -> LinkWaiting:
    """The same for any flows of messages, which may have a rank each."""
    directions = 2 * len(problem.links)
    by_priority = ranks is not None
    flow, direction, transmission = crossed
    rate = flow_rate[flow]
    utilisation = link_utilisation(problem, crossed, flow_rate)

    # Each of these takes a value for every crossing.
    def sum_by_direction(values: FloatArray) -> FloatArray:
        return np.bincount(direction, values, directions).astype(np.float64)

    def sum_on_its_link(values: FloatArray) -> FloatArray:
        return sum_by_direction(values)[direction]

    def sum_by_flow(values: FloatArray) -> FloatArray:
        return np.bincount(flow, values, len(flow_rate)).astype(np.float64)

    rank = np.zeros(len(flow)) if ranks is None else ranks[flow]
    residual = sum_on_its_link(rate * transmission**2 / 2)
    asked = rate * transmission
    waiting = np.empty(len(flow))
    for level in np.unique(rank):
        ahead = sum_on_its_link(np.where(rank < level, asked, 0.0))
        up_to = sum_on_its_link(np.where(rank <= level, asked, 0.0))
        rows = rank == level
        waiting[rows] = waiting_by_priority(residual[rows], ahead[rows], up_to[rows])

    # Takács's second moment, less the square of the mean.
    third_moments = sum_on_its_link(rate * transmission**3 / 3)
    variance = waiting**2 + waiting_by_priority(third_moments, 0.0, utilisation[direction])
    mean = sum_by_flow(waiting)
    share_of_link = np.divide(rate, sum_on_its_link(rate), out=np.zeros(len(rate)), where=rate > 0)
    return LinkWaiting(
        crossed=crossed,
        utilisation=utilisation,
        by_direction=sum_by_direction(share_of_link * np.where(rate > 0, waiting, 0.0)),
        by_flow=mean,
        square_by_flow=mean**2 + (np.nan if by_priority else sum_by_flow(variance)),
    )


def _no_waiting(directions: int, flows: int, by_priority: bool) -> LinkWaiting:
    return LinkWaiting(
        crossed=Crossings(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0)),
        utilisation=np.zeros(directions),
        by_direction=np.zeros(directions),
        by_flow=np.zeros(flows),
        square_by_flow=np.full(flows, np.nan if by_priority else 0.0),
    )
