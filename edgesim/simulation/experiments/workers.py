"""Replications on all cores. Each has its own generator, so the number of cores changes nothing."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from joblib import Parallel, delayed

from edgesim.core.progress import Progress, no_progress

Result = TypeVar("Result")


def replication_generators(count: int, rng: np.random.Generator) -> list[np.random.Generator]:
    """Independent generators. SFC64 is NumPy's quickest, and drawing is half of the work."""
    seeds = np.random.SeedSequence(rng.integers(2**63, size=2).tolist()).spawn(count)
    return [np.random.Generator(np.random.SFC64(seed)) for seed in seeds]


@dataclass(frozen=True)
class Workers:
    jobs: int = 1
    progress: Progress = no_progress

    def replicate(
        self,
        stage: str,
        replication: Callable[[np.random.Generator], Result],
        generators: list[np.random.Generator],
        is_long: bool,
    ) -> Iterator[Result]:
        """Each generator's result, in order. Short work stays in this process."""
        jobs = self.jobs if is_long else 1
        self.progress(stage, 0, len(generators))
        parallel = Parallel(jobs, return_as="generator", max_nbytes=None)
        for done, result in enumerate(parallel(map(delayed(replication), generators)), start=1):
            self.progress(stage, done, len(generators))
            yield result
