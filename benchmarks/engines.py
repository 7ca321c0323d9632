"""Requests per second of each engine on one large plan, beside plain SimPy, Ciw and a bare loop.

The engines are timed with all their statistics, and only measured requests count.
"""

import ciw

import edgesim
from benchmarks import plain_simpy
from benchmarks.common import command_line, generated, outside_cases, print_table
from benchmarks.engine_runs import PlanRuns, lindley, peak_megabytes, speed

# The plain program starts empty, so in the fault-free rows the engines do too.
EMPTY = {"simulation.start": "empty"}
scenario, plan_file = generated(5, 1, EMPTY), None
if __name__ == "__main__" and (folder := command_line(__doc__).reference):
    *_, (path, plan_file) = outside_cases(folder).values()
    scenario = edgesim.load(path, EMPTY)
    print(f"On the largest case, {path.stem}.\n")
plan = edgesim.place(scenario, plan=plan_file).plan
runs = PlanRuns(scenario, plan)
fault_free, with_faults = runs.fault_free, runs.with_faults


def plain(mttr):
    return plain_simpy.simulate(scenario.problem, plan, 400, mttr)[0]


def in_ciw():
    arrivals, service = ciw.dists.Exponential(0.8), ciw.dists.Exponential(1)
    network = ciw.create_network([arrivals], number_of_servers=[1], service_distributions=[service])
    ciw.Simulation(network).simulate_until_max_customers(100_000)
    return 100_000


def main():
    fault_free("fast", 30_000, replications=16, jobs=2)  # compiles, and starts the workers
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
        ("bare Lindley loop, no statistics", speed(lindley, 10**8), fault_free_rate),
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
