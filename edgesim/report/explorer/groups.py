"""What was measured of each app and class, and the curves of their response times."""

from collections.abc import Mapping

import numpy as np

from edgesim.analytic.responses import Responses
from edgesim.core.arrays import IntArray
from edgesim.model.links import links_can_queue
from edgesim.report.explorer.frames import Frame
from edgesim.report.explorer.packing import Data, column
from edgesim.report.risks import CAUSES, cause_in_words, risks
from edgesim.results import words
from edgesim.results.comparisons import final
from edgesim.results.metrics import metric_of
from edgesim.results.outcomes import outcomes_of
from edgesim.results.records import Comparison, SteadyGroup
from edgesim.results.run import Results, is_routed_live


def groups(results: Results, frame: Frame) -> Data:
    """The data of each app and each class. `frame` gives the curves where none were stored."""
    apps = results.scenario.problem.apps
    of_apps = final(results.findings, "app")
    of_classes = final(results.findings, "class")
    by_app = {
        name: _group(results, frame, "apps", name, np.array([app]), of_apps)
        for app, name in enumerate(apps.class_of)
    }
    of_services = final(results.findings, "service")
    for name in apps.names[len(by_app) :]:
        by_app[name] = {"measured": [_row(*each) for each in of_services.get(name, {}).items()]}
    by_class = [
        _group(results, frame, "classes", name, members, of_classes)
        for name, members in apps.class_members.items()
    ]
    outcomes = outcomes_of(results)
    for rank, risk in enumerate(risks(results)):
        causes = [(cause_in_words(results, risk, key), getattr(risk, key)) for key in CAUSES]
        by_app[risk.app] |= {"rank": rank, "causes": causes, "late": risk.without_failures}
        if outcomes and (failing := outcomes.apps[risk.app].late_or_lost):
            by_app[risk.app]["lateOrLost"] = failing.value
    return {"apps": list(by_app.values()), "classes": by_class}


def _group(
    results: Results,
    frame: Frame,
    scope: str,
    name: str,
    apps: IntArray,
    measured: Mapping[str, Mapping[str, Comparison]],
) -> Data:
    """The data of one app or class. `scope` is "apps" or "classes"."""
    group: Data = {"measured": _rows(measured.get(name, {}))}
    stored_curve = None
    if results.findings.steady:
        steady = getattr(results.findings.longest_steady, scope)[name]
        group["split"] = _split(results, frame, steady, apps)
        group["mean"] = steady.response_time.model_dump()
        stored_curve = steady.distribution
    if stored_curve:
        group["distribution"] = stored_curve.model_dump()
    elif not results.findings.dynamics:  # where each frame has its own
        group["distribution"] = _predicted_curve(frame.responses.of(apps))
    return group


def _rows(measured: Mapping[str, Comparison]) -> list[Data]:
    """The metrics of its requests that the page's tables have a column for."""
    return [
        _row(metric, compared)
        for metric, compared in measured.items()
        if metric_of(metric).heading and metric != "availability"
    ]


def _row(metric: str, compared: Comparison) -> Data:
    is_unstable = compared.unstable and compared.simulated is None
    return {
        "label": words.label(metric),
        "predicted": words.amount(metric, compared.predicted),
        "simulated": "unstable" if is_unstable else words.amount(metric, compared.simulated),
        "interval": words.interval(metric, compared),
        "verdict": compared.verdict,
    }


def _predicted_curve(flows: Responses) -> Data | None:
    with np.errstate(divide="ignore", invalid="ignore"):
        times, shares = flows.curve()
    return {"time": column(times, 4), "predicted": column(shares, 4)} if times[-1] else None


def _split(results: Results, frame: Frame, steady: SteadyGroup, apps: IntArray) -> Data | None:
    """Split a group's measured response time into propagation, links and replica.

    The simulation measures the whole, and the time at the replica. The rest is the network's. Where
    the routes taken are not known, `network` stands for both `propagation` and `links`.
    """
    whole = steady.response_time.simulated
    replica = steady.processing_delay.simulated
    if whole is None or replica is None:
        return None
    network = max(whole - replica, 0.0)
    if results.scenario.problem.has_calls:
        return {"network": network, "replica": replica}
    if not links_can_queue(results.scenario.problem):
        return {"propagation": network, "links": 0.0, "replica": replica}
    if any(is_routed_live(results, app) for app in apps.tolist()):
        return {"network": network, "replica": replica}
    flows = np.flatnonzero(np.isin(results.plan.flow_app, apps))
    measured_flows = results.findings.longest_steady.flows
    rates = [measured_flows[flow].rate for flow in flows.tolist()]
    propagation = min(float(np.average(frame.propagation[flows], weights=rates)), network)
    return {"propagation": propagation, "links": network - propagation, "replica": replica}
