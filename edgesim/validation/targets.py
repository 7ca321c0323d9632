"""The targets for the share on time that a plan keeps by the formula, and not in the simulation."""

from collections.abc import Iterator, Mapping

from edgesim.analytic.failures.obstacles import misses_target
from edgesim.analytic.failures.shares import on_time_by_app
from edgesim.core.arrays import FloatArray
from edgesim.errors import listing
from edgesim.model import Plan, Problem
from edgesim.results import records, words


def refuted_targets(
    problem: Problem, plan: Plan, phases: Mapping[str, records.Failures], targets: FloatArray | None
) -> Iterator[str]:
    """A warning on the apps whose whole interval, in the last engine's phase, is below target."""
    if targets is None or not phases:
        return
    measured = list(phases.values())[-1].apps
    below = {}
    for app, (name, group) in enumerate(measured.items()):
        share = group.on_time
        if share.high is not None and share.high < targets[app]:
            below[app] = f"{name} ({words.percent(share.simulated)})"
    if not below:
        return
    is_missed_anyway = misses_target(on_time_by_app(problem, plan), targets)
    refuted = [text for app, text in below.items() if not is_missed_anyway[app]]
    if refuted:
        yield (
            f"In the simulation, these apps miss their target for on_time: {listing(refuted)}. "
            "The plan keeps it by a formula that knows neither [simulation] nor scripted outages."
        )
