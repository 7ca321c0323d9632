"""Running the search: its cooling, and plans in and out."""

import math
from typing import NamedTuple

import numpy as np

from edgesim.core.arrays import IntArray, ranges
from edgesim.model import Plan, Problem, breaches
from edgesim.model.problem import ROUNDING, route_index
from edgesim.placement.common.arrays import neighbours
from edgesim.placement.common.cooling import batches
from edgesim.placement.common.headroom import least_stays, with_headroom
from edgesim.placement.common.link_limits import link_limits
from edgesim.placement.common.stability import by_load, largest_loads
from edgesim.placement.common.time_budget import TimeBudget
from edgesim.placement.search import state as records
from edgesim.placement.search.moves import MOST_TRANSFERS, anneal, settle
from edgesim.placement.search.rings import empty_rings
from edgesim.placement.search.state import Model, Prices, Records, State

MOVES_PER_SECOND = 3e5
"""A cautious guess, used only to tell whether there is time to cool."""
FEWEST_MOVES_PER_PARCEL = 200
"""With fewer, the full heat spoils more than the cooling can mend. It then starts cooler."""
_NEAR_NODES = 32
"""Those among which a parcel mostly looks for a new one."""
_PARCELS_PER_NODE = 32
"""Parcels are single load units, unless a node has room for more than twice this many."""
_STANDBYS = 6
"""The most that a search adds to an app. With more, the unavailability is rounding."""


class Goal(NamedTuple):
    """What one search is after."""

    prices: Prices
    temperatures: tuple[float, float]
    """The first and the last, in units of price."""
    moves_per_parcel: int
    enough: float = -math.inf
    """A sum of the prices at which it stops."""
    apps: IntArray | None = None
    """Those that lead moves; by default all."""


