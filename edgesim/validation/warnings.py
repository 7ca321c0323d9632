"""What the reader of a run must know: overloads, what was not covered, and engines at odds."""

import math
from collections.abc import Iterator
from itertools import combinations

from edgesim.errors import listing, plural
from edgesim.model import Problem
from edgesim.model.links import direction_ends
from edgesim.model.problem import call_graph
from edgesim.results import words
from edgesim.simulation.engines.registry import warming_engine
from edgesim.simulation.measurement import (
    Gap,
    Gaps,
    Measurement,
    ScheduleMeasurement,
    SteadyMeasurement,
)
from edgesim.simulation.options import FailureOptions, SimulationOptions, failure_duration
from edgesim.simulation.statistics.counters import IN_FLIGHT
from edgesim.simulation.statistics.intervals import Estimate

_CONTRADICTION = 1.5
"""Engines contradict each other when their intervals, this many times as wide, do not meet."""

_FAULT_FREE_GAPS = {
    Gap.WARM_UP: "The queues of {apps} had not settled when measuring began, so their delays are "
    "lower bounds. Raise simulation.{budget}.",
    Gap.TRACE: "The fault-free run did not cover the whole trace of {apps}, and the rest could be "
    "anything, so there is no verdict. {longer}",
    Gap.BURSTS: "The fault-free run saw too few bursts of {apps} for a verdict. {longer}",
    Gap.TAIL: "For {apps}, most of the waiting comes from requests too large and rare for the run "
    "to have seen, so the delays are lower bounds. {longer}",
    Gap.DRAWS: "The simulated work or arrivals of {apps} did not have the means that they should. "
    "That is a fault of edgesim: do not use these figures, and please report it.",
    Gap.OVERFLOW: "Queues grew too long to hold, so requests of {apps} were turned away. They "
    "count as late, and the intervals are open.",
}
_FAILURE_GAPS = {
    Gap.TRACE: "With failures, the run did not cover the whole trace of {apps}, so there is no "
    "verdict. {longer}",
    Gap.BURSTS: "With failures, the run saw too few bursts of {apps} for a verdict. {longer}",
    Gap.WARM_UP: "With failures, the queues of {apps} could not be warmed up for long enough "
    "before measuring, so there is no verdict. Raise failures.{budget}.",
    Gap.HISTORY: "With failures, a backlog of {apps} was too old or too large to follow, so the "
    "intervals allow for any of its requests being lost. Either a link, or a replica that hardly "
    "ever fails, is overloaded on average, or failures.{budget} is too small for a longer history.",
    Gap.DRAIN: "With failures, requests of {apps} were still queued long after the run. They count "
    "as in flight, and the share served may be higher by as many.",
    Gap.STORM: "A failure can set off a retry storm for {apps}, whose retries would keep a replica "
    "or link overloaded. So with failures, their shares have no lower bound.",
    Gap.OVERFLOW: "With failures, queues grew too long to hold, so requests of {apps} were turned "
    "away. They count as in flight, and the intervals are open.",
}
_GAPS_OVER_TIME = {
    Gap.WARM_UP: "{phase}, the budget cut the warm-up, so the run starts with short queues.",
    Gap.OVERFLOW: "{phase}, a queue of {apps} grew too long to hold. Requests that it turned away "
    "count as not on time, and the intervals are open.",
    Gap.DRAIN: "{phase}, {unfinished} had not left when traffic stopped. They count as not on "
    "time, and the mean response time has no upper bound.",
}


def warnings_over_time(measured: ScheduleMeasurement) -> list[str]:
    """About one phase of a run over time, on one engine."""
    gaps = dict(measured.gaps)
    if Gap.OVERFLOW in gaps:  # its warning covers the requests that were turned away
        gaps.pop(Gap.DRAIN, None)
    return _describe_gaps(
        gaps,
        _GAPS_OVER_TIME,
        most_apps=4,
        phase=f"{words.PHASES[measured.phase].capitalize()} ({measured.engine})",
        unfinished=plural(int(measured.whole.counts[IN_FLIGHT]), "request"),
    )


