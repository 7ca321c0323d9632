"""Whether any plan keeps every flow within a threshold: a small MILP over replicas' modes."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from edgesim.core.arrays import IntArray
from edgesim.model import Plan, Problem, breaches
from edgesim.placement.common.time_budget import TimeBudget
from edgesim.placement.exact.modes import AppTable, Mode
from edgesim.placement.exact.packing import Packing, Pattern
from edgesim.placement.exact.program import Program
from edgesim.placement.exact.transport import Replica, nearest_flows

_MOST_ROUTES = 2_000_000
"""Nodes × sources, of the apps that need the edge. Beyond this, even listing them takes long."""
_MOST_ENTRIES = 400_000
"""Beyond this HiGHS would overrun its time limit just in preparing."""
_FOR_THE_PROGRAM = 0.15
"""The program's share of the time, before the packing. Most questions are settled well within
it."""
_FOR_THE_PACKING = 0.8
"""The packing's share of the time left. The program has another try with the rest."""
_FOR_A_PLACE_FOR_EACH_PATTERN = 0.4
"""The share of the time left for placing one packing. If geography is against it, another may
do."""


class Reply(NamedTuple):
    """The answer to whether a plan exists: a plan, a proof that none does, or neither."""

    plan: Plan | None = None
    is_refuted: bool = False

    @property
    def is_settled(self) -> bool:
        return self.plan is not None or self.is_refuted


def can_be_solved(problem: Problem) -> bool:
    """Whether the program can express a problem.

    It knows no whole cores, and puts every app without load on the cloud.
    """
    is_idle = ~problem.load_steps.any(axis=1)
    may_idle = problem.apps.may_run_on[is_idle, problem.cloud].all()
    return bool(may_idle) and not problem.has_real_servers


def can_be_listed(tables: Sequence[AppTable]) -> bool:
    """Whether there is time to look at every route of these apps."""
    return sum(len(table.sources) * len(table.problem.nodes) for table in tables) <= _MOST_ROUTES


def plan_within(problem: Problem, threshold: float, budget: TimeBudget) -> Reply:
    """A plan if one was found in time, or else whether it is proved that there is none."""
    if not can_be_solved(problem):
        return Reply()
    tables = [AppTable.of(problem, app) for app in range(len(problem.apps))]
    on_cloud = [
        Replica(table.app, problem.cloud, int(table.due.sum()), table.sources)
        for table in tables
        if table.suits_cloud(threshold)
    ]
    tables = [table for table in tables if not table.suits_cloud(threshold)]
    if not can_be_listed(tables):
        return Reply()
    modes = []
    entries = 0
    for table in tables:
        app_modes = _list_modes(table, threshold, budget)
        if not budget.left:
            return Reply()
        reaches = [mode.reaches for mode in app_modes]
        if not np.any(reaches, axis=0).all():  # some source has no replica that could serve it
            return Reply(is_refuted=True)
        entries += len(app_modes) * np.unique(reaches, axis=1).shape[1]
        if entries > _MOST_ENTRIES:
            return Reply()
        modes.append(app_modes)

    question = _Question(problem, on_cloud, tables, modes)
    reply = question.by_program(budget.part(_FOR_THE_PROGRAM))
    if not reply.is_settled:
        reply = question.by_packing(budget.part(_FOR_THE_PACKING))
    if reply.is_settled:
        return reply
    is_worth_another_try = budget.left > _FOR_THE_PROGRAM * budget.seconds * 2
    return question.by_program(budget) if is_worth_another_try else Reply()


def _list_modes(table: AppTable, threshold: float, budget: TimeBudget) -> list[Mode]:
    """Return an app's modes on every node, or as many as there is time for."""
    modes = []
    for node in range(len(table.problem.nodes)):
        if budget.left:
            modes += table.modes(node, threshold)
    return modes


