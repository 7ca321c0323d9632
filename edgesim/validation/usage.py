"""Busy shares, throughputs and energy, beside their predictions."""

import math
from dataclasses import dataclass
from typing import Any

from edgesim.analytic.usage import Usage
from edgesim.model import Problem
from edgesim.results import records
from edgesim.simulation.measurement import UsageMeasurement, UsageMetrics
from edgesim.simulation.statistics.intervals import Estimate
from edgesim.validation.expectations import expect, unless_equal
from edgesim.validation.verdicts import compare


@dataclass(frozen=True)
class UsageJudge:
    """Compares what the servers did in one phase with the model's values, and any refined ones."""

    problem: Problem
    tolerance: float
    seen: UsageMeasurement
    predicted: Usage
    refined: Usage | None = None

    def replicas(self) -> list[records.ReplicaUsage]:
        apps = self.problem.apps.names
        nodes = self.problem.nodes.names
        return [
            records.ReplicaUsage(app=apps[app], node=nodes[node], **self.replica(app, node))
            for app, node in self.seen.replicas
        ]

    def replica(self, app: int, node: int) -> dict[str, records.Comparison]:
        """Its `busy` and `throughput`."""
        return self._both("replica", (app, node), self.seen.replicas[app, node])

    def nodes(self) -> list[records.NodeUsage]:
        names = self.problem.nodes.names
        return [
            records.NodeUsage(node=names[node], **self._both("node", node, seen))
            for node, seen in self.seen.nodes.items()
        ]

    def energy(self) -> records.Comparison:
        return self._compared("energy", "energy", (), self.seen.energy)

    def _both(self, kind: str, index: Any, seen: UsageMetrics) -> dict[str, records.Comparison]:
        return {
            metric: self._compared(metric, f"{kind}_{metric}", index, estimate)
            for metric, estimate in seen._asdict().items()
        }

    def _compared(self, metric: str, field: str, index: Any, seen: Estimate) -> records.Comparison:
        """`field` and `index` say where the prediction stands in a `Usage`."""
        predicted = float(getattr(self.predicted, field)[index])
        refined = float(getattr(self.refined, field)[index]) if self.refined else math.nan
        expectation = expect(metric, predicted, self.tolerance, unless_equal(refined, predicted))
        return compare(expectation, seen)
