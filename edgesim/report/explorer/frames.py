"""One picture of the network: who sends to whom, and what the model makes of it."""

import numpy as np

from edgesim.analytic.prediction import Flows
from edgesim.core.arrays import FloatArray, IntArray
from edgesim.model import CPU, Plan, Problem
from edgesim.model.allocation import allocation
from edgesim.model.links import directions_of_flows, links_can_queue, planned_utilisation
from edgesim.report.explorer.packing import Data, column

_FINEST = 1e7
"""Shares are rounded up to one in so many, which packs well and makes no false zero."""


def frame(problem: Problem, plan: Plan, real: Plan, flows: Flows) -> Data:
    """`real` has the flows that the replicas of `plan` get, and `flows` is their prediction."""
    app, node = np.nonzero(plan.replicas)
    flow, direction = directions_of_flows(problem, real)
    keys, place = np.unique(
        direction * len(problem.apps) + real.flow_app[flow], return_inverse=True
    )
    propagation = _propagation(problem, real, flow, direction)
    parts = {
        "rate": 1.0,
        "late": flows.late_shares,
        "propagation": propagation,
        "links": (flows.network - propagation).clip(0) * links_can_queue(problem) + flows.waiting,
        "replica": flows.processing,
    }
    return {
        "flows": {
            "app": real.flow_app.tolist(),
            "source": real.flow_source.tolist(),
            "target": real.flow_target.tolist(),
            "rate": column(flows.rate, 4),
            "late": column(np.ceil(flows.late_shares * _FINEST) / _FINEST, 4),
            "response": column(flows.response_times, 4),
        },
        "replicas": {
            "app": app.tolist(),
            "node": node.tolist(),
            "cpu": column(allocation(problem, plan)[app, node, CPU], 4),
        },
        "carried": {
            "direction": (keys // len(problem.apps)).tolist(),
            "app": (keys % len(problem.apps)).tolist(),
            "rate": column(np.bincount(place, flows.rate[flow]), 4),
        },
        "utilisation": column(planned_utilisation(problem, real), 4)
        if links_can_queue(problem)
        else None,
        "sums": {
            name: column(np.bincount(flows.app, flows.rate * each, len(problem.apps)), 8)
            for name, each in parts.items()
        },
    }


def propagation_delays(problem: Problem, plan: Plan) -> FloatArray:
    """By flow: its route's delay without the time to transmit."""
    return _propagation(problem, plan, *directions_of_flows(problem, plan))


def _propagation(problem: Problem, plan: Plan, flow: IntArray, direction: IntArray) -> FloatArray:
    delays = problem.apps.link_delay[plan.flow_app[flow], direction // 2] * (1 + problem.round_trip)
    return np.bincount(flow, delays, len(plan.flow_rate)).astype(np.float64)
