"""The frames and the timeline of a run over time."""

import math

from edgesim.model.schedule import route_load
from edgesim.model.shown_units import RateUnit, rate_unit
from edgesim.report.explorer.frames import Frame
from edgesim.report.explorer.outages import nodes_down, outage_spans
from edgesim.report.explorer.packing import Data, column
from edgesim.results import words
from edgesim.results.records import Dynamics
from edgesim.results.run import Results
from edgesim.scenario.scenario import Scenario, over_time_of

_MOST_FRAMES = 400
"""A slider has room for about so many steps. Beyond, slots are skipped evenly."""
_MOST_FLOWS = 250_000
"""In all frames together, to keep the page small. Beyond, slots are skipped evenly."""


def slot_frame(results: Results, slot: int) -> Frame:
    """A slot's plan under the load that the users send in it."""
    problem = results.scenario.problem
    plan = results.schedule[slot]
    load = over_time_of(results.scenario).time_series.load[slot]
    return Frame(problem, plan, route_load(problem, plan, load))


def over_slots(results: Results, dynamics: Dynamics) -> tuple[list[Data], Data]:
    """The frames, and the timeline that moves through them."""
    scenario = results.scenario
    options = over_time_of(scenario).time_series.options
    edges = options.edges
    plans = results.schedule
    flow_count = sum(len(plan.flow_rate) for plan in plans)
    stride = math.ceil(max(len(plans) / _MOST_FRAMES, flow_count / _MOST_FLOWS))
    # Outages happen only in a simulation, so a run that was only placed shows none.
    is_simulated = bool(dynamics.phases)

    frames: list[Data] = []
    steps = []
    for slot in range(0, len(plans), stride):
        start = dynamics.slots[slot].start
        since_last_shown = dynamics.slots[max(slot - stride + 1, 0) : slot + 1]
        steps.append(
            {
                "slot": slot,
                "frame": len(frames),
                "time": start,
                "label": words.duration(start),
                "migrations": sum(planned.migrations for planned in since_last_shown),
                "down": nodes_down(scenario, start, edges[slot + 1]) if is_simulated else [],
            }
        )
        frames.append(slot_frame(results, slot).data())
    return frames, {
        "steps": steps,
        "unit": words.time_unit(options.duration),
        "spans": outage_spans(scenario) if is_simulated else [],
        "note": _note(scenario, stride),
        "curves": _curves(dynamics, stride, rate_unit(scenario.problem)),
    }


def _note(scenario: Scenario, stride: int) -> str:
    note = "The map shows each slot's plan at the users' load, with nothing failing."
    multipliers = {
        scenario.simulation.assumptions(app, class_name).load_multiplier
        for app, class_name in scenario.problem.apps.class_of.items()
    }
    if multipliers != {1}:
        note += " Like all predictions, it leaves out load_multiplier."
    if stride > 1:
        note += f" Only one slot in {stride:,} is shown; slots.csv has all."
    return note


def _curves(dynamics: Dynamics, stride: int, unit: RateUnit) -> list[Data]:
    def series(name: str, values: list[float | None]) -> Data:
        return {"name": name, "values": column(values[::stride])}

    def compared(metric: str) -> list[Data]:
        lines = [series("predicted", [getattr(slot, metric) for slot in dynamics.slots])]
        for key, phase in dynamics.longest.items():
            simulated = [getattr(slot, metric).simulated for slot in phase.slots]
            lines.append(series(words.PHASES[key], simulated))
        return lines

    load = series("predicted", [slot.load * unit.factor for slot in dynamics.slots])
    response_times = compared("response_time")
    return [
        {"title": f"Load ({unit.symbol})", "sum": "load", "series": [load]},
        {"title": "On time", "sum": "onTime", "isShare": True, "series": compared("on_time")},
        {"title": "Mean response time (ms)", "sum": "response", "series": response_times},
    ]
