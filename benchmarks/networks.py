"""Time and memory on networks from files: the bundled ones, or any that you name."""

import argparse
import tempfile
from pathlib import Path

import tomli_w

from benchmarks.common import print_table, watched
from tests.support.problems import SCENARIOS

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--network", type=Path, help="a graph file, or a CSV file of sites")
parser.add_argument("--users", type=Path, help="a CSV file of users")
parser.add_argument("--apps", type=int, default=50)
parser.add_argument("--command", choices=("run", "place"), default="run")
arguments = parser.parse_args()
if not arguments.network and (arguments.users or arguments.apps != parser.get_default("apps")):
    parser.error("--users and --apps go with --network")


def rows(out):
    scenarios = [SCENARIOS / "island.toml", SCENARIOS / "campus.toml"]
    if arguments.network:
        users = {"user_file": str(arguments.users.resolve())} if arguments.users else {}
        network, workload = {"path": str(arguments.network.resolve())}, {"apps": arguments.apps}
        scenarios = [out / f"{arguments.network.stem}.toml"]
        scenarios[0].write_text(
            tomli_w.dumps({"network": network, "workload": workload | users}), "utf-8"
        )
    for scenario in scenarios:
        seconds, megabytes = watched(arguments.command, scenario, "--out", out / scenario.stem)
        yield scenario.stem, arguments.command, f"{seconds:.0f}", f"{megabytes:.0f}"


with tempfile.TemporaryDirectory() as scratch:
    print_table(["Network", "Command", "Seconds", "Peak MB"], rows(Path(scratch)))
