"""What a run returns."""

from dataclasses import dataclass

from edgesim.model import Plan
from edgesim.results.records import Findings
from edgesim.scenario.scenario import Scenario


@dataclass(frozen=True)
class Results:
    """A scenario, its plan, and all that was found about it."""

    scenario: Scenario
    plan: Plan
    front: tuple[Plan, ...]
    """The plans whose objectives are `findings.placement.front`."""
    findings: Findings
