"""Names and numbers as people read them, for the terminal and the figures."""

import math
from collections.abc import Iterable, Iterator, Mapping
from itertools import compress

import numpy as np

from edgesim.analytic.failures.obstacles import misses_target
from edgesim.analytic.queues.asking import is_approximated
from edgesim.analytic.services.exactness import approximations
from edgesim.core.units import DAY, HOUR, TIME
from edgesim.errors import listing, plural
from edgesim.model import Plan, Problem
from edgesim.model.allocation import cores_held
from edgesim.model.links import links_can_queue
from edgesim.results.metrics import is_share, metric_of
from edgesim.results.records import Comparison, PlacementRecord
from edgesim.results.sweep_records import Mean

PHASES = {"fault_free": "without failures", "with_failures": "with failures"}
METHODS = {"lindley": "Lindley's recursion", "event_loop": "the event loop"}
NOTICEABLE = 0.005
"""A factor on the load that is nearer than this to 1 is shown as 1."""
_RARE = 1e-6
"""A smaller share is written with an exponent."""
_LEAST_IN_FULL = 1e-4
"""So is any smaller number."""
_NOISE = 1e-13
"""A smaller share may be no more than the rounding of one minus a share."""
_MOST_NINES = 1e-10
"""No more nines are written out than one minus this has."""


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


def span(least: float, most: float) -> str:
    """`2 to 5`, or one number if the two look the same."""
    return " to ".join(dict.fromkeys([number(least, 3), number(most, 3)]))


def times_the_load(factor: float) -> str:
    """`5.31 times the users' load`, or `the users' own load`."""
    if abs(factor - 1) < NOTICEABLE:
        return "the users' own load"
    return f"{number(factor, 3)} times the users' load"


def percent(share: float | None) -> str:
    """With at least two digits of its distance from 0% or from 100%."""
    if share is None:
        return "-"
    if 0 < abs(share) < _NOISE:
        return "~0%"
    if 0 < share < _RARE:
        return f"{100 * share:.1e}%"
    if 1 - _MOST_NINES < share < 1:
        return "~100%"
    zeros = _zeros(share)
    return f"{share:.{max(min(zeros, 3), zeros - 1)}%}"


def _zeros(share: float) -> int:
    """The decimal place of the first digit of a share's distance from 0 or 1; or 0 at either."""
    distance = min(share, 1 - share)
    if distance <= 0:
        return 0
    return -math.floor(math.log10(max(distance, _MOST_NINES) * (1 + _RARE)))


def exact_percent(share: float) -> str:
    """A share that someone chose, such as a target, with the digits that they gave it."""
    return f"{100 * share:.8g}%"


def percent_range(low: float | None, high: float | None) -> str:
    """Two shares with the same decimals, rounded outwards and kept within 0 to 100%."""
    low = min(max(low or 0.0, 0.0), 1.0)
    high = 1.0 if high is None else min(high, 1.0)
    if _NOISE <= high < _RARE:
        return f"{percent(low).removesuffix('%')}–{percent(high)}"
    if high < _NOISE:
        return "0–0%"
    decimals = max(_zeros(low) - 1, _zeros(high) - 1, 1)
    if high > low:  # digits far finer than the interval is wide tell nothing
        width_digit = -math.floor(math.log10(100 * max(high - low, _MOST_NINES)))
        decimals = min(max(decimals, width_digit + 1), width_digit + 3)
    steps = 10 ** (decimals + 2)
    low = math.floor(round(low * steps, 3)) / steps
    high = math.ceil(round(high * steps, 3)) / steps
    return f"{100 * low:.{decimals}f}–{high:.{decimals}%}"


def amount(metric: str, value: float | None) -> str:
    """A metric's value, with its unit."""
    if is_share(metric) or value is None:
        return percent(value)
    return f"{number(value)} {metric_of(metric).unit}".strip()


def interval(metric: str, comparison: Comparison) -> str:
    """From low to high."""
    low = comparison.low
    high = comparison.high
    if low is None:
        return "-"
    if is_share(metric) and (comparison.simulated or 0.0) <= 1:
        return percent_range(low, high)
    if is_share(metric):  # elastic replicas may use more than they were given
        return f"{percent(low)}–{percent(high)}"
    return f"over {number(low)}" if high is None else number_range(low, high)


def number_range(low: float, high: float) -> str:
    """Two numbers with the same decimals: enough for four digits of the greater."""
    if high < _LEAST_IN_FULL:
        return f"{number(low)}–{number(high)}"
    decimals = max(3 - math.floor(math.log10(high)), 0)
    return f"{low:,.{decimals}f}–{high:,.{decimals}f}"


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
    """On real servers, or with services, a sentence on where the formulas are exact."""
    if problem.has_calls:
        yield _exactness_of_calls(problem, plans)
        return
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


def _exactness_of_calls(problem: Problem, plans: Iterable[Plan]) -> str:
    by_reason: dict[str | None, list[str]] = {}
    by_plan = (approximations(problem, plan) for plan in plans)
    for name, *reasons in zip(problem.apps.class_of, *by_plan, strict=True):
        by_reason.setdefault(next(filter(None, reasons), None), []).append(name)
    verdicts = (
        f"approximate for {listing(names, 3)} ({reason})"
        if reason
        else f"exact for {listing(names, 3)}"
        for reason, names in by_reason.items()
    )
    return f"As planned, the formula's mean is {'; '.join(verdicts)}. Its tail is approximate."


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


def targets_kept(placed: PlacementRecord) -> int:
    """How many apps keep their target for the share on time."""
    return sum(not misses_target(app.refined, app.target) for app in placed.targets.values())


def targets(placed: PlacementRecord) -> Iterator[str]:
    """A sentence on the targets for the share on time, if there are any."""
    if not placed.targets:
        return
    name, worst = min(placed.targets.items(), key=lambda app: app[1].refined - app[1].target)
    target = exact_percent(worst.target)
    yield (
        f"Targets kept, by the refined formula at the planned load: {targets_kept(placed)} of "
        f"{len(placed.targets)}. Lowest: {name}, {percent(worst.refined)} for {target}."
    )


def axis_label(metric: str) -> str:
    """A metric's name with the unit of `scaled`."""
    name, unit, *_ = metric_of(_plain(metric))
    capitalised = name[:1].upper() + name[1:]
    if metric.endswith("_simulated"):
        capitalised += ", measured"
    return f"{capitalised} ({unit})" if unit else capitalised


def scaled(metric: str, value: float) -> float:
    """A value for an axis: shares in percent."""
    return 100 * value if is_share(_plain(metric)) else value


def mean_over_seeds(metric: str, values: Mapping[int, float]) -> str:
    """The mean ± the half-width of its 95% interval, in the unit of `axis_label`."""
    if not values:
        return "-"
    _, mean, _, high = Mean.of([scaled(metric, value) for value in values.values()])
    text = percent(mean / 100).removesuffix("%") if is_share(_plain(metric)) else number(mean, 3)
    return text if high is None else f"{text} ± {number(high - mean, 2)}"


def _plain(metric: str) -> str:
    """Without the ending that a column of a sweep has."""
    return metric.removesuffix("_simulated").removesuffix("_predicted")


def weighed(apps: list[str]) -> str:
    """The sentence on the apps whose outages were not waited for."""
    return f"The rare outages of {listing(apps, 3)} were sought out, and weighed by their odds."
