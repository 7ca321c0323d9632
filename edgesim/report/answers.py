"""The answers of `growth`, `upgrade` and `diff`, in words and short tables."""

import math
from collections import defaultdict
from collections.abc import Iterator

from edgesim.errors import listing, plural
from edgesim.model.shown_units import RateUnit
from edgesim.report.console import print_lines, print_table
from edgesim.report.text_table import TextTable
from edgesim.results import words
from edgesim.results.answers import (
    AppGrowth,
    Diff,
    Growth,
    ReplicaDiff,
    Simulated,
    Upgrade,
)
from edgesim.results.targets import is_shown_above

_MOST_ROWS = 10
"""Of each table. The file has them all."""
_WEAK_POINTS = {
    "distance": "its routes and its work take too long at any load",
    "failures": "failures take too many requests at any load",
    "failover": "its replicas lack the room for each other's load during failures",
    "replica": "its replica on {} is too slow",
    "link": "the link from {} is too full",
}
_REMAINDERS = {
    "distance": ("distance", "a site nearer to the users, shorter links or a higher max_replicas"),
    "replicas": ("the replicas' own time", "faster replicas, or a longer deadline"),
    "failures": ("failures", "more reliable parts, more sites nearby or a higher max_replicas"),
}
"""Each in words, with what might help."""
_BASES = {
    "with_failures": "measured with failures",
    "without_failures": "measured without failures",
    "predicted": "predicted without failures",
}


def _print_more(count: int, noun: str) -> None:
    if count > _MOST_ROWS:
        print_lines([f"and {plural(count - _MOST_ROWS, f'more {noun}')}"])


def print_growth(answer: Growth) -> None:
    """The factor, what gives way, what the simulation showed, and each app's own factor."""
    print_lines(_growth_lines(answer))
    table = TextTable("app", "target", "gives way", "factor", left=3)
    by_factor = sorted(answer.apps.items(), key=lambda app: _or_infinite(app[1].factor))
    for name, app in by_factor[:_MOST_ROWS]:
        weak_point = " ".join(filter(None, [app.gives_way, app.where])) or "-"
        table.add_row(name, app.target, weak_point, words.number(app.factor, 3))
    print_table(table)
    _print_more(len(by_factor), "app")


def _or_infinite(factor: float | None) -> float:
    return math.inf if factor is None else factor


def _growth_lines(answer: Growth) -> Iterator[str]:
    if answer.factor is None:
        yield "No load that was tried makes an app miss its target."
        return
    factor = words.number(answer.factor, 3)
    subject = "The plan" if answer.planned_for is None else "Planned anew, the network"
    if answer.factor == 0:
        yield f"{subject} misses a target however small the load is."
    elif answer.is_unbounded:
        yield f"{subject} takes at least {factor} times the users' own load. No more was tried."
    elif answer.factor < 1:
        is_shown = answer.high is not None and answer.high <= 1
        verb = "misses" if is_shown else "may miss"
        yield f"{subject} takes only {factor} times the users' own load: it {verb} a target now."
    else:
        yield f"{subject} takes {factor} times the users' own load before an app misses its target."
    if answer.planned_for is not None:
        made_for = words.times_the_load(answer.planned_for)
        yield f"That is the best plan found, made for {made_for}. A better one may exist."
    if answer.first:
        yield f"The first to miss is {answer.first}{_why(answer.apps[answer.first])}."
    yield from _confirmation_lines(answer)


def _confirmation_lines(answer: Growth) -> Iterator[str]:
    shown = []
    if answer.low:
        shown.append(f"every target met at {words.number(answer.low, 3)}")
    if answer.high is not None:
        shown.append(f"one missed at {words.number(answer.high, 3)}")
    if shown:
        yield f"Simulation shows {', and '.join(shown)} times the load."
    if answer.high is None or (answer.factor and not answer.low):
        yield (
            "The simulations were too short to settle more. "
            "Raise length_factor, or duration if you have set one."
        )
    if answer.found_by == "simulation":
        yield "The factor is the simulation's, since the formula was off or does not apply."


def _why(app: AppGrowth) -> str:
    if app.gives_way is None:
        return f" ({app.target})"
    return f" ({app.target}): {_WEAK_POINTS[app.gives_way].format(app.where)}"


def print_upgrade(answer: Upgrade) -> None:
    """The best site or why there is none, and the best few beside the network as it is."""
    print_lines(_upgrade_lines(answer))
    has_failures = bool(answer.simulated and answer.simulated.late_or_lost)
    measured = ["simulated late", "with failures"] if has_failures else ["simulated late"]
    table = TextTable("site", "gain", *map(words.label, answer.objectives), *measured)

    def add(name: str, gain: str, scores: dict[str, float], simulated: Simulated | None) -> None:
        shares = filter(None, [simulated.late, simulated.late_or_lost] if simulated else [])
        values = (words.amount(key, value) for key, value in scores.items())
        table.add_row(name, gain, *values, *(words.percent(share.value) for share in shares))

    add("nothing added", "", answer.objectives, answer.simulated)
    helping = [site for site in answer.sites if site.gain or site.objectives != answer.objectives]
    for site in helping[:_MOST_ROWS]:
        add(site.node, words.amount(answer.objective, site.gain), site.objectives, site.simulated)
    print_table(table)
    _print_more(len(helping), "site")


