"""The simulation stage: every phase on every engine."""

import copy
import math
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

import numpy as np

from edgesim.simulation.deployment import Deployment
from edgesim.simulation.engines.interface import Engine
from edgesim.simulation.engines.registry import ENGINES, FAST
from edgesim.simulation.experiments.availability import measure_availability
from edgesim.simulation.experiments.fault_free import measure_steady
from edgesim.simulation.experiments.fault_free_queues import steady_queues
from edgesim.simulation.experiments.request_log import Experiment, RequestRecord, request_records
from edgesim.simulation.experiments.run_lengths import RunLengthPlanner
from edgesim.simulation.experiments.with_failures import FailureExperiment, measure_failures
from edgesim.simulation.experiments.workers import Workers, replication_generators
from edgesim.simulation.measurement import Measurement
from edgesim.simulation.options import FailureOptions, SimulationOptions, budget_of

_REPLICATIONS = 32
"""Enough for a t interval to be hardly wider than a normal one."""
_FIRST_USES = ("pilot", "simpy", "fast", "availability", "failures simpy", "failures fast")
"""The order of the generators is part of every result, so a further engine's come after these."""

RequestLog = Callable[[Iterable[RequestRecord]], None]


def simulate_phases(
    deployment: Deployment,
    options: SimulationOptions,
    failure_options: FailureOptions,
    rng: np.random.Generator,
    workers: Workers,
    log: RequestLog | None = None,
) -> Measurement:
    """Simulate a deployment. `log` is handed the SimPy engine's first requests in each phase."""
    problem, count = deployment.problem, options.replications or _REPLICATIONS
    engines = [ENGINES[name] for name in options.engines]
    # A generator for each use, so that an engine's results do not depend on what else runs.
    uses = list(dict.fromkeys([*_FIRST_USES, *ENGINES, *(f"failures {name}" for name in ENGINES)]))
    rngs = dict(zip(uses, rng.spawn(len(uses)), strict=True))
    queues = steady_queues(deployment, options.start == "empty")
    planner = RunLengthPlanner(queues, len(problem.apps), options, count)
    rows = math.ceil(options.trace_rows / (1 + failure_options.enabled))
    steady, failures, availability, pilot = {}, {}, None, None
    seconds: dict[str, dict[str, float]] = {"steady": {}, "failures": {}, "other": {}}

    def keep_log(
        phase: str,
        experiment: Experiment,
        engine: Engine,
        generators: list[np.random.Generator],
        most: int,
    ) -> None:
        if log is not None and engine.logs_requests:
            unused = copy.deepcopy(generators)
            log(request_records(problem, phase, experiment, engine, unused, most))

    for engine in engines:
        with _timed(seconds["steady"], engine.name):
            if options.duration is None and pilot is None:
                generators = replication_generators(count, rngs["pilot"])
                pilot = measure_steady(
                    deployment, planner.pilot(), FAST, generators, workers, "sizing the runs"
                )
            experiment = (
                planner.for_precision(pilot, budget_of(options, engine.name))
                if pilot
                else planner.for_duration(options.duration or 0.0)
            )
            generators = replication_generators(count, rngs[engine.name])
            keep_log("steady", experiment, engine, generators, rows)
            steady[engine.name] = measure_steady(
                deployment, experiment, engine, generators, workers, f"fault-free, {engine.name}"
            )
    if failure_options.enabled:
        with _timed(seconds["other"], "availability"):
            generators = replication_generators(count, rngs["availability"])
            availability = measure_availability(
                problem, deployment.plan, failure_options, generators, workers
            )
        for engine in engines:
            with _timed(seconds["failures"], engine.name):
                failing = FailureExperiment.sized(
                    deployment, queues, options, failure_options, engine
                )
                generators = replication_generators(
                    failing.replications, rngs[f"failures {engine.name}"]
                )
                keep_log("failures", failing, engine, generators, options.trace_rows - rows)
                failures[engine.name] = measure_failures(failing, engine, generators, workers)
    return Measurement(
        steady=steady,
        availability=availability,
        failures=failures,
        steady_seconds=seconds["steady"],
        availability_seconds=seconds["other"].get("availability"),
        failure_seconds=seconds["failures"],
    )


@contextmanager
def _timed(seconds: dict[str, float], key: str) -> Iterator[None]:
    began = time.perf_counter()
    yield
    seconds[key] = time.perf_counter() - began
