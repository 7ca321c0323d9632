"""The page's tables of a run over time."""

from edgesim.model.shown_units import rate_unit
from edgesim.report.migrations import replica_changes
from edgesim.report.page import MOST_ROWS, Cell, Table, rows_left_out
from edgesim.report.page_tables.apps import apps_table
from edgesim.report.page_tables.cells import (
    UNDER_EACH,
    in_shown_units,
    measured_cells,
    measured_columns,
    node_cell,
    number_cell,
)
from edgesim.report.paragraphs_over_time import name_of
from edgesim.report.shown_slots import MOST_EVENTS, shown_slots
from edgesim.results.clock import clock_of
from edgesim.results.comparisons import final
from edgesim.results.metrics import METRICS
from edgesim.results.records import Dynamics
from edgesim.results.run import Results


def tables_over_time(results: Results, dynamics: Dynamics) -> list[Table]:
    """In the order of the page. One without rows is not shown."""
    tables = [_slots(results, dynamics), _migrations(results, dynamics), _nodes_over_time(results)]
    if not dynamics.fault_free:
        return tables
    return [apps_table(results), _periods(results, dynamics), *tables]


def _periods(results: Results, dynamics: Dynamics) -> Table:
    measured = final(results.findings, "period")
    columns = measured_columns(measured.values())
    clock = clock_of(results.scenario)
    rows = [
        [Cell(name_of(period, clock), period.start), *measured_cells(columns, measured[k])]
        for k, period in enumerate(dynamics.longest["fault_free"].periods)
    ]
    note = f"Slots taken together, since one alone seldom gives a verdict. {UNDER_EACH}"
    return Table("Periods", note, ["Period", *columns.values()], rows)


def _time_cell(results: Results, dynamics: Dynamics, slot: int, app: str | None = None) -> Cell:
    """When a slot starts. If the map has that slot, pressing it goes there, and to any `app`."""
    start = dynamics.slots[slot].start
    cell = Cell(clock_of(results.scenario).reading(start), start)
    if slot not in shown_slots(results).mapped:
        return cell
    choice = f"slot {slot}"
    if app is not None:
        choice += f" app {results.scenario.problem.apps.names.index(app)}"
    return cell._replace(choice=choice)


def _migrations(results: Results, dynamics: Dynamics) -> Table:
    changes = replica_changes(results)
    rows = [
        [
            _time_cell(results, dynamics, change.slot, change.app),
            Cell(change.app),
            Cell(change.origin if change.target else "-"),
            Cell(change.target or "-"),
            Cell(change.origin if change.is_retired else "-"),
        ]
        for change in changes[:MOST_EVENTS]
    ]
    note = (
        "A migration starts a replica, which takes most of its load from the one under From. "
        "That one may stay, and be retired later."
    )
    note += rows_left_out(len(changes), "migrations.csv", MOST_EVENTS)
    return Table("Migrations", note, ["Time", "App", "From", "To", "Retired"], rows)


def _slots(results: Results, dynamics: Dynamics) -> Table:
    unit = rate_unit(results.scenario.problem)
    measured = final(results.findings, "slot")
    if measured:
        columns = measured_columns(measured.values())
        note = UNDER_EACH
    else:
        columns = {key: METRICS[key].heading for key in ("response_time", "on_time")}
        note = "The last two columns are the model's."
    listed = shown_slots(results).listed
    rows = []
    for k in listed:
        slot = dynamics.slots[k]
        remark = "handover" if slot.has_handover else ""
        if slot.is_overloaded:
            remark = "overloaded"
        row = [_time_cell(results, dynamics, k)._replace(detail=remark)]
        row += map(
            number_cell, (slot.load * unit.factor, slot.cost, slot.replicas, slot.migrations)
        )
        if measured:
            row += measured_cells(columns, measured[k])
        else:
            row += [number_cell(getattr(slot, key), key) for key in columns]
        rows.append(row)
    if len(listed) < len(dynamics.slots):
        note = f"The worst, and those with a migration; slots.csv has all. {note}"
    header = ["Start", f"Load ({unit.symbol})", "Cost", "Replicas", "Migrations", *columns.values()]
    return Table("Slots", note, header, rows)


def _nodes_over_time(results: Results) -> Table:
    measured, columns = in_shown_units(results, "node")
    busiest_first = sorted(measured, key=lambda name: -(measured[name]["busy"].simulated or 0.0))
    rows = [
        [node_cell(results, name), *measured_cells(columns, measured[name])]
        for name in busiest_first[:MOST_ROWS]
    ]
    note = "Those that ever host a replica, the busiest first. These are means over the whole run."
    note += rows_left_out(len(measured), "usage.csv")
    return Table("Nodes", note, ["Node", *columns.values()], rows)
