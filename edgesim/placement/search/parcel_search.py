"""Runs the local search: cuts a plan into parcels, anneals them, and builds a plan again.

A `Goal` says what one run is after, and `ParcelSearch.improve` is that run.
"""

import numpy as np

from edgesim.analytic.objectives import deadline_violation
from edgesim.analytic.queues.asking import best_queues, binding_times, queue_model
from edgesim.core.arrays import BoolArray, FloatArray, IntArray
from edgesim.model import CPU, Plan, Problem, breaches
from edgesim.model.allocation import allocation, with_cpu
from edgesim.model.frozen import read_only
from edgesim.model.links import keeps_link_limit
from edgesim.model.problem import ROUNDING, most_replicas, route_index
from edgesim.placement.common.arrays import neighbours, stand_ins
from edgesim.placement.common.cooling import batches
from edgesim.placement.common.headroom import with_headroom
from edgesim.placement.common.link_limits import link_limits
from edgesim.placement.common.parcels import count_pieces, cut_flows, parcel_sizes
from edgesim.placement.common.stability import sojourn_by_load
from edgesim.placement.common.time_budget import TimeBudget
from edgesim.placement.search import state as records
from edgesim.placement.search.moves import MOST_TRANSFERS, anneal, place_parcels
from edgesim.placement.search.relaxed.loop import anneal_relaxed
from edgesim.placement.search.relaxed.setup import (
    counts_failures,
    first_penalty,
    new_formula,
    new_outlook,
    relaxed_moves,
)
from edgesim.placement.search.relaxed.state import Formula, Outlook
from edgesim.placement.search.rings import empty_rings
from edgesim.placement.search.state import FORBIDDEN, Goal, Model, Prices, Records, State

