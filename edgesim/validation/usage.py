"""Busy shares, throughputs and energy, beside their predictions."""

import math
from dataclasses import dataclass
from typing import Any

from edgesim.analytic.usage import Usage
from edgesim.model import Problem
from edgesim.results import records
from edgesim.simulation.measurement import UsageMeasurement, UsageMetrics
from edgesim.simulation.statistics.intervals import Estimate
from edgesim.validation.bands import ratio_band, relative_band
from edgesim.validation.expectations import Band, expectation_of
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
        apps, nodes = self.problem.apps.names, self.problem.nodes.names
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
        return self._compared("energy", (), relative_band, self.seen.energy)

    def _both(self, kind: str, index: Any, seen: UsageMetrics) -> dict[str, records.Comparison]:
        return {
            "busy": self._compared(f"{kind}_busy", index, ratio_band, seen.busy),
            "throughput": self._compared(
                f"{kind}_throughput", index, relative_band, seen.throughput
            ),
        }

    def _compared(self, field: str, index: Any, band: Band, seen: Estimate) -> records.Comparison:
        predicted = float(getattr(self.predicted, field)[index])
        refined = float(getattr(self.refined, field)[index]) if self.refined else math.nan
        if math.isclose(refined, predicted):
            refined = math.nan
        return compare(expectation_of(predicted, band, self.tolerance, refined), seen)
