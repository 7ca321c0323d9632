"""The tables on the page of a run over time."""

from edgesim.report.cells import measured_cell, number_cell
from edgesim.report.page import Cell, Table
from edgesim.results import words
from edgesim.results.records import Dynamics, Span
from edgesim.scenario.scenario import Scenario

_MOST_SLOTS = 300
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
    apps, phases = scenario.problem.apps, list(dynamics.longest.values())
    rows = [
        [Cell(name, detail=kind), number_cell(deadline), *_cells([p.apps[name] for p in phases])]
        for name, kind, deadline in zip(apps.names, apps.classes, apps.deadline, strict=True)
    ]
    header = ["App", "Deadline (ms)", *_headings(dynamics)]
    return Table("Apps", f"Over the whole run. {_UNDER_EACH}", header, rows)


def _slots(dynamics: Dynamics) -> Table:
    phases = list(dynamics.longest.values())
    shares = (
        [s.on_time.simulated for s in phases[0].slots]
        if phases
        else [s.on_time for s in dynamics.slots]
    )
    worst = sorted(range(len(shares)), key=lambda k: 1.0 if (share := shares[k]) is None else share)
    rows = []
    for k in sorted(worst[:_MOST_SLOTS]):
        slot = dynamics.slots[k]
        remark = "overloaded" if slot.is_overloaded else "handover" if slot.has_handover else ""
        model = [number_cell(slot.response_time), number_cell(slot.on_time, "on_time")]
        rows.append(
            [
                Cell(words.duration(slot.start), slot.start, remark),
                *map(number_cell, (slot.load, slot.cost, slot.replicas, slot.migrations)),
                *(_cells([phase.slots[k] for phase in phases]) if phases else model),
            ]
        )
    note = _UNDER_EACH if phases else "The last two columns are the model's."
    if len(shares) > _MOST_SLOTS:
        note = f"The {_MOST_SLOTS} with the most late requests; slots.csv has all. {note}"
    header = ["Start", "Load (/ms)", "Cost", "Replicas", "Migrations", *_headings(dynamics)]
    return Table("Slots", note, header, rows)
