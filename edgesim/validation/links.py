"""Each link's utilisation and waiting, beside their predictions."""

from edgesim.model.links import direction_ends
from edgesim.results import records
from edgesim.simulation.measurement import LinkMetrics
from edgesim.simulation.statistics.intervals import Estimate
from edgesim.validation.expectations import Expectations, expect, unless_equal
from edgesim.validation.verdicts import compare


def compare_links(expected: Expectations, seen: dict[int, LinkMetrics]) -> list[records.SteadyLink]:
    """`seen` goes by direction."""
    problem = expected.prediction.problem
    model = expected.prediction.links
    refined = expected.refinement.links
    ends = direction_ends(problem)

    def compared(
        metric: str, predicted: float, better: float, estimate: Estimate
    ) -> records.Comparison:
        better = unless_equal(float(better), predicted)
        return compare(expect(metric, float(predicted), expected.tolerance, better), estimate)

    return [
        records.SteadyLink(
            source=problem.nodes.names[ends[k, 0]],
            target=problem.nodes.names[ends[k, 1]],
            utilisation=compared(
                "utilisation", model.utilisation[k], refined.utilisation[k], link.utilisation
            ),
            waiting=compared(
                "waiting", model.by_direction[k], refined.by_direction[k], link.waiting
            ),
        )
        for k, link in seen.items()
    ]
