"""The plain sentences on a run over time."""

from collections import Counter
from collections.abc import Iterator

from edgesim.errors import listing, plural
from edgesim.report.time_tables import SPAN_METRICS, wrong_slots
from edgesim.results import words
from edgesim.results.records import Dynamics, Span
from edgesim.results.run import Results
from edgesim.scenario.scenario import over_time_of

_NO_VIOLATION = 1e-6
_HOLDS = {"agrees": "right", "disagrees": "wrong", "inconclusive": "not settled"}
_CAUSES = {
    "overload": "in overload, where the model has no steady state",
    "after overload": "after an overload, whose backlog the model forgets",
    "handover": "at a handover, which the model takes to be instant",
    "other": "with no handover or overload",
}


def answer_over_time(results: Results, dynamics: Dynamics) -> dict[str, str]:
    """A short paragraph for each question."""
    paragraphs = {"What does the controller do?": what_it_does(results, dynamics)}
    if dynamics.fault_free:
        paragraphs |= {
            "Are requests on time?": _lateness(dynamics),
            "Does the model hold?": where_the_model_holds(dynamics),
            "How sure is this?": what_ran(dynamics),
        }
    return {question: " ".join(sentences) for question, sentences in paragraphs.items()}


def what_it_does(results: Results, dynamics: Dynamics) -> Iterator[str]:
    options = over_time_of(results.scenario).time_series.options
    replicas = [s.replicas for s in dynamics.slots]
    who = "the schedule given" if dynamics.controller == "given" else dynamics.controller
    held = f"{min(replicas):,} to " * (min(replicas) < max(replicas)) + plural(
        max(replicas), "replica"
    )
    yield (
        f"Over {words.duration(options.duration)} in {plural(len(replicas), 'slot')}, {who} "
        f"runs {held} at a mean cost of {words.number(dynamics.cost)}, with "
        f"{plural(dynamics.migrations, 'migration')}."
    )
    if (violation := results.findings.placement.objectives["deadline_violation"]) > _NO_VIOLATION:
        yield f"Its worst plan has a deadline violation of {words.number(violation)} ms."
    if not dynamics.fault_free and dynamics.on_time is not None:
        late = words.percent(1 - dynamics.on_time)
        yield f"The model expects {late} of requests to be late. The run was not simulated."


def _late(span: Span) -> float:
    return 0.0 if span.on_time.simulated is None else 1 - span.on_time.simulated


def _lateness(dynamics: Dynamics) -> Iterator[str]:
    calm = dynamics.longest["fault_free"]
    if not calm.requests:
        yield "No request was sent."
        return
    yield f"Without failures {words.percent(_late(calm))} are late."
    if _late(calm):
        app = max(calm.apps, key=lambda name: _late(calm.apps[name]))
        slot = max(calm.slots, key=_late)
        start = words.duration(slot.start)
        yield (
            f"The worst app is {app}, with {words.percent(_late(calm.apps[app]))}, and the worst "
            f"slot starts at {start}, with {words.percent(_late(slot))}."
        )
    if failing := dynamics.longest.get("with_failures"):
        yield f"With failures {words.percent(_late(failing))} are late or lost."


def where_the_model_holds(dynamics: Dynamics) -> Iterator[str]:
    calm = dynamics.longest["fault_free"]
    wrong = wrong_slots(dynamics)
    slots = calm.slots
    verdicts = Counter(frozenset(getattr(s, m).verdict for m in SPAN_METRICS) for s in slots)
    right = verdicts[frozenset({"agrees"})]
    count = sum(map(len, wrong.values()))
    yield (
        f"Without failures, the model is {_HOLDS[calm.response_time.verdict]} on the whole run's "
        f"mean response time, and {_HOLDS[calm.on_time.verdict]} on the share on time."
    )
    tally = {"right": right, "wrong": count, "not settled": len(slots) - right - count}
    parts = ", ".join(
        f"{word} in {number:,}" for word, number in tally.items() if number or word == "wrong"
    )
    yield f"Of {plural(len(slots), 'slot')}, it is {parts}."
    for cause, own in wrong.items():
        starts = listing((words.duration(slots[k].start) for k in own), 3)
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
    yield from (f"Engine {reason}." for reason in dynamics.not_run)
