"""Whether any plan keeps every flow within a threshold: a small MILP over replicas' modes."""

import numpy as np

from edgesim.core.arrays import IntArray
from edgesim.model import Plan, Problem, breaches
from edgesim.placement.exact.modes import AppTable, Mode
from edgesim.placement.exact.program import Program
from edgesim.placement.exact.transport import Replica, nearest_flows
from edgesim.placement.time_budget import TimeBudget

_MOST_ENTRIES = 400_000
"""Beyond this HiGHS would overrun its time limit just in preparing."""


def plan_within(problem: Problem, threshold: float, budget: TimeBudget) -> tuple[Plan | None, bool]:
    """A plan if one was found in time, and whether it is proved that there is none."""
    program, capacity = Program(), problem.nodes.capacity
    room = program.rows(capacity.shape, -np.inf, capacity)
    replicas: list[Replica] = []
    choices: list[tuple[int, AppTable, list[Mode], IntArray]] = []
    entries = 0
    for app in range(len(problem.apps)):
        table = AppTable.of(problem, app)
        if table.suits_cloud(problem.cloud, threshold):
            replicas.append(Replica(app, problem.cloud, int(table.due.sum()), table.sources))
            continue
        modes = [m for v in range(len(capacity)) if budget.left for m in table.modes(v, threshold)]
        if not budget.left:
            return None, False
        if not np.any([mode.reaches for mode in modes], axis=0).all():
            return None, True
        entries += len(modes) * len(np.unique([mode.reaches for mode in modes], axis=1).T)
        if entries > _MOST_ENTRIES:
            return None, False
        steps = _add_app(program, room, table, modes, int(problem.apps.max_replicas[app]))
        choices.append((app, table, modes, steps))
    if choices:
        answer = program.solve(budget.left)
        if answer.values is None:
            return None, answer.is_infeasible
        replicas += [
            Replica(app, mode.node, int(count), table.sources[mode.reaches])
            for app, table, modes, steps in choices
            for mode, count in zip(modes, np.rint(answer.values[steps]).tolist(), strict=True)
            if count
        ]
    plan = nearest_flows(problem, replicas)
    return (None if plan is None or breaches(problem, plan) else plan), False


def _add_app(
    program: Program, room: IntArray, table: AppTable, modes: list[Mode], max_replicas: int
) -> IntArray:
    """Add one app's variables and rows. Returns the load of each mode, in steps."""
    node, fewest, most = np.array([(m.node, m.fewest, m.most) for m in modes]).T
    runs = program.variables(np.ones(len(modes)), whole=True)
    steps = program.variables(most, whole=True)
    program.at_most(0, (1, steps), (-most, runs))
    program.at_most(0, (-1, steps), (fewest, runs))
    program.add(program.rows(len(room), 0, 1)[node], runs)
    program.add(program.rows(1, 1, max_replicas), runs)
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
