"""What the benchmarks share."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
import tomli_w

import edgesim
from tests.support.problems import ROOT, SCENARIOS

CITY = """
[model]
round_trip = true
deadline_percentile = "99%"
[network]
path = {sites!r}
[workload]
apps = 0
user_file = {users!r}
[tiers]
bs.capacity.cpu = "16 cores"
core.capacity.cpu = "32 cores"
[placement]
algorithm = "hybrid"
"""
APP = """[[apps]]
name = "{}"
users = "network"
total_rate = "{}"
work = {}
deadline = "{}"
link_delay = {{ bs-bs = "0.5 ms", bs-core = "3 ms", core-cloud = "15 ms" }}
"""
APPS = [
    ("video", "1200/s", '{ mean = "25 ms", cv = 0.3 }', "60 ms"),
    ("game", "5000/s", '{ mean = "2 ms", cv = 0 }', "8 ms"),
    ("api", "300/s", '{ mean = "4 ms", cv = 2, kind = "lognormal" }', "100 ms"),
]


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


def command_line(description, parts=(), *, takes_cases=True):
    """The names of the `parts` to run, and the folder of `--reference`."""
    parser = argparse.ArgumentParser(description=description)
    if parts:
        parser.add_argument("parts", nargs="*", default=parts, help=f"among {', '.join(parts)}")
    if takes_cases:
        parser.add_argument(
            "--reference",
            type=Path,
            metavar="DIR",
            help="outside cases: each NAME.toml has its plan in NAME.plan.json",
        )
    arguments = parser.parse_args()
    if parts and (unknown := set(arguments.parts) - set(parts)):
        parser.error(f"no part {', '.join(unknown)}: choose among {', '.join(parts)}")
    if takes_cases and arguments.reference and not outside_cases(arguments.reference):
        parser.error(f"{arguments.reference} has no .toml file")
    return arguments


def outside_cases(folder):
    """Each case's scenario file and plan file, by its name, the smallest first."""
    cases = sorted(folder.glob("*.toml"), key=lambda path: path.stat().st_size)
    return {path.stem: (path, path.with_suffix(".plan.json")) for path in cases}


def generated(side, seed, overrides=None):
    """A case from our own generator, with `side` × `side` stations."""
    size = {"network.rows": side, "network.columns": side, "seed": seed}
    return edgesim.load(SCENARIOS / "paper.toml", size | (overrides or {}))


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


def checked_out(commit, folder):
    """Put an earlier commit in `folder`, and return that."""
    subprocess.run(["git", "clone", "-q", "--no-checkout", ROOT, folder], check=True)
    subprocess.run(["git", "checkout", "-q", commit], cwd=folder, check=True)
    return folder


def using(tree):
    """The environment in which `edgesim` is the one in `tree`."""
    return os.environ | {"PYTHONPATH": str(tree), "PYTHONSAFEPATH": "1"}


def city(folder, sites, seed=1):
    """Write a scenario with clustered sites, 100 apps and users in proportion. Returns its path."""
    rng, towns = np.random.default_rng(seed), max(sites // 100, 1)
    town = rng.choice(towns, sites, p=rng.dirichlet(np.full(towns, 2.0)))
    centres, spread = rng.uniform(0, sites**0.5, (towns, 2)), rng.uniform(1, 3, (towns, 1))
    places = centres[town] + spread[town] * rng.normal(size=(sites, 2))
    np.savetxt(Path(folder, f"city{sites}.csv"), places, "%.4f", ",", header="x,y", comments="")
    scenario = {
        "seed": seed,
        "network": {"kind": "sites", "path": f"city{sites}.csv"},
        "workload": {"apps": 100, "users": sites * 1000 // 3},
        "placement": {"algorithm": "hybrid", "objectives": ["miss_ratio", "cost"]},
    }
    path = Path(folder, f"city{sites}.toml")
    path.write_text(tomli_w.dumps(scenario))
    return path


def real_city(sites, users, overrides):
    """A video app, a game and an API on the real servers of a site list: the text, and loaded."""
    files = {"sites": str(sites.resolve()), "users": str(users.resolve())}
    text = CITY.lstrip().format(**files) + "".join(APP.format(*app) for app in APPS)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "city.toml")
        path.write_text(text, "utf-8")
        return text, edgesim.load(path, overrides)
