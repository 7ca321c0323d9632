"""The few plain sentences with which a page opens. Each is drawn from the results."""

import statistics
from collections import Counter
from collections.abc import Iterator

from edgesim.errors import listing, plural
from edgesim.report.answer_over_time import answer_over_time
from edgesim.report.link_tables import busiest_link
from edgesim.report.risks import AT_RISK, CAUSES, risks
from edgesim.report.tables import active_apps
from edgesim.results import words
from edgesim.results.comparisons import final, metrics_in
from edgesim.results.records import Comparison, Findings
from edgesim.results.run import Results

_MOST_AGREE = 0.9
"""The model holds if at least this share of the apps agree, and none disagrees."""
_WHY = {
    "distance": "distance (the route alone takes too long)",
    "work": "the work itself (no number of cores shortens it)",
    "links": "waiting on links",
    "queueing": "queueing",
    "route_or_replica": "the route or the replica (live routing leaves open which)",
    "failures": "failures",
}


def answer(results: Results) -> dict[str, str]:
    """A short paragraph for each question."""
    if results.findings.dynamics:
        return answer_over_time(results, results.findings.dynamics)
    paragraphs = {"What is the plan?": _plan(results)}
    if results.findings.steady:
        paragraphs = {
            "Does the model hold?": _model(results),
            "Which apps are at risk?": _at_risk(results),
            "How sure is this?": _certainty(results.findings),
        } | paragraphs
    return {question: " ".join(sentences) for question, sentences in paragraphs.items()}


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
        f"{plural(len(problem.apps), 'app')}. On paper its deadline violation is "
        f"{violation}, its cost {cost} and its unavailability {down}."
    )
    if placed.late_share is not None:
        yield f"The model has {words.percent(placed.late_share)} of its requests late."
    yield from words.exactness(problem, [results.plan])
    yield from words.bounds(placed, problem)
    yield from words.targets(placed)
    if advice := words.advice_on_failures(results.findings) or words.advice(placed):
        yield advice
    if busiest := busiest_link(results):
        yield f"Its {busiest}."
    if not results.findings.steady:
        yield "It was not simulated."
    elif (energy := results.findings.longest_steady.energy) and energy.simulated is not None:
        yield f"Without failures it draws {words.amount('energy', energy.simulated)}."


def _model(results: Results) -> Iterator[str]:
    findings = results.findings
    tolerance = f"{100 * results.scenario.simulation.tolerance:g}%"
    apps = active_apps(findings)
    if not apps:
        yield "No app sends any request, so there is nothing to check."
        return
    agreeing = sum(app.response_time.verdict == "agrees" for app in apps.values())
    count = f"{agreeing} of {plural(len(apps), 'app')}"
    unstable = [name for name, app in apps.items() if app.response_time.unstable]
    wrong = [
        name
        for name, app in apps.items()
        if name not in unstable
        and any(each.verdict == "disagrees" for each in metrics_in(app).values())
    ]
    if wrong:
        yield f"Without failures, no: it is off by more than {tolerance} for {listing(wrong, 4)}."
    if unstable:
        yield f"Even without failures, a queue of {listing(unstable, 4)} grows without end."
    if wrong or unstable:
        yield f"The model's mean response time is right for {count}."
    else:
        opening = "yes" if agreeing >= _MOST_AGREE * len(apps) else "the run cannot tell yet"
        yield (
            f"Without failures, {opening}: the mean response time is shown to be within "
            f"{tolerance} for {count}, and no app contradicts the model."
        )
    yield from _model_under_failures(findings)


def _model_under_failures(findings: Findings) -> Iterator[str]:
    """By the class for which the model is furthest off."""
    on_time = {}
    for name, measured in final(findings, "class").items():
        share = measured.get("on_time_with_failures")
        if share and share.simulated is not None:
            on_time[name] = share
    if not on_time:
        return
    name = max(
        on_time, key=lambda name: (on_time[name].verdict == "disagrees", _gap(on_time[name]))
    )
    verdicts = {share.verdict for share in on_time.values()}
    opening = "yes" if verdicts == {"agrees"} else "unclear"
    if "disagrees" in verdicts:
        opening = "no"
    yield (
        f"With failures, {opening}: it expects {words.percent(on_time[name].predicted)} "
        f"of {name} requests on time, and {words.percent(on_time[name].simulated)} were."
    )
    if (refined := on_time[name].refined) is not None:
        yield f"The refined formula, which knows failover, says {words.percent(refined)}."
    elif why := findings.longest_failures.why_not_refined:
        yield f"{why}."


def _gap(comparison: Comparison) -> float:
    return abs((comparison.predicted or 0.0) - (comparison.simulated or 0.0))


def _at_risk(results: Results) -> Iterator[str]:
    found = risks(results)
    apps = results.scenario.problem.apps
    setting = "With failures" if results.findings.failures else "Even without failures"
    if risky := [risk for risk in found if risk.total > AT_RISK]:
        worst = risky[0]
        yield (
            f"{setting}, more than {AT_RISK:.0%} of requests are late or lost for {len(risky)} of "
            f"{plural(len(found), 'app')}; the worst is {worst.app}, with "
            f"{words.percent(worst.total)}."
        )
        victims = {cause: [risk.app for risk in risky if risk.cause == cause] for cause in CAUSES}
        causes = (
            f"{_WHY[cause]} for {listing(names, 3)}" for cause, names in victims.items() if names
        )
        yield f"The main cause is {'; '.join(causes)}."
    else:
        yield f"None: no app has more than {AT_RISK:.0%} of its requests late or lost."
    if apps.has_percentile.any():
        measured = results.findings.longest_steady.apps.values()
        over = [
            name
            for name, level, app in zip(apps.names, apps.percentile, measured, strict=True)
            if (app.miss_ratio.unstable and level > 0) or (app.miss_ratio.low or 0) > 1 - level
        ]
        yield (
            f"Even without failures, the percentile deadline is missed by {listing(over, 4)}."
            if over
            else "Without failures, no app is shown to miss its percentile deadline."
        )


def _certainty(findings: Findings) -> Iterator[str]:
    steady = findings.longest_steady
    yield f"The longest fault-free run measured {words.count(steady.requests)} requests."
    times = [app.response_time for app in active_apps(findings).values()]
    widths = [(t.high - t.low) / t.simulated / 2 for t in times if t.high and t.low and t.simulated]
    if widths:
        yield (
            f"A typical app's mean response time is known to ±{statistics.median(widths):.1%}, "
            "and the apps' intervals hold together with 95% confidence."
        )
    if undecided := Counter(each.verdict for each in times)["inconclusive"]:
        yield f"It is inconclusive for {plural(undecided, 'app')}."
    if steady.advice:
        yield f"{steady.advice}."
    if findings.failures:
        shares = [app.on_time for app in findings.longest_failures.apps.values()]
        widths = [(s.high - s.low) / 2 for s in shares if s.high is not None and s.low is not None]
        if widths:
            points = words.number(100 * statistics.median(widths), 2)
            yield f"With failures, a typical app's share on time is known to ±{points} points."
        if advice := findings.longest_failures.advice:
            yield f"{advice}."
    if findings.availability and findings.availability.advice:
        yield f"{findings.availability.advice}."
