"""The feasibility check, which every plan passes through.

A plan is feasible if it keeps the paper's constraints:

- Eq. 6: each app has at least one replica, and no more than it may have, on nodes that it may use.
- Eq. 7: flows end only at replicas.
- Eq. 8: each flow is a positive multiple of the load step; or with services, just positive.
- Eq. 9: the flows from a node add up to the load of its users, or to the calls made there.
- Eq. 10: the replicas on a node fit into its capacity.
- Eq. 11: each replica serves faster than its requests arrive.

Deadlines are not among them: meeting those is an objective.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from edgesim.core.arrays import BoolArray, FloatArray
from edgesim.core.compiled import formula
from edgesim.errors import InputError, listing
from edgesim.model.allocation import allocation, rates_for_work, service_rates
from edgesim.model.call_loads import calls_made, least_work
from edgesim.model.plan import Plan
from edgesim.model.problem import CPU, ROUNDING, Problem
from edgesim.model.shown_units import rate_unit

_TYPED_RATES = 1e-6
"""A flow of calls is a product of shares, which nobody types to the last digit."""
_MOST_SHOWN = 8
"""The breaches that an error lists. More would fill the screen, and seldom tell more."""


@dataclass(frozen=True)
class Breach:
    """A breach is one place where a plan breaks a constraint.

    `equation` is the constraint's number in the paper. `amount` is by how much it is broken, in the
    unit of that constraint.
    """

    equation: int
    app: str | None
    node: str | None
    amount: float
    message: str

    def __str__(self) -> str:
        return f"{self.message} (Eq. {self.equation})"


Check = Callable[[Problem, Plan], Iterable[Breach]]
"""A function that finds a plan's breaches of some constraints."""


class InfeasiblePlanError(InputError):
    """A plan breaks the model's constraints (Eq. 6-11), or no plan can keep them."""


@formula
def fits(used: Any, capacity: Any) -> Any:
    """Whether a node can hold `used` of a resource (Eq. 10)."""
    return used <= capacity * (1 + ROUNDING)


@formula
def is_stable(arrival_rate: Any, service_rate: Any) -> Any:
    """Whether a queue serves faster than it fills (Eq. 11)."""
    return service_rate > arrival_rate * (1 + ROUNDING)


def breaches(problem: Problem, plan: Plan) -> list[Breach]:
    """Check a plan against the constraints of the model (Eq. 6-11).

    Args:
        problem: The network, apps and users.
        plan: A plan for that problem.

    Returns:
        Every broken constraint, with its `equation`, `app`, `node`, `amount` and `message`. The
            list is empty for a feasible plan.
    """
    sizes = _flow_signs if problem.has_calls else _flow_sizes
    return _breaches(problem, plan, [sizes, _conservation], _stability)


def breaches_for_own_flows(problem: Problem, plan: Plan) -> list[Breach]:
    """The breaches of a slot's plan, whose flows may have any size and need not match a load."""
    return _breaches(problem, plan, [_flow_signs], _stability_for_any_operations)


def _breaches(
    problem: Problem, plan: Plan, flow_checks: list[Check], stability: Check
) -> list[Breach]:
    # Unsound flows or headroom would make the other checks meaningless, so they are reported alone.
    if not np.isfinite(plan.flow_rate).all():
        return list(flow_checks[0](problem, plan))
    if wrong_headroom := list(_headroom(problem, plan)):
        return wrong_headroom
    checks = (_replica_counts, _hosts, _flow_targets, *flow_checks, _capacity, stability)
    return [breach for check in checks for breach in check(problem, plan)]


def require_feasible(
    problem: Problem, plan: Plan, maker: str = "the plan", check: Check = breaches
) -> None:
    """Raise `InfeasiblePlanError` unless `plan` is feasible. The message starts with `maker`."""
    shape = (len(problem.apps), len(problem.nodes))
    if plan.replicas.shape != shape:
        raise InfeasiblePlanError(
            f"{maker} is for (apps, nodes) = {plan.replicas.shape}, but the scenario has {shape}."
        )
    broken = list(check(problem, plan))
    if not broken:
        return
    lines = [f"{maker} is not feasible:"]
    lines += [f"  {breach}" for breach in broken[:_MOST_SHOWN]]
    if len(broken) > _MOST_SHOWN:
        lines.append(f"  and {len(broken) - _MOST_SHOWN} more")
    raise InfeasiblePlanError("\n".join(lines))


def _replica_counts(problem: Problem, plan: Plan) -> Iterator[Breach]:
    counts = plan.replicas.sum(axis=1)
    for a in np.flatnonzero(problem.apps.is_hosted):
        app = problem.apps.names[a]
        count = counts[a]
        most = problem.apps.max_replicas[a]
        if not 1 <= count <= most:
            message = f"app {app!r} has {count} replicas; it needs 1 to {most}"
            yield Breach(6, app, None, float(max(1 - count, count - most)), message)


def _hosts(problem: Problem, plan: Plan) -> Iterator[Breach]:
    for a, v in np.argwhere(plan.replicas & ~problem.apps.may_run_on):
        app = problem.apps.names[a]
        node = problem.nodes.names[v]
        message = f"app {app!r} has a replica on {node!r}, which is not among its `nodes`"
        if not problem.apps.is_hosted[a]:
            message = f"app {app!r} has a replica on {node!r}, but only its services have any"
        yield Breach(6, app, node, 1.0, message)


def _flow_targets(problem: Problem, plan: Plan) -> Iterator[Breach]:
    for a, v in np.argwhere((plan.load != 0) & ~plan.replicas):
        app = problem.apps.names[a]
        node = problem.nodes.names[v]
        load = plan.load[a, v]
        sent = rate_unit(problem).requests(load)
        message = f"app {app!r} sends {sent} to {node!r}, where it has no replica"
        yield Breach(7, app, node, float(load), message)


