"""The model, slot by slot: as if each slot's plan had always carried that slot's real load.

So it knows nothing of a handover's waiting, or of the backlog that an overload leaves.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from edgesim.analytic.objectives import app_unavailability, replica_costs
from edgesim.analytic.prediction import responses_on
from edgesim.core.arrays import FloatArray, IntArray
from edgesim.model import Plan, Problem
from edgesim.model.migration import Handover
from edgesim.model.schedule import Schedule


class SlotPrediction(NamedTuple):
    """What the model expects of each app in a slot. Arrays go by app, or by slot and app.

    All are sums over requests, and not means, so that they add up over apps and slots.
    """

    requests: FloatArray
    response_time: FloatArray
    """Infinite where a replica or a link cannot keep up."""
    on_time: FloatArray
    on_time_with_failures: FloatArray

    def mean(
        self, metric: str, apps: IntArray | slice, slots: IntArray | slice = slice(None)
    ) -> float:
        """A field's mean over the requests of some apps and slots; NaN if there are none."""
        requests = float(self.requests[slots][:, apps].sum())
        if not requests:
            return np.nan
        return float(getattr(self, metric)[slots][:, apps].sum()) / requests


def predict_slot(problem: Problem, plan: Plan, load: FloatArray, length: float) -> SlotPrediction:
    """Predict a slot of `length` ms, in which the users send `load`, by app and node."""
    flows = responses_on(problem, plan, load)
    apps = len(problem.apps.class_of)

    def by_app(per_request: Any) -> FloatArray:
        sums = np.bincount(flows.app, length * flows.rate * per_request, apps)
        return sums.astype(np.float64)

    on_time = by_app(1 - flows.late_shares)
    return SlotPrediction(
        requests=by_app(1.0),
        response_time=by_app(flows.response_times),
        on_time=on_time,
        on_time_with_failures=on_time * (1 - app_unavailability(problem, plan)),
    )


def predict_slots(problem: Problem, schedule: Schedule) -> SlotPrediction:
    """Predict every slot of a schedule. The arrays go by slot and app."""
    slots = zip(schedule.plans, schedule.load, np.diff(schedule.edges).tolist(), strict=True)
    rows = [predict_slot(problem, plan, load, length) for plan, load, length in slots]
    return SlotPrediction._make(np.array(column) for column in zip(*rows, strict=True))


def slot_cost(
    problem: Problem, plans: Sequence[Plan], slot: int, handover: Handover, edges: FloatArray
) -> float:
    """The mean cost over a slot.

    Until an app switches plans, it pays for its former plan and for its new replicas.
    """
    costs = replica_costs(problem, plans[slot])
    start, stop = edges[slot : slot + 2]
    total = costs.sum()
    share_waiting = (np.minimum(handover.switch, stop) - start) / (stop - start)
    for age in set(handover.former_age[share_waiting > 0].tolist()):
        former = plans[slot - age]
        already_counted = np.where(former.replicas, costs, 0.0)
        extra_by_app = (replica_costs(problem, former) - already_counted).sum(axis=1)
        total += extra_by_app @ np.where(handover.former_age == age, share_waiting, 0.0)
    return float(total)
