"""The tables on the page of a run over time."""

from edgesim.report.cells import measured_cell, number_cell
from edgesim.report.page import MOST_ROWS, Cell, Table, rows_left_out
from edgesim.results import words
from edgesim.results.records import Dynamics, Span
from edgesim.scenario.scenario import Scenario

_UNDER_EACH = "Under each measurement stand its 95% interval and the model's value."


def tables_of_page(scenario: Scenario, dynamics: Dynamics) -> list[Table]:
    return [
        *([_apps(scenario, dynamics)] if dynamics.fault_free else []),
        _slots(dynamics),
    ]


def _headings(dynamics: Dynamics) -> list[str]:
    return ["Mean (ms)", "On time", *["On time with failures"] * bool(dynamics.with_failures)]


def _cells(spans: list[Span]) -> list[Cell]:
    """`spans` go by phase."""
    shares = (measured_cell("on_time", span.on_time) for span in spans)
    return [measured_cell("response_time", spans[0].response_time), *shares]


def _apps(scenario: Scenario, dynamics: Dynamics) -> Table:
    apps = scenario.problem.apps
    phases = list(dynamics.longest.values())
    shares = [phases[0].apps[name].on_time.simulated for name in apps.names]
    rows = [
        [
            Cell(apps.names[k], detail=apps.classes[k], choice=f"app {k}"),
            number_cell(apps.deadline[k]),
            *_cells([phase.apps[apps.names[k]] for phase in phases]),
        ]
        for k in _worst(shares)
    ]
    header = ["App", "Deadline (ms)", *_headings(dynamics)]
    note = f"Over the whole run, the worst first. {_UNDER_EACH}"
    return Table("Apps", note + rows_left_out(len(apps), "apps.csv"), header, rows)


def _worst(on_time: list[float | None]) -> list[int]:
    shares = [1.0 if share is None else share for share in on_time]
    return sorted(range(len(shares)), key=shares.__getitem__)[:MOST_ROWS]


def _slots(dynamics: Dynamics) -> Table:
    phases = list(dynamics.longest.values())
    shares = (
        [s.on_time.simulated for s in phases[0].slots]
        if phases
        else [s.on_time for s in dynamics.slots]
    )
    rows = []
    for k in sorted(_worst(shares)):
        slot = dynamics.slots[k]
        remark = "overloaded" if slot.is_overloaded else "handover" if slot.has_handover else ""
        model = [number_cell(slot.response_time), number_cell(slot.on_time, "on_time")]
        rows.append(
            [
                Cell(words.duration(slot.start), slot.start, remark, choice=f"slot {k}"),
                *map(number_cell, (slot.load, slot.cost, slot.replicas, slot.migrations)),
                *(_cells([phase.slots[k] for phase in phases]) if phases else model),
            ]
        )
    note = _UNDER_EACH if phases else "The last two columns are the model's."
    if len(shares) > MOST_ROWS:
        note = f"The {MOST_ROWS} with the most late requests; slots.csv has all. {note}"
    header = ["Start", "Load (/ms)", "Cost", "Replicas", "Migrations", *_headings(dynamics)]
    return Table("Slots", note, header, rows)
