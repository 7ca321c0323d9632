"""Time and memory on the public networks in `../shared/networks`."""

import sys
import tempfile
from pathlib import Path

import tomli_w

from benchmarks.common import print_table, watched
from tests.support.problems import SHARED

FOLDER = SHARED / "networks"
CASES = [
    ("Geant2012.graphml", "run", {}),
    ("site-optus-melbCBD.csv", "run", {"user_file": str(FOLDER / "users-melbcbd-generated.csv")}),
    ("Kdl.graphml", "place", {"apps": 20}),
]


def rows(out):
    for name, command, workload in CASES:
        scenario = out / f"{Path(name).stem}.toml"
        tables = {"network": {"path": str(FOLDER / name)}, "workload": workload}
        scenario.write_text(tomli_w.dumps(tables), encoding="utf-8")
        seconds, megabytes = watched(command, scenario, "--out", out / scenario.stem)
        yield name, command, f"{seconds:.0f}", f"{megabytes:.0f}"


with tempfile.TemporaryDirectory() as scratch:
    print_table(
        ["Network", "Command", "Seconds", "Peak MB"], rows(Path([*sys.argv[1:], scratch][0]))
    )
