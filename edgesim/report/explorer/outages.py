"""The steps through a scripted outage: simulated curves, and the model's map of each moment."""

from dataclasses import replace

import numpy as np

from edgesim.analytic.rerouting import flows_after_losses
from edgesim.core.arrays import IntArray
from edgesim.model import Plan, Problem
from edgesim.model.nearest import NO_NODE
from edgesim.model.problem import ROUNDING
from edgesim.model.shown_units import rate_unit
from edgesim.report.explorer.frames import Frame, frame_of
from edgesim.report.explorer.packing import Data, column
from edgesim.results import words
from edgesim.results.records import curve_of
from edgesim.results.run import Results
from edgesim.scenario.scenario import Scenario
from edgesim.simulation.options import FailureOptions

_SETTLED = (
    "The map is the model's, once failover has settled, and leaves out random failures and "
    "backlogs."
)
_AS_PLANNED = "The map shows the calls as planned, as if nothing were down."
_BLOCKED = 1e9
"""In ms, for a link of a node that is down. No route takes one if there is a way round."""


def outage_spans(scenario: Scenario) -> list[tuple[float, float]]:
    """When each scripted outage begins and ends."""
    if not scenario.failures.enabled:
        return []
    return [(outage.start, outage.end) for outage in scenario.failures.outages]


def nodes_down(scenario: Scenario, start: float, stop: float) -> list[int]:
    """The nodes that a scripted outage has down at any time from `start` to `stop`."""
    if not scenario.failures.enabled:
        return []
    down = set()
    for outage in scenario.failures.outages:
        if outage.start <= start < outage.end or start < outage.start < stop:
            down.add(scenario.problem.nodes.names.index(outage.node))
    return sorted(down)


def through_outages(results: Results) -> tuple[list[Data], Data]:
    """The frames after the first, which has nothing down, and the timeline."""
    scenario = results.scenario
    by_class = results.findings.longest_failures.over_time
    times = next(iter(by_class.values())).time
    reach = times[0] * (1 - ROUNDING)  # each is the middle of its step, and the first begins at 0
    downs = [tuple(nodes_down(scenario, time - reach, time + reach)) for time in times]
    distinct = list(dict.fromkeys([(), *downs]))
    has_calls = scenario.problem.has_calls
    if has_calls:
        frames = [frame_of(scenario.problem, results.plan).data()] * len(distinct[1:])
    else:
        frames = [
            _frame_during(scenario.problem, results.plan, scenario.failures, down)
            for down in distinct[1:]
        ]
    steps = [
        {"frame": distinct.index(down), "time": time, "label": words.duration(time), "down": down}
        for time, down in zip(times, downs, strict=True)
    ]
    classes = list(scenario.problem.apps.class_members)

    def curve(title: str, metric: str) -> Data:
        series = []
        for name, measured in by_class.items():
            values = column(curve_of(measured, metric))
            series.append({"name": name, "class": classes.index(name), "values": values})
        is_share = metric != "response_time"
        return {"title": title, "isShare": is_share, "isLog": not is_share, "series": series}

    return frames, {
        "steps": steps,
        "unit": words.time_unit(times[-1]),
        "spans": outage_spans(scenario),
        "note": f"The curves are simulated, by class. {_AS_PLANNED if has_calls else _SETTLED}",
        "curves": [
            curve("Mean response time (ms)", "response_time"),
            curve("Late", "late"),
            curve("Lost", "lost"),
        ],
    }


def _frame_during(
    problem: Problem, plan: Plan, options: FailureOptions, down: tuple[int, ...]
) -> Data:
    """The frame while some nodes are down, with the flows that are then lost."""
    fails_over = options.failover == "nearest"
    cuts_routes = options.scope == "node"
    moved = flows_after_losses(problem, plan, [down], fails_over, cuts_routes)
    target = plan.flow_target.copy()
    target[moved.flow] = moved.target
    is_lost = target == NO_NODE
    real = _with_targets(plan, target)

    frame = Frame(_with_links_blocked(problem, down) if cuts_routes else problem, plan, real)
    # The formula for the processing delay holds only for a fixed size and an unlimited queue.
    if options.queue_limit:
        frame.flows = frame.flows.unknown_at(np.ones(len(real.flow_rate), np.bool_))
    elif options.elastic:
        keeps_size = np.abs(real.load - plan.load) < problem.load_step / 2
        frame.flows = frame.flows.unknown_at(~keeps_size[real.flow_app, real.flow_target])

    lost = {
        "app": plan.flow_app[is_lost].tolist(),
        "source": plan.flow_source[is_lost].tolist(),
        "rate": column(plan.flow_rate[is_lost] * rate_unit(problem).factor),
    }
    return frame.data() | {"lost": lost}


def _with_targets(plan: Plan, target: IntArray) -> Plan:
    """The plan's flows with other targets, and without those whose target is `NO_NODE`."""
    arrives = target != NO_NODE
    return Plan.from_arrays(
        plan.replicas,
        plan.flow_app[arrives],
        plan.flow_source[arrives],
        target[arrives],
        plan.flow_rate[arrives],
    )


def _with_links_blocked(problem: Problem, down: tuple[int, ...]) -> Problem:
    """The problem in which routes avoid the nodes that are down, while links keep their numbers."""
    is_blocked = np.isin(problem.links, down).any(axis=1)
    link_delay = np.where(is_blocked, _BLOCKED, problem.apps.link_delay)
    return replace(problem, apps=replace(problem.apps, link_delay=link_delay))
