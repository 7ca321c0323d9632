"""One plan's prediction and measurement, side by side, with verdicts."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from edgesim.analytic.responses import CURVE_END, Responses
from edgesim.analytic.usage import usage_under_failures, usage_without_failures
from edgesim.core.arrays import FloatArray, IntArray
from edgesim.model.allocation import WORKLESS_RATE
from edgesim.results import records
from edgesim.results.comparisons import metrics_in
from edgesim.results.metrics import METRICS
from edgesim.simulation import measurement as measured
from edgesim.simulation.options import (
    FailureOptions,
    SimulationOptions,
    budget_of,
    failure_duration,
)
from edgesim.simulation.statistics.counters import LATE, ON_TIME
from edgesim.simulation.statistics.histogram import EDGES
from edgesim.simulation.statistics.intervals import Estimate
from edgesim.validation.advice import PhaseLengths, advice, availability_advice
from edgesim.validation.expectations import Expectation, Expectations, expect
from edgesim.validation.links import compare_links
from edgesim.validation.services import compare_services
from edgesim.validation.tallies import counts_record, methods_of, with_timeouts
from edgesim.validation.usage import UsageJudge
from edgesim.validation.verdicts import compare, complement
from edgesim.validation.warnings import warnings_of

Measured = TypeVar("Measured")
Compared = TypeVar("Compared")


@dataclass(frozen=True)
class Validation:
    """The comparisons of every phase, as they stand in `results.json`."""

    steady: dict[str, records.Steady]
    availability: records.Availability | None
    failures: dict[str, records.Failures]
    warnings: list[str]


@dataclass(frozen=True)
class Judge:
    """Gives every measured metric its prediction and a verdict."""

    expected: Expectations
    options: SimulationOptions
    failure_options: FailureOptions
    last_engine: str

    def compare_all(self, measurement: measured.Measurement) -> Validation:
        downtime = measurement.availability
        return Validation(
            steady={
                engine: self._steady(engine, each) for engine, each in measurement.steady.items()
            },
            availability=self._availability(downtime) if downtime else None,
            failures={
                engine: self._failures(engine, each)
                for engine, each in measurement.failures.items()
            },
            warnings=warnings_of(
                self.expected.prediction.problem, measurement, self.options, self.failure_options
            ),
        )

    def _steady(self, engine: str, phase: measured.SteadyMeasurement) -> records.Steady:
        problem = self.expected.prediction.problem
        plan = self.expected.prediction.plan
        requests = sum(app.requests for app in phase.groups.apps.values())
        refinement = self.expected.refinement
        apps, classes = self._groups(phase.groups, self._steady_group)
        refined_usage = None
        if refinement.has_usage:
            refined_usage = usage_without_failures(
                problem, plan, refinement.replica_load, refinement.sent
            )
        predicted = usage_without_failures(problem, plan, self.expected.prediction.replica_load)
        usage = UsageJudge(problem, self.options.tolerance, phase.usage, predicted, refined_usage)
        lengths = PhaseLengths(
            table="simulation",
            engine=engine,
            budget=budget_of(self.options, engine),
            length_factor=self.options.length_factor,
            has_duration=bool(self.options.duration),
            cuts=phase.cuts,
            requests=[app.requests for app in apps.values()],
            durations=phase.durations,
        )
        others = _by_metric(apps)
        means = {"mean response time": others.pop("response_time")}
        steady = records.Steady(
            requests=requests,
            replications=phase.replications,
            deadline_violation=self._deadline_violation(phase.deadline_violation, requests),
            energy=usage.energy(),
            advice=advice(lengths, means, others) if self._is_last(engine) else None,
            apps=apps,
            classes=classes,
            nodes=usage.nodes(),
            replicas=[self._replica(metrics, usage) for metrics in phase.replicas],
            flows=[self._flow(phase, flow) for flow in range(len(phase.flow_requests))],
            controlled=phase.controlled,
            links=compare_links(self.expected, phase.links),
            methods=methods_of(engine, phase.share_by_events),
        )
        if not problem.has_calls:
            return steady
        services = dict(compare_services(self.expected, phase.services))
        return steady.model_copy(update={"services": services})

    def _availability(self, phase: measured.AvailabilityMeasurement) -> records.Availability:
        def mean_of(apps: IntArray, estimate: Estimate) -> records.Comparison:
            return complement(compare(self.expected.unavailability(apps), estimate))

        apps, classes = self._groups(phase.groups, mean_of)
        budget = self.failure_options.timeline_budget
        return records.Availability(
            mean=mean_of(np.arange(len(apps)), phase.mean),
            advice=availability_advice(list(apps.values()), phase.transitions_wanted, budget),
            apps=apps,
            classes=classes,
        )

    def _failures(self, engine: str, phase: measured.FailureMeasurement) -> records.Failures:
        problem = self.expected.prediction.problem
        plan = self.expected.prediction.plan
        apps, classes = self._groups(phase.groups, self._failure_group)
        counts = counts_record(
            np.sum([each.counts for each in phase.groups.apps.values()], axis=(0, 1))
        )
        duration = float(phase.durations.max())
        options = self.failure_options
        usage = UsageJudge(
            problem, self.options.tolerance, phase.usage, usage_under_failures(problem, plan)
        )
        lengths = PhaseLengths(
            table="failures",
            engine=engine,
            budget=budget_of(options, engine),
            length_factor=options.length_factor,
            has_duration=bool(failure_duration(self.options, options)),
            cuts=phase.cuts,
            requests=[app.counts.sent for app in apps.values()],
            durations=phase.durations,
        )
        # A longer run would change what a scripted outage's shares are of.
        is_advised = self._is_last(engine) and not options.outages
        return records.Failures(
            requests=counts.sent,
            replications=phase.replications,
            duration=duration,
            counts=counts,
            energy=usage.energy(),
            advice=advice(lengths, {}, _by_metric(apps)) if is_advised else None,
            weighed=phase.weighed,
            why_not_refined=self.expected.refinement.shares.why_missing,
            apps=apps,
            classes=classes,
            nodes=usage.nodes(),
            replicas=usage.replicas(),
            methods=methods_of(engine, phase.share_by_events),
            over_time={
                name: _time_series(metrics, duration)
                for name, metrics in phase.groups.classes.items()
                if len(metrics.counts) > 1
            },
        )

    def _is_last(self, engine: str) -> bool:
        """The others only check it, so their verdicts need no settling."""
        return engine == self.last_engine

    def _groups(
        self, groups: measured.Grouped[Measured], judge: Callable[[IntArray, Measured], Compared]
    ) -> tuple[dict[str, Compared], dict[str, Compared]]:
        members = self.expected.prediction.problem.apps.class_members
        apps = {
            name: judge(np.array([k]), each) for k, (name, each) in enumerate(groups.apps.items())
        }
        return apps, {name: judge(members[name], each) for name, each in groups.classes.items()}

    def _steady_group(self, apps: IntArray, seen: measured.SteadyMetrics) -> records.SteadyGroup:
        model = self.expected.prediction.responses.of(apps)
        compared = {
            metric: compare(expectation, seen.estimate(metric), seen.requests)
            for metric, expectation in self.expected.steady(apps).items()
        }
        group = records.SteadyGroup(
            requests=seen.requests,
            distribution=None if seen.share_above is None else _curve(model, seen.share_above),
            late_by_links=seen.late_by_waiting,
            **compared,
        )
        if seen.timed_out is None:
            return group
        names = self.expected.prediction.problem.apps.names
        of_calls = {
            "load": float(self.expected.refinement.app_load[apps].sum()),
            "timed_out": seen.timed_out,
            "services": {
                names[row]: records.TimeAtService(**each._asdict())
                for row, each in seen.services.items()
            },
        }
        return group.model_copy(update=of_calls)

    def _deadline_violation(self, estimate: Estimate, requests: int) -> records.Comparison:
        """Its band is that of the worst flow's response time, since the violation may be 0."""
        flows = self.expected.prediction.responses
        response = flows.binding_times
        worst = response[(response - flows.deadline).argmax()] if len(response) else 0.0
        band = METRICS["response_time"].band(worst, self.expected.tolerance)
        target, refined = expect(
            "deadline_violation",
            flows.deadline_violation,
            self.expected.tolerance,
            self.expected.refinement.deadline_violation(),
            self.expected.keeps_assumptions(flows.app),
        )
        return compare(Expectation(target._replace(band=band), refined), estimate, requests)

    def _replica(self, seen: measured.ReplicaMetrics, usage: UsageJudge) -> records.SteadyReplica:
        expected = self.expected
        prediction = expected.prediction
        is_exact = expected.keeps_assumptions(seen.app)
        flows = expected.flows_to(seen.app, seen.node)
        refined = expected.refinement.processing_delay(int(flows[0])) if len(flows) else math.nan
        predicted = float(prediction.replica_delays[seen.app, seen.node])
        delay = expect("processing_delay", predicted, expected.tolerance, refined, is_exact)
        on_time = None
        if not prediction.problem.has_calls:  # there a deadline binds no single visit
            in_time = 1 - prediction.flows.among(flows).miss_ratio
            share = expect("on_time", in_time, expected.tolerance, is_exact=is_exact)
            on_time = compare(share, seen.on_time, seen.requests)
        has_work = seen.service_rate != WORKLESS_RATE
        return records.SteadyReplica(
            app=prediction.problem.apps.names[seen.app],
            node=prediction.problem.nodes.names[seen.node],
            load=seen.load,
            service_rate=seen.service_rate if has_work else None,
            utilisation=seen.load / seen.service_rate if has_work else 0.0,
            requests=seen.requests,
            processing_delay=compare(delay, seen.processing_delay, seen.requests),
            on_time=on_time,
            **usage.replica(seen.app, seen.node),
        )

    def _flow(self, phase: measured.SteadyMeasurement, flow: int) -> records.SteadyFlow:
        prediction = self.expected.prediction
        problem = prediction.problem
        plan = prediction.plan
        requests = int(phase.flow_requests[flow])
        expectation = expect(
            "response_time",
            float(prediction.flows.response_times[flow]),
            self.expected.tolerance,
            self.expected.refinement.response_time(flow),
            self.expected.keeps_assumptions(plan.flow_app[flow]),
        )
        return records.SteadyFlow(
            app=problem.apps.names[plan.flow_app[flow]],
            source=problem.nodes.names[plan.flow_source[flow]],
            target=problem.nodes.names[plan.flow_target[flow]],
            rate=float(self.expected.refinement.flows.rate[flow]),
            network_delay=float(prediction.flows.network[flow]),
            requests=requests,
            response_time=compare(expectation, phase.flow_response_times[flow], requests),
        )

    def _failure_group(self, apps: IntArray, seen: measured.FailureMetrics) -> records.FailureGroup:
        counts = counts_record(seen.counts.sum(axis=0))
        compared = {
            metric: compare(expectation, seen.estimates[metric], counts.sent)
            for metric, expectation in self.expected.under_failures(apps).items()
        }
        return with_timeouts(records.FailureGroup(counts=counts, **compared), seen.timed_out)


