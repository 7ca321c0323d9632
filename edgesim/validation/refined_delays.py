"""Queueing theory's mean time at a replica, for the cases in which it has one.

`replica_delay` takes a replica either as a queue by itself, or as one of the *peers* that share a
node's CPU.
"""

import math

import numpy as np

from edgesim.analytic.queueing import (
    bursty_processing_delay,
    erlang_processing_delay,
    general_processing_delay,
    processing_delay,
    waiting_by_priority,
)
from edgesim.core.arrays import FloatArray
from edgesim.model.constraints import is_stable
from edgesim.simulation.deployment import Deployment
from edgesim.simulation.network.queues import TrafficProfile
from edgesim.simulation.traffic.arrivals import Bursts, Poisson

_SAME_DELAY = 1e-9
"""Routes whose delays differ by fewer ms differ only by rounding."""


def has_exponential_work(profile: TrafficProfile) -> bool:
    """Whether the formulas that suppose exponential work hold for an app."""
    return profile.service.is_exponential


def replica_delay(deployment: Deployment, app: int, node: int, routes: FloatArray) -> float:
    """Return the mean ms that a request spends at a replica, or NaN if there is no formula.

    `routes` are the network delays of the replica's flows.
    """
    profiles = deployment.profiles
    hosting = deployment.hosting(app, node)
    load = deployment.replica_load[app, node]
    speed = hosting.service_rate
    if not hosting.cpu_share:
        return _delay_alone(profiles[app], load, speed, routes, hosting.cores)
    is_there = deployment.plan.replicas[:, node] & (deployment.app_load > 0)
    peers = [
        peer
        for peer in np.flatnonzero(is_there).tolist()
        if deployment.replica_load[peer, node] or profiles[peer].is_routed_live
    ]
    if deployment.sharing.cpu == "priority":
        rank = (profiles[app].deadline, app)
        peers = [peer for peer in peers if (profiles[peer].deadline, peer) <= rank]
    if peers == [app]:
        return _delay_alone(profiles[app], load, speed / hosting.cpu_share, routes)
    return _delay_among_peers(deployment, app, node, peers)


def _delay_alone(
    profile: TrafficProfile, load: float, speed: float, routes: FloatArray, real_cores: int = 1
) -> float:
    """Return the mean time at a replica that no other app can slow down, or NaN."""
    arrivals = profile.arrivals
    cores = profile.parts * real_cores
    is_exponential = has_exponential_work(profile)
    if profile.is_routed_live or not (load > 0 and is_stable(load, speed)):
        return math.nan
    if isinstance(arrivals, Poisson):
        # Under processor sharing, the law of the work does not matter.
        if profile.shares_processor or (is_exponential and cores > 1):
            return erlang_processing_delay(load, speed, cores)
        if cores == 1:
            return float(general_processing_delay(load, speed, profile.service.variance))
    # Unequal or jittered routes smear the bursts.
    keeps_bursts = np.ptp(routes) < _SAME_DELAY and not (profile.jitter and routes.any())
    if isinstance(arrivals, Bursts) and is_exponential and keeps_bursts and cores == 1:
        return bursty_processing_delay(load, speed, arrivals.on, arrivals.off)
    return math.nan


def _delay_among_peers(deployment: Deployment, app: int, node: int, peers: list[int]) -> float:
    """Return the mean time at a replica on a shared CPU, or NaN.

    `peers` are the apps whose requests can delay this one's, itself included.
    """
    profiles = [deployment.profiles[peer] for peer in peers]
    if app not in peers or not all(map(_is_poisson_on_one_core, profiles)):
        return math.nan
    weight = np.array([deployment.hosting(peer, node).cpu_share for peer in peers])
    load = deployment.replica_load[peers, node]
    service = weight / deployment.service_rate[peers, node]  # in ms, with the whole CPU
    busy = load @ service
    if not is_stable(busy, 1.0):
        return math.nan

    if deployment.sharing.cpu == "fair":
        # Together they hold as many as one M/M/1 queue, and apps that are alike hold equal parts.
        are_alike = all(np.allclose(row, row[0], atol=0) for row in (weight, load, service))
        if are_alike and all(map(has_exponential_work, profiles)):
            return float(processing_delay(load.sum(), 1 / service[0]))
        return math.nan

    # By priority, where more urgent requests interrupt this app's.
    place = peers.index(app)
    if profiles[place].shares_processor and not has_exponential_work(profiles[place]):
        return math.nan
    ahead = busy - load[place] * service[place]
    variability = [(1 + profile.service.variance) / 2 for profile in profiles]
    residual = (load * service**2) @ variability
    return float(service[place] / (1 - ahead) + waiting_by_priority(residual, ahead, busy))


def _is_poisson_on_one_core(profile: TrafficProfile) -> bool:
    is_poisson = isinstance(profile.arrivals, Poisson) and not profile.is_routed_live
    return is_poisson and profile.parts == 1
