"""Progress and the summary. Users' names are printed as text, never as markup."""

import math
import time
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import timedelta
from functools import partial

from rich import box
from rich import progress as bars
from rich.console import Console
from rich.table import Table
from rich.text import Text

from edgesim.core.progress import Progress, no_progress
from edgesim.errors import plural
from edgesim.model.shown_units import rate_unit
from edgesim.placement.options import plans_for_failures
from edgesim.report.answer_over_time import what_it_does, what_ran, where_the_model_holds
from edgesim.report.link_tables import busiest_link
from edgesim.report.overview import diameter, spreads
from edgesim.report.tables import Row, active_apps, node_rows
from edgesim.results import words
from edgesim.results.comparisons import by_engine
from edgesim.results.metrics import METRICS
from edgesim.results.records import Comparison, Dynamics, Findings, Verdict
from edgesim.results.run import Results
from edgesim.results.sweep_records import Sweep, by_seed
from edgesim.scenario.scenario import Scenario, account_of, notes_of, over_time_of, sizes

_LOG_EVERY = 30
"""Seconds between two lines of progress in a log."""
_ROOMY_WIDTH = 90
"""A narrower terminal gets a table without padding."""
_MOST_SWEEP_ROWS = 30
"""About a screen."""
_MOST_NAMED = 3
"""Of the classes, the worst apps and the worst nodes, so that the summary fits a screen."""
_LONGEST_TITLE = 9
"""A longer name is cut short, so that the table fits 80 columns."""
_LEAST_DAMAGE = 1e-4
"""A node whose loss makes a smaller share of requests late or lost is not named."""
_WITH_FAILURES = "* With failures. The model supposes that any live replica can take the load."
_SHARES_WITH_FAILURES = ("served_with_failures", "on_time_with_failures")
_STYLES: dict[Verdict, str] = {"agrees": "green", "disagrees": "bold red", "inconclusive": "yellow"}


def console(stderr: bool = False) -> Console:
    """A console that takes strings literally."""
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False)


def table(*columns: str, left: int = 1) -> Table:
    """A compact table whose first `left` columns hold text, and the others numbers."""
    made = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
    for index, name in enumerate(columns):
        made.add_column(Text(name), justify="left" if index < left else "right", overflow="fold")
    return made


@contextmanager
def progress_display(quiet: bool, log_time_left: bool = False) -> Iterator[Progress]:
    """A bar on a terminal. In a log, a line for each stage, or now and then the time left."""
    errors = console(stderr=True)
    if quiet:
        yield no_progress
        return
    columns = (
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeRemainingColumn(),
    )
    with bars.Progress(
        *columns,
        console=errors,
        transient=True,
        speed_estimate_period=3600,
        disable=not errors.is_terminal,
    ) as display:
        tasks: dict[str, bars.TaskID] = {}
        began = time.monotonic()
        logged = -math.inf

        def report(stage: str, done: float, total: float) -> None:
            nonlocal logged
            elapsed = time.monotonic() - began
            if log_time_left and not errors.is_terminal and done and elapsed > logged + _LOG_EVERY:
                left = timedelta(seconds=round(elapsed * (total / done - 1)))
                logged = elapsed
                errors.print(f"{done:,.0f} of {total:,.0f} {stage}, about {left} left")
            if stage not in tasks:
                for earlier in tasks.values():
                    display.update(earlier, visible=False)
                tasks[stage] = display.add_task(stage)
                if not errors.is_terminal:
                    errors.print(f"{stage} ...")
            display.update(tasks[stage], completed=done, total=total)

        yield report


def print_scenario(scenario: Scenario) -> None:
    """What the scenario holds."""
    out = console()
    problem = scenario.problem
    out.print(Text.assemble((scenario.name, "bold"), f": {words.counted(sizes(scenario))}"))
    for note in notes_of(scenario):
        out.print(note)
    unit = rate_unit(problem)
    if options := scenario.dynamics:
        totals = over_time_of(scenario).time_series.load.sum(axis=(1, 2)) * unit.factor
        slots = f"{plural(options.slots, 'slot')} of {words.duration(options.slot)}"
        least = words.number(totals.min())
        most = words.number(totals.max())
        sent = " to ".join(dict.fromkeys([least, most]))
        out.print(f"Load: users send {sent} requests{unit.symbol}, in {slots}")
        return
    planned = problem.planned_load.sum() * unit.factor
    actual = problem.actual_load.sum() * unit.factor
    load = f"Load: users send {words.number(actual)} requests{unit.symbol}"
    if planned > actual * 1.001:
        load += f"; rounded up, plans carry {words.number(planned)} ({planned / actual:.2f}x)"
    out.print(load)