@dataclass(frozen=True)
class _Question:
    """Whether the apps that need the edge fit there in these modes, and two ways to find out."""

    problem: Problem
    on_cloud: list[Replica]
    tables: list[AppTable]
    modes: list[list[Mode]]
    """These two are of the apps that need the edge."""

    def by_program(self, budget: TimeBudget) -> Reply:
        return self._solve(*self._program(), budget)

    def by_packing(self, budget: TimeBudget) -> Reply:
        if (packing := Packing.of(self.problem, self.tables, self.modes)) is None:
            return Reply()
        if packing.is_refuted(budget):
            return Reply(is_refuted=True)
        for patterns in packing.dive(budget):
            program, steps = self._program()
            self._keep_to(patterns, packing.kind, program, steps)
            reply = self._solve(program, steps, budget.part(_FOR_A_PLACE_FOR_EACH_PATTERN))
            if plan := reply.plan:
                return Reply(plan)
        return Reply()

    def _program(self) -> tuple[Program, list[IntArray]]:
        """Return the program, and its variables for the load of each app's modes."""
        program = Program()
        capacity = self.problem.nodes.capacity
        room = program.rows(capacity.shape, -np.inf, capacity)
        apps = zip(self.tables, self.modes, strict=True)
        return program, [_add_app(program, room, table, modes) for table, modes in apps]

    def _keep_to(
        self, patterns: list[Pattern], kind: IntArray, program: Program, steps: list[IntArray]
    ) -> None:
        """Leave to the program only which node gets which pattern, and the flows."""
        distinct = Counter(patterns)
        pattern, node = np.nonzero(np.array([[each.kind] for each in distinct]) == kind)
        gets = program.variables(np.ones(len(node)), whole=True)
        counts = list(distinct.values())
        program.add(program.rows(len(distinct), counts, counts)[pattern], gets)
        program.add(program.rows(len(kind), 0, 1)[node], gets)
        load = program.rows((len(kind), len(steps)), 0, 0)
        program.add(load[node], gets[:, np.newaxis], np.array([e.steps for e in distinct])[pattern])
        for app, modes in enumerate(self.modes):
            program.add(load[[mode.node for mode in modes], app], steps[app], -1)

    def _solve(self, program: Program, steps: list[IntArray], budget: TimeBudget) -> Reply:
        replicas = list(self.on_cloud)
        if steps:
            answer = program.solve(budget.left)
            if answer.values is None:
                return Reply(is_refuted=answer.is_infeasible)
            for table, modes, variables in zip(self.tables, self.modes, steps, strict=True):
                loads = np.rint(answer.values[variables]).tolist()
                for mode, load in zip(modes, loads, strict=True):
                    if load:
                        sources = table.sources[mode.reaches]
                        replicas.append(Replica(table.app, mode.node, int(load), sources))
        plan = nearest_flows(self.problem, replicas)
        return Reply(None if plan is None or breaches(self.problem, plan) else plan)


def _add_app(program: Program, room: IntArray, table: AppTable, modes: list[Mode]) -> IntArray:
    """Add one app's variables and rows. Returns the load of each mode, in steps."""
    node, fewest, most = np.array([(m.node, m.fewest, m.most) for m in modes]).T
    runs = program.variables(np.ones(len(modes)), whole=True)
    steps = program.variables(most, whole=True)
    program.at_most(0, (1, steps), (-most, runs))
    program.at_most(0, (-1, steps), (fewest, runs))
    program.add(program.rows(len(room), 0, 1)[node], runs)
    program.add(program.rows(1, 1, table.problem.apps.max_replicas[table.app]), runs)
    program.add(room[node], runs[:, np.newaxis], [mode.base for mode in modes])
    program.add(room[node], steps[:, np.newaxis], [mode.per_step for mode in modes])
    program.add(program.rows(1, table.due.sum(), table.due.sum()), steps)

    # Sources that the same modes reach are one. Their flows need not be whole: with whole loads
    # at both ends, a transport problem has a whole solution if it has any.
    reaches, group = np.unique([mode.reaches for mode in modes], axis=1, return_inverse=True)
    if reaches.shape[1] > 1:
        due = np.bincount(group.ravel(), table.due)
        mode, source = np.nonzero(reaches)
        flow = program.variables(np.minimum(due[source], most[mode]))
        program.add(program.rows(len(due), due, due)[source], flow)
        balance = program.rows(len(modes), 0, 0)
        program.add(balance[mode], flow)
        program.add(balance, steps, -1)
        program.add(program.rows(len(due), 1, np.inf)[source], runs[mode])
    return steps
