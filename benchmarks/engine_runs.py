"""Running an engine on one plan with all its statistics, and timing it."""

import gc
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np

from benchmarks.common import timed
from edgesim.simulation.deployment import deploy
from edgesim.simulation.engines.registry import ENGINES
from edgesim.simulation.phases.driver import Driver
from edgesim.simulation.phases.fault_free.estimates import SteadyEstimator
from edgesim.simulation.phases.fault_free.experiment import steady_queues
from edgesim.simulation.phases.fault_free.lengths import RunLengthPlanner
from edgesim.simulation.phases.fault_free.totals import count_fault_free
from edgesim.simulation.phases.with_failures.draft import Drafter
from edgesim.simulation.phases.with_failures.estimates import FailureEstimator
from edgesim.simulation.phases.with_failures.lengths import FailurePlanner
from edgesim.simulation.phases.with_failures.totals import count_with_failures
from edgesim.simulation.phases.workers import NamedGenerators, Workers
from edgesim.simulation.sizing.trace_coverage import TraceCoverage


class PlanRuns:
    """Each run returns how many requests it measured."""

    def __init__(self, scenario, plan):
        self.scenario, self.rng = scenario, np.random.default_rng(1)
        self.deployment = deploy(scenario.problem, plan, scenario.simulation, {})
        self.network = steady_queues(self.deployment, start_empty=True)

    def driver(self, jobs):
        return Driver(self.scenario.problem, NamedGenerators(self.rng), Workers(jobs))

    def fault_free(self, name, duration, replications=4, jobs=1):
        traces, engine = TraceCoverage(replications, offset=None), ENGINES[name]
        planner = RunLengthPlanner(self.network, self.scenario.simulation, traces, engine, 1)
        experiment = planner.for_duration(duration)
        totals = self.driver(jobs).run("", experiment, engine, count_fault_free)
        measured = SteadyEstimator(self.deployment, experiment, totals).measurement()
        return measured.flow_requests.sum()

    def with_faults(self, name, duration, replications=4):
        changes, engine = {"start": "stationary", "duration": duration}, ENGINES[name]
        options, failures = (
            self.scenario.simulation.model_copy(update=changes),
            self.scenario.failures,
        )
        drafter = Drafter(self.deployment, options, failures, replications)
        planner = FailurePlanner(drafter.draft(self.network, self.rng), options)
        experiment = planner.plain(engine, False)
        totals = self.driver(1).run("", experiment, engine, count_with_failures)
        measured = FailureEstimator(experiment, totals, replications).measurement()
        return sum(app.counts.sum() for app in measured.groups.apps.values())


@numba.njit(nogil=True)
def _lindley(count, rng):
    wait = 0.0
    for _ in range(count):
        wait = max(wait + rng.standard_exponential() - rng.standard_exponential() / 0.8, 0.0)
    return count if wait >= 0 else 0


def lindley(count):
    """The bare recursion on one M/M/1 queue."""
    return _lindley(count, np.random.default_rng(1))


def lindley_on_two_cores(count):
    """Two of those at once: what the machine's second core is worth at the moment."""
    with ThreadPoolExecutor(2) as threads:
        return sum(threads.map(lindley, [count, count]))


def speed(function, *arguments):
    """The better of two runs, since other work on the machine only ever slows one."""
    return max(n / seconds for seconds, n in (timed(function, *arguments) for _ in range(2)))


def in_turns(calls, rounds=5):
    """Each call's speed in each round. A machine's speed drifts, so compare within a round."""
    gc.freeze()  # or the collector would charge plain SimPy for all that is loaded
    runs = [{name: timed(*call) for name, call in calls.items()} for _ in range(rounds)]
    return {name: np.array([run[name][1] / run[name][0] for run in runs]) for name in calls}


def peak_megabytes(function, *arguments):
    tracemalloc.start()
    function(*arguments)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6
