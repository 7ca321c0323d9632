"""The algorithms on the `reference` cases, on `fresh` ones, and on a `large` one. Name any."""

import json
import sys
import tempfile

import numpy as np

import edgesim
from benchmarks.common import print_table, watched
from tests.support.problems import REFERENCE, REFERENCE_CASES, SCENARIOS, THREE_NODE

SEEDS = range(1, 6)
FRESH = [(5, 101), (5, 102), (5, 103), (4, 104), (3, 105), (3, 106)]


def violation(findings):
    return findings.placement.objectives["deadline_violation"]


def matches(hybrid, rival):
    """Whether the front has a plan at least as good as `rival` in all three objectives."""
    front = hybrid.placement.front
    return (
        "yes" if any(all(v <= rival[k] + 1e-9 for k, v in plan.items()) for plan in front) else "no"
    )


def with_time(findings):
    return f"{violation(findings):.3f} ({findings.timing.placement:.0f} s)"


def reference_rows():
    means = []
    for case in REFERENCE_CASES:
        path, theirs = (
            REFERENCE / f"{case}.toml",
            json.loads((REFERENCE / f"{case}.json").read_text()),
        )
        runs = [edgesim.place(edgesim.load(path, {"seed": seed})).findings for seed in SEEDS]
        exact, hybrid = (edgesim.place(edgesim.load(path), a).findings for a in ("exact", "hybrid"))
        means.append([theirs["mohga"]["deadline_violation"], np.mean([violation(r) for r in runs])])
        yield (
            case,
            f"{means[-1][0]:.3f}",
            f"{means[-1][1]:.3f} ({max(run.timing.placement for run in runs):.1f} s)",
            f"{theirs['optimum']['best']:.3f}",
            with_time(exact),
            f"{exact.placement.lower_bound:.3f}",
            with_time(hybrid),
            matches(hybrid, theirs["mohga"]),
        )
    yield "mean", *(f"{mean:.3f}" for mean in np.mean(means, axis=0)), *[""] * 5


def fresh_rows():
    for side, seed in FRESH:
        size = {"network.rows": side, "network.columns": side, "seed": seed}
        scenario = edgesim.load(SCENARIOS / "paper.toml", size)
        mohga, hybrid = (edgesim.place(scenario, name).findings for name in ("mohga", "hybrid"))
        yield (
            f"{side}x{side}, seed {seed}",
            f"{violation(mohga):.3f}",
            with_time(hybrid),
            f"{hybrid.placement.lower_bound:.3f}",
            matches(hybrid, mohga.placement.objectives),
        )


for name in ("mohga", "hybrid"):
    edgesim.place(edgesim.load(THREE_NODE), name)  # compiles
parts = sys.argv[1:] or ["reference", "fresh", "large"]
if "reference" in parts:
    header = ["Case", "Authors' GA", "`mohga`", "Best known", "`exact`", "Its bound", "`hybrid`"]
    print_table([*header, "Matches theirs"], reference_rows())
if "fresh" in parts:
    print_table(["Case", "`mohga`", "`hybrid`", "Its bound", "Matches `mohga`"], fresh_rows())
if "large" in parts:
    sizes = "network.rows=20 network.columns=20 workload.apps=200 workload.users=200000"
    flags = [f"--set={each}" for each in sizes.split()]
    with tempfile.TemporaryDirectory() as folder:
        seconds, megabytes = watched("place", SCENARIOS / "paper.toml", *flags, "--out", folder)
    print(
        f"mohga on 20x20 stations, 200 apps and 200,000 users: {seconds:.0f} s, {megabytes:.0f} MB"
    )
