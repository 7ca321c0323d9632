"""One seed, and an independent generator of random numbers for each stage."""

from enum import IntEnum

import numpy as np


class Stage(IntEnum):
    """A stage is a part of a run that draws random numbers from a generator of its own.

    The stages' numbers are part of every result: never change one.
    """

    WORKLOAD = 0
    PLACEMENT = 1
    SIMULATION = 2
    MOBILITY = 3
    TRACES = 4


def generator(seed: int, stage: Stage) -> np.random.Generator:
    """The generator of one stage, so that no stage's draws shift another's."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(stage.value,)))
