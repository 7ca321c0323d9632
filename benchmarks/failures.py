"""Random failures: how near the `formula` is and its `speed`, the `plans` for `late_or_lost`, the
cheapest plans for a `target` beside enumeration, and a `large` network. `city` takes two files."""

import argparse
import json
import tempfile
from pathlib import Path

import numpy as np

import edgesim
from benchmarks.common import city, generated, print_table, real_city, timed, watched
from edgesim.analytic.failures.shares import late_or_lost
from edgesim.results import words
from tests.support.failing_cases import drawn_for_a_target, least_cost_on_target
from tests.support.problems import SCENARIOS, THREE_NODE

FAST = {"simulation.engine": "fast", "simulation.fast_budget": 10**6}
FEWEST = {"placement.algorithm": "hybrid", "placement.objectives": ["late_or_lost", "cost"]}
DRAWN = [(3, 12, 2000), (4, 20, 6000), (5, 10, 4000), (6, 30, 20_000)]
"""The side of the grid, the apps and the users of each case that is drawn."""


def cases(names, first_seed):
    """Each one's name, and a function that loads it with some overrides."""
    for name in names:
        yield f"`{name}`", lambda more, name=name: edgesim.load(SCENARIOS / f"{name}.toml", more)
    for seed, (side, apps, users) in enumerate(DRAWN, first_seed):
        workload = {"workload.apps": apps, "workload.users": users}

        def load(more, side=side, seed=seed, workload=workload):
            return generated(side, seed, workload | more)

        yield f"{side}×{side}, {apps} apps", load


def formula(_):
    def rows():
        for name, load in cases(("mmtc_heavy", "paper", "metro"), 101):
            plan = edgesim.place(load({})).plan
            for mttr in ("100 ms", "1 s", "1 min"):
                results = edgesim.run(load(FAST | {"failures.mttr": mttr}), plan=plan)
                shares = [app.on_time for app in results.findings.longest_failures.apps.values()]
                shares = [share for share in shares if share.simulated is not None]
                errors = [
                    100 * np.mean([abs(getattr(share, side) - share.simulated) for share in shares])
                    for side in ("predicted", "refined")
                ]
                inside = sum(share.low <= share.refined <= share.high for share in shares)
                yield (
                    name,
                    mttr,
                    *(f"{error:.2f}" for error in errors),
                    f"{inside} of {len(shares)}",
                )

    print_table(["Case", "Repairs", "Points off: paper", "Refined", "Inside the interval"], rows())


def speed(_):
    def rows():
        for side, apps in ((5, 50), (5, 200), (10, 50), (20, 50)):
            workload = {"workload.apps": apps, "workload.users": 8 * side**2 * apps}
            scenario = generated(side, 1, workload)
            plan = edgesim.place(scenario, "cluster_dl").plan
            seconds = min(timed(late_or_lost, scenario.problem, plan)[0] for _ in range(3))
            flows = len(plan.flow_rate)
            yield side**2, apps, flows, f"{seconds:.2f}", f"{1e6 * seconds / flows:.0f}"

    print_table(["Stations", "Apps", "Flows", "Seconds", "µs per flow"], rows())


def simulated_late_or_lost(results):
    findings = results.findings
    apps = findings.longest_failures.apps
    flows = findings.longest_steady.flows
    on_time = [apps[flow.app].on_time.simulated for flow in flows]
    return 1 - np.average(on_time, weights=[flow.rate for flow in flows])


def plans(_):
    edgesim.place(edgesim.load(THREE_NODE, FEWEST))  # compiles

    def rows():
        for name, load in cases(("mmtc_heavy", "paper"), 301):
            theirs = edgesim.run(load(FAST))
            ours = edgesim.run(load(FAST | FEWEST))
            placed = ours.findings.placement
            ratio = placed.objectives["cost"] / theirs.findings.placement.objectives["cost"]
            shares = [*map(simulated_late_or_lost, (theirs, ours))]
            shares.append(placed.objectives["late_or_lost"])
            seconds = ours.findings.timing.placement
            yield name, *(f"{share:.1%}" for share in shares), f"{ratio:.2f}", f"{seconds:.0f}"

    header = [
        "Case",
        "Late or lost: `mohga`",
        "`hybrid`",
        "By the formula",
        "Cost ratio",
        "Seconds",
    ]
    print_table(header, rows())


def target(_):
    ratios = []
    for seed in range(30):
        scenario = drawn_for_a_target(seed)
        placed = edgesim.place(scenario).findings.placement
        assert placed.targets["app"].refined >= 0.99
        ratios.append(placed.objectives["cost"] / least_cost_on_target(scenario.problem))
    print(
        f"In {len(ratios)} cases, the cost is {min(ratios):.3f} to {max(ratios):.3f} of the least."
    )


def for_a_city(arguments):
    settings = {"placement.on_time": 0.99, "tiers.bs.availability": 0.999}
    _, scenario = real_city(arguments.sites, arguments.users, settings)
    edgesim.place(edgesim.load(SCENARIOS / "metro.toml", settings | {"placement.time_limit": 1000}))
    seconds, placed = timed(edgesim.place, scenario)
    print(f"Planned in {seconds:.0f} s: {words.replicas(scenario.problem, placed.plan)}.")
    rows = []
    for name, app in edgesim.run(scenario, plan=placed.plan).findings.longest_failures.apps.items():
        shares = map(words.percent, (app.on_time.refined, app.on_time.simulated))
        rows.append((name, *shares, words.interval("on_time", app.on_time)))
    print_table(["App", "On time: refined", "Simulated", "95% interval"], rows)


def large(_):
    with tempfile.TemporaryDirectory() as folder:
        flags = "--objective=late_or_lost", "--objective=cost", "--placement=hybrid", "--out"
        watched("place", THREE_NODE, *flags, Path(folder, "small"))  # compiles
        path = city(folder, 1000)
        seconds, megabytes = watched("place", path, *flags, Path(folder, "large"))
        stored = json.loads(Path(folder, "large", "results.json").read_text("utf-8"))
        scenario = edgesim.load(path)
        rival = edgesim.place(scenario, "cluster_dl").plan
    print(
        f"1,000 sites: {stored['timing']['placement']:.0f} s to plan, {seconds:.0f} s in all, "
        f"{megabytes:.0f} MB. Late or lost: {stored['placement']['objectives']['late_or_lost']:.1%}"
        f", and {late_or_lost(scenario.problem, rival):.1%} with cluster_dl."
    )


parser = argparse.ArgumentParser(description=__doc__)
parts = parser.add_subparsers(required=True)
for part in (formula, speed, plans, target, large):
    parts.add_parser(part.__name__).set_defaults(part=part)
with_files = parts.add_parser("city")
with_files.add_argument("sites", type=Path)
with_files.add_argument("users", type=Path)
with_files.set_defaults(part=for_a_city)
given = parser.parse_args()
given.part(given)
