"""The law of random failures, as far as formulas and searches know it."""

from typing import NamedTuple


class FailureLaw(NamedTuple):
    """How parts fail, and how the system answers. The defaults are those of `[failures]`.

    How much of the time each node and replica is up stands in `Nodes` and `Apps`. Times are in ms.
    """

    is_random: bool = True
    """Whether anything fails at random."""
    mttr: float = 2000.0
    """The mean time to repair a part."""
    fails_over: bool = True
    """Whether a flow that loses its replica goes to the nearest live one."""
    detection_delay: float = 0.0
    cuts_routes: bool = False
    """Whether a lost node also cuts off its users and stops forwarding."""
    link_availability: float = 1.0
    queue_limit: int | None = None
    """The most requests that a replica holds. It turns further ones away."""
    elastic: bool = False
    """Whether a replica that gains load may grow into its node's free room."""

    @property
    def breaks_routes(self) -> bool:
        """Whether a random failure can close a route."""
        return self.is_random and (self.cuts_routes or self.link_availability < 1)
