"""Why each app's requests miss their deadline."""

from dataclasses import dataclass

import numpy as np

from edgesim.analytic.prediction import flows_of
from edgesim.results.run import Results

CAUSES = ("distance", "queueing", "failures")


@dataclass(frozen=True)
class Risk:
    """Shares of one app's requests that are late or lost, by cause."""

    app: str
    distance: float
    """Their route alone takes longer than the deadline."""
    queueing: float
    """The rest of those that the simulation found late without failures."""
    failures: float
    """How many more it found late or lost with failures."""

    @property
    def total(self) -> float:
        return self.distance + self.queueing + self.failures

    @property
    def cause(self) -> str:
        return max(CAUSES, key=lambda cause: getattr(self, cause))


def risks(results: Results) -> list[Risk]:
    """Every app that was measured or is unstable, the worst first."""
    findings, flows = results.findings, flows_of(results.scenario.problem, results.plan)
    found = []
    for app, (name, steady) in enumerate(findings.longest_steady.apps.items()):
        missed = 1.0 if steady.miss_ratio.unstable else steady.miss_ratio.simulated
        if missed is None:
            continue
        own = flows.of(app)
        distance = min(own.mean((own.network >= own.deadline).astype(np.float64)), missed)
        on_time = (
            findings.longest_failures.apps[name].on_time.simulated if findings.failures else None
        )
        more = 0.0 if on_time is None else max(1 - on_time - missed, 0.0)
        found.append(Risk(name, distance, missed - distance, more))
    return sorted(found, key=lambda risk: -risk.total)
