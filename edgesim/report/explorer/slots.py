"""The steps of a run over time."""

import math

from edgesim.analytic.prediction import flows_on
from edgesim.model.schedule import route_load
from edgesim.report.explorer.frames import frame
from edgesim.report.explorer.outages import nodes_down, outage_spans
from edgesim.report.explorer.packing import Data, column
from edgesim.results import words
from edgesim.results.records import Dynamics
from edgesim.results.run import Results
from edgesim.scenario.scenario import over_time_of

_MOST_FRAMES = 400
_MOST_FLOWS = 250_000
"""In all frames together. Beyond these, slots are skipped evenly."""


def over_slots(results: Results, dynamics: Dynamics) -> tuple[list[Data], Data]:
    """The frames, and the timeline that moves through them."""
    scenario = results.scenario
    plans = results.schedule
    problem = scenario.problem
    time_series = over_time_of(scenario).time_series
    flow_count = sum(len(plan.flow_rate) for plan in plans)
    stride = math.ceil(max(len(plans) / _MOST_FRAMES, flow_count / _MOST_FLOWS))
    shown = range(0, len(plans), stride)
    frames = []
    steps = []
    for k in shown:
        real = route_load(problem, plans[k], time_series.load[k])
        slot = dynamics.slots[k]
        frames.append(frame(problem, plans[k], real, flows_on(problem, plans[k], real)))
        since = dynamics.slots[max(k - stride, -1) + 1 : k + 1]
        steps.append(
            {
                "slot": k,
                "frame": len(frames) - 1,
                "time": slot.start,
                "label": words.duration(slot.start),
                "migrations": sum(each.migrations for each in since),
                "down": nodes_down(scenario, slot.start, time_series.options.edges[k + 1]),
            }
        )

    def series(name: str, values: list[float | None]) -> Data:
        return {"name": name, "values": column(values[::stride])}

    def compared(metric: str) -> list[Data]:
        return [series("predicted", [getattr(slot, metric) for slot in dynamics.slots])] + [
            series(words.PHASES[key], [getattr(slot, metric).simulated for slot in phase.slots])
            for key, phase in dynamics.longest.items()
        ]

    load = series("predicted", [slot.load for slot in dynamics.slots])
    note = "The map shows each slot's plan at the users' load, with nothing failing."
    multipliers = {
        scenario.simulation.assumptions(*each).load_multiplier
        for each in problem.apps.class_of.items()
    }
    note += " Like all predictions, it leaves out load_multiplier." * (multipliers != {1})
    note += f" Only one slot in {stride:,} is shown; slots.csv has all." * (stride > 1)
    return frames, {
        "steps": steps,
        "unit": words.time_unit(time_series.options.duration),
        "spans": outage_spans(scenario),
        "note": note,
        "curves": [
            {"title": "Load (/ms)", "sum": "load", "series": [load]},
            {"title": "On time", "sum": "onTime", "isShare": True, "series": compared("on_time")},
            {
                "title": "Mean response time (ms)",
                "sum": "response",
                "series": compared("response_time"),
            },
        ],
    }
