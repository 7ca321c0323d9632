"""The objectives, against values worked out on paper and the authors' results."""

import json
import math

import numpy as np
import pytest

import edgesim
from edgesim import Plan
from edgesim.analytic.objectives import objective_values
from edgesim.analytic.prediction import Flows, predict
from edgesim.analytic.queues.asking import as_arrays
from edgesim.analytic.queues.interface import exponential_queue
from edgesim.analytic.queues.paper_servers import PaperServers
from tests.support.problems import (
    REFERENCE,
    REFERENCE_CASES,
    line_problem,
    needs_shared,
)

SPLIT = [(0, "bs", "bs", 1), (0, "bs", "core", 2)]


def test_objectives_and_prediction_by_hand():
    problem = line_problem(users=[(3, 0, 0)], deadline=1.5)
    prediction = predict(problem, Plan.from_flows(problem, SPLIT))
    assert prediction.objectives == pytest.approx(
        {"deadline_violation": 0.5, "cost": 0.5, "unavailability": 0.19 * 0.109}
    )
    assert prediction.flows.response_time == pytest.approx(5 / 3)
    assert prediction.flows.miss_ratio == pytest.approx((math.exp(-1.5) + 2 * math.exp(-0.5)) / 3)
    assert prediction.flows.percentile(0.99) == pytest.approx(math.log(100 * (1 + 2 * math.e) / 3))


def test_a_route_longer_than_the_deadline_is_always_late():
    problem = line_problem(deadline=5)
    assert predict(problem, Plan.from_flows(problem, [(0, 0, 2, 1)])).flows.miss_ratio == 1


def test_round_trip_counts_the_way_back():
    problem = line_problem(round_trip=True)
    plan = Plan.from_flows(problem, [(0, "bs", "cloud", 1)])
    assert objective_values(problem, plan)["deadline_violation"] == pytest.approx(22 + 1 - 5)


@needs_shared
@pytest.mark.parametrize("case", REFERENCE_CASES)
def test_the_authors_plans_get_the_authors_objectives(case):
    scenario = edgesim.load(REFERENCE / f"{case}.toml")
    placed = edgesim.place(scenario, plan=REFERENCE / f"{case}.plan.json")
    theirs = json.loads((REFERENCE / f"{case}.json").read_text())["mohga"]
    for name, value in placed.findings.placement.objectives.items():
        assert value == pytest.approx(theirs[name], abs=1e-6)


def flows_that_wait(rate, waiting, processing):
    ones = np.ones(len(rate))
    waiting = np.array(waiting)
    return Flows(
        model=PaperServers(ones, ones, ones * math.log(100), ones > 0),
        app=np.arange(len(rate)),
        rate=np.array(rate),
        deadline=ones,
        network=0 * ones,
        queues=as_arrays(exponential_queue(np.array(processing, float))),
        level=0.99 * ones,
        waiting=waiting,
        waiting_square=2 * waiting**2,
    )


def test_a_percentile_is_infinite_only_if_enough_requests_are_stuck():
    few = flows_that_wait([0.995, 0.005], [0, math.inf], [1, math.nan])
    assert few.percentile(0.99) == pytest.approx(math.log(0.995 / 0.005))
    assert few.percentile(0.999) == math.inf


def test_waiting_that_has_no_formula_does_not_count_as_none():
    flows = flows_that_wait([1, 1], [0, math.nan], [1, 1])
    assert math.isnan(flows.miss_ratio)
    assert math.isnan(flows.percentile(0.99))


def test_a_percentile_binds_the_waiting_on_links_too():
    # Two exponential times with one mean add up to an Erlang time.
    times = flows_that_wait([1, 1, 1], [0, 1, 3], [1, 1, 3]).binding_times
    assert times == pytest.approx([math.log(100), 6.638352, 3 * 6.638352])
