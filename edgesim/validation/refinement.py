"""Better formulas for when the simulation is told to break the model's assumptions."""

import math
from dataclasses import dataclass, replace

import numpy as np

from edgesim.analytic.link_waiting import LinkWaiting, link_waiting
from edgesim.analytic.objectives import flow_queues
from edgesim.analytic.prediction import Flows, Prediction
from edgesim.analytic.queues.asking import as_arrays, queue_model
from edgesim.analytic.queues.interface import exponential_queue
from edgesim.analytic.responses import Responses
from edgesim.core.arrays import BoolArray, FloatArray, IntArray
from edgesim.model.links import links_can_queue
from edgesim.model.problem import with_work_laws, work_laws
from edgesim.simulation.deployment import Deployment
from edgesim.simulation.options import FailureOptions
from edgesim.simulation.traffic.arrivals import Poisson
from edgesim.validation.refined_delays import has_exponential_work, replica_delay
from edgesim.validation.refined_shares import RefinedShares, refine_shares


@dataclass(frozen=True)
class Refinement:
    """The flows as simulated. Every metric is NaN where no formula exists, or none is needed."""

    flows: Flows
    responses: Responses
    """Those of whole requests, as in a `Prediction`."""
    departs: BoolArray
    """By app: whether it breaks an assumption."""
    keeps_shape: BoolArray
    """By app: whether `flows` has the distribution of its response times, and not just the mean."""
    shares: RefinedShares
    """Under failures."""
    knows_violation: bool
    app_load: FloatArray
    replica_load: FloatArray
    has_usage: bool
    """Whether each replica works on `replica_load` at the speed that it reserves."""
    links: LinkWaiting
    sent: FloatArray | None = None
    """With services, where the formula holds for it: the users' load, by app and node."""

    def means(self, apps: IntArray) -> Responses:
        """The responses to take refined means from."""
        return self.responses.of(apps if self.departs[apps].any() else np.empty(0, np.int64))

    def tails(self, apps: IntArray) -> Responses:
        """Those to take refined percentiles and miss ratios from."""
        return self.means(apps if self.keeps_shape[apps].all() else np.empty(0, np.int64))

    def processing_delay(self, flow: int) -> float:
        departs = self.departs[self.flows.app[flow]]
        return float(self.flows.processing[flow]) if departs else math.nan

    def response_time(self, flow: int) -> float:
        departs = self.departs[self.flows.app[flow]]
        return float(self.flows.response_times[flow]) if departs else math.nan

    def deadline_violation(self) -> float:
        if not (self.departs.any() and self.knows_violation):
            return math.nan
        return self.responses.among(self.responses.rate > 0).deadline_violation

    def under_failures(self, apps: IntArray) -> tuple[float, float]:
        """The shares served and on time."""
        is_counted = np.isin(self.responses.app, apps) & (self.responses.rate > 0)
        responses = self.responses.of(apps)
        served, on_time, _ = self.shares
        return responses.mean(served[is_counted]), responses.mean(on_time[is_counted])


def refine(prediction: Prediction, deployment: Deployment, failures: FailureOptions) -> Refinement:
    """Work out what queueing theory says of the deployment as it is simulated."""
    plan = deployment.plan
    rate = deployment.flow_rate
    problem = deployment.problem
    profiles = deployment.profiles
    sharing = deployment.sharing
    processing = np.full(len(rate), np.nan)
    shares_cpu = np.zeros(len(profiles), np.bool_)
    for app, node in np.argwhere(plan.load).tolist():
        is_its_flow = (plan.flow_app == app) & (plan.flow_target == node)
        processing[is_its_flow] = replica_delay(
            deployment, app, node, prediction.flows.network[is_its_flow]
        )
        shares_cpu[app] |= deployment.hosting(app, node).cpu_share > 0
    links = _link_waiting(deployment)
    flows = replace(prediction.flows, rate=rate, queues=as_arrays(exponential_queue(processing)))
    if problem.has_real_servers:
        flows = _on_real_servers(flows, deployment)
    flows = flows.waiting_on(links)
    is_exponential = np.array(list(map(has_exponential_work, profiles)))
    is_plain = ~shares_cpu & [each.is_plain_fifo() for each in profiles]
    is_poisson = np.array([isinstance(each.arrivals, Poisson) for each in profiles])
    keeps_law = _keeps_law_of_work(deployment)
    has_tail = is_exponential | problem.has_real_servers
    keeps_shape = has_tail & is_plain & [not each.jitter for each in profiles]
    departs = ~(keeps_shape & keeps_law & is_poisson)
    departs[plan.flow_app[~np.isclose(flows.waiting, prediction.flows.waiting, atol=0)]] = True
    departs[plan.flow_app[rate != plan.flow_rate]] = True
    knows_tail = keeps_shape[flows.app] & ~np.isnan(flows.waiting_square)
    return Refinement(
        flows=flows,
        responses=flows,
        knows_violation=bool((knows_tail | np.isnan(flows.level))[rate > 0].all()),
        app_load=deployment.app_load,
        departs=departs,
        keeps_shape=keeps_shape,
        shares=refine_shares(deployment, failures),
        replica_load=deployment.replica_load,
        has_usage=sharing.cpu == "reserved"
        and not any(each.is_routed_live for each in profiles)
        and not np.isinf(links.by_flow).any(),
        links=links,
    )


def _keeps_law_of_work(deployment: Deployment) -> BoolArray:
    """By app: whether its work is drawn from the law that the plan was made for."""
    simulated = [profile.service for profile in deployment.profiles]
    pairs = zip(simulated, work_laws(deployment.problem), strict=True)
    return np.array([a == b or (a.is_exponential and b.is_exponential) for a, b in pairs])


def _on_real_servers(flows: Flows, deployment: Deployment) -> Flows:
    """The flows with M/G/c queues for the simulated work and load, wherever a replica is one."""
    plan = deployment.plan
    profiles = deployment.profiles
    problem = with_work_laws(deployment.problem, tuple(each.service for each in profiles))
    queues = flow_queues(problem, replace(plan, flow_rate=deployment.flow_rate), sized_by=plan)
    applies = np.array(
        [each.is_plain_fifo() and isinstance(each.arrivals, Poisson) for each in profiles]
    )[plan.flow_app]
    applies &= np.isfinite(queues.service)  # an overloaded queue has no steady state
    return replace(flows, model=queue_model(problem)).with_queues(queues, applies)


def _link_waiting(deployment: Deployment) -> LinkWaiting:
    """NaN on the links whose messages do not come as Poisson streams on the planned routes."""
    problem = deployment.problem
    plan = deployment.plan
    profiles = deployment.profiles
    links = link_waiting(problem, plan, deployment.flow_rate, deployment.sharing.link_priority)
    flow, direction, _ = links.crossed
    if links_can_queue(problem) and any(each.is_routed_live for each in profiles):
        links.utilisation[:] = links.by_direction[:] = links.by_flow[flow] = np.nan
    is_poisson = np.array([isinstance(each.arrivals, Poisson) for each in profiles])
    uneven = direction[~is_poisson[plan.flow_app[flow]] & (links.utilisation[direction] > 0)]
    links.by_direction[uneven] = links.by_flow[flow[np.isin(direction, uneven)]] = np.nan
    return links
