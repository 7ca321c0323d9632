"""What the benchmarks share."""

import subprocess
import sys
import time

import psutil

import edgesim
from tests.support.problems import REFERENCE, SCENARIOS


def timed(function, *arguments, **keywords):
    """The wall seconds that a call takes, and its result."""
    began = time.perf_counter()
    result = function(*arguments, **keywords)
    return time.perf_counter() - began, result


def print_table(header, rows):
    """As Markdown, ready for the docs."""
    for row in (header, ["---"] * len(header)):
        print("| " + " | ".join(row) + " |")
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def large_case(overrides=None):
    """The authors' plan for bs25-apps50-a where it is at hand; otherwise `paper`'s."""
    case = REFERENCE / "bs25-apps50-a"
    if REFERENCE.is_dir():
        scenario = edgesim.load(f"{case}.toml", overrides)
        return scenario, edgesim.place(scenario, plan=f"{case}.plan.json").plan
    scenario = edgesim.load(SCENARIOS / "paper.toml", overrides)
    return scenario, edgesim.place(scenario).plan


def watched(*arguments, env=None):
    """Run `edgesim`. Returns its wall seconds, and the peak MB of it and its workers together."""
    command = [sys.executable, "-m", "edgesim", *map(str, arguments), "--quiet"]
    began, peak = time.perf_counter(), 0
    process = psutil.Popen(command, env=env, stdout=subprocess.DEVNULL)
    while process.poll() is None:
        try:
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(member.memory_info().rss for member in family))
        except psutil.Error:
            continue
        time.sleep(0.1)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    return time.perf_counter() - began, peak / 1e6
