"""Prediction and measurement, side by side, with verdicts."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations
from typing import TypeVar

import numpy as np

from edgesim.analytic.prediction import Flows, Prediction
from edgesim.analytic.queueing import share_slower_than
from edgesim.core.arrays import FloatArray, IntArray
from edgesim.errors import listing
from edgesim.results import records
from edgesim.simulation import measurement as measured
from edgesim.simulation.statistics.bands import availability_band, ratio_band, time_band
from edgesim.simulation.statistics.counters import LATE, ON_TIME, OUTCOMES
from edgesim.simulation.statistics.histogram import EDGES
from edgesim.simulation.statistics.intervals import Estimate
from edgesim.validation.refinement import Refinement
from edgesim.validation.verdicts import compare

Measured = TypeVar("Measured")
Compared = TypeVar("Compared")

_CURVE_POINTS = 60
_CURVE_END = 0.999
_CONTRADICTION = 1.5
"""Engines contradict each other when their intervals, this many times as wide, do not meet."""


@dataclass(frozen=True)
class Validation:
    """The comparisons of every phase, as they stand in `results.json`."""

    steady: dict[str, records.Steady]
    availability: records.Availability | None
    failures: dict[str, records.Failures]
    warnings: list[str]


def compare_all(
    prediction: Prediction,
    refinement: Refinement,
    measurement: measured.Measurement,
    tolerance: float,
) -> Validation:
    """Give every measured metric its prediction and a verdict."""
    judge = _Judge(prediction, refinement, tolerance)
    steady: dict[str, records.Steady] = {
        engine: judge.steady(phase) for engine, phase in measurement.steady.items()
    }
    failures: dict[str, records.Failures] = {
        engine: judge.failures(phase) for engine, phase in measurement.failures.items()
    }
    uptime = measurement.availability
    availability = judge.availability(uptime) if uptime else None
    return Validation(steady, availability, failures, _warnings(measurement))


@dataclass(frozen=True)
class _Judge:
    prediction: Prediction
    refinement: Refinement
    tolerance: float

    def steady(self, phase: measured.SteadyMeasurement) -> records.Steady:
        requests = int(phase.flow_requests.sum())
        apps, classes = self._groups(phase.groups, self._steady_group)
        return records.Steady(
            requests=requests,
            replications=phase.replications,
            deadline_violation=self._deadline_violation(phase.deadline_violation, requests),
            apps=apps,
            classes=classes,
            replicas=[self._replica(metrics) for metrics in phase.replicas],
            flows=[self._flow(phase, flow) for flow in range(len(phase.flow_requests))],
        )

    def availability(self, phase: measured.AvailabilityMeasurement) -> records.Availability:
        def mean_of(apps: IntArray, estimate: Estimate) -> records.Comparison:
            predicted = float(self.prediction.availability[apps].mean())
            return compare(predicted, availability_band(predicted, self.tolerance), estimate)

        apps, classes = self._groups(phase.groups, mean_of)
        mean = mean_of(np.arange(len(apps)), phase.mean)
        return records.Availability(mean=mean, apps=apps, classes=classes)

    def failures(self, phase: measured.FailureMeasurement) -> records.Failures:
        apps, classes = self._groups(phase.groups, self._failure_group)
        counts = _counts(np.sum([each.counts for each in phase.groups.apps.values()], axis=(0, 1)))
        over_time = {
            name: _time_series(metrics, phase.duration)
            for name, metrics in phase.groups.classes.items()
            if len(metrics.counts) > 1
        }
        return records.Failures(
            requests=counts.sent,
            replications=phase.replications,
            duration=phase.duration,
            counts=counts,
            apps=apps,
            classes=classes,
            over_time=over_time,
        )

    def _groups(
        self, groups: measured.Grouped[Measured], judge: Callable[[IntArray, Measured], Compared]
    ) -> tuple[dict[str, Compared], dict[str, Compared]]:
        members = self.prediction.problem.apps.class_members
        return (
            {
                name: judge(np.array([k]), each)
                for k, (name, each) in enumerate(groups.apps.items())
            },
            {name: judge(members[name], each) for name, each in groups.classes.items()},
        )

    def _time(
        self, predicted: float, estimate: Estimate, requests: int, refined: float
    ) -> records.Comparison:
        return compare(predicted, time_band(predicted, self.tolerance), estimate, requests, refined)

    def _ratio(
        self, predicted: float, estimate: Estimate, requests: int, refined: float
    ) -> records.Comparison:
        return compare(
            predicted, ratio_band(predicted, self.tolerance), estimate, requests, refined
        )

    def _steady_group(self, apps: IntArray, seen: measured.SteadyMetrics) -> records.SteadyGroup:
        model, count = self.prediction.flows.of(apps), seen.requests
        means, tails = self.refinement.means(apps), self.refinement.tails(apps)
        return records.SteadyGroup(
            requests=count,
            response_time=self._time(
                model.response_time, seen.response_time, count, means.response_time
            ),
            processing_delay=self._time(
                model.processing_delay, seen.processing_delay, count, means.processing_delay
            ),
            p99=self._time(model.percentile(0.99), seen.p99, count, tails.percentile(0.99)),
            miss_ratio=self._ratio(model.miss_ratio, seen.miss_ratio, count, tails.miss_ratio),
            distribution=None if seen.share_above is None else _curve(model, seen.share_above),
        )

    def _deadline_violation(self, estimate: Estimate, requests: int) -> records.Comparison:
        flows = self.prediction.flows
        response = flows.binding_times
        worst = response[(response - flows.deadline).argmax()] if len(response) else 0.0
        band, refined = time_band(worst, self.tolerance), self.refinement.deadline_violation()
        return compare(flows.deadline_violation, band, estimate, requests, refined)

    def _replica(self, seen: measured.ReplicaMetrics) -> records.SteadyReplica:
        problem, plan = self.prediction.problem, self.prediction.plan
        flow = int(((plan.flow_app == seen.app) & (plan.flow_target == seen.node)).argmax())
        predicted = float(self.prediction.flows.processing[flow])
        refined = self.refinement.processing_delay(flow)
        return records.SteadyReplica(
            app=problem.apps.names[seen.app],
            node=problem.nodes.names[seen.node],
            load=seen.load,
            service_rate=seen.service_rate,
            utilisation=seen.load / seen.service_rate,
            requests=seen.requests,
            processing_delay=self._time(predicted, seen.processing_delay, seen.requests, refined),
        )

    def _flow(self, phase: measured.SteadyMeasurement, flow: int) -> records.SteadyFlow:
        problem, plan, flows = self.prediction.problem, self.prediction.plan, self.prediction.flows
        network, requests = float(flows.network[flow]), int(phase.flow_requests[flow])
        return records.SteadyFlow(
            app=problem.apps.names[plan.flow_app[flow]],
            source=problem.nodes.names[plan.flow_source[flow]],
            target=problem.nodes.names[plan.flow_target[flow]],
            rate=float(self.refinement.flows.rate[flow]),
            network_delay=network,
            requests=requests,
            response_time=self._time(
                float(flows.response_times[flow]),
                phase.flow_response_times[flow],
                requests,
                self.refinement.response_time(flow),
            ),
        )

    def _failure_group(self, apps: IntArray, seen: measured.FailureMetrics) -> records.FailureGroup:
        """The paper's model serves a request whenever any replica lives, as fast as ever."""
        model, counts = self.prediction.flows.of(apps), _counts(seen.counts.sum(axis=0))
        live = self.prediction.availability[model.app]
        in_time = 1 - share_slower_than(model.deadline, model.network, model.processing)
        served, on_time = self.refinement.under_failures(apps)
        return records.FailureGroup(
            served=self._ratio(model.mean(live), seen.served, counts.sent, served),
            on_time=self._ratio(model.mean(live * in_time), seen.on_time, counts.sent, on_time),
            counts=counts,
        )


