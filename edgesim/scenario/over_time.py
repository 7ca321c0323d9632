"""From the `[dynamics]` table and its files to the load of every slot."""

import math
from collections.abc import Iterable
from functools import partial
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
from edgesim.dynamics.control import LoadTimeSeries
from edgesim.dynamics.controllers import check_name
from edgesim.dynamics.load import daily_factors, recorded_factors
from edgesim.dynamics.options import Commute, DailyLoad, DynamicsOptions, PositionsFile, Waypoint
from edgesim.errors import listing, suggestion, warn
from edgesim.model import Plan, Problem
from edgesim.model.problem import route_graph
from edgesim.scenario.expand import Expansion
from edgesim.scenario.networks.geography import EARTH_RADIUS
from edgesim.scenario.networks.topology import STATION_TIER
from edgesim.scenario.networks.users import Stations
from edgesim.scenario.plans import read_schedule
from edgesim.scenario.recordings.files import Recording, Recordings, read_recordings
from edgesim.scenario.recordings.position_tables import Network
from edgesim.scenario.schema import System
from edgesim.simulation.options import FailureOptions, SimulationOptions

_LONGEST_PAST = 29 * DAY
"""No built-in forecast looks further back than four weeks."""
_MOST_PAST_SLOTS = 20_000
"""Bounds the memory that the past takes where slots are short."""


class DynamicsInput(NamedTuple):
    """This is what a `[dynamics]` table comes to: the load of every slot, and the files read."""

    time_series: LoadTimeSeries
    plans: tuple[Plan, ...] | None
    """Those of `dynamics.schedule`."""
    files: dict[str, Recording]
    """Those of `load` and `mobility`, by that key."""


def check_dynamics(
    problem: Problem,
    options: DynamicsOptions,
    simulation: SimulationOptions,
    failures: FailureOptions,
) -> None:
    """Raise `KeyedError` for names that stand for nothing, and for what does not go with time."""
    _check_names(problem, options)
    for app, class_name in problem.apps.class_of.items():
        if simulation.assumptions(app, class_name).arrivals.path:
            message = (
                "does not go with arrivals from a trace, which fix when and where requests are "
                "sent. Give its counts as dynamics.load"
            )
            raise KeyedError(("dynamics",), message)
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
            "classes": tuple(problem.apps.class_members),
            "apps": tuple(problem.apps.class_of),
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
    expansion: Expansion,
    source: Path,
    rng: np.random.Generator,
    progress: Progress,
) -> DynamicsInput:
    """Read the files, and move the users. Paths are relative to `source`."""
    system = expansion.system
    problem = expansion.problem
    cells = problem.actual_load.size
    limits.require_within(options.duration / options.slot, limits.SLOTS, "slots", source)
    what = "loads over time (slots × apps × nodes)"
    limits.require_within(options.slots * cells, limits.SLOT_LOADS, what, source)
    stations = _stations(problem)
    nodes = [system.network.nodes[k] for k in stations]
    network = Network(problem, Stations(nodes, expansion.km_per_unit), stations)
    edges_from = partial(_edges_with_past, options, cells)
    recordings = read_recordings(options, network, source.parent, edges_from, progress)

    edges = recordings.edges
    load = _moving_users(options, system, problem, recordings, rng, progress)
    load = load * problem.apps.rate[:, np.newaxis]
    if recordings.series:
        load *= recorded_factors(problem, recordings.series, edges)
    elif isinstance(options.load, DailyLoad):
        load *= daily_factors(problem, options.load, edges + recordings.time_of_day)
    past = len(load) - options.slots
    known = _recorded_slots(options, recordings.files.values(), past)
    plans = None
    if options.schedule is not None:
        plans = read_schedule(source.parent / options.schedule, problem, options.slots)
    time_series = LoadTimeSeries(options, load[past:], load[:past], known, recordings.time_of_day)
    return DynamicsInput(time_series, plans, recordings.files)


def _moving_users(
    options: DynamicsOptions,
    system: System,
    problem: Problem,
    recordings: Recordings,
    rng: np.random.Generator,
    progress: Progress,
) -> FloatArray:
    """The number of users, by slot, app and node."""
    edges = recordings.edges
    movement = options.mobility
    middles = (edges[1:] + edges[:-1]) / 2
    users = np.asarray(problem.apps.users, np.int64)
    if isinstance(movement, PositionsFile) and recordings.tracks:
        return mobility.following(users, recordings.tracks, edges, movement.presence == "tracked")
    if isinstance(movement, Commute):
        area = _area(system, problem, 1.0)
        work = np.array([problem.nodes.names.index(name) for name in movement.work or ()], np.int64)
        if not len(work):
            work = mobility.central_stations(area, route_graph(problem, 0))
        moments = middles + recordings.time_of_day
        return mobility.commuting(users, area, work, movement, moments, rng, progress)
    if isinstance(movement, Waypoint):
        area = _area(system, problem, movement.scale)
        _check_room_to_wander(problem, area)
        moved = mobility.wandering(users, area, movement, middles[-options.slots :], rng, progress)
        return np.concatenate([np.repeat(moved[:1], len(middles) - len(moved), axis=0), moved])
    return np.repeat(users[np.newaxis].astype(np.float64), len(middles), axis=0)


def _edges_with_past(options: DynamicsOptions, cells: int, earliest_row: float) -> FloatArray:
    """The times at which slots begin and end, from the past that forecasts may use.

    The past has the files' rows before the start, and the day before where anything is daily.
    """
    span = max(-earliest_row, 0.0)
    if isinstance(options.load, DailyLoad) or isinstance(options.mobility, Commute):
        span = max(span, DAY + options.slot)
    most = min(_LONGEST_PAST / options.slot, _MOST_PAST_SLOTS, limits.SLOT_LOADS / cells)
    past = math.ceil(min(span / options.slot, most))
    return np.concatenate([np.arange(-past, 0.0) * options.slot, options.edges], dtype=np.float64)


def _recorded_slots(options: DynamicsOptions, files: Iterable[Recording], past: int) -> int:
    """How many past slots are truly recorded, and do not merely repeat a file's first row."""
    if isinstance(options.mobility, Waypoint):
        return 0
    return min([past, *(max(int(-file.known_from / options.slot), 0) for file in files)])


def _stations(problem: Problem) -> IntArray:
    """The nodes of the stations' tier, and any other node that has users."""
    has_users = problem.apps.users.any(axis=0)
    return np.flatnonzero(has_users | (np.array(problem.nodes.tiers) == STATION_TIER))


def _area(system: System, problem: Problem, scale: float) -> mobility.Area:
    """The stations that users move among. `scale` is the km in one unit of x and y."""
    stations = _stations(problem)
    is_on_globe = any(node.latitude is not None for node in system.network.nodes)
    km = math.radians(EARTH_RADIUS) if is_on_globe else scale
    position: FloatArray = problem.nodes.position * km
    located = stations[np.isfinite(position[stations]).all(axis=1)]
    tree = KDTree(position[located])
    return mobility.Area(stations, position, lambda places: located[tree.query(places)[1]])


def _check_room_to_wander(problem: Problem, area: mobility.Area) -> None:
    at = ("dynamics", "mobility")
    position = area.position[area.stations]
    if len(unplaced := area.stations[np.isnan(position).any(axis=1)]):
        names = listing(problem.nodes.names[k] for k in unplaced)
        raise KeyedError(at, f"needs coordinates for every station, and there are none for {names}")
    if not (len(position) and np.ptp(position, axis=0).any()):
        raise KeyedError(at, "needs stations at two places or more")
