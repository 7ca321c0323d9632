"""The decoder against the oracle, and each part of the genetic algorithm."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import edgesim
from edgesim import Decoder, InfeasiblePlanError, breaches
from edgesim.analytic.objectives import objective_values
from edgesim.placement.common.dominance import Dominance
from edgesim.placement.common.stability import require_stable_plan
from edgesim.placement.genetic import heuristics, ranking
from edgesim.placement.genetic.chromosome import chromosome_length
from edgesim.placement.genetic.medoids import k_medoids
from edgesim.placement.genetic.sorting import descending_order
from tests.support.oracle import Oracle
from tests.support.problems import SCENARIOS, THREE_NODE, line_problem
from tests.support.strategies import problems


def steps_of(problem, plan):
    flows = zip(plan.flow_app, plan.flow_source, plan.flow_target, plan.flow_rate, strict=True)
    return {(a, u, v): round(rate / problem.load_step) for a, u, v, rate in flows}


def assert_decodes_like_the_oracle(problem, chromosome):
    oracle = Oracle(problem)
    decoder = Decoder(problem)
    expected = oracle.decode(chromosome)
    scores = decoder.scores(chromosome[np.newaxis])[0]
    if expected is None:
        assert np.isinf(scores).all()
        with pytest.raises(InfeasiblePlanError, match="no stable plan for app 'a"):
            decoder.plan(chromosome)
        return
    plan = decoder.plan(chromosome)
    assert steps_of(problem, plan) == dict(expected)
    assert breaches(problem, plan) == []
    assert scores == pytest.approx(oracle.score(expected))
    assert list(objective_values(problem, plan).values()) == pytest.approx(scores)


def keys(problem, seed, levels):
    """With few `levels`, most keys are equal to others."""
    uniform = np.random.default_rng(seed).random(chromosome_length(problem))
    return np.round(uniform * levels) / levels


@pytest.mark.slow
@settings(max_examples=400)
@given(problems(), st.integers(0, 1000), st.sampled_from([1, 3, 10**9]))
def test_the_decoder_returns_the_oracles_plan(problem, seed, levels):
    assert_decodes_like_the_oracle(problem, keys(problem, seed, levels))


@pytest.mark.parametrize(
    "changes",
    [
        {"users": [(0, 0, 0), (4, 1, 0)]},
        {"max_replicas": 1, "capacity": (3, 4, np.inf)},
        {"capacity": (0, 0, np.inf)},
        {"per_load": 2.0},
        {"per_load": 0.6},
    ],
    ids=["no users", "one replica", "no capacity", "H1 > W", "H1 < W"],
)
@pytest.mark.parametrize("levels", [1, 10**9], ids=["equal keys", "distinct keys"])
def test_the_corner_cases_one_by_one(changes, levels):
    problem = line_problem(**{"users": [(4, 1, 0), (2, 2, 0)]} | changes)
    for seed in range(20):
        assert_decodes_like_the_oracle(problem, keys(problem, seed, levels))


def test_the_seeds_and_random_keys_of_the_papers_case():
    problem = edgesim.load(SCENARIOS / "paper.toml").problem
    for chromosome in [*heuristics.seeds(problem), keys(problem, 0, 10**9)]:
        assert_decodes_like_the_oracle(problem, chromosome)


def test_figure_3():
    problem = line_problem(users=[(3, 0, 0)], max_replicas=4, capacity=(2, 3, np.inf))
    plan = Decoder(problem).plan(np.array([0.5, 0.7, 0.4, 0.1, 0.6, 0.8, 0.3]))
    assert plan.load.tolist() == [[1, 2, 0]]


def test_no_stable_plan_names_the_app_and_the_cause():
    problem = line_problem(users=[(1, 0, 0), (9, 0, 0)], per_load=0.5, max_replicas=2)
    with pytest.raises(
        InfeasiblePlanError, match=r"app 'app1'.* need 9 .* up to 2 .*per_load = 0.5"
    ):
        require_stable_plan(problem)


def test_a_stable_plan_is_found_when_few_chromosomes_have_one():
    changes = {"apps.control.demand.cpu": {"per_load": 0.5, "base": 1}, "apps.0.max_replicas": 3}
    assert edgesim.place(edgesim.load(THREE_NODE, changes)).plan.load.tolist() == [[1, 1, 1]]


@given(st.lists(st.sampled_from([0, 1, 0.5, 0.5001, 0.5002]) | st.floats(0, 1), max_size=300))
def test_sorting_is_stable_and_descending(values):
    values = np.array(values * 3, float)
    order = np.empty(len(values), np.int64)
    descending_order(values, order, np.empty_like(order))
    assert order.tolist() == np.argsort(-values, kind="stable").tolist()


def test_the_heuristics_by_hand():
    problem = line_problem(users=[(1, 0, 0), (2, 0, 0)], deadline=(2, 8))
    assert heuristics.deadline(problem).tolist() == [1, 1, *[0] * 6, 0.75, 0, 0]
    assert heuristics.net_delay(problem)[2:5] == pytest.approx([1 - 12 / 21, 1 - 11 / 21, 0])
    assert heuristics.cluster(problem)[2:5] == pytest.approx([1, 1 - 1 / 11, 0])
    assert Decoder(problem).plan(heuristics.cloud(problem)).load[:, 2].tolist() == [1, 2]
    assert len(heuristics.seeds(problem)) == 4 + 4 + 6


def test_k_medoids_finds_the_best_centres_of_two_groups():
    points = np.array([0, 1, 2, 10, 11, 12.0])
    distance = abs(points[:, np.newaxis] - points)
    pairs = itertools.combinations(range(6), 2)
    best = min(pairs, key=lambda pair: distance[:, pair].min(axis=1).sum())
    assert tuple(k_medoids(lambda: np.array_split(distance, 3), 2)) == best
    assert k_medoids(lambda: [np.zeros((3, 3))], 9).tolist() == [0, 1, 2]


def test_preferred_dominance():
    scores = np.array([[1.0, 9, 9], [1.005, 1, 1], [2, 0, 0]])
    assert Dominance(0.01).front(scores).tolist() == [1]
    assert Dominance().front(scores).tolist() == [0, 1, 2]


def test_a_cycle_is_ranked_and_the_best_first_objective_survives():
    cycle = np.array([[0.0, 3], [0.008, 2], [0.016, 1]])
    preferred = Dominance(0.01)
    assert preferred.between(cycle, cycle).any(axis=0).all()
    assert ranking.best_ranked(cycle, preferred, 3).tolist() == [0, 1, 2]


def test_within_a_front_the_less_crowded_win():
    front = np.array([[0, 10], [1, 9], [1.1, 8.9], [5, 5], [10, 0]])
    assert ranking.best_ranked(front, Dominance(), 3).tolist() == [0, 4, 3]


def test_the_compromise_is_nearest_the_ideal_point():
    assert Dominance().compromise(np.array([[0, 1000], [0.3, 300], [1, 0]])) == 1


def test_mgbm():
    last = np.array([[1, 3], [3, 1.0]])
    new = np.array([[0, 2.0]])
    assert ranking.mutual_domination_rate(last, new, Dominance()) == 0.5
    assert ranking.progress_estimate(1.0, 0.25, 2) == 0.75
    # Without progress I_t = 2/(t + 1), which falls below 0.11 at t = 18.
    scenario = edgesim.load(THREE_NODE, {"placement.stop_threshold": 0.11})
    history = edgesim.place(scenario).findings.placement.history
    assert [each.progress for each in history] == pytest.approx([2 / (t + 1) for t in range(1, 19)])


def test_the_best_violation_never_drifts_and_cores_change_nothing():
    scenario = edgesim.load(SCENARIOS / "mmtc_heavy.toml", {"placement.generations": 25})
    one, two = (edgesim.place(scenario, jobs=jobs) for jobs in (1, 2))
    assert one.front == two.front
    best = [each.best["deadline_violation"] for each in one.findings.placement.history]
    assert one.findings.placement.objectives["deadline_violation"] <= min(best) + 0.01 + 1e-9
    assert best[-1] < best[0]
