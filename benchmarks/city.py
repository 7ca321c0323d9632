"""Large networks: `hybrid` on clustered `sites`, the `main` job, `mohga` beside the first release,
and how well time `limits` are kept."""

import json
import tempfile
from pathlib import Path

import edgesim
from benchmarks.common import checked_out, city, command_line, print_table, using, watched
from tests.support.problems import QUICK_FLAGS, ROOT, SCENARIOS, THREE_NODE


def stored(folder):
    return json.loads(Path(folder, "results.json").read_text("utf-8"))


def site_rows(scratch):
    for sites in (300, 3000, 10_000):
        path, out = city(scratch, sites), scratch / f"plan{sites}"
        seconds, megabytes = watched("place", path, "--out", out)
        results = stored(out)
        placed = results["placement"]
        simple = "not run"  # its clustering visits every pair of sites, for each app
        if sites <= 3000:
            rival = edgesim.place(edgesim.load(path), "cluster_dl").findings.placement
            simple = f"{rival.late_share:.1%}"
        yield (
            f"{sites:,}",
            f"{seconds:.0f}",
            f"{seconds - results['timing']['placement']:.1f}",
            f"{megabytes:.0f}",
            simple,
            f"{placed['late_share']:.1%}",
            f"{placed['bounds']['miss_ratio']['value']:.1%}",
        )


def main_job(scratch):
    path, plan = city(scratch, 3000), scratch / "plan3000" / "plan.json"
    if not plan.exists():
        watched("place", path, "--out", plan.parent)
    seconds, megabytes = watched(path, "--plan", plan, "--out", scratch / "main")
    print(f"The main job on the plan for 3,000 sites: {seconds:.0f} s, {megabytes:.0f} MB")


def mohga_rows(scratch):
    sizes = "network.rows=32 network.columns=32 workload.users=409600 placement.generations=10"
    words = "place", SCENARIOS / "paper.toml", *(f"--set={each}" for each in sizes.split())
    plans = []
    for name, tree in {"69c1c08": checked_out("69c1c08", scratch / "old"), "now": ROOT}.items():
        watched("place", THREE_NODE, "--out", scratch / "small", env=using(tree))  # compiles
        seconds, megabytes = watched(*words, "--out", scratch / name, env=using(tree))
        plans.append(json.loads((scratch / name / "plan.json").read_text("utf-8"))["flows"])
        yield name, f"{seconds:.1f}", f"{megabytes:.0f}", "yes" if plans[-1] == plans[0] else "no"


def limit_rows(scratch):
    paper = {"placement.objectives": ["deadline_violation", "cost", "unavailability"]}
    cases = {name: (name, paper) for name in ("hybrid", "exact", "milp", "mohga")}
    cases["hybrid, fewest late"] = "hybrid", {}
    cases["hybrid, surviving"] = "hybrid", {"placement.survive": True}
    for name, (algorithm, overrides) in cases.items():
        row = [name]
        for sites in (300, 3000):
            scenario = edgesim.load(
                city(scratch, sites), overrides | {"placement.time_limit": "20 s"}
            )
            try:
                row.append(f"{edgesim.place(scenario, algorithm).findings.timing.placement:.1f}")
            except edgesim.InputError:
                row.append("refused")
        yield row


parts = command_line(__doc__, ("sites", "main", "mohga", "limits"), takes_cases=False).parts
with tempfile.TemporaryDirectory() as name:
    folder = Path(name)
    watched(THREE_NODE, *QUICK_FLAGS, "--placement=hybrid", "--out", folder / "small")  # compiles
    if "sites" in parts:
        header = ["Sites", "Seconds", "Outside the search", "Peak MB", "Late: `cluster_dl`"]
        print_table([*header, "`hybrid`", "Lower bound"], site_rows(folder))
    if "main" in parts:
        main_job(folder)
    if "mohga" in parts:
        print_table(["Code", "Seconds", "Peak MB", "The same plan"], mohga_rows(folder))
    if "limits" in parts:
        print_table(["Seconds taken of 20", "300 sites", "3,000 sites"], limit_rows(folder))
