"""Each service's delay and busy share, beside their predictions."""

import math
from collections.abc import Iterator

import numpy as np

from edgesim.analytic.services.formula import solve_calls
from edgesim.analytic.usage import usage_without_failures
from edgesim.core.arrays import FloatArray
from edgesim.model import CPU, Plan, Problem
from edgesim.model.allocation import allocation
from edgesim.model.problem import call_graph
from edgesim.results import records
from edgesim.simulation.measurement import ServiceMetrics
from edgesim.validation.expectations import Expectations, expect, unless_equal
from edgesim.validation.verdicts import compare


def compare_services(
    expected: Expectations, measured: dict[int, ServiceMetrics]
) -> Iterator[tuple[str, records.SteadyService]]:
    """`measured` goes by row."""
    problem = expected.prediction.problem
    plan = expected.prediction.plan
    sent = expected.refinement.sent
    predicted = _by_formula(problem, plan, problem.planned_load)
    refined = None if sent is None else _by_formula(problem, plan, sent)
    for row, seen in measured.items():
        compared = {}
        for metric, values in predicted.items():
            value = float(values[row])
            better = unless_equal(float(refined[metric][row]), value) if refined else math.nan
            expectation = expect(metric, value, expected.tolerance, better)
            compared[metric] = compare(expectation, getattr(seen, metric), seen.visits)
        yield problem.apps.names[row], records.SteadyService(visits=seen.visits, **compared)


def _by_formula(problem: Problem, plan: Plan, sent: FloatArray) -> dict[str, FloatArray]:
    """By metric and row."""
    graph = call_graph(problem)
    solved = solve_calls(problem, plan, sent)
    usage = usage_without_failures(problem, plan, solved.load, sent)
    delays = graph.by_row(solved.visits.sum(axis=1) * graph.operation_table["delay"])
    stays = (solved.load * np.where(solved.load > 0, solved.stay, 0.0)).sum(axis=1)
    load = solved.load.sum(axis=1)
    own_time = np.divide(stays + delays, load, out=np.full(len(load), np.nan), where=load > 0)
    cpu = allocation(problem, plan)[:, :, CPU]
    busy = (usage.replica_busy * cpu).sum(axis=1) / cpu.sum(axis=1).clip(1e-300)
    return {"processing_delay": own_time, "busy": busy}
