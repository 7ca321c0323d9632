"""The plans of a run, with the options' assumptions, as the tables that both engines read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from edgesim.core.arrays import BoolArray, FloatArray, IntArray
from edgesim.model import CPU, Plan, Problem
from edgesim.model.allocation import allocation, served_at_once
from edgesim.model.call_loads import CallLoads, split_of, spread_load
from edgesim.model.calls import Operation
from edgesim.model.links import (
    direction_bandwidths,
    direction_ends,
    links_can_queue,
    next_directions,
)
from edgesim.model.problem import (
    call_graph,
    hop_delays,
    legs_by_app,
    message_sizes,
    route_graph,
    route_index,
)
from edgesim.model.routes import delays_from
from edgesim.model.schedule import Schedule
from edgesim.simulation.deployment import Trace, profile_of, source_load
from edgesim.simulation.network.queues import TrafficProfile
from edgesim.simulation.network.routes import Neighbours, neighbours_of
from edgesim.simulation.network.routing import RoutingPlugin
from edgesim.simulation.options import Assumptions, SimulationOptions, law_of
from edgesim.simulation.services.draws import Laws, tabled

ROUTINGS = ("planned", "least_delay", "two_choices")


class Storms(NamedTuple):
    """By row and node: the replicas that have no steady state, since retries can swamp them.

    No figure is given for them, whether or not a run was long enough to see one collapse.
    """

    fault_free: BoolArray
    with_failures: BoolArray


class Tables(NamedTuple):
    """All that no replication changes. The replicas of all plans are numbered by row and node."""

    operations: Any
    calls: Any
    laws: Laws
    """Each operation's work, and then its delay."""
    first_replica: IntArray
    """By row, and one more for the end."""
    node: IntArray
    row: IntArray
    tree: IntArray
    """These three are by replica. Replicas with the same routes to the same node share a tree."""
    is_planned: BoolArray
    cpu: FloatArray
    cores: IntArray
    real_cores: IntArray
    """Without the parts of `simulation.cores`, of which routing knows nothing."""
    load_share: FloatArray
    """These five are by plan and replica."""
    first_flow: IntArray
    """By plan, and by row × nodes + source with one more for the end."""
    flow_replica: IntArray
    flow_bound: FloatArray
    """Where its part of its source's calls ends, within [0, 1]."""
    routing: IntArray
    jitter: FloatArray
    mean_work: FloatArray
    legs: IntArray
    sizes: FloatArray
    propagation: FloatArray
    hop_delay: FloatArray
    """These seven are by row, and the last two also by link."""
    bandwidth: FloatArray
    reached: IntArray
    """These two are by direction."""
    neighbours: Neighbours
    usual_leaving: IntArray
    usual_delay: FloatArray
    """These two are by tree and node, one way, when nothing has failed."""
    goes_hop_by_hop: bool


