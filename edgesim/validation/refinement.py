"""Better formulas for when the simulation is told to break the model's assumptions."""

import math
from dataclasses import dataclass, replace

import numpy as np

from edgesim.analytic.objectives import replica_downtime
from edgesim.analytic.prediction import Flows, Prediction
from edgesim.analytic.queueing import (
    bursty_processing_delay,
    general_processing_delay,
    queue_with_catastrophes,
    share_slower_than,
)
from edgesim.core.arrays import BoolArray, FloatArray, IntArray
from edgesim.model.constraints import is_stable
from edgesim.simulation.deployment import Deployment
from edgesim.simulation.options import FailureOptions
from edgesim.simulation.workload.arrivals import Bursts, Poisson
from edgesim.simulation.workload.queues import TrafficProfile


@dataclass(frozen=True)
class Refinement:
    """The flows as simulated. Every metric is NaN where no formula exists, or none is needed."""

    flows: Flows
    departs: BoolArray
    """By app: whether it breaks an assumption."""
    keeps_shape: BoolArray
    """By app: whether its response times are still a constant plus an exponential."""
    served: FloatArray
    on_time: FloatArray
    """By flow, under failures."""
    replica_load: FloatArray

    def means(self, apps: IntArray) -> Flows:
        """The flows to take refined means from."""
        return self.flows.of(apps if self.departs[apps].any() else np.empty(0, np.int64))

    def tails(self, apps: IntArray) -> Flows:
        """The flows to take refined percentiles and miss ratios from."""
        return self.means(apps if self.keeps_shape[apps].all() else np.empty(0, np.int64))

    def processing_delay(self, flow: int) -> float:
        departs = self.departs[self.flows.app[flow]]
        return float(self.flows.processing[flow]) if departs else math.nan

    def response_time(self, flow: int) -> float:
        departs = self.departs[self.flows.app[flow]]
        return float(self.flows.response_times[flow]) if departs else math.nan

    def deadline_violation(self) -> float:
        flows = self.flows.of(np.arange(len(self.departs)))
        has_formula = self.keeps_shape[flows.app] | (flows.tail_factor == 1)
        return flows.deadline_violation if self.departs.any() and has_formula.all() else math.nan

    def under_failures(self, apps: IntArray) -> tuple[float, float]:
        """The shares served and on time."""
        own, flows = np.isin(self.flows.app, apps) & (self.flows.rate > 0), self.flows.of(apps)
        return flows.mean(self.served[own]), flows.mean(self.on_time[own])


def refine(prediction: Prediction, deployment: Deployment, failures: FailureOptions) -> Refinement:
    """Work out what queueing theory says of the deployment as it is simulated."""
    plan, rate = deployment.plan, deployment.flow_rate
    processing = np.full(len(rate), np.nan)
    for app, profile in enumerate(deployment.profiles):
        for node in np.flatnonzero(plan.replicas[app]):
            own = (plan.flow_app == app) & (plan.flow_target == node)
            load, speed = rate[own].sum(), deployment.service_rate[app, node]
            if load > 0 and is_stable(load, speed):
                routes = prediction.flows.network[own]
                processing[own] = _processing_delay(profile, load, speed, routes)
    flows = replace(prediction.flows, rate=rate, processing=processing)
    laws = [each.service for each in deployment.profiles]
    has_exponential_work = np.array([law.variance == 1 and law.kind != "lognormal" for law in laws])
    keeps_shape = has_exponential_work & [not each.jitter for each in deployment.profiles]
    departs = ~keeps_shape | [not isinstance(b.arrivals, Poisson) for b in deployment.profiles]
    departs[plan.flow_app[rate != plan.flow_rate]] = True

    served, on_time = np.full((2, len(rate)), np.nan)
    if _only_replicas_fail(failures):
        is_poisson = np.array([isinstance(each.arrivals, Poisson) for each in deployment.profiles])
        stands_alone = (failures.failover == "none") | (plan.replicas.sum(axis=1) == 1)
        is_markov = (stands_alone & is_poisson & has_exponential_work)[plan.flow_app]
        served, stay = (
            np.where(is_markov, each, np.nan) for each in _with_catastrophes(deployment, failures)
        )
        in_time = 1 - share_slower_than(flows.deadline, flows.network, stay)
        on_time = np.where(keeps_shape[plan.flow_app], served * in_time, np.nan)
    return Refinement(
        flows=flows,
        departs=departs,
        keeps_shape=keeps_shape,
        served=served,
        on_time=on_time,
        replica_load=deployment.replica_load,
    )


def _with_catastrophes(
    deployment: Deployment, failures: FailureOptions
) -> tuple[FloatArray, FloatArray]:
    """By flow: the share served, and those requests' mean time at the replica."""
    problem, plan = deployment.problem, deployment.plan
    node, software = (
        problem.nodes.availability[plan.flow_target],
        problem.apps.availability[plan.flow_app],
    )
    replica = plan.flow_app, plan.flow_target
    with np.errstate(divide="ignore", invalid="ignore"):
        rate = ((1 - node) / node + (1 - software) / software) / failures.mttr
        survives, stay = queue_with_catastrophes(
            deployment.replica_load[replica], deployment.service_rate[replica], rate
        )
    up = 1 - replica_downtime(node, software)
    return np.where(up > 0, up * survives, 0.0), np.where(up > 0, stay, 1.0)


def _processing_delay(
    profile: TrafficProfile, load: float, speed: float, routes: FloatArray
) -> float:
    arrivals = profile.arrivals
    if isinstance(arrivals, Poisson):
        return float(general_processing_delay(load, speed, profile.service.variance))
    # Unequal or jittered routes smear the bursts.
    keeps_bursts = np.ptp(routes) < 1e-9 and not (profile.jitter and routes.any())
    if isinstance(arrivals, Bursts) and profile.service.kind == "exponential" and keeps_bursts:
        return bursty_processing_delay(load, speed, arrivals.on, arrivals.off)
    return math.nan


def _only_replicas_fail(failures: FailureOptions) -> bool:
    """Whether a request is lost just when its replica is down, or fails while it waits."""
    return (
        failures.random
        and failures.scope == "compute"
        and failures.link_availability == 1
        and not (failures.outages or failures.queue_limit or failures.elastic)
    )
