"""Each direction of a link as an M/G/1 queue over the mix of its messages.

That is exact on a first hop. Further on it is too high, since a link spaces the messages.
"""

from typing import NamedTuple

import numpy as np

from edgesim.analytic.queueing import waiting_by_priority
from edgesim.core.arrays import FloatArray
from edgesim.model import Plan, Problem
from edgesim.model.links import Crossings, crossings, link_utilisation


class LinkWaiting(NamedTuple):
    """Waiting is in ms, and infinite where a link cannot keep up."""

    crossed: Crossings
    utilisation: FloatArray
    by_direction: FloatArray
    """The mean over its messages."""
    by_flow: FloatArray
    """The mean over its requests, on all its links together."""
    square_by_flow: FloatArray
    """The mean of the square of that. It is NaN with priorities."""


def link_waiting(
    problem: Problem, plan: Plan, flow_rate: FloatArray, by_priority: bool = False
) -> LinkWaiting:
    """With `by_priority`, the shortest deadline is sent first."""
    flow, direction, transmission = crossed = crossings(problem, plan)
    rate = flow_rate[flow]
    directions = 2 * len(problem.links)
    utilisation = link_utilisation(problem, crossed, flow_rate)

    def by_direction(values: FloatArray) -> FloatArray:
        return np.bincount(direction, values, directions).astype(np.float64)

    def on_its_link(values: FloatArray) -> FloatArray:
        return by_direction(values)[direction]

    def over_its_links(values: FloatArray) -> FloatArray:
        return np.bincount(flow, values, len(flow_rate)).astype(np.float64)

    deadline = problem.apps.deadline[plan.flow_app[flow]] * by_priority
    residual = on_its_link(rate * transmission**2 / 2)
    asked = rate * transmission
    waiting = np.empty(len(flow))
    for level in np.unique(deadline):
        ahead, up_to = (on_its_link(asked * goes) for goes in (deadline < level, deadline <= level))
        own = deadline == level
        waiting[own] = waiting_by_priority(residual[own], ahead[own], up_to[own])
    # Takács's second moment, less the square of the mean.
    third = on_its_link(rate * transmission**3 / 3)
    variance = waiting**2 + waiting_by_priority(third, 0.0, utilisation[direction])
    mean = over_its_links(waiting)
    messages = on_its_link(rate)
    part = np.divide(rate, messages, out=np.zeros(len(rate)), where=rate > 0)
    return LinkWaiting(
        crossed=crossed,
        utilisation=utilisation,
        by_direction=by_direction(part * np.where(rate > 0, waiting, 0.0)),
        by_flow=mean,
        square_by_flow=mean**2 + (np.nan if by_priority else over_its_links(variance)),
    )
