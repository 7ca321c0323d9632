"""A replica's size and its requests on time, where those count under random failures.

The size is then the search's to choose. A move that changes a replica's load would seldom pay if
its size stayed, so each move also draws how far sizes follow: not at all, with the replica's own
load, or with its *surge* too, which is the load that a failure typically adds.
"""

import math
from typing import Any

from edgesim.analytic.failures.environment import mean_for, set_switches
from edgesim.analytic.failures.parts import Parts, chance_of, chance_up_after
from edgesim.analytic.failures.replicas import server_in, solve_replica
from edgesim.analytic.failures.stays import shares_done
from edgesim.core.compiled import inlined, not_inlined
from edgesim.model.route_index import route_delay
from edgesim.placement.search.relaxed.backups import wait_on_links
from edgesim.placement.search.relaxed.state import Formula, Outlook
from edgesim.placement.search.state import Model, State

_JUST_STABLE = 1 + 1e-6
"""No replica gets less than this many times the CPU that its own load keeps busy."""


@inlined
def _parts_of(outlook: Outlook, a: int) -> Parts:
    """An app's replicas as parts, by node."""
    return Parts(outlook.down[a], outlook.failure_rate[a])


@not_inlined
def choose_size(
    model: Model, state: State, outlook: Outlook, formula: Formula, a: int, node: int, count: int
) -> float:
    """Set the switches for a replica's `count` streams, and return the CPU that it should hold."""
    environment = formula.environment
    set_switches(environment, _parts_of(outlook, a), outlook.streams[:count], outlook.conditions)
    app = outlook.apps[a]
    if app.has_fixed_size:
        return 0.0
    replica = outlook.replicas[a, node]
    progress = outlook.progress[0]
    load = state.replicas[a, node].steps * model.load_step
    surge = _typical_surge(formula, load)
    cpu = state.replicas[a, node].reserve
    if cpu == 0:  # it is new
        spare = progress.first_spare / state.apps[a].deadline
        more = load + max(progress.follows_surge, progress.rounding) * surge + spare
    else:
        more = progress.follows_load * (load - replica.load)
        more += progress.follows_surge * (surge - replica.surge)
    replica.load = load
    replica.surge = surge
    cpu += app.work * more
    core = state.nodes[node].core_speed
    if cpu > core:
        cpu = max(cpu - progress.rounding * core, core)
    # A replica too slow for even a lone request would only serve to swallow load.
    for_one_request = min(app.work / state.apps[a].deadline, core)
    return float(max(cpu, app.work * load * _JUST_STABLE, for_one_request))


@inlined
def _typical_surge(formula: Formula, load: float) -> float:
    """The mean load beyond its own that a replica has, as the requests that fail over see it."""
    environment = formula.environment
    mean = 0.0
    mean_square = 0.0
    for state in environment.states[: 1 << environment.sizes[0].switches]:
        surge = max(state.load - load, 0.0)
        mean += state.chance * surge
        mean_square += state.chance * surge**2
    return mean_square / mean if mean > 0 else 0.0


@not_inlined
def count_on_time(
    model: Model,
    state: State,
    outlook: Outlook,
    formula: Formula,
    a: int,
    node: int,
    count: int,
    cpu: float,
) -> float:
    """The requests per ms that a replica with `cpu` serves in time. Its switches are set."""
    record = formula.servers[a]
    record.cores = max(round(cpu / state.nodes[node].core_speed), 1)
    record.service = record.cores * outlook.apps[a].work / cpu
    record.failure_rate = outlook.failure_rate[a, node]
    solve_replica(formula.backlog, formula.environment, server_in(record), record.deadline)

    parts = _parts_of(outlook, a)
    rules = outlook.rules
    # A lone replica gets its requests whatever is known of it.
    unnoticed = rules.detection_delay if outlook.apps[a].hosts > 1 else 0.0
    known = 0
    total = 0.0
    for k in range(count):
        stream = outlook.streams[k]
        route = route_delay(model.routes, a, outlook.sources[k], node)
        slack = record.deadline - route
        if len(state.link_traffic):
            slack -= wait_on_links(model, state, outlook, a, node, k)
        if slack < 0:
            continue
        row = _row_of(formula, slack, known)
        if row < 0:
            row = known % len(formula.slacks)
            known += 1
            formula.slacks[row] = slack
            by_level = formula.by_slack[row, : formula.environment.sizes[0].levels]
            shares_done(formula.tables, server_in(record), formula.backlog, slack, by_level)
        rate = stream.rate * chance_up_after(parts, node, False, unnoticed + route / rules.legs)
        for c in range(stream.first, stream.end):
            rate *= chance_of(parts, outlook.conditions[c])
        total += rate * mean_for(formula.environment, stream, formula.by_slack[row])
    return float(total * (1 - parts.down[node]))


@inlined
def _row_of(formula: Formula, slack: float, known: int) -> Any:
    """The row of `by_slack` that has this slack, or -1."""
    for row in range(min(known, len(formula.slacks))):
        if math.fabs(formula.slacks[row] - slack) <= 1e-12 * slack:
            return row
    return -1
