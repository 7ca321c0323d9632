"""The paper's linear relaxation (Appendix A)."""

from dataclasses import replace

import numpy as np

from edgesim.analytic.objectives import PAPER_OBJECTIVES, deadline_violation
from edgesim.core.arrays import FloatArray, IntArray
from edgesim.errors import InputError
from edgesim.model import CPU, Curves, Plan, Problem, breaches
from edgesim.model.problem import network_delays, on_the_same_routes
from edgesim.placement.common.cloud_plan import cloud_plan
from edgesim.placement.common.headroom import with_headroom, with_reserved_headroom
from edgesim.placement.exact.first_plan import first_plan
from edgesim.placement.exact.program import Program, require_paper_servers
from edgesim.placement.interface import Solution, Task

_THETA = 1e-4
"""Θ: a replica's least spare rate, in load units. It is well above the solver's tolerance."""
_MOST_FLOWS = 1_000_000
"""A program with more possible flows is refused: it would be too large to solve."""


def milp(task: Task) -> Solution:
    """Appendix A's linear program on HiGHS, within the time limit."""
    budget = task.budget()
    problem = task.problem
    require_paper_servers(problem, "milp")
    if (flows := np.count_nonzero(problem.load_steps) * len(problem.nodes)) > _MOST_FLOWS:
        raise InputError(
            f"milp would have {flows:,} possible flows, and its limit is {_MOST_FLOWS:,}. "
            "Use exact or hybrid."
        )
    task.progress("placing", 0, 1)
    fallback = cloud_plan(problem) or first_plan(problem, PAPER_OBJECTIVES, budget)
    linear = with_linear_demand(with_reserved_headroom(problem))
    program, hosts, steps, epsilon = _formulate(linear, _largest_violation(linear, fallback))
    answer = program.solve(budget.left)
    # Over-estimated or reserved demand forbids plans that the real problem allows.
    bound = max(answer.bound, 0.0) if answer.bound is not None and linear is problem else None
    # Θ forbids some too, but only plans with a replica that is at least this late.
    if bound:
        least_forbidden = 1 / (_THETA * problem.load_step) - problem.apps.deadline.max()
        bound = min(bound, max(least_forbidden, 0.0))
    if answer.values is not None:
        sent = np.rint(answer.values[steps]).astype(np.int64)
        pair, target = np.nonzero(sent)
        app, source = np.nonzero(problem.load_steps)
        replicas = answer.values[hosts] > 0.5
        plan = Plan.from_steps(
            problem, replicas, app[pair], source[pair], target, sent[pair, target]
        )
        plan = with_headroom(problem, plan)
        if not breaches(problem, plan):
            relaxed = max(float(answer.values[epsilon]), 0.0)
            if bound:
                bound = min(bound, deadline_violation(problem, plan))
            return Solution((plan,), lower_bound=bound, relaxed_violation=relaxed)
    note = "milp found no feasible plan in its time, so this is its fallback."
    return Solution((fallback,), lower_bound=bound, note=note)


def _largest_violation(linear: Problem, fallback: Plan) -> float:
    """E: the fallback's violation, as the linear model sees it."""
    return deadline_violation(linear, replace(fallback, headroom=np.zeros(fallback.load.shape)))


def with_linear_demand(problem: Problem) -> Problem:
    """Each demand replaced by its chord, raised until it lies above the curve (Eq. A.1)."""
    demand = problem.apps.demand
    if demand.segments.shape[2] == 1:
        return problem
    slopes = []
    bases = []
    for app, steps in enumerate(problem.load_steps.sum(axis=1)):
        load = np.arange(max(steps, 1) + 1) * problem.load_step
        curve = demand.at(app, load)
        slopes.append((curve[-1] - curve[0]) / load[-1])
        bases.append((curve - np.outer(load, slopes[-1])).max(axis=0))
    return on_the_same_routes(
        problem, apps=replace(problem.apps, demand=Curves.linear(slopes, bases))
    )


def _formulate(problem: Problem, most: float) -> tuple[Program, IntArray, IntArray, IntArray]:
    """Problem A.11, with E = `most`. Flows have a row per app and source with users."""
    apps = problem.apps
    step = problem.load_step
    program = Program()
    app, source = np.nonzero(problem.load_steps)
    due = np.repeat(problem.load_steps[app, source, np.newaxis], len(problem.nodes), axis=1)
    total = problem.planned_load.sum(axis=1, keepdims=True) * np.ones(len(problem.nodes))
    h1 = apps.demand.slope
    h2 = apps.demand.base
    most = most + 1e-6

    epsilon = program.variables(most, cost=1.0)  # the deadline violation
    rho = program.variables(
        apps.may_run_on.astype(np.float64), whole=True
    )  # whether a replica runs
    gamma = program.variables(np.ones(due.shape), whole=True)  # whether a flow exists
    delta = program.variables(due, whole=True)  # a flow's load units
    load = program.variables(total)

    sums = program.rows(total.shape, 0, 0)  # Eq. 3
    program.add(sums, load, -1)
    program.add(sums[app], delta, step)
    program.add(program.rows((len(apps), 1), 1, apps.max_replicas[:, np.newaxis]), rho)  # Eq. 6
    program.at_most(0, (1, gamma), (-1, rho[app]))  # Eq. 7, for binary γ and Q ≥ 1
    program.at_most(0, (1, gamma), (-1, delta))  # Eq. 8
    program.at_most(0, (1, delta), (-due, gamma))
    program.add(program.rows((len(app), 1), due[:, :1], due[:, :1]), delta)  # Eq. 9
    room = program.rows(problem.nodes.capacity.shape, -np.inf, problem.nodes.capacity)  # Eq. A.3
    program.add(room, load[:, :, np.newaxis], h1[:, np.newaxis])
    program.add(room, rho[:, :, np.newaxis], h2[:, np.newaxis])
    gain = (h1[:, CPU] - apps.work)[:, np.newaxis]
    base = h2[:, CPU, np.newaxis]
    least_spare = _THETA * step * apps.work[:, np.newaxis]
    program.at_most(0, (-gain, load), (least_spare - base, rho))  # Eq. A.6

    # Eq. A.10. Where H1 = W, φ and ψ have no weight in it, and are left out.
    delay = network_delays(
        problem, app[:, np.newaxis], source[:, np.newaxis], np.arange(len(problem.nodes))
    )
    deadline = apps.deadline[app, np.newaxis]
    late = program.rows(due.shape, -np.inf, base[app] * deadline)
    program.add(late, gamma, base[app] * delay + (apps.tail_factor * apps.work)[app, np.newaxis])
    program.add(late, epsilon, -base[app])
    bent = np.flatnonzero(gain[app, 0])
    if len(bent):
        bent_app = app[bent]
        phi = _product(program, gamma[bent], 1.0, load[bent_app], total[bent_app])  # Eq. A.9b
        psi = _product(program, epsilon, most, load, total)  # Eq. A.9c
        program.add(late[bent], phi, gain[bent_app] * delay[bent])
        program.add(late[bent], psi[bent_app], -gain[bent_app])
        program.add(late[bent], load[bent_app], -gain[bent_app] * deadline[bent])
    return program, rho, delta, epsilon


def _product(
    program: Program, x: IntArray, x_most: float, y: IntArray, y_most: FloatArray
) -> IntArray:
    """Variables within McCormick's envelope of x × y."""
    product = program.variables(x_most * y_most)
    program.at_most(0, (1, product), (-x_most, y))
    program.at_most(0, (1, product), (-y_most, x))
    program.at_most(x_most * y_most, (-1, product), (y_most, x), (x_most, y))
    return product
