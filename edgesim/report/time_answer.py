"""The plain sentences on a run over time."""

from collections import Counter
from collections.abc import Iterator

from edgesim.errors import listing
from edgesim.report.time_tables import SPAN_METRICS, wrong_slots
from edgesim.results import words
from edgesim.results.records import Dynamics, Span
from edgesim.scenario.scenario import Scenario, over_time_of

_HOLDS = {"agrees": "right", "disagrees": "wrong", "inconclusive": "not settled"}
_CAUSES = {
    "overload": "in overload, where the model has no steady state",
    "after overload": "after an overload, whose backlog the model forgets",
    "handover": "at a handover, which the model takes to be instant",
    "other": "with no handover or overload",
}


def answer_over_time(scenario: Scenario, dynamics: Dynamics) -> dict[str, str]:
    """A short paragraph for each question."""
    paragraphs = {"What does the controller do?": what_it_does(scenario, dynamics)}
    if dynamics.fault_free:
        paragraphs |= {
            "Are requests on time?": _lateness(scenario, dynamics),
            "Does the model hold?": where_the_model_holds(scenario, dynamics),
            "How sure is this?": what_ran(dynamics),
        }
    return {question: " ".join(sentences) for question, sentences in paragraphs.items()}


def what_it_does(scenario: Scenario, dynamics: Dynamics) -> Iterator[str]:
    options, replicas = over_time_of(scenario).course.options, [s.replicas for s in dynamics.slots]
    who = "the schedule given" if dynamics.controller == "given" else dynamics.controller
    held = f"{min(replicas):,} to " * (min(replicas) < max(replicas)) + words.plural(
        max(replicas), "replica"
    )
    yield (
        f"Over {words.duration(options.duration)} in {words.plural(len(replicas), 'slot')}, {who} "
        f"runs {held} at a mean cost of {words.number(dynamics.cost)}, with "
        f"{words.plural(dynamics.migrations, 'migration')}."
    )
    if not dynamics.fault_free and dynamics.on_time is not None:
        late = words.percent(1 - dynamics.on_time)
        yield f"The model expects {late} of requests to be late. The run was not simulated."


def _late(span: Span) -> float:
    return 0.0 if span.on_time.simulated is None else 1 - span.on_time.simulated


def _lateness(scenario: Scenario, dynamics: Dynamics) -> Iterator[str]:
    calm, duration = dynamics.longest["fault_free"], over_time_of(scenario).course.options.duration
    if not calm.requests:
        yield "No request was sent."
        return
    yield f"Without failures {words.percent(_late(calm))} are late."
    if _late(calm):
        app, slot = (
            max(calm.apps, key=lambda name: _late(calm.apps[name])),
            max(calm.slots, key=_late),
        )
        start = words.duration(slot.start, duration)
        yield (
            f"The worst app is {app}, with {words.percent(_late(calm.apps[app]))}, and the worst "
            f"slot starts at {start}, with {words.percent(_late(slot))}."
        )
    if failing := dynamics.longest.get("with_failures"):
        yield f"With failures {words.percent(_late(failing))} are late or lost."


def where_the_model_holds(scenario: Scenario, dynamics: Dynamics) -> Iterator[str]:
    calm, wrong = dynamics.longest["fault_free"], wrong_slots(dynamics)
    slots = calm.slots
    duration = over_time_of(scenario).course.options.duration
    verdicts = Counter(frozenset(getattr(s, m).verdict for m in SPAN_METRICS) for s in slots)
    right, count = verdicts[frozenset({"agrees"})], sum(map(len, wrong.values()))
    yield (
        f"Without failures, the model is {_HOLDS[calm.response_time.verdict]} on the whole run's "
        f"mean response time, and {_HOLDS[calm.on_time.verdict]} on the share on time."
    )
    tally = {"right": right, "wrong": count, "not settled": len(slots) - right - count}
    parts = ", ".join(
        f"{word} in {number:,}" for word, number in tally.items() if number or word == "wrong"
    )
    yield f"Of {words.plural(len(slots), 'slot')}, it is {parts}."
    for cause, own in wrong.items():
        starts = listing((words.duration(slots[k].start, duration) for k in own), 3)
        yield f"It is wrong {_CAUSES[cause]}: at {starts}."


def what_ran(dynamics: Dynamics) -> Iterator[str]:
    for key, engines in dynamics.phases.items():
        runs = (
            f"{phase.replications} times on {engine} ({words.count(phase.requests)} requests"
            + "".join(f", by {words.METHODS[method]}" for method in phase.methods)
            + ")"
            for engine, phase in engines.items()
        )
        yield f"{words.PHASES[key].capitalize()}, the whole run was simulated {' and '.join(runs)}."
    yield from (f"{reason}." for reason in dynamics.not_run)
