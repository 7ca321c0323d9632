"""The shares of a plan's requests that are served and on time, under random failures."""

from typing import NamedTuple

import numpy as np

from edgesim.analytic.failover import backups, backups_that_matter
from edgesim.analytic.failures.backlog import Backlog, empty_backlog
from edgesim.analytic.failures.detours import network_of
from edgesim.analytic.failures.environment import (
    STREAM,
    Detail,
    Environment,
    Records,
    empty_environment,
    mean_for,
    set_switches,
)
from edgesim.analytic.failures.links import GRID_STEPS, waits_on_links
from edgesim.analytic.failures.parts import Parts, in_series, parts_of
from edgesim.analytic.failures.replicas import replica_servers, server_in, solve_replica
from edgesim.analytic.failures.stays import shares_done
from edgesim.analytic.failures.ways import Rules, Ways, list_ways
from edgesim.analytic.queues.law_tables import LawTables, tabled_laws
from edgesim.analytic.services.failures import calls_under_failures
from edgesim.core.arrays import FloatArray, IntArray
from edgesim.core.compiled import kernel
from edgesim.errors import InputError
from edgesim.model import Plan, Problem
from edgesim.model.allocation import served_at_once
from edgesim.model.links import links_can_queue
from edgesim.model.problem import failure_law, trip_legs, work_laws


class Effort(NamedTuple):
    """How much work the formula may take."""

    detail: Detail
    ways: int
    """About so many are followed in all, but see the next two."""
    fewest_ways: int
    most_ways: int
    """These two bound the ways of one flow."""


FULL = Effort(Detail(switches=7, levels=16, tolerance=1e-14), 200_000, 12, 1000)
"""For every figure that is reported. It is exact where a replica depends on up to 4 other parts."""
QUICK = Effort(Detail(switches=4, levels=3, tolerance=1e-5), 5000, 6, 20)
"""For a search, which asks again and again."""
_EXACT_PARTS = 4
"""The 16 combinations of so many parts are each a level of their own."""


class Shares(NamedTuple):
    """By flow: the share of its requests that are served, and that are served on time."""

    served: FloatArray
    on_time: FloatArray


def shortfall_by_app(problem: Problem, plan: Plan, targets: FloatArray) -> FloatArray:
    """By how much each app's share on time is below its target; 0 without one."""
    return np.asarray(np.nan_to_num(targets - on_time_by_app(problem, plan)).clip(0))


def late_or_lost(problem: Problem, plan: Plan, effort: Effort = FULL) -> float:
    """The share of all requests that are late or lost under the scenario's random failures."""
    if problem.has_calls:
        return 1 - float(np.nan_to_num(calls_under_failures(problem, plan).whole, nan=1.0))
    on_time = shares_under_failures(problem, plan, effort=effort).on_time
    return float(plan.flow_rate @ (1 - on_time) / (plan.flow_rate.sum() or 1.0))


def on_time_by_app(problem: Problem, plan: Plan, effort: Effort = FULL) -> FloatArray:
    """Each app's share on time under those failures; 1 for an app without requests."""
    if problem.has_calls:
        responses, _, on_time = calls_under_failures(problem, plan)
        return _mean_by_app(problem, responses.app, responses.rate, on_time)
    return mean_by_app(problem, plan, shares_under_failures(problem, plan, effort=effort).on_time)


def mean_by_app(problem: Problem, plan: Plan, shares: FloatArray) -> FloatArray:
    """The mean over each app's requests of a share by flow; 1 for an app without requests."""
    return _mean_by_app(problem, plan.flow_app, plan.flow_rate, shares)


def _mean_by_app(
    problem: Problem, app: IntArray, load: FloatArray, shares: FloatArray
) -> FloatArray:
    apps = len(problem.apps)
    rate = np.bincount(app, load, apps)
    missing = np.bincount(app, load * (1 - shares), apps)
    return np.asarray(1 - missing / np.where(rate, rate, 1.0))


def shares_under_failures(
    problem: Problem,
    plan: Plan,
    flow_rate: FloatArray | None = None,
    cores: IntArray | None = None,
    effort: Effort = FULL,
) -> Shares:
    """Apply the formula under the problem's failure law.

    `flow_rate` replaces the planned rates. `cores`, by app and node, replaces the number of equal
    servers that a replica's CPU makes.
    """
    if failure_law(problem).elastic:
        raise InputError(
            "failures.elastic does not go with late_or_lost or on_time: their formula knows only "
            "replicas that keep their size during a failure."
        )
    rate = plan.flow_rate if flow_rate is None else flow_rate
    if not len(rate):
        return Shares(np.empty(0), np.empty(0))
    parts, replica_parts = _list_parts(problem, plan)
    ways = _list_all_ways(problem, plan, parts, replica_parts, effort)
    app = plan.flow_app[ways.flow]
    slack = problem.apps.deadline[app] - ways.delay
    waits = np.ones((len(app), 1))
    if links_can_queue(problem):
        waits = waits_on_links(problem, parts, ways, app, rate[ways.flow], slack, effort.detail)

    # Each replica's streams lie together, and among them those with the same slack.
    replica = app * len(problem.nodes) + ways.target
    order = np.lexsort((slack, replica))
    replicas, first = np.unique(replica[order], return_index=True)
    replica_app, node = np.divmod(replicas, len(problem.nodes))
    cores = served_at_once(problem, plan) if cores is None else cores
    servers = replica_servers(problem, plan, replica_app, node, cores[replica_app, node])
    done = np.empty((len(order), 2))
    _solve_replicas(
        empty_environment(len(parts.down), effort.detail),
        empty_backlog(effort.detail),
        tabled_laws(work_laws(problem))[1],
        parts,
        servers,
        replica_parts[replica_app, node],
        _streams_of(ways, rate)[order],
        ways.conditions,
        np.append(first, len(order)),
        slack[order],
        waits[order],
        done,
    )
    served, on_time = (
        np.bincount(ways.flow[order], ways.arrives[order] * shares, len(rate)).astype(np.float64)
        for shares in done.T
    )
    return Shares(served.clip(0, 1), np.minimum(on_time, served).clip(0, 1))


