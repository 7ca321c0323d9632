"""Time limits."""

import time
from dataclasses import dataclass, field


@dataclass(frozen=True)
class TimeBudget:
    """A span of `seconds` that begins when it is made."""

    seconds: float
    began: float = field(default_factory=time.monotonic)

    @property
    def left(self) -> float:
        return max(self.began + self.seconds - time.monotonic(), 0.0)

    @property
    def used(self) -> float:
        """As a share of the span."""
        return 1 - self.left / self.seconds if self.seconds > 0 else 1.0

    def part(self, share: float) -> "TimeBudget":
        """A budget of a share of the time that is left."""
        return TimeBudget(share * self.left)
