"""Names and numbers as people read them, for the terminal and the figures."""

import math
from collections.abc import Iterable, Iterator, Mapping
from itertools import compress

import numpy as np

from edgesim.analytic.failures.obstacles import misses_target
from edgesim.analytic.queues.asking import is_approximated
from edgesim.core.units import DAY, HOUR, TIME
from edgesim.errors import listing, plural
from edgesim.model import Plan, Problem
from edgesim.model.allocation import cores_held
from edgesim.model.links import links_can_queue
from edgesim.results.metrics import is_share, metric_of
from edgesim.results.records import Comparison, Findings, PlacementRecord
from edgesim.results.sweep_records import Mean

PHASES = {"fault_free": "without failures", "with_failures": "with failures"}
METHODS = {"lindley": "Lindley's recursion", "event_loop": "the event loop"}
_MANY_LATE = 0.01
"""A plan that leaves this share of requests late comes with advice."""


def label(metric: str) -> str:
    """A metric's name in words."""
    return metric_of(metric).label


def number(value: float | None, digits: int = 4) -> str:
    """With about `digits` significant digits, and never a false zero."""
    if value is None:
        return "-"
    if abs(value) >= 10 ** (digits - 1):
        return f"{value:,.0f}"
    if abs(value) < 1:
        digits = min(digits, 3 if abs(value) >= 0.1 else 2 if abs(value) >= 1e-3 else 1)
    return f"{value:.{digits}g}"


def percent(share: float | None) -> str:
    """With enough digits to tell it from 0% and from 100%."""
    if share is None:
        return "-"
    if 0 < share < 1e-5:
        return "<0.001%"
    if 1 - 1e-5 < share < 1:
        return ">99.999%"
    nearest_end = min(share, 1 - share)
    decimals = min(max(-math.floor(math.log10(nearest_end)), 1), 3) if nearest_end > 0 else 0
    return f"{share:.{decimals}%}"


def amount(metric: str, value: float | None) -> str:
    """A metric's value, with its unit."""
    if is_share(metric) or value is None:
        return percent(value)
    return f"{number(value)} {metric_of(metric).unit}".strip()


def interval(metric: str, comparison: Comparison) -> str:
    """From low to high."""
    show = percent if is_share(metric) else number
    if comparison.low is None:
        return "-"
    low = show(comparison.low).removesuffix("%")
    return f"over {low}" if comparison.high is None else f"{low}–{show(comparison.high)}"


def count(value: float) -> str:
    """A large number, roughly."""
    for size, word in ((1e12, "trillion"), (1e9, "billion"), (1e6, "million")):
        if value >= 0.995 * size:
            return f"{number(value / size, 3)} {word}"
    return f"{value:,.0f}"


def time_unit(span: float) -> tuple[str, float]:
    """The unit that suits a span of ms, and its ms."""
    units = (("d", 1.5 * DAY), ("h", HOUR), ("min", 60_000), ("s", 1000))
    name = next((name for name, least in units if span >= 2 * least), "ms")
    return name, float(TIME.units[name])


def duration(time: float) -> str:
    """`4 h 40 min`, or `0.25 s`."""
    parts = []
    left = round(time, 3)
    for name in ("d", "h", "min") if time != DAY else ("h",):
        whole, left = divmod(left, float(TIME.units[name]))
        if whole:
            parts.append(f"{whole:.0f} {name}")
    if left or not parts:
        parts.append(f"{left / 1000:.6g} s")
    return " ".join(parts)


def counted(sizes: Mapping[str, int]) -> str:
    """`27 nodes, 1 app`, from counts by plural noun."""
    return ", ".join(plural(quantity, noun[:-1]) for noun, quantity in sizes.items())


def replicas(problem: Problem, plan: Plan) -> str:
    """`3 replicas`, and on real servers `3 replicas on 12 cores`."""
    text = plural(int(plan.replicas.sum()), "replica")
    if not problem.has_real_servers:
        return text
    cores = number(cores_held(problem, plan).sum())
    return f"{text} on {cores} core" if cores == "1" else f"{text} on {cores} cores"


def exactness(problem: Problem, plans: Iterable[Plan]) -> Iterator[str]:
    """On real servers, a sentence on where the queues' formulas are exact."""
    if not problem.has_real_servers:
        return
    is_rough = np.any([is_approximated(problem, plan) for plan in plans], axis=0)
    exact = listing(compress(problem.apps.names, ~is_rough), 3)
    rough = listing(compress(problem.apps.names, is_rough), 3)
    if not is_rough.any():
        verdict = "exact for every app"
    elif is_rough.all():
        verdict = "approximate for every app"
    else:
        verdict = f"exact for {exact}; approximate for {rough}"
    yield f"The formula for the replicas (M/G/c) is {verdict}."
    if links_can_queue(problem):
        yield "That for the links is approximate."


