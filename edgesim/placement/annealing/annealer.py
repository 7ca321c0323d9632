"""Running the search: its prices, its cooling, and plans in and out."""

from dataclasses import dataclass, replace

import numpy as np

from edgesim.analytic.objectives import cost
from edgesim.core.arrays import IntArray
from edgesim.model import CPU, Plan, Problem, breaches
from edgesim.model.allocation import allocation
from edgesim.placement.annealing.moves import LOTS_PER_MOVE, anneal
from edgesim.placement.annealing.state import ABSENT, BEST, Draft, Goal, State
from edgesim.placement.problem_arrays import tables_of
from edgesim.placement.resilience.headroom import with_headroom
from edgesim.placement.time_budget import Clock

_HOT, _COLD = 0.3, 0.005
"""Temperatures, in units of what a request costs."""
_FAILOVER_PRICE, _MOVING_PRICE = 8.0, 4.0
_STAGES = 100
_MOST_PER_STAGE = 20_000
_MOVES_PER_SECOND, _FEWEST_SWEEPS = 5e5, 100
_CLOSING = 0.85
"""From here on the prices of faults only rise, so that the search ends on a feasible plan."""


@dataclass(frozen=True)
class Aim:
    """The least cost within `threshold`, plus prices in units of what a request costs."""

    threshold: float
    unavailability_price: float = 0.0
    """For the sum of the apps' unavailability."""
    survive: bool = False
    loyal: bool = False
    """Whether moving a request from where it starts has a price."""


class Annealer:
    """Searches on one problem. Several may run at once, on threads."""

    def __init__(self, problem: Problem, example: Plan) -> None:
        self._problem, self._tables = problem, tables_of(problem)
        self._requests = np.diff(self._tables.first_request)
        self._size = self._requests + 4
        self._request_cost = cost(problem, example) / float(self._size.sum()) or 1.0
        one_step = problem.apps.demand.at(np.arange(len(problem.apps)), problem.load_step)
        self._request_size = np.where(one_step.any(axis=0), one_step.mean(axis=0), 1.0)
        self._by_distance = np.argsort(problem.network_delay[0], axis=1, kind="stable")

    def warm_up(self, plan: Plan) -> None:
        """Compile the kernels, so that no search pays for that with its time."""
        self.improve(plan, Aim(0.0), 1, Clock(0), np.random.default_rng(0))

    def improve(
        self,
        plan: Plan,
        aim: Aim,
        sweeps: int,
        clock: Clock,
        rng: np.random.Generator,
        apps: IntArray | None = None,
    ) -> Plan | None:
        """The best plan for `aim` that is met on the way from `plan`, if any is.

        Only `apps` take the lead in moves, each request about `sweeps` times.
        """
        apps = np.arange(len(self._size)) if apps is None else apps
        problem, unit = self._problem, self._request_cost
        steps = np.rint(plan.flow_rate / problem.load_step).astype(np.int64)
        goal = Goal(
            threshold=float(aim.threshold),
            unavailability_price=aim.unavailability_price * unit,
            delay_price=1e-3 * unit / max(float(problem.network_delay[0].mean()), 1e-9),
            survive=aim.survive,
            failover_price=_FAILOVER_PRICE * unit,
            first_target=np.repeat(plan.flow_target, steps),
            moving_price=_MOVING_PRICE * unit * aim.loyal,
            fault_price=0.2 * unit,
            request_size=self._request_size,
            movable=np.repeat(apps, self._size[apps]),
            by_distance=self._by_distance,
        )
        state, drafts = self._state(plan, goal), (self._draft(), self._draft())
        moves = sweeps * len(goal.movable)
        per_stage, done, cooled = min(moves // _STAGES + 1, _MOST_PER_STAGE), 0, 0.0
        # Without the time to cool again, heat would only spoil the plan: then it just descends.
        is_hurried = clock.left * _MOVES_PER_SECOND < _FEWEST_SWEEPS * len(goal.movable)
        state.fault_prices[:] *= 1000 if is_hurried else 1
        while cooled < 1:
            # Short of time, it cools by the clock. The first tenth of the time is free, so that
            # the clock has no say in a search that is well within it.
            cooled = max(done / moves, (clock.used - 0.1) / 0.9 if clock.left else 1.0)
            phase = max(cooled, _CLOSING * is_hurried)
            temperature = unit * _HOT * (_COLD / _HOT) ** phase
            lots = rng.random((per_stage if cooled < 1 else 0, LOTS_PER_MOVE))
            relief = 0.99 if phase < _CLOSING else 1.0
            anneal(self._tables, goal, state, *drafts, temperature, relief, lots)
            done += per_stage
        return self._best_plan(state)

    def _state(self, plan: Plan, goal: Goal) -> State:
        problem, target = self._problem, goal.first_target.copy()
        apps, nodes = plan.replicas.shape
        return State(
            target=target,
            hosts=np.argsort(~plan.replicas, axis=1, kind="stable"),
            host_count=plan.replicas.sum(axis=1),
            headroom=np.zeros((apps, nodes)),
            standby_cpu=np.zeros((apps, nodes)),
            best_standby_cpu=np.zeros((apps, nodes)),
            steps=np.full((apps, nodes), ABSENT),
            used=np.zeros(problem.nodes.capacity.shape),
            fault_prices=np.full(nodes + 1, 5 * goal.fault_price),
            app_charge=np.zeros(apps),
            app_late=np.zeros(apps, np.int64),
            totals=np.array([0.0, 0.0, np.inf]),
            best_target=target.copy(),
            best_steps=np.full((apps, nodes), ABSENT),
        )

    def _draft(self) -> Draft:
        nodes, requests = len(self._problem.nodes), self._requests.max()
        whole = (
            np.zeros(size, np.int64) for size in (requests, nodes + 1, 1, requests, nodes, nodes)
        )
        return Draft._make([*whole, *np.zeros((3, nodes))])

    def _best_plan(self, state: State) -> Plan | None:
        if np.isinf(state.totals[BEST]):
            return None
        problem, tables = self._problem, self._tables
        replicas, ends = state.best_steps != ABSENT, (tables.request_source, state.best_target)
        plan = Plan.from_steps(problem, replicas, tables.request_app, *ends, 1)
        standby = (state.best_standby_cpu - allocation(problem, plan)[:, :, CPU]).clip(0) * replicas
        plan = with_headroom(problem, replace(plan, headroom=standby.round(12)))
        return None if breaches(problem, plan) else plan
