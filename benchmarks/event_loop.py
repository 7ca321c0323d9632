"""Requests per second on the plan of `mmtc_heavy`, with a bandwidth on every link.

The engines are timed with all their statistics, and only measured requests count.
"""

import edgesim
from benchmarks import plain_network
from benchmarks.cimba_queue import in_cimba
from benchmarks.common import print_table
from benchmarks.engine_runs import PlanRuns, lindley, lindley_on_two_cores, peak_megabytes, speed
from edgesim.model.links import crossings, planned_utilisation
from tests.support.problems import SCENARIOS

LINKS = {
    "simulation.start": "empty",  # as the baselines do
    "network.bandwidth": {"bs-bs": "1 Gb/s", "bs-core": "1 Gb/s", "core-cloud": "10 Gb/s"},
    "workload.classes.mmtc.request_size": "100 B",
    "workload.classes.embb.request_size": "10 kB",
    "workload.classes.urllc.request_size": "200 B",
}
VARIANTS = {
    "link priorities": {"simulation.link_scheduling": "priority"},
    "a fair CPU": {"simulation.cpu_sharing": "fair"},
    "`least_delay`": {"simulation.routing": "least_delay"},
}


def runs_of(changes):
    plan = edgesim.place(edgesim.load(SCENARIOS / "mmtc_heavy.toml")).plan
    return PlanRuns(edgesim.load(SCENARIOS / "mmtc_heavy.toml", LINKS | changes), plan)


def main():
    runs = runs_of({})
    problem, plan, run = runs.scenario.problem, runs.deployment.plan, runs.fault_free
    hops = plan.flow_rate[crossings(problem, plan).flow].sum() / plan.flow_rate.sum()
    busiest = planned_utilisation(problem, plan).max()
    print(f"A request crosses {hops:.2f} links, and the busiest is {busiest:.0%} full.\n")
    run("fast", 100, 2)  # compiles
    plain, one_core = (
        speed(plain_network.in_simpy, problem, plan, 60),
        speed(run, "fast", 6000, 4),
    )
    two_cores, bare = speed(run, "fast", 6000, 4, 2), speed(lindley, 10**8)
    machine = speed(lindley_on_two_cores, 10**8) / bare
    rows = {
        "plain SimPy": plain,
        "Ciw": speed(plain_network.in_ciw, plain_network.ciw_network(problem, plan), 200),
        "SimPy engine": speed(run, "simpy", 50, 2),
        "event loop": one_core,
        **{
            f"event loop, with {name}": speed(runs_of(changes).fault_free, "fast", 3000, 2)
            for name, changes in VARIANTS.items()
        },
        "Cimba, one M/M/1 queue": speed(in_cimba, 2 * 10**6),
        "bare Lindley loop, one M/M/1 queue": bare,
    }
    print_table(
        ["On one core", "Requests per second", "Times plain SimPy"],
        [(k, f"{float(f'{rate:.3g}'):,.0f}", f"{rate / plain:,.2f}") for k, rate in rows.items()],
    )
    print(f"\nThe bare loop is {bare / one_core:.1f} times as quick as the event loop.")
    print(
        f"Two cores give {two_cores / one_core:.2f} times one, and {machine:.2f} on the bare loop."
    )
    short, long = (peak_megabytes(run, "fast", duration, 2) for duration in (500, 5000))
    print(f"Peak memory: {short:.1f} MB; with ten times the requests {long:.1f} MB.")


if __name__ == "__main__":
    main()