def _upgrade_lines(answer: Upgrade) -> Iterator[str]:
    name = answer.objective
    label = words.label(name)
    now = words.amount(name, answer.objectives[name])
    least = words.amount(name, answer.least)
    best = answer.sites[0]
    cause, remedy = _REMAINDERS.get(answer.remainder, (None, None))
    if answer.limit == "capacity":
        then = words.amount(name, best.objectives[name])
        yield f"Add {answer.add} at {best.node}: {label} falls from {now} to {then}."
        line = f"With ample capacity at every site it would be {least}"
        yield f"{line}, and that much is from {cause}." if cause else f"{line}."
    elif answer.limit == "more":
        yield f"At no one site does {answer.add} lower {label}, which is {now}."
        yield f"Ample capacity everywhere gives {least}: try more CPU, or another resource."
    elif cause:
        yield f"The limit is {cause}, not capacity: with any capacity, {label} stays {now}."
        yield f"Try {remedy}."
    elif name == "deadline_violation" and answer.objectives[name] == 0:
        yield f"The {label} is 0 already. To lower the share late, add --objective miss_ratio."
    else:
        yield f"More capacity does not lower {label}, which is {now}."
    yield from _refutation(answer.simulated, best.simulated)
    if (at_first := words.amount(name, answer.at_first)) != now:
        yield f"The present plan has {at_first}: planning again, with nothing added, gives {now}."
    line = f"{plural(len(answer.sites), 'site')} tried"
    if answer.untried:
        line += f" (a longer placement.time_limit also tries {listing(answer.untried, 3)})"
    line += f", and ranked by the model at {words.times_the_load(answer.planned_factor)}."
    yield f"{line} The simulations are at {words.times_the_load(answer.load_factor)}."


def _refutation(before: Simulated | None, after: Simulated | None) -> Iterator[str]:
    """A line if the best site's plan was shown to be worse than the plan without it."""
    if before is None or after is None:
        return
    shares = {
        "late": (before.late, after.late),
        "late or lost with failures": (before.late_or_lost, after.late_or_lost),
    }
    for what, (old, new) in shares.items():
        # A share in overload has no upper end.
        if old and new and is_shown_above(new, old.value if old.high is None else old.high):
            then = words.percent(new.value)
            yield f"But the simulation then has {then} {what}, up from {words.percent(old.value)}."
            return


def print_diff(answer: Diff, unit: RateUnit) -> None:
    """The counts, the cost, and tables of the replicas, the load and the shares on time."""
    if answer.is_empty:
        print_lines(["The two plans are the same."])
    else:
        counts = {"started": answer.started, "stopped": answer.stopped, "resized": answer.resized}
        replicas = ", ".join(f"{len(each):,} {verb}" for verb, each in counts.items())
        rates = [move.rate for move in answer.moved if move.before and move.after]
        moved = words.number(sum(rates) * unit.factor)
        print_lines([f"Replicas: {replicas}. Load that moves: {moved} requests{unit.symbol}."])
    cost = answer.cost
    if cost.change:
        line = f"The cost goes from {words.number(cost.before)} to {words.number(cost.after)}"
        print_lines([f"{line} ({cost.change / cost.before:+.1%})." if cost.before else f"{line}."])
    _print_replicas(answer)
    _print_moves(answer, unit)
    _print_shares(answer, unit)


def _print_replicas(answer: Diff) -> None:
    replicas = [*answer.started, *answer.stopped, *answer.resized]
    if not replicas:
        return

    def size(cpu: float | None, cores: float | None) -> str:
        if cpu is None:
            return "-"
        return f"{words.number(cpu)} MI/ms" if cores is None else f"{words.number(cores)} cores"

    def change(replica: ReplicaDiff) -> float:
        return abs((replica.cpu_after or 0.0) - (replica.cpu_before or 0.0))

    table = TextTable("replica of", "on", "before", "after", left=2)
    for each in sorted(replicas, key=change, reverse=True)[:_MOST_ROWS]:
        before = size(each.cpu_before, each.cores_before)
        table.add_row(each.app, each.node, before, size(each.cpu_after, each.cores_after))
    print_table(table)
    _print_more(len(replicas), "replica")


def _print_moves(answer: Diff, unit: RateUnit) -> None:
    """Without their sources."""
    moves: dict[tuple[str, str, str], float] = defaultdict(float)
    for move in answer.moved:
        moves[move.app, move.before or "(new)", move.after or "(gone)"] += move.rate
    if not moves:
        return
    table = TextTable("load of", "from", "to", f"requests{unit.symbol}", left=3)
    for names, rate in sorted(moves.items(), key=lambda move: -move[1])[:_MOST_ROWS]:
        table.add_row(*names, words.number(rate * unit.factor))
    print_table(table)
    _print_more(len(moves), "move")


def _print_shares(answer: Diff, unit: RateUnit) -> None:
    changed = [(name, share) for name, share in answer.on_time.items() if share.change]
    if not changed:
        return
    loads = dict.fromkeys(
        f"{words.number(load * unit.factor)} requests{unit.symbol} ({words.times_the_load(factor)})"
        for load, factor in zip(answer.loads, answer.load_factors, strict=True)
    )
    print_lines([f"On time, {_BASES[answer.basis]}, at {' and then '.join(loads)}:"])
    table = TextTable("app", "before", "after", "points", "")
    for name, share in sorted(changed, key=lambda app: -abs(app[1].change))[:_MOST_ROWS]:
        points = f"{'+' if share.change > 0 else ''}{words.number(100 * share.change, 3)}"
        remark = "may be chance" if share.is_shown is False else ""
        table.add_row(name, words.percent(share.before), words.percent(share.after), points, remark)
    print_table(table)
    _print_more(len(changed), "app")
