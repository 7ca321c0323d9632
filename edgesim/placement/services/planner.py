"""Making a plan of a choice of hosts, and sizing a plan that someone else made."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from edgesim.analytic.failures.obstacles import misses_target
from edgesim.analytic.failures.shares import on_time_by_app
from edgesim.analytic.objectives import cost
from edgesim.analytic.services.formula import solve_calls
from edgesim.analytic.services.sketch import Sketch, binding_time, empty_sketch, sketch_of
from edgesim.core.arrays import BoolArray, FloatArray, IntArray
from edgesim.errors import listing
from edgesim.model import CPU, InfeasiblePlanError, Plan, Problem
from edgesim.model.allocation import allocation, free_room, round_down_cores, with_cpu
from edgesim.model.call_loads import Split, spread_load, with_missing_flows
from edgesim.model.constraints import breaches_for_own_flows
from edgesim.model.plan import is_sized
from edgesim.model.problem import call_graph
from edgesim.placement.services.board import GOALS, board_for
from edgesim.placement.services.routing import PIECES
from edgesim.placement.services.settling import NOBODY, add_up, settle
from edgesim.placement.services.sizing import EXACT, LEAST, QUICK

_CORRECTIONS = 6
_CLOSE = 2e-3
"""Sizes stay once the sketch is so near the formula, and on the safe side of it."""
_TIGHTER = 0.8
_ROUNDING = 1e-10


class Planner:
    """A planner settles the choices on its `board`, and reads the plan off its `sketch`.

    Replicas of no fixed size are sized for the deadlines. On the paper's servers, `demand.cpu` is
    only the least for those that a percentile or a target waits for, or with `sizes_all` for all.
    """

    def __init__(
        self,
        problem: Problem,
        goals: Sequence[str] = (),
        targets: FloatArray | None = None,
        sizes_all: bool = False,
        sketch: Sketch | None = None,
    ) -> None:
        self.problem = problem
        self._targets = targets
        graph = call_graph(problem)
        self.sketch = sketch or _sketch_with_room(problem)
        grows = ~problem.apps.has_fixed_size
        if not problem.has_real_servers:
            grows |= sizes_all | graph.needs[problem.apps.has_percentile[: graph.apps]].any(axis=0)
        self.board = board_for(problem, len(self.sketch.split.target), grows, targets, list(goals))
        self.clusters: IntArray = np.arange(len(graph.clusters))
        """In the order in which they take their room."""

    def lay_out(self, is_wanted: BoolArray) -> int:
        """Start afresh from these hosts. Returns a cluster that finds no room, or `NOBODY`."""
        self.board.choices.is_wanted[:] = is_wanted
        self.board.origins["bias"] = 1.0
        self._clear()
        if self._settle(reroutes=True, effort=QUICK) == NOBODY:
            return NOBODY
        # The spare CPU of the first may have left the last no room at all.
        self._clear()
        stuck = self._settle(reroutes=True, effort=LEAST)
        return stuck if stuck != NOBODY else self._settle(reroutes=False, effort=QUICK)

    def require_layout(self, is_wanted: BoolArray) -> None:
        """The same, or raise `InfeasiblePlanError`."""
        stuck = self.lay_out(is_wanted)
        if stuck != NOBODY:
            apps = self.problem.apps
            is_stuck = (self.board.rows["cluster"] == stuck) & apps.is_hosted
            names = listing(apps.names[row] for row in np.flatnonzero(is_stuck))
            raise InfeasiblePlanError(
                f"found no stable plan for {names}: for one of them at least, the nodes where it "
                "may run have no room left (Eq. 11). Allow more `nodes`, or more or larger "
                "replicas. `hybrid` tries the most ways."
            )

    def settle_again(self) -> bool:
        """From the choices as they stand, with each cluster's room as it is."""
        return self._settle(reroutes=True, effort=QUICK) == NOBODY

    def totals(self) -> FloatArray:
        """By goal. Times and shares are sums over the requests of a ms."""
        totals = np.zeros(len(GOALS))
        add_up(self.board, totals)
        return totals

    def _clear(self) -> None:
        self.board.usage[:] = 0.0
        self.board.total_usage[:] = 0.0

    def _settle(self, reroutes: bool, effort: int) -> int:
        return settle(self.sketch, self.board, self.clusters, reroutes, effort)

    def hosts(self) -> BoolArray:
        """By row and node: the replicas of the layout."""
        hosts = np.zeros(self.board.choices.is_wanted.shape, np.bool_)
        for row, count in enumerate(self.sketch.place_count[: len(hosts)]):
            hosts[row, self.sketch.places[row, :count]] = True
        return hosts

    def plan(self) -> Plan:
        """The layout's plan, with sizes that are corrected by the full formula."""
        split = self.sketch.split
        rates = spread_load(self.problem, split, self.problem.planned_load).entries
        entry = np.flatnonzero(rates)
        row, source = np.divmod(entry // PIECES, len(self.problem.nodes))
        flows = row, source, split.target[entry], rates[entry]
        return self.sized(Plan.from_arrays(self.hosts(), *flows))

    def sized(self, plan: Plan) -> Plan:
        """The layout's plan, which is given without sizes."""
        if not self.board.rows["grows"].any():
            return with_cpu(self.problem, plan, np.zeros(plan.replicas.shape))
        if not self.board.usage.any():
            self._settle(reroutes=False, effort=LEAST)
        tried: list[tuple[float, float, Plan]] = []
        margins = np.ones(self.board.origins.shape)
        for turn in range(_CORRECTIONS):
            self._settle(reroutes=False, effort=EXACT)
            trial = with_cpu(self.problem, plan, self.sketch.replicas["cpu"])
            excess, is_close = self._correct(trial, margins, turn)
            is_as_before = bool(tried) and trial == tried[-1][2]
            tried.append((excess, cost(self.problem, trial), trial))
            if excess == 0 and (is_close or is_as_before):
                break
        return min(tried, key=lambda each: each[:2])[2]

    def _correct(self, plan: Plan, margins: FloatArray, turn: int) -> tuple[float, bool]:
        """Set each station's bias. Returns the misses that CPU might mend, and if it was near.

        A station that misses its deadline gets a margin, and keeps it in the later turns.
        """
        rows = self.board.rows
        responses = solve_calls(self.problem, plan).responses
        app = responses.app
        level = np.where(np.isnan(rows["target"][app]), responses.level, rows["target"][app])
        times = replace(responses, level=level).binding_times
        visits = self.sketch.visits[app, responses.source]
        sketched = np.array(list(map(binding_time, visits, rows["score"][app])))
        origins = self.board.origins
        before = origins[app, responses.source]
        is_known = np.isfinite(times) & (sketched > 0)
        bias = np.divide(times, sketched, out=before["bias"].copy(), where=is_known)
        is_in_reach = is_known & (before["floor"] * bias < responses.deadline)
        over = np.where(is_in_reach, times / responses.deadline - 1, 0.0).clip(0)
        margins[app, responses.source] *= np.where(over > 0, 1 + _CLOSE / 8 * 2**turn, 1.0)
        origins["bias"][app, responses.source] = bias * margins[app, responses.source]
        excess = float(over.sum())
        if self._targets is not None:
            on_time = on_time_by_app(self.problem, plan)
            misses = misses_target(on_time, self._targets)
            self.board.choices.tightness[np.flatnonzero(misses)] *= _TIGHTER
            excess += float((self._targets - on_time)[misses].sum())
        return round(excess, 12), bool(np.allclose(bias, before["bias"], rtol=_CLOSE, atol=0))


def _sketch_with_room(problem: Problem) -> Sketch:
    shape = problem.planned_load.shape
    entries = problem.planned_load.size * PIECES
    first, end = np.zeros((2, *shape), np.int64)
    split = Split(first, end, np.zeros(entries, np.int64), np.zeros(entries))
    return empty_sketch(problem, split, problem.planned_load)


def with_sizes(problem: Problem, plan: Plan) -> Plan:
    """A plan's own replicas and flows, sized for the deadlines."""
    sized = Planner(problem, sketch=sketch_of(problem, plan, problem.planned_load)).sized(plan)
    # A controller's flows may be for more than the problem's load, and then take more of the room.
    room = free_room(problem, plan)[:, CPU]
    asked = sized.headroom.sum(axis=0)
    is_overfull = asked > room + _ROUNDING * problem.nodes.capacity[:, CPU]
    if not is_overfull.any():
        return sized
    share = np.divide(room, asked, out=np.ones(len(room)), where=is_overfull)
    cpu = allocation(problem, plan)[:, :, CPU] + share * sized.headroom
    if problem.has_real_servers:
        cpu = problem.nodes.core_speed * round_down_cores(cpu / problem.nodes.core_speed)
    return with_cpu(problem, plan, cpu)


def completed(problem: Problem, plan: Plan, may_add_headroom: bool = True) -> Plan:
    """A user's plan with the flows and sizes that it leaves out. An unsound one gets no sizes.

    On the paper's servers a plan with flows leaves nothing out, since `demand.cpu` is a
    size. It gets more only if one `may_add_headroom`, as for a plug-in's.
    """
    if plan.replicas.shape != problem.planned_load.shape:
        return plan
    routed = with_missing_flows(problem, plan)
    is_whole = routed is plan and not (problem.has_real_servers or may_add_headroom)
    if is_whole or is_sized(routed):
        return routed
    if any(breach.equation != 11 for breach in breaches_for_own_flows(problem, routed)):
        return routed
    return with_sizes(problem, routed)