def _by_metric(apps: Mapping[str, records.Record]) -> dict[str, list[records.Comparison]]:
    """Each app's comparison, in the order of the apps."""
    by_metric: dict[str, list[records.Comparison]] = {}
    for app in apps.values():
        for metric, comparison in metrics_in(app).items():
            by_metric.setdefault(metric, []).append(comparison)
    return by_metric


def _time_series(seen: measured.FailureMetrics, duration: float) -> records.TimeSeries:
    served = seen.counts[:, [ON_TIME, LATE]].sum(axis=1).tolist()
    sums = seen.response_sums.tolist()
    return records.TimeSeries(
        time=((np.arange(len(sums)) + 0.5) * duration / len(sums)).tolist(),
        response_time=[total / n if n else None for total, n in zip(sums, served, strict=True)],
        counts=[counts_record(slot) for slot in seen.counts],
    )


def _curve(model: Responses, share_above: FloatArray) -> records.Distribution:
    answered_above = share_above - share_above[-2]  # the last bin has those without an answer
    times, predicted = model.curve(at_least=EDGES[np.argmax(answered_above <= 1 - CURVE_END)])

    def short(values: FloatArray | list[float]) -> list[float]:
        return [float(f"{value:.5g}") for value in values]

    return records.Distribution(
        time=short(times),
        predicted=short(predicted),
        simulated=short(np.interp(times, EDGES, share_above)),
    )
