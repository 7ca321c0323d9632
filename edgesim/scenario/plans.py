"""`plan.json`, `front.json` and `schedule.json`: plans by the names of apps and nodes."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from edgesim.core.arrays import FloatArray
from edgesim.core.options import Options, validated
from edgesim.core.units import CpuSpeed, Rate
from edgesim.errors import InputError, check_format
from edgesim.model import Plan, Problem, breaches, require_feasible
from edgesim.model.allocation import cores_held, round_up_cores, with_cpu
from edgesim.model.call_loads import with_missing_flows
from edgesim.model.constraints import Check, breaches_for_own_flows
from edgesim.placement.common.headroom import sized_unless_given, with_headroom
from edgesim.placement.services.planner import completed, with_sizes
from edgesim.scenario.by_core import ReplicaCores
from edgesim.scenario.readers.text import read_json
from edgesim.version import FORMAT


class _Flow(Options):
    app: str
    source: str
    target: str
    rate: Rate


class _Plan(Options):
    format: int = FORMAT
    replicas: dict[str, list[str]]
    flows: list[_Flow] | None = None
    """Only a plan of services may do without."""
    headroom: dict[str, dict[str, CpuSpeed]] = Field(default_factory=dict)
    cores: dict[str, dict[str, ReplicaCores]] = Field(default_factory=dict)
    """On real servers, in place of `headroom`: each replica's size."""


class _Front(Options):
    format: int = FORMAT
    plans: Annotated[list[_Plan], Field(min_length=1)]


class _Schedule(Options):
    format: int = FORMAT
    slots: list[_Plan]


def read_plans(path: Path, problem: Problem) -> list[Plan]:
    """The plan of a `plan.json`, or all those of a `front.json`, checked to be feasible."""
    document = read_json(path)
    check_format(document.get("format", 1), path)
    if "plans" in document:
        tables = validated(_Front, document, path).plans
    else:
        tables = [validated(_Plan, document, path)]
    return [_plan(table, problem, str(path), breaches) for table in tables]


def read_schedule(path: Path, problem: Problem, slots: int) -> tuple[Plan, ...]:
    """A plan for each slot. A file with one plan gives that for all."""
    document = read_json(path)
    check_format(document.get("format", 1), path)
    if "replicas" in document:
        table = validated(_Plan, document, path)
        return (_plan(table, problem, str(path), breaches_for_own_flows),) * slots
    tables = validated(_Schedule, document, path).slots
    if len(tables) != slots:
        raise InputError(f"{path}: has {len(tables):,} slots, and the run has {slots:,}.")
    return tuple(
        _plan(table, problem, f"{path}, slot {slot}", breaches_for_own_flows)
        for slot, table in enumerate(tables)
    )


def _plan(table: _Plan, problem: Problem, path: str, check: Check) -> Plan:
    """The plan that a table describes. Raises `InputError` if it is not feasible by `check`."""
    for app, nodes in table.replicas.items():
        if len(set(nodes)) < len(nodes):
            raise InputError(f"{path}: replicas.{app} = {nodes}: a node hosts one replica at most.")
    if table.flows is None and not problem.has_calls:
        raise InputError(f"{path}: flows: is missing.")
    try:
        plan = Plan.from_flows(
            problem,
            [(flow.app, flow.source, flow.target, flow.rate) for flow in table.flows or ()],
            [(app, node) for app, nodes in table.replicas.items() for node in nodes],
            [(app, *entry) for app, by_node in table.headroom.items() for entry in by_node.items()],
        )
    except InputError as error:
        raise InputError(f"{path}: the scenario has {error}") from None
    if table.cores:
        if problem.has_calls:
            plan = with_missing_flows(problem, plan)
        before_sizing = breaches_for_own_flows if problem.has_calls else check
        require_feasible(problem, plan, f"{path}: the plan", before_sizing)
        plan = _with_cores(table, problem, plan, path)
    else:
        plan = as_given(problem, plan, check)
    require_feasible(problem, plan, f"{path}: the plan", check)
    return plan


