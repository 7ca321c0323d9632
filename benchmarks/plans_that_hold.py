"""Simulated plans with `percentile` deadlines, and plans made for `survival`. Name either.

The rival is the plan of `mohga`, or with `--reference` the one that came with the case.
"""

import itertools
import json
from functools import partial

import edgesim
from benchmarks.common import command_line, generated, outside_cases, print_table
from tests.support.problems import SCENARIOS

FAST = {"simulation.engine": "fast"}


def worst_miss_ratio(findings):
    worst = findings.longest_steady.apps[findings.worst_apps[0]].miss_ratio
    return f"{worst.simulated:.2%} ({worst.low:.2%} to {worst.high:.2%})"


def small_cases(folder):
    """Each one's name, a function that loads it, and its plan file if it has one."""
    if folder is None:
        for side, apps, users in [(2, 6, 1000), (3, 12, 2000), (5, 10, 4000)]:
            workload = {"workload.apps": apps, "workload.users": users}
            yield f"{side}x{side}, {apps} apps", partial(drawn, side, workload), None
    else:
        for name, (path, plan) in list(outside_cases(folder).items())[:3]:
            yield name, partial(edgesim.load, path), plan


def drawn(side, workload, overrides):
    return generated(side, 1, workload | overrides)


def percentile_rows(folder):
    settings = FAST | {"failures.enabled": False}
    for case, load, plan in small_cases(folder):
        theirs = edgesim.run(load(settings), plan=plan).findings
        ours = edgesim.run(load(settings | {"model.deadline_percentile": 0.99}), "hybrid").findings
        over = sum(app.miss_ratio.low > 0.01 for app in ours.longest_steady.apps.values())
        costs = (f"{each.placement.objectives['cost']:.1f}" for each in (theirs, ours))
        yield case, worst_miss_ratio(theirs), worst_miss_ratio(ours), over, *costs


def survival_rows():
    plans = [("mohga", False), ("mohga", True), ("hybrid", True)]
    for percentile, (name, survive) in itertools.product(("mean", 0.99), plans):
        settings = {"placement.survive": survive, "model.deadline_percentile": percentile}
        scenario = edgesim.load(SCENARIOS / "survivor.toml", FAST | settings)
        findings = edgesim.run(scenario, name).findings
        share = findings.longest_failures.classes["urllc"].on_time
        missed = f"{1 - share.simulated:.1%} ({1 - share.high:.1%} to {1 - share.low:.1%})"
        yield (
            f"`{name}`",
            json.dumps(survive),
            percentile,
            missed,
            f"{findings.placement.objectives['cost']:.0f}",
        )


arguments = command_line(__doc__, ("percentile", "survival"))
if "percentile" in arguments.parts:
    header = ["Case", "Worst miss ratio: rival", "`hybrid`", "Apps above 1%"]
    print_table([*header, "Cost: rival", "`hybrid`"], percentile_rows(arguments.reference))
if "survival" in arguments.parts:
    print_table(
        ["Algorithm", "`survive`", "Deadline binds", "URLLC late or lost", "Cost"], survival_rows()
    )
