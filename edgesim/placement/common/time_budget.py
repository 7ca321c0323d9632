"""Time limits that can be split among the steps of an algorithm."""

import math
import threading
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import TypeVar

from edgesim.core.compiled import working_time

Item = TypeVar("Item")


class OutOfTimeError(Exception):
    """Work that is of no use unless finished was given up."""


@dataclass(frozen=True)
class TimeBudget:
    """A span of `seconds` that begins when it is made. Compiling takes none of it."""

    seconds: float
    began: float = field(default_factory=working_time)
    cancelled: threading.Event = field(default_factory=threading.Event)
    """Set it to end this budget and all its parts at once."""

    @property
    def left(self) -> float:
        """The seconds that are left."""
        if self.cancelled.is_set():
            return 0.0
        return max(self.began + self.seconds - working_time(), 0.0)

    @property
    def used(self) -> float:
        """The share of the span that has passed."""
        return min((working_time() - self.began) / self.seconds, 1.0) if self.left else 1.0

    def part(self, share: float) -> "TimeBudget":
        """A budget of a share of the time that is left."""
        return TimeBudget(share * self.left, cancelled=self.cancelled)

    def at_most(self, seconds: float) -> "TimeBudget":
        """A budget of so many seconds of the time that is left."""
        return TimeBudget(min(seconds, self.left), cancelled=self.cancelled)

    def within(self, items: Iterable[Item]) -> Iterator[Item]:
        """Yield the items, and raise `OutOfTimeError` when the time is up."""
        for item in items:
            if not self.left:
                raise OutOfTimeError
            yield item


UNLIMITED = TimeBudget(math.inf)
