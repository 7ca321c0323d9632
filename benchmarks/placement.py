"""How good `mohga`, `hybrid` and `exact` are, and how quick `mohga` is on a `large` case.

With `--reference`, the first three take outside cases, whose own plans replace `mohga` as rival.
"""

import tempfile
from dataclasses import replace

import numpy as np

import edgesim
from benchmarks.common import command_line, generated, outside_cases, print_table, watched
from tests.support.problems import SCENARIOS, THREE_NODE

SEEDS = range(1, 6)
GENERATED = [(5, 101), (5, 102), (5, 103), (4, 104), (3, 105), (3, 106)]
OBJECTIVES = ("deadline_violation", "cost", "unavailability")


def cases(folder):
    """Each one's name and scenario, and the objectives of the plan to beat."""
    if folder is None:
        for side, seed in GENERATED:
            scenario = generated(side, seed)
            yield f"{side}x{side}, seed {seed}", scenario, objectives_of(edgesim.place(scenario))
    else:
        for name, (path, plan) in outside_cases(folder).items():
            scenario = edgesim.load(path)
            yield name, scenario, objectives_of(edgesim.place(scenario, plan=plan))


def objectives_of(results):
    return np.array([results.findings.placement.objectives[key] for key in OBJECTIVES])


def shown(objectives):
    violation, cost, unavailability = objectives
    return f"{violation:.3f}", f"{cost:.0f}", f"{unavailability:.2%}"


def mohga_rows(folder):
    """The means over `SEEDS` on each case, beside its rival's."""
    means = []
    for name, scenario, rival in cases(folder):
        runs = [edgesim.place(replace(scenario, seed=seed)) for seed in SEEDS]
        means.append([np.mean([objectives_of(run) for run in runs], axis=0), rival])
        slowest = max(run.findings.timing.placement for run in runs)
        yield name, *shown(means[-1][0]), f"{slowest:.1f}", ", ".join(shown(rival))
    ours, theirs = np.mean(means, axis=0)
    yield "mean", *shown(ours), "", ", ".join(shown(theirs))
    if folder:
        yield "against the rival", *(f"{gap:+.1%}" for gap in ours / theirs - 1), "", ""


def hybrid_rows(folder):
    for name, scenario, rival in cases(folder):
        results = edgesim.place(scenario, "hybrid")
        placed = results.findings.placement
        front = np.array([[plan[key] for key in OBJECTIVES] for plan in placed.front])
        least_late = front[front[:, 0] <= front[:, 0].min() + 1e-6]
        yield (
            name,
            f"{rival[0]:.3f}",
            f"{objectives_of(results)[0]:.3f}",
            f"{placed.lower_bound:.3f}",
            f"{least_late[:, 1].min():.0f}",
            f"{least_late[:, 2].min():.2%}",
            "yes" if (front <= rival + 1e-9).all(axis=1).any() else "no",
            f"{results.findings.timing.placement:.0f}",
        )


def exact_rows(folder):
    for name, scenario, _ in cases(folder):
        findings = edgesim.place(scenario, "exact").findings
        violation, bound = (
            findings.placement.objectives[OBJECTIVES[0]],
            findings.placement.lower_bound,
        )
        yield name, f"{violation:.3f}", f"{bound:.3f}", f"{findings.timing.placement:.0f}"


arguments = command_line(__doc__, ("mohga", "hybrid", "exact", "large"))
for name in ("mohga", "hybrid"):
    edgesim.place(edgesim.load(THREE_NODE), name)  # compiles
if "mohga" in arguments.parts:
    header = ["Case", "Violation", "Cost", "Unavailability", "Seconds", "The rival's three"]
    print_table(header, mohga_rows(arguments.reference))
if "hybrid" in arguments.parts:
    header = ["Case", "Rival's violation", "`hybrid`'s", "Lower bound", "Least cost"]
    header += ["Least unavailability", "Matches the rival", "Seconds"]
    print_table(header, hybrid_rows(arguments.reference))
if "exact" in arguments.parts:
    print_table(["Case", "Violation", "Lower bound", "Seconds"], exact_rows(arguments.reference))
if "large" in arguments.parts:
    sizes = "network.rows=20 network.columns=20 workload.apps=200 workload.users=200000"
    flags = [f"--set={each}" for each in sizes.split()]
    with tempfile.TemporaryDirectory() as folder:
        seconds, megabytes = watched("place", SCENARIOS / "paper.toml", *flags, "--out", folder)
    print(
        f"mohga on 20x20 stations, 200 apps and 200,000 users: {seconds:.0f} s, {megabytes:.0f} MB"
    )
