"""Closed forms for a replica's queue. Times are in ms and rates per ms."""

from typing import Any

import numpy as np

from edgesim.compiled import formula
from edgesim.model.constraints import is_stable


@formula
def processing_delay(arrival_rate: Any, service_rate: Any) -> Any:
    """Mean time in an M/M/1 queue, in ms; infinite where it is unstable (Eq. 5)."""
    return 1.0 / (np.abs(service_rate - arrival_rate) * is_stable(arrival_rate, service_rate))


def share_slower_than(time: Any, network_delay: Any, mean_processing: Any) -> Any:
    """P(response time > `time`) for a flow: a constant route, then an exponential stay."""
    return np.exp(-np.maximum(time - network_delay, 0.0) / mean_processing)