class ParcelSearch:
    """Searches on one problem. Several may run at once, on threads."""

    def __init__(self, problem: Problem, keeps_links: bool = False) -> None:
        """With `keeps_links`, traffic beyond `max_link_utilisation` has a price."""
        self._problem = problem
        self._links = link_limits(problem, keeps_links)
        self._near = neighbours(problem, _NEAR_NODES)
        self._apps = _app_records(problem)
        self._nodes = _node_records(problem)
        self._grain = np.array([_grain(problem, app) for app in range(len(problem.apps))])
        self.size = len(problem.apps) + int(np.ceil(problem.load_steps.T / self._grain).sum())
        """About how many parcels a plan has."""

    def improve(
        self, plan: Plan, goal: Goal, budget: TimeBudget, rng: np.random.Generator
    ) -> Plan | None:
        """The best plan for `goal` that is met on the way from `plan`, unless it is infeasible."""
        parcels = self._parcels(plan, adds_standbys=goal.prices.unavailability > 0)
        model = self._model(parcels, goal)
        state = self._state(parcels)
        total = least = settle(model, state)
        best = parcels["node"].copy()
        first, last = goal.temperatures
        affordable = MOVES_PER_SECOND * budget.left / max(len(model.leaders), 1)
        first = max(first * min(affordable / FEWEST_MOVES_PER_PARCEL, 1.0), last)
        for batch in batches(goal.moves_per_parcel * len(model.leaders), budget):
            if total <= goal.enough:
                break
            temperature = first * (last / first) ** batch.phase
            total += anneal(model, state, temperature, batch.moves, goal.enough - total, rng)
            if batch.ends_stage and total < least:
                best = parcels["node"].copy()
                least = total
        return self._plan(parcels, parcels["node"] if total < least else best)

    def _parcels(self, plan: Plan, adds_standbys: bool) -> Records:
        """The plan's flows cut up, and a parcel without load for each standby."""
        problem = self._problem
        steps = np.rint(plan.flow_rate / problem.load_step).astype(np.int64)
        grain = self._grain[plan.flow_app]
        flow, piece = ranges(np.zeros_like(steps), -(-steps // grain))
        idle_app, idle_node = np.nonzero(plan.replicas & (plan.load == 0))
        spare = np.repeat(
            np.arange(len(problem.apps)),
            np.minimum(problem.apps.max_replicas - 1, _STANDBYS) * adds_standbys,
        )
        standby_node = np.append(idle_node, plan.replicas.argmax(axis=1)[spare])
        parcels = np.zeros(len(flow) + len(standby_node), records.PARCEL)
        parcels["app"] = np.concatenate([plan.flow_app[flow], idle_app, spare])
        parcels["source"] = np.append(plan.flow_source[flow], standby_node)
        parcels["node"] = np.append(plan.flow_target[flow], standby_node)
        parcels["steps"][: len(flow)] = np.minimum(grain[flow], steps[flow] - piece * grain[flow])
        return parcels[np.lexsort((parcels["source"], parcels["app"]))]

    def _model(self, parcels: Records, goal: Goal) -> Model:
        problem = self._problem
        width = len(problem.nodes) + 1
        order = parcels["app"].astype(np.int64) * width + parcels["source"]
        first = np.searchsorted(order, np.arange(len(problem.apps) * width))
        apps = np.arange(len(problem.apps))
        leads = np.isin(apps, apps if goal.apps is None else goal.apps)
        return Model(
            cloud=problem.cloud,
            load_step=float(problem.load_step),
            prices=Prices(*map(float, goal.prices)),
            capacity=problem.nodes.capacity,
            demand=problem.apps.demand.segments,
            fixed_cost=problem.nodes.replica_cost,
            resource_cost=problem.nodes.resource_cost.segments,
            routes=route_index(problem),
            links=self._links,
            near=self._near,
            first_parcel=first.reshape(-1, width),
            leaders=np.flatnonzero(leads[parcels["app"]]),
        )

    def _state(self, parcels: Records) -> State:
        apps, nodes = self._problem.load_steps.shape
        return State(
            parcels=parcels,
            replicas=np.zeros((apps, nodes), records.REPLICA),
            apps=self._apps.copy(),
            nodes=self._nodes.copy(),
            used=np.zeros(self._problem.nodes.capacity.shape),
            at_replica=empty_rings(apps * nodes, len(parcels)),
            at_node=empty_rings(nodes, len(parcels)),
            link_traffic=np.zeros(len(self._links.room)),
            route=np.empty(2 * nodes, np.int64),
            moved=np.empty((MOST_TRANSFERS, 2), np.int64),
            move=np.zeros(1, records.MOVE),
        )

    def _plan(self, parcels: Records, node: IntArray) -> Plan | None:
        problem = self._problem
        replicas = np.zeros(self._problem.load_steps.shape, np.bool_)
        replicas[parcels["app"], node] = True
        flows = parcels["app"], parcels["source"], node, parcels["steps"]
        plan = with_headroom(problem, Plan.from_steps(problem, replicas, *flows))
        return None if breaches(problem, plan) else plan


def _app_records(problem: Problem) -> Records:
    apps = problem.apps
    rows = np.zeros(len(problem.apps), records.APP)
    for name in (
        "deadline",
        "tail_factor",
        "work",
        "availability",
        "max_replicas",
        "has_percentile",
    ):
        rows[name] = getattr(apps, name)
    for app in range(len(apps)):
        stay = by_load(problem, app)[1]
        is_constant = stay.max() <= stay.min() * (1 + ROUNDING) < np.inf
        rows["is_coupled"][app] = apps.has_percentile[app] or not is_constant
        rows["stay"][app] = least_stays(problem, app, stay).min()
    return rows


def _node_records(problem: Problem) -> Records:
    rows = np.zeros(len(problem.nodes), records.NODE)
    for name in ("availability", "idle_power", "cpu_power"):
        rows[name] = getattr(problem.nodes, name)
    return rows


def _grain(problem: Problem, app: int) -> int:
    """The most load units in one of the app's parcels."""
    typical = np.median(largest_loads(problem.nodes.capacity, by_load(problem, app)[0]))
    return max(int(typical) // _PARCELS_PER_NODE, 1)
