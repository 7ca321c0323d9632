"""The heuristics and genetic algorithms that the paper compares (§6.2)."""

from edgesim.placement.dominance import Dominance
from edgesim.placement.genetic import heuristics
from edgesim.placement.genetic.search import evolve
from edgesim.placement.protocol import Outcome, Task


def mohga(task: Task) -> Outcome:
    """The paper's genetic algorithm: heuristic seeds, and the first objective preferred."""
    preferred = Dominance(task.options.dominance_tolerance)
    return evolve(task, preferred, heuristics.seeds(task.problem))
