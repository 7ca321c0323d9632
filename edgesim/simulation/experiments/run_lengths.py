"""How many requests each replica gets in the fault-free phase.

A pilot run measures each app's variance, and is then thrown away. The run that is reported has its
length fixed beforehand, so no stopping rule can favour a lucky interval.
"""

import math
from collections.abc import Sequence

import numpy as np

from edgesim.core.arrays import FloatArray
from edgesim.simulation.deployment import relaxation_requests
from edgesim.simulation.engines.interface import QueueRun
from edgesim.simulation.experiments.fault_free_queues import FaultFreeExperiment
from edgesim.simulation.measurement import SteadyMeasurement, SteadyMetrics
from edgesim.simulation.options import SimulationOptions
from edgesim.simulation.statistics.bands import ratio_band, time_band
from edgesim.simulation.workload.queues import Queue, coupled_groups

_WARM_UP_RELAXATIONS = 3.0
"""After this many, the mean of a queue that started empty is within 0.3% of its steady value."""
_WARM_UP_BUDGET = 0.3
_SETTLED = 2 / 3
_PILOT_ERROR = 0.015
_PILOT_BUDGET = 0.05
_MOST_UNDERSTATED = 4.0
_MARGIN = 1.5
"""A pilot's variances are themselves noisy, so runs are this much longer if the budget allows."""
_EVEN_PART = 0.15
"""The part of an app's requests that goes by load alone, so that calm replicas are seen too."""
_CHEAP = 0.25
"""A run that takes less than this of an app's even share of the budget costs little."""
_FEWEST_PER_APP = 20_000


class RunLengthPlanner:
    """Chooses the warm-up and the measured span of each queue."""

    def __init__(
        self, queues: Sequence[Queue], apps: int, options: SimulationOptions, replications: int
    ) -> None:
        self._queues, self._options, self._replications = queues, options, replications
        self._app = np.array([queue.app for queue in queues], np.int64)
        self._group = coupled_groups(queues)
        self._load = np.array([queue.streams.rate.sum() for queue in queues])
        relaxation = np.array([relaxation_requests(queue) for queue in queues])
        self._stable = np.isfinite(relaxation)
        self._relaxation = np.where(self._stable, relaxation, 0.0)
        self._memory = np.array([queue.profile.arrivals.memory for queue in queues])

        def of_its_app(values: FloatArray) -> FloatArray:
            totals = np.bincount(self._app, values, apps)[self._app]
            return np.divide(values, totals, out=np.zeros(len(values)), where=totals > 0)

        # Neyman's allocation: by a replica's part in its app's mean, times its standard deviation.
        spare = np.array([queue.speed.rates[0] for queue in queues]) - self._load
        waiting = self._stable * self._load / np.where(self._stable, spare, 1.0)
        deviation = of_its_app(waiting) * np.sqrt(self._relaxation)
        self._app_deviation = np.bincount(self._app, deviation, apps)
        even = of_its_app(self._load * self._stable)
        self._part = (1 - _EVEN_PART) * of_its_app(deviation) + _EVEN_PART * even

    def for_duration(self, duration: float) -> FaultFreeExperiment:
        """Every replica for the same time."""
        return self._experiment(duration * self._stable)

    def pilot(self) -> FaultFreeExperiment:
        """A short run, just to see how noisy each app is."""
        wanted = np.maximum((self._app_deviation / _PILOT_ERROR) ** 2, _FEWEST_PER_APP)
        requests = share_out(wanted, _PILOT_BUDGET * self._options.fast_budget)
        # Half of the warm-up tells the variance well enough.
        return FaultFreeExperiment(
            [run._replace(warm_up=run.warm_up / 2) for run in self._by(requests).runs]
        )

    def for_precision(self, pilot: SteadyMeasurement, budget: float) -> FaultFreeExperiment:
        """Enough for a verdict on each mean response time first, then on the other metrics."""
        apps = zip(pilot.groups.apps.values(), self._app_deviation.tolist(), strict=True)
        needs = np.array([self._needs(metrics, deviation) for metrics, deviation in apps])
        needs = needs.clip(_FEWEST_PER_APP, budget) * (self._app_deviation > 0)[:, np.newaxis]
        # Where it costs little, the margin is wider still.
        cheap = np.minimum(_MARGIN**3 * needs[:, 0], _CHEAP * budget / len(needs))
        granted = share_out(np.maximum(_MARGIN * needs[:, 0], cheap), budget)
        # What is left settles more metrics if it goes to whole wishes, the smallest first.
        for wanted in np.sort(needs[:, 1:], axis=1).T:
            more = (wanted - granted).clip(0)
            order = np.argsort(more, kind="stable")
            affordable = order[np.cumsum(more[order]) <= budget - granted.sum()]
            granted[affordable] += more[affordable]
        more = (_MARGIN * needs.max(axis=1) - granted).clip(0)
        return self._by(granted + share_out(more, budget - granted.sum()))

    def _needs(self, metrics: SteadyMetrics, deviation: float) -> list[float]:
        """The requests that would settle each metric, if the model is right."""
        # A pilot that happened to see little congestion understates every variance.
        delay, understated = metrics.processing_delay, 1.0
        if delay.error > 0:
            expected = deviation * delay.value / math.sqrt(metrics.requests)
            understated = min(max((expected / delay.error) ** 2, 1.0), _MOST_UNDERSTATED)
        requests = metrics.requests * understated
        bands = [
            (metrics.response_time, time_band),
            (metrics.processing_delay, time_band),
            (metrics.p99, time_band),
            (metrics.miss_ratio, ratio_band),
        ]
        return [
            0.0
            if math.isnan(each.value)
            else requests * each.growth_to_fit(band(each.value, self._options.tolerance))
            for each, band in bands
        ]

    def _by(self, app_requests: FloatArray) -> FaultFreeExperiment:
        return self._experiment(
            app_requests[self._app] * self._part / self._load / self._replications
        )

    def _experiment(self, durations: FloatArray) -> FaultFreeExperiment:
        wanted = (
            _WARM_UP_RELAXATIONS * (self._relaxation + self._memory * self._load) * self._stable
        )
        wanted *= self._options.start == "stationary"
        granted = share_out(
            wanted, _WARM_UP_BUDGET * self._options.fast_budget / self._replications
        )
        warm_ups, durations = (self._longest_in_group(t) for t in (granted / self._load, durations))
        runs = [
            QueueRun(queue, warm_up=float(warm_ups[k]), duration=float(durations[k]))
            for k, queue in enumerate(self._queues)
        ]
        unsettled = np.flatnonzero(granted < _SETTLED * wanted)
        return FaultFreeExperiment(runs, frozenset(unsettled.tolist()))

    def _longest_in_group(self, times: FloatArray) -> FloatArray:
        """Coupled queues run on one clock, so each runs for as long as any of them needs."""
        longest = np.zeros(len(times))
        np.maximum.at(longest, self._group, times)
        return longest[self._group]


def share_out(wanted: FloatArray, budget: float) -> FloatArray:
    """Give each what it wants, up to a common cap that keeps the total within `budget`."""
    ascending = np.sort(wanted)
    caps = (max(budget, 0) - (np.cumsum(ascending) - ascending)) / np.arange(len(wanted), 0, -1)
    binding = caps[caps < ascending]
    return np.minimum(wanted, max(binding[0], 0.0)) if len(binding) else wanted
