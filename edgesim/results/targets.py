"""What each app is held to: its `on_time`, or else its percentile or mean deadline."""

from typing import Literal, NamedTuple

import numpy as np

from edgesim.placement.options import targets_of
from edgesim.results import words
from edgesim.results.records import Measured, Outcome, Outcomes
from edgesim.scenario.scenario import Scenario

AT_RISK = 0.05
"""A mean deadline allows no particular share to be late. Beyond this one, the app is at risk."""


class AppTarget(NamedTuple):
    """An app's target. It binds all of the app's requests together, wherever they come from."""

    kind: Literal["on_time", "percentile", "mean"]
    deadline: float
    allowed: float
    """The share that may be late or lost before the app is at risk."""

    @property
    def limit(self) -> float:
        """The most that the bound metric may be."""
        return self.deadline if self.kind == "mean" else self.allowed

    def bound_metric(self, outcome: Outcome) -> Measured | None:
        """The measurement that the target binds. None stands for a mean without end."""
        if self.kind == "mean":
            return outcome.response_time
        return outcome.late_or_lost if self.kind == "on_time" else outcome.late

    def is_missed(self, outcome: Outcome) -> bool:
        """Whether the measured values put the app at risk, wherever their intervals reach."""
        if outcome.is_overloaded or worst_share(outcome).value > self.allowed:
            return True
        mean = self.bound_mean(outcome)
        return mean is not None and mean.value > self.deadline

    def is_shown_missed(self, outcome: Outcome, share: Measured) -> bool:
        """Whether the intervals show that, by one of the outcome's two shares."""
        if outcome.is_overloaded or is_shown_above(share, self.allowed):
            return True
        mean = self.bound_mean(outcome)
        return mean is not None and is_shown_above(mean, self.deadline)

    def is_shown_met(self, outcome: Outcome) -> bool:
        """Whether they show that it is not at risk."""
        if outcome.is_overloaded or not is_shown_within(worst_share(outcome), self.allowed):
            return False
        mean = self.bound_mean(outcome)
        return mean is None or is_shown_within(mean, self.deadline)

    def bound_mean(self, outcome: Outcome) -> Measured | None:
        """The mean response time, if the target binds it and it has an end."""
        return outcome.response_time if self.kind == "mean" else None

    def __str__(self) -> str:
        deadline = f"{words.number(self.deadline)} ms"
        if self.kind == "mean":
            return f"a mean of {deadline}"
        text = f"{words.exact_percent(1 - self.allowed)} within {deadline}"
        return f"{text}, with failures" if self.kind == "on_time" else text


def app_targets(scenario: Scenario) -> dict[str, AppTarget]:
    """By the app's name."""
    apps = scenario.problem.apps
    on_time = targets_of(scenario.problem, scenario.placement)
    targets = {}
    for app, name in enumerate(apps.class_of):
        deadline = float(apps.deadline[app])
        if on_time is not None and not np.isnan(on_time[app]):
            targets[name] = AppTarget("on_time", deadline, float(1 - on_time[app]))
        elif apps.has_percentile[app]:
            targets[name] = AppTarget("percentile", deadline, float(1 - apps.percentile[app]))
        else:
            targets[name] = AppTarget("mean", deadline, AT_RISK)
    return targets


def worst_share(outcome: Outcome) -> Measured:
    """The share late or lost with failures, or if that is less or unknown, the share late."""
    if outcome.late_or_lost and outcome.late_or_lost.value >= outcome.late.value:
        return outcome.late_or_lost
    return outcome.late


def worst_first(outcomes: Outcomes, targets: dict[str, AppTarget]) -> list[str]:
    """The apps at risk and then the rest, by how many times `worst_share` is what is allowed."""

    def gravity(name: str) -> tuple[bool, float]:
        outcome = outcomes.apps[name]
        target = targets[name]
        return target.is_missed(outcome), worst_share(outcome).value / target.allowed

    return sorted(outcomes.apps, key=gravity, reverse=True)


def apps_at_risk(outcomes: Outcomes, targets: dict[str, AppTarget]) -> list[str]:
    """Those whose measurements miss their target, the worst first."""
    names = worst_first(outcomes, targets)
    return [name for name in names if targets[name].is_missed(outcomes.apps[name])]


def is_shown_above(measured: Measured | None, limit: float) -> bool:
    """Whether the whole interval lies above a limit. None stands for a mean without end."""
    return measured is None or (measured.low or 0.0) > limit


def is_shown_within(measured: Measured | None, limit: float) -> bool:
    """Whether none of the interval does."""
    return measured is not None and measured.high is not None and measured.high <= limit
