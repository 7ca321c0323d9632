"""What was measured of each app and class, and the curves of their response times."""

from collections.abc import Iterator

import numpy as np

from edgesim.analytic.prediction import Flows
from edgesim.core.arrays import FloatArray, IntArray
from edgesim.model.links import links_can_queue
from edgesim.report.explorer.frames import propagation_delays
from edgesim.report.explorer.packing import Data, column
from edgesim.report.risks import CAUSES, risks
from edgesim.results import words
from edgesim.results.records import Comparison, SteadyGroup
from edgesim.results.run import Results, is_routed_live


def groups(results: Results, flows: Flows) -> Data:
    """By app and by class. `flows` give the predicted curves, where none were stored."""
    problem = results.scenario.problem
    findings = results.findings
    members = {
        "apps": {name: np.array([k]) for k, name in enumerate(problem.apps.names)},
        "classes": problem.apps.class_members,
    }
    found: Data = {by: [] for by in members}
    split = _Split(results) if findings.steady else None
    for by, each in members.items():
        for name, apps in each.items():
            group: Data = {"measured": [_row(*row) for row in _comparisons(results, by, name)]}
            steady = getattr(findings.longest_steady, by)[name] if split else None
            if split and steady:
                group |= {
                    "split": split.of(steady, apps),
                    "mean": steady.response_time.model_dump(),
                }
            stored = steady.distribution if steady else None
            group["distribution"] = stored.model_dump() if stored else _curve(flows.of(apps))
            found[by].append(group)
    for risk in risks(results) if split else ():
        own = found["apps"][problem.apps.names.index(risk.app)]
        own["risk"] = {cause: getattr(risk, cause) for cause in CAUSES}
        own["late"] = risk.without_failures
    return found


def _comparisons(results: Results, by: str, name: str) -> Iterator[tuple[str, Comparison]]:
    findings = results.findings
    if findings.steady:
        steady = getattr(findings.longest_steady, by)[name]
        yield from ((key, getattr(steady, key)) for key in ("response_time", "p99", "miss_ratio"))
    if findings.failures:
        yield "on_time_with_failures", getattr(findings.longest_failures, by)[name].on_time
    for phase, seen in findings.dynamics.longest.items() if findings.dynamics else ():
        span = getattr(seen, by)[name]
        if phase == "fault_free":
            yield from ((key, getattr(span, key)) for key in ("response_time", "on_time"))
        else:
            yield "on_time_with_failures", span.on_time


def _row(metric: str, each: Comparison) -> Data:
    is_unstable = each.unstable and each.simulated is None
    return {
        "label": words.label(metric),
        "predicted": words.amount(metric, each.predicted),
        "simulated": "unstable" if is_unstable else words.amount(metric, each.simulated),
        "interval": words.interval(metric, each),
        "verdict": each.verdict,
    }


def _curve(flows: Flows) -> Data | None:
    with np.errstate(divide="ignore", invalid="ignore"):
        times, shares = flows.curve()
    return {"time": column(times, 4), "predicted": column(shares, 4)} if times[-1] else None


class _Split:
    """The simulation measures the whole, and the time at the replica. The rest is the network's."""

    def __init__(self, results: Results) -> None:
        self._results = results
        self._problem = results.scenario.problem
        self._rate = np.array([flow.rate for flow in results.findings.longest_steady.flows])
        self._propagation: FloatArray | None = None
        if links_can_queue(self._problem):
            self._propagation = propagation_delays(self._problem, results.plan)

    def of(self, steady: SteadyGroup, apps: IntArray) -> Data | None:
        """`network` stands for `propagation` and `links`, where the routes taken are not known."""
        whole = steady.response_time.simulated
        replica = steady.processing_delay.simulated
        if whole is None or replica is None:
            return None
        network = max(whole - replica, 0.0)
        if self._propagation is None:
            return {"propagation": network, "links": 0.0, "replica": replica}
        if any(is_routed_live(self._results, app) for app in apps.tolist()):
            return {"network": network, "replica": replica}
        own = np.isin(self._results.plan.flow_app, apps)
        fixed = min(float(np.average(self._propagation[own], weights=self._rate[own])), network)
        return {"propagation": fixed, "links": network - fixed, "replica": replica}
