"""A plan's replicas as the servers of queues."""

from typing import Any

import numpy as np

from edgesim.analytic.failures.backlog import NO_LIMIT, Backlog, Server, solve_backlog
from edgesim.analytic.failures.environment import Environment, Records, set_levels
from edgesim.analytic.failures.parts import Parts, in_series, parts_of
from edgesim.analytic.queues.law_tables import tabled_laws
from edgesim.core.arrays import IntArray
from edgesim.core.compiled import inlined
from edgesim.model import Plan, Problem
from edgesim.model.allocation import service_rates
from edgesim.model.problem import failure_law, work_laws

SERVER = np.dtype(
    [
        ("law", "i8"),
        ("residual", "f8"),
        ("cores", "i8"),
        ("service", "f8"),
        ("failure_rate", "f8"),
        ("limit", "i8"),
        ("deadline", "f8"),
    ]
)
"""The fields of a `Server`, and its app's deadline."""
_TELLING_SPARE = 3.0
"""A spare rate of so many requests per deadline is where being late begins to be likely."""


def replicas_as_parts(problem: Problem, app: IntArray, node: IntArray) -> Parts:
    """Each replica as one part, which fails when its node or its software does."""
    law = failure_law(problem)
    hosts = parts_of(problem.nodes.availability[node], law)
    return in_series(hosts, parts_of(problem.apps.availability[app], law))


def app_servers(problem: Problem) -> Records:
    """A `SERVER` record for each app, with what all its replicas have in common."""
    laws = work_laws(problem)
    servers = np.zeros(len(laws), SERVER)
    servers["law"] = tabled_laws(laws)[0]
    servers["residual"] = [(1 + law.variance) / 2 for law in laws]
    servers["limit"] = failure_law(problem).queue_limit or NO_LIMIT
    servers["deadline"] = problem.apps.deadline
    return servers


def replica_servers(
    problem: Problem, plan: Plan, app: IntArray, node: IntArray, cores: IntArray
) -> Records:
    """A `SERVER` record for each of some replicas, whose CPU makes so many `cores`."""
    servers = app_servers(problem)[app]
    servers["cores"] = cores
    servers["service"] = cores / service_rates(problem, plan)[app, node]
    servers["failure_rate"] = replicas_as_parts(problem, app, node).failure_rate
    return servers


@inlined
def server_in(record: Any) -> Server:
    """The `Server` of a record. Cores beyond its limit are of no use."""
    cores = record.cores if record.limit == NO_LIMIT else min(record.cores, record.limit)
    return Server(
        record.law, record.residual, cores, record.service, record.failure_rate, record.limit
    )


@inlined
def solve_replica(
    backlog: Backlog, environment: Environment, server: Server, deadline: float
) -> None:
    """Solve a replica's queue, in an environment whose switches are set."""
    set_levels(environment, server.cores / server.service, _TELLING_SPARE / deadline)
    solve_backlog(backlog, environment, server)
