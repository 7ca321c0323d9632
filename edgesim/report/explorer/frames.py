"""One frame of the map: who sends to whom, and what the model makes of it."""

import numpy as np

from edgesim.analytic.link_waiting import LinkWaiting
from edgesim.analytic.prediction import Flows, flows_and_links, visit_flows
from edgesim.analytic.responses import Responses
from edgesim.analytic.services.end_to_end import EndToEnd
from edgesim.analytic.services.formula import solve_calls
from edgesim.core.arrays import FloatArray
from edgesim.model import CPU, Plan, Problem
from edgesim.model.allocation import allocation
from edgesim.model.links import directions_of_flows, links_can_queue
from edgesim.model.problem import trip_legs
from edgesim.model.schedule import route_load
from edgesim.model.shown_units import cpu_unit, rate_unit
from edgesim.report.explorer.packing import Data, column

_FINEST = 1e7
"""Shares are rounded up to one in so many, which packs well and makes no false zero."""


class Frame:
    """A frame is the network at one moment: a plan's replicas, and the flows that they get.

    `real` has those flows. They are not the plan's own in a slot, or during an outage.
    """

    def __init__(self, problem: Problem, plan: Plan, real: Plan) -> None:
        self._problem = problem
        self._plan = plan
        self._real = real
        self.flows, self._links = self._predict()
        self._rates = self.flows.rate * rate_unit(problem).factor  # as they are shown
        # A hop is one link of one flow's route.
        self._hop_flow, self._hop_direction = directions_of_flows(problem, real)
        self.propagation = self._propagation_delays()

    def _predict(self) -> tuple[Flows, LinkWaiting]:
        return flows_and_links(self._problem, self._plan, self._real)

    @property
    def responses(self) -> Responses:
        """Those of whole requests."""
        return self.flows

    def data(self) -> Data:
        """The frame as the page's scripts read it."""
        can_queue = links_can_queue(self._problem)
        return {
            "flows": self._flow_table(),
            "replicas": self._replica_table(),
            "carried": self._carried_table(),
            "utilisation": column(self._links.utilisation, 4) if can_queue else None,
            "sums": self._sums_by_app(),
        }

    def _propagation_delays(self) -> FloatArray:
        """The delay of each flow's route, without the time to transmit."""
        app = self._real.flow_app[self._hop_flow]
        link = self._hop_direction // 2
        delays = self._problem.apps.link_delay[app, link] * trip_legs(self._problem)
        return np.bincount(self._hop_flow, delays, len(self._real.flow_rate)).astype(np.float64)

    def _flow_table(self) -> Data:
        return {
            "app": self._real.flow_app.tolist(),
            "source": self._real.flow_source.tolist(),
            "target": self._real.flow_target.tolist(),
            "rate": column(self._rates, 4),
            "late": _shares(self.flows.late_shares),
            "response": column(self.flows.response_times, 4),
        }

    def _replica_table(self) -> Data:
        app, node = np.nonzero(self._plan.replicas)
        cpu = allocation(self._problem, self._plan)[app, node, CPU]
        cpu /= cpu_unit(self._problem).size[node]
        return {"app": app.tolist(), "node": node.tolist(), "cpu": column(cpu, 4)}

    def _carried_table(self) -> Data:
        """The load that each direction of a link carries for each app."""
        apps = len(self._problem.apps)
        key_of_hop = self._hop_direction * apps + self._real.flow_app[self._hop_flow]
        keys, row_of_hop = np.unique(key_of_hop, return_inverse=True)
        return {
            "direction": (keys // apps).tolist(),
            "app": (keys % apps).tolist(),
            "rate": column(np.bincount(row_of_hop, self._rates[self._hop_flow]), 4),
        }

    def _sums_by_app(self) -> Data:
        """Sums over each app's requests, from which the page takes any group's means."""
        flows = self.flows
        on_links = flows.waiting
        if links_can_queue(self._problem):
            transmission = (flows.network - self.propagation).clip(0)
            on_links = transmission + flows.waiting

        return self._sums(self.propagation, on_links)

    def _sums(self, propagation: FloatArray, on_links: FloatArray) -> Data:
        responses = self.responses
        rates = responses.rate * rate_unit(self._problem).factor

        def by_app(per_request: FloatArray | float) -> list[float | None]:
            sums = np.bincount(responses.app, rates * per_request, len(self._problem.apps))
            return column(sums, 8)

        return {
            "rate": by_app(1.0),
            "late": by_app(responses.late_shares),
            "propagation": by_app(propagation),
            "links": by_app(on_links),
            "replica": by_app(responses.processing),
        }


class CallFrame(Frame):
    """The frame of apps that make calls. Its flows are calls, and only its `users` can be late."""

    def __init__(self, problem: Problem, plan: Plan, real: Plan, load: FloatArray) -> None:
        self._solved = solve_calls(problem, plan, load)
        super().__init__(problem, plan, real)

    def _predict(self) -> tuple[Flows, LinkWaiting]:
        return visit_flows(self._problem, self._real, self._solved), self._solved.links

    @property
    def responses(self) -> EndToEnd:
        return self._solved.responses

    def data(self) -> Data:
        responses = self.responses
        data = super().data()
        data["flows"]["late"] = [None] * len(self._rates)
        data["users"] = {
            "app": responses.app.tolist(),
            "source": responses.source.tolist(),
            "rate": column(responses.rate * rate_unit(self._problem).factor, 4),
            "late": _shares(responses.late_shares),
        }
        return data

    def _sums_by_app(self) -> Data:
        return self._sums(self.responses.network, self.responses.waiting)


def frame_of(problem: Problem, plan: Plan, load: FloatArray | None = None) -> Frame:
    """A plan under its own load, or under the users' `load` by app and node."""
    real = plan if load is None else route_load(problem, plan, load)
    if problem.has_calls:
        return CallFrame(problem, plan, real, problem.planned_load if load is None else load)
    return Frame(problem, plan, real)


def _shares(shares: FloatArray) -> list[float | None]:
    return column(np.ceil(shares * _FINEST) / _FINEST, 4)
