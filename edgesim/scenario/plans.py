"""`plan.json` and `front.json`: plans by the names of apps and nodes."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from edgesim.core.options import Options, validated
from edgesim.core.units import CpuSpeed, Rate
from edgesim.errors import InputError, check_format
from edgesim.model import Plan, Problem, require_feasible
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
    flows: list[_Flow]
    headroom: dict[str, dict[str, CpuSpeed]] = Field(default_factory=dict)


class _Front(Options):
    format: int = FORMAT
    plans: Annotated[list[_Plan], Field(min_length=1)]


def read_plans(path: Path, problem: Problem) -> list[Plan]:
    """The plan of a `plan.json`, or all those of a `front.json`, checked to be feasible."""
    document = read_json(path)
    check_format(document.get("format", 1), path)
    if "plans" in document:
        tables = validated(_Front, document, path).plans
    else:
        tables = [validated(_Plan, document, path)]
    return [_plan(table, problem, path) for table in tables]


def _plan(table: _Plan, problem: Problem, path: Path) -> Plan:
    for app, nodes in table.replicas.items():
        if len(set(nodes)) < len(nodes):
            raise InputError(f"{path}: replicas.{app} = {nodes}: a node hosts one replica at most.")
    try:
        plan = Plan.from_flows(
            problem,
            [(flow.app, flow.source, flow.target, flow.rate) for flow in table.flows],
            [(app, node) for app, nodes in table.replicas.items() for node in nodes],
            [(app, *entry) for app, own in table.headroom.items() for entry in own.items()],
        )
    except InputError as error:
        raise InputError(f"{path}: the scenario has {error}") from None
    require_feasible(problem, plan, f"{path}: the plan")
    return plan


def plan_document(problem: Problem, plan: Plan) -> dict[str, Any]:
    """The contents of `plan.json`."""
    apps, nodes = problem.apps.names, problem.nodes.names
    flows = zip(plan.flow_app, plan.flow_source, plan.flow_target, plan.flow_rate, strict=True)
    headroom = {
        app: {nodes[v]: float(own[v]) for v in np.flatnonzero(own)}
        for app, own in zip(apps, plan.headroom, strict=True)
        if own.any()
    }
    return {
        "format": FORMAT,
        "replicas": {
            app: [nodes[v] for v in np.flatnonzero(hosts)]
            for app, hosts in zip(apps, plan.replicas, strict=True)
        },
        "flows": [
            {"app": apps[a], "source": nodes[u], "target": nodes[v], "rate": float(rate)}
            for a, u, v, rate in flows
        ],
    } | ({"headroom": headroom} if headroom else {})


def front_document(problem: Problem, plans: Sequence[Plan]) -> dict[str, Any]:
    """The contents of `front.json`."""
    return {"format": FORMAT, "plans": [plan_document(problem, plan) for plan in plans]}