def _list_parts(problem: Problem, plan: Plan) -> tuple[Parts, IntArray]:
    """The nodes, links and replicas as parts; and by app and node, the two that a replica needs.

    Where a node's failure matters only to its replicas, and an app has too many parts to be exact,
    each replica is one part, node and all. Then twice as many have a switch.
    """
    law = failure_law(problem)
    app, node = np.nonzero(plan.replicas)
    nodes = parts_of(problem.nodes.availability, law)
    links = parts_of(np.full(len(problem.links), law.link_availability), law)
    software = parts_of(problem.apps.availability[app], law)
    hosts = Parts(nodes.down[node], nodes.failure_rate[node])

    failing = (hosts.down > 0).astype(np.int64) + (software.down > 0)
    of_the_others = np.bincount(app, failing)[app] - failing
    is_joined = np.isin(app, app[of_the_others > _EXACT_PARTS])
    if law.cuts_routes or links_can_queue(problem):
        is_joined[:] = False
    joined = in_series(hosts, software)
    replicas = (np.where(is_joined, *pair) for pair in zip(joined, software, strict=True))
    never = Parts(np.zeros(1), np.zeros(1))
    parts = Parts._make(map(np.concatenate, zip(nodes, links, replicas, never, strict=True)))

    replica_parts = np.zeros((*plan.replicas.shape, 2), np.int64)
    replica_parts[app, node, 0] = np.where(is_joined, len(parts.down) - 1, node)
    replica_parts[app, node, 1] = len(problem.nodes) + len(problem.links) + np.arange(len(app))
    return parts, replica_parts


def _list_all_ways(
    problem: Problem, plan: Plan, parts: Parts, replica_parts: IntArray, effort: Effort
) -> Ways:
    law = failure_law(problem)
    needs_routes = law.breaks_routes or links_can_queue(problem)
    most_ways = np.clip(effort.ways // len(plan.flow_app), effort.fewest_ways, effort.most_ways)
    by_app = []
    for app in np.unique(plan.flow_app).tolist():
        flows = np.flatnonzero(plan.flow_app == app)
        hosts = np.flatnonzero(plan.replicas[app])
        depth = 0
        if law.fails_over:
            down = 1 - (1 - parts.down[replica_parts[app, hosts]]).prod(axis=1)
            depth = len(hosts) - 1 if law.breaks_routes else backups_that_matter(down)
        preferred = np.column_stack([plan.flow_target[flows], backups(problem, plan, app, depth)])
        rules = Rules(
            replica_parts=replica_parts[app],
            nodes_forward=not law.cuts_routes,
            needs_routes=needs_routes,
            detection_delay=float(law.detection_delay),
            legs=trip_legs(problem),
            most_ways=int(most_ways),
        )
        network = network_of(problem, app, hosts, needs_routes)
        ways = list_ways(network, parts, rules, plan.flow_source[flows], preferred)
        by_app.append(ways._replace(flow=flows[ways.flow]))
    return Ways._make(map(np.concatenate, zip(*by_app, strict=True)))


def _streams_of(ways: Ways, flow_rate: FloatArray) -> Records:
    """Each way as a stream into its replica.

    One that leads to a replica which is thought to be down adds no load: those that do arrive find
    it newly repaired, before its other flows are back.
    """
    streams = np.zeros(len(ways.flow), STREAM)
    streams["rate"] = np.where(ways.is_expected, flow_rate[ways.flow], 0.0)
    streams["end"] = np.cumsum(ways.condition_count)
    streams["first"] = streams["end"] - np.where(ways.is_expected, ways.condition_count, 0)
    return streams


@kernel
def _solve_replicas(
    environment: Environment,
    backlog: Backlog,
    tables: LawTables,
    parts: Parts,
    servers: Records,
    own_parts: IntArray,
    streams: Records,
    conditions: IntArray,
    first: IntArray,
    slack: FloatArray,
    waits: FloatArray,
    done: FloatArray,
) -> None:
    """Fill `done` with the shares of each stream's arrivals that are served, and on time.

    Each replica's streams begin at `first`.
    """
    ever = np.empty(len(environment.flux))
    by_step = np.empty((waits.shape[1], len(environment.flux)))
    in_time = np.empty(len(environment.flux))
    for replica in range(len(servers)):
        # Its queue exists only while its own parts are up.
        own = own_parts[replica]
        own_down = parts.down[own]
        parts.down[own] = 0.0
        set_switches(environment, parts, streams[first[replica] : first[replica + 1]], conditions)
        parts.down[own] = own_down
        server = server_in(servers[replica])
        solve_replica(backlog, environment, server, servers[replica].deadline)

        levels = environment.sizes[0].levels
        shares_done(tables, server, backlog, np.inf, ever[:levels])
        for k in range(first[replica], first[replica + 1]):
            if k == first[replica] or slack[k] != slack[k - 1]:
                for step in range(len(by_step)):
                    left = slack[k] * (1 - step / GRID_STEPS)
                    shares_done(tables, server, backlog, left, by_step[step, :levels])
            for level in range(levels):
                in_time[level] = 0.0
                for step in range(len(by_step)):
                    in_time[level] += waits[k, step] * by_step[step, level]
            done[k, 0] = mean_for(environment, streams[k], ever)
            done[k, 1] = mean_for(environment, streams[k], in_time)
