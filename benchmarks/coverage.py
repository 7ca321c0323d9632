"""How often the 95% intervals hold the true value: on plain `queues`, `hard` or `shared` ones."""

import tempfile

from joblib import Parallel, delayed

import edgesim
from benchmarks.common import command_line, print_table
from tests.support import hard_cases
from tests.support.coverage import availability_coverage, queue_coverage
from tests.support.hard_cases import (
    bursts_with_failures,
    case,
    coverage,
    mean_response_time,
    on_time,
    served,
)
from tests.support.shared_cases import (
    busy_cpu,
    busy_link,
    class_response_time,
    link_waiting,
)

SEEDS, HARD_SEEDS = 200, range(100)
RUNS = {
    "sized for a verdict": {"fast_budget": 30_000_000},
    "20 runs of 2 s": {"duration": 2000, "replications": 20},
    "20 runs of 0.2 s, SimPy": {"duration": 200, "replications": 20, "engine": "simpy"},
}


def hard(folder):
    """Each case's scenario, plan, metric and true value."""
    trace, bursts = edgesim.load(hard_cases.trace_with_a_peak(folder)), hard_cases.bursts_on_time()
    short = {"failures.duration": 50, "simulation.replications": 100}
    horizon = case("served-horizon", {"simulation.fast_budget": 200_000})
    frequent, frequent_on_time = hard_cases.frequent_outages()
    return {
        "A trace with one busy second in an hour: mean": (trace, None, mean_response_time, 10.71),
        "Bursts with failures: on time": (*bursts_with_failures(), on_time, bursts),
        "The same in 100 runs of 50 ms": (*bursts_with_failures(**short), on_time, bursts),
        "A backlog on a replica that seldom fails: served": (horizon, None, served, 0.970),
        "Repairs of an hour, with a backlog that outlasts them: on time": (
            *hard_cases.long_repairs(0.4),
            on_time,
            hard_cases.long_repairs_on_time(0.4),
        ),
        "The same without failover: served": (
            *hard_cases.long_repairs(0.4, **{"failures.failover": "none"}),
            served,
            0.999,
        ),
        "Frequent outages, in few requests: on time": (*frequent, on_time, frequent_on_time),
        "Lognormal work with a cv of 5: mean": (
            case("lognormal-cover"),
            None,
            mean_response_time,
            7,
        ),
    }


def shared():
    """As `hard`, at a utilisation of 0.9."""
    short = {"simulation__replications": 20, "simulation__duration": 200}
    lengths = {
        "sized for a verdict": {"simulation__engine": "fast", "simulation__fast_budget": 3e6},
        "20 runs of 0.2 s": short | {"simulation__engine": "fast"},
        "20 runs of 0.2 s, SimPy": short | {"simulation__engine": "simpy"},
    }
    cases = {}
    for length, settings in lengths.items():
        *link, waiting = busy_link(**settings)
        *fair, time = busy_cpu(simulation__cpu_sharing="fair", **settings)
        cases[f"A link's waiting, {length}"] = *link, link_waiting, waiting
        cases[f"Response on a fair CPU, {length}"] = *fair, class_response_time, time
    return cases


def print_coverage(named):
    found = Parallel(-1)(delayed(coverage)(*each, HARD_SEEDS) for each in named.values())
    print_table(
        ["Case", "True value", "Covered", "Mean half-width"],
        [
            (name, f"{each[-1]:.4g}", f"{share:.0%}", f"{width:.2g}")
            for (name, each), (share, width) in zip(named.items(), found, strict=True)
        ],
    )


parts = command_line(__doc__, ("queues", "hard", "shared"), takes_cases=False).parts
if "queues" in parts:
    cases = [(name, utilisation) for name in RUNS for utilisation in (0.5, 0.9, 0.99)]
    found = Parallel(-1)(delayed(queue_coverage)(load, SEEDS, **RUNS[name]) for name, load in cases)
    print_table(
        ["Run length", "Utilisation", "Mean", "Miss ratio", "p99"],
        [
            (*each, *(f"{v:.1%}" for v in row.values()))
            for each, row in zip(cases, found, strict=True)
        ],
    )
    for budget in (2000, 1_000_000):
        share = availability_coverage(SEEDS, timeline_budget=budget)
        print(f"Availability, with a timeline_budget of {budget:,}: {share:.1%}")
if "hard" in parts:
    with tempfile.TemporaryDirectory() as scratch:
        print_coverage(hard(scratch))
if "shared" in parts:
    print_coverage(shared())
