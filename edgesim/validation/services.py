"""Each service's delay and busy share, beside their predictions."""

from collections.abc import Iterator

import numpy as np

from edgesim.analytic.services.formula import solve_calls
from edgesim.analytic.usage import Usage
from edgesim.model import CPU
from edgesim.model.allocation import allocation
from edgesim.model.problem import call_graph
from edgesim.results import records
from edgesim.simulation.measurement import ServiceMetrics
from edgesim.validation.expectations import Expectations, expect
from edgesim.validation.verdicts import compare


def compare_services(
    expected: Expectations, usage: Usage, measured: dict[int, ServiceMetrics]
) -> Iterator[tuple[str, records.SteadyService]]:
    """`measured` goes by row."""
    problem = expected.prediction.problem
    plan = expected.prediction.plan
    graph = call_graph(problem)
    solved = solve_calls(problem, plan)
    delays = graph.by_row(solved.visits.sum(axis=1) * graph.operation_table["delay"])
    stays = (solved.load * np.where(solved.load > 0, solved.stay, 0.0)).sum(axis=1)
    load = solved.load.sum(axis=1)
    own_time = np.divide(stays + delays, load, out=np.full(len(load), np.nan), where=load > 0)
    cpu = allocation(problem, plan)[:, :, CPU]
    busy = (usage.replica_busy * cpu).sum(axis=1) / cpu.sum(axis=1).clip(1e-300)
    for row, seen in measured.items():
        delay = expect("processing_delay", float(own_time[row]), expected.tolerance)
        service = records.SteadyService(
            visits=seen.visits,
            processing_delay=compare(delay, seen.processing_delay, seen.visits),
            busy=compare(expect("busy", float(busy[row]), expected.tolerance), seen.busy),
        )
        yield problem.apps.names[row], service
