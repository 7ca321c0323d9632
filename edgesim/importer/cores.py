"""The services that the user gives cores: finding their queues, and telling what came of it."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from statistics import fmean
from typing import Literal

import numpy as np

from edgesim.errors import InputError, listing, plural, suggestion
from edgesim.importer import queueing
from edgesim.importer.account import Account
from edgesim.importer.entries import Load
from edgesim.importer.visits import Visit

AUTO = "auto"
EVERY_SERVICE = "*"
MOST_CORES = 10_000

Cores = Mapping[str, int | str] | Literal["auto"]
"""By service, a number or "auto"; or "auto" for all."""

_ALL_TRACED = 0.999
_NORMAL_95 = 1.96
_FAR = 2
_BRIEF = 5.0
"""In ms. Shorter work is blurred by times that are cut to whole ms."""


def checked_cores(cores: object) -> dict[str, int | None]:
    """By service or `EVERY_SERVICE`. None stands for "auto"."""
    if cores is None or cores == AUTO:
        return {EVERY_SERVICE: None} if cores else {}
    if not isinstance(cores, Mapping):
        raise InputError('cores: must be "auto", or go by service, as in {"db": 4}.')
    checked: dict[str, int | None] = {}
    for service, count in cores.items():
        text = str(count).strip()
        if text != AUTO and not (
            text.isdecimal() and len(text) < 9 and 0 < int(text) <= MOST_CORES
        ):
            why = f"must be auto, or a whole number from 1 to {MOST_CORES:,}"
            raise InputError(f"cores of {service}: {text[:30]!r} {why}.")
        checked[str(service)] = None if text == AUTO else int(text)
    return checked


def find_work(
    visits: list[Visit],
    asked: dict[str, int | None],
    services: set[str],
    load: Load,
    account: Account,
) -> dict[str, int]:
    """Set the work of the visits that have cores, and return those by service.

    `visits` are of all traces, since broken ones and health checks took their turn too.
    """
    if unreached := sorted(asked.keys() - services - {EVERY_SERVICE}):
        hint = suggestion(unreached[0], sorted(services))
        raise InputError(f"cores: the users' requests reach no service {unreached[0]!r}. {hint}")
    wanted = dict.fromkeys(sorted(services), asked[EVERY_SERVICE]) if EVERY_SERVICE in asked else {}
    wanted |= {service: count for service, count in asked.items() if service != EVERY_SERVICE}
    by_service = defaultdict(list)
    for visit in visits:
        if visit.service in wanted:
            by_service[visit.service].append(visit)
    cores = {}
    for service, count in wanted.items():
        _count_ordinary_errors_as_served(by_service[service])
        served = [visit for visit in by_service[service] if not (visit.is_opaque or visit.is_error)]
        if not served and count:
            raise InputError(f"cores: no visit to {service} ended well, so its work is unknown.")
        if count := count or _guess(served, load):
            cores[service] = count
            _take_out(served, count, load, account)
            account.doubts += _doubts_of_the_spans(by_service[service], served)
            account.read.append(_describe(served, count, is_guessed=wanted[service] is None))
    if unknown := sorted(wanted.keys() - cores.keys()):
        why = (
            "show no clear queue" if load.sampled >= _ALL_TRACED else "are too few to show a queue"
        )
        account.doubts.append(
            f"The traces {why} at {listing(unknown)}, so no cores were found. Trace every request "
            "at a higher load, or give the number."
        )
    return cores


def _count_ordinary_errors_as_served(visits: list[Visit]) -> None:
    """An error had a core too, unless it was far quicker or far slower than the others."""
    seen = [visit for visit in visits if not visit.is_opaque]
    durations = [visit.duration for visit in seen if not visit.is_error]
    if not durations:
        return
    short, long = np.quantile(durations, [0.1, 0.99])
    for visit in seen:
        if short / _FAR <= visit.duration <= long * _FAR:
            visit.is_error = False


def _doubts_of_the_spans(visits: list[Visit], served: list[Visit]) -> Iterator[str]:
    service = visits[0].service
    unseen = sum(visit.is_opaque and not visit.is_error for visit in visits)
    if unseen > len(visits) / 20:
        yield f"{service} lacks the spans of {unseen:,} visits. Waiting for those passes for work."
    is_brief = fmean(visit.work or 0.0 for visit in served) < _BRIEF
    if is_brief and len(served) > 10 and fmean(visit.is_coarse for visit in served) > 0.5:
        yield f"The times of {service} are cut to whole ms, which is too coarse for its work."


def _by_instance(visits: list[Visit]) -> tuple[list[list[Visit]], int]:
    """The visits of each instance, and how many ran side by side, but for brief overlaps."""
    groups = defaultdict(list)
    for visit in visits:
        groups[visit.instance].append(visit)
    if len(groups) > len(visits) / 2:  # such ids name no process
        return [visits], 1
    begins = np.sort([min(visit.start for visit in group) for group in groups.values()])
    ends = np.sort([max(visit.end for visit in group) for group in groups.values()])
    starts = [visit.start for visit in visits]
    alive = begins.searchsorted(starts, "right") - ends.searchsorted(starts)
    return list(groups.values()), max(math.ceil(np.quantile(alive, 0.9)), 1)


def _guess(visits: list[Visit], load: Load) -> int | None:
    if not visits or load.sampled < _ALL_TRACED:
        return None
    queues, instances = _by_instance(visits)
    cores = queueing.likeliest_cores(max(queues, key=len))
    return cores and cores * instances


def _take_out(visits: list[Visit], cores: int, load: Load, account: Account) -> None:
    service = visits[0].service
    queues, instances = _by_instance(visits)
    if cores % instances:
        account.doubts.append(
            f"The {instances} instances of {service} cannot share {plural(cores, 'core')} evenly, "
            "so they were taken for one queue. Give the cores of all together."
        )
        queues = [visits]
        instances = 1
    if instances > 1:
        account.doubts.append(
            f"The {instances} instances of {service} have one queue in the scenario. If each has "
            "its own, they wait longer than it shows."
        )
    each = cores // instances
    if load.sampled < _ALL_TRACED:
        rate = len(visits) / instances / load.sampled / load.window
        queueing.take_out_by_formula(visits, each, rate)
        account.doubts.append(
            f"A sample does not show who waited for whom at {service}. Its work is a formula's "
            "estimate, and too high if calls wait before their span begins."
        )
        return
    effects = [queueing.take_out_queueing(queue, each) for queue in queues]
    effect = fmean(effects, list(map(len, queues)))
    if queueing.is_strong(effect):
        likely = "It may have more cores, or a delay that needs none"
        if effect > 0:
            likely = "It may have fewer cores, or wait for something else"
        account.doubts.append(
            f"With {plural(cores, 'core')}, the work of {service} comes out "
            f"{'longer' if effect > 0 else 'shorter'} in a crowd. {likely}."
        )


def _describe(visits: list[Visit], cores: int, is_guessed: bool) -> str:
    works = np.array([visit.work or 0.0 for visit in visits])
    margin = _NORMAL_95 * works.std() / math.sqrt(len(works))
    work = f"{works.mean():.4g}" + (f" ± {margin:.2g}" if margin > 1e-4 * works.mean() else "")
    waiting = fmean(visit.waiting for visit in visits)
    size = plural(cores, "core") + (", by the look of its queue" if is_guessed else "")
    return (
        f"{visits[0].service} has {size}. A visit works for {work} ms, and waited {waiting:.3g} ms."
    )
