"""The units in which people are shown rates and CPU: the operator's on real servers.

Otherwise they are the model's own, which stored files and Python attributes always have.
"""

from typing import NamedTuple

import numpy as np

from edgesim.core.arrays import FloatArray
from edgesim.model.problem import Problem


class RateUnit(NamedTuple):
    """A unit of rates, such as `/s`. A rate per ms times `factor` is in it."""

    symbol: str
    factor: float

    def requests(self, rate: float) -> str:
        """A rate per ms in words, as in `250 requests/s`."""
        return f"{rate * self.factor:g} requests{self.symbol}"


class CpuUnit(NamedTuple):
    """A unit of CPU, such as `cores`. An amount in MI/ms over its node's `size` is in it."""

    name: str
    size: FloatArray


PER_MS = RateUnit("/ms", 1.0)
PER_SECOND = RateUnit("/s", 1000.0)


def rate_unit(problem: Problem) -> RateUnit:
    """The unit to show this problem's rates in."""
    return PER_SECOND if problem.has_real_servers else PER_MS


def cpu_unit(problem: Problem) -> CpuUnit:
    """The unit to show this problem's CPU in."""
    if problem.has_real_servers:
        return CpuUnit("cores", problem.nodes.core_speed)
    return CpuUnit("MI/ms", np.ones(len(problem.nodes)))
