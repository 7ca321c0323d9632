"""How often each engine can simulate a whole run over time, and after how long a warm-up.

No engine ever simulates only a part of the run.
"""

import math
from typing import NamedTuple

import numpy as np

from edgesim.core import limits
from edgesim.core.arrays import FloatArray
from edgesim.core.progress import Progress
from edgesim.errors import InputError
from edgesim.model import Problem
from edgesim.simulation.deployment import profile_of
from edgesim.simulation.engines.interface import Engine
from edgesim.simulation.engines.registry import engines_of, warming_engine
from edgesim.simulation.measurement import FAULT_FREE, WITH_FAILURES
from edgesim.simulation.network.queues import Queue
from edgesim.simulation.options import FailureOptions, SimulationOptions, budget_of
from edgesim.simulation.phases.fault_free.experiment import check_transit, queues_without_failures
from edgesim.simulation.phases.over_time.experiment import (
    NO_FAILURES,
    DeployedSchedule,
    ScheduleExperiment,
    efforts,
    load_multipliers,
)
from edgesim.simulation.sizing.budgets import REPLICATIONS
from edgesim.simulation.sizing.congestion import (
    SETTLED,
    WARM_UP_RELAXATIONS,
    episode_requests,
    relaxation_requests,
)

_FEWEST_REPLICATIONS = 2
"""Fewer give no interval."""
_ENOUGH = {FAULT_FREE: 8, WITH_FAILURES: 4}
"""So many replications judge a day's hours, and with failures measure the whole day. Even 32
seldom judge more: single slots, or hours with failures."""
_USUAL_SHARE = 0.25
"""More are made only while they take no more than this share of the budget."""
_REPAIRS_IN_WARM_UP = 50
"""Mean repair times, so that the run starts with the backlogs that outages leave."""
_FOR_WARM_UP = 0.25
"""The most that the warm-up takes, as a share of the budget."""


class ReplicationCount(NamedTuple):
    """How often one engine simulates one phase."""

    phase: str
    engine: Engine
    replications: int
    """0 if its budget does not cover the run."""
    shortfall: str | None = None
    """The budget that it would then need, in words."""


def replication_counts(
    problem: Problem,
    requests: FloatArray,
    options: SimulationOptions,
    failures: FailureOptions,
    has_plugin: bool,
) -> list[ReplicationCount]:
    """How often each engine simulates each phase. `requests` are by app, over the whole run.

    Raises `InputError` if the last engine's budget falls short.
    """
    engines = engines_of(options, has_plugin)
    multipliers = load_multipliers(problem, options)
    sent = requests[: len(multipliers)] * multipliers
    counts = []
    phases = [FAULT_FREE, WITH_FAILURES] if failures.enabled else [FAULT_FREE]
    for phase in phases:
        for engine in engines:
            effort = float(sent @ _efforts(problem, options, engine))
            budget = phase_budget(phase, engine, options, failures)
            affordable = int(min(budget / max(effort, 1.0), 1e9))
            least = _FEWEST_REPLICATIONS
            if engine is engines[-1] and options.replications:
                least = options.replications
            if affordable >= least:
                usual = min(max(int(_USUAL_SHARE * affordable), _ENOUGH[phase]), REPLICATIONS)
                count = min(affordable, options.replications or usual)
                counts.append(ReplicationCount(phase, engine, count))
            else:
                key = f"{'simulation' if phase == FAULT_FREE else 'failures'}.{engine.name}_budget"
                shortfall = f"{least} replications need {key} = {math.ceil(least * effort):_}"
                counts.append(ReplicationCount(phase, engine, 0, shortfall))
    refusals = [each.shortfall for each in counts if each.shortfall and each.engine is engines[-1]]
    if refusals:
        raise InputError(
            f"the run has {sent.sum():,.0f} requests, and every one is simulated: "
            f"{'; '.join(refusals)}. Raise that, or shorten dynamics.duration. `edgesim place` "
            "computes and predicts the schedule without simulating it."
        )
    return counts


def experiment_of(
    deployed: DeployedSchedule,
    options: SimulationOptions,
    failures: FailureOptions,
    phase: str,
    replications: int,
) -> ScheduleExperiment:
    """A phase, with as much warm-up on the first slot as it needs, or as the budget allows."""
    whole = deployed.whole
    failing = NO_FAILURES if phase == FAULT_FREE else failures
    for name, profile in zip(whole.problem.apps.names, whole.profiles, strict=True):
        cycles = deployed.schedule.edges[-1] / (profile.arrivals.memory or np.inf)
        limits.require_within(cycles, limits.BURSTS, "bursts in the run", f"app {name!r}")
    relaxation = max(map(_relaxation_time, _loaded_queues(deployed, 0)), default=0.0)
    # An overloaded first slot has no steady state to start from.
    if options.start == "empty" or not 0 < relaxation < np.inf:
        return ScheduleExperiment(deployed, failing, 0.0, replications=replications)
    lead_time = max(profile.arrivals.lead_time for profile in whole.profiles)
    needed = WARM_UP_RELAXATIONS * relaxation + lead_time
    wanted = max(needed, _REPAIRS_IN_WARM_UP * failing.mttr) if failing.random else needed
    engine = warming_engine(whole.sharing.plugin)
    effort_per_ms = float(deployed.slots[0].app_load @ _efforts(whole.problem, options, engine))
    budget = phase_budget(phase, engine, options, failures)
    warm_up = min(wanted, _FOR_WARM_UP * budget / (replications * effort_per_ms))
    return ScheduleExperiment(deployed, failing, warm_up, warm_up >= SETTLED * needed, replications)


def episodes_by_slot(deployed: DeployedSchedule, progress: Progress) -> FloatArray:
    """By slot and app: how many requests share one episode of congestion.

    This also checks every slot against the limits, so call it before anything is simulated.
    """
    duration = deployed.schedule.edges[-1]
    episodes = np.zeros(deployed.schedule.load.shape[:2])
    for slot, by_app in enumerate(episodes):
        progress("checking the slots", slot, len(episodes))
        for queue in _loaded_queues(deployed, slot):
            requests = min(episode_requests(queue), max(queue.load * duration, 1.0))
            if queue.contention:  # congestion strikes coupled queues together
                by_app[queue.app] += requests
            else:
                by_app[queue.app] = max(by_app[queue.app], requests)
    return episodes


def phase_budget(
    phase: str, engine: Engine, options: SimulationOptions, failures: FailureOptions
) -> int:
    """An engine's budget, from the table of the phase."""
    return budget_of(options if phase == FAULT_FREE else failures, engine.name)


def _efforts(problem: Problem, options: SimulationOptions, engine: Engine) -> FloatArray:
    profiles = [
        profile_of(problem, app, options.assumptions(*names))
        for app, names in enumerate(problem.apps.class_of.items())
    ]
    return efforts(problem, profiles, options.cpu_sharing, engine)


def _loaded_queues(deployed: DeployedSchedule, slot: int) -> list[Queue]:
    """A slot's queues as they would be if it lasted, checked to be within the limits."""
    queues = queues_without_failures(deployed.slots[slot], start_empty=True)[0]
    for queue in queues:
        check_transit(queue, deployed.whole.problem.apps.names[queue.app])
    return [queue for queue in queues if queue.load]


def _relaxation_time(queue: Queue) -> float:
    """A queue's relaxation time in ms.

    One that is all but idle forgets within one service, however far apart its requests are.
    """
    requests = relaxation_requests(queue)
    return (requests - 1) / queue.load + 1 / queue.top_speed if requests < np.inf else np.inf
