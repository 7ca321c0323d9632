"""The search behind `hybrid`, where apps call services: one goal after another, by annealing."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from edgesim.core.arrays import BoolArray, FloatArray
from edgesim.model import CPU, Plan, Problem
from edgesim.model.problem import call_graph, route_graph
from edgesim.model.routes import delays_from
from edgesim.placement.common.time_budget import TimeBudget
from edgesim.placement.interface import Task
from edgesim.placement.options import targets_of
from edgesim.placement.services import board as goals
from edgesim.placement.services.annealing import Walk, anneal, ceiling_for
from edgesim.placement.services.board import GOALS, Choices, users_behind
from edgesim.placement.services.planner import Planner
from edgesim.placement.services.settling import NOBODY

MOVES_PER_OPERATION = 3000
"""For each goal, unless the time runs out first."""
_CHAINS = 2
"""Searches from the same start, with random numbers of their own."""
_FOR_THE_WALKS = 0.7
"""Of the time. The rest is for correcting the sizes, and for ranking the plans."""
_STAGES = (0.0, 0.65), (0.65, 1.0)
"""The parts of a cooling. After each, the full formula corrects the sketch."""
_OF_WHAT_IS_LEFT = 0.35
"""Of a goal's time, for each stage. The corrections need the rest."""
_REPAIR = 0.9, 1.0
_REPAIRS = 3
_FOR_A_REPAIR = 0.1
_STEPS = 100
_HOTTEST = 0.3
_COLDEST = 1e-3
"""These two are temperatures, in what one replica makes of the goal."""
_ON_LATENESS = ("response_time", "miss_ratio", "late_or_lost")
_SLACK = {goals.RESPONSE: 1e-3, goals.MISSED: 0.02, goals.LATE_OR_LOST: 0.02, goals.EXCESS: 1e-3}
"""By what share a goal may rise again, for the sake of those after it."""
_SHOWN = {goals.EXCESS: "deadline_violation", goals.LINK_EXCESS: "load on full links"}
_NEGLIGIBLE = 1e-5
"""A smaller share of requests late or lost is not worth any cost."""
_RANDOM_STARTS = 300
_TELLING_STATIONS = 25
"""So many of the busiest decide which node is central."""


class Found(NamedTuple):
    """The plans that a search passed, and whether its time ran out before its moves."""

    plans: list[Plan]
    is_cut_short: bool


def search(
    task: Task, names: list[str], budget: TimeBudget, start: Plan | None = None, effort: float = 1.0
) -> Found:
    """Plans for the objectives `names` in their order; or for the least cost on any targets.

    `effort` scales the number of moves.
    """
    budget = budget.part(_FOR_THE_WALKS)
    threads = min(task.jobs, _CHAINS)

    def run(number: int, rng: np.random.Generator) -> Found:
        turns_left = (_CHAINS - number) if threads == 1 else 1
        chain = _Chain(task, names, start, rng)
        return chain.run(budget.part(1 / turns_left), effort, is_shown=number == 0)

    with ThreadPoolExecutor(threads) as pool:
        try:
            found = list(pool.map(run, range(_CHAINS), task.rng.spawn(_CHAINS)))
        except BaseException:  # or an interrupt would wait for the chains to end
            budget.cancelled.set()
            raise
    plans = [plan for each in found for plan in each.plans]
    return Found(plans, any(each.is_cut_short for each in found))


def planner_for(task: Task, names: list[str]) -> Planner:
    """One that may add to any `demand.cpu` on the paper's servers."""
    return Planner(task.problem, names, targets_of(task.problem, task.options), sizes_all=True)


