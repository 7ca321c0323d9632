"""Lays a plan out as the arrays of the search, and builds a plan from them again."""

import numpy as np

from edgesim.analytic.queues.asking import best_queues, binding_times, queue_model, sized_only_for
from edgesim.core.arrays import BoolArray, FloatArray, IntArray
from edgesim.model import Plan, Problem, breaches
from edgesim.model.problem import ROUNDING, most_replicas, route_index
from edgesim.placement.common.arrays import neighbours, stand_ins
from edgesim.placement.common.headroom import with_headroom
from edgesim.placement.common.link_limits import link_limits
from edgesim.placement.common.parcels import count_pieces, cut_flows, parcel_sizes
from edgesim.placement.common.stability import sojourn_by_load
from edgesim.placement.search import state as records
from edgesim.placement.search.moves import MOST_TRANSFERS
from edgesim.placement.search.relaxed.setup import (
    counts_failures,
)
from edgesim.placement.search.rings import empty_rings
from edgesim.placement.search.state import Goal, Model, Prices, Records, State

_NEAR_NODES = 32
"""A parcel mostly looks for a new node among this many nearest to its source."""
_STIFFNESS = 0.25
"""Where the search chooses sizes, every app wants more than a full edge has. Without this it would
swing between plans that are far too full, and plans that it has wrecked to make them fit."""
_STANDBYS = 6
"""The most standbys that a search adds to an app. More would change only the rounding."""


class Layout:
    """A layout has what all searches on one problem share, and makes the rest for each."""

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
        self._parcel_size = _typical_parcel(problem, self._sizes)
        self.size = len(problem.apps) + int(count_pieces(problem.load_steps.T, self._sizes).sum())
        """About how many parcels a plan has."""

    def cut_into_parcels(self, plan: Plan, adds_standbys: bool) -> Records:
        """Return the parcels of the plan's flows and standbys, sorted by app and source."""
        parcels = np.concatenate(
            [self._flow_parcels(plan), self._standby_parcels(plan, adds_standbys)]
        )
        parcels["home"] = parcels["node"]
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

    def build_model(self, parcels: Records, goal: Goal) -> Model:
        problem = self._problem
        # The parcels are sorted by this key, so a search finds where each app and source begins.
        width = len(problem.nodes) + 1
        sort_key = parcels["app"].astype(np.int64) * width + parcels["source"]
        first_parcel = np.searchsorted(sort_key, np.arange(len(problem.apps) * width))

        leading_apps = np.arange(len(problem.apps)) if goal.apps is None else goal.apps
        return Model(
            cloud=problem.cloud,
            load_step=float(problem.load_step),
            prices=Prices(*map(float, goal.prices)),
            queues=sized_only_for(self._queues, self._keeps_deadline(goal)),
            stand_ins=self._stand_ins,
            capacity=problem.nodes.capacity,
            parcel_size=self._parcel_size,
            stiffness=_STIFFNESS if counts_failures(problem, goal).any() else 0.0,
            demand=problem.apps.demand.segments,
            fixed_cost=problem.nodes.replica_cost,
            resource_cost=problem.nodes.resource_cost.segments,
            routes=route_index(problem),
            links=self._links,
            near=self._near,
            first_parcel=first_parcel.reshape(-1, width),
            leaders=np.flatnonzero(np.isin(parcels["app"], leading_apps)),
        )

    def _keeps_deadline(self, goal: Goal) -> BoolArray:
        """By app: whether it is sized for its deadline, and not just for its share on time."""
        if goal.targets is not None:
            return np.isnan(goal.targets)
        return np.full(len(self._apps), goal.prices.late > 0 or not goal.prices.late_or_lost)

    def empty_state(self, parcels: Records, goal: Goal, penalty: float) -> State:
        """Return a state in which no parcel is counted yet. `place_parcels` fills it."""
        apps, nodes = self._problem.load_steps.shape
        prices = goal.prices
        replicas = np.zeros((apps, nodes), records.REPLICA)
        if goal.running is not None:
            replicas["opening"][~goal.running] = prices.opening
        node_records = self._nodes.copy()
        node_records["penalty"] = penalty

        app_records = self._apps.copy()
        feels_reserves = bool(prices.miss or prices.response_time or prices.violation)
        pays = feels_reserves or prices.late > 0
        app_records["pays_for_delays"] = pays & (goal.targets is None or np.isnan(goal.targets))
        app_records["depends_on_load"] |= (goal.survive and feels_reserves) or (
            pays & counts_failures(self._problem, goal)
        )
        return State(
            parcels=parcels,
            replicas=replicas,
            apps=app_records,
            nodes=node_records,
            used=np.zeros(self._problem.nodes.capacity.shape),
            at_replica=empty_rings(apps * nodes, len(parcels)),
            at_node=empty_rings(nodes, len(parcels)),
            link_traffic=np.zeros(len(self._links.room)),
            route=np.empty(2 * nodes, np.int64),
            moved=np.empty((MOST_TRANSFERS + 5 * np.bincount(parcels["app"]).max(), 2), np.int64),
            move=np.zeros(1, records.MOVE),
        )

    def build_plan(self, parcels: Records, nodes: IntArray) -> Plan:
        """Return the plan that serves each parcel at its node in `nodes`."""
        problem = self._problem
        replicas = np.zeros(problem.load_steps.shape, np.bool_)
        replicas[parcels["app"], nodes] = True
        return Plan.from_steps(
            problem, replicas, parcels["app"], parcels["source"], nodes, parcels["steps"]
        )

    def finish(self, plan: Plan, goal: Goal) -> Plan | None:
        """Return the plan with the headroom that deadlines need, if that is feasible."""
        plan = with_headroom(self._problem, plan, self._keeps_deadline(goal))
        return None if breaches(self._problem, plan) else plan


def _app_records(problem: Problem) -> Records:
    apps = problem.apps
    rows = np.zeros(len(problem.apps), records.APP)
    for name in ("deadline", "work", "availability"):
        rows[name] = getattr(apps, name)
    rows["max_replicas"] = most_replicas(problem)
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


def _typical_parcel(problem: Problem, sizes: IntArray) -> FloatArray:
    """By resource: what a replica with one full parcel takes, in the mean over the apps."""
    held = problem.apps.demand.at(np.arange(len(sizes)), sizes * problem.load_step)
    return np.where(held.any(axis=0), held.mean(axis=0), 1.0)
