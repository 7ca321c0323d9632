"""Requests per second on the plan of `mmtc_heavy`, with a bandwidth on every link.

The engines are timed with all their statistics, and only measured requests count. Figures are
medians over five rounds, with the range.
"""

import numpy as np

import edgesim
from benchmarks import plain_network
from benchmarks.cimba_queue import in_cimba
from benchmarks.common import print_table
from benchmarks.engine_runs import PlanRuns, in_turns, lindley, lindley_on_two_cores, peak_megabytes
from edgesim.model.links import crossings, planned_utilisation
from tests.support.problems import SCENARIOS

PLAIN, LOOP, BARE = "plain SimPy", "event loop", "bare Lindley loop, one M/M/1 queue"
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


def rounded(number):
    return f"{float(f'{number:.3g}'):,.10g}"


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
    variants = {name: runs_of(changes).fault_free for name, changes in VARIANTS.items()}
    rates = in_turns(
        {
            PLAIN: (plain_network.in_simpy, problem, plan, 60),
            LOOP: (run, "fast", 15_000, 4),
            "loop on two": (run, "fast", 15_000, 4, 2),
            BARE: (lindley, 2 * 10**8),
            "bare on two": (lindley_on_two_cores, 2 * 10**8),
            "SimPy engine": (run, "simpy", 50, 2),
            **{f"{LOOP}, with {name}": (own, "fast", 3000, 2) for name, own in variants.items()},
            "Cimba, one M/M/1 queue": (in_cimba, 2 * 10**6),
            "Ciw": (plain_network.in_ciw, plain_network.ciw_network(problem, plan), 200),
        }
    )

    def ratio(one, other):
        ratios = rates[one] / rates[other]
        return f"{rounded(np.median(ratios))} ({rounded(ratios.min())} to {rounded(ratios.max())})"

    names = sorted((k for k in rates if not k.endswith("on two")), key=lambda k: rates[k].mean())
    print_table(
        ["On one core", "Requests per second", "Times plain SimPy"],
        [(name, rounded(np.median(rates[name])), ratio(name, PLAIN)) for name in names],
    )
    print(f"\nThe bare loop is {ratio(BARE, LOOP)} times as quick as the event loop.")
    print(f"Two cores give {ratio('loop on two', LOOP)} times one.")
    print(f"On the bare loop they give {ratio('bare on two', BARE)}.")
    short, long = (peak_megabytes(run, "fast", duration, 2) for duration in (500, 5000))
    print(f"Peak memory: {short:.1f} MB; with ten times the requests {long:.1f} MB.")


if __name__ == "__main__":
    main()
