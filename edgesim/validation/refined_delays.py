"""Queueing theory's mean time at a replica, for the cases in which it has one."""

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


def has_exponential_work(profile: TrafficProfile) -> bool:
    """A gamma law with a cv of 1 is exponential too."""
    return profile.service.variance == 1 and profile.service.kind != "lognormal"


def replica_delay(deployment: Deployment, app: int, node: int, routes: FloatArray) -> float:
    """NaN without a formula. `routes` are the network delays of the replica's flows."""
    profiles = deployment.profiles
    hosting = deployment.hosting(app, node)
    load = deployment.replica_load[app, node]
    speed = hosting.service_rate
    if not hosting.cpu_share:
        return _alone(profiles[app], load, speed, routes)
    is_there = deployment.plan.replicas[:, node] & (deployment.app_load > 0)
    peers = [
        peer
        for peer in np.flatnonzero(is_there).tolist()
        if deployment.replica_load[peer, node] or profiles[peer].is_routed_live
    ]
    if deployment.sharing.cpu == "priority":
        peers = [p for p in peers if (profiles[p].deadline, p) <= (profiles[app].deadline, app)]
    if peers == [app]:
        return _alone(profiles[app], load, speed / hosting.cpu_share, routes)
    return _among_peers(deployment, app, node, peers)


def _alone(profile: TrafficProfile, load: float, speed: float, routes: FloatArray) -> float:
    arrivals = profile.arrivals
    is_exponential = has_exponential_work(profile)
    if profile.is_routed_live or not (load > 0 and is_stable(load, speed)):
        return math.nan
    if isinstance(arrivals, Poisson):
        # Under processor sharing, the law of the work does not matter.
        if profile.shares_processor or (is_exponential and profile.cores > 1):
            return erlang_processing_delay(load, speed, profile.cores)
        if profile.cores == 1:
            return float(general_processing_delay(load, speed, profile.service.variance))
    # Unequal or jittered routes smear the bursts.
    keeps_bursts = np.ptp(routes) < 1e-9 and not (profile.jitter and routes.any())
    if isinstance(arrivals, Bursts) and is_exponential and keeps_bursts and profile.cores == 1:
        return bursty_processing_delay(load, speed, arrivals.on, arrivals.off)
    return math.nan


def _among_peers(deployment: Deployment, app: int, node: int, peers: list[int]) -> float:
    """`peers` are the apps whose requests can delay this one's, itself included."""
    profiles = [deployment.profiles[peer] for peer in peers]
    if app not in peers or not all(
        isinstance(each.arrivals, Poisson) and each.cores == 1 and not each.is_routed_live
        for each in profiles
    ):
        return math.nan
    weight = np.array([deployment.hosting(peer, node).cpu_share for peer in peers])
    load = deployment.replica_load[peers, node]
    own = peers.index(app)
    service = weight / deployment.service_rate[peers, node]
    busy = load @ service
    if not is_stable(busy, 1.0):
        return math.nan
    if deployment.sharing.cpu == "fair":
        # Together they hold as many as one M/M/1 queue, and apps that are alike hold equal parts.
        are_alike = all(np.allclose(each, each[0], atol=0) for each in (weight, load, service))
        is_markov = are_alike and all(map(has_exponential_work, profiles))
        return float(processing_delay(load.sum(), 1 / service[0])) if is_markov else math.nan
    if profiles[own].shares_processor and not has_exponential_work(profiles[own]):
        return math.nan
    ahead = busy - load[own] * service[own]
    residual = load * service**2 @ [(1 + each.service.variance) / 2 for each in profiles]
    return float(service[own] / (1 - ahead) + waiting_by_priority(residual, ahead, busy))
