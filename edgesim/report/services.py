"""Who calls whom, and what each service has to do: in words, and as flat tables."""

from collections.abc import Iterator
from itertools import groupby
from typing import Any

import numpy as np

from edgesim.analytic.services.breakdown import break_down
from edgesim.core.arrays import FloatArray
from edgesim.errors import listing
from edgesim.model import CPU, Plan, Problem
from edgesim.model.allocation import allocation, cores_held
from edgesim.model.calls import Call
from edgesim.model.problem import call_graph
from edgesim.model.shown_units import PER_SECOND, cpu_unit, rate_unit
from edgesim.report.once import once
from edgesim.report.text_table import TextTable
from edgesim.results import words
from edgesim.results.run import Results
from edgesim.scenario.scenario import over_time_of

Row = dict[str, Any]


def describe_graph(problem: Problem) -> Iterator[str]:
    """A line for each operation that makes calls. Its steps follow each other."""
    graph = call_graph(problem)
    yield "Calls, one after the other. Those in brackets are made at once."
    for k, operation in enumerate(graph.operations):
        steps = [[_describe_call(problem, call) for call in step] for step in operation.steps]
        texts = [step[0] if len(step) == 1 else f"[{', '.join(step)}]" for step in steps]
        if texts:
            yield f"  {_name_of(problem, k)} -> {', '.join(texts)}"


def _name_of(problem: Problem, number: int) -> str:
    operation = call_graph(problem).operations[number]
    service = problem.apps.names[operation.row]
    return f"{service}.{operation.name}" if operation.name else service


def _describe_call(problem: Problem, call: Call) -> str:
    text = _name_of(problem, call.operation)
    if call.count != 1:
        text += f" x{call.count:g}"
    details: list[str] = [] if call.mode == "call" else [call.mode]
    if call.parallel > 1 and call.mode != "send":
        details.append(f"{call.parallel} at once")
    if np.isfinite(call.timeout):
        details.append(f"timeout {words.number(call.timeout)} ms")
    if call.retries:
        details.append(f"{call.retries + 1} tries")
    return f"{text} ({', '.join(details)})" if details else text


def demand_table(problem: Problem) -> TextTable:
    """What the users' own load asks of each service, if every first try succeeds."""
    graph = call_graph(problem)
    unit = rate_unit(problem)
    cpu = cpu_unit(problem)
    visits = problem.actual_load[: graph.apps].sum(axis=1) @ graph.visits
    load = graph.by_row(visits)
    at_work = graph.by_row(visits * graph.operation_table["work"])
    table = TextTable(
        "service", "visits of a request", f"load ({unit.symbol})", f"at work ({cpu.name})", left=2
    )
    for row in np.flatnonzero(problem.apps.is_hosted).tolist():
        callers = [
            f"{problem.apps.names[app]} {words.number(problem.visits[app, row])}"
            for app in np.flatnonzero(problem.visits[:, row])
        ]
        quickest = cpu.size[problem.apps.may_run_on[row]].max()
        amounts = load[row] * unit.factor, at_work[row] / quickest
        table.add_row(problem.apps.names[row], listing(callers, 3), *map(words.number, amounts))
    return table


def service_rows(results: Results) -> list[Row]:
    """Each service of one plan, with its planned load and what its replicas hold."""
    problem = results.scenario.problem
    plan = results.plan
    cpu = allocation(problem, plan)[:, :, CPU].sum(axis=1)
    cores = cores_held(problem, plan).sum(axis=1)
    rows = []
    for service in np.flatnonzero(plan.replicas.any(axis=1)).tolist():
        row: Row = {"service": problem.apps.names[service]}
        row["replicas"] = int(plan.replicas[service].sum())
        row["load"] = plan.load[service].sum()
        row["held_cpu"] = cpu[service]
        if problem.has_real_servers:
            row["cores"] = cores[service]
            row["load_per_second"] = row["load"] * PER_SECOND.factor
        rows.append(row)
    return rows


def _plan_and_load(results: Results) -> tuple[Plan, FloatArray]:
    """Over time, those of the busiest slot."""
    if not results.schedule:
        return results.plan, results.scenario.problem.planned_load
    series = over_time_of(results.scenario).time_series
    return results.schedule[series.busiest_slot], series.load[series.busiest_slot]


@once
def visit_rows(results: Results) -> dict[str, list[Row]]:
    """By app: a row for each service that it visits. Times are over all visits of a request."""
    problem = results.scenario.problem
    names = problem.apps.names
    predicted = break_down(problem, *_plan_and_load(results))
    measured = results.findings.longest_steady.apps if results.findings.steady else {}
    rows = []
    for app, service in np.argwhere(call_graph(problem).uses).tolist():
        row: Row = {"app": names[app], "service": names[service]}
        row["predicted_visits"] = problem.visits[app, service]
        for key, times in predicted._asdict().items():
            row[f"predicted_{key}"] = times[app, service]
        if measured and (seen := measured[names[app]].services.get(names[service])):
            row |= {f"simulated_{key}": value for key, value in seen}
        rows.append(row)
    return {app: list(own) for app, own in groupby(rows, lambda row: row["app"])}
