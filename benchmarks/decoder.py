"""Decoding and scoring on `paper`, on one core: the compiled decoder against the plain oracle."""

import numpy as np

import edgesim
from benchmarks.common import print_table, timed
from edgesim import Decoder
from edgesim.placement.genetic.chromosome import chromosome_length
from tests.support.oracle import Oracle
from tests.support.problems import SCENARIOS

problem = edgesim.load(SCENARIOS / "paper.toml").problem
population = np.random.default_rng(1).random((5000, chromosome_length(problem)))
decoder, oracle = Decoder(problem), Oracle(problem)
decoder.scores(population[:1])

fast, scores = timed(decoder.scores, population)
slow, expected = timed(lambda: [oracle.score(oracle.decode(keys)) for keys in population[:100]])
np.testing.assert_allclose(scores[:100], expected)
fast, slow = fast / len(scores), slow / len(expected)
print_table(
    ["Decoder", "ms per chromosome", "Speed-up"],
    [
        ["plain oracle", f"{1e3 * slow:.1f}", 1],
        ["compiled", f"{1e3 * fast:.3f}", f"{slow / fast:.0f}"],
    ],
)
