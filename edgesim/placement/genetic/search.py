"""The genetic algorithm's loop over generations (the paper's Figure 2)."""

import numpy as np

from edgesim.analytic.further_objectives import SCREENING_OBJECTIVES
from edgesim.core import limits
from edgesim.core.arrays import FloatArray, IntArray
from edgesim.placement.common.dominance import Dominance, without_noise
from edgesim.placement.common.time_budget import UNLIMITED
from edgesim.placement.genetic import heuristics
from edgesim.placement.genetic.call_decoder import decoder_for
from edgesim.placement.genetic.chromosome import chromosome_length
from edgesim.placement.genetic.ranking import best_ranked, mutual_domination_rate, progress_estimate
from edgesim.placement.interface import Iteration, Solution, Task
from edgesim.placement.options import PlacementOptions

_FOR_THE_SEEDS = 0.4
"""The share of the time for the heuristics' chromosomes, so that most is left for evolving."""
_FOR_THE_GENERATIONS = 0.9
"""The share of the time left for the generations. The rest is for decoding the front."""
_KEYS_PER_BATCH = 500_000
"""Under a time limit, so many are decoded between two looks at the time."""


def evolve(task: Task, dominance: Dominance, is_seeded: bool) -> Solution:
    """Evolve a population of random keys and any heuristics' seeds, until progress stalls.

    The paper has no time limit, so one applies only if the scenario sets it.
    """
    options = task.options
    length = chromosome_length(task.problem)
    limits.require_small_population(options.population, length, "the scenario")
    is_limited = options.sets_time_limit
    budget = task.budget() if is_limited else UNLIMITED
    task.progress("placing", 0, options.generations)
    decoder = decoder_for(task.problem)
    screening = {name: SCREENING_OBJECTIVES[name] for name in task.built_in_objectives}
    objectives = list((task.objectives | screening).values())
    population = task.rng.random((options.population, length))
    is_cut_short = False
    if is_seeded:
        seed_budget = budget.part(_FOR_THE_SEEDS)
        seeds = heuristics.seeds(task.problem, seed_budget)
        population[: len(seeds)] = seeds[: len(population)]
        is_cut_short = not seed_budget.left
    budget = budget.part(_FOR_THE_GENERATIONS)
    batch = max(_KEYS_PER_BATCH // length, task.jobs) if is_limited else len(population)

    def score(keys: FloatArray) -> FloatArray:
        """Score each row. Those for which there is no time count as having no plan."""
        values = np.full((len(keys), len(objectives)), np.inf)
        for first in range(0, len(keys), batch):
            if budget.left or first == 0:
                rows = slice(first, first + batch)
                values[rows] = decoder.scores(keys[rows], objectives, task.jobs)
        return without_noise(values)

    scores = score(population)
    elite_count = min(max(round(options.elite_share * len(scores)), 1), len(scores) - 1)
    evaluations = len(scores)
    estimate = 1.0
    front = scores[dominance.front(scores)]
    history = [(front.min(axis=0), estimate)]

    # The first population is generation 1.
    for generation in range(2, options.generations + 2):
        if not budget.left and np.isfinite(front).all():
            is_cut_short = True
            break
        elite = best_ranked(scores, dominance, elite_count)
        population = _next_population(population, elite, options, task.rng)
        scores = np.concatenate([scores[elite], score(population[elite_count:])])
        evaluations += len(scores) - elite_count
        last = front
        front = scores[dominance.front(scores)]
        rate = mutual_domination_rate(last, front, dominance)
        estimate = progress_estimate(estimate, rate, generation)
        history.append((front.min(axis=0), estimate))
        task.progress("placing", generation - 1, options.generations)
        if estimate < options.stop_threshold and np.isfinite(front).all():
            break

    members = dominance.distinct_front(scores)
    plans = tuple(decoder.plan(population[member]) for member in members)
    return Solution(
        front=plans,
        chosen=dominance.compromise(scores[members]),
        evaluations=evaluations,
        note="placement.time_limit cut the genetic algorithm short." if is_cut_short else None,
        history=tuple(
            Iteration(dict(zip(task.objectives, best.tolist(), strict=True)), estimate)
            for best, estimate in history
            if np.isfinite(best).all()
        ),
    )


def _next_population(
    population: FloatArray, elite: IntArray, options: PlacementOptions, rng: np.random.Generator
) -> FloatArray:
    """The elite, then random mutants, then children of an elite and another parent (BRKGA)."""
    size, length = population.shape
    others = np.setdiff1d(np.arange(size), elite)
    first_child = min(len(elite) + round(options.mutant_share * size), size)
    following = np.empty_like(population)
    following[: len(elite)] = population[elite]
    rng.random(out=following[len(elite) : first_child])
    elite_parents = rng.choice(elite, size - first_child)
    other_parents = rng.choice(others, size - first_child)
    children = following[first_child:]
    for child, strong, other in zip(children, elite_parents, other_parents, strict=True):
        inherits = rng.random(length, np.float32) < options.elite_probability
        child[:] = np.where(inherits, population[strong], population[other])
    return following
