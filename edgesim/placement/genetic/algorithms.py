"""The heuristics and genetic algorithms that the paper compares (§6.2)."""

from dataclasses import replace

from edgesim.core.arrays import FloatArray
from edgesim.placement.dominance import Dominance
from edgesim.placement.genetic import heuristics
from edgesim.placement.genetic.decoder import Decoder
from edgesim.placement.genetic.search import evolve
from edgesim.placement.interface import Outcome, Task


def cloud(task: Task) -> Outcome:
    """Everything on the cloud."""
    return _decoded(task, heuristics.cloud(task.problem))


def netdelay_dl(task: Task) -> Outcome:
    """Central nodes first; short deadlines choose first."""
    keys = heuristics.net_delay(task.problem), heuristics.deadline(task.problem)
    return _decoded(task, heuristics.combined(*keys))


def cluster_dl(task: Task) -> Outcome:
    """Nodes near each app's users first; short deadlines choose first."""
    keys = heuristics.cluster(task.problem), heuristics.deadline(task.problem)
    return _decoded(task, heuristics.combined(*keys))


def mohga(task: Task) -> Outcome:
    """The paper's GA: heuristic seeds, and the first objective preferred."""
    return evolve(task, Dominance(task.options.dominance_tolerance), heuristics.seeds(task.problem))


def mohga_pareto(task: Task) -> Outcome:
    """As mohga, with plain Pareto dominance."""
    return evolve(task, Dominance(), heuristics.seeds(task.problem))


def moga(task: Task) -> Outcome:
    """As mohga, from random keys alone."""
    return evolve(task, Dominance(task.options.dominance_tolerance), None)


def sohga(task: Task) -> Outcome:
    """As mohga, on the first objective alone."""
    first = dict([next(iter(task.objectives.items()))])
    return mohga_pareto(replace(task, objectives=first))


def _decoded(task: Task, chromosome: FloatArray) -> Outcome:
    return Outcome((Decoder(task.problem).plan(chromosome),))
