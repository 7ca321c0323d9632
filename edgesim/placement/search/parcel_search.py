"""Runs the local search: cuts a plan into parcels, anneals them, and builds a plan again.

A `Goal` says what one run is after, and `ParcelSearch.improve` is that run.
"""

import math
from typing import NamedTuple

import numpy as np

from edgesim.analytic.queues.asking import best_queues, binding_times, queue_model
from edgesim.core.arrays import IntArray
from edgesim.model import Plan, Problem, breaches
from edgesim.model.problem import ROUNDING, route_index
from edgesim.placement.common.arrays import neighbours, stand_ins
from edgesim.placement.common.cooling import batches
from edgesim.placement.common.headroom import with_headroom
from edgesim.placement.common.link_limits import link_limits
from edgesim.placement.common.parcels import count_pieces, cut_flows, parcel_sizes
from edgesim.placement.common.stability import sojourn_by_load
from edgesim.placement.common.time_budget import TimeBudget
from edgesim.placement.search import state as records
from edgesim.placement.search.moves import MOST_TRANSFERS, anneal, place_parcels
from edgesim.placement.search.rings import empty_rings
from edgesim.placement.search.state import Model, Prices, Records, State

MOVES_PER_SECOND = 3e5
"""A cautious guess at the search's speed, used only to tell whether there is time to cool."""
FEWEST_MOVES_PER_PARCEL = 200
"""With fewer moves, full heat spoils more than the cooling can mend, so the search starts
cooler."""
_NEAR_NODES = 32
"""A parcel mostly looks for a new node among this many nearest to its source."""
_STANDBYS = 6
"""The most standbys that a search adds to an app. More would change only the rounding."""


class Goal(NamedTuple):
    """What one run of the search minimises, and how long and how hot it runs."""

    prices: Prices
    temperatures: tuple[float, float]
    """The first and the last temperature, in units of price."""
    moves_per_parcel: int
    enough: float = -math.inf
    """The search stops once the sum of the prices is this low."""
    apps: IntArray | None = None
    """The apps whose parcels may begin a move; by default all. Others can still be pushed out."""


