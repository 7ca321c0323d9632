"""Why each app's requests miss their deadline."""

from dataclasses import dataclass, replace

import numpy as np

from edgesim.analytic.prediction import Flows, flows_of
from edgesim.analytic.queues.asking import best_queues, queue_model
from edgesim.model import Problem
from edgesim.model.problem import call_graph, with_work_laws
from edgesim.report.once import once
from edgesim.results import words
from edgesim.results.outcomes import outcomes_of
from edgesim.results.records import Outcome, Steady, SteadyGroup
from edgesim.results.run import Results, is_routed_live
from edgesim.results.targets import app_targets, worst_first, worst_share
from edgesim.simulation.deployment import simulated_law

CAUSES = {
    "distance": "a route that alone takes too long",
    "work": "work that takes too long even without waiting",
    "links": "waiting on links",
    "queueing": "waiting and work at the replica",
    "route_or_replica": "the route or the replica that live routing chose",
    "calls": "the time that its calls take",
    "timeouts": "calls that ran out of tries",
    "failures": "failures",
}
"""In words, by the field of `Risk`."""
_LONG_ROUTE = 0.5
"""A route that takes this share of the deadline is named as what makes the replica too slow."""


@dataclass(frozen=True)
class Risk:
    """Shares of one app's requests that are late or lost, by cause."""

    app: str
    distance: float = 0.0
    """Their route alone takes longer than the deadline."""
    work: float = 0.0
    """On real servers: they would be late even on a whole core of their own, by the model."""
    links: float = 0.0
    """The simulation found them late only by their waiting on links."""
    queueing: float = 0.0
    """The rest of those that the simulation found late without failures."""
    route_or_replica: float = 0.0
    """In place of `distance` and `queueing` under live routing, whose routes are not stored."""
    calls: float = 0.0
    timeouts: float = 0.0
    """These two stand in place of all the above, where apps make calls."""
    failures: float = 0.0
    """How many more it found late or lost with failures."""
    route: float | None = None
    """The mean ms of route of the requests that are late at a replica, by the model."""

    @property
    def without_failures(self) -> float:
        return float(sum(getattr(self, cause) for cause in CAUSES if cause != "failures"))

    @property
    def total(self) -> float:
        return self.without_failures + self.failures

    @property
    def cause(self) -> str:
        return max(CAUSES, key=lambda cause: getattr(self, cause))


@once
def risks(results: Results) -> list[Risk]:
    """Every app that was measured or is overloaded, in the order of `worst_first`."""
    outcomes = outcomes_of(results)
    if outcomes is None or not results.findings.steady:
        return []
    problem = results.scenario.problem
    steady = results.findings.longest_steady
    names = worst_first(outcomes, app_targets(results.scenario))
    if problem.has_calls:
        return [_risk_of_calls(name, outcomes.apps[name], steady.apps[name]) for name in names]
    sent = [flow.rate for flow in steady.flows]
    flows = replace(flows_of(problem, results.plan), rate=np.array(sent))
    unhindered = _unhindered(results, flows) if problem.has_real_servers else None
    found = []
    for name in names:
        app = problem.apps.names.index(name)
        missed = outcomes.apps[name].late.value
        app_flows = flows.of(app)
        is_live = is_routed_live(results, app)
        is_too_far = app_flows.network >= app_flows.deadline
        distance = 0.0 if is_live else min(app_flows.mean(is_too_far.astype(np.float64)), missed)
        more = max(worst_share(outcomes.apps[name]).value - missed, 0.0)
        work = 0.0
        if unhindered and not is_live:
            work = max(min(unhindered.of(app).miss_ratio, missed) - distance, 0.0)
        links = min(_late_by_links(steady, name), missed - distance - work)
        rest = missed - distance - work - links
        queueing, either = (0.0, rest) if is_live else (rest, 0.0)
        route = None if is_live else _route_of_the_late(app_flows.among(~is_too_far))
        found.append(
            Risk(name, distance, work, links, queueing, either, failures=more, route=route)
        )
    return found


def _risk_of_calls(name: str, outcome: Outcome, steady: SteadyGroup) -> Risk:
    missed = outcome.late.value
    timeouts = min((steady.timed_out or 0) / max(steady.requests, 1), missed)
    more = worst_share(outcome).value - missed
    return Risk(name, calls=missed - timeouts, timeouts=timeouts, failures=more)


def _late_by_links(steady: Steady, name: str) -> float:
    """The share of an app's requests that wait too long on links, overloaded ones included."""
    overloaded = {
        replica.node
        for replica in steady.replicas
        if replica.app == name and replica.utilisation >= 1
    }
    flows = [flow for flow in steady.flows if flow.app == name]
    stuck = [
        flow for flow in flows if flow.response_time.unstable and flow.target not in overloaded
    ]
    has_a_full_link = any(link.waiting.unstable for link in steady.links)
    behind_it = sum(flow.rate for flow in stuck) / sum(flow.rate for flow in flows)
    return max(steady.apps[name].late_by_links or 0.0, behind_it if has_a_full_link else 0.0)


def _route_of_the_late(flows: Flows) -> float | None:
    late = flows.rate * flows.late_shares
    return float(np.average(flows.network, weights=late)) if late.sum() > 0 else None


def cause_in_words(results: Results, risk: Risk, cause: str) -> str:
    """With how much of the deadline the route takes, where that leaves the replica little."""
    problem = results.scenario.problem
    if cause == "calls" and problem.apps.is_hosted[problem.apps.names.index(risk.app)]:
        return "its route, and waiting and work at the replica"
    if cause == "calls":
        return CAUSES[cause] + _largest_part(
            results.findings.longest_steady.apps[risk.app], problem, risk.app
        )
    deadline = problem.apps.deadline[problem.apps.names.index(risk.app)]
    if cause != "queueing" or risk.route is None or risk.route < _LONG_ROUTE * deadline:
        return CAUSES[cause]
    taken = f"{words.number(risk.route, 3)} of its {words.number(deadline, 3)} ms"
    return f"a route that takes {taken}, and leaves the replica too little"


def _largest_part(steady: SteadyGroup, problem: Problem, app: str) -> str:
    """Of the time that its visits take in all, among the services that it waits for."""
    parts = {}
    for name, seen in steady.services.items():
        if call_graph(problem).needs[problem.apps.names.index(app), problem.apps.names.index(name)]:
            parts[f"at {name}"] = seen.at_the_service
            parts[f"on the way to {name}"] = seen.on_links
    return f", most of all {max(parts, key=parts.__getitem__)}" if parts else ""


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
