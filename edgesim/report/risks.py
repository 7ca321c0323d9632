"""Why each app's requests miss their deadline."""

from dataclasses import dataclass, replace

import numpy as np

from edgesim.analytic.prediction import Flows, flows_of
from edgesim.report.once import once
from edgesim.results.run import Results, is_routed_live

AT_RISK = 0.05
"""An app is at risk if more than this share of its requests is late or lost."""
CAUSES = ("distance", "links", "queueing", "route_or_replica", "failures")


@dataclass(frozen=True)
class Risk:
    """Shares of one app's requests that are late or lost, by cause."""

    app: str
    distance: float
    """Their route alone takes longer than the deadline."""
    links: float
    """The simulation found them late only by their waiting on links."""
    queueing: float
    """The rest of those that the simulation found late without failures."""
    route_or_replica: float
    """In place of `distance` and `queueing` under live routing, whose routes are not stored."""
    failures: float
    """How many more it found late or lost with failures."""

    @property
    def without_failures(self) -> float:
        return self.distance + self.links + self.queueing + self.route_or_replica

    @property
    def total(self) -> float:
        return self.without_failures + self.failures

    @property
    def cause(self) -> str:
        return max(CAUSES, key=lambda cause: getattr(self, cause))


@once
def risks(results: Results) -> list[Risk]:
    """Every app that was measured or is unstable, the worst first."""
    findings = results.findings
    sent = [flow.rate for flow in results.findings.longest_steady.flows]
    flows = replace(flows_of(results.scenario.problem, results.plan), rate=np.array(sent))
    found = []
    for app, (name, steady) in enumerate(findings.longest_steady.apps.items()):
        missed = steady.miss_ratio.simulated
        if missed is None and steady.miss_ratio.unstable:
            missed = _missed_with_overload(results, flows, app)
        if missed is None:
            continue
        app_flows = flows.of(app)
        is_live = is_routed_live(results, app)
        too_far = app_flows.mean((app_flows.network >= app_flows.deadline).astype(np.float64))
        distance = 0.0 if is_live else min(too_far, missed)
        on_time = (
            findings.longest_failures.apps[name].on_time.simulated if findings.failures else None
        )
        more = 0.0 if on_time is None else max(1 - on_time - missed, 0.0)
        links = min(steady.late_by_links or 0.0, missed - distance)
        rest = missed - distance - links
        queueing, either = (0.0, rest) if is_live else (rest, 0.0)
        found.append(Risk(name, distance, links, queueing, either, more))
    return sorted(found, key=lambda risk: -risk.total)


def _missed_with_overload(results: Results, flows: Flows, app: int) -> float:
    """In the end an overloaded replica makes all its requests late, but only its own."""
    problem = results.scenario.problem
    late = 0.0
    total = 0.0
    for replica in results.findings.longest_steady.replicas:
        if replica.app != problem.apps.names[app]:
            continue
        if replica.processing_delay.unstable:
            missed = 1.0
        elif replica.on_time and replica.on_time.simulated is not None:
            missed = 1 - replica.on_time.simulated
        else:  # not measured, or by an earlier release
            is_target = results.plan.flow_target == problem.nodes.names.index(replica.node)
            missed = flows.among(is_target & (flows.app == app)).miss_ratio
        late = late + replica.load * missed
        total = total + replica.load
    return late / total
