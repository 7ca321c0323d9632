"""How long the command takes to end after Ctrl-C, in the middle of each kind of search."""

import signal
import subprocess
import sys
import tempfile
import time

from benchmarks.common import print_table, timed, watched
from tests.support.problems import SCENARIOS, THREE_NODE


def seconds_to_stop(algorithm, seed, folder):
    flags = [f"--placement={algorithm}", f"--seed={seed}", "--set=placement.time_limit=10min"]
    command = [
        sys.executable,
        "-m",
        "edgesim",
        "place",
        SCENARIOS / "paper.toml",
        *flags,
        "--out",
        folder,
    ]
    process = subprocess.Popen(
        command,
        stderr=subprocess.DEVNULL,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    time.sleep(10)
    process.send_signal(signal.SIGINT)
    seconds, status = timed(process.wait)
    return algorithm, f"{seconds:.2f}", status


with tempfile.TemporaryDirectory() as scratch:
    watched("place", THREE_NODE, "--placement=hybrid", "--out", scratch)  # compiles
    searches = [("milp", 103), ("exact", 103), ("hybrid", 103)]
    print_table(
        ["Algorithm", "Seconds", "Exit status"],
        (seconds_to_stop(*each, scratch) for each in searches),
    )
