"""The opening's line on whether the paper's model holds, and where not."""

from edgesim.errors import listing, plural
from edgesim.report.paragraphs_over_time import name_of, verdict_on
from edgesim.report.tables import active_apps
from edgesim.results import words
from edgesim.results.clock import clock_of
from edgesim.results.comparisons import final, metrics_in
from edgesim.results.records import Comparison, Dynamics, Findings
from edgesim.results.run import Results

_MODEL = "The queueing model's prediction"
_MOST_AGREE = 0.9
"""The model holds if at least this share of the apps agree, and none disagrees."""


def whether_it_holds(results: Results) -> str:
    """Without failures, and if it holds there, with them."""
    findings = results.findings
    if findings.dynamics:
        return _over_time(results, findings.dynamics)
    apps = active_apps(findings)
    endless = [name for name, app in apps.items() if app.response_time.predicted is None]
    if endless and results.scenario.problem.has_calls:
        return f"{_MODEL} is that there is no steady state for {listing(endless, 3)}."
    wrong = [
        name
        for name, app in apps.items()
        if any(each.verdict == "disagrees" for each in metrics_in(app).values())
    ]
    if wrong:
        apps_named = f"{'app' if len(wrong) == 1 else 'apps'} {listing(wrong, 3)}"
        line = f"{_MODEL} is wrong for {apps_named}, even without failures"
        if (late := findings.placement.late_share) is None:
            return f"{line}."
        return f"{line}: it has {words.percent(late)} of all requests late, at the planned load."
    agreeing = sum(app.response_time.verdict == "agrees" for app in apps.values())
    if agreeing >= _MOST_AGREE * len(apps):
        return f"{_MODEL} holds without failures{_with_failures(findings)}."
    return f"{_MODEL} is not refuted without failures, in so short a run{_with_failures(findings)}."


def _with_failures(findings: Findings) -> str:
    """The end of the line, on the class for which the model is furthest off."""
    shares = {}
    for name, measured in final(findings, "class").items():
        share = measured.get("on_time_with_failures")
        if share and share.simulated is not None:
            shares[name] = share
    wrong = [name for name, share in shares.items() if share.verdict == "disagrees"]
    if wrong:
        name = max(wrong, key=lambda name: _gap(shares[name]))
        share = shares[name]
        text = f". With them it is wrong: it has {_not_on_time(share.predicted)} of class {name}"
        text += f" late or lost, where {_not_on_time(share.simulated)} were"
        if share.refined is None:
            return text
        return f"{text} (our refined formula has {_not_on_time(share.refined)})"
    if not shares:
        return ""
    if all(share.verdict == "agrees" for share in shares.values()):
        return ", and with them too"
    return ". With them, the run is too short to judge it"


def _not_on_time(on_time: float | None) -> str:
    return words.percent(None if on_time is None else 1 - on_time)


def _gap(comparison: Comparison) -> float:
    return abs((comparison.predicted or 0.0) - (comparison.simulated or 0.0))


def _over_time(results: Results, dynamics: Dynamics) -> str:
    calm = dynamics.longest["fault_free"]
    clock = clock_of(results.scenario)
    wrong = [slot for slot in calm.slots if verdict_on(slot) == "disagrees"]
    wrong_periods = [period for period in calm.periods if verdict_on(period) == "disagrees"]
    if wrong:
        first = clock.reading(wrong[0].start)
        count = f"{len(wrong):,} of {plural(len(dynamics.slots), 'slot')}"
        line = f"{_MODEL} is wrong in {count} even without failures, first at {first}"
    elif "disagrees" in (calm.response_time.verdict, calm.on_time.verdict):
        line = f"{_MODEL} is wrong for the run as a whole, even without failures"
    elif wrong_periods:
        line = f"{_MODEL} is wrong for {name_of(wrong_periods[0], clock)}, even without failures"
    elif calm.response_time.verdict == "agrees":
        line = f"{_MODEL} holds without failures, for the run as a whole"
        if any(each.kind == "peak" and verdict_on(each) == "agrees" for each in calm.periods):
            line += " and at its peak"
    else:
        line = f"{_MODEL} is not refuted without failures, in so short a run"
    return f"{line}{_with_failures(results.findings)}."
