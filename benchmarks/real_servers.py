"""Real servers: how well replicas are sized, and how long a city takes to plan.

`sizing` holds each plan against a plain recursion for a queue with several cores, which shares no
code with edgesim. `city` needs a list of sites and one of users, such as those of the EUA data set.
"""

import argparse
import itertools
from pathlib import Path

import numpy as np

import edgesim
from benchmarks.common import print_table, real_city, timed
from edgesim.results import words
from tests.support.real_servers import cores_of, one_site, stays_on, work_of

LAWS = [*(("gamma", cv) for cv in (0, 0.25, 0.5, 1, 2, 3)), *(("lognormal", cv) for cv in (1, 3))]
OFFERED_LOADS = (0.3, 0.7, 1.4, 3, 6.5, 13, 27, 45, 56)
SLACKS = (1.1, 1.5, 3)
"""The deadline, over the 99th percentile of the work alone."""
REQUESTS = 20_000_000


def sized(kind, cv, rng):
    """For each case: the plan's cores, its share late, and the least whole cores that would do."""
    law = work_of(kind, cv)
    work = law.rvs(REQUESTS, random_state=rng)
    unit_arrivals = rng.standard_exponential(REQUESTS).cumsum()
    table = {"mean": "1 ms", "kind": kind, "cv": cv}
    for offered, slack in itertools.product(OFFERED_LOADS, SLACKS):
        deadline = slack * law.ppf(0.99)
        scenario = one_site(offered, table, deadline, deadline_percentile=0.99)
        cores = cores_of(edgesim.place(scenario)).sum()
        arrivals = unit_arrivals / offered

        def late_on(size, arrivals=arrivals, deadline=deadline):
            return (stays_on(size, arrivals, work) > deadline).mean()

        late = late_on(cores)
        least = int(np.ceil(cores)) + (late > 0.01)
        while least - 1 > offered and late_on(least - 1) <= 0.01:
            least -= 1
        yield cores, late, least


def sizing(arguments):
    def row(kind, cv):
        cores, late, least = np.array(list(sized(kind, cv, np.random.default_rng(1)))).T
        extra = np.ceil(cores) - least
        too_large = (extra > 1) & (extra > 0.05 * least)
        sizes = f"{cores.min():.2g} to {cores.max():.0f}"
        return kind, cv, sizes, f"{late.max():.2%}", f"{extra.max():.0f}", too_large.sum()

    header = ["Law", "cv", "Cores", "Most late", "Most cores above the least", "Over 1 core and 5%"]
    print_table(header, itertools.starmap(row, LAWS))


def city(arguments):
    text, scenario = real_city(arguments.sites, arguments.users, {"failures.enabled": False})
    seconds, placed = timed(edgesim.place, scenario)
    problem = scenario.problem
    added = problem.planned_load.sum() / problem.actual_load.sum() - 1
    violation = placed.findings.placement.objectives["deadline_violation"]
    print(
        f"{len(text.splitlines())} lines, {len(problem.nodes)} nodes. Rounding adds {added:.1%}. "
        f"Planned in {seconds:.0f} s: {words.replicas(problem, placed.plan)}, with a violation of "
        f"{violation:.3g} ms."
    )
    apps = edgesim.run(scenario, plan=placed.plan).findings.longest_steady.apps
    rows = []
    for name, app in apps.items():
        late = app.miss_ratio
        shares = map(words.percent, (late.predicted, late.simulated))
        rows.append((name, *shares, words.interval("miss_ratio", late)))
    print_table(["App", "Late: predicted", "Simulated", "95% interval"], rows)


parser = argparse.ArgumentParser(description=__doc__)
parts = parser.add_subparsers(required=True)
parts.add_parser("sizing").set_defaults(part=sizing)
for_a_city = parts.add_parser("city")
for_a_city.add_argument("sites", type=Path)
for_a_city.add_argument("users", type=Path)
for_a_city.set_defaults(part=city)
given = parser.parse_args()
given.part(given)
