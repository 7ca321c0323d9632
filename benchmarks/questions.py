"""`growth` on a city of real servers, with whole runs at 5% less and more than its answer."""

import argparse
from pathlib import Path

import edgesim
from benchmarks.common import print_table, real_city, timed
from edgesim.results import words
from edgesim.results.outcomes import outcomes_of
from edgesim.results.targets import app_targets

TARGETS = {
    "99th percentile": {"failures.enabled": False},
    "`on_time = 0.99`": {"placement.on_time": 0.99, "tiers.bs.availability": 0.999},
}


def worst_share(settings, plan, factor):
    """Of the apps' shares that their targets bind, in a run with the usual budgets."""
    load = {"simulation.load": "actual", "simulation.load_multiplier": factor}
    _, scenario = real_city(
        given.sites, given.users, settings | load | {"simulation.engine": "fast"}
    )
    apps = outcomes_of(edgesim.run(scenario, plan=plan)).apps
    shares = [target.bound_metric(apps[name]) for name, target in app_targets(scenario).items()]
    return words.percent(max(share.value for share in shares))


def rows():
    for name, settings in TARGETS.items():
        _, scenario = real_city(given.sites, given.users, settings)
        placing, placed = timed(edgesim.place, scenario)
        seconds, answer = timed(edgesim.growth, scenario, plan=placed.plan)
        factors = (words.number(each, 3) for each in (answer.factor, answer.low, answer.high))
        shares = (worst_share(settings, placed.plan, step * answer.factor) for step in (0.95, 1.05))
        yield name, f"{placing:.0f}", f"{seconds:.0f}", *factors, *shares


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("sites", type=Path)
parser.add_argument("users", type=Path)
given = parser.parse_args()
header = ["Target", "Seconds to plan", "To answer", "Factor", "Low", "High"]
print_table([*header, "Worst app at 5% less", "At 5% more"], rows())
