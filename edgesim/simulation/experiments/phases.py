"""The simulation stage: every phase on every engine."""

import copy
import math
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np

from edgesim.simulation.deployment import Deployment
from edgesim.simulation.experiments.availability import measure_availability
from edgesim.simulation.experiments.fault_free import measure_steady
from edgesim.simulation.experiments.fault_free_queues import Schedule, steady_queues
from edgesim.simulation.experiments.request_log import RequestRecord, request_records
from edgesim.simulation.experiments.run_lengths import Sizer
from edgesim.simulation.experiments.with_failures import Trial, measure_failures
from edgesim.simulation.experiments.workers import Workers, replication_generators
from edgesim.simulation.measurement import Measurement
from edgesim.simulation.options import Engine, FailureOptions, SimulationOptions

_REPLICATIONS = 32

RequestLog = Callable[[Iterable[RequestRecord]], None]


def measure(
    deployment: Deployment,
    options: SimulationOptions,
    failure_options: FailureOptions,
    rng: np.random.Generator,
    workers: Workers,
    log: RequestLog | None = None,
) -> Measurement:
    """Simulate a deployment. `log` is handed the SimPy engine's first requests in each phase."""
    problem, count = deployment.problem, options.replications or _REPLICATIONS
    # A stream for each use, so that an engine's results do not depend on what else runs.
    uses = ("pilot", "simpy", "fast", "availability", "failures simpy", "failures fast")
    streams = dict(zip(uses, rng.spawn(len(uses)), strict=True))
    queues = steady_queues(deployment, options.start == "empty")
    sizer = Sizer(queues, len(problem.apps), options, count)
    rows = math.ceil(options.trace_rows / (1 + failure_options.enabled))
    steady, failures, availability, pilot = {}, {}, None, None
    seconds: dict[str, dict[str, float]] = {"steady": {}, "failures": {}, "other": {}}

    def keep_log(
        phase: str, source: Schedule | Trial, generators: list[np.random.Generator], most: int
    ) -> None:
        horizon = source.horizon if isinstance(source, Trial) else math.inf
        if log is not None:
            replication, unused = partial(source.outcomes, "simpy"), copy.deepcopy(generators)
            log(request_records(problem, phase, replication, unused, horizon, most))

    for engine in options.engines:
        with _timed(seconds["steady"], engine):
            if options.duration is None and pilot is None:
                generators = replication_generators(count, streams["pilot"])
                pilot = measure_steady(
                    deployment, sizer.pilot(), "fast", generators, workers, "sizing the runs"
                )
            schedule = (
                sizer.for_precision(pilot, _budget(options, engine))
                if pilot
                else sizer.for_duration(options.duration or 0.0)
            )
            generators = replication_generators(count, streams[engine])
            if engine == "simpy":
                keep_log("steady", schedule, generators, rows)
            steady[engine] = measure_steady(
                deployment, schedule, engine, generators, workers, f"fault-free, {engine}"
            )
    if failure_options.enabled:
        with _timed(seconds["other"], "availability"):
            generators = replication_generators(count, streams["availability"])
            availability = measure_availability(
                problem, deployment.plan, failure_options, generators, workers
            )
        for engine in options.engines:
            with _timed(seconds["failures"], engine):
                trial = Trial.sized(deployment, queues, options, failure_options, engine)
                generators = replication_generators(
                    trial.replications, streams[f"failures {engine}"]
                )
                if engine == "simpy":
                    keep_log("failures", trial, generators, options.trace_rows - rows)
                failures[engine] = measure_failures(trial, engine, generators, workers)
    return Measurement(
        steady,
        availability,
        failures,
        seconds["steady"],
        seconds["other"].get("availability"),
        seconds["failures"],
    )


def _budget(options: SimulationOptions, engine: Engine) -> int:
    return options.simpy_budget if engine == "simpy" else options.fast_budget


@contextmanager
def _timed(seconds: dict[str, float], key: str) -> Iterator[None]:
    began = time.perf_counter()
    yield
    seconds[key] = time.perf_counter() - began
