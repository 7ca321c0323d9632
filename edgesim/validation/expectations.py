"""What each metric is compared with: the model's value, its band, and any refined formula."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from edgesim.analytic.prediction import Prediction
from edgesim.analytic.queues.asking import is_approximated
from edgesim.analytic.responses import Responses
from edgesim.core.arrays import BoolArray, IntArray
from edgesim.results.metrics import METRICS
from edgesim.simulation.measurement import P99
from edgesim.simulation.sizing.targets import Target, Targets
from edgesim.validation.refinement import Refinement


class Expectation(NamedTuple):
    """What one measurement is judged by, and what a better formula than the model's gives."""

    target: Target
    refined: float
    """NaN if there is no such formula, or none is needed."""


def expect(
    metric: str,
    predicted: float,
    tolerance: float,
    refined: float = math.nan,
    is_exact: bool = False,
) -> Expectation:
    """`is_exact` says that the simulation keeps all the assumptions behind `predicted`."""
    band = METRICS[metric].band(predicted, tolerance)
    return Expectation(Target(predicted, band, predicted if is_exact else refined), refined)


def unless_equal(refined: float, predicted: float) -> float:
    """A refined value is worth showing only where it differs from the model's."""
    return math.nan if math.isclose(refined, predicted) else refined


@dataclass(frozen=True)
class Expectations:
    """The expectations of one plan, for its apps and classes."""

    prediction: Prediction
    refinement: Refinement
    tolerance: float

    def steady(self, apps: IntArray) -> dict[str, Expectation]:
        """For all the requests of some apps when nothing fails, by metric."""
        for_means = self.refinement.means(apps)
        for_percentiles = self.refinement.tails(apps)
        # Each metric's formula, and the flows that give its refined value.
        formulas: dict[str, tuple[Callable[[Responses], float], Responses]] = {
            "response_time": (lambda flows: flows.response_time, for_means),
            "processing_delay": (lambda flows: flows.processing_delay, for_means),
            "p99": (lambda flows: flows.percentile(P99), for_percentiles),
            "miss_ratio": (lambda flows: flows.miss_ratio, for_percentiles),
        }
        model = self.prediction.responses.of(apps)
        is_exact = self.keeps_assumptions(apps)
        return {
            metric: expect(metric, formula(model), self.tolerance, formula(refined), is_exact)
            for metric, (formula, refined) in formulas.items()
        }

    def under_failures(self, apps: IntArray) -> dict[str, Expectation]:
        """The paper's model serves a request whenever any replica lives, as fast as ever."""
        model = self.prediction.responses.of(apps)
        live = 1 - self.prediction.unavailability[model.app]
        in_time = 1 - model.shares_slower_than(model.deadline)
        served, on_time = self.refinement.under_failures(apps)
        return {
            "served": expect(
                "served", model.mean(live * model.answered_shares), self.tolerance, served
            ),
            "on_time": expect("on_time", model.mean(live * in_time), self.tolerance, on_time),
        }

    def unavailability(self, apps: IntArray) -> Expectation:
        """The mean over some apps."""
        predicted = float(self.prediction.unavailability[apps].mean())
        return expect("unavailability", predicted, self.tolerance, is_exact=True)

    def targets(self) -> Targets:
        """What the simulation sizes its runs to."""
        targets: dict[str, list[Target]] = {}
        for app in range(len(self.prediction.problem.apps.class_of)):
            alone = np.array([app])
            expectations = self.steady(alone) | self.under_failures(alone)
            expectations["unavailability"] = self.unavailability(alone)
            for metric, expectation in expectations.items():
                targets.setdefault(metric, []).append(expectation.target)
        return targets

    def keeps_assumptions(self, apps: IntArray | int) -> bool:
        """Whether the model is exact for them. It approximates M/G/c, links and calls."""
        return not self._departs[apps].any()

    @cached_property
    def _departs(self) -> BoolArray:
        prediction = self.prediction
        if prediction.problem.has_calls:
            return np.ones(len(prediction.problem.apps), np.bool_)
        flows = prediction.flows
        departs = self.refinement.departs | is_approximated(prediction.problem, prediction.plan)
        departs[flows.app[(flows.rate > 0) & (flows.waiting != 0)]] = True
        return departs

    def flows_to(self, app: int, node: int) -> IntArray:
        """The indices of one replica's flows."""
        plan = self.prediction.plan
        first, end = np.searchsorted(plan.flow_app, [app, app + 1])
        flows: IntArray = first + np.flatnonzero(plan.flow_target[first:end] == node)
        return flows
