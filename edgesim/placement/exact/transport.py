"""The flows for replicas whose loads are already decided."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from edgesim.core.arrays import IntArray
from edgesim.model import Plan, Problem
from edgesim.model.problem import network_delays
from edgesim.placement.common.headroom import with_headroom
from edgesim.placement.exact.program import Program


class Replica(NamedTuple):
    """A replica whose node and load are decided, but not yet whose requests it serves."""

    app: int
    node: int
    steps: int
    sources: IntArray
    """The nodes that it may serve."""


def nearest_flows(problem: Problem, replicas: Sequence[Replica]) -> Plan | None:
    """The plan with these replicas and loads whose routes are shortest in all, if there is one."""
    hosted = np.zeros(problem.load_steps.shape, np.bool_)
    apps, nodes, loads = np.array([(r.app, r.node, r.steps) for r in replicas]).T
    hosted[apps, nodes] = True
    replica = np.repeat(np.arange(len(replicas)), [len(r.sources) for r in replicas])
    app = apps[replica]
    target = nodes[replica]
    source = np.concatenate([r.sources for r in replicas])
    steps = np.zeros(len(replica), np.int64)
    if len(replica):
        program = Program()
        due = problem.load_steps
        # Squared, so that two middling routes beat a short one and a long one.
        flow = program.variables(
            due[app, source], cost=network_delays(problem, app, source, target) ** 2
        )
        program.add(program.rows(due.shape, due, due)[app, source], flow)
        program.add(program.rows(len(loads), loads, loads)[replica], flow)
        if (values := program.solve(math.inf).values) is None:
            return None
        steps = np.rint(values).astype(np.int64)
    return with_headroom(problem, Plan.from_steps(problem, hosted, app, source, target, steps))
