"""The paragraphs that follow the page's opening. Each is drawn from the results."""

import statistics
from collections import Counter
from collections.abc import Iterator

from edgesim.errors import listing, plural
from edgesim.report.link_tables import busiest_link
from edgesim.report.paragraphs_over_time import paragraphs_over_time
from edgesim.report.risks import CAUSES, risks
from edgesim.report.tables import active_apps
from edgesim.results import words
from edgesim.results.outcomes import outcomes_of
from edgesim.results.run import Results
from edgesim.results.targets import AT_RISK, app_targets, apps_at_risk


def paragraphs(results: Results) -> dict[str, str]:
    """A short paragraph for each question."""
    if results.findings.dynamics:
        return paragraphs_over_time(results, results.findings.dynamics)
    by_question = {"What is the plan?": _plan(results)}
    if results.findings.steady:
        by_question["Which apps are at risk?"] = _at_risk(results)
        by_question["How sure is this?"] = _certainty(results)
    return {question: " ".join(sentences) for question, sentences in by_question.items()}


def _plan(results: Results) -> Iterator[str]:
    placed = results.findings.placement
    problem = results.scenario.problem
    violation, cost, down = (
        words.amount(key, placed.objectives[key])
        for key in ("deadline_violation", "cost", "unavailability")
    )
    maker = "The plan given" if placed.algorithm == "given" else f"The plan of {placed.algorithm}"
    serves = "for" if problem.has_real_servers else "of"
    yield (
        f"{maker} has {words.replicas(problem, results.plan)} {serves} "
        f"{plural(len(problem.apps.class_of), 'app')}. On paper its deadline violation is "
        f"{violation}, its cost {cost} and its unavailability {down}."
    )
    yield from words.exactness(problem, [results.plan])
    yield from words.bounds(placed, problem)
    yield from words.targets(placed)
    if busiest := busiest_link(results):
        yield f"Its {busiest}."
    outcomes = outcomes_of(results)
    if outcomes and outcomes.energy is not None:
        power = words.amount("energy", outcomes.energy)
        if (own := results.findings.own_load) and own.energy is not None:
            power += f", and {words.amount('energy', own.energy)} without the rounding of the load"
        yield f"Without failures it draws {power}."


def _at_risk(results: Results) -> Iterator[str]:
    outcomes = outcomes_of(results)
    assert outcomes is not None
    yield (
        "Those with more requests late or lost than their on_time or percentile allows, or than "
        f"{words.exact_percent(AT_RISK)} if they have neither; and those that are overloaded, "
        "or miss a mean deadline."
    )
    at_risk = set(apps_at_risk(outcomes, app_targets(results.scenario)))
    if not at_risk:
        yield "There is none."
    for cause, text in CAUSES.items():
        names = [risk.app for risk in risks(results) if risk.app in at_risk and risk.cause == cause]
        if names:
            yield f"For {listing(names, 3)}, the main cause is {text}."


def _certainty(results: Results) -> Iterator[str]:
    findings = results.findings
    steady = findings.longest_steady
    yield f"The longest fault-free run measured {words.count(steady.requests)} requests."
    if steady.controlled:
        yield (
            f"For {plural(len(steady.controlled), 'app')}, a control variate takes the luck of the "
            "random draws off the times and miss ratios."
        )
    times = [app.response_time for app in active_apps(findings).values()]
    widths = [(t.high - t.low) / t.simulated / 2 for t in times if t.high and t.low and t.simulated]
    if widths:
        yield (
            f"A typical app's mean response time is known to ±{statistics.median(widths):.1%}, "
            "and the apps' intervals hold together with 95% confidence."
        )
    verdicts = Counter(each.verdict for each in times)
    tolerance = words.exact_percent(results.scenario.simulation.tolerance)
    yield (
        f"The model's is shown to be within {tolerance} of it for {verdicts['agrees']} of "
        f"{plural(len(times), 'app')}."
    )
    if undecided := verdicts["inconclusive"]:
        yield f"That is inconclusive for {plural(undecided, 'app')}."
    if steady.advice:
        yield f"{steady.advice}."
    if findings.failures:
        shares = [app.on_time for app in findings.longest_failures.apps.values()]
        widths = [(s.high - s.low) / 2 for s in shares if s.high is not None and s.low is not None]
        if widths:
            points = words.number(100 * statistics.median(widths), 2)
            yield f"With failures, a typical app's share on time is known to ±{points} points."
        if weighed := findings.longest_failures.weighed:
            yield words.weighed(weighed)
        if advice := findings.longest_failures.advice:
            yield f"{advice}."
    if findings.availability and findings.availability.advice:
        yield f"{findings.availability.advice}."
