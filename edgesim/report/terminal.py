"""What the commands print: a scenario, a run's summary, a comparison and a sweep."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

from rich.text import Text

from edgesim.errors import plural
from edgesim.model.shown_units import rate_unit
from edgesim.placement.options import plans_for_failures
from edgesim.report.console import print_lines, print_table
from edgesim.report.link_tables import busiest_link
from edgesim.report.opening.lines import opening
from edgesim.report.overview import diameter, spreads
from edgesim.report.paragraphs_over_time import what_it_does, what_ran, where_the_model_holds
from edgesim.report.risks import risks
from edgesim.report.services import demand_table, describe_graph
from edgesim.report.sweep_answer import load_of_the_runs, shown_metrics
from edgesim.report.tables import Row, active_apps, node_rows
from edgesim.report.text_table import TextTable
from edgesim.report.traced import remark_on, traced_rows, traced_text_table
from edgesim.results import words
from edgesim.results.comparisons import by_engine
from edgesim.results.metrics import METRICS
from edgesim.results.records import Comparison, Dynamics, Findings, Verdict
from edgesim.results.run import Results
from edgesim.results.sweep_records import Sweep, by_seed
from edgesim.scenario.scenario import Scenario, account_of, notes_of, over_time_of, sizes
from edgesim.validation.verdicts import complement

_MOST_SWEEP_ROWS = 30
"""About a screen."""
_MOST_NAMED = 3
"""Of the classes and the worst nodes, so that the summary fits a screen."""
_LEAST_DAMAGE = 1e-4
"""A node whose loss makes a smaller share of requests late or lost is not named."""
_WITH_FAILURES = "* With failures. The model supposes that any live replica can take the load."
_SHARES_WITH_FAILURES = ("served_with_failures", "on_time_with_failures")
_STYLES: dict[Verdict, str] = {"agrees": "green", "disagrees": "bold red", "inconclusive": "yellow"}


def _heading(scenario: Scenario) -> list[str | Text]:
    title = Text.assemble((scenario.name, "bold"), f": {words.counted(sizes(scenario))}")
    return [title, *notes_of(scenario)]


def _load(scenario: Scenario) -> str:
    problem = scenario.problem
    unit = rate_unit(problem)
    if options := scenario.dynamics:
        totals = over_time_of(scenario).time_series.load.sum(axis=(1, 2)) * unit.factor
        slots = f"{plural(options.slots, 'slot')} of {words.duration(options.slot)}"
        sent = words.span(totals.min(), totals.max())
        return f"Load: users send {sent} requests{unit.symbol}, in {slots}"
    planned = problem.planned_load.sum() * unit.factor
    actual = problem.actual_load.sum() * unit.factor
    load = f"Load: users send {words.number(actual)} requests{unit.symbol}"
    if planned > actual * 1.001:
        load += f"; rounded up, plans carry {words.number(planned)} ({planned / actual:.2f}x)"
    return load


def print_check(scenario: Scenario) -> None:
    """What the scenario holds, and how its files were read."""
    print_lines([*_heading(scenario), _load(scenario), diameter(scenario.problem)])
    table = TextTable("", "least", "median", "greatest")
    for row in spreads(scenario.problem):
        table.add_row(*row)
    print_table(table)
    if scenario.problem.has_calls:
        print_lines(describe_graph(scenario.problem))
        print_table(demand_table(scenario.problem))
    print_lines(account_of(scenario))


def print_summary(results: Results) -> None:
    """The answer, then the plan, and if it was simulated, the classes and the verdicts."""
    findings = results.findings
    first, *others = opening(results)
    print_lines([Text(first, "bold"), *others, "", *_heading(results.scenario)])
    if findings.dynamics:
        _print_over_time(results, findings.dynamics)
    else:
        print_lines(_plan_lines(results))
    if findings.steady:
        print_table(_comparison_table(results))
        if findings.failures:
            print_table(_failure_table(findings))
        print_lines(_verdict_lines(findings))
    if rows := traced_rows(results):
        print_table(traced_text_table(rows))
        print_lines([remark_on(rows)])
    print_lines((f"Warning: {warning}" for warning in findings.cautions), style="yellow")


def _print_over_time(results: Results, dynamics: Dynamics) -> None:
    print_lines([" ".join(what_it_does(results, dynamics))])
    if not dynamics.fault_free:
        return
    print_table(_comparison_table(results))
    if dynamics.with_failures:
        print_lines([_WITH_FAILURES])
    print_lines([*where_the_model_holds(results, dynamics), *what_ran(dynamics)])


def _plan_lines(results: Results) -> Iterator[str]:
    findings = results.findings
    placed = findings.placement
    problem = results.scenario.problem
    replicas = words.replicas(problem, results.plan)
    yield f"Plan: {placed.algorithm}, {replicas}, {findings.timing.placement:.1f} s"
    scores = (f"{words.label(k)} {words.amount(k, v)}" for k, v in placed.objectives.items())
    details = [", ".join(scores), *words.exactness(problem, [results.plan])]
    details += [*words.bounds(placed, problem), *words.targets(placed)]
    if placed.relaxed_violation is not None:
        violation = words.number(placed.relaxed_violation)
        details.append(f"the linear model's own violation is {violation} ms")
    worst_nodes = [
        f"{row['node']} {words.percent(row['loss_damage'])}"
        for row in node_rows(results)[:_MOST_NAMED]
        if row["loss_damage"] > _LEAST_DAMAGE
    ]
    if worst_nodes:
        details.append(f"more late or lost while a node is down: {', '.join(worst_nodes)}")
    if busiest := busiest_link(results):
        details.append(busiest)
    yield from (f"  {line}" for line in details)


def print_comparison(scenario: Scenario, rows: list[Row]) -> None:
    """Several algorithms in one table."""
    print_lines([*_heading(scenario), _load(scenario)])
    metrics = [key for key in rows[0] if key not in ("algorithm", "lower_bound", "seconds")]
    table = TextTable("algorithm", *map(words.label, metrics), "seconds")
    for row in rows:
        cells = (words.amount(key, row[key]) for key in metrics)
        table.add_row(row["algorithm"], *cells, f"{row['seconds']:.1f}")
    print_table(table)
    if scenario.dynamics:
        return
    if "targets_kept" in metrics:
        print_lines(["For on_time, the same search went on from each algorithm's own plan."])
    if scenario.problem.has_calls:
        print_lines(["With services there is no lower bound, so the gap is to 0."])
    elif scenario.placement.survive or plans_for_failures(scenario.problem, scenario.placement):
        print_lines(["Reserves can take a plan below any bound, so the gap is to 0."])
    else:
        bound = words.bound(rows[0]["lower_bound"], scenario.problem)
        print_lines([f"{bound} The gap is to that bound."])


def print_sweep(sweep: Sweep) -> None:
    """The means and 95% intervals of the objectives and of what was measured, for one screen."""
    metrics = shown_metrics(sweep)
    table = TextTable("point", "algorithm", *map(words.axis_label, metrics), left=2)
    cells = [(*group, name) for group in sweep.grouped() for name in sweep.algorithms]
    for point, runs, name in cells[:_MOST_SWEEP_ROWS]:
        means = (words.mean_over_seeds(key, by_seed(runs, name, key)) for key in metrics)
        table.add_row(", ".join(map(str, point.values())), name, *means)
    keys = ", ".join(key for axis in sweep.axes for key in axis)
    print_lines([Text.assemble((sweep.name, "bold"), f": by {keys or 'algorithm'}")])
    print_table(table)
    if len(cells) > _MOST_SWEEP_ROWS:
        print_lines([f"and {len(cells) - _MOST_SWEEP_ROWS} more rows in summary.csv"])
    print_lines(load_of_the_runs(sweep))


def _comparison_table(results: Results) -> TextTable:
    """The classes; then the worst flow and app of a plan, and the energy."""
    findings = results.findings
    dynamics = findings.dynamics
    engines = list(dynamics.fault_free | dynamics.with_failures if dynamics else findings.steady)
    table = TextTable("", "", "predicted", *engines, "95% interval", "verdict", left=2)

    def add(title: str, row: str, metric: str, measured: Mapping[str | None, Comparison]) -> None:
        table.add_row(title, row, *_cells(engines, metric, measured))

    whole = by_engine(findings, "whole")[None]
    classes = by_engine(findings, "class")
    groups = list(classes.items())[:_MOST_NAMED]
    elsewhere = () if dynamics else _SHARES_WITH_FAILURES
    rows = [key for key, metric in METRICS.items() if metric.row and key not in elsewhere]
    for name, measured in [("all", whole), *groups] if dynamics else groups:
        keys = [key for key in rows if key in measured]
        for key in keys:
            shown = measured[key]
            if key == "availability":  # what it lacks has the same digits, in less room
                shown = {engine: complement(each) for engine, each in shown.items()}
            add(name if key == keys[0] else "", METRICS[key].row, key, shown)
    if len(classes) > _MOST_NAMED:
        table.add_row(f"+{len(classes) - _MOST_NAMED}", "classes")
    if not dynamics:
        add("worst", "violation", "deadline_violation", whole["deadline_violation"])
        for risk in risks(results)[:1]:
            missed = by_engine(findings, "app")[risk.app]["miss_ratio"]
            add(risk.app, METRICS["miss_ratio"].row, "miss_ratio", missed)
    for title, row, key in (("all", "energy", "energy"), ("", "energy*", "energy_with_failures")):
        if key in whole:
            add(title, row, key, whole[key])
    return table


def _failure_table(findings: Findings) -> TextTable:
    """The classes under failures: the paper's model, the refined one and the simulation."""
    engines = list(findings.failures)
    table = TextTable("", "", "predicted", "refined", *engines, "95% interval", "verdict", left=2)
    for name, measured in list(by_engine(findings, "class").items())[:_MOST_NAMED]:
        for key in _SHARES_WITH_FAILURES:
            title = name if key == _SHARES_WITH_FAILURES[0] else ""
            predicted, *others = _cells(engines, key, measured[key])
            refined = words.amount(key, measured[key][engines[-1]].refined)
            table.add_row(title, METRICS[key].row, predicted, refined, *others)
    return table


def _cells(
    engines: Sequence[str], metric: str, measured: Mapping[str | None, Comparison]
) -> list[str | Text]:
    """The prediction, each engine's value, the interval and the verdict.

    `measured` goes by engine. What needs none stands under the last.
    """
    last = list(measured.values())[-1]
    columns = {engine or engines[-1]: each.simulated for engine, each in measured.items()}
    values = [words.amount(metric, columns[name]) if name in columns else "" for name in engines]
    verdict = Text("unstable" if last.unstable else last.verdict, _STYLES[last.verdict])
    return [words.amount(metric, last.predicted), *values, words.interval(metric, last), verdict]


def _verdict_lines(findings: Findings) -> Iterator[str]:
    if findings.failures:
        yield _WITH_FAILURES
        if weighed := findings.longest_failures.weighed:
            yield words.weighed(weighed)
        if why := findings.longest_failures.why_not_refined:
            yield f"{why}."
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
        if controlled := findings.longest_steady.controlled:
            line += f", with a control variate for {plural(len(controlled), 'app')}"
        yield line if failing == methods else f"{line}; with failures, {failing}"


def _methods(used: Sequence[str]) -> str:
    return " and ".join(words.METHODS[method] for method in used)
