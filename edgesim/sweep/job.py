"""One run, as a worker does it. It needs no file: all that it takes travels with it."""

import pickle
import statistics
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

from edgesim import pipeline
from edgesim.errors import IdleKeyWarning, InputError
from edgesim.placement.plugins.loading import file_of
from edgesim.results.records import Comparison, Dynamics
from edgesim.results.run import Results
from edgesim.scenario.routing_plugins import ROUTING_GROUP
from edgesim.scenario.scenario import Scenario, with_placement
from edgesim.sweep.study import SweepRun
from edgesim.version import REVISION, VERSION

MetricsByName = dict[str, Any]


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


def metrics_of(results: Results) -> MetricsByName:
    """A run's columns in `runs.csv`."""
    findings = results.findings
    placed = results.findings.placement
    metrics: MetricsByName = {
        **placed.objectives,
        "lower_bound": placed.lower_bound,
        "replicas": int(results.plan.replicas.sum()),
        "evaluations": placed.evaluations,
        "placement_seconds": findings.timing.placement,
    }
    if findings.dynamics:
        del metrics["lower_bound"], metrics["evaluations"]
        metrics |= _metrics_over_time(findings.dynamics)
    if findings.steady:
        metrics |= _simulated_metrics(results)
    if findings.timing.steady:
        timing = findings.timing
        phases = *timing.steady.values(), timing.availability or 0.0, *timing.failures.values()
        metrics["simulation_seconds"] = sum(phases)
    return metrics | {"note": " ".join(findings.cautions)}


def _metrics_over_time(dynamics: Dynamics) -> MetricsByName:
    """With the names that a run under one plan has. `replicas` is the mean over the slots."""
    metrics: MetricsByName = {
        "replicas": statistics.fmean(slot.replicas for slot in dynamics.slots),
        "migrations": dynamics.migrations,
        "response_time_predicted": dynamics.response_time,
        "on_time_predicted": dynamics.on_time,
    }
    for key, phase in dynamics.longest.items():
        for prefix, span in {"": phase, **{f"{n}.": s for n, s in phase.classes.items()}}.items():
            compared = {"on_time_with_failures": span.on_time}
            if key == "fault_free":
                compared = {"response_time": span.response_time, "on_time": span.on_time}
            for name, each in compared.items():
                metrics[f"{prefix}{name}_predicted"] = each.predicted
                metrics[f"{prefix}{name}_simulated"] = each.simulated
    return metrics


def _simulated_metrics(results: Results) -> MetricsByName:
    """Each as `NAME_predicted` and `NAME_simulated`, over all requests and by class."""
    findings = results.findings
    apps = results.scenario.problem.apps
    steady = findings.longest_steady
    class_of = apps.class_of
    weights = {"predicted": dict.fromkeys(class_of.values(), 0.0)}
    weights["simulated"] = dict(weights["predicted"])
    for flow, planned in zip(steady.flows, results.plan.flow_rate.tolist(), strict=True):
        weights["predicted"][class_of[flow.app]] += planned
        weights["simulated"][class_of[flow.app]] += flow.rate

    by_class: dict[str, Mapping[str, Comparison]] = {
        "response_time": {name: each.response_time for name, each in steady.classes.items()},
        "on_time": {name: each.miss_ratio for name, each in steady.classes.items()},
    }
    if findings.failures:
        failing = findings.longest_failures.classes
        by_class["served_with_failures"] = {name: each.served for name, each in failing.items()}
        by_class["on_time_with_failures"] = {name: each.on_time for name, each in failing.items()}

    overall: MetricsByName = {}
    detail: MetricsByName = {}
    for metric, comparisons in by_class.items():
        for side, weight in weights.items():
            values = {
                name: getattr(each, side) for name, each in comparisons.items() if weight[name]
            }
            if metric == "on_time":
                values = {name: None if miss is None else 1 - miss for name, miss in values.items()}
            detail |= {f"{name}.{metric}_{side}": value for name, value in values.items()}
            overall[f"{metric}_{side}"] = _weighted_mean(values, weight)
    if steady.links:
        overall |= {
            f"busiest_link_{side}": max(
                getattr(each.utilisation, side) or 0.0 for each in steady.links
            )
            for side in weights
        }
    if findings.availability:
        overall |= {
            f"availability_{side}": getattr(findings.availability.mean, side) for side in weights
        }
    energies = {"energy": steady.energy}
    if findings.failures:
        energies["energy_with_failures"] = findings.longest_failures.energy
    overall |= {
        f"{name}_{side}": getattr(each, side) for name, each in energies.items() for side in weights
    }
    return overall | detail


def _weighted_mean(values: Mapping[str, Any], weight: Mapping[str, float]) -> float | None:
    if not values or None in values.values():
        return None
    return float(sum(value * weight[name] for name, value in values.items()) / sum(weight.values()))
