"""The main job with its defaults: time, memory and verdicts. Name scenarios to run just those."""

import json
import os
import sys
import tempfile
from collections import Counter
from pathlib import Path

from benchmarks.common import print_table, watched
from tests.support.problems import QUICK_FLAGS, SCENARIOS, THREE_NODE

NAMES = ["mmtc_heavy", "urllc_heavy", "embb_heavy", "paper", "mmtc_bursty", "node_outage"]


def row(name, folder):
    path = Path(name) if name.endswith(".toml") else SCENARIOS / f"{name}.toml"
    seconds, megabytes = watched(path, "--out", folder)
    results = json.loads(Path(folder, "results.json").read_text("utf-8"))
    apps = results["steady"]["fast"]["apps"].values()
    agreeing = Counter(app["response_time"]["verdict"] for app in apps)["agrees"]
    against = json.dumps([results["steady"], results["availability"]]).count('"disagrees"')
    return path.stem, f"{seconds:.0f}", f"{megabytes:.0f}", f"{agreeing} of {len(apps)}", against


with tempfile.TemporaryDirectory() as scratch:
    fresh = os.environ | {"NUMBA_CACHE_DIR": scratch}
    cold, warm = (watched(THREE_NODE, *QUICK_FLAGS, "--out", scratch, env=fresh)[0] for _ in "12")
    print(f"Compiling takes {cold - warm:.0f} s.\n")
    watched(THREE_NODE, *QUICK_FLAGS, "--out", scratch)
    print_table(
        [
            "Scenario",
            "Seconds",
            "Peak MB",
            "Mean response time agrees",
            "Fault-free and availability verdicts that disagree",
        ],
        (row(name, scratch) for name in sys.argv[1:] or NAMES),
    )
