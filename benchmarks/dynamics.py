"""Runs over time: the controllers on several days, and what a run and the environment take."""

import argparse
import tempfile
import warnings
from pathlib import Path

import numpy as np

import edgesim
from benchmarks.common import print_table, timed, watched
from edgesim.env import PlacementEnv
from tests.support.problems import SCENARIOS
from tests.support.timed_cases import kolmogorov, on, two_sites

COMMUTE = SCENARIOS / "commute.toml"
DAYS = {
    "nyc_taxi.csv": ("2014-11-11", "2014-12-06", "2015-01-15"),
    "elb_request_count_8c0756.csv": ("2014-04-21",),
}
"""Of the Numenta Anomaly Benchmark. `lookahead` was tuned on other days, and another seed."""
CHEAPEST = {
    "placement.algorithm": "hybrid",
    "placement.objectives": ["deadline_violation", "cost"],
    "placement.time_limit": "15 s",
}
CONTROLLERS = {
    "`static`": ("static", {}),
    "`static`, cheapest by `hybrid`": ("static", CHEAPEST),
    "`reactive`": ("reactive", {}),
    "`reactive`, by `cluster_dl`": ("reactive", {"placement.algorithm": "cluster_dl"}),
    "`lookahead`": ("lookahead", {}),
    "`lookahead`, oracle": ("lookahead", {"dynamics.forecast": "oracle"}),
}


def controllers(folder):
    days = {"`commute.toml`": {}}
    for name, starts in DAYS.items() if folder else ():
        for start in starts:
            days[f"{name[:3]}, {start}"] = {
                "dynamics.load": {"path": str(folder / name), "start": start}
            }
    quick = {"simulation.replications": 2, "failures.enabled": False}

    edgesim.place(edgesim.load(COMMUTE, CHEAPEST), controller="static")  # compiles

    def rows():
        for day, load in days.items():
            for label, (controller, changes) in CONTROLLERS.items():
                with warnings.catch_warnings(action="ignore", category=edgesim.InputWarning):
                    scenario = edgesim.load(COMMUTE, quick | load | changes)
                found = edgesim.run(scenario, controller=controller).findings.dynamics
                late = 1 - found.fault_free["fast"].on_time.simulated
                yield day, label, f"{found.cost:.1f}", found.migrations, f"{late:.2%}"

    print_table(["Day", "Controller", "Cost", "Migrations", "Late"], rows())


def speed(_):
    with tempfile.TemporaryDirectory() as out:

        def run(*settings):
            return watched(COMMUTE, "--out", out, *(f"--set={each}" for each in settings))

        run("dynamics.duration=1 min", "dynamics.slot=30 s", "simulation.engine=fast")  # compiles
        print("The main job takes {:.0f} s and {:.0f} MB.".format(*run()))
    alike = {"simulation.replications": 2, "failures.fast_budget": 10**9}
    for what, short, long in (
        ("days", {"dynamics.duration": "1 d"}, {"dynamics.duration": "10 d"}),
        ("finer slots", {"dynamics.slot": "10 min"}, {"dynamics.slot": "1 min"}),
    ):
        first, second = (
            timed(lambda own=own: edgesim.run(edgesim.load(COMMUTE, alike | own), jobs=1))[0]
            for own in (short, long)
        )
        print(f"Ten times the slots, as {what}: {second / first:.1f} times {first:.0f} s.")


def environment(_):
    env, rng = PlacementEnv(edgesim.load(COMMUTE)), np.random.default_rng(1)

    def episode():
        env.reset()
        steps = 1
        while not env.step(rng.random(env.action_space.shape))[3]:
            steps += 1
        return steps

    episode()  # compiles
    making, env = timed(PlacementEnv, edgesim.load(COMMUTE))
    rates = [steps / seconds for seconds, steps in (timed(episode) for _ in range(10))]
    print(
        f"Made in {making:.1f} s. Steps a second: {np.median(rates):.0f}, least {min(rates):.0f}."
    )


def coverage(_):
    """A queue that is overloaded in its second slot, against Kolmogorov's equations."""
    loads, speeds = (0.5, 1.0, 0.2, 0.6), (1.0, 0.75, 0.5, 2.0)
    truth, rows = kolmogorov(loads, speeds, 20, 8), []
    for replications in (3, 32):
        held = []
        for seed in range(200):
            with tempfile.TemporaryDirectory() as folder:
                settings = {"simulation__replications": replications, "simulation__start": "empty"}
                scenario = two_sites(
                    Path(folder), loads, 20.0, seed=seed, simulation__engine="fast", **settings
                )
            plans = on(scenario, *(("a", speed - 0.25) for speed in speeds))
            slots = (
                edgesim.run(scenario, plan=plans, jobs=1).findings.dynamics.fault_free["fast"].slots
            )
            held.append(
                [
                    all(
                        covers(getattr(slot, metric), value)
                        for slot, value in zip(slots, own, strict=True)
                    )
                    for metric, own in zip(("response_time", "on_time"), truth.T, strict=True)
                ]
            )
        rows.append([replications, *(f"{share:.1%}" for share in np.mean(held, axis=0))])
    print_table(["Replications", "All slots' response times covered", "All shares on time"], rows)


def covers(comparison, value):
    return comparison.low is None or comparison.low <= value <= (comparison.high or np.inf)


PARTS = {each.__name__: each for each in (controllers, speed, environment, coverage)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS), help=f"among {', '.join(PARTS)}")
    parser.add_argument("--load", type=Path, metavar="DIR", help=f"holds {' and '.join(DAYS)}")
    arguments = parser.parse_args()
    for part in arguments.parts:
        PARTS[part](arguments.load and arguments.load.resolve())
