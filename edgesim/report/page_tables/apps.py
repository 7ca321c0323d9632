"""The page's tables on the requests of the apps and classes."""

from collections.abc import Mapping

from edgesim.report.page import MOST_ROWS, Cell, Table, rows_left_out
from edgesim.report.page_tables.cells import (
    UNDER_EACH,
    UNSTABLE,
    measured_cells,
    measured_columns,
    number_cell,
    share_cell,
)
from edgesim.report.risks import risks
from edgesim.results import words
from edgesim.results.comparisons import final
from edgesim.results.outcomes import outcomes_of
from edgesim.results.records import Comparison, Outcome
from edgesim.results.run import Results
from edgesim.results.targets import app_targets, apps_at_risk, worst_first

_SHARES_OF_A_TARGET = ("miss_ratio", "on_time", "on_time_with_failures")


def apps_table(results: Results) -> Table:
    """Each app's measurements, and whether it is at risk. Under one plan, it also says why."""
    apps = results.scenario.problem.apps
    measured = final(results.findings, "app")
    columns = measured_columns(measured.values())
    targets = app_targets(results.scenario)
    outcomes = outcomes_of(results)
    assert outcomes is not None
    at_risk = set(apps_at_risk(outcomes, targets))
    causes = {risk.app: risk.cause.replace("_", " ") for risk in risks(results)}
    rows = []
    for name in list(dict.fromkeys([*worst_first(outcomes, targets), *apps.class_of]))[:MOST_ROWS]:
        app = apps.names.index(name)
        allowed = targets[name].allowed
        standing = Cell("no" if name in outcomes.apps else "-")
        if name in at_risk:
            standing = Cell(f"yes: {causes[name]}" if name in causes else "yes", is_alarming=True)
        standing = standing._replace(detail=f"{words.exact_percent(allowed)} may be late")
        row = [Cell(name, detail=apps.classes[app], choice=f"app {app}"), standing]
        row.append(number_cell(apps.deadline[app]))
        for key, cell in zip(columns, measured_cells(columns, measured[name]), strict=True):
            is_beyond = _is_beyond(measured[name], key, allowed)
            row.append(cell._replace(is_alarming=True) if is_beyond else cell)
        rows.append(row)
    note = f"The worst first, by their share late or lost over the share allowed. {UNDER_EACH}"
    if results.findings.dynamics:
        note = f"Over the whole run. {note}"
    note += rows_left_out(len(apps.class_of), "apps.csv")
    return Table("Apps", note, ["App", "At risk", "Deadline (ms)", *columns.values()], rows)


def _is_beyond(measured: Mapping[str, Comparison], key: str, allowed: float) -> bool:
    """Whether a metric shows more requests late or lost than are allowed."""
    share = measured[key].simulated if key in measured else None
    if key not in _SHARES_OF_A_TARGET or share is None:
        return False
    return (share if key == "miss_ratio" else 1 - share) > allowed


def own_load_table(results: Results) -> Table:
    """What was measured at the planned load, beside the same without the rounding."""
    planned = outcomes_of(results)
    own = results.findings.own_load
    groups: list[tuple[Cell, Outcome, Outcome]] = []
    if planned and own and planned.whole and own.whole:
        groups.append((Cell("All requests"), planned.whole, own.whole))
        for name, outcome in own.classes.items():
            if name in planned.classes:
                groups.append((Cell(name, detail="class"), planned.classes[name], outcome))
        names = results.scenario.problem.apps.names
        for name in worst_first(own, app_targets(results.scenario)):
            if name in planned.apps:
                cell = Cell(name, choice=f"app {names.index(name)}")
                groups.append((cell, planned.apps[name], own.apps[name]))
    metrics = {"late": "Late"}
    if results.findings.failures:
        metrics["late_or_lost"] = "Late or lost with failures"
    metrics["response_time"] = "Mean (ms)"
    rows = [
        [name, *(_outcome_cell(side, metric) for metric in metrics for side in sides)]
        for name, *sides in groups[:MOST_ROWS]
    ]
    header = [f"{text}: {load} load" for text in metrics.values() for load in ("planned", "own")]
    note = (
        "Plans round each station's load up, and all else on this page is at that planned load. "
        "A second, shorter simulation left the rounding out."
    )
    note += rows_left_out(len(groups), "own_load.csv")
    return Table("At the users' own load", note, ["Requests of", *header], rows)


def _outcome_cell(outcome: Outcome, metric: str) -> Cell:
    measured = getattr(outcome, metric)
    if measured is None:
        return UNSTABLE if outcome.is_overloaded else number_cell(None)
    if metric == "response_time":
        return number_cell(measured.value)
    interval = words.percent_range(measured.low, measured.high)
    return share_cell(measured.value)._replace(detail=interval)


def failures_table(results: Results) -> Table:
    """The paper's model, the refined one and the simulation, side by side for each class."""
    phase = results.findings.longest_failures if results.findings.failures else None
    rows = []
    for name, group in list(phase.classes.items())[:MOST_ROWS] if phase else ():
        for metric in ("served", "on_time"):
            share: Comparison = getattr(group, metric)
            simulated = share_cell(share.simulated)._replace(detail=words.interval(metric, share))
            paper = share_cell(share.predicted)._replace(model=share.verdict, verdict=share.verdict)
            formulas = paper, share_cell(share.refined)
            rows.append([Cell(name), Cell(words.label(metric)), *formulas, simulated])
    note = (
        "The paper's model supposes that any live replica can take the load. The refined formula "
        "follows failover and its backlogs. The verdict is on the paper's model."
    )
    if phase and phase.why_not_refined:
        note += f" {phase.why_not_refined}."
    header = ["Class", "Share of requests", "The paper's model", "Refined", "Simulated"]
    return Table("With failures", note, header, rows)
