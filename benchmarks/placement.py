"""How good `mohga`, `hybrid` and `exact` are, by the paper's objectives and by `late` requests.

With `--reference`, they take outside cases, whose own plans replace `mohga` as rival.
"""

from dataclasses import replace

import numpy as np

import edgesim
from benchmarks.common import command_line, generated, outside_cases, print_table
from tests.support.problems import SCENARIOS, THREE_NODE

SEEDS = range(1, 6)
GENERATED = [(5, 101), (5, 102), (5, 103), (4, 104), (3, 105), (3, 106)]
UNTUNED = [("paper", 7101), ("paper", 7102), ("mmtc_heavy", 7103), ("mmtc_heavy", 7104)]
UNTUNED += [("urllc_heavy", 7105), ("embb_heavy", 7106)]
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


def late_rows(folder):
    if folder:
        drawn = {name: edgesim.load(path) for name, (path, _) in outside_cases(folder).items()}
    else:
        drawn = {name: edgesim.load(SCENARIOS / f"{name}.toml") for name in ("paper", "mmtc_heavy")}
        for name, seed in UNTUNED:
            drawn[f"{name}, seed {seed}"] = edgesim.load(SCENARIOS / f"{name}.toml", {"seed": seed})
    for name, scenario in drawn.items():
        runs = [
            edgesim.place(scenario, algorithm, objectives=["miss_ratio", "cost"]).findings
            for algorithm in ("cluster_dl", "mohga", "hybrid")
        ]
        late = [run.placement.objectives["miss_ratio"] for run in runs]
        bound = runs[-1].placement.bounds["miss_ratio"].value
        yield (
            name,
            *(f"{share:.2%}" for share in (*late, bound)),
            f"{late[-1] / bound - 1:.1%}",
            f"{runs[-1].timing.placement:.0f}",
        )


def exact_rows(folder):
    drawn = {f"seed {seed}": SCENARIOS / "paper.toml" for seed in range(1, 31)}
    if folder:
        drawn = {name: path for name, (path, _) in outside_cases(folder).items()}
    proved = 0
    for seed, (name, path) in enumerate(drawn.items(), start=1):
        scenario = edgesim.load(path, {"seed": seed, "placement.time_limit": "10 s"})
        findings = edgesim.place(scenario, "exact").findings
        placed = findings.placement
        violation, bound = placed.objectives["deadline_violation"], placed.lower_bound
        proved += violation <= bound + 1e-6
        yield name, f"{violation:.3f}", f"{bound:.3f}", f"{findings.timing.placement:.1f}"
    yield "proved", f"{proved} of {len(drawn)}", "", ""


arguments = command_line(__doc__, ("mohga", "hybrid", "late", "exact"))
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
if "late" in arguments.parts:
    header = ["Case", "`cluster_dl`", "`mohga`", "`hybrid`", "Lower bound", "Gap", "Seconds"]
    print_table(header, late_rows(arguments.reference))
