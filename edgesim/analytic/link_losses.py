"""What the loss of a node does on the links, where failover adds traffic."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from edgesim.analytic.rerouting import ReroutedFlows
from edgesim.core.arrays import FloatArray, IntArray, ranges, rows_by_group
from edgesim.model import Plan, Problem
from edgesim.model.constraints import is_stable
from edgesim.model.links import Crossings, crossings
from edgesim.model.nearest import NO_NODE

_BUSY = 0.5
"""The flows that stay are looked at only on links that failover fills beyond this."""


class LinkHarm(NamedTuple):
    """A table with an entry for each loss and each flow that then waits longer on links."""

    loss: IntArray
    flow: IntArray
    target: IntArray
    route: FloatArray
    """These two are the flow's during the loss."""
    more_late: FloatArray
    """The share of its requests that the longer waiting makes late."""


class LinksAfterLosses:
    """The links of a plan, while each loss in turn reroutes some flows.

    A link is an M/M/1 queue with the mean wait of its mix of messages, and a request is late if it
    waits on any one for all that its route leaves. A route that is cut counts as it was.
    """

    def __init__(self, problem: Problem, plan: Plan, route: FloatArray) -> None:
        self._problem = problem
        self._plan = plan
        self._route = route
        crossed = crossings(problem, plan)
        self._by_flow = _sorted_by(crossed, crossed.flow)
        self._by_direction = _sorted_by(crossed, crossed.direction)
        self._usual = self._moments(crossed, plan.flow_rate)
        self._usually_late = self._shares_late(crossed, self._usual, self._slacks(plan, route))
        self.overloaded: dict[int, list[int]] = {}
        """By loss: the directions that only it overloads. `find_harm` fills it in."""

    def find_harm(self, moved: ReroutedFlows) -> LinkHarm:
        """The harm of all losses."""
        nothing = np.empty(0, np.int64)
        tables = [LinkHarm(nothing, nothing, nothing, np.empty(0), np.empty(0))]
        for rows in rows_by_group(moved.loss):
            if len(rows):
                tables.append(self._harm_of_one(ReroutedFlows._make(each[rows] for each in moved)))
        return LinkHarm._make(map(np.concatenate, zip(*tables, strict=True)))

    def _harm_of_one(self, moved: ReroutedFlows) -> LinkHarm:
        plan = self._plan
        arrives = moved.target != NO_NODE
        left = _select(self._by_flow, self._by_flow.flow, moved.flow)
        moments = self._usual - self._moments(left, plan.flow_rate)
        detours = self._with_flows(moved.flow[arrives], moved.target[arrives])
        moments += self._moments(crossings(self._problem, detours), detours.flow_rate)

        is_filled = (moments[0] > self._usual[0]) & (moments[0] > _BUSY)
        is_overloaded = is_filled & ~is_stable(moments[0], 1.0) & is_stable(self._usual[0], 1.0)
        loss = int(moved.loss[0])
        self.overloaded[loss] = np.flatnonzero(is_overloaded).tolist()
        there = _select(self._by_direction, self._by_direction.direction, np.flatnonzero(is_filled))
        staying = np.setdiff1d(there.flow, moved.flow)

        flow = np.concatenate([moved.flow[arrives], staying])
        target = np.concatenate([moved.target[arrives], plan.flow_target[staying]])
        route = np.concatenate([moved.route[arrives], self._route[staying]])
        flows = self._with_flows(flow, target)
        late = self._shares_late(
            crossings(self._problem, flows), moments, self._slacks(flows, route)
        )
        more_late = (late - self._usually_late[flow]).clip(0)
        return LinkHarm(np.full(len(flow), loss), flow, target, route, more_late)

    def _with_flows(self, flow: IntArray, target: IntArray) -> Plan:
        """Some of the plan's flows alone, in this order and to these targets."""
        plan = self._plan
        return replace(
            plan,
            flow_app=plan.flow_app[flow],
            flow_source=plan.flow_source[flow],
            flow_target=target,
            flow_rate=plan.flow_rate[flow],
        )

    def _slacks(self, flows: Plan, route: FloatArray) -> FloatArray:
        return np.asarray((self._problem.apps.deadline[flows.flow_app] - route).clip(0))

    def _moments(self, crossed: Crossings, flow_rate: FloatArray) -> FloatArray:
        """By direction: the utilisation, and the mean transmission that an arrival finds left."""
        asked = flow_rate[crossed.flow] * crossed.transmission
        directions = 2 * len(self._problem.links)
        rows = (asked, asked * crossed.transmission / 2)
        return np.array([np.bincount(crossed.direction, row, directions) for row in rows], float)

    @staticmethod
    def _shares_late(crossed: Crossings, moments: FloatArray, slack: FloatArray) -> FloatArray:
        """By flow: the share that waits for longer than its slack on some link."""
        busy, residual = moments[:, crossed.direction]
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            too_long = busy * np.exp(-(1 - busy) * busy / residual * slack[crossed.flow])
        too_long = np.where(is_stable(busy, 1.0), np.nan_to_num(too_long), 1.0)
        in_time = np.ones(len(slack))
        np.multiply.at(in_time, crossed.flow, 1 - too_long)
        return 1 - in_time


def _sorted_by(crossed: Crossings, keys: IntArray) -> Crossings:
    order = np.argsort(keys, kind="stable")
    return Crossings(crossed.flow[order], crossed.direction[order], crossed.transmission[order])


def _select(crossed: Crossings, sorted_keys: IntArray, wanted: IntArray) -> Crossings:
    """The crossings whose key is among those `wanted`."""
    starts = np.searchsorted(sorted_keys, wanted, "left")
    _, rows = ranges(starts, np.searchsorted(sorted_keys, wanted, "right"))
    return Crossings(crossed.flow[rows], crossed.direction[rows], crossed.transmission[rows])
