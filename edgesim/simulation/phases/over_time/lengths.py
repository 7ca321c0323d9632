"""How often each engine can simulate a whole run over time. None ever simulates a part of it."""

import math
from typing import NamedTuple

import numpy as np

from edgesim.core.arrays import FloatArray
from edgesim.errors import InputError
from edgesim.model import Problem
from edgesim.model.links import links_can_queue
from edgesim.simulation.engines.interface import Engine
from edgesim.simulation.engines.registry import ENGINES, SIMPY
from edgesim.simulation.options import FailureOptions, SimulationOptions, budget_of
from edgesim.simulation.phases.over_time.experiment import load_multipliers
from edgesim.simulation.sizing.budgets import REPLICATIONS

FAULT_FREE = "fault_free"
WITH_FAILURES = "with_failures"
_FEWEST = 2
"""For an interval."""


class ReplicationCount(NamedTuple):
    """What one engine does in one phase."""

    phase: str
    engine: Engine
    replications: int
    """0 if its budget does not cover the run."""
    effort: float
    """What one replication takes of the budget."""
    shortfall: str | None = None


def grants(
    problem: Problem,
    requests: FloatArray,
    options: SimulationOptions,
    failures: FailureOptions,
    has_plugin: bool,
) -> list[ReplicationCount]:
    """`requests` are by app, in all. Raises `InputError` if the last engine falls short."""
    engines = [SIMPY] if has_plugin else [ENGINES[name] for name in options.engines]
    phases: dict[str, tuple[str, SimulationOptions | FailureOptions]] = {
        FAULT_FREE: ("simulation", options)
    }
    if failures.enabled:
        phases[WITH_FAILURES] = "failures", failures
    sent = requests * load_multipliers(problem, options)
    found = []
    refusals = []
    for phase, (table, own) in phases.items():
        for engine in engines:
            effort = float(sent @ efforts(problem, options, engine))
            affordable = int(min(budget_of(own, engine.name) / max(effort, 1.0), 1e9))
            is_last = engine is engines[-1]
            least = (is_last and options.replications) or _FEWEST
            if affordable >= least:
                count = min(affordable, options.replications or REPLICATIONS)
                found.append(ReplicationCount(phase, engine, count, effort))
                continue
            needed = f"{table}.{engine.name}_budget = {math.ceil(least * effort):_}"
            shortfall = f"{least} replications need {needed}"
            found.append(ReplicationCount(phase, engine, 0, effort, shortfall))
            refusals += [shortfall] * is_last
    if refusals:
        raise InputError(
            f"the run has {sent.sum():,.0f} requests, and every one is simulated: "
            f"{'; '.join(refusals)}. Raise that, or shorten dynamics.duration. `edgesim place` "
            "computes and predicts the schedule without simulating it."
        )
    return found


def efforts(problem: Problem, options: SimulationOptions, engine: Engine) -> FloatArray:
    """By app: what a request takes of the budget, as far as can be told before there is a plan."""
    is_shared = links_can_queue(problem) or options.cpu_sharing != "reserved"
    apps = (options.assumptions(*names) for names in problem.apps.class_of.items())
    is_plain = [(own.cores, own.discipline, own.routing) == (1, "fifo", "planned") for own in apps]
    return np.where(np.array(is_plain) & (not is_shared), 1.0, engine.event_effort)
