"""Each link's utilisation and waiting, beside their predictions."""

import math

from edgesim.core.arrays import FloatArray
from edgesim.model.links import direction_ends
from edgesim.results import records
from edgesim.simulation.measurement import LinkMetrics
from edgesim.simulation.statistics.intervals import Estimate
from edgesim.validation.bands import ratio_band, relative_band
from edgesim.validation.expectations import Band, Expectations
from edgesim.validation.verdicts import compare


def compare_links(expected: Expectations, seen: dict[int, LinkMetrics]) -> list[records.SteadyLink]:
    """`seen` goes by direction."""
    problem = expected.prediction.problem
    model = expected.prediction.links
    refined = expected.refinement.links
    ends = direction_ends(problem)

    def compared(
        predicted: FloatArray, better: FloatArray, k: int, band: Band, estimate: Estimate
    ) -> records.Comparison:
        value = math.nan if math.isclose(better[k], predicted[k]) else float(better[k])
        return compare(expected.of(float(predicted[k]), band, value), estimate)

    return [
        records.SteadyLink(
            source=problem.nodes.names[ends[k, 0]],
            target=problem.nodes.names[ends[k, 1]],
            utilisation=compared(
                model.utilisation, refined.utilisation, k, ratio_band, each.utilisation
            ),
            waiting=compared(
                model.by_direction, refined.by_direction, k, relative_band, each.waiting
            ),
        )
        for k, each in seen.items()
    ]
