"""What the loss of a node does, worked out on paper."""

import math

import numpy as np
import pytest
from scipy import stats

import edgesim
from edgesim import Plan
from edgesim.analytic.losses import node_losses
from edgesim.analytic.queueing import share_slower_with_limit
from edgesim.results.run import losses_of
from tests.support.problems import (
    line_problem,
)

SPLIT = [(0, 0, 0, 1), (0, 0, 1, 2)]


def test_the_damage_of_a_loss_by_hand():
    problem = line_problem(users=[(3, 0, 0), (1, 0, 0)], deadline=4)
    plan = Plan.from_flows(problem, [*SPLIT, (1, 0, 0, 1)], headroom=[(0, 1, 1)])
    station, core = sorted(node_losses(problem, plan), key=lambda loss: loss.node)
    late_before = math.exp(-4) + 2 * math.exp(-6)
    assert (core.lost, core.overloaded, core.overloaded_apps) == (0, 3 / 4, (0,))
    assert core.damage == pytest.approx((3 - late_before) / 4)
    assert (station.lost, station.overloaded, station.stranded_apps) == (1 / 4, 0, (1,))
    assert station.damage == pytest.approx((1 - math.exp(-4) + 3 * math.exp(-3) - late_before) / 4)


@pytest.mark.parametrize("load", [0.5, 1.0, 1.5, 40.0])
@pytest.mark.parametrize("limit", [1, 4, 150])
def test_a_limited_queue_against_the_sum_over_its_states(load, limit):
    found = np.arange(limit + 1)
    chances = load**found / (load**found).sum()
    on_time = chances[:-1] @ stats.gamma.cdf(7, found[:-1] + 1)
    assert share_slower_with_limit(9, 2, load, 1.0, limit) == pytest.approx(1 - on_time, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"scope": "node"},
        {"elastic": True},
        {"failover": "none"},
        {"queue_limit": 4},
        {"scope": "node", "failover": "none", "elastic": True},
    ],
)
def test_the_worst_losses_are_what_a_long_outage_does(settings):
    tables = {"network": {"rows": 1, "columns": 4}, "workload": {"apps": 3, "users": 400}}
    tables |= {
        "model": {"round_trip": True},
        "simulation": {"engine": "fast", "duration": 1, "replications": 4},
    }
    failures = settings | {"random": False, "duration": 20_000, "timeline_budget": 1000}
    placed = edgesim.place(edgesim.load(tables | {"failures": failures}), "cluster_dl")

    def on_time(outages):
        scenario = edgesim.load(tables | {"failures": failures | {"outages": outages}})
        counts = edgesim.run(scenario, plan=placed.plan, jobs=1).findings.longest_failures.counts
        return counts.on_time / counts.sent

    usual = on_time([])
    for loss in losses_of(placed)[:3]:
        outage = {"node": placed.scenario.problem.nodes.names[loss.node], "start": 0, "end": 99_000}
        assert loss.damage == pytest.approx(usual - on_time([outage]), abs=0.025)
