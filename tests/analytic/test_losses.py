"""What the loss of a node does, worked out on paper."""

import math

import pytest

from edgesim import Plan
from edgesim.analytic.losses import node_losses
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
