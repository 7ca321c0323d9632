"""The model, slot by slot: as if each slot's plan had always carried that slot's real load.

So it knows nothing of a handover's waiting, or of the backlog that an overload leaves.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from edgesim.analytic.objectives import app_unavailability, replica_costs
from edgesim.analytic.prediction import flows_on
from edgesim.core.arrays import FloatArray, IntArray
from edgesim.model import Plan, Problem
from edgesim.model.migration import Handover
from edgesim.model.schedule import Schedule, route_load


class SlotPrediction(NamedTuple):
    """By app; or by slot and app. All are sums over requests, so that they add up."""

    requests: FloatArray
    response_time: FloatArray
    """Infinite where a replica or a link cannot keep up."""
    on_time: FloatArray
    on_time_with_failures: FloatArray

    def mean(self, metric: str, apps: IntArray | slice, slots: slice = slice(None)) -> float:
        """Over the requests of some apps and slots; NaN if there are none."""
        requests = float(self.requests[slots, apps].sum())
        return float(getattr(self, metric)[slots, apps].sum()) / requests if requests else np.nan


def predict_slot(problem: Problem, plan: Plan, load: FloatArray, length: float) -> SlotPrediction:
    """`load` is the users' own, by app and node."""
    flows = flows_on(problem, plan, route_load(problem, plan, load))

    def by_app(per_request: Any) -> FloatArray:
        sums = np.bincount(flows.app, length * flows.rate * per_request, len(load))
        return sums.astype(np.float64)

    on_time = by_app(1 - flows.late_shares)
    return SlotPrediction(
        requests=by_app(1.0),
        response_time=by_app(flows.response_times),
        on_time=on_time,
        on_time_with_failures=on_time * (1 - app_unavailability(problem, plan)),
    )


def predict_slots(problem: Problem, schedule: Schedule) -> SlotPrediction:
    """By slot and app."""
    slots = zip(schedule.plans, schedule.load, np.diff(schedule.edges).tolist(), strict=True)
    rows = [predict_slot(problem, *slot) for slot in slots]
    return SlotPrediction._make(np.array(column) for column in zip(*rows, strict=True))


def slot_cost(
    problem: Problem, plans: Sequence[Plan], slot: int, handover: Handover, edges: FloatArray
) -> float:
    """The slot's mean. Until an app switches, it pays its former plan and its new replicas."""
    costs = replica_costs(problem, plans[slot])
    (start, stop) = edges[slot : slot + 2]
    total = costs.sum()
    waits = (np.minimum(handover.switch, stop) - start) / (stop - start)
    for age in set(handover.former_age[waits > 0].tolist()):
        former = plans[slot - age]
        more = (replica_costs(problem, former) - costs * former.replicas).sum(axis=1)
        total += more @ (waits * (handover.former_age == age))
    return float(total)
