"""All the data of one run."""

import numpy as np
from scipy.spatial import KDTree

from edgesim.analytic.prediction import flows_on
from edgesim.model import CPU, Problem
from edgesim.model.problem import MBPS_PER_MB_PER_MS
from edgesim.model.schedule import route_load
from edgesim.report.explorer.frames import frame
from edgesim.report.explorer.groups import groups
from edgesim.report.explorer.outages import through_outages
from edgesim.report.explorer.packing import Data, column
from edgesim.report.explorer.slots import over_slots
from edgesim.report.link_tables import LinkView, link_views
from edgesim.report.positions import node_positions
from edgesim.results import words
from edgesim.results.records import PlacementRecord
from edgesim.results.run import Results, is_routed_live
from edgesim.scenario.scenario import over_time_of


def explorer_data(results: Results) -> Data:
    """Under one plan there is one frame, and one more for each set of nodes down by script."""
    problem = results.scenario.problem
    plan = results.plan
    findings = results.findings
    data: Data = _network(problem) | {"tolerance": results.scenario.simulation.tolerance}
    if findings.timing.steady:
        data["apps"]["isLive"] = [is_routed_live(results, a) for a in range(len(problem.apps))]
    if dynamics := findings.dynamics:
        time_series = over_time_of(results.scenario).time_series
        flows = flows_on(
            problem, plan, route_load(problem, plan, time_series.load[time_series.busiest_slot])
        )
        data["frames"], data["timeline"] = over_slots(results, dynamics)
        data["isOverTime"] = True
    else:
        flows = flows_on(problem, plan, plan)
        data["frames"] = [_with_measurements(results, frame(problem, plan, plan, flows))]
        data["front"] = _front(findings.placement)
        if findings.failures and findings.longest_failures.over_time:
            more, data["timeline"] = through_outages(results)
            data["frames"] += more
    return data | {"groups": groups(results, flows)}


def _network(problem: Problem) -> Data:
    apps = problem.apps
    nodes = problem.nodes
    classes = list(problem.apps.class_members)
    xy, aside = node_positions(problem)
    xy = ((xy - xy.min(axis=0)) / (np.ptp(xy, axis=0).max() or 1.0)).round(6)
    return {
        "classes": classes,
        "isRoundTrip": bool(problem.round_trip),
        "apps": {
            "name": apps.names,
            "class": [classes.index(name) for name in apps.classes],
            "deadline": column(apps.deadline),
            "percentile": column(apps.percentile),
        },
        "nodes": {
            "name": nodes.names,
            "tier": nodes.tiers,
            "x": xy[:, 0].tolist(),
            "y": xy[:, 1].tolist(),
            "gap": column(KDTree(xy).query(xy, [2])[0][:, 0].clip(max=1), 2),
            "isAside": aside.astype(int).tolist(),
            "cpu": column(nodes.capacity[:, CPU]),
            "cloud": int(problem.cloud),
        },
        "links": {
            "one": problem.links[:, 0].tolist(),
            "other": problem.links[:, 1].tolist(),
            "bandwidth": column(problem.bandwidth * MBPS_PER_MB_PER_MS),
        },
    }


def _with_measurements(results: Results, planned: Data) -> Data:
    if not results.findings.steady:
        return planned
    steady = results.findings.longest_steady
    problem = results.scenario.problem
    seen = [flow.response_time for flow in steady.flows]
    planned["flows"]["simulated"] = column([each.simulated for each in seen], 4)
    planned["flows"]["isOpen"] = [int(each.high is None) for each in seen]
    sent = [flow.rate for flow in steady.flows]
    planned["sums"]["sent"] = column(np.bincount(results.plan.flow_app, sent, len(problem.apps)))
    served = {(r.app, r.node): r.throughput.simulated for r in steady.replicas if r.throughput}
    replicas = zip(planned["replicas"]["app"], planned["replicas"]["node"], strict=True)
    planned["replicas"]["served"] = column(
        [served.get((problem.apps.names[a], problem.nodes.names[v])) for a, v in replicas], 4
    )
    planned["ofLinks"] = {}
    for view in link_views(results) if planned["utilisation"] else ():
        planned["utilisation"][view.direction] = round(view.shown_utilisation, 6)
        if view.utilisation or view.shown_utilisation:
            planned["ofLinks"][view.direction] = _utilisation_in_words(view)
    return planned | {"isMeasured": True}


def _utilisation_in_words(view: LinkView) -> str:
    predicted = f"The model has {words.percent(view.utilisation)}."
    seen = view.last_measured.utilisation if view.last_measured else None
    if seen is None or seen.simulated is None or seen.unstable:
        why = "It cannot keep up." if seen and seen.unstable else "Its use was not measured."
        return f"{why} {predicted}"
    share = words.percent(seen.simulated)
    interval = words.interval("utilisation", seen)
    return f"As simulated, all messages take {share} of its bandwidth ({interval}). {predicted}"


def _front(placed: PlacementRecord) -> Data:
    """Cost against the first objective that the plans differ in, the preferred ones first."""
    others = [key for key in ("miss_ratio", "unavailability", *placed.objectives) if key != "cost"]
    differing = [k for k in others if len({plan.get(k) for plan in placed.front}) > 1]
    key = next(iter(differing), "unavailability")
    return {
        "title": words.axis_label(key),
        "x": column([plan["cost"] for plan in placed.front]),
        "y": column([words.scaled(key, plan[key]) for plan in placed.front]),
        "objectives": [
            ", ".join(f"{words.label(k)} {words.amount(k, value)}" for k, value in plan.items())
            for plan in placed.front
        ],
        "chosen": placed.chosen,
    }
