"""Running the search: its penalties, its cooling, and plans in and out."""

from dataclasses import dataclass, replace

import numpy as np

from edgesim.analytic.objectives import cost
from edgesim.core.arrays import BoolArray
from edgesim.model import CPU, Plan, Problem, breaches
from edgesim.model.allocation import allocation, with_cpu
from edgesim.model.problem import ROUNDING, network_delays
from edgesim.placement.annealing import tuning
from edgesim.placement.annealing.moves import anneal
from edgesim.placement.annealing.state import ABSENT, Candidate, Neighbourhood, Penalties, State
from edgesim.placement.common.arrays import neighbours, problem_arrays
from edgesim.placement.common.cooling import batches
from edgesim.placement.common.headroom import with_headroom
from edgesim.placement.common.link_limits import link_limits, link_overfill, link_traffic
from edgesim.placement.common.parcels import cut_flows
from edgesim.placement.common.time_budget import TimeBudget


@dataclass(frozen=True)
class AnnealingObjective:
    """What a search minimises: cost and penalties, among the plans within `threshold`."""

    threshold: float
    """The largest deadline violation allowed, in ms."""
    unavailability_penalty: float = 0.0
    """For the sum of the apps' unavailability, as a multiple of what a load unit costs."""
    survive: bool = False
    """Whether replicas hold reserves for the loss of any one edge node."""
    stay_close: bool = False
    """Whether moving a load unit from where it starts has a penalty."""
    running: BoolArray | None = None
    opening_price: float = 0.0
    """For each replica that is not among those `running`, in units of cost."""
    tolerates_lateness: bool = False
    """Whether a load unit beyond `threshold` has a high price, in place of being forbidden."""


