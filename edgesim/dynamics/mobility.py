"""Users who move: `commuting`, `wandering` by random waypoint, or `following` recorded tracks.

Each of the three returns the number of users by moment, app and node.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from edgesim.core import limits
from edgesim.core.arrays import FloatArray, IntArray
from edgesim.core.progress import Progress, no_progress
from edgesim.core.units import DAY, HOUR
from edgesim.dynamics.options import Commute, Waypoint
from edgesim.model.routes import delays_in_blocks, remoteness

_STEPS_OF_A_TRIP = 8
"""The places along a commute at which its station is looked up."""
_WORK_SHARE = 1 / 8
"""Of the stations: the most central ones are the work area, unless the scenario names one."""
_FEWEST_USERS = 1000
"""A step of time costs as much for fewer users as for this many."""
_LONG_WORK = 3_000_000
"""Users × steps of time. This takes some seconds, so progress is shown."""
_DIGITS = 9
"""Of a number of users, so that a station which all have left has exactly none."""


class Area(NamedTuple):
    """The area is where users can be: the stations, and which of them serves each place."""

    stations: IntArray
    position: FloatArray
    """By node, on a plane and in km; NaN where unknown."""
    nearest: Callable[[FloatArray], IntArray]
    """The station for each of some positions."""


class Tracks(NamedTuple):
    """Tracks are recorded movement: each row tells that a user was at a node at a time.

    Rows are sorted by user, then by time.
    """

    user: IntArray
    time: FloatArray
    node: IntArray
    app: IntArray
    """`EVERY_APP` where the file names none."""


EVERY_APP = -1


def central_stations(area: Area, links: csr_array) -> IntArray:
    """The most central stations, by their coordinates, or without any, by delays on the `links`."""
    position = area.position[area.stations]
    if np.isfinite(position).all():
        distance = np.linalg.norm(position - position.mean(axis=0), axis=1)
    else:
        distance = remoteness(delays_in_blocks(links, area.stations))[area.stations]
    count = math.ceil(_WORK_SHARE * len(area.stations))
    return area.stations[np.argsort(distance.round(9), kind="stable")[:count]]


def commuting(
    users: IntArray,
    area: Area,
    work_area: IntArray,
    options: Commute,
    moments: FloatArray,
    rng: np.random.Generator,
    progress: Progress,
) -> FloatArray:
    """The users at each of the `moments`, if some travel to work and back every day.

    The scenario's users are at home. `moments` are counted from a midnight. Each commuter keeps a
    workplace, and draws new times every day.
    """
    days = np.unique(moments // DAY)
    commutes = max(options.share * users.sum(), _FEWEST_USERS) * len(days)
    what = "commutes (commuters × days; shorten dynamics.duration, or take fewer users)"
    limits.require_within(commutes, limits.COMMUTES, what, "dynamics.mobility")
    progress = progress if commutes > _LONG_WORK else no_progress

    app, home = _one_by_one(rng.binomial(users, options.share))
    work = rng.choice(work_area, len(home))
    trips, trip = np.unique(np.column_stack([home, work]), axis=0, return_inverse=True)
    way = _stations_on_the_way(area, trips[:, 0], trips[:, 1])[:, trip.ravel()]
    changes = np.zeros((len(moments) + 1, *users.shape))
    changes[0] = users

    def travel(stations: IntArray, departure: FloatArray) -> None:
        for step in range(1, len(stations)):
            under_way = options.travel * (step - 0.5) / (len(stations) - 1)
            when = np.searchsorted(moments, departure + under_way)
            np.subtract.at(changes, (when, app, stations[step - 1]), 1)
            np.add.at(changes, (when, app, stations[step]), 1)

    # The run's own days are drawn first, so that the length of the past does not change them.
    for done, day in enumerate([*days[days >= 0], *days[days < 0]]):
        progress("moving the users", done, len(days))
        leave, back = rng.normal([[options.leave], [options.back]], options.spread, (2, len(home)))
        leave = leave.clip(0, DAY - 2 * options.travel)
        back = back.clip(leave + options.travel, DAY - options.travel)
        travel(way, day * DAY + leave)
        travel(way[::-1], day * DAY + back)
    return changes[:-1].cumsum(axis=0)


def _stations_on_the_way(area: Area, start: IntArray, end: IntArray) -> IntArray:
    """The stations along straight trips, by step and trip.

    Without positions, a user changes from `start` to `end` at half time.
    """
    part = np.linspace(0, 1, _STEPS_OF_A_TRIP)[:, np.newaxis]
    way = np.where(part < 0.5, start, end)
    first = area.position[start]
    places = first + part[1:-1, np.newaxis] * (area.position[end] - first)
    is_known = np.isfinite(places).all(axis=2)
    if is_known.any():
        way[1:-1][is_known] = area.nearest(places[is_known])
    return way


def wandering(
    users: IntArray,
    area: Area,
    options: Waypoint,
    moments: FloatArray,
    rng: np.random.Generator,
    progress: Progress,
) -> FloatArray:
    """The users at each of the `moments`, if they move by random waypoint.

    Each starts at its station, and stays within the box that holds all stations.
    """
    # A walk between two random places is about a third of the width, or longer.
    width = float(np.ptp(area.position[area.stations], axis=0).max())
    walks = moments[-1] / (width / 3 / options.speed * HOUR + options.pause)
    steps = (walks + len(moments)) * max(users.sum(), _FEWEST_USERS)
    what = "walks and positions of users (lower the speed, or raise the scale or the slot)"
    limits.require_within(steps, limits.WALKS, what, "dynamics.mobility")
    progress = progress if steps > _LONG_WORK else no_progress

    app, node = _one_by_one(users)
    stations = area.position[area.stations]
    speed = options.speed / HOUR
    origin = area.position[node]
    goal = area.position[node]
    left_at = np.zeros(len(node))
    leaves_at = np.zeros(len(node))
    counts = np.zeros((len(moments), *users.shape))
    for counts_now, now in zip(counts, moments.tolist(), strict=True):
        progress("moving the users", now, moments[-1])
        while len(due := np.flatnonzero(leaves_at <= now)):
            origin[due] = goal[due]
            left_at[due] = leaves_at[due]
            goal[due] = rng.uniform(stations.min(axis=0), stations.max(axis=0), (len(due), 2))
            walking_time = np.linalg.norm(goal[due] - origin[due], axis=1) / speed
            leaves_at[due] += walking_time + options.pause
        distance = np.linalg.norm(goal - origin, axis=1).clip(1e-300)
        done = np.minimum((now - left_at) * speed, distance) / distance
        place = origin + done[:, np.newaxis] * (goal - origin)
        np.add.at(counts_now, (app, area.nearest(place)), 1)
    return counts


def following(users: IntArray, tracks: Tracks, edges: FloatArray, are_tracked: bool) -> FloatArray:
    """Each app's users, spread as the recorded ones are in the middle of each slot.

    Users who `are_tracked` count only from their first row to their last. An app then has all its
    users in the run's fullest slot, and fewer in the others.
    """
    counts = np.repeat(users[np.newaxis].astype(np.float64), len(edges) - 1, axis=0)
    for app in np.unique(tracks.app).tolist():
        app_tracks = Tracks(*(column[tracks.app == app] for column in tracks))
        present = _present(app_tracks, edges, users.shape[1], are_tracked)
        most = present[edges[:-1] >= 0].sum(axis=1).max()
        spread = present[:, np.newaxis] / (most or np.inf)
        apps: Sequence[int] = range(len(users)) if app == EVERY_APP else [app]
        counts[:, apps] = spread * users.sum(axis=1, keepdims=True)[apps]
    return counts


def _present(tracks: Tracks, edges: FloatArray, nodes: int, are_tracked: bool) -> FloatArray:
    """The recorded users by slot and node. One who is there for a part of a slot counts so much."""
    slots = len(edges) - 1
    is_first = np.diff(tracks.user, prepend=-1) != 0
    is_last = np.roll(is_first, -1)
    # A row decides the slots from `begins` up to `ends`: those whose middle it is the last before.
    begins = np.where(is_first, 0, np.searchsorted((edges[1:] + edges[:-1]) / 2, tracks.time))
    ends = np.where(is_last, slots, np.roll(begins, -1))
    comes = edges[begins]
    goes = edges[ends]
    if are_tracked:
        user = np.cumsum(is_first) - 1
        comes = np.maximum(comes, tracks.time[is_first][user])
        goes = np.minimum(goes, tracks.time[is_last][user])
    stays = comes < goes
    node = tracks.node[stays]
    # A user who comes or goes within a slot changes the count partly there, and partly in the next.
    changes = np.zeros((slots + 2, nodes))
    for times, sign in ((comes[stays], 1), (goes[stays], -1)):
        part, slot = np.modf(np.interp(times, edges, np.arange(slots + 1)))
        np.add.at(changes, (slot.astype(np.int64), node), sign * (1 - part))
        np.add.at(changes, (slot.astype(np.int64) + 1, node), sign * part)
    present: FloatArray = changes[:slots].cumsum(axis=0).round(_DIGITS).clip(0)
    return present


def _one_by_one(users: IntArray) -> tuple[IntArray, IntArray]:
    """Each user's app and node."""
    return np.divmod(np.repeat(np.arange(users.size), users.ravel()), users.shape[1])
