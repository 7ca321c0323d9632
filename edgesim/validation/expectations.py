"""What each metric is compared with: the model's value, its band, and any refined formula."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from edgesim.analytic.prediction import Flows, Prediction
from edgesim.core.arrays import BoolArray, IntArray
from edgesim.simulation.measurement import P99
from edgesim.simulation.sizing.targets import Target, Targets
from edgesim.validation.bands import ratio_band, relative_band, success_band, unavailability_band
from edgesim.validation.refinement import Refinement

Band = Callable[[float, float], float]


class Expectation(NamedTuple):
    target: Target
    refined: float


def expectation_of(
    predicted: float,
    band: Band,
    tolerance: float,
    refined: float = math.nan,
    is_exact: bool = False,
) -> Expectation:
    """`is_exact` says that the simulation keeps all the assumptions behind `predicted`."""
    expected = predicted if is_exact else refined
    return Expectation(Target(predicted, band(predicted, tolerance), expected), refined)


@dataclass(frozen=True)
class Expectations:
    """For one plan."""

    prediction: Prediction
    refinement: Refinement
    tolerance: float

    def of(
        self, predicted: float, band: Band, refined: float = math.nan, is_exact: bool = False
    ) -> Expectation:
        """`expectation_of`, with the scenario's tolerance."""
        return expectation_of(predicted, band, self.tolerance, refined, is_exact)

    def keeps_assumptions(self, apps: IntArray | int) -> bool:
        """Waiting on links is only approximated, so the model is not exact where there is any."""
        return not self._departs[apps].any()

    @cached_property
    def _departs(self) -> BoolArray:
        flows = self.prediction.flows
        departs = self.refinement.departs.copy()
        departs[flows.app[(flows.rate > 0) & (flows.waiting != 0)]] = True
        return departs

    def flows_to(self, app: int, node: int) -> IntArray:
        """The indices of one replica's flows."""
        plan = self.prediction.plan
        first, end = np.searchsorted(plan.flow_app, [app, app + 1])
        own: IntArray = first + np.flatnonzero(plan.flow_target[first:end] == node)
        return own

    def steady(self, apps: IntArray) -> dict[str, Expectation]:
        """For all the requests of some apps, by metric."""
        model = self.prediction.flows.of(apps)
        means = self.refinement.means(apps)
        tails = self.refinement.tails(apps)
        metrics: dict[str, tuple[Callable[[Flows], float], Band, Flows]] = {
            "response_time": (lambda flows: flows.response_time, relative_band, means),
            "processing_delay": (lambda flows: flows.processing_delay, relative_band, means),
            "p99": (lambda flows: flows.percentile(P99), relative_band, tails),
            "miss_ratio": (lambda flows: flows.miss_ratio, ratio_band, tails),
        }
        return {
            name: self.of(value(model), band, value(refined), self.keeps_assumptions(apps))
            for name, (value, band, refined) in metrics.items()
        }

    def under_failures(self, apps: IntArray) -> dict[str, Expectation]:
        """The paper's model serves a request whenever any replica lives, as fast as ever."""
        model = self.prediction.flows.of(apps)
        live = 1 - self.prediction.unavailability[model.app]
        in_time = 1 - model.shares_slower_than(model.deadline)
        served, on_time = self.refinement.under_failures(apps)
        return {
            "served": self.of(model.mean(live), success_band, served),
            "on_time": self.of(model.mean(live * in_time), success_band, on_time),
        }

    def unavailability(self, apps: IntArray) -> Expectation:
        """The mean over some apps."""
        return self.of(
            float(self.prediction.unavailability[apps].mean()), unavailability_band, is_exact=True
        )

    def targets(self) -> Targets:
        """What the simulation sizes its runs to."""
        by_app = [
            self.steady(app)
            | self.under_failures(app)
            | {"unavailability": self.unavailability(app)}
            for app in np.arange(len(self.prediction.problem.apps))[:, np.newaxis]
        ]
        return {metric: [own[metric].target for own in by_app] for metric in by_app[0]}
