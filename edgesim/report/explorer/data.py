"""All the data of one run."""

import numpy as np
from scipy.spatial import KDTree

from edgesim.analytic.slots import flows_on
from edgesim.model import CPU, Problem
from edgesim.model.problem import MBPS_PER_MB_PER_MS
from edgesim.model.schedule import carrying
from edgesim.report.explorer.frames import frame
from edgesim.report.explorer.groups import groups
from edgesim.report.explorer.outages import through_outages
from edgesim.report.explorer.packing import Data, column
from edgesim.report.explorer.slots import over_slots
from edgesim.report.link_tables import link_views
from edgesim.report.positions import node_positions
from edgesim.results import words
from edgesim.results.records import PlacementRecord
from edgesim.results.run import Results
from edgesim.scenario.scenario import over_time_of


def explorer_data(results: Results) -> Data:
    """Under one plan there is one frame, and one more for each set of nodes down by script."""
    problem, plan, findings = results.scenario.problem, results.plan, results.findings
    data: Data = _network(problem) | {"tolerance": results.scenario.simulation.tolerance}
    if dynamics := findings.dynamics:
        load = over_time_of(results.scenario).course.load
        flows = flows_on(
            problem, plan, carrying(problem, plan, load[load.sum(axis=(1, 2)).argmax()])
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
    apps, nodes, classes = problem.apps, problem.nodes, list(problem.apps.class_members)
    xy, aside = node_positions(problem)
    xy = ((xy - xy.min(axis=0)) / (np.ptp(xy, axis=0).max() or 1.0)).round(6)
    return {
        "classes": classes,
        "apps": {
            "name": apps.names,
            "class": [classes.index(name) for name in apps.classes],
            "deadline": column(apps.deadline),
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
    seen = [flow.response_time for flow in results.findings.longest_steady.flows]
    planned["flows"]["simulated"] = column(np.array([e.simulated for e in seen], np.float64), 4)
    planned["flows"]["isOpen"] = [int(each.high is None) for each in seen]
    for view in link_views(results) if planned["utilisation"] else ():
        planned["utilisation"][view.direction] = round(view.shown_utilisation, 6)
    return planned | {"isMeasured": True}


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
