"""The load of services, which follows from the users' load and from how a plan splits calls.

A plan's flows from a node to a service say in what shares all calls from there go to its replicas.
What leaves a node is what its own replicas receive, times the count of each call.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from edgesim.core.arrays import FloatArray, IntArray
from edgesim.core.compiled import kernel
from edgesim.model.nearest import nearest_among
from edgesim.model.plan import Plan
from edgesim.model.problem import Problem, call_graph, route_index


class Split(NamedTuple):
    """Where the calls from each node go: a list of targets, with their shares."""

    first: IntArray
    end: IntArray
    """These two are by row and source, and bound its entries in the next two."""
    target: IntArray
    share: FloatArray


class CallLoads(NamedTuple):
    """Calls and visits per ms."""

    visits: FloatArray
    """By operation and node."""
    entries: FloatArray
    """By entry of the `Split`."""
    returning: FloatArray
    """The part of that which is answered."""


def split_of(problem: Problem, plan: Plan) -> Split:
    """The plan's flows come first, in order. A node without any uses the nearest replica."""
    shape = plan.replicas.shape
    origin = plan.flow_app * shape[1] + plan.flow_source
    every = np.arange(plan.replicas.size)
    first = np.searchsorted(origin, every).reshape(shape)
    end = np.searchsorted(origin, every, "right").reshape(shape)
    targets = [plan.flow_target]
    entries = len(origin)
    for row in np.flatnonzero(plan.replicas.any(axis=1)).tolist():
        sources = np.flatnonzero(first[row] == end[row])
        nearest = nearest_among(route_index(problem), row, plan.replicas[row], sources, 1)
        targets.append(nearest[:, 0])
        first[row, sources] = entries + np.arange(len(sources))
        end[row, sources] = first[row, sources] + 1
        entries += len(sources)
    share = np.ones(entries)
    share[: len(origin)] = plan.flow_rate / np.bincount(origin, plan.flow_rate)[origin]
    return Split(first, end, np.concatenate(targets), share)


def spread_load(
    problem: Problem, split: Split, load: FloatArray, tries: FloatArray | None = None
) -> CallLoads:
    """Follow the users' `load`, by app and node. `tries` multiply the counts, by call and node."""
    graph = call_graph(problem)
    shape = len(graph.call_table), len(problem.nodes)
    visits = np.zeros((len(graph.operations), len(problem.nodes)))
    visits[: graph.apps] = load[: graph.apps]
    loads = CallLoads(visits, np.zeros(len(split.share)), np.zeros(len(split.share)))
    _spread(graph.call_table, split, np.ones(shape) * (1.0 if tries is None else tries), loads)
    return loads


@kernel
def _spread(calls: Any, split: Split, tries: FloatArray, loads: CallLoads) -> None:
    for k, call in enumerate(calls):
        for node in range(tries.shape[1]):
            sent = loads.visits[call.caller, node] * call.count * tries[k, node]
            for entry in range(split.first[call.row, node], split.end[call.row, node]):
                rate = sent * split.share[entry]
                loads.visits[call.operation, split.target[entry]] += rate
                loads.entries[entry] += rate
                loads.returning[entry] += rate if call.returns else 0.0


def ends_of(split: Split) -> tuple[IntArray, IntArray]:
    """By entry: its row, and its source."""
    order = np.argsort(split.first, axis=None, kind="stable")
    origin = np.repeat(order, (split.end - split.first).ravel()[order])
    return np.divmod(origin, split.first.shape[1])


def as_flows(plan: Plan, split: Split, rates: FloatArray) -> Plan:
    """The plan's replicas with a flow for each entry that has a rate, and without headroom."""
    return Plan.from_arrays(plan.replicas, *ends_of(split), split.target, rates)


def route_calls(problem: Problem, plan: Plan, load: FloatArray) -> Plan:
    """The flows that the users' `load` makes, if it is split as the plan splits its own."""
    split = split_of(problem, plan)
    return as_flows(plan, split, spread_load(problem, split, load).entries)


def with_missing_flows(problem: Problem, plan: Plan) -> Plan:
    """The plan; or if it has no flow at all, one in which each call goes to the nearest replica."""
    if len(plan.flow_rate):
        return plan
    routed = route_calls(problem, plan, problem.planned_load)
    return replace(routed, headroom=plan.headroom, _is_sized=plan._is_sized)


def calls_made(problem: Problem, plan: Plan) -> FloatArray:
    """What a plan's flows from a node must add up to, by row and node."""
    graph = call_graph(problem)
    visits = _planned_visits(problem, plan)
    made = np.zeros(plan.replicas.shape)
    for call in graph.call_table:
        made[call["row"]] += call["count"] * visits[call["caller"]]
    return made


def _planned_visits(problem: Problem, plan: Plan) -> FloatArray:
    return spread_load(problem, split_of(problem, plan), problem.planned_load).visits


def mean_work(problem: Problem, plan: Plan, sent: FloatArray | None = None) -> FloatArray:
    """The mean MI of a visit, by row and node. It varies where a service has several operations.

    Their mix is that of the planned load, or of what the users have `sent`.
    """
    work = np.repeat(problem.apps.work[:, np.newaxis], len(problem.nodes), axis=1)
    if not problem.has_calls:
        return work
    graph = call_graph(problem)
    operations = graph.operation_table
    has_several = graph.by_row(np.ones(len(operations))) > 1
    if has_several.any():
        sent = problem.planned_load if sent is None else sent
        visits = spread_load(problem, split_of(problem, plan), sent).visits
        load = graph.by_row(visits)
        offered = graph.by_row(visits * operations["work"][:, np.newaxis])
        np.divide(offered, load, out=work, where=has_several[:, np.newaxis] & (load > 0))
    return work


def least_work(problem: Problem) -> FloatArray:
    """By row: the mean MI of its lightest operation."""
    work = problem.apps.work.copy()
    if problem.has_calls:
        graph = call_graph(problem)
        operations = graph.operation_table[graph.apps :]
        np.minimum.at(work, operations["row"], operations["work"])
    return work


def returning_shares(problem: Problem, plan: Plan) -> FloatArray:
    """By flow: the share of its calls that are answered."""
    loads = spread_load(problem, split_of(problem, plan), problem.planned_load)
    rate = loads.entries[: len(plan.flow_rate)]
    usual = call_graph(problem).is_answered[plan.flow_app].astype(np.float64)
    return np.asarray(np.divide(loads.returning[: len(rate)], rate, out=usual, where=rate > 0))
