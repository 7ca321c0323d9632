"""Requests per second of each engine on one large plan, beside plain SimPy, Ciw and a bare loop.

The engines are timed with all their statistics, and only measured requests count.
"""

import tracemalloc

import ciw
import numba
import numpy as np

import edgesim
from benchmarks import plain_simpy
from benchmarks.common import command_line, generated, outside_cases, print_table, timed
from edgesim.simulation.deployment import deploy
from edgesim.simulation.engines.registry import ENGINES
from edgesim.simulation.experiments.failure_lengths import FailurePlanner
from edgesim.simulation.experiments.fault_free import measure_steady
from edgesim.simulation.experiments.fault_free_lengths import RunLengthPlanner
from edgesim.simulation.experiments.fault_free_queues import steady_queues
from edgesim.simulation.experiments.trace_coverage import TraceCoverage
from edgesim.simulation.experiments.with_failures import measure_failures
from edgesim.simulation.experiments.workers import Workers, replication_generators

# The plain program starts empty, so in the fault-free rows the engines do too.
EMPTY = {"simulation.start": "empty"}
scenario, plan_file = generated(5, 1, EMPTY), None
if __name__ == "__main__" and (folder := command_line(__doc__).reference):
    *_, (path, plan_file) = outside_cases(folder).values()
    scenario = edgesim.load(path, EMPTY)
    print(f"On the largest case, {path.stem}.\n")
plan = edgesim.place(scenario, plan=plan_file).plan
deployment = deploy(scenario.problem, plan, scenario.simulation, {})
queues = steady_queues(deployment, start_empty=True)
rng = np.random.default_rng(1)


def fault_free(engine, duration, replications=4, jobs=1):
    traces = TraceCoverage(replications, offset=None)
    planner = RunLengthPlanner(queues, len(scenario.problem.apps), scenario.simulation, traces)
    generators, experiment = (
        replication_generators(replications, rng),
        planner.for_duration(duration),
    )
    measured = measure_steady(
        deployment, experiment, ENGINES[engine], generators, Workers(jobs), ""
    )
    return measured.flow_requests.sum()


def with_faults(engine, duration, replications=4):
    options = scenario.simulation.model_copy(update={"start": "stationary", "duration": duration})
    planner = FailurePlanner(deployment, queues, options, scenario.failures, replications, rng)
    experiment, generators = (
        planner.plain(0, is_check=False),
        replication_generators(replications, rng),
    )
    measured = measure_failures(experiment, ENGINES[engine], generators, Workers(), "")
    return sum(app.counts.sum() for app in measured.groups.apps.values())


def plain(mttr):
    return plain_simpy.simulate(scenario.problem, plan, 400, mttr)[0]


def in_ciw():
    arrivals, service = ciw.dists.Exponential(0.8), ciw.dists.Exponential(1)
    network = ciw.create_network([arrivals], number_of_servers=[1], service_distributions=[service])
    ciw.Simulation(network).simulate_until_max_customers(100_000)
    return 100_000


@numba.njit
def lindley(count, rng):
    wait = 0.0
    for _ in range(count):
        wait = max(wait + rng.standard_exponential() - rng.standard_exponential() / 0.8, 0.0)
    return count if wait >= 0 else 0


def speed(function, *arguments):
    """The better of two runs, since other work on the machine only ever slows one."""
    return max(n / seconds for seconds, n in (timed(function, *arguments) for _ in range(2)))


def peak_megabytes(function, *arguments):
    tracemalloc.start()
    function(*arguments)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main():
    fault_free("fast", 3000, replications=16, jobs=2)  # compiles, and starts the workers
    with_faults("fast", 10)
    fault_free_rate, failing = speed(plain, None), speed(plain, scenario.failures.mttr)
    one_core = speed(fault_free, "fast", 30_000, 16)
    two_cores = speed(fault_free, "fast", 30_000, 16, 2)
    rows = [
        ("plain SimPy", fault_free_rate, fault_free_rate),
        ("SimPy engine", speed(fault_free, "simpy", 300), fault_free_rate),
        ("fast engine", one_core, fault_free_rate),
        ("plain SimPy, with faults", failing, failing),
        ("SimPy engine, with faults", speed(with_faults, "simpy", 400), failing),
        ("fast engine, with faults", speed(with_faults, "fast", 30_000), failing),
        ("Ciw, one M/M/1 queue", speed(in_ciw), fault_free_rate),
        ("bare Lindley loop, no statistics", speed(lindley, 10**8, rng), fault_free_rate),
    ]
    print_table(
        ["On one core", "Requests per second", "Times plain SimPy"],
        [(name, f"{float(f'{rate:.3g}'):,.0f}", f"{rate / base:.1f}") for name, rate, base in rows],
    )
    print(f"\nTwo cores give {two_cores / one_core:.2f} times one.")
    for name, *run, duration in [
        ("fast", fault_free, "fast", 20_000),
        ("fast with faults", with_faults, "fast", 5000),
        ("SimPy", fault_free, "simpy", 50),
    ]:
        short, long = (peak_megabytes(*run, duration * times, 2) for times in (1, 10))
        print(f"Peak memory, {name}: {short:.1f} MB; with ten times the requests {long:.1f} MB.")


if __name__ == "__main__":
    main()