def _flow_sizes(problem: Problem, plan: Plan) -> Iterator[Breach]:
    steps = plan.flow_rate / problem.load_step
    whole = np.isfinite(steps) & np.isclose(steps, np.round(steps), rtol=ROUNDING, atol=0)
    step = f"{problem.load_step:g}"
    if problem.has_real_servers:
        step = rate_unit(problem).requests(problem.load_step)
    rule = f"a positive multiple of model.load_step = {step}"
    return _wrong_flows(problem, plan, ~whole | (steps < 0), rule)


def _flow_signs(problem: Problem, plan: Plan) -> Iterator[Breach]:
    is_sound = np.isfinite(plan.flow_rate) & (plan.flow_rate > 0)
    return _wrong_flows(problem, plan, ~is_sound, "positive and finite")


def _wrong_flows(problem: Problem, plan: Plan, is_wrong: BoolArray, rule: str) -> Iterator[Breach]:
    for flow in np.flatnonzero(is_wrong):
        app = problem.apps.names[plan.flow_app[flow]]
        rate = plan.flow_rate[flow]
        sent = rate_unit(problem).requests(rate)
        source = problem.nodes.names[plan.flow_source[flow]]
        target = problem.nodes.names[plan.flow_target[flow]]
        sends = f"app {app!r} sends {sent} from {source!r} to {target!r}"
        yield Breach(8, app, source, float(rate), f"{sends}; a flow is {rule}")


def _conservation(problem: Problem, plan: Plan) -> Iterator[Breach]:
    sent = np.zeros(plan.replicas.shape)
    np.add.at(sent, (plan.flow_app, plan.flow_source), plan.flow_rate)
    load = problem.planned_load
    tolerance = ROUNDING
    if problem.has_calls:
        if (plan.flow_rate < 0).any():  # such flows have no shares
            return
        load = calls_made(problem, plan)
        tolerance = _TYPED_RATES
    for a, u in np.argwhere(~np.isclose(sent, load, rtol=tolerance, atol=0)):
        app = problem.apps.names[a]
        node = problem.nodes.names[u]
        due = load[a, u]
        unit = rate_unit(problem)
        message = (
            f"the flows of app {app!r} from {node!r} carry {unit.requests(sent[a, u])}, "
            f"but the load there is {due * unit.factor:g}"
        )
        yield Breach(9, app, node, float(abs(sent[a, u] - due)), message)


def _headroom(problem: Problem, plan: Plan) -> Iterator[Breach]:
    is_sound = np.isfinite(plan.headroom) & (plan.headroom >= 0) & plan.replicas
    for a, v in np.argwhere((plan.headroom != 0) & ~is_sound):
        app = problem.apps.names[a]
        node = problem.nodes.names[v]
        amount = plan.headroom[a, v]
        message = (
            f"app {app!r} has a headroom of {amount:g} on {node!r}; headroom is finite, not "
            "negative, and belongs to a replica"
        )
        yield Breach(10, app, node, float(amount), message)
    has_one_size = ~np.isnan(problem.apps.cores)[:, np.newaxis]
    for a, v in np.argwhere((plan.headroom != 0) & is_sound & has_one_size):
        app = problem.apps.names[a]
        node = problem.nodes.names[v]
        size = f"cores = {problem.apps.cores[a]:g}"
        message = f"app {app!r} has headroom on {node!r}, but {size} fixes the size of its replicas"
        yield Breach(10, app, node, float(plan.headroom[a, v]), message)


def _capacity(problem: Problem, plan: Plan) -> Iterator[Breach]:
    held = allocation(problem, plan)
    used = held.sum(axis=0)
    capacity = problem.nodes.capacity
    for v, r in np.argwhere(~fits(used, capacity)):
        largest_first = [a for a in np.argsort(-held[:, v, r], kind="stable") if held[a, v, r] > 0]
        apps = [problem.apps.names[a] for a in largest_first]
        node = problem.nodes.names[v]
        excess = used[v, r] - capacity[v, r]
        what = f"of {problem.resources[r]}"
        unit = 1.0
        if r == CPU and problem.has_real_servers:
            what = "cores"
            unit = problem.nodes.core_speed[v]
        message = (
            f"node {node!r} needs {used[v, r] / unit:g} {what} for {listing(apps)} "
            f"but has {capacity[v, r] / unit:g}: {excess / unit:g} too much"
        )
        yield Breach(10, apps[0], node, float(excess), message)


def _stability(problem: Problem, plan: Plan) -> Iterator[Breach]:
    return _unstable_replicas(problem, plan, service_rates(problem, plan))


def _stability_for_any_operations(problem: Problem, plan: Plan) -> Iterator[Breach]:
    """Flows alone do not tell which operations they call, so the lightest stands for all."""
    rates = rates_for_work(problem, plan, least_work(problem)[:, np.newaxis])
    return _unstable_replicas(problem, plan, rates)


def _unstable_replicas(problem: Problem, plan: Plan, rates: FloatArray) -> Iterator[Breach]:
    for a, v in np.argwhere(plan.replicas & ~is_stable(plan.load, rates)):
        app = problem.apps.names[a]
        node = problem.nodes.names[v]
        unit = rate_unit(problem)
        message = (
            f"app {app!r} on {node!r} receives {unit.requests(plan.load[a, v])} but serves "
            f"{rates[a, v] * unit.factor:g}, so its queue is unstable"
        )
        yield Breach(11, app, node, float(plan.load[a, v] - rates[a, v]), message)
