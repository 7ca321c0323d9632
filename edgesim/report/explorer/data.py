"""All the explorer's data of one run: the network, the frames, and what was measured."""

import numpy as np
from scipy.spatial import KDTree

from edgesim.model import CPU, Problem
from edgesim.model.problem import MBPS_PER_MB_PER_MS
from edgesim.model.shown_units import cpu_unit, rate_unit
from edgesim.report.explorer.frames import frame_of
from edgesim.report.explorer.graphs import graphs
from edgesim.report.explorer.groups import groups
from edgesim.report.explorer.outages import through_outages
from edgesim.report.explorer.packing import Data, column
from edgesim.report.explorer.slots import over_slots, slot_frame
from edgesim.report.link_tables import LinkView, link_views
from edgesim.report.positions import node_positions
from edgesim.results import words
from edgesim.results.records import PlacementRecord
from edgesim.results.run import Results, is_routed_live, losses_of
from edgesim.scenario.scenario import over_time_of


def explorer_data(results: Results) -> Data:
    """Gather the data.

    A run over time has a frame for each slot that is shown. Any other has one frame, and one more
    for each set of nodes that scripted outages take down.
    """
    problem = results.scenario.problem
    findings = results.findings
    data = _network(problem)
    data["tolerance"] = results.scenario.simulation.tolerance
    if findings.timing.steady:
        data["apps"]["isLive"] = [is_routed_live(results, app) for app in range(len(problem.apps))]
    if findings.dynamics:
        main_frame = slot_frame(results, over_time_of(results.scenario).time_series.busiest_slot)
        data["frames"], data["timeline"] = over_slots(results, findings.dynamics, main_frame)
        data["isOverTime"] = True
    else:
        main_frame = frame_of(problem, results.plan)
        data["frames"] = [main_frame.data()]
        data["front"] = _front(findings.placement)
        data["losses"] = _losses(results)
        if findings.steady:
            _add_measurements(data["frames"][0], results)
        if findings.failures and findings.longest_failures.over_time:
            outage_frames, data["timeline"] = through_outages(results)
            data["frames"] += outage_frames
    if problem.has_calls:
        data["graphs"] = graphs(results)
    data["groups"] = groups(results, main_frame)
    return data


def _network(problem: Problem) -> Data:
    apps = problem.apps
    nodes = problem.nodes
    classes = list(problem.apps.class_members)
    xy, aside = node_positions(problem)
    extent = np.ptp(xy, axis=0).max() or 1.0
    xy = ((xy - xy.min(axis=0)) / extent).round(6)
    to_nearest_other, _ = KDTree(xy).query(xy, [2])
    return {
        "classes": classes,
        "isRoundTrip": bool(problem.round_trip),
        "units": {"rate": rate_unit(problem).symbol, "cpu": cpu_unit(problem).name},
        "apps": {
            "name": apps.names,
            "class": [classes.index(name) for name in apps.class_of.values()],
            "deadline": column(apps.deadline),
            "percentile": column(apps.percentile),
        },
        "nodes": {
            "name": nodes.names,
            "tier": nodes.tiers,
            "x": xy[:, 0].tolist(),
            "y": xy[:, 1].tolist(),
            "gap": column(to_nearest_other[:, 0].clip(max=1), 2),
            "isAside": aside.astype(int).tolist(),
            "cpu": column(nodes.capacity[:, CPU] / cpu_unit(problem).size),
            "cloud": int(problem.cloud),
        },
        "links": {
            "one": problem.links[:, 0].tolist(),
            "other": problem.links[:, 1].tolist(),
            "bandwidth": column(problem.bandwidth * MBPS_PER_MB_PER_MS),
        },
    }


def _add_measurements(frame: Data, results: Results) -> None:
    """Add to a frame's data what the fault-free phase measured of flows, replicas and links."""
    steady = results.findings.longest_steady
    problem = results.scenario.problem

    times = [flow.response_time for flow in steady.flows]
    frame["flows"]["simulated"] = column([time.simulated for time in times], 4)
    frame["flows"]["isOpen"] = [int(time.high is None) for time in times]
    factor = rate_unit(problem).factor
    sent = [flow.rate * factor for flow in steady.flows]
    by_app = np.bincount(results.plan.flow_app, sent, len(problem.apps))
    if problem.has_calls:
        by_app = factor * np.array([app.load for app in steady.apps.values()])
    frame["sums"]["sent"] = column(by_app)

    throughputs = {}
    for replica in steady.replicas:
        if replica.throughput and replica.throughput.simulated is not None:
            throughputs[replica.app, replica.node] = replica.throughput.simulated * factor
    served = []
    for app, node in zip(frame["replicas"]["app"], frame["replicas"]["node"], strict=True):
        served.append(throughputs.get((problem.apps.names[app], problem.nodes.names[node])))
    frame["replicas"]["served"] = column(served, 4)

    frame["ofLinks"] = {}
    if frame["utilisation"]:
        for view in link_views(results):
            frame["utilisation"][view.direction] = round(view.shown_utilisation, 6)
            if view.utilisation or view.shown_utilisation:
                frame["ofLinks"][view.direction] = _utilisation_in_words(view)
    frame["isMeasured"] = True


def _losses(results: Results) -> Data:
    """By node: what its loss would do to all requests."""
    losses = sorted(losses_of(results), key=lambda loss: loss.node)
    keys = ("damage", "lost", "overloaded")
    return {key: column([round(getattr(loss, key), 12) for loss in losses]) for key in keys}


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
    """The plans of the front, as points of their cost against one other objective."""
    key = _second_objective(placed)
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


def _second_objective(placed: PlacementRecord) -> str:
    """The first objective other than cost in which the plans differ."""
    for key in ("late_or_lost", "miss_ratio", "unavailability", *placed.objectives):
        if key != "cost" and len({plan.get(key) for plan in placed.front}) > 1:
            return key
    return "unavailability"
