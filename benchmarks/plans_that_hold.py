"""Simulated plans with `percentile` deadlines, and plans made for `survival`. Name either."""

import itertools
import json
import sys

import edgesim
from benchmarks.common import print_table
from tests.support.problems import REFERENCE, SCENARIOS

FAST = {"simulation.engine": "fast"}


def worst_miss_ratio(findings):
    worst = findings.longest_steady.apps[findings.worst_apps[0]].miss_ratio
    return f"{worst.simulated:.2%} ({worst.low:.2%} to {worst.high:.2%})"


def percentile_rows():
    for case in ("bs4-apps6", "bs9-apps12", "bs25-apps10"):
        path, settings = REFERENCE / f"{case}.toml", FAST | {"failures.enabled": False}
        theirs = edgesim.run(
            edgesim.load(path, settings), plan=path.with_suffix(".plan.json")
        ).findings
        scenario = edgesim.load(path, settings | {"model.deadline_percentile": 0.99})
        ours = edgesim.run(scenario, "hybrid").findings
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


parts = sys.argv[1:] or ["percentile", "survival"]
if "percentile" in parts:
    header = ["Case", "Worst miss ratio: authors' plan", "`hybrid`", "Apps above 1%"]
    print_table([*header, "Cost: authors' plan", "`hybrid`"], percentile_rows())
if "survival" in parts:
    print_table(
        ["Algorithm", "`survive`", "Deadline binds", "URLLC late or lost", "Cost"], survival_rows()
    )
