"""The frames and the timeline of a run over time."""

from collections.abc import Sequence

import numpy as np

from edgesim.analytic.responses import CURVE_END, Responses
from edgesim.core.arrays import FloatArray, IntArray
from edgesim.model import Problem
from edgesim.model.shown_units import rate_unit
from edgesim.report.explorer.frames import Frame, frame_of
from edgesim.report.explorer.outages import nodes_down, outage_spans
from edgesim.report.explorer.packing import Data, column
from edgesim.report.migrations import moved_load, replica_changes
from edgesim.report.paragraphs_over_time import verdict_on
from edgesim.report.shown_slots import shown_slots
from edgesim.results import words
from edgesim.results.clock import clock_of
from edgesim.results.records import Dynamics, Span
from edgesim.results.run import Results
from edgesim.scenario.scenario import Scenario, over_time_of
from edgesim.scenario.variants import load_multipliers

_CURVE_POINTS = 40
_DEADLINES_IN_VIEW = 2
_TAILS_IN_VIEW = 3
"""A curve of response times reaches so many deadlines, or if that is less, so many times the end
of the busiest slot's curve."""


def slot_frame(results: Results, slot: int) -> Frame:
    """A slot's plan under the load that the users send in it."""
    problem = results.scenario.problem
    plan = results.schedule[slot]
    load = over_time_of(results.scenario).time_series.load[slot]
    return frame_of(problem, plan, load)


def over_slots(results: Results, dynamics: Dynamics, busiest: Frame) -> tuple[list[Data], Data]:
    """The frames, and the timeline that moves through them."""
    scenario = results.scenario
    problem = scenario.problem
    options = over_time_of(scenario).time_series.options
    edges = options.edges
    clock = clock_of(scenario)
    slots = shown_slots(results).mapped
    # Outages happen only in a simulation, so a run that was only placed shows none.
    is_simulated = bool(dynamics.phases)
    members = {
        "apps": [np.array([app]) for app in range(len(problem.apps.class_of))],
        "classes": list(problem.apps.class_members.values()),
    }
    times = {kind: _curve_times(problem, busiest.responses, each) for kind, each in members.items()}

    frames: list[Data] = []
    steps = []
    for slot in slots:
        start = dynamics.slots[slot].start
        down = nodes_down(scenario, start, edges[slot + 1]) if is_simulated else []
        label = clock.reading(start)
        steps.append(
            {"slot": slot, "frame": len(frames), "time": start, "label": label, "down": down}
        )
        frame = slot_frame(results, slot)
        slower = {kind: _slower(frame.responses, members[kind], times[kind]) for kind in members}
        frames.append(frame.data() | {"slower": slower, "moved": _moved(results, slot)})
    return frames, {
        "steps": steps,
        "unit": words.time_unit(options.duration),
        "ticks": list(clock.ticks(options.duration).items()) if clock.shows_time_of_day else None,
        "spans": outage_spans(scenario) if is_simulated else [],
        "note": _note(scenario, len(slots), len(dynamics.slots)),
        "curves": [
            {"title": f"Load ({rate_unit(problem).symbol})", "sum": "load"},
            {"title": "On time", "sum": "onTime", "isShare": True},
            {"title": "Mean response time (ms)", "sum": "response", "isLog": True},
        ],
        "curveTimes": {kind: list(map(column, each)) for kind, each in times.items()},
        "changes": _changes(results, dynamics),
        "phases": [
            {
                "name": words.PHASES[key],
                "whole": _measured(phase.slots, slots),
                "apps": [_measured(each, slots) for each in phase.app_slots.values()],
            }
            for key, phase in dynamics.longest.items()
        ],
    }


def _note(scenario: Scenario, shown: int, slots: int) -> str:
    note = "The map shows each slot's plan at the users' load, with nothing failing."
    if load_multipliers(scenario) != {1}:
        note += " Like all predictions, it leaves out load_multiplier."
    if shown < slots:
        note += f" Only {shown:,} of {slots:,} slots are shown; slots.csv has all."
    return note


def _curve_times(problem: Problem, busiest: Responses, groups: Sequence[IntArray]) -> FloatArray:
    """By group of apps: the response times of its curve, which are the same in every slot."""
    ends = []
    for apps in groups:
        with np.errstate(divide="ignore", invalid="ignore"):
            tail = busiest.of(apps).percentile(CURVE_END) or np.nan
        deadline = problem.apps.deadline[apps].max()
        ends.append(np.fmin(_DEADLINES_IN_VIEW * deadline, _TAILS_IN_VIEW * tail))
    return np.linspace(0, ends, _CURVE_POINTS).T


def _slower(
    flows: Responses, groups: Sequence[IntArray], times: FloatArray
) -> list[list[float | None]]:
    """By group of apps: the share of its requests that take longer than each of its times."""
    group_of_app = np.empty(sum(map(len, groups)), np.int64)
    for group, apps in enumerate(groups):
        group_of_app[apps] = group
    group_of_flow = group_of_app[flows.app]
    every_point = flows.among(np.repeat(np.arange(len(flows.rate)), _CURVE_POINTS))
    slower = np.zeros(times.shape)
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = every_point.shares_slower_than(times[group_of_flow].ravel())
        shares = np.where(np.isinf(every_point.processing), 1.0, shares)
        np.add.at(slower, group_of_flow, (every_point.rate * shares).reshape(-1, _CURVE_POINTS))
        slower /= np.bincount(group_of_flow, flows.rate, len(groups))[:, np.newaxis]
    return [column(curve.round(6), 3) for curve in slower]


def _moved(results: Results, slot: int) -> Data:
    problem = results.scenario.problem
    moved = moved_load(results, slot)
    return {
        "app": [problem.apps.names.index(app) for app, _, _ in moved],
        "origin": [problem.nodes.names.index(origin) for _, origin, _ in moved],
        "target": [problem.nodes.names.index(target) for _, _, target in moved],
        "rate": column([rate * rate_unit(problem).factor for rate in moved.values()], 4),
    }


def _changes(results: Results, dynamics: Dynamics) -> Data:
    """The replicas that start or retire, as a table of columns."""
    problem = results.scenario.problem
    node = {name: k for k, name in enumerate(problem.nodes.names)}
    changes = replica_changes(results)
    return {
        "slot": [change.slot for change in changes],
        "time": [dynamics.slots[change.slot].start for change in changes],
        "app": [problem.apps.names.index(change.app) for change in changes],
        "origin": [node[change.origin] for change in changes],
        "target": [node[change.target] if change.target else None for change in changes],
        "isRetired": [int(change.is_retired) for change in changes],
    }


def _measured(spans: Sequence[Span], slots: Sequence[int]) -> Data:
    """What one phase measured of some requests, by step."""
    shown = [spans[slot] for slot in slots]
    return {
        "sent": [span.requests for span in shown],
        "onTime": column([span.on_time.simulated for span in shown], 9),
        "response": column([span.response_time.simulated for span in shown], 4),
        "isWrong": [int(verdict_on(span) == "disagrees") for span in shown],
    }