def print_check(scenario: Scenario) -> None:
    """What the scenario holds, and how its files were read."""
    out = console()
    made = table("", "least", "median", "greatest")
    print_scenario(scenario)
    out.print(diameter(scenario.problem))
    for row in spreads(scenario.problem):
        made.add_row(*map(Text, row))
    out.print(made)
    for line in account_of(scenario):
        out.print(line, soft_wrap=True)


def print_summary(results: Results) -> None:
    """The plan; then, if it was simulated, the classes, the worst apps and the verdicts."""
    out = console()
    findings = results.findings
    print_scenario(results.scenario)
    if findings.dynamics:
        _print_over_time(results, findings.dynamics)
    else:
        _print_plan(results)
    if findings.steady:
        out.print(_comparison_table(findings))
        if findings.failures:
            out.print(_failure_table(findings))
        for line in _verdict_lines(findings):
            out.print(line)
    for warning in findings.cautions:
        out.print(f"Warning: {warning}", style="yellow")


def _print_over_time(results: Results, dynamics: Dynamics) -> None:
    out = console()
    out.print(" ".join(what_it_does(results, dynamics)))
    if not dynamics.fault_free:
        return
    out.print(_comparison_table(results.findings))
    if dynamics.with_failures:
        out.print(_WITH_FAILURES)
    for line in (*where_the_model_holds(dynamics), *what_ran(dynamics)):
        out.print(line)


def _print_plan(results: Results) -> None:
    out = console()
    findings = results.findings
    placement = findings.placement
    replicas = words.replicas(results.scenario.problem, results.plan)
    scores = (f"{words.label(k)} {words.amount(k, v)}" for k, v in placement.objectives.items())
    out.print(f"Plan: {placement.algorithm}, {replicas}, {findings.timing.placement:.1f} s")
    out.print("  " + ", ".join(scores))
    if placement.late_share is not None:
        out.print(f"  predicted: {words.percent(placement.late_share)} of requests are late")
    for line in words.exactness(results.scenario.problem, [results.plan]):
        out.print(f"  {line}")
    for line in (*words.bounds(placement, results.scenario.problem), *words.targets(placement)):
        out.print(f"  {line}")
    if placement.relaxed_violation is not None:
        out.print(
            f"  the linear model's own violation is {words.number(placement.relaxed_violation)} ms"
        )
    losses = [
        row for row in node_rows(results)[:_MOST_NAMED] if row.get("loss_damage", 0) > _LEAST_DAMAGE
    ]
    if losses:
        worst = (f"{row['node']} +{words.percent(row['loss_damage'])}" for row in losses)
        out.print(f"  late or lost while a node is down: {', '.join(worst)}")
    if busiest := busiest_link(results):
        out.print(f"  {busiest}")


def print_comparison(scenario: Scenario, rows: list[Row]) -> None:
    """Several algorithms in one table."""
    print_scenario(scenario)
    metrics = [key for key in rows[0] if key not in ("algorithm", "lower_bound", "seconds")]
    made = table("algorithm", *map(words.label, metrics), "seconds")
    for row in rows:
        cells = (words.amount(key, row[key]) for key in metrics)
        made.add_row(row["algorithm"], *cells, f"{row['seconds']:.1f}")
    console().print(made)
    if scenario.dynamics:
        return
    if "targets_kept" in metrics:
        console().print("For on_time, the same search went on from each algorithm's own plan.")
    if scenario.placement.survive or plans_for_failures(scenario.problem, scenario.placement):
        console().print("Reserves can take a plan below any bound, so the gap is to 0.")
    else:
        bound = words.bound(rows[0]["lower_bound"], scenario.problem)
        console().print(f"{bound} The gap is to that bound.")


def print_sweep(sweep: Sweep) -> None:
    """The objectives' means and 95% intervals, as far as a screen holds them."""
    metrics = sweep.headlines
    made = table("point", "algorithm", *map(words.axis_label, metrics), left=2)
    cells = [(*group, name) for group in sweep.grouped() for name in sweep.algorithms]
    for point, runs, name in cells[:_MOST_SWEEP_ROWS]:
        means = (words.mean_over_seeds(key, by_seed(runs, name, key)) for key in metrics)
        made.add_row(", ".join(map(str, point.values())), name, *means)
    keys = ", ".join(key for axis in sweep.axes for key in axis)
    console().print(Text.assemble((sweep.name, "bold"), f": by {keys or 'algorithm'}"))
    console().print(made)
    if len(cells) > _MOST_SWEEP_ROWS:
        console().print(f"and {len(cells) - _MOST_SWEEP_ROWS} more rows in summary.csv")


