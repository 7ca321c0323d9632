"""The generational loop of Figure 2."""

import numpy as np

from edgesim.core.arrays import FloatArray, IntArray
from edgesim.placement.dominance import Dominance, without_noise
from edgesim.placement.genetic.chromosome import chromosome_length
from edgesim.placement.genetic.decoder import CompiledDecoder
from edgesim.placement.genetic.ranking import best_ranked, mutual_domination_rate, progress_estimate
from edgesim.placement.interface import Iteration, Solution, Task
from edgesim.placement.options import PlacementOptions
from edgesim.placement.time_budget import TimeBudget


def evolve(
    task: Task, dominance: Dominance, seeds: FloatArray | None, budget: TimeBudget | None = None
) -> Solution:
    """Evolve a population that starts from `seeds` and random keys, until progress stalls."""
    options, decoder = task.options, CompiledDecoder(task.problem)

    def score(keys: FloatArray) -> FloatArray:
        return without_noise(decoder.scores(keys, list(task.objectives.values()), task.jobs))

    population = task.rng.random((options.population, chromosome_length(task.problem)))
    if seeds is not None:
        population[: len(seeds)] = seeds[: len(population)]
    scores = score(population)
    elite_count = min(max(round(options.elite_share * len(scores)), 1), len(scores) - 1)
    evaluations, estimate = len(scores), 1.0
    front = scores[dominance.front(scores)]
    history = [(front.min(axis=0), estimate)]

    # The first population is generation 1.
    for generation in range(2, options.generations + 2):
        elite = best_ranked(scores, dominance, elite_count)
        population = _next_population(population, elite, options, task.rng)
        scores = np.concatenate([scores[elite], score(population[elite_count:])])
        evaluations += len(scores) - elite_count
        last, front = front, scores[dominance.front(scores)]
        rate = mutual_domination_rate(last, front, dominance)
        estimate = progress_estimate(estimate, rate, generation)
        history.append((front.min(axis=0), estimate))
        task.progress("placing", generation - 1, options.generations)
        is_over = estimate < options.stop_threshold or (budget is not None and not budget.left)
        if is_over and np.isfinite(front).all():
            break

    members = dominance.distinct_front(scores)
    plans = tuple(decoder.plan(population[member]) for member in members)
    return Solution(
        front=plans,
        chosen=dominance.compromise(scores[members]),
        evaluations=evaluations,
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
    parents = (rng.choice(group, size - first_child) for group in (elite, others))
    for child, strong, other in zip(following[first_child:], *parents, strict=True):
        inherits = rng.random(length, np.float32) < options.elite_probability
        child[:] = np.where(inherits, population[strong], population[other])
    return following
