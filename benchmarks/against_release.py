"""The main job, a day over time and the event loop, beside an earlier release's in one run."""

import argparse
import json
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.common import checked_out, print_table, using, watched
from tests.support.problems import ROOT, SCENARIOS

PARTS = ("main", "day", "loop")
METRICS = ("response_time", "processing_delay", "p99", "miss_ratio")
LOOP = """
import time
from benchmarks.event_loop import runs_of

run = runs_of({}).fault_free
run("fast", 100, 2)
for jobs in 1, 2:
    began = time.perf_counter()
    print(run("fast", 15_000, 4, jobs) / (time.perf_counter() - began))
"""


def read(folder, name):
    return json.loads(Path(folder, name).read_text("utf-8"))


def facts(results):
    shares = [app["on_time"] for app in results["failures"]["fast"]["apps"].values()]
    apps = results["steady"]["fast"]["apps"].values()
    verdicts = [app[metric]["verdict"] for app in apps for metric in METRICS]
    in_simpy = sum(results[phase]["simpy"]["requests"] for phase in ("steady", "failures"))
    return (
        f"{len(verdicts) - verdicts.count('inconclusive')} of {len(verdicts)}",
        f"±{statistics.median(50 * (s['high'] - s['low']) for s in shares):.2f}",
        f"{in_simpy:,}",
    )


def timings(trees, scenario, scratch, repeats):
    """By tree: the seconds with an empty cache, the fewest once compiled, and the folder."""
    seconds = {name: [] for name in trees}
    for _ in range(1 + repeats):
        for name, tree in trees.items():
            cache = {"NUMBA_CACHE_DIR": str(scratch / f"cache-{name}-{scenario}")}
            words = SCENARIOS / f"{scenario}.toml", "--out", scratch / f"{name}-{scenario}"
            seconds[name].append(watched(*words, env=using(tree) | cache)[0])
    old = next(iter(seconds.values()))
    for name, (first, *later) in seconds.items():
        cold = f"{first:.1f} ({first / old[0]:.2f})"
        warm = f"{min(later):.1f} ({min(later) / min(old[1:]):.2f})"
        yield name, cold, warm, scratch / f"{name}-{scenario}"


def main_job(trees, scratch, repeats):
    rows = list(timings(trees, "mmtc_heavy", scratch, repeats))
    old_plan = read(rows[0][-1], "plan.json")
    header = ["mmtc_heavy", "Empty cache (s)", "Compiled (s)", "Same plan", "Settled verdicts"]
    header += ["Median interval with failures", "SimPy's requests"]
    print_table(
        header,
        [
            (*row, read(out, "plan.json") == old_plan, *facts(read(out, "results.json")))
            for *row, out in rows
        ],
    )


def day(trees, scratch, repeats):
    rows = [row for *row, _ in timings(trees, "commute", scratch, repeats)]
    print_table(["commute", "Empty cache (s)", "Compiled (s)"], rows)


def event_loop(trees, repeats):
    rates = {name: [] for name in trees}
    for _ in range(1 + repeats):
        for name, tree in trees.items():
            command = [sys.executable, "-c", LOOP]
            printed = subprocess.check_output(command, env=using(tree), cwd=tree)
            rates[name].append([float(word) for word in printed.split()])
    print_table(
        ["Event loop", "Requests per second on one core", "Two cores over one"],
        [
            (
                name,
                f"{statistics.median(one for one, _ in pairs):,.0f}",
                f"{statistics.median(two / one for one, two in pairs):.2f}",
            )
            for name, pairs in rates.items()
        ],
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit", nargs="?", default="5345976")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--repeats", type=int, default=2, help="after the first run")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        trees = {arguments.commit: checked_out(arguments.commit, scratch / "old"), "now": ROOT}
        if "main" in arguments.parts:
            main_job(trees, scratch, arguments.repeats)
        if "day" in arguments.parts:
            day(trees, scratch, arguments.repeats)
        if "loop" in arguments.parts:
            event_loop(trees, arguments.repeats)


if __name__ == "__main__":
    main()
