"""Running an algorithm as the `[placement]` table asks."""

from dataclasses import replace

from edgesim.errors import InputError
from edgesim.placement.common.stability import require_stable_plan
from edgesim.placement.hybrid.algorithm import hybrid
from edgesim.placement.interface import Algorithm, Solution, Task
from edgesim.placement.search.survival.survival import made_to_survive


def solve(task: Task, algorithm: Algorithm) -> Solution:
    """With `pick` and `survive` applied."""
    require_stable_plan(task.problem)
    solution = picked(algorithm(task), task.options.pick)
    if not task.options.survive:
        return solution
    solution = solution if algorithm is hybrid else made_to_survive(task, solution)
    # These hold for plans without reserves, and reserves make replicas faster.
    return replace(solution, lower_bound=None, bounds=(), relaxed_violation=None)


def picked(solution: Solution, pick: int | None) -> Solution:
    """With the plan chosen that `pick` names, if it names one."""
    last = len(solution.front) - 1
    if pick is not None and pick > last:
        raise InputError(f"placement.pick = {pick}: the front's plans go from 0 to {last}.")
    return solution if pick is None else replace(solution, chosen=pick)