class Annealer:
    """A simulated annealing over whole apps, from one plan. Threads may share it."""

    def __init__(self, problem: Problem, start: Plan, keeps_links: bool = False) -> None:
        """With `keeps_links`, a feasible plan also keeps `max_link_utilisation`."""
        self._links = link_limits(problem, keeps_links)
        self._problem = problem
        self._arrays = problem_arrays(problem, start)
        self._start = start
        self._units = np.diff(self._arrays.first_unit)
        self._turns = self._units + tuning.EXTRA_TURNS
        self._unit_cost = cost(problem, start) / float(self._turns.sum()) or 1.0
        unit_load = self._arrays.unit_size * problem.load_step
        one_unit = problem.apps.demand.at(np.arange(len(problem.apps)), unit_load)
        self._unit_size = np.where(one_unit.any(axis=0), one_unit.mean(axis=0), 1.0)
        self._by_distance = neighbours(problem, tuning.NEAR_NODES)
        sources = np.arange(len(problem.nodes))[:, np.newaxis]
        self._mean_route = float(network_delays(problem, 0, sources, self._by_distance).mean())

    def improve(
        self,
        objective: AnnealingObjective,
        moves_per_unit: int,
        budget: TimeBudget,
        rng: np.random.Generator,
    ) -> Plan | None:
        """The best plan for `objective` that is met on the way from the start, if any is."""
        plan = self._start
        apps = np.arange(len(self._turns))
        penalties = self._penalties(plan, objective)
        moves = Neighbourhood(np.repeat(apps, self._turns), self._by_distance)
        state = self._state(plan, penalties)
        candidate = self._candidate()
        undo = self._candidate()
        total = len(self._turns) + moves_per_unit * len(moves.movable)
        # Without the time to cool again, heat would only spoil the plan: then it just descends.
        is_hurried = budget.left * tuning.MOVES_PER_SECOND < tuning.FEWEST_MOVES_PER_UNIT * len(
            moves.movable
        )
        if is_hurried:
            state.overfill_penalty[:] *= tuning.HURRIED_PENALTY_FACTOR
            state.link_penalty[:] *= tuning.HURRIED_PENALTY_FACTOR
            state.late_penalty[:] *= tuning.HURRIED_PENALTY_FACTOR
        for batch in batches(total, budget):
            phase = max(batch.phase, tuning.CLOSING_PHASE if is_hurried else 0.0)
            decay = tuning.PENALTY_DECAY if phase < tuning.CLOSING_PHASE else 1.0
            temperature = self._temperature(phase)
            anneal(
                self._arrays,
                penalties,
                moves,
                state,
                candidate,
                undo,
                temperature,
                decay,
                batch.done,
                batch.moves,
                rng,
            )
        return self._best_plan(state)

    def _temperature(self, phase: float) -> float:
        fall = tuning.LAST_TEMPERATURE / tuning.FIRST_TEMPERATURE
        return float(self._unit_cost * tuning.FIRST_TEMPERATURE * fall**phase)

    def _penalties(self, plan: Plan, objective: AnnealingObjective) -> Penalties:
        problem = self._problem
        unit_cost = self._unit_cost
        flow_of_unit, _ = cut_flows(problem, plan, self._arrays.unit_size)
        running = plan.replicas if objective.running is None else objective.running
        late_price = tuning.LATE_PRICE * (
            unit_cost + tuning.VIOLATION_PER_OPENING * objective.opening_price
        )
        if not objective.tolerates_lateness:
            late_price = 0.0
        return Penalties(
            threshold=float(objective.threshold),
            unavailability_penalty=objective.unavailability_penalty * unit_cost,
            route_penalty=tuning.ROUTE_PENALTY * unit_cost / max(self._mean_route, ROUNDING),
            survive=objective.survive,
            failover_penalty=tuning.FAILOVER_PENALTY * unit_cost,
            first_target=plan.flow_target[flow_of_unit],
            moving_penalty=tuning.MOVING_PENALTY * unit_cost if objective.stay_close else 0.0,
            late_price=late_price,
            opening_penalty=np.where(running, 0.0, objective.opening_price),
            least_violation_penalty=tuning.LEAST_VIOLATION_PENALTY * unit_cost
            + tuning.VIOLATION_PER_OPENING * objective.opening_price
            + late_price / 2,
            unit_size=self._unit_size,
            links=self._links,
        )

    def _state(self, plan: Plan, penalties: Penalties) -> State:
        apps, nodes = plan.replicas.shape
        first_penalty = tuning.FIRST_PENALTY_FACTOR * penalties.least_violation_penalty
        traffic = link_traffic(self._problem, self._links, plan)
        overfull = sum(link_overfill(self._links, each, k) > 0 for k, each in enumerate(traffic))
        return State(
            target=penalties.first_target.copy(),
            hosts=np.argsort(~plan.replicas, axis=1, kind="stable"),
            host_count=plan.replicas.sum(axis=1),
            steps=np.full((apps, nodes), ABSENT),
            headroom=np.zeros((apps, nodes)),
            used=np.zeros(self._problem.nodes.capacity.shape),
            overfill_penalty=np.full(nodes, first_penalty),
            link_traffic=traffic,
            link_penalty=np.full(len(traffic), first_penalty),
            route=np.empty(2 * nodes, np.int64),
            late_penalty=np.full(1, first_penalty),
            app_penalty=np.zeros(apps),
            app_late=np.zeros(apps, np.int64),
            standby_cpu=np.zeros((apps, nodes)),
            objective=np.zeros(1),
            violations=np.full(1, overfull, np.int64),
            best_objective=np.full(1, np.inf),
            best_target=penalties.first_target.copy(),
            best_steps=np.full((apps, nodes), ABSENT),
            best_standby_cpu=np.zeros((apps, nodes)),
        )

    def _candidate(self) -> Candidate:
        nodes = len(self._problem.nodes)
        units = self._units.max()
        return Candidate(
            target=np.zeros(units, np.int64),
            hosts=np.zeros(nodes + 1, np.int64),
            host_count=np.zeros(1, np.int64),
            backup=np.zeros(units, np.int64),
            steps=np.zeros(nodes, np.int64),
            taken_over=np.zeros(nodes, np.int64),
            farthest=np.zeros(nodes),
            farthest_in_time=np.zeros(nodes),
            standby_cpu=np.zeros(nodes),
        )

    def _best_plan(self, state: State) -> Plan | None:
        if np.isinf(state.best_objective[0]):
            return None
        problem = self._problem
        arrays = self._arrays
        replicas = state.best_steps != ABSENT
        ends = (arrays.unit_source, state.best_target)
        plan = Plan.from_steps(problem, replicas, arrays.unit_app, *ends, arrays.unit_steps)
        if problem.has_real_servers:
            plan = with_cpu(problem, plan, state.best_standby_cpu)
        else:
            lacking = (state.best_standby_cpu - allocation(problem, plan)[:, :, CPU]).clip(0)
            plan = replace(plan, headroom=np.where(replicas, lacking, 0.0).round(12))
        plan = with_headroom(problem, plan)
        return None if breaches(problem, plan) else plan