@dataclass(frozen=True)
class Setup:
    """A setup is one plan or a schedule, with how the users really send."""

    problem: Problem
    plans: Sequence[Plan]
    schedule: Schedule | None
    options: SimulationOptions
    traces: Mapping[str, Trace]
    plugin: RoutingPlugin | None

    @cached_property
    def assumptions(self) -> list[Assumptions]:
        """By row."""
        apps = self.problem.apps
        return list(map(self.options.assumptions, apps.names, apps.classes))

    @cached_property
    def profiles(self) -> list[TrafficProfile]:
        """By app. Its law of work is the most variable of all that its visits are drawn from."""
        profiles = []
        for app, name in enumerate(self.problem.apps.class_of):
            profile = profile_of(self.problem, app, self.assumptions[app], self.traces.get(name))
            visited = np.flatnonzero(call_graph(self.problem).visits[app])
            operations = [self.operations[k] for k in visited]
            laws = [each.work_law for each in operations if each.work]
            laws += [each.delay_law for each in operations if each.delay]
            widest = max(laws, key=lambda law: law.variance, default=profile.service)
            profiles.append(replace(profile, service=widest))
        return profiles

    @cached_property
    def operations(self) -> list[Operation]:
        """With the laws of work that are simulated."""
        operations = list(call_graph(self.problem).operations)
        for k, operation in enumerate(operations):
            assumptions = self.assumptions[operation.row]
            if "service" in assumptions.model_fields_set:
                operations[k] = operation._replace(work_law=law_of(assumptions.service))
        return operations

    @cached_property
    def load(self) -> FloatArray:
        """What the users send, by slot, app and node. One plan has one slot."""
        apps = range(len(self.profiles))
        if self.schedule is not None:
            multipliers = np.array([[self.assumptions[app].load_multiplier] for app in apps])
            return np.asarray(self.schedule.load[:, : len(apps)] * multipliers)
        by_app = [
            source_load(self.problem, app, self.assumptions[app], self.profiles[app].arrivals)
            for app in apps
        ]
        return np.array([by_app])

    @cached_property
    def origins(self) -> tuple[IntArray, IntArray]:
        """The app and the node of each station that ever sends."""
        app, node = np.nonzero(self.load.any(axis=0))
        return app, node

    @property
    def app_load(self) -> FloatArray:
        """The requests per ms that each app's users send, in the first slot."""
        return np.asarray(self.load[0].sum(axis=1))

    def load_by_row(self, slot: int = 0) -> FloatArray:
        """A slot's load, in the shape of the problem's own."""
        load = np.zeros(self.problem.planned_load.shape)
        load[: len(self.profiles)] = self.load[slot]
        return load

    def first_tries(self, slot: int = 0) -> CallLoads:
        """The load that a slot's plan gets if every first try succeeds."""
        return spread_load(self.problem, split_of(self.problem, self.plans[slot]), self.load[slot])

    @cached_property
    def tables(self) -> Tables:
        problem = self.problem
        graph = call_graph(problem)
        nodes = len(problem.nodes)
        row, node = np.nonzero(np.any([plan.replicas for plan in self.plans], axis=0))
        parts = np.array([each.cores for each in self.assumptions])[row]
        real_cores = np.array([served_at_once(problem, plan)[row, node] for plan in self.plans])
        loads = np.array([plan.load for plan in self.plans])
        first_flow, flow_replica, flow_bound = self._flows(row * nodes + node)
        tree, usual_leaving, usual_delay = _trees(problem, row, node)
        jitter = np.array([each.jitter for each in self.assumptions])
        laws = [law for each in self.operations for law in (each.work_law, each.delay_law)]
        return Tables(
            operations=graph.operation_table,
            calls=graph.call_table,
            laws=tabled(laws),
            first_replica=np.searchsorted(row, np.arange(graph.rows + 1)),
            node=node.copy(),
            row=row.copy(),
            tree=tree,
            is_planned=np.array([plan.replicas[row, node] for plan in self.plans]),
            cpu=np.array([allocation(problem, plan)[row, node, CPU] for plan in self.plans]),
            cores=real_cores * parts,
            real_cores=real_cores,
            load_share=np.ascontiguousarray(
                loads[:, row, node] / loads.sum(axis=2)[:, row].clip(1e-300)
            ),
            first_flow=first_flow,
            flow_replica=flow_replica,
            flow_bound=flow_bound,
            routing=np.array([ROUTINGS.index(each.routing) for each in self.assumptions]),
            jitter=jitter,
            mean_work=problem.apps.work.copy(),
            legs=legs_by_app(problem),
            sizes=message_sizes(problem),
            propagation=problem.apps.link_delay.copy(),
            hop_delay=hop_delays(problem).copy(),
            bandwidth=direction_bandwidths(problem),
            reached=direction_ends(problem)[:, 1].copy(),
            neighbours=neighbours_of(problem),
            usual_leaving=usual_leaving,
            usual_delay=usual_delay,
            goes_hop_by_hop=bool(links_can_queue(problem) or jitter.any()),
        )

    def _flows(self, replica_keys: IntArray) -> tuple[IntArray, IntArray, FloatArray]:
        nodes = len(self.problem.nodes)
        firsts = []
        replicas: list[IntArray] = []
        bounds = []
        for plan in self.plans:
            origin = plan.flow_app * nodes + plan.flow_source
            first = np.searchsorted(origin, np.arange(plan.replicas.size + 1))
            firsts.append(first + sum(map(len, replicas)))
            replicas.append(np.searchsorted(replica_keys, plan.flow_app * nodes + plan.flow_target))
            shares = plan.flow_rate / np.bincount(origin, plan.flow_rate)[origin]
            ends = np.cumsum(shares)
            bounds.append(ends - (ends - shares)[first[origin]])
        return np.array(firsts), np.concatenate(replicas), np.concatenate(bounds)


def _trees(
    problem: Problem, row: IntArray, node: IntArray
) -> tuple[IntArray, IntArray, FloatArray]:
    """Each replica's tree; and by tree and node, the next direction and the delay one way."""
    legs = legs_by_app(problem)
    kind = 2 * route_index(problem).group[row] + legs[row] - 1
    _, example, tree = np.unique(kind * len(problem.nodes) + node, True, True)
    leaving = np.zeros((len(example), len(problem.nodes)), np.int64)
    delay = np.zeros(leaving.shape)
    for one_kind in np.unique(kind).tolist():
        trees = np.flatnonzero(kind[example] == one_kind)
        its_row = row[example[trees[0]]]
        targets = node[example[trees]]
        if len(problem.links):
            leaving[trees] = next_directions(problem, hop_delays(problem)[its_row], targets)
        delay[trees] = delays_from(route_graph(problem, its_row), targets) / legs[its_row]
    return tree, leaving, delay