class _Chain:
    """One search, with its own board."""

    def __init__(
        self, task: Task, names: list[str], start: Plan | None, rng: np.random.Generator
    ) -> None:
        self._task = task
        self._rng = rng
        self._is_cut_short = False
        problem = task.problem
        has_targets = targets_of(problem, task.options) is not None
        if has_targets:
            names = ["shortfall", "energy" if names[0] == "energy" else "cost"]
        self._planner = planner_for(task, names)
        searched = ["excess" if name == "deadline_violation" else name for name in names]
        # Without a price among the goals, nothing would ever close a needless replica.
        order = list(map(GOALS.index, dict.fromkeys(["link_excess", *searched, "cost"])))
        self._order = order
        self._may_tighten = has_targets or names[0] in _ON_LATENESS
        self._lay_out_the_best(_first_hosts(problem) if start is None else [start.replicas])

    def _lay_out_the_best(self, candidates: list[BoolArray]) -> None:
        planner = self._planner
        ranked = [
            (planner.totals()[self._order].round(9).tolist(), k)
            for k, hosts in enumerate(candidates)
            if planner.lay_out(hosts) == NOBODY
        ]
        hosts = candidates[min(ranked)[1] if ranked else 0]
        # Callers take their room first, and may leave none where a callee must run.
        for _ in range(0 if ranked else _RANDOM_STARTS):
            allowed = planner.problem.apps.may_run_on
            keys = self._rng.random(allowed.shape) * allowed
            hosts = allowed & (keys >= keys.max(axis=1, keepdims=True) * self._rng.choice([0.5, 1]))
            if planner.lay_out(hosts) == NOBODY:
                break
        planner.require_layout(hosts)
        planner.board.choices.is_wanted[:] = planner.hosts()

    def run(self, budget: TimeBudget, effort: float, is_shown: bool) -> Found:
        """The plan at the start, and after each goal."""
        planner = self._planner
        plans = [planner.plan()]  # which also tells how far the sketch is off
        planner.settle_again()
        walk = self._new_walk()
        moves = effort * MOVES_PER_OPERATION * len(planner.sketch.operations)
        last = min(len(self._order) - 1, max(self._order.index(goals.COST), 2))
        for phase in range(last + 1):
            part = budget.part(1 / max(last + 1 - phase, 1))
            for stage in _STAGES:
                time = part.part(_OF_WHAT_IS_LEFT)
                has_moved = self._lower(walk, phase, stage, time, moves, is_shown)
                self._set_ceiling(walk, self._order[phase])
                if has_moved and planner.settle_again():
                    plans += self._correct(walk, phase, part, moves)
        return Found(plans, self._is_cut_short)

    def _correct(self, walk: Walk, phase: int, budget: TimeBudget, moves: float) -> Iterator[Plan]:
        """Let the formula correct the sketch, and win back what an earlier goal loses by that."""
        planner = self._planner
        for turn in range(_REPAIRS + 1):
            yield planner.plan()
            planner.settle_again()
            self._remember(walk)
            totals = planner.totals()
            lost = [
                k
                for k, goal in enumerate(self._order[:phase])
                if totals[goal] > walk.ceilings[goal]
            ]
            if not lost or turn == _REPAIRS or not budget.left:
                break
            self._lower(walk, lost[0], _REPAIR, budget.part(_FOR_A_REPAIR), moves, False)
            planner.settle_again()
            walk.scales[:] = _scales(planner, planner.totals())
        for earlier in self._order[: phase + 1]:
            reached = ceiling_for(walk, earlier, planner.totals()[earlier])
            walk.ceilings[earlier] = max(walk.ceilings[earlier], reached)

    def _set_ceiling(self, walk: Walk, goal: int) -> None:
        walk.ceilings[goal] = ceiling_for(walk, goal, self._planner.totals()[goal])
        if goal in (goals.MISSED, goals.LATE_OR_LOST):
            floor = _NEGLIGIBLE * self._planner.problem.planned_load.sum()
            walk.ceilings[goal] = max(walk.ceilings[goal], floor)

    def _lower(
        self,
        walk: Walk,
        phase: int,
        stage: tuple[float, float],
        budget: TimeBudget,
        moves: float,
        is_shown: bool,
    ) -> bool:
        """Anneal on one goal. Returns whether there was anything to gain."""
        planner = self._planner
        goal = self._order[phase]
        done = 0.0
        batch = 10
        first, last = stage
        moves *= last - first
        while (passed := max(done / moves, budget.used)) < 1:
            progress = first + passed * (last - first)
            totals = planner.totals()
            if totals[goal] <= 1e-12:
                break
            if is_shown:
                self._task.progress(
                    f"searching for less {_SHOWN.get(goal, GOALS[goal]).replace('_', ' ')}",
                    progress,
                    1,
                )
            walk.scales[:] = _scales(planner, totals)
            temperature = _HOTTEST * (_COLDEST / _HOTTEST) ** progress if progress < 0.9 else 0.0
            if stage == _REPAIR:
                # Any other move would only give the formula more to correct.
                walk.scales[self._order[phase + 1 :]] = np.inf
                temperature = -_COLDEST
            before = budget.used
            anneal(planner.sketch, planner.board, walk, phase, batch, temperature, self._rng)
            done += batch
            if budget.used - before < 1 / _STEPS:
                batch = min(2 * batch, max(int(moves / _STEPS), 10))
        if passed >= 1 > done / moves:
            self._is_cut_short = True
        return done > 0

    def _new_walk(self) -> Walk:
        board = self._planner.board
        return Walk(
            goals=np.array(self._order),
            ceilings=np.full(len(GOALS), np.inf),
            slack=np.array([_SLACK.get(goal, 0.0) for goal in range(len(GOALS))]),
            scales=_scales(self._planner, self._planner.totals()),
            below=_below(self._planner.problem),
            may_tighten=self._may_tighten,
            kept=Choices._make(each.copy() for each in board.choices),
            kept_usage=board.usage.copy(),
            kept_scores=board.scores.copy(),
        )

    def _remember(self, walk: Walk) -> None:
        board = self._planner.board
        for kept, now in zip(walk.kept, board.choices, strict=True):
            kept[:] = now
        walk.kept_usage[:] = board.usage
        walk.kept_scores[:] = board.scores


def _scales(planner: Planner, totals: FloatArray) -> FloatArray:
    replicas = planner.board.choices.is_wanted.sum()
    return np.asarray(totals.clip(1e-9) / max(replicas, 1))


def _below(problem: Problem) -> BoolArray:
    graph = call_graph(problem)
    below = np.eye(graph.rows, dtype=np.bool_)
    for call in graph.call_table[::-1]:
        below[graph.operation_table["row"][call["caller"]]] |= below[call["row"]]
    return below


def _first_hosts(problem: Problem) -> list[BoolArray]:
    """All at home; at their users' stations; at a central node; and at the edge's largest ones."""
    allowed = problem.apps.may_run_on
    users = users_behind(problem)
    cpu = problem.nodes.capacity[:, CPU].copy()
    cpu[problem.cloud] = 0.0
    central = np.zeros(allowed.shape, np.bool_)
    large = np.zeros(allowed.shape, np.bool_)
    for row in np.flatnonzero(users.any(axis=1)).tolist():
        busiest = np.argsort(-users[row])[:_TELLING_STATIONS]
        remoteness = users[row, busiest] @ delays_from(route_graph(problem, row), busiest)
        central[row, np.where(allowed[row], remoteness, np.inf).argmin()] = True
        is_largest = allowed[row] & (cpu == cpu[allowed[row]].max())
        large[row, np.where(is_largest, remoteness, np.inf).argmin()] = True
    return [np.zeros(allowed.shape, np.bool_), allowed & (users > 0), central, large]