class ParcelSearch:
    """A local search that improves plans for one problem, by simulated annealing.

    It keeps nothing from one run to the next, so several threads may call `improve` at once.
    """

    def __init__(self, problem: Problem, keeps_links: bool = False) -> None:
        """With `keeps_links`, traffic beyond `max_link_utilisation` has a price."""
        self._problem = problem
        self._links = link_limits(problem, keeps_links)
        self._near = neighbours(problem, _NEAR_NODES)
        self._queues = queue_model(problem)
        self._stand_ins = stand_ins(problem)
        self._apps = _app_records(problem)
        self._nodes = _node_records(problem)
        self._sizes = parcel_sizes(problem)
        self.size = len(problem.apps) + int(count_pieces(problem.load_steps.T, self._sizes).sum())
        """About how many parcels a plan has."""

    def improve(
        self, plan: Plan, goal: Goal, budget: TimeBudget, rng: np.random.Generator
    ) -> Plan | None:
        """Return the best plan for `goal` met on the way from `plan`; None if it is infeasible."""
        parcels = self._cut_into_parcels(plan, adds_standbys=goal.prices.unavailability > 0)
        model = self._build_model(parcels, goal)
        state = self._empty_state(parcels)
        total_price = place_parcels(model, state)
        best_price = total_price
        best_nodes = parcels["node"].copy()

        first, last = _affordable_temperatures(goal, len(model.leaders), budget)
        for batch in batches(goal.moves_per_parcel * len(model.leaders), budget):
            if total_price <= goal.enough:
                break
            temperature = first * (last / first) ** batch.phase
            enough_change = goal.enough - total_price
            total_price += anneal(model, state, temperature, batch.moves, enough_change, rng)
            if batch.ends_stage and total_price < best_price:
                best_price = total_price
                best_nodes = parcels["node"].copy()

        if total_price < best_price:
            best_nodes = parcels["node"]
        return self._build_plan(parcels, best_nodes)

    def _cut_into_parcels(self, plan: Plan, adds_standbys: bool) -> Records:
        """Return the parcels of the plan's flows and standbys, sorted by app and source."""
        parcels = np.concatenate(
            [self._flow_parcels(plan), self._standby_parcels(plan, adds_standbys)]
        )
        return parcels[np.lexsort((parcels["source"], parcels["app"]))]

    def _flow_parcels(self, plan: Plan) -> Records:
        """Cut each flow into full parcels, and a last one with the rest."""
        flow, steps = cut_flows(self._problem, plan, self._sizes)
        parcels = np.zeros(len(flow), records.PARCEL)
        parcels["app"] = plan.flow_app[flow]
        parcels["source"] = plan.flow_source[flow]
        parcels["node"] = plan.flow_target[flow]
        parcels["steps"] = steps
        return parcels

    def _standby_parcels(self, plan: Plan, adds_standbys: bool) -> Records:
        """Return a parcel without load for each standby, and with `adds_standbys` some spares.

        A spare starts at one of its app's replicas, and becomes a standby by moving away.
        """
        apps = self._problem.apps
        app, node = np.nonzero(plan.replicas & (plan.load == 0))
        if adds_standbys:
            spares_per_app = np.minimum(apps.max_replicas - 1, _STANDBYS)
            spare_app = np.repeat(np.arange(len(apps)), spares_per_app)
            app = np.append(app, spare_app)
            node = np.append(node, plan.replicas.argmax(axis=1)[spare_app])

        parcels = np.zeros(len(app), records.PARCEL)
        parcels["app"] = app
        parcels["source"] = node
        parcels["node"] = node
        return parcels

    def _build_model(self, parcels: Records, goal: Goal) -> Model:
        problem = self._problem
        # The parcels are sorted by this key, so a search finds where each app and source begins.
        width = len(problem.nodes) + 1
        sort_key = parcels["app"].astype(np.int64) * width + parcels["source"]
        first_parcel = np.searchsorted(sort_key, np.arange(len(problem.apps) * width))

        leading_apps = np.arange(len(problem.apps)) if goal.apps is None else goal.apps
        prices = goal.prices
        if problem.has_real_servers:
            prices = prices._replace(full_node=prices.full_link)
        return Model(
            cloud=problem.cloud,
            load_step=float(problem.load_step),
            prices=Prices(*map(float, prices)),
            queues=self._queues,
            stand_ins=self._stand_ins,
            capacity=problem.nodes.capacity,
            demand=problem.apps.demand.segments,
            fixed_cost=problem.nodes.replica_cost,
            resource_cost=problem.nodes.resource_cost.segments,
            routes=route_index(problem),
            links=self._links,
            near=self._near,
            first_parcel=first_parcel.reshape(-1, width),
            leaders=np.flatnonzero(np.isin(parcels["app"], leading_apps)),
        )

    def _empty_state(self, parcels: Records) -> State:
        """Return a state in which no parcel is counted yet. `place_parcels` fills it."""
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

    def _build_plan(self, parcels: Records, nodes: IntArray) -> Plan | None:
        """Return the plan that serves each parcel at its node in `nodes`, if that is feasible."""
        problem = self._problem
        replicas = np.zeros(problem.load_steps.shape, np.bool_)
        replicas[parcels["app"], nodes] = True
        plan = Plan.from_steps(
            problem, replicas, parcels["app"], parcels["source"], nodes, parcels["steps"]
        )
        plan = with_headroom(problem, plan)
        return None if breaches(problem, plan) else plan


def _affordable_temperatures(goal: Goal, leaders: int, budget: TimeBudget) -> tuple[float, float]:
    """Return the goal's first and last temperature, the first lowered if time is short."""
    first, last = goal.temperatures
    moves_per_parcel = MOVES_PER_SECOND * budget.left / max(leaders, 1)
    share_of_heat = min(moves_per_parcel / FEWEST_MOVES_PER_PARCEL, 1.0)
    return max(first * share_of_heat, last), last


def _app_records(problem: Problem) -> Records:
    apps = problem.apps
    rows = np.zeros(len(problem.apps), records.APP)
    for name in ("deadline", "availability", "max_replicas"):
        rows[name] = getattr(apps, name)
    model = queue_model(problem)
    rows["depends_on_load"] = model.is_sized | problem.has_real_servers
    for app in range(len(apps)):
        sojourn = sojourn_by_load(problem, app)
        is_constant = sojourn.max() <= sojourn.min() * (1 + ROUNDING) < np.inf
        rows["depends_on_load"][app] |= not is_constant
        rows["sojourn"][app] = sojourn.min()
    each = np.arange(len(apps))
    rows["binding_time"] = binding_times(model, each, best_queues(model, each, rows["sojourn"]))
    return rows


def _node_records(problem: Problem) -> Records:
    rows = np.zeros(len(problem.nodes), records.NODE)
    for name in ("availability", "idle_power", "cpu_power", "core_speed"):
        rows[name] = getattr(problem.nodes, name)
    return rows