def bound(value: float, problem: Problem, metric: str = "deadline_violation") -> str:
    """What a lower bound proves. On the paper's servers, more headroom can always get below it."""
    plan = "plan without headroom"
    if problem.has_real_servers:
        plan = "plan"
    elif problem.apps.has_percentile.any():
        plan = "plan whose headroom keeps the usual cap"
    article = "an" if metric in ("energy", "unavailability") else "a"
    return f"No {plan} has {article} {label(metric)} below {amount(metric, value)}."


def bounds(placed: PlacementRecord, problem: Problem) -> Iterator[str]:
    """A sentence or two for each bound that says anything."""
    if placed.lower_bound and "deadline_violation" not in placed.bounds:
        yield bound(placed.lower_bound, problem)
    for metric, each in placed.bounds.items():
        if each.value and each.gap is not None:
            proved = bound(each.value, problem, metric)
            if each.within_violation is not None:
                proved = f"{proved[:-1]} at so small a violation."
            above = (
                f"is {percent(each.gap / each.value)} above that" if each.gap else "reaches that"
            )
            yield f"{proved} This one {above}."


def advice(placed: PlacementRecord) -> str | None:
    """For a planner whose plan leaves many requests late, and was not asked to avoid that."""
    is_asked = placed.targets or placed.objectives.keys() & {"miss_ratio", "late_or_lost"}
    is_searched = placed.algorithm != "given" and not is_asked
    if not is_searched or (placed.late_share or 0.0) < _MANY_LATE:
        return None
    return (
        "The deadline violation looks only at the worst flow. For the fewest late requests, use "
        "--placement hybrid --objective miss_ratio --objective cost."
    )


def targets_kept(placed: PlacementRecord) -> int:
    """How many apps keep their target for the share on time."""
    return sum(not misses_target(app.refined, app.target) for app in placed.targets.values())


def targets(placed: PlacementRecord) -> Iterator[str]:
    """A sentence on the targets for the share on time, if there are any."""
    if not placed.targets:
        return
    name, worst = min(placed.targets.items(), key=lambda app: app[1].refined - app[1].target)
    target = f"{100 * worst.target:.10g}%"
    yield (
        f"Targets kept, by the refined formula at the planned load: {targets_kept(placed)} of "
        f"{len(placed.targets)}. Lowest: {name}, {percent(worst.refined)} for {target}."
    )


def advice_on_failures(findings: Findings) -> str | None:
    """For a planner whose plan suffers from random failures, and was not made for them."""
    placed = findings.placement
    if not findings.failures or placed.targets or "late_or_lost" in placed.objectives:
        return None
    phase = findings.longest_failures
    sent = dict.fromkeys(phase.apps, 0.0)
    for flow in findings.longest_steady.flows:
        sent[flow.app] += flow.rate
    shares = [(rate, phase.apps[name].on_time.refined) for name, rate in sent.items() if rate]
    if not shares or any(share is None for _, share in shares):
        return None
    late = 1 - sum(rate * (share or 0.0) for rate, share in shares) / sum(sent.values())
    if late < (placed.late_share or 0.0) + _MANY_LATE:
        return None
    return (
        f"With failures, {percent(late)} of all requests are late or lost (refined). For a plan "
        "that holds, use --placement hybrid --objective late_or_lost --objective cost."
    )


def axis_label(metric: str) -> str:
    """A metric's name with the unit of `scaled`."""
    name, unit, *_ = metric_of(_plain(metric))
    capitalised = name[:1].upper() + name[1:]
    return f"{capitalised} ({unit})" if unit else capitalised


def scaled(metric: str, value: float) -> float:
    """A value for an axis: shares in percent."""
    return 100 * value if is_share(_plain(metric)) else value


def mean_over_seeds(metric: str, values: Mapping[int, float]) -> str:
    """The mean ± the half-width of its 95% interval, in the unit of `axis_label`."""
    if not values:
        return "-"
    _, mean, _, high = Mean.of([scaled(metric, value) for value in values.values()])
    return number(mean, 3) + ("" if high is None else f" ± {number(high - mean, 2)}")


def _plain(metric: str) -> str:
    """Without the ending that a column of a sweep has."""
    return metric.removesuffix("_simulated").removesuffix("_predicted")
