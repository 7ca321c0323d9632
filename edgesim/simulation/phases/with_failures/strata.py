"""Measuring where outages are too rare or too long to wait for.

A timeline costs little however long it is, so it is drawn with hundreds of outages. An app's time
on it falls into three *strata*:

- It is *disturbed* while any of its flows is off its usual route, its replica is down, or a backlog
  is left.
- The *onset* of a failure is when the requests are sent that it catches: those under way, and
  those until it is detected. That is brief, but where failover works, nearly all loss is there.
- The rest is *calm*.

Real requests are sent in a few short *windows* of each stratum, and each window is weighed by the
share of the time that it stands for.

The strata only decide where to look. Every moment may be drawn, so they add no bias.
"""

import math
from typing import NamedTuple

import numpy as np

from edgesim.core.arrays import BoolArray, FloatArray
from edgesim.model.constraints import is_stable
from edgesim.model.problem import ROUNDING
from edgesim.simulation.deployment import Deployment
from edgesim.simulation.failures.rerouting import RoutedReplica
from edgesim.simulation.sizing.fluid import Fluid, backlog_ends
from edgesim.simulation.traffic.arrivals import offered_load

WINDOWS = 4
"""For each stratum and replication, in a run of the usual length."""
STRATA = 3
"""Calm time, disturbed time and onsets."""

_LEAST_EFFORT = 0.1
MOST_EFFORT = 1 - (STRATA - 1) * _LEAST_EFFORT
"""A stratum's share of the measured time is its share of all time, within these two bounds."""

_STAYS = 5
"""In mean times at a replica. Under 1% of its requests have been there for longer."""


class Window(NamedTuple):
    """A span of a timeline in which an app's requests are measured."""

    start: float
    length: float
    weight: float
    """The share of the app's time that it stands for."""


class Stratum(NamedTuple):
    """Some stretches of a timeline, in order."""

    starts: FloatArray
    lengths: FloatArray


def longest_stay(deployment: Deployment, app: int) -> float:
    """A time within which nearly all of an app's requests leave their replica, in calm time."""
    profile = deployment.profiles[app]
    load = deployment.replica_load[app]
    is_calm = (load > 0) & is_stable(load, deployment.service_rate[app])
    load = load[is_calm]
    speed = deployment.service_rate[app, is_calm]
    service = profile.parts * deployment.cores[app, is_calm] / speed
    waiting = load / speed / (speed - load)
    variability = max((1 + profile.service.variance) / 2, 1.0)
    return _STAYS * variability * float((service + waiting).max(initial=0.0))


def strata_of(
    deployment: Deployment,
    followed: list[tuple[RoutedReplica, Fluid | None]],
    first: float,
    last: float,
    onset: tuple[float, float],
) -> list[Stratum]:
    """An app's calm time between two moments, its disturbed time, and the onsets.

    Those begin and end at the times `onset`, counted from each failure that catches requests.
    """
    spans = [_rerouted(deployment, replica) for replica, _ in followed]
    spans += [_down_or_behind(fluid) for _, fluid in followed if fluid is not None]
    failures = np.concatenate([_catching_failures(replica, fluid) for replica, fluid in followed])
    return _layered([np.concatenate(spans, axis=1), np.add.outer(onset, failures)], first, last)


def _layered(layers: list[FloatArray], first: float, last: float) -> list[Stratum]:
    """The time outside all spans, and that in each layer of them. A later layer hides an earlier.

    A layer has a row of starts and a row of stops.
    """
    numbers = np.arange(1, len(layers) + 1)[:, np.newaxis]
    layer_of_span = np.repeat(numbers, [layer.shape[1] for layer in layers])
    is_in_layer = (layer_of_span == numbers).astype(np.float64)
    opens, closes = np.concatenate(layers, axis=1)
    times, spans_open = offered_load(opens, closes, is_in_layer, first, last)
    on_top = np.where(spans_open > 0, numbers, 0).max(axis=0)
    changes = np.flatnonzero(np.diff(on_top, prepend=-1))
    starts = times[changes]
    lengths = np.diff(starts, append=last)
    members = [on_top[changes] == number for number in range(len(layers) + 1)]
    return [Stratum(starts[each], lengths[each]) for each in members]


def _rerouted(deployment: Deployment, replica: RoutedReplica) -> FloatArray:
    """The starts and stops of the flows that reach a replica as a backup, or by a detour."""
    intervals = replica.intervals
    shortest = np.full(len(deployment.flow_rate), np.inf)
    np.minimum.at(shortest, intervals.flow, intervals.delay)
    is_detour = intervals.delay > shortest[intervals.flow] * (1 + ROUNDING)
    is_backup = deployment.plan.flow_target[intervals.flow] != replica.node
    return np.array([intervals.start, intervals.stop])[:, is_detour | is_backup]


def _down_or_behind(fluid: Fluid) -> FloatArray:
    """The starts and stops of the spans in which a replica loses its load, or has a backlog."""
    loses_load = (fluid.speed == 0) & _has_load(fluid)
    starts = fluid.times[:-1]
    stops = np.where(loses_load, fluid.times[1:], backlog_ends(fluid))
    return np.array([starts, stops])[:, stops > starts]


def _catching_failures(replica: RoutedReplica, fluid: Fluid | None) -> FloatArray:
    """When a replica fails while it has load. For `NOWHERE`, when a flow loses its route."""
    if fluid is None:
        return np.unique(replica.intervals.start)
    is_serving = (fluid.speed > 0) & _has_load(fluid)
    fails_after: BoolArray = is_serving[:-1] & (fluid.speed[1:] == 0)
    return fluid.times[1:-1][fails_after]


def _has_load(fluid: Fluid) -> BoolArray:
    """By span. Rates that have come and gone leave rounding, which is no load."""
    return fluid.load > ROUNDING * float(fluid.load.max())


def draw_windows(
    stratum: Stratum, count: int, duration: float, whole: float, rng: np.random.Generator
) -> list[Window]:
    """Draw windows at even steps through a stratum, on a timeline that is `whole` ms long.

    All strata together get about `duration` ms. Each stretch is cut into equal windows, so that
    none reaches out of it.
    """
    ends = np.cumsum(stratum.lengths)
    if not len(ends):
        return []
    total = float(ends[-1])
    longest = duration * min(max(total / whole, _LEAST_EFFORT), MOST_EFFORT) / count
    moments = (np.arange(count) + rng.random()) / count * total
    windows = []
    for moment in moments.tolist():
        k = min(int(np.searchsorted(ends, moment, "right")), len(ends) - 1)
        stretch = float(stratum.lengths[k])
        pieces = math.ceil(stretch / longest)
        length = stretch / pieces
        piece = np.clip((moment - ends[k] + stretch) // length, 0, pieces - 1)
        start = float(stratum.starts[k] + piece * length)
        windows.append(Window(start, length, total / whole / count))
    return windows
