"""Finding an algorithm or an objective by name."""

from edgesim.analytic.objectives import PAPER_OBJECTIVES
from edgesim.errors import suggestion
from edgesim.options import KeyedError
from edgesim.placement import paper
from edgesim.placement.options import PlacementOptions
from edgesim.placement.protocol import Algorithm

BUILT_IN: dict[str, Algorithm] = {"mohga": paper.mohga}


def check_names(options: PlacementOptions) -> None:
    """Raise `KeyedError` for a name that stands for nothing."""
    if options.algorithm not in BUILT_IN:
        hint = suggestion(options.algorithm, BUILT_IN)
        raise KeyedError(("placement", "algorithm"), f"no such algorithm. {hint}")
    for k, name in enumerate(options.objectives):
        if name not in PAPER_OBJECTIVES:
            hint = suggestion(name, PAPER_OBJECTIVES)
            raise KeyedError(("placement", "objectives", k), f"no such objective. {hint}")
