"""How often the 95% intervals hold the true value, over 200 seeds."""

from joblib import Parallel, delayed

from benchmarks.common import print_table
from tests.support.coverage import availability_coverage, queue_coverage

SEEDS = 200
RUNS = {
    "sized by precision": {"fast_budget": 30_000_000},
    "20 runs of 2 s": {"duration": 2000, "replications": 20},
    "20 runs of 0.2 s, SimPy": {"duration": 200, "replications": 20, "engine": "simpy"},
}

cases = [(name, utilisation) for name in RUNS for utilisation in (0.5, 0.9, 0.99)]
found = Parallel(-1)(delayed(queue_coverage)(load, SEEDS, **RUNS[name]) for name, load in cases)
print_table(
    ["Run length", "Utilisation", "Mean", "Miss ratio", "p99"],
    [(*case, *(f"{v:.1%}" for v in row.values())) for case, row in zip(cases, found, strict=True)],
)
for budget in (2000, 1_000_000):
    share = availability_coverage(SEEDS, timeline_budget=budget)
    print(f"Availability, from {budget:,} failures and repairs: {share:.1%}")
