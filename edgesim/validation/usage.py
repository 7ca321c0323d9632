"""Busy shares, throughputs and energy, beside their predictions."""

import math
from typing import Any

from edgesim.analytic.usage import Usage
from edgesim.results import records
from edgesim.simulation.measurement import UsageMeasurement, UsageMetrics
from edgesim.simulation.statistics.intervals import Estimate
from edgesim.validation.bands import ratio_band, relative_band
from edgesim.validation.expectations import Band, Expectations
from edgesim.validation.verdicts import compare


class UsageJudge:
    """For one phase."""

    def __init__(
        self,
        expectations: Expectations,
        predicted: Usage,
        refined: Usage | None,
        seen: UsageMeasurement,
    ) -> None:
        self._expectations = expectations
        self._predicted = predicted
        self._refined = refined
        self._seen = seen

    def replica(self, app: int, node: int) -> dict[str, records.Comparison]:
        """Its `busy` and `throughput`."""
        return self._both("replica", (app, node), self._seen.replicas[app, node])

    def nodes(self) -> list[records.NodeUsage]:
        names = self._expectations.prediction.problem.nodes.names
        return [
            records.NodeUsage(node=names[node], **self._both("node", node, seen))
            for node, seen in self._seen.nodes.items()
        ]

    def energy(self) -> records.Comparison:
        return self._compared("energy", (), relative_band, self._seen.energy)

    def _both(self, kind: str, index: Any, seen: UsageMetrics) -> dict[str, records.Comparison]:
        return {
            "busy": self._compared(f"{kind}_busy", index, ratio_band, seen.busy),
            "throughput": self._compared(
                f"{kind}_throughput", index, relative_band, seen.throughput
            ),
        }

    def _compared(self, field: str, index: Any, band: Band, seen: Estimate) -> records.Comparison:
        predicted = float(getattr(self._predicted, field)[index])
        refined = float(getattr(self._refined, field)[index]) if self._refined else math.nan
        if math.isclose(refined, predicted):
            refined = math.nan
        return compare(self._expectations.of(predicted, band, refined), seen)