MOVES_PER_SECOND = 3e5
"""A cautious guess at the search's speed, used only to tell whether there is time to cool."""
FEWEST_MOVES_PER_PARCEL = 200
"""With fewer moves, full heat spoils more than the cooling can mend, so the search starts
cooler."""
_NEAR_NODES = 32
"""A parcel mostly looks for a new node among this many nearest to its source."""
_STANDBYS = 6
"""The most standbys that a search adds to an app. More would change only the rounding."""
RELAXED_MOVES_PER_SECOND = 5e4
"""The same guess under the relaxed rules, where a move settles several replicas."""
_HURRIED = 0.25
"""A relaxed search with less than this share of its heat avoids all violations from the start."""
_REFRESHES = 50
"""How often a relaxed search settles all replicas anew, where links couple them."""
_CLOSING_PHASE = 0.85
"""From this share of the cooling on, penalties only rise, so that a relaxed search ends well."""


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
        self._parcel_size = _typical_parcel(problem, self._sizes)
        self.size = len(problem.apps) + int(count_pieces(problem.load_steps.T, self._sizes).sum())
        """About how many parcels a plan has."""

    def improve(
        self, plan: Plan, goal: Goal, budget: TimeBudget, rng: np.random.Generator
    ) -> Plan | None:
        """Return the best plan for `goal` met on the way from `plan`; None if it is infeasible."""
        if goal.is_relaxed:
            return self._improve_relaxed(plan, goal, budget, rng)
        parcels = self._cut_into_parcels(plan, adds_standbys=goal.prices.unavailability > 0)
        model = self._build_model(parcels, goal)
        # No move overfills a node, but the first plan may want more cores than there are.
        penalty = goal.prices.full_link if self._problem.has_real_servers else 0.0
        state = self._empty_state(parcels, goal, penalty)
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
        return self._finish(self._build_plan(parcels, best_nodes), goal)

    def _improve_relaxed(
        self, plan: Plan, goal: Goal, budget: TimeBudget, rng: np.random.Generator
    ) -> Plan | None:
        """`improve` under the relaxed rules."""
        first, last = _affordable_temperatures(goal, self.size, budget)
        is_hurried = first < goal.temperatures[0] * _HURRIED
        model, state, outlook, formula = self._start_relaxed(plan, goal, is_hurried, rng)
        stage = 0
        for batch in batches(relaxed_moves(goal, len(state.parcels)), budget):
            temperature = first * (last / first) ** batch.phase
            is_closing = is_hurried or batch.phase >= _CLOSING_PHASE
            is_stale = len(state.link_traffic) > 0 and int(batch.phase * _REFRESHES) > stage
            stage = int(batch.phase * _REFRESHES)
            anneal_relaxed(
                model, state, outlook, formula, temperature, batch.moves, is_closing, is_stale, rng
            )
        if np.isinf(outlook.progress["best"][0]):
            return None
        best = outlook.best
        reserves = np.zeros(plan.replicas.shape)
        reserves[state.parcels["app"], best["node"]] = best["reserve"]
        unsized = self._build_plan(state.parcels, best["node"])
        found = self._finish(with_cpu(self._problem, unsized, reserves), goal)
        return found if found and self._keeps_the_rules(plan, found, goal) else None

    def _keeps_the_rules(self, start: Plan, plan: Plan, goal: Goal) -> bool:
        """Whether a plan does without all that is forbidden. Full links may stay so."""
        problem = self._problem
        must_keep_links = len(self._links.room) > 0 and keeps_link_limit(problem, start)
        if must_keep_links and not keeps_link_limit(problem, plan):
            return False
        if goal.survive:
            is_alone = (plan.replicas.sum(axis=1) == 1) & ~plan.replicas[:, problem.cloud]
            if (is_alone & plan.load.any(axis=1) & (most_replicas(problem) > 1)).any():
                return False
        if goal.prices.late < FORBIDDEN:
            return True
        return deadline_violation(problem, plan) <= goal.prices.threshold + 2 * ROUNDING

    def estimate_on_time(self, plan: Plan, goal: Goal, rng: np.random.Generator) -> FloatArray:
        """By app: the share on time under random failures, as a search for `goal` sees it."""
        _, _, outlook, _ = self._start_relaxed(plan, goal, False, rng)
        load = outlook.apps["load"]
        return np.divide(outlook.apps["on_time"], load, out=np.ones(len(load)), where=load > 0)

    def _start_relaxed(
        self, plan: Plan, goal: Goal, is_hurried: bool, rng: np.random.Generator
    ) -> tuple[Model, State, Outlook, Formula | None]:
        """Return all that a relaxed search works on, at `plan`."""
        problem = self._problem
        counts = counts_failures(problem, goal)
        needs_standbys = goal.survive or counts.any() or goal.prices.unavailability > 0
        parcels = self._cut_into_parcels(plan, needs_standbys)
        model = self._build_model(parcels, goal)
        state = self._empty_state(parcels, goal, first_penalty(goal, is_hurried))
        is_chosen = counts & ~problem.apps.has_fixed_size
        state.replicas["reserve"][is_chosen] = allocation(problem, plan)[is_chosen, :, CPU]
        outlook = new_outlook(problem, parcels, goal, is_hurried)
        formula = new_formula(problem, goal)
        outlook.progress["total"] = place_parcels(model, state)
        anneal_relaxed(model, state, outlook, formula, 0.0, 0, False, True, rng)
        return model, state, outlook, formula

    def _cut_into_parcels(self, plan: Plan, adds_standbys: bool) -> Records:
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

    def _build_model(self, parcels: Records, goal: Goal) -> Model:
        problem = self._problem
        # The parcels are sorted by this key, so a search finds where each app and source begins.
        width = len(problem.nodes) + 1
        sort_key = parcels["app"].astype(np.int64) * width + parcels["source"]
        first_parcel = np.searchsorted(sort_key, np.arange(len(problem.apps) * width))

        leading_apps = np.arange(len(problem.apps)) if goal.apps is None else goal.apps
        is_sized = self._queues.is_sized & self._keeps_deadline(goal)
        return Model(
            cloud=problem.cloud,
            load_step=float(problem.load_step),
            prices=Prices(*map(float, goal.prices)),
            queues=self._queues._replace(is_sized=read_only(is_sized)),
            stand_ins=self._stand_ins,
            capacity=problem.nodes.capacity,
            parcel_size=self._parcel_size,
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

    def _empty_state(self, parcels: Records, goal: Goal, penalty: float) -> State:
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

    def _build_plan(self, parcels: Records, nodes: IntArray) -> Plan:
        """Return the plan that serves each parcel at its node in `nodes`."""
        problem = self._problem
        replicas = np.zeros(problem.load_steps.shape, np.bool_)
        replicas[parcels["app"], nodes] = True
        return Plan.from_steps(
            problem, replicas, parcels["app"], parcels["source"], nodes, parcels["steps"]
        )

    def _finish(self, plan: Plan, goal: Goal) -> Plan | None:
        """Return the plan with the headroom that deadlines need, if that is feasible."""
        plan = with_headroom(self._problem, plan, self._keeps_deadline(goal))
        return None if breaches(self._problem, plan) else plan


def _affordable_temperatures(goal: Goal, leaders: int, budget: TimeBudget) -> tuple[float, float]:
    """Return the goal's first and last temperature, the first lowered if time is short."""
    first, last = goal.temperatures
    speed = RELAXED_MOVES_PER_SECOND if goal.is_relaxed else MOVES_PER_SECOND
    moves_per_parcel = speed * budget.left / max(leaders, 1)
    share_of_heat = min(moves_per_parcel / FEWEST_MOVES_PER_PARCEL, 1.0)
    return max(first * share_of_heat, last), last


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
