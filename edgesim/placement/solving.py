"""Running an algorithm as the `[placement]` table asks."""

from dataclasses import replace

from edgesim.errors import InputError
from edgesim.model.calls import CALLS
from edgesim.placement.common.stability import require_stable_plan
from edgesim.placement.exact.bisection import exact
from edgesim.placement.exact.milp import milp
from edgesim.placement.hybrid.algorithm import hybrid
from edgesim.placement.hybrid.on_target import meet_targets
from edgesim.placement.interface import Algorithm, Solution, Task
from edgesim.placement.options import targets_of
from edgesim.placement.search.survival.survival import make_survivable


def solve(task: Task, algorithm: Algorithm) -> Solution:
    """Run the algorithm, and apply the options `pick`, `on_time` and `survive` to its solution."""
    if task.problem.has_calls:
        _refuse_for_calls(task, algorithm)
    else:
        require_stable_plan(task.problem)
    solution = picked(algorithm(task), task.options.pick)
    targets = targets_of(task.problem, task.options)
    if algorithm is hybrid:  # which sees to both itself
        return solution
    if targets is not None:
        solution = meet_targets(task, solution, targets)
    elif task.options.survive:
        solution = make_survivable(task, solution)
    else:
        return solution
    # The bounds hold for plans without reserves, and reserves make replicas faster.
    return replace(solution, lower_bound=None, bounds=(), relaxed_violation=None)


def _refuse_for_calls(task: Task, algorithm: Algorithm) -> None:
    if algorithm in (milp, exact):
        raise InputError(
            f"placement {algorithm.__name__} does not go with {CALLS}, since "
            "it must know each app's load beforehand. Use hybrid."
        )


def picked(solution: Solution, pick: int | None) -> Solution:
    """Return the solution with plan number `pick` chosen, or as it is if that is None."""
    if pick is None:
        return solution
    last = len(solution.front) - 1
    if pick > last:
        raise InputError(f"placement.pick = {pick}: the front's plans go from 0 to {last}.")
    return replace(solution, chosen=pick)