def _comparison_table(findings: Findings) -> Table:
    """The classes; then the worst apps of a plan, and the energy."""
    dynamics = findings.dynamics
    engines = list(dynamics.fault_free | dynamics.with_failures if dynamics else findings.steady)
    made = table("", "", "predicted", *engines, "95% interval", "verdict", left=2)
    if console().width < _ROOMY_WIDTH:
        made.padding = 0
    add = partial(_add_row, made, engines)
    whole = by_engine(findings, "whole")[None]
    classes = by_engine(findings, "class")
    groups = list(classes.items())[:_MOST_NAMED]
    elsewhere = () if dynamics else _SHARES_WITH_FAILURES
    rows = [key for key, metric in METRICS.items() if metric.row and key not in elsewhere]
    for name, measured in [("all", whole), *groups] if dynamics else groups:
        keys = [key for key in rows if key in measured]
        for key in keys:
            add(name if key == keys[0] else "", METRICS[key].row, key, measured[key])
    if len(classes) > _MOST_NAMED:
        made.add_row(f"+{len(classes) - _MOST_NAMED}", "classes")
    if dynamics or not findings.failures:  # with two tables, the summary has no line to spare
        made.add_section()
    if not dynamics:
        add("worst", "violation", "deadline_violation", whole["deadline_violation"])
        apps = by_engine(findings, "app")
        active = active_apps(findings)
        for name in [name for name in findings.worst_apps if name in active][:_MOST_NAMED]:
            add(name, METRICS["miss_ratio"].row, "miss_ratio", apps[name]["miss_ratio"])
    for title, row, key in (("all", "energy", "energy"), ("", "energy*", "energy_with_failures")):
        if key in whole:
            add(title, row, key, whole[key])
    return made


def _failure_table(findings: Findings) -> Table:
    """The classes under failures: the paper's model, the refined one and the simulation."""
    engines = list(findings.failures)
    made = table("", "", "predicted", "refined", *engines, "95% interval", "verdict", left=2)
    made.box = None
    for name, measured in list(by_engine(findings, "class").items())[:_MOST_NAMED]:
        for key in _SHARES_WITH_FAILURES:
            title = name if key == _SHARES_WITH_FAILURES[0] else ""
            _add_row(made, engines, title, METRICS[key].row, key, measured[key], shows_refined=True)
    return made


def _add_row(
    made: Table,
    engines: Sequence[str],
    title: str,
    row: str,
    metric: str,
    measured: Mapping[str | None, Comparison],
    shows_refined: bool = False,
) -> None:
    """`measured` goes by engine. What needs none stands under the last."""
    last = list(measured.values())[-1]
    columns = {engine or engines[-1]: each.simulated for engine, each in measured.items()}
    cells = [
        words.amount(metric, columns[engine]) if engine in columns else "" for engine in engines
    ]
    verdict = Text("unstable" if last.unstable else last.verdict, _STYLES[last.verdict])
    if len(title) > _LONGEST_TITLE:
        title = title[: _LONGEST_TITLE - 1] + "…"
    if shows_refined:
        cells.insert(0, words.amount(metric, last.refined))
    predicted = words.amount(metric, last.predicted)
    made.add_row(title, row, predicted, *cells, words.interval(metric, last), verdict)


def _verdict_lines(findings: Findings) -> Iterator[str]:
    if findings.failures:
        yield _WITH_FAILURES
        if why := findings.longest_failures.why_not_refined:
            yield f"{why}."
        if advice := words.advice_on_failures(findings):
            yield advice
    means = [app.response_time for app in active_apps(findings).values()]
    tallies = {"mean response time": (means, findings.longest_steady.advice)}
    if findings.availability:
        tallies["availability"] = (
            list(findings.availability.apps.values()),
            findings.availability.advice,
        )
    for title, (judged, advice) in tallies.items():
        counts = Counter(each.verdict for each in judged)
        tally = ", ".join(f"{counts[v]} {v}" for v in _STYLES if counts[v]) or "no app sends"
        line = f"Apps' {title}: {tally}"
        yield f"{line}. {advice}" if advice and counts["inconclusive"] else line
    runs = (f"{words.count(p.requests)} ({e})" for e, p in findings.steady.items())
    yield "Fault-free requests: " + ", ".join(runs)
    if findings.routing:
        yield f"Routing: {findings.routing}, so only the SimPy engine ran"
    elif methods := _methods(findings.longest_steady.methods):
        failing = _methods(findings.longest_failures.methods) if findings.failures else methods
        line = f"The fast engine used {methods}"
        yield line if failing == methods else f"{line}; with failures, {failing}"


def _methods(used: Sequence[str]) -> str:
    return " and ".join(words.METHODS[method] for method in used)
