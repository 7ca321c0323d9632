"""What other cores do while a plan is sought: start up, and on a first run compile.

Numba compiles one kernel at a time in a process. So the workers each *rehearse* a later stage on a
plan that takes no search, and leave its machine code in the cache. Their results are thrown away.
"""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial

import numpy as np

from edgesim.analytic.failures import shares
from edgesim.analytic.prediction import Prediction, predict
from edgesim.core.compiled import claim_first_use
from edgesim.measuring import expectations_of, measure
from edgesim.placement.common.cloud_plan import cloud_plan
from edgesim.scenario.scenario import Scenario
from edgesim.scenario.variants import deployed, shortened, with_failures, with_simulation
from edgesim.simulation.engines.registry import SIMPY
from edgesim.simulation.failures import failover
from edgesim.simulation.phases.workers import Workers
from edgesim.simulation.sizing.budgets import for_a_check

_MOST_FLOWS = 20_000
"""On a larger scenario, a rehearsal would take longer than the compiling that it saves."""


@contextmanager
def preparing(scenario: Scenario, workers: Workers) -> Iterator[None]:
    """During the block, start the workers if they will be needed."""
    options = scenario.simulation
    rehearsals = _rehearsals(scenario) if workers.jobs > 1 else []
    is_checked = SIMPY.name in options.engines and not options.duration
    least_requests = for_a_check(options.simpy_budget, len(scenario.problem.apps))
    if not (rehearsals or (is_checked and workers.would_use_processes(SIMPY.pace, least_requests))):
        yield
        return
    other_cores = workers.jobs - 1
    with workers.starting(rehearsals[:other_cores]):
        yield
        for rehearse in rehearsals[other_cores:]:  # rather than wait for the others
            rehearse()


def _rehearsals(scenario: Scenario) -> list[Callable[[], None]]:
    """Those that have not been done yet, the longest first."""
    problem = scenario.problem
    if problem.has_calls or np.count_nonzero(problem.load_steps) > _MOST_FLOWS:
        return []
    stages = []
    if scenario.failures.enabled and claim_first_use(shares):
        stages.append(_refine)
    if claim_first_use(failover):
        stages.append(_simulate)
    return [partial(_rehearse, stage, scenario) for stage in stages]


def _rehearse(stage: Callable[[Scenario, Prediction], None], scenario: Scenario) -> None:
    # Whatever is wrong with the scenario, the run itself will say so.
    with suppress(Exception), warnings.catch_warnings(action="ignore"):
        if plan := cloud_plan(scenario.problem):
            stage(scenario, predict(scenario.problem, plan))


def _refine(scenario: Scenario, prediction: Prediction) -> None:
    expectations_of(scenario, prediction, deployed(scenario, prediction.plan))


def _simulate(scenario: Scenario, prediction: Prediction) -> None:
    """Simulate for a moment, without the refined formula that another worker compiles."""
    scenario = with_simulation(
        scenario, engine="fast", replications=2, duration=None, length_factor=1.0
    )
    scenario = with_failures(scenario, outages=[], duration=None, length_factor=1.0)
    scenario = shortened(scenario, 0.0, 0.0)
    fault_free = with_failures(scenario, enabled=False)
    expected = expectations_of(fault_free, prediction, deployed(scenario, prediction.plan))
    measure(scenario, prediction, Workers(), targets=expected.targets())
