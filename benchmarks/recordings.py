"""How long `edgesim check` takes over a file of positions, and how much memory it needs.

Taxis report their latitude and longitude every 30 s for a day, among 400 sites. The last column
leaves out what any scenario costs: it compares the least time of `edgesim.load`, and the peak
memory, each above that for ten rows.
"""

import tempfile
from pathlib import Path

import numpy as np
import tomli_w

import edgesim
from benchmarks.common import command_line, print_table, timed, watched

SITES = 400
ROWS = (10, 200_000, 2_000_000)
FIXES_IN_A_DAY = 2880
ROUNDS = 3
SOUTH_WEST = np.array([48.0, 11.4])
WIDTH = 0.3
"""Of the city, in degrees."""
SPELLINGS = {
    "ISO 8601": lambda times: times.astype(str),
    "Unix time": lambda times: times.astype(np.int64).astype(str),
    "day first": lambda times: [f"{time:%d/%m/%Y %H:%M:%S}" for time in times.tolist()],
}


def write_positions(path, rows, spelling, rng):
    """Each taxi walks at random, and reports at seconds of its own."""
    taxi, fix = np.divmod(np.arange(rows), FIXES_IN_A_DAY)
    seconds = 30 * fix + rng.integers(30, size=taxi[-1] + 1)[taxi]
    times = SPELLINGS[spelling](np.datetime64("2025-05-19T00:00:00") + seconds)
    places = SOUTH_WEST + rng.normal(0, 0.002, (rows, 2)).cumsum(axis=0) % WIDTH
    with path.open("w") as file:
        file.write("time,user,latitude,longitude\n")
        for time, user, (north, east) in zip(times, taxi.tolist(), places.tolist(), strict=True):
            file.write(f"{time},taxi{user},{north:.6f},{east:.6f}\n")


def write_scenario(folder, rng):
    sites = SOUTH_WEST + rng.uniform(0, WIDTH, (SITES, 2))
    np.savetxt(folder / "sites.csv", sites, "%.6f", ",", header="lat,lon", comments="")
    scenario = {
        "network": {"path": "sites.csv"},
        "workload": {"apps": 10},
        "dynamics": {"mobility": {"path": "positions.csv", "presence": "always"}},
    }
    path = folder / "scenario.toml"
    path.write_text(tomli_w.dumps(scenario))
    return path


def measured(folder, spelling):
    """A row of the table."""
    rng = np.random.default_rng(1)
    scenario = write_scenario(folder, rng)
    cells = []
    costs = []
    for rows in ROWS:
        write_positions(folder / "positions.csv", rows, spelling, rng)
        seconds, megabytes = np.median([watched("check", scenario) for _ in range(ROUNDS)], axis=0)
        loading = min(timed(edgesim.load, scenario)[0] for _ in range(ROUNDS))
        cells.append(f"{seconds:.1f} s, {megabytes:,.0f} MB")
        costs.append(np.array([loading, megabytes]))
    empty, small, large = costs
    time_ratio, memory_ratio = (large - empty) / (small - empty)
    return [spelling, *cells, f"{time_ratio:.1f} and {memory_ratio:.1f}"]


def main():
    command_line(__doc__, takes_cases=False)
    header = ["Times", *(f"{rows:,} rows" for rows in ROWS), "Cost of ten times the rows"]
    with tempfile.TemporaryDirectory() as folder:
        print_table(header, (measured(Path(folder), spelling) for spelling in SPELLINGS))


if __name__ == "__main__":
    main()
