"""The steps through a scripted outage: simulated curves, and the model's map of each moment."""

from dataclasses import replace

import numpy as np

from edgesim.analytic.prediction import flows_on
from edgesim.core.arrays import BoolArray
from edgesim.model import Plan, Problem
from edgesim.model.nearest import nearest_hosts
from edgesim.model.problem import ROUNDING, network_delays, route_index
from edgesim.report.explorer.frames import frame
from edgesim.report.explorer.packing import Data, column
from edgesim.results import words
from edgesim.results.records import curve_of
from edgesim.results.run import Results
from edgesim.scenario.scenario import Scenario
from edgesim.simulation.options import FailureOptions

_BLOCKED = 1e9
"""In ms, for a link of a node that is down. No route takes one if there is a way round."""


def outage_spans(scenario: Scenario) -> list[tuple[float, float]]:
    """When each begins and ends."""
    failures = scenario.failures
    return [(outage.start, outage.end) for outage in failures.outages if failures.enabled]


def nodes_down(scenario: Scenario, start: float, stop: float) -> list[int]:
    """By script, at any time from `start` to `stop`."""
    names = scenario.problem.nodes.names
    failures = scenario.failures
    own = (o for o in failures.outages if o.start <= start < o.end or start < o.start < stop)
    return sorted({names.index(outage.node) for outage in own if failures.enabled})


def through_outages(results: Results) -> tuple[list[Data], Data]:
    """The frames after the first, which has nothing down, and the timeline."""
    scenario = results.scenario
    by_class = results.findings.longest_failures.over_time
    times = next(iter(by_class.values())).time
    reach = times[0] * (1 - ROUNDING)  # each is the middle of its step, and the first begins at 0
    downs = [tuple(nodes_down(scenario, time - reach, time + reach)) for time in times]
    distinct = list(dict.fromkeys([(), *downs]))
    frames = [
        _frame(scenario.problem, results.plan, scenario.failures, own) for own in distinct[1:]
    ]
    classes = list(scenario.problem.apps.class_members)

    def curve(title: str, metric: str) -> Data:
        series = [
            {"name": name, "class": classes.index(name), "values": column(curve_of(own, metric))}
            for name, own in by_class.items()
        ]
        is_share = metric != "response_time"
        return {"title": title, "isShare": is_share, "isLog": not is_share, "series": series}

    return frames, {
        "steps": [
            {"frame": distinct.index(own), "time": time, "label": words.duration(time), "down": own}
            for time, own in zip(times, downs, strict=True)
        ],
        "unit": words.time_unit(times[-1]),
        "spans": outage_spans(scenario),
        "note": "The curves are simulated, by class. The map is the model's, once failover has "
        "settled, and leaves out random failures and backlogs.",
        "curves": [
            curve("Mean response time (ms)", "response_time"),
            curve("Late", "late"),
            curve("Lost", "lost"),
        ],
    }


def _frame(problem: Problem, plan: Plan, options: FailureOptions, down: tuple[int, ...]) -> Data:
    is_down = np.isin(np.arange(len(problem.nodes)), down)
    if options.scope == "node":
        delay = np.where(is_down[problem.links].any(axis=1), _BLOCKED, problem.apps.link_delay)
        problem = replace(problem, apps=replace(problem.apps, link_delay=delay))
    app = plan.flow_app
    source = plan.flow_source
    target = plan.flow_target.copy()

    def is_cut() -> BoolArray:
        return is_down[target] | (network_delays(problem, app, source, target) >= _BLOCKED)

    if options.failover == "nearest":
        live = plan.replicas & ~is_down
        moves = is_cut() & (live.sum(axis=1)[app] > 0)
        nearest = nearest_hosts(route_index(problem), live, app[moves], source[moves], 1)
        target[moves] = nearest[:, 0]
    is_lost = is_cut()
    rate = plan.flow_rate
    real = Plan.from_arrays(plan.replicas, app, source, target, np.where(is_lost, 0.0, rate))
    flows = flows_on(problem, plan, real)
    if options.elastic or options.queue_limit:  # the formula is for a fixed size and no limit
        is_known: BoolArray = (np.abs(real.load - plan.load) < problem.load_step / 2) & (
            not options.queue_limit
        )
        processing = np.where(is_known[real.flow_app, real.flow_target], flows.processing, np.nan)
        flows = replace(flows, processing=processing)
    lost = {"app": app[is_lost].tolist(), "source": source[is_lost].tolist()}
    return frame(problem, plan, real, flows) | {"lost": lost | {"rate": column(rate[is_lost])}}