def as_given(problem: Problem, plan: Plan, check: Check = breaches) -> Plan:
    """A user's plan. If it gives real replicas no sizes, they are sized for their deadlines."""
    if problem.has_calls:
        return completed(problem, plan, may_add_headroom=False)
    if not problem.has_real_servers or check(problem, plan):
        return plan
    return sized_unless_given(problem, plan)


def _with_cores(table: _Plan, problem: Problem, plan: Plan, path: str) -> Plan:
    """The plan with the sizes that a table lists. Any other replica is sized for its deadline."""
    if not problem.has_real_servers:
        raise InputError(f"{path}: cores: the scenario has no real servers. Set model.core_speed.")
    if table.headroom:
        raise InputError(f"{path}: give cores or headroom, not both.")
    apps = {name: app for app, name in enumerate(problem.apps.names)}
    nodes = {name: node for node, name in enumerate(problem.nodes.names)}
    least = cores_held(problem, plan)
    listed = np.full(least.shape, np.nan)
    for app, by_node in table.cores.items():
        for node, size in by_node.items():
            key = f"{path}: cores.{app}.{node} = {size:g}"
            if node not in table.replicas.get(app, ()):
                raise InputError(f"{key}: the plan has no such replica.")
            replica = apps[app], nodes[node]
            listed[replica] = round_up_cores(size)
            fixed = problem.apps.cores[apps[app]]
            if listed[replica] != fixed and not np.isnan(fixed):
                raise InputError(f"{key}: the scenario gives each replica cores = {fixed:g}.")
            if listed[replica] < least[replica]:
                raise InputError(f"{key}: its load needs at least {least[replica]:g}.")
    is_left_out = plan.replicas & np.isnan(listed)
    cores = np.nan_to_num(listed)
    if is_left_out.any():
        sized = with_sizes if problem.has_calls else with_headroom
        cores[is_left_out] = cores_held(problem, sized(problem, plan))[is_left_out]
    return with_cpu(problem, plan, cores * problem.nodes.core_speed)


def plan_document(problem: Problem, plan: Plan) -> dict[str, Any]:
    """The contents of `plan.json`."""
    apps = problem.apps.names
    nodes = problem.nodes.names
    flows = zip(plan.flow_app, plan.flow_source, plan.flow_target, plan.flow_rate, strict=True)
    document: dict[str, Any] = {
        "format": FORMAT,
        "replicas": {
            app: [nodes[v] for v in np.flatnonzero(hosts)]
            for app, hosts in zip(apps, plan.replicas, strict=True)
            if hosts.any()
        },
        "flows": [
            {"app": apps[a], "source": nodes[u], "target": nodes[v], "rate": float(rate)}
            for a, u, v, rate in flows
        ],
    }
    if problem.has_real_servers:
        document["cores"] = _by_replica(problem, cores_held(problem, plan))
    elif plan.headroom.any():
        document["headroom"] = _by_replica(problem, plan.headroom)
    return document


def _by_replica(problem: Problem, amounts: FloatArray) -> dict[str, dict[str, float]]:
    """The amounts that are not 0, by the names of app and node."""
    return {
        app: {problem.nodes.names[v]: float(by_node[v]) for v in np.flatnonzero(by_node)}
        for app, by_node in zip(problem.apps.names, amounts, strict=True)
        if by_node.any()
    }


def schedule_document(problem: Problem, plans: Sequence[Plan]) -> dict[str, Any]:
    """The contents of `schedule.json`."""
    return {"format": FORMAT, "slots": [plan_document(problem, plan) for plan in plans]}


def front_document(problem: Problem, plans: Sequence[Plan]) -> dict[str, Any]:
    """The contents of `front.json`."""
    return {"format": FORMAT, "plans": [plan_document(problem, plan) for plan in plans]}