def warnings_of(
    problem: Problem,
    measurement: Measurement,
    options: SimulationOptions,
    failure_options: FailureOptions,
) -> list[str]:
    """About the engine whose verdicts count, which is the last."""
    engine, steady = list(measurement.steady.items())[-1]
    found = []
    budget = f"{warming_engine(measurement.plugin).name}_budget"
    if overloaded := [n for n, a in steady.groups.apps.items() if a.unstable]:
        is_simulated = all(each.requests for each in steady.replicas if each.on_time.unstable)
        has_retries = problem.has_calls and call_graph(problem).call_table["retries"].any()
        when = ", at least once a retry storm has begun" if has_retries else ""
        found.append(
            f"Unstable: {listing(overloaded)}. {_overloaded(problem, steady)} receives more than "
            f"it can serve{when}, so its queue grows without end and has no mean."
            + ("" if is_simulated else " Set simulation.duration to simulate it for that long.")
        )
    swamped = [row for row, each in steady.services.items() if each.processing_delay.unstable]
    if swamped and not overloaded:
        names = listing(problem.apps.names[row] for row in swamped)
        found.append(f"Unstable: {names}. No request waits for it, but its queue has no end.")
    longer = _how_to_run_longer("simulation", bool(options.duration))
    found += _describe_gaps(steady.gaps, _FAULT_FREE_GAPS, longer=longer, budget=budget)
    if failures := measurement.failures.get(engine):
        longer = _how_to_run_longer("failures", bool(failure_duration(options, failure_options)))
        found += _describe_gaps(failures.gaps, _FAILURE_GAPS, longer=longer, budget=budget)
    if measurement.simpy_needs:
        found.append(
            "Only the fast engine ran. In a network this large, SimPy would use up its budget on "
            "the requests in transit, before it measured any. To have its check too, set "
            f"simulation.simpy_budget={math.ceil(measurement.simpy_needs)} or more."
        )
    return found + list(_contradictions(measurement))


def _overloaded(problem: Problem, steady: SteadyMeasurement) -> str:
    names = problem.nodes.names
    ends = direction_ends(problem)
    links = [
        f"{names[ends[k, 0]]} → {names[ends[k, 1]]}"
        for k, each in steady.links.items()
        if each.waiting.unstable
    ]
    if not links:
        return "A replica"
    return f"The link {links[0]}" if len(links) == 1 else f"Each of the links {listing(links)}"


def _describe_gaps(
    gaps: Gaps, texts: dict[Gap, str], most_apps: int = 6, **blanks: str
) -> list[str]:
    return [
        texts[gap].format(apps=listing(apps, most_apps), **blanks) for gap, apps in gaps.items()
    ]


def _how_to_run_longer(table: str, has_duration: bool) -> str:
    return f"Raise {table}.{'duration' if has_duration else 'length_factor'}."


def _contradictions(measurement: Measurement) -> Iterator[str]:
    metrics = dict.fromkeys(
        f"{key} of {name}"
        for by_engine in (measurement.steady, measurement.failures)
        for one, other in combinations([each.groups.apps for each in by_engine.values()], 2)
        for name in one
        for key, estimate in one[name].estimates.items()
        if _are_apart(estimate, other[name].estimates.get(key, Estimate()))
    )
    if metrics:
        yield (
            f"The engines contradict each other on {listing(metrics)}. With start = "
            '"empty" that shows that the shorter run has not settled; otherwise please report it.'
        )


def _are_apart(one: Estimate, other: Estimate) -> bool:
    lower, upper = sorted((one, other), key=lambda estimate: estimate.value)
    reach = (lower.high - lower.value) + (upper.value - upper.low)
    return upper.value - lower.value > _CONTRADICTION * reach
