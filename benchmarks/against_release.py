"""The main job beside an earlier release's, in one run: `mmtc_heavy` and the scenario of `init`."""

import argparse
import json
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.common import checked_out, print_table, using, watched
from tests.support.problems import QUICK_FLAGS, ROOT, SCENARIOS, THREE_NODE

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("commit", nargs="?", default="69c1c08")
parser.add_argument("--repeats", type=int, default=2, help="the quickest run counts")
parser.add_argument("--scenarios", nargs="+", type=Path, help="in place of those two")
arguments = parser.parse_args()


def results_in(folder):
    results = json.loads(Path(folder, "results.json").read_text("utf-8"))
    del results["timing"]
    return results


def facts(results):
    shares = [app["on_time"] for app in results["failures"]["fast"]["apps"].values()]
    steady, available = results["steady"]["fast"]["apps"].values(), results["availability"]["apps"]

    def settled(comparisons):
        verdicts = [each["verdict"] for each in comparisons]
        return f"{len(verdicts) - verdicts.count('inconclusive')} of {len(verdicts)}"

    return (
        f"±{statistics.median(50 * (s['high'] - s['low']) for s in shares):.1f}",
        settled(available.values()),
        settled(app["response_time"] for app in steady),
        settled(app[key] for app in steady for key in ("processing_delay", "p99", "miss_ratio")),
    )


def rows(scratch):
    old, starter = checked_out(arguments.commit, scratch / "old"), scratch / "starter.toml"
    subprocess.run(
        [sys.executable, "-m", "edgesim", "init", starter], check=True, capture_output=True
    )
    trees = {arguments.commit: old, "now": ROOT}

    def run(tree, *words):
        return watched(*words, "--out", scratch / "out", env=using(tree))[0]

    for tree in trees.values():
        run(tree, THREE_NODE, *QUICK_FLAGS)  # compiles
    for scenario in arguments.scenarios or (SCENARIOS / "mmtc_heavy.toml", starter):
        seconds, found = {name: [] for name in trees}, {}
        for _ in range(arguments.repeats):
            for name, tree in trees.items():
                seconds[name].append(run(tree, scenario))
                found[name] = results_in(scratch / "out")
        for name, own in seconds.items():
            ratio = min(own) / min(seconds[arguments.commit])
            same = "yes" if found[name] == found[arguments.commit] else "no"
            yield scenario.stem, name, f"{min(own):.1f}", f"{ratio:.2f}", same, *facts(found[name])


with tempfile.TemporaryDirectory() as folder:
    header = ["Scenario", "Code", "Seconds", "Ratio", "Same results"]
    header += ["Median on-time share with failures (points)"]
    header += ["Availability verdicts", "Mean response time verdicts", "Other fault-free verdicts"]
    print_table(header, rows(Path(folder)))
