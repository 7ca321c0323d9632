"""What a run returns."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from edgesim.analytic.losses import Loss, node_losses
from edgesim.core.display import ShownAsTable, Summary
from edgesim.model import Plan
from edgesim.results import words
from edgesim.results.comparisons import comparisons, final
from edgesim.results.records import Comparison, Dynamics, Findings
from edgesim.scenario.scenario import Scenario, over_time_of
from edgesim.simulation.options import law_of_failures

_HEADER = ("metric", "predicted", "simulated", "95% interval", "verdict")


@dataclass(frozen=True, repr=False)
class Results(ShownAsTable):
    """A scenario, its plan, and all that was found about it.

    Attributes:
        scenario: What was run.
        plan: The plan that was chosen from the front.
        front: All the plans on offer. Their objectives are `findings.placement.front`.
        findings: Everything in `results.json`, with its keys as attributes, as in
            `findings.steady["fast"].apps["control"].response_time.simulated`.
            `findings.longest_steady` and `findings.longest_failures` are the fast engine's phases,
            or SimPy's if only it ran.
        schedule: With `[dynamics]`, the plan of each slot; otherwise empty. `plan` is then the
            busiest slot's, and `findings.dynamics` stands in place of the phases.
    """

    scenario: Scenario
    plan: Plan
    front: tuple[Plan, ...]
    findings: Findings
    schedule: tuple[Plan, ...] = ()

    @cached_property
    def _losses(self) -> list[Loss]:
        law = law_of_failures(self.scenario.failures)
        return node_losses(self.scenario.problem, self.plan, law, with_the_cloud=True)

    def _summary(self) -> Summary:
        title = f"Results of {self.scenario.name}"
        if self.findings.dynamics:
            return _summary_over_time(title, self.findings, self.findings.dynamics)
        placed = self.findings.placement
        facts = {"algorithm": placed.algorithm, "replicas": f"{self.plan.replicas.sum():,}"}
        objectives = {words.label(k): words.amount(k, v) for k, v in placed.objectives.items()}
        if not self.findings.steady:
            return Summary(title, facts, ("objective", "predicted"), list(objectives.items()))
        rows = [
            (name, words.label(key), *_compared(key, measured[key]))
            for name, measured in final(self.findings, "class").items()
            for key in ("response_time", "miss_ratio", "on_time_with_failures")
            if key in measured
        ]
        return Summary(title, facts | objectives, ("class", *_HEADER), rows)


def _summary_over_time(title: str, findings: Findings, dynamics: Dynamics) -> Summary:
    facts = {
        "controller": dynamics.controller,
        "cost": words.number(dynamics.cost),
        "migrations": f"{dynamics.migrations:,}",
        "predicted on time": words.percent(dynamics.on_time),
    }
    # A later engine's comparison takes the place of an earlier one's.
    last = {(each.phase, each.metric): each.comparison for each in comparisons(findings, "whole")}
    rows = [
        (words.PHASES[phase], words.label(metric), *_compared(metric, comparison))
        for (phase, metric), comparison in last.items()
    ]
    return Summary(title, facts, ("phase", *_HEADER), rows)


def _compared(metric: str, each: Comparison) -> tuple[str, ...]:
    return (
        words.amount(metric, each.predicted),
        words.amount(metric, each.simulated),
        words.interval(metric, each),
        "unstable" if each.unstable else each.verdict,
    )


def results_over_time(scenario: Scenario, plans: tuple[Plan, ...], findings: Findings) -> Results:
    """The busiest slot's plan stands for them all, where one is asked for."""
    busiest = plans[over_time_of(scenario).time_series.busiest_slot]
    return Results(scenario, busiest, (busiest,), findings, plans)


def is_routed_live(results: Results, app: int) -> bool:
    """Whether its requests chose their replicas, so that they need not have kept to the plan."""
    apps = results.scenario.problem.apps
    options = results.scenario.simulation
    rows = np.flatnonzero(results.scenario.problem.visits[app])
    routings = {options.assumptions(apps.names[row], apps.classes[row]).routing for row in rows}
    return bool(results.findings.routing or routings - {"planned"})


def losses_of(results: Results) -> list[Loss]:
    """What the loss of each node would do under its `[failures]`, the worst first."""
    return results._losses
