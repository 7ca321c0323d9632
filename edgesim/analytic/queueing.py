"""Closed forms for a replica's queue. Times are in ms and rates per ms."""

from typing import Any

import numpy as np
from scipy import special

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


@formula
def share_slower_than(time: Any, network_delay: Any, mean_processing: Any) -> Any:
    """P(response time > `time`) for a flow: a constant route, then an exponential stay."""
    return np.exp(-np.maximum(time - network_delay, 0.0) / mean_processing)


def share_slower_with_waiting(
    time: Any, network_delay: Any, mean_processing: Any, waiting: Any, waiting_square: Any
) -> Any:
    """As `share_slower_than`, for a flow that also waits on links, with these two moments.

    That waiting is taken to be 0 for some requests, and exponential for the others.
    """
    without = share_slower_than(time, network_delay, mean_processing)
    if not np.any(waiting):
        return without
    with np.errstate(divide="ignore", invalid="ignore"):
        scale = np.maximum(waiting_square / (2 * waiting), waiting)
        longer = np.maximum(scale, mean_processing)
        shorter = np.minimum(scale, mean_processing)
        slack = np.maximum(time - network_delay, 0.0) / longer
        both = np.exp(-slack) * (1 + slack * special.exprel(slack * (1 - longer / shorter)))
        mixed = without + waiting / scale * (both - without)
    return np.where(np.isinf(waiting), 1.0, np.where(waiting == 0, without, mixed))


def waiting_by_priority(residual: Any, ahead: Any, up_to: Any) -> Any:
    """The mean wait in an M/G/1 queue that never interrupts (Cobham); infinite if unstable.

    `residual` is Σ λ E[S²] / 2. `ahead` is the utilisation by the classes that go first, and
    `up_to` has this class too. With one class, this is Pollaczek and Khinchine's formula.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(is_stable(up_to, 1.0), residual / ((1 - ahead) * (1 - up_to)), np.inf)


def erlang_processing_delay(arrival_rate: float, service_rate: float, cores: int) -> float:
    """Mean time in a stable M/M/c queue whose servers have `service_rate` together (Erlang C)."""
    busy = arrival_rate / service_rate
    blocking = 1.0
    for servers in range(1, cores + 1):
        blocking = cores * busy * blocking / (servers + cores * busy * blocking)
    waits = blocking / (1 - busy * (1 - blocking))
    return float(cores / service_rate + waits * processing_delay(arrival_rate, service_rate))


def share_slower_with_limit(
    time: Any, network_delay: Any, arrival_rate: Any, service_rate: Any, limit: int
) -> Any:
    """As `share_slower_than` for an M/M/1/K queue, with the requests that it turns away.

    A request that finds n < K others is on time if over n services end within its slack. Summing
    over n leaves Poisson probabilities. Above a utilisation of 1 they are scaled, or they overflow.
    """
    services = service_rate * np.maximum(time - network_delay, 0.0)
    log_busy = np.log(arrival_rate / service_rate)
    log_busy = np.where(np.abs(log_busy) < 1e-9, 1e-9, log_busy)  # the sum is 0/0 at exactly 1
    arrivals = services * np.exp(log_busy)
    scale = (limit + 1) * np.maximum(log_busy, 0.0)
    with np.errstate(divide="ignore"):
        few = np.exp(arrivals - services - scale + np.log(special.gammaincc(limit, arrivals)))
    many = np.exp(limit * log_busy - scale) * special.gammainc(limit, services)
    whole = np.exp(-scale) - np.exp((limit + 1) * log_busy - scale)
    return np.clip(1 - (np.exp(-scale) - few - many) / whole, 0.0, 1.0)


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


def queue_with_catastrophes(arrival_rate: Any, service_rate: Any, failure_rate: Any) -> Any:
    """An M/M/1 queue that each failure empties: the share served, and their mean time in it.

    While it is up its length is geometric, so a request would stay for an exponential time with
    some rate s. It is served if that ends before the next failure. Both are NaN if it never fails
    and is overloaded.
    """
    linear = service_rate - arrival_rate - failure_rate
    stay_rate = (linear + np.sqrt(linear**2 + 4 * service_rate * failure_rate)) / 2
    leaving_rate = np.where(stay_rate > 0, stay_rate + failure_rate, np.nan)
    return stay_rate / leaving_rate, 1 / leaving_rate
