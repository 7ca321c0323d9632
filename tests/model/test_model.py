"""Problems, plans and the constraints, against values worked out on paper."""

import math
import pickle

import numpy as np
import pytest

from edgesim import Plan, breaches
from tests.support.problems import (
    QUICK_FLAGS,
    REFERENCE,
    line_problem,
    needs_shared,
)

pytestmark = pytest.mark.usefixtures("without_figures")

SPLIT = [(0, "bs", "bs", 1), (0, "bs", "core", 2)]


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
def test_the_whole_job_runs_on_an_authors_plan(cli):
    case = REFERENCE / "bs9-apps12"
    assert cli(f"{case}.toml", "--plan", f"{case}.plan.json", *QUICK_FLAGS).status == 0
