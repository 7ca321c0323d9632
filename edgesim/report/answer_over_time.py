"""The plain sentences on a run over time."""

from collections.abc import Iterator
from itertools import chain

from edgesim.errors import listing, plural
from edgesim.results import words
from edgesim.results.comparisons import metrics_in
from edgesim.results.records import Dynamics, Span
from edgesim.results.run import Results
from edgesim.scenario.scenario import over_time_of

_NO_VIOLATION = 1e-6
"""In ms. A smaller violation is rounding."""
_HOLDS = {"agrees": "right", "disagrees": "wrong", "inconclusive": "not settled"}
_CAUSES = {
    "overload": "in overload, where the model has no steady state",
    "after overload": "after an overload, whose backlog the model forgets",
    "handover": "at a handover, which the model takes to be instant",
    "other": "with no handover or overload",
}


def answer_over_time(results: Results, dynamics: Dynamics) -> dict[str, str]:
    """A short paragraph for each question."""
    paragraphs: dict[str, Iterator[str]] = {
        "What does the controller do?": chain(what_it_does(results, dynamics), _power(dynamics))
    }
    if dynamics.fault_free:
        paragraphs |= {
            "Are requests on time?": _lateness(dynamics),
            "Does the model hold?": where_the_model_holds(dynamics),
            "How sure is this?": what_ran(dynamics),
        }
    return {question: " ".join(sentences) for question, sentences in paragraphs.items()}


def what_it_does(results: Results, dynamics: Dynamics) -> Iterator[str]:
    """The controller's replicas, cost and migrations."""
    options = over_time_of(results.scenario).time_series.options
    replicas = [slot.replicas for slot in dynamics.slots]
    who = "the schedule given" if dynamics.controller == "given" else dynamics.controller
    held = plural(max(replicas), "replica")
    if min(replicas) < max(replicas):
        held = f"{min(replicas):,} to {held}"
    yield (
        f"Over {words.duration(options.duration)} in {plural(len(replicas), 'slot')}, {who} "
        f"runs {held} at a mean cost of {words.number(dynamics.cost)}, with "
        f"{plural(dynamics.migrations, 'migration')}."
    )
    if (violation := results.findings.placement.objectives["deadline_violation"]) > _NO_VIOLATION:
        yield f"Its worst plan has a deadline violation of {words.number(violation)} ms."
    yield from words.exactness(results.scenario.problem, results.schedule)
    if not dynamics.fault_free and dynamics.on_time is not None:
        late = words.percent(1 - dynamics.on_time)
        yield f"The model expects {late} of requests to be late. The run was not simulated."


def _power(dynamics: Dynamics) -> Iterator[str]:
    calm = dynamics.longest.get("fault_free")
    if calm and calm.energy and calm.energy.simulated is not None:
        power = words.amount("energy", calm.energy.simulated)
        yield f"Without failures it draws {power} on average."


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
    """For the whole run, and slot by slot."""
    calm = dynamics.longest["fault_free"]
    slots = calm.slots
    wrong = _wrong_slots(dynamics)
    right = sum(_verdicts(slot) == {"agrees"} for slot in slots)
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
    for cause, numbers in wrong.items():
        starts = listing((words.duration(slots[k].start) for k in numbers), 3)
        yield f"It is wrong {_CAUSES[cause]}: at {starts}."


def _verdicts(span: Span) -> set[str]:
    return {comparison.verdict for comparison in metrics_in(span).values()}


def _wrong_slots(dynamics: Dynamics) -> dict[str, list[int]]:
    """The slots whose prediction disagrees when nothing fails, by what is special about them."""
    by_cause: dict[str, list[int]] = {cause: [] for cause in _CAUSES}
    has_backlog = False
    for k, seen in enumerate(dynamics.longest["fault_free"].slots):
        slot = dynamics.slots[k]
        is_wrong = "disagrees" in _verdicts(seen)
        if slot.is_overloaded:
            cause = "overload"
        elif has_backlog:
            cause = "after overload"
        else:
            cause = "handover" if slot.has_handover else "other"
        if is_wrong:
            by_cause[cause].append(k)
        has_backlog = slot.is_overloaded or (has_backlog and is_wrong)
    return {cause: slots for cause, slots in by_cause.items() if slots}


def what_ran(dynamics: Dynamics) -> Iterator[str]:
    """How often each engine simulated each phase."""
    for key, engines in dynamics.phases.items():
        runs = []
        for engine, phase in engines.items():
            how = [f"{words.count(phase.requests)} requests"]
            how += [f"by {words.METHODS[method]}" for method in phase.methods]
            runs.append(f"{phase.replications} times on {engine} ({', '.join(how)})")
        yield f"{words.PHASES[key].capitalize()}, the whole run was simulated {' and '.join(runs)}."
    for reason in dynamics.not_run:
        yield f"Engine {reason}."
