"""One run, as a worker does it. It needs no file: all that it takes travels with it."""

import pickle
import warnings
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

from edgesim import pipeline
from edgesim.errors import IdleKeyWarning, InputError
from edgesim.placement.plugins.loading import file_of
from edgesim.scenario.routing_plugins import ROUTING_GROUP
from edgesim.scenario.scenario import Scenario, with_placement
from edgesim.sweep.columns import MetricsByName, metrics_of
from edgesim.sweep.study import SweepRun
from edgesim.version import REVISION, VERSION


class JobResult(NamedTuple):
    """A run's metrics, or why it has none."""

    metrics: MetricsByName | None
    error: str | None = None


def packed(scenario: Scenario, run: SweepRun, simulate: bool) -> bytes:
    """The job. As bytes, so that a worker can check the version before it unpacks the rest."""
    # Of a front that is given, only the plan that was picked travels.
    options = run.options.model_copy(update={"pick": None}) if run.plans else run.options
    job = pickle.dumps(
        (with_placement(scenario, options), run.code, run.controller, run.plans, simulate)
    )
    return pickle.dumps(((VERSION, REVISION), job))


def perform(payload: bytes) -> JobResult:
    """Run a job on one core: the sweep as a whole uses the others."""
    try:
        version, job = pickle.loads(payload)
        if version != (VERSION, REVISION):
            raise InputError(f"the worker has edgesim {VERSION}, and the sweep {version[0]}.")
        scenario, code, controller, plans, simulate = pickle.loads(job)
        functions = {each.name: each.function() for each in code}
        name = scenario.placement.algorithm
        routing = next((functions[c.name] for c in code if c.group == ROUTING_GROUP), None)
        algorithm = functions[name] if file_of(name) else None
        if controller and file_of(controller):
            controller = functions[controller]
        choices: dict[str, Any] = {"jobs": 1, "controller": controller}
        if plans:
            choices["plan"] = plans if scenario.dynamics else plans[0]
        with threadpool_limits(1), warnings.catch_warnings():
            warnings.simplefilter("ignore", IdleKeyWarning)  # the sweep has looked at all its runs
            if simulate:
                results = pipeline.run(scenario, algorithm, routing=routing, **choices)
            else:
                results = pipeline.place(scenario, algorithm, **choices)
        return JobResult(metrics_of(results))
    except InputError as error:
        return JobResult(None, str(error))
    except Exception as error:
        return JobResult(None, f"{type(error).__name__}: {error}")
