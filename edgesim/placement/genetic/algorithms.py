"""The heuristics and genetic algorithms that the paper compares (§6.2)."""

from dataclasses import replace

import numpy as np

from edgesim.core.arrays import FloatArray
from edgesim.errors import listing
from edgesim.placement.common.dominance import Dominance
from edgesim.placement.genetic import heuristics
from edgesim.placement.genetic.call_decoder import decoder_for
from edgesim.placement.genetic.search import evolve
from edgesim.placement.interface import Solution, Task


def cloud(task: Task) -> Solution:
    """Everything on the cloud."""
    problem = task.problem
    solution = _decoded(task, heuristics.cloud(problem))
    on_the_edge = np.delete(solution.front[0].replicas, problem.cloud, axis=1).any(axis=1)
    if not on_the_edge.any():
        return solution
    names = listing(problem.apps.names[app] for app in np.flatnonzero(on_the_edge))
    note = (
        f"The cloud alone cannot serve {names}, given their `nodes` or size, so they use the edge."
    )
    return replace(solution, note=note)


def netdelay_dl(task: Task) -> Solution:
    """Central nodes first; short deadlines choose first."""
    keys = heuristics.net_delay(task.problem), heuristics.deadline(task.problem)
    return _decoded(task, heuristics.combined(*keys))


def cluster_dl(task: Task) -> Solution:
    """Nodes near each app's users first; short deadlines choose first."""
    keys = heuristics.cluster(task.problem), heuristics.deadline(task.problem)
    return _decoded(task, heuristics.combined(*keys))


def mohga(task: Task) -> Solution:
    """The paper's GA: heuristic seeds, and the first objective preferred."""
    return evolve(task, Dominance(task.options.dominance_tolerance), is_seeded=True)


def mohga_pareto(task: Task) -> Solution:
    """As mohga, with plain Pareto dominance."""
    return evolve(task, Dominance(), is_seeded=True)


def moga(task: Task) -> Solution:
    """As mohga, from random keys alone."""
    return evolve(task, Dominance(task.options.dominance_tolerance), is_seeded=False)


def sohga(task: Task) -> Solution:
    """As mohga, on the first objective alone."""
    first = next(iter(task.objectives))
    return mohga_pareto(replace(task, objectives={first: task.objectives[first]}))


def _decoded(task: Task, chromosome: FloatArray) -> Solution:
    return Solution((decoder_for(task.problem).plan(chromosome),))
