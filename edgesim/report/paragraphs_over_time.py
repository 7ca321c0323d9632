"""The plain sentences on a run over time."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import chain

from edgesim.core.units import HOUR
from edgesim.errors import listing, plural
from edgesim.results import words
from edgesim.results.clock import RunClock, clock_of
from edgesim.results.comparisons import metrics_in
from edgesim.results.records import Dynamics, Period, Span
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


def paragraphs_over_time(results: Results, dynamics: Dynamics) -> dict[str, str]:
    """A short paragraph for each question."""
    paragraphs: dict[str, Iterator[str]] = {
        "What does the controller do?": chain(what_it_does(results, dynamics), _power(dynamics))
    }
    if dynamics.fault_free:
        paragraphs |= {
            "Does the model hold?": where_the_model_holds(results, dynamics),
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


def _power(dynamics: Dynamics) -> Iterator[str]:
    calm = dynamics.longest.get("fault_free")
    if calm and calm.energy and calm.energy.simulated is not None:
        power = words.amount("energy", calm.energy.simulated)
        yield f"Without failures it draws {power} on average."


def where_the_model_holds(results: Results, dynamics: Dynamics) -> Iterator[str]:
    """For the whole run, for its periods, and slot by slot."""
    calm = dynamics.longest["fault_free"]
    slots = calm.slots
    yield (
        f"Without failures, the model is {_HOLDS[calm.response_time.verdict]} on the whole run's "
        f"mean response time, and {_HOLDS[calm.on_time.verdict]} on the share on time."
    )
    clock = clock_of(results.scenario)
    for period in calm.periods:
        if period.kind != "part":
            yield (
                f"For {name_of(period, clock)}, it is {_HOLDS[period.response_time.verdict]} on "
                f"the mean, and {_HOLDS[period.on_time.verdict]} on the share on time."
            )
    if parts := [period for period in calm.periods if period.kind == "part"]:
        yield f"Of {len(parts)} parts of the run, it is {_tally(parts)}."
    yield f"Of {plural(len(slots), 'slot')}, it is {_tally(slots)}."
    for cause, numbers in _wrong_slots(dynamics).items():
        starts = listing((clock.reading(slots[k].start) for k in numbers), 3)
        yield f"It is wrong {_CAUSES[cause]}: at {starts}."


def name_of(period: Period, clock: RunClock) -> str:
    """A period in words, such as "the busiest hour (15:30 to 16:30)"."""
    times = f"{clock.reading(period.start)} to {clock.reading(period.stop)}"
    if period.kind == "handovers":
        return f"the {plural(period.slots, 'slot')} around handovers"
    if period.kind == "part":
        return times
    is_an_hour = math.isclose(period.stop - period.start, HOUR)
    return f"the {'busiest hour' if is_an_hour else 'peak'} ({times})"


def _tally(spans: Sequence[Span]) -> str:
    counts = Counter(map(verdict_on, spans))
    return ", ".join(
        f"{holds} in {counts[verdict]:,}"
        for verdict, holds in _HOLDS.items()
        if counts[verdict] or verdict == "disagrees"
    )


def verdict_on(span: Span) -> str:
    """The model agrees with some requests if it does in all metrics, and disagrees if in any."""
    verdicts = {comparison.verdict for comparison in metrics_in(span).values()}
    if "disagrees" in verdicts:
        return "disagrees"
    return "agrees" if verdicts == {"agrees"} else "inconclusive"


def _wrong_slots(dynamics: Dynamics) -> dict[str, list[int]]:
    """The slots whose prediction disagrees when nothing fails, by what is special about them."""
    by_cause: dict[str, list[int]] = {cause: [] for cause in _CAUSES}
    has_backlog = False
    for k, seen in enumerate(dynamics.longest["fault_free"].slots):
        slot = dynamics.slots[k]
        is_wrong = verdict_on(seen) == "disagrees"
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
