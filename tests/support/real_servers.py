"""Scenarios with real servers, and what queueing theory and a plain recursion say of them."""

import heapq
import math
from fractions import Fraction

import numba
import numpy as np
from scipy import integrate, stats

import edgesim
from edgesim.model.allocation import cores_held

ONE_SITE = {
    "nodes": [{"name": "site"}, {"name": "cloud", "tier": "cloud"}],
    "links": [{"ends": ["site", "cloud"], "delay": "1 s"}],
}


def one_site(load, work="1 ms", deadline=10.0, overrides=None, **app):
    """One app on one large site, where its users send `load` requests per ms."""
    table = {"name": "app", "total_rate": load, "work": work, "deadline": deadline}
    table |= {"users": {"site": 1}, "nodes": ["site"]}
    document = {
        "model": {"load_step": load},
        "tiers": {"bs": {"capacity": {"cpu": "2000 cores"}}},
        "network": ONE_SITE,
        "apps": [table | app],
        "placement": {"algorithm": "netdelay_dl"},
        "failures": {"enabled": False},
    }
    return edgesim.load(document, overrides)


def small_town(overrides=None):
    """Four stations and a core, with a video app, a game and an API."""
    delays = {"bs-bs": "1 ms", "bs-core": "2 ms", "core-cloud": "15 ms"}
    apps = [
        {"name": "video", "total_rate": "400/s", "work": {"mean": "20 ms", "cv": 0.5}},
        {"name": "game", "total_rate": "2000/s", "work": {"mean": "1 ms", "cv": 0}},
        {"name": "api", "total_rate": "800/s", "work": "3 ms"},
    ]
    for app, deadline in zip(apps, ("70 ms", "6 ms", "80 ms"), strict=True):
        app |= {"deadline": deadline, "users": "network", "link_delay": delays}
    document = {
        "model": {"round_trip": True, "deadline_percentile": 0.99, "load_step": "10/s"},
        "network": {"rows": 2, "columns": 2},
        "tiers": {
            "bs": {"capacity": {"cpu": "8 cores"}},
            "core": {"capacity": {"cpu": "16 cores"}},
        },
        "apps": apps,
        "placement": {"algorithm": "cluster_dl"},
    }
    return edgesim.load(document, overrides)


def cores_of(results):
    """By app and node."""
    return cores_held(results.scenario.problem, results.plan)


def erlang_c(offered, cores):
    """The share of requests that wait in M/M/c, by the textbook's sum, in exact arithmetic."""
    offered = Fraction(offered)
    waiting = offered**cores / math.factorial(cores) * cores / (cores - offered)
    return float(waiting / (waiting + sum(offered**k / math.factorial(k) for k in range(cores))))


def erlang_mean(offered, cores):
    """The mean stay in M/M/c, in mean services."""
    return 1 + erlang_c(offered, cores) / (cores - offered)


def erlang_tail(offered, cores, time):
    """The share of stays in M/M/c that are longer than `time`, by integrating over the wait."""
    wait = stats.expon(scale=1 / (cores - offered))
    then_served_late, _ = integrate.quad(lambda w: wait.pdf(w) * math.exp(w - time), 0, time)
    waits = erlang_c(offered, cores)
    return (1 - waits) * math.exp(-time) + waits * (wait.sf(time) + then_served_late)


def md1_tail(load, time):
    """The share of stays in M/D/1 that are longer than `time` services, by Erlang's series."""
    wait = time - 1
    terms = (
        (load * (k - wait)) ** k / math.factorial(k) * math.exp(load * (wait - k))
        for k in range(math.floor(wait) + 1)
    )
    return 1 - (1 - load) * sum(terms)


def work_of(kind, cv):
    """A law with the mean 1, from SciPy. Constant work is a gamma law that hardly varies."""
    if kind == "lognormal":
        sigma = math.sqrt(math.log1p(cv**2))
        return stats.lognorm(sigma, scale=math.exp(-(sigma**2) / 2))
    variance = max(cv**2, 1e-18)
    return stats.gamma(1 / variance, scale=variance)


def stays_on(cores, arrivals, work):
    """Each request's time in a queue with so many cores, or a fraction of one."""
    return _stays(math.ceil(cores), arrivals, work / min(cores, 1))


@numba.njit
def _stays(cores, arrivals, work):
    free_at = [0.0] * cores
    stays = np.empty(len(work))
    for k, arrival in enumerate(arrivals):
        end = max(arrival, free_at[0]) + work[k]
        heapq.heapreplace(free_at, end)
        stays[k] = end - arrival
    return stays
