"""The constraints and objectives, against values worked out on paper and the authors' results."""

import json
import math
import pickle

import numpy as np
import pytest

import edgesim
from edgesim import Plan, breaches
from edgesim.analytic.objectives import objective_values
from edgesim.analytic.prediction import predict
from tests.support.problems import (
    QUICK_FLAGS,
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


def test_a_link_without_delay_is_still_a_link():
    assert line_problem(link_delay=(0, 10)).network_delay[0, 0].tolist() == [0, 0, 10]


@pytest.mark.parametrize(
    ("users", "rate", "step", "planned"),
    [(100, 0.07, 1, 7), (101, 0.07, 1, 8), (1, 1e-9, 1, 1), (3, 0.1, 0.1, 0.3), (0, 1, 1, 0)],
)
def test_load_rounds_up_to_the_step(users, rate, step, planned):
    problem = line_problem(users=[(users, 0, 0)], rate=rate, load_step=step)
    assert problem.planned_load[0, 0] == pytest.approx(planned)


@pytest.mark.parametrize(
    ("changes", "flows", "replicas", "expected"),
    [
        ({"max_replicas": 1}, SPLIT, None, (6, None, 1)),
        ({}, SPLIT, [(0, "bs")], (7, "core", 2)),
        ({}, [(0, 0, 0, 4), (0, 0, 1, -1)], None, (8, "bs", -1)),
        ({}, [(0, 0, 0, 1.5), (0, 0, 1, 1.5)], None, (8, "bs", 1.5)),
        ({}, [(0, 0, 0, 1)], None, (9, "bs", 2)),
        ({}, [*SPLIT, (0, 1, 1, 1)], None, (9, "core", 1)),
        ({"capacity": (1.5, 9, np.inf)}, SPLIT, None, (10, "bs", 0.5)),
        ({"per_load": 0.5}, SPLIT, None, (11, "core", 0)),
    ],
)
def test_each_breach_names_its_app_node_and_amount(changes, flows, replicas, expected):
    problem = line_problem(users=[(3, 0, 0)], **changes)
    breach = breaches(problem, Plan.from_flows(problem, flows, replicas))[0]
    assert (breach.equation, breach.node, breach.amount) == expected
    assert "app0" in str(breach)


def test_a_flow_of_nan_is_a_breach():
    problem = line_problem()
    assert breaches(problem, Plan.from_flows(problem, [(0, 0, 0, math.nan)]))[0].equation == 8


def test_an_app_without_users_gets_the_cloud():
    problem = line_problem(users=[(0, 0, 0)])
    plan = Plan.from_flows(problem, [])
    assert plan.replicas.tolist() == [[False, False, True]]
    assert not breaches(problem, plan)


def test_problems_are_frozen_values():
    problem = line_problem()
    copy = pickle.loads(pickle.dumps(problem))
    assert copy == problem != line_problem(rate=2)
    for array in (copy.apps.users, copy.network_delay):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 1


@needs_shared
@pytest.mark.parametrize("case", REFERENCE_CASES)
def test_the_authors_plans_get_the_authors_objectives(case):
    scenario = edgesim.load(REFERENCE / f"{case}.toml")
    placed = edgesim.place(scenario, plan=REFERENCE / f"{case}.plan.json")
    theirs = json.loads((REFERENCE / f"{case}.json").read_text())["mohga"]
    for name, value in placed.findings.placement.objectives.items():
        assert value == pytest.approx(theirs[name], abs=1e-6)


@needs_shared
def test_the_whole_job_runs_on_an_authors_plan(cli):
    case = REFERENCE / "bs9-apps12"
    assert cli(f"{case}.toml", "--plan", f"{case}.plan.json", *QUICK_FLAGS).status == 0
