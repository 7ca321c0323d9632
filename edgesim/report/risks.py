"""Why each app's requests miss their deadline."""

from dataclasses import dataclass, replace

import numpy as np

from edgesim.analytic.prediction import Flows, flows_of
from edgesim.analytic.queues.asking import best_queues, queue_model
from edgesim.model.problem import with_work_laws
from edgesim.report.once import once
from edgesim.results.run import Results, is_routed_live
from edgesim.simulation.deployment import simulated_law

AT_RISK = 0.05
"""An app is at risk if more than this share of its requests is late or lost."""
CAUSES = ("distance", "work", "links", "queueing", "route_or_replica", "failures")


@dataclass(frozen=True)
class Risk:
    """Shares of one app's requests that are late or lost, by cause."""

    app: str
    distance: float
    """Their route alone takes longer than the deadline."""
    work: float
    """On real servers: they would be late even on a whole core of their own, by the model."""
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
        return self.distance + self.work + self.links + self.queueing + self.route_or_replica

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
    unhindered = _unhindered(results, flows) if results.scenario.problem.has_real_servers else None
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
        work = 0.0
        if unhindered and not is_live:
            work = max(min(unhindered.of(app).miss_ratio, missed) - distance, 0.0)
        links = min(steady.late_by_links or 0.0, missed - distance - work)
        rest = missed - distance - work - links
        queueing, either = (0.0, rest) if is_live else (rest, 0.0)
        found.append(Risk(name, distance, work, links, queueing, either, more))
    return sorted(found, key=lambda risk: -risk.total)


def _unhindered(results: Results, flows: Flows) -> Flows:
    """The flows if each request had a whole core at once, with the work that was simulated."""
    problem = results.scenario.problem
    laws = tuple(
        simulated_law(problem, app, results.scenario.simulation.assumptions(*names))
        for app, names in enumerate(problem.apps.class_of.items())
    )
    model = queue_model(with_work_laws(problem, laws))
    times = problem.apps.work[flows.app] / problem.nodes.core_speed[results.plan.flow_target]
    return replace(flows, model=model, queues=best_queues(model, flows.app, times))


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
