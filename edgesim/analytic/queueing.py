"""Closed forms for one queue. Times are in ms and rates per ms.

The paper takes each replica to be an M/M/1 queue: requests arrive at random (Poisson) at the rate
λ, their work is exponential, and one server does μ of them per ms. If λ < μ, the time that a
request spends there, waiting and being served, is exponential with the mean 1 / (μ - λ). We call it
the processing delay. A response time is the route's constant delay plus that.

The first three functions are this model, and are all that a first reading needs. Each of the others
drops one of its assumptions: links that queue, several cores, a limited queue, other work, or
bursty arrivals. A parameter of type `Any` takes a number or an array.
"""

import math
from typing import Any

import numpy as np
from scipy import special

from edgesim.core.compiled import formula, where
from edgesim.model.constraints import is_stable

_NEARLY_FULL = 1e-9
"""A limited queue's formula is 0/0 at a utilisation of exactly 1, so it is taken this far above."""
_LEAST_GAP = 1e-300
"""Keeps expm1(x) / x, which tends to 1, from being 0/0."""
_FORGETTING = 10
"""In standard deviations of the number of busy servers. So far below, e⁻⁵⁰ of the time is spent."""


@formula
def processing_delay(arrival_rate: Any, service_rate: Any) -> Any:
    """Mean time in an M/M/1 queue, in ms; infinite where it is unstable (Eq. 5)."""
    spare_rate = where(is_stable(arrival_rate, service_rate), service_rate - arrival_rate, 0.0)
    return np.divide(1.0, spare_rate)


@formula
def flow_response_time(network_delay: Any, processing: Any) -> Any:
    """A flow's response time (Eq. 1): its mean or a percentile, as `processing` is."""
    return network_delay + processing


@formula
def share_slower_than(time: Any, network_delay: Any, mean_processing: Any) -> Any:
    """P(response time > `time`) for a constant route and an exponential processing delay."""
    return np.exp(-np.maximum(time - network_delay, 0.0) / mean_processing)


@formula
def share_of_two_slower_than(time: Any, one_mean: Any, other_mean: Any) -> Any:
    """P(the sum of two exponential delays > `time`), in a form that holds for equal means too."""
    longer = np.maximum(one_mean, other_mean)
    slack = time / longer
    gap = np.minimum(slack * (1 - longer / np.minimum(one_mean, other_mean)), -_LEAST_GAP)
    return np.exp(-slack) * (1 + slack * (np.expm1(gap) / gap))


def waiting_by_priority(residual: Any, ahead: Any, up_to: Any) -> Any:
    """The mean wait in an M/G/1 queue that never interrupts (Cobham); infinite if unstable.

    `residual` is Σ λ E[S²] / 2. `ahead` is the utilisation by the classes that go first, and
    `up_to` has this class too. With one class, this is Pollaczek and Khinchine's formula.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(is_stable(up_to, 1.0), residual / ((1 - ahead) * (1 - up_to)), np.inf)


@formula
def erlang_b(offered_load: float, servers: int) -> float:
    """The share of requests that find all servers busy, where none can wait."""
    # The recursion forgets where it began, so it need not begin far below the offered load.
    first = min(offered_load, servers) - _FORGETTING * math.sqrt(offered_load)
    blocking = 1.0
    for count in range(max(int(first), 0) + 1, servers + 1):
        blocking = offered_load * blocking / (count + offered_load * blocking)
        if blocking == 0:
            break
    return blocking


@formula
def erlang_c(utilisation: float, servers: int) -> float:
    """The share of requests that wait in a stable M/M/c queue."""
    blocking = erlang_b(servers * utilisation, servers)
    return blocking / (1 - utilisation * (1 - blocking))


def erlang_processing_delay(arrival_rate: float, service_rate: float, cores: int) -> float:
    """Mean time in a stable M/M/c queue whose servers have `service_rate` together."""
    share_that_waits = erlang_c(arrival_rate / service_rate, cores)
    service_time = cores / service_rate
    return float(service_time + share_that_waits * processing_delay(arrival_rate, service_rate))


def share_slower_with_limit(
    time: Any, network_delay: Any, arrival_rate: Any, service_rate: Any, limit: Any
) -> Any:
    """The share of requests that an M/M/1/K queue turns away, or answers later than `time`.

    K is `limit`. A request finds n others with a probability in proportion to utilisation^n. If
    n < K, it is on time if more than n services end within its slack. The sum over n leaves two
    tails of Poisson distributions, which are incomplete gamma functions.
    """
    log_busy = np.log(arrival_rate / service_rate)
    log_busy = np.where(np.abs(log_busy) < _NEARLY_FULL, _NEARLY_FULL, log_busy)
    # The mean numbers of services and of arrivals within the slack.
    services = service_rate * np.maximum(time - network_delay, 0.0)
    arrivals = services * np.exp(log_busy)
    # Above a utilisation of 1, every term is divided by exp(scale), or it would overflow.
    scale = (limit + 1) * np.maximum(log_busy, 0.0)
    with np.errstate(divide="ignore"):
        below_limit = np.log(special.gammaincc(limit, arrivals))
        few_services = np.exp(arrivals - services - scale + below_limit)
    many_services = np.exp(limit * log_busy - scale) * special.gammainc(limit, services)
    all_states = np.exp(-scale) - np.exp((limit + 1) * log_busy - scale)
    on_time = (np.exp(-scale) - few_services - many_services) / all_states
    return np.clip(1 - on_time, 0.0, 1.0)


def general_processing_delay(arrival_rate: Any, service_rate: Any, work_variance: Any) -> Any:
    """Mean time in an M/G/1 queue, for work of mean 1 with this variance (Pollaczek-Khinchine)."""
    waiting = processing_delay(arrival_rate, service_rate) - 1 / service_rate
    return 1 / service_rate + waiting * (1 + work_variance) / 2


def bursty_processing_delay(
    arrival_rate: float, service_rate: float, on: float, off: float
) -> float:
    """Mean time in a stable queue with exponential service and on/off Poisson arrivals.

    `on` and `off` are the mean lengths of a burst and of a pause. Such arrivals are a renewal
    process, so this is GI/M/1: the sojourn time is exponential, with the rate s that solves s = μ
    (1 - A(s)) for the Laplace transform A of the gaps. Here that is a quadratic equation.
    """
    peak = arrival_rate * (on + off) / on
    linear = peak + 1 / on + 1 / off - service_rate
    constant = (service_rate - arrival_rate) * (1 / on + 1 / off)
    return float((linear + np.sqrt(linear**2 + 4 * constant)) / (2 * constant))