def _counts(by_outcome: IntArray) -> records.Counts:
    return records.Counts(
        sent=int(by_outcome.sum()), **dict(zip(OUTCOMES, by_outcome.tolist(), strict=True))
    )


def _time_series(seen: measured.FailureMetrics, duration: float) -> records.TimeSeries:
    served = seen.counts[:, [ON_TIME, LATE]].sum(axis=1).tolist()
    sums = seen.response_sums.tolist()
    return records.TimeSeries(
        time=((np.arange(len(sums)) + 0.5) * duration / len(sums)).tolist(),
        response_time=[total / n if n else None for total, n in zip(sums, served, strict=True)],
        counts=[_counts(slot) for slot in seen.counts],
    )


def _curve(model: Flows, share_above: FloatArray) -> records.Distribution:
    end = max(model.percentile(_CURVE_END), EDGES[np.argmax(share_above <= 1 - _CURVE_END)])
    times = np.linspace(0, end, _CURVE_POINTS)

    def short(values: FloatArray | list[float]) -> list[float]:
        return [float(f"{value:.5g}") for value in values]

    return records.Distribution(
        time=short(times),
        predicted=short([model.share_slower_than(time) for time in times]),
        simulated=short(np.interp(times, EDGES, share_above)),
    )


def _warnings(measurement: measured.Measurement) -> list[str]:
    warnings = []
    phases = list(measurement.steady.values())
    if overloaded := [n for n, a in phases[0].groups.apps.items() if a.response_time.unstable]:
        warnings.append(
            f"Unstable: {listing(overloaded)}. A replica receives more than it can serve, so its "
            "queue grows without end and has no mean."
        )
    if phases[0].unsettled:
        warnings.append(
            f"The queues of {listing(phases[0].unsettled)} had not settled when measuring began, "
            "so their metrics are lower bounds. Raise simulation.fast_budget."
        )
    contradictions = dict.fromkeys(
        f"{key} of {name}"
        for by_engine in (phases, list(measurement.failures.values()))
        for one, other in combinations([each.groups.apps for each in by_engine], 2)
        for name in one
        for key, estimate in vars(one[name]).items()
        if isinstance(estimate, Estimate) and _are_apart(estimate, getattr(other[name], key))
    )
    if contradictions:
        warnings.append(
            f"The engines contradict each other on {listing(contradictions)}. With start = "
            '"empty" that shows that the shorter run has not settled; otherwise please report it.'
        )
    return warnings


def _are_apart(one: Estimate, other: Estimate) -> bool:
    lower, upper = sorted((one, other), key=lambda estimate: estimate.value)
    reach = (lower.high - lower.value) + (upper.value - upper.low)
    return upper.value - lower.value > _CONTRADICTION * reach
