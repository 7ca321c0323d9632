"""The generational loop of Figure 2."""

from collections.abc import Callable

import numpy as np

from edgesim.analytic.objectives import PAPER_OBJECTIVES
from edgesim.core.arrays import FloatArray, IntArray
from edgesim.placement.dominance import Dominance, without_noise
from edgesim.placement.genetic.chromosome import chromosome_length
from edgesim.placement.genetic.decoder import Decoder
from edgesim.placement.genetic.ranking import best_ranked, mutual_domination_rate, progress_estimate
from edgesim.placement.interface import Solution, Task
from edgesim.placement.options import PlacementOptions
from edgesim.placement.time_budget import TimeBudget


def evolve(
    task: Task, dominance: Dominance, seeds: FloatArray | None, budget: TimeBudget | None = None
) -> Solution:
    """Evolve a population that starts from `seeds` and random keys, until progress stalls."""
    options, decoder = task.options, Decoder(task.problem)
    score = _scorer(task, decoder)
    population = task.rng.random((options.population, chromosome_length(task.problem)))
    if seeds is not None:
        population[: len(seeds)] = seeds[: len(population)]
    scores = score(population)
    elite_count = min(max(round(options.elite_share * len(scores)), 1), len(scores) - 1)
    evaluations, estimate = len(scores), 1.0
    front = scores[dominance.front(scores)]
    history = [(front.min(axis=0), estimate)]

    for generation in range(1, options.generations + 1):
        elite = best_ranked(scores, dominance, elite_count)
        population = _next_population(population, elite, options, task.rng)
        scores = np.concatenate([scores[elite], score(population[elite_count:])])
        evaluations += len(scores) - elite_count
        last, front = front, scores[dominance.front(scores)]
        rate = mutual_domination_rate(last, front, dominance)
        estimate = progress_estimate(estimate, rate, generation)
        history.append((front.min(axis=0), estimate))
        task.progress("placing", generation, options.generations)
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
            (dict(zip(task.objectives, best.tolist(), strict=True)), estimate)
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


def _scorer(task: Task, decoder: Decoder) -> Callable[[FloatArray], FloatArray]:
    """Scores by the task's objectives: compiled for the paper's, from the plan for any other."""
    compiled = [] if task.problem.apps.has_percentile.any() else list(PAPER_OBJECTIVES.values())
    objectives = list(task.objectives.values())
    others = [k for k, objective in enumerate(objectives) if objective not in compiled]
    columns = [compiled.index(each) if each in compiled else 0 for each in objectives]

    def score(population: FloatArray) -> FloatArray:
        scores = decoder.scores(population, task.jobs)[:, columns]
        if others:
            for row in np.flatnonzero(np.isfinite(scores[:, 0])):
                plan = decoder.plan(population[row])
                scores[row, others] = [objectives[k](task.problem, plan) for k in others]
        return without_noise(scores)

    return score
