"""Time limits."""

import threading
import time
from dataclasses import dataclass, field


@dataclass(frozen=True)
class TimeBudget:
    """A span of `seconds` that begins when it is made."""

    seconds: float
    began: float = field(default_factory=time.monotonic)
    cancelled: threading.Event = field(default_factory=threading.Event)
    """Set it to end this budget and all its parts at once."""

    @property
    def left(self) -> float:
        if self.cancelled.is_set():
            return 0.0
        return max(self.began + self.seconds - time.monotonic(), 0.0)

    @property
    def used(self) -> float:
        """As a share of the span."""
        return 1 - self.left / self.seconds if self.seconds > 0 else 1.0

    def part(self, share: float) -> "TimeBudget":
        """A budget of a share of the time that is left."""
        return TimeBudget(share * self.left, cancelled=self.cancelled)
