"""From the `[dynamics]` table and its files to the load of every slot."""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from edgesim.core import limits
from edgesim.core.arrays import FloatArray, IntArray
from edgesim.core.options import KeyedError, Location
from edgesim.core.progress import Progress
from edgesim.core.units import DAY
from edgesim.dynamics import mobility
from edgesim.dynamics.control import Course
from edgesim.dynamics.controllers import check_name
from edgesim.dynamics.load import daily_factors, recorded_factors
from edgesim.dynamics.options import Commute, DailyLoad, DynamicsOptions, FromFile, Waypoint
from edgesim.errors import listing, suggestion, warn
from edgesim.model import Plan, Problem
from edgesim.model.problem import route_graph
from edgesim.scenario.networks.geography import EARTH_RADIUS
from edgesim.scenario.networks.topology import STATION_TIER
from edgesim.scenario.networks.users import nearest_stations
from edgesim.scenario.plans import read_schedule
from edgesim.scenario.readers.records import TimedSheet, UsualStart, read_load, read_tracks
from edgesim.scenario.readers.sheet import Sheet
from edgesim.scenario.schema import System
from edgesim.simulation.options import FailureOptions, SimulationOptions

_LONGEST_PAST, _MOST_PAST_SLOTS = 29 * DAY, 20_000
"""No forecast of ours looks further back than four weeks."""


class DynamicsInput(NamedTuple):
    """What a scenario's `[dynamics]` table comes to."""

    course: Course
    plans: tuple[Plan, ...] | None
    """Those of `dynamics.schedule`."""
    texts: dict[str, str]
    """The files of `load` and `mobility`, by that key, so that results can carry a copy."""
    notes: tuple[str, ...]
    account: tuple[str, ...]
    """For the summary, and for `edgesim check`."""


def check_dynamics(
    problem: Problem,
    options: DynamicsOptions,
    simulation: SimulationOptions,
    failures: FailureOptions,
) -> None:
    """Raise `KeyedError` for names that stand for nothing, and for what does not go with time."""
    _check_names(problem, options)
    if any(simulation.assumptions(*names).arrivals.path for names in problem.apps.class_of.items()):
        message = (
            "does not go with arrivals from a trace, which fix when and where requests are sent"
        )
        raise KeyedError(("dynamics",), f"{message}. Give its counts as dynamics.load")
    if failures.enabled and failures.elastic:
        message = "does not go with [dynamics], where the controller sizes the replicas"
        raise KeyedError(("failures", "elastic"), message)
    for k, outage in enumerate(failures.outages):
        if outage.start >= options.duration:
            raise KeyedError(("failures", "outages", k, "start"), "is after dynamics.duration")
    for table, duration in (("simulation", simulation.duration), ("failures", failures.duration)):
        if duration not in (None, options.duration):
            warn(f"{table}.duration changes nothing: the run lasts for dynamics.duration.")


def _check_names(problem: Problem, options: DynamicsOptions) -> None:
    check_name(options.controller)
    if isinstance(daily := options.load, DailyLoad):
        known = {
            "classes": problem.apps.classes,
            "apps": problem.apps.names,
            "nodes": problem.nodes.names,
        }
        for key, names in known.items():
            for name in getattr(daily, key):
                _require(name, names, ("dynamics", "load", key, name))
    if isinstance(options.mobility, Commute):
        for k, name in enumerate(options.mobility.work or ()):
            _require(name, problem.nodes.names, ("dynamics", "mobility", "work", k))


def _require(name: str, known: Iterable[str], at: Location) -> None:
    if name not in known:
        raise KeyedError(
            at, f"the scenario has no {name!r}. {suggestion(name, dict.fromkeys(known))}"
        )


