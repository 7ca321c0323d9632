"""Closed forms for a replica's queue. Times are in ms and rates per ms."""

from typing import Any

import numpy as np

from edgesim.core.compiled import formula
from edgesim.model.constraints import is_stable


@formula
def processing_delay(arrival_rate: Any, service_rate: Any) -> Any:
    """Mean time in an M/M/1 queue, in ms; infinite where it is unstable (Eq. 5)."""
    return np.divide(
        1.0, np.abs(service_rate - arrival_rate) * is_stable(arrival_rate, service_rate)
    )


@formula
def flow_response_time(network_delay: Any, mean_processing: Any, tail_factor: Any = 1.0) -> Any:
    """A flow's mean response time (Eq. 1), or with an app's `tail_factor`, that percentile."""
    return network_delay + tail_factor * mean_processing


def share_slower_than(time: Any, network_delay: Any, mean_processing: Any) -> Any:
    """P(response time > `time`) for a flow: a constant route, then an exponential stay."""
    return np.exp(-np.maximum(time - network_delay, 0.0) / mean_processing)


def general_processing_delay(arrival_rate: Any, service_rate: Any, work_variance: Any) -> Any:
    """Mean time in an M/G/1 queue, for work of mean 1 with this variance (Pollaczek-Khinchine)."""
    waiting = processing_delay(arrival_rate, service_rate) - 1 / service_rate
    return 1 / service_rate + waiting * (1 + work_variance) / 2


def bursty_processing_delay(
    arrival_rate: float, service_rate: float, on: float, off: float
) -> float:
    """Mean time in a stable queue with exponential service and on/off Poisson arrivals.

    Such arrivals are a renewal process, so this is GI/M/1: the stay is exponential, with the rate
    s that solves s = μ (1 - A(s)) for the transform A of the gaps. Here that is a quadratic.
    """
    peak = arrival_rate * (on + off) / on
    linear = peak + 1 / on + 1 / off - service_rate
    constant = (service_rate - arrival_rate) * (1 / on + 1 / off)
    return float((linear + np.sqrt(linear**2 + 4 * constant)) / (2 * constant))
