"""One frame of the map: who sends to whom, and what the model makes of it."""

import numpy as np

from edgesim.analytic.prediction import flows_and_links
from edgesim.core.arrays import FloatArray
from edgesim.model import CPU, Plan, Problem
from edgesim.model.allocation import allocation
from edgesim.model.links import directions_of_flows, links_can_queue
from edgesim.model.problem import trip_legs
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
        self.flows, self._links = flows_and_links(problem, plan, real)
        self._rates = self.flows.rate * rate_unit(problem).factor  # as they are shown
        # A hop is one link of one flow's route.
        self._hop_flow, self._hop_direction = directions_of_flows(problem, real)
        self.propagation = self._propagation_delays()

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
            "late": column(np.ceil(self.flows.late_shares * _FINEST) / _FINEST, 4),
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

        def by_app(per_request: FloatArray | float) -> list[float | None]:
            sums = np.bincount(flows.app, self._rates * per_request, len(self._problem.apps))
            return column(sums, 8)

        return {
            "rate": by_app(1.0),
            "late": by_app(flows.late_shares),
            "propagation": by_app(self.propagation),
            "links": by_app(on_links),
            "replica": by_app(flows.processing),
        }
