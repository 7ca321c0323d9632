"""What a run returns."""

from dataclasses import dataclass
from functools import cached_property

from edgesim.analytic.losses import Loss, LossRules, node_losses
from edgesim.core.display import ShownAsTable, Summary
from edgesim.model import Plan
from edgesim.results import words
from edgesim.results.records import Findings
from edgesim.scenario.scenario import Scenario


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
    """

    scenario: Scenario
    plan: Plan
    front: tuple[Plan, ...]
    findings: Findings

    @cached_property
    def _losses(self) -> list[Loss]:
        failures = self.scenario.failures
        rules = LossRules(
            fails_over=failures.failover == "nearest",
            cuts_routes=failures.scope == "node",
            elastic=failures.elastic,
            queue_limit=failures.queue_limit,
        )
        return node_losses(self.scenario.problem, self.plan, rules)

    def _summary(self) -> Summary:
        placed, title = self.findings.placement, f"Results of {self.scenario.name}"
        facts = {"algorithm": placed.algorithm, "replicas": f"{self.plan.replicas.sum():,}"}
        objectives = {words.label(k): words.amount(k, v) for k, v in placed.objectives.items()}
        if not self.findings.steady:
            return Summary(title, facts, ("objective", "predicted"), list(objectives.items()))
        rows = []
        for name, steady in self.findings.longest_steady.classes.items():
            compared = {"response_time": steady.response_time, "miss_ratio": steady.miss_ratio}
            if self.findings.failures:
                compared["on_time_with_failures"] = self.findings.longest_failures.classes[
                    name
                ].on_time
            rows += [
                (
                    name,
                    words.label(metric),
                    words.amount(metric, each.predicted),
                    words.amount(metric, each.simulated),
                    words.interval(metric, each),
                    "unstable" if each.unstable else each.verdict,
                )
                for metric, each in compared.items()
            ]
        header = ("class", "metric", "predicted", "simulated", "95% interval", "verdict")
        return Summary(title, facts | objectives, header, rows)


def losses_of(results: Results) -> list[Loss]:
    """What the loss of each edge node would do under its `[failures]`, the worst first."""
    return results._losses