def read_over_time(
    options: DynamicsOptions,
    system: System,
    problem: Problem,
    source: Path,
    rng: np.random.Generator,
    progress: Progress,
) -> DynamicsInput:
    """Read the files, and move the users. Paths are relative to `source`."""
    cells, folder = problem.actual_load.size, source.parent
    limits.require_within(options.duration / options.slot, limits.SLOTS, "slots", source)
    what = "loads over time (slots × apps × nodes)"
    limits.require_within(options.slots * cells, limits.SLOT_LOADS, what, source)
    files: dict[str, TimedSheet] = {}
    starts = (each.start for each in (options.load, options.mobility) if isinstance(each, FromFile))
    usual = UsualStart(next((start for start in starts if start is not None), None))
    stations, series, tracks = _stations(problem), None, None
    if isinstance(options.load, FromFile):
        files["load"], series = read_load(folder, options.load, problem, options.duration, usual)

    def stations_at(sheet: Sheet) -> IntArray:
        nodes = [system.network.nodes[k] for k in stations]
        return stations[nearest_stations(sheet, nodes, None, "give each row's node instead")]

    if isinstance(options.mobility, FromFile):
        date = next((file.start for file in files.values() if file.times.are_dates), None)
        files["mobility"], tracks = read_tracks(
            folder,
            options.mobility,
            problem,
            options.duration,
            usual._replace(date=date),
            stations_at,
        )
    time_of_day = next((file.start % DAY for file in files.values()), 0.0)
    past = _past_slots(options, files.values(), cells)
    edges = np.concatenate([np.arange(-past, 0.0) * options.slot, options.edges], dtype=np.float64)
    middles, users = (edges[1:] + edges[:-1]) / 2, np.asarray(problem.apps.users, np.int64)
    if tracks:
        moved = mobility.following(users, tracks, middles)
    elif isinstance(commute := options.mobility, Commute):
        area = _area(system, problem, stations, 1.0)
        work = np.array([problem.nodes.names.index(name) for name in commute.work or ()], np.int64)
        work = work if len(work) else mobility.central_stations(area, route_graph(problem, 0))
        moved = mobility.commuting(users, area, work, commute, middles + time_of_day, rng, progress)
    elif isinstance(waypoint := options.mobility, Waypoint):
        area = _area(system, problem, stations, waypoint.scale)
        _check_room_to_wander(problem, area)
        moved = mobility.wandering(users, area, waypoint, middles[past:], rng, progress)
        moved = np.concatenate([np.repeat(moved[:1], past, axis=0), moved])
    else:
        moved = np.repeat(users[np.newaxis].astype(np.float64), len(middles), axis=0)
    load = moved * problem.apps.rate[:, np.newaxis]
    if series:
        load *= recorded_factors(problem, series, edges)
    elif isinstance(options.load, DailyLoad):
        load *= daily_factors(problem, options.load, edges + time_of_day)
    schedule = options.schedule
    return DynamicsInput(
        course=Course(
            options,
            load[past:],
            load[:past],
            _recorded_slots(options, files.values(), past),
            time_of_day,
        ),
        plans=None
        if schedule is None
        else read_schedule(folder / schedule, problem, options.slots),
        texts={key: file.sheet.text for key, file in files.items()},
        notes=tuple(_note(key, file) for key, file in files.items()),
        account=tuple(line for file in files.values() for line in file.sheet.account()),
    )


def _note(key: str, file: TimedSheet) -> str:
    times = file.since_start
    return (
        f"{key.capitalize()} file: {len(times):,} rows from {file.when(times.min())} to "
        f"{file.when(times.max())}; the run starts at {file.when(0.0)}"
    )


def _past_slots(options: DynamicsOptions, files: Iterable[TimedSheet], cells: int) -> int:
    """The files' rows before the start, and the day before where anything is daily."""
    is_daily = isinstance(options.load, DailyLoad) or isinstance(options.mobility, Commute)
    span = max([(DAY + options.slot) * is_daily, *(-file.since_start.min() for file in files)])
    most = min(_LONGEST_PAST / options.slot, _MOST_PAST_SLOTS, limits.SLOT_LOADS / cells)
    return math.ceil(min(span / options.slot, most))


def _recorded_slots(options: DynamicsOptions, files: Iterable[TimedSheet], past: int) -> int:
    """Those of the past in which no file's first row, and no user's first place, merely holds."""
    if isinstance(options.mobility, Waypoint):
        return 0
    return min([past, *(max(int(-file.since_start.min() / options.slot), 0) for file in files)])


def _stations(problem: Problem) -> IntArray:
    """Those of the stations' tier, and any node that has users."""
    has_users = problem.apps.users.any(axis=0)
    return np.flatnonzero(has_users | (np.array(problem.nodes.tiers) == STATION_TIER))


def _area(system: System, problem: Problem, stations: IntArray, scale: float) -> mobility.Area:
    """`scale` is the km in one unit of x and y."""
    is_on_globe = any(node.latitude is not None for node in system.network.nodes)
    km = math.radians(EARTH_RADIUS) if is_on_globe else scale
    position: FloatArray = problem.nodes.position * km
    located = stations[np.isfinite(position[stations]).all(axis=1)]
    tree = KDTree(position[located])
    return mobility.Area(stations, position, lambda places: located[tree.query(places)[1]])


def _check_room_to_wander(problem: Problem, area: mobility.Area) -> None:
    at, position = ("dynamics", "mobility"), area.position[area.stations]
    if len(unplaced := area.stations[np.isnan(position).any(axis=1)]):
        names = listing(problem.nodes.names[k] for k in unplaced)
        raise KeyedError(at, f"needs coordinates for every station, and there are none for {names}")
    if not (len(position) and np.ptp(position, axis=0).any()):
        raise KeyedError(at, "needs stations at two places or more")
