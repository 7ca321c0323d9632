"""The algorithms against enumeration and the reference cases."""

import json
import math
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings

import edgesim
from edgesim import InfeasiblePlanError, Plan, breaches
from edgesim.analytic.further_objectives import FURTHER_OBJECTIVES
from edgesim.analytic.objectives import PAPER_OBJECTIVES, deadline_violation, objective_values
from edgesim.core.progress import no_progress
from edgesim.model.failure_law import FailureLaw
from edgesim.model.problem import with_failure_law
from edgesim.placement.exact import bisection, program
from edgesim.placement.exact.milp import with_linear_demand
from edgesim.placement.interface import Task
from edgesim.placement.options import PlacementOptions
from edgesim.placement.registry import ALGORITHMS
from edgesim.placement.search.survival.thinning import thinned
from tests.support.enumeration import every_plan, least_violation
from tests.support.problems import (
    REFERENCE,
    REFERENCE_CASES,
    SCENARIOS,
    THREE_NODE,
    line_problem,
    needs_shared,
)
from tests.support.strategies import problems

SMALL = {"network.rows": 2, "network.columns": 2, "workload.apps": 9, "workload.users": 5000}


def solve(name, problem, **options):
    rng = np.random.default_rng(1)
    options = PlacementOptions(**{"time_limit": "1 h"} | options)
    solution = ALGORITHMS[name](Task(problem, options, PAPER_OBJECTIVES, rng, 1, no_progress))
    assert all(breaches(problem, plan) == [] for plan in solution.front)
    return solution, deadline_violation(problem, solution.front[solution.chosen])


def tiny(**choices):
    small = problems(most_nodes=4, most_apps=3, users=(0, 1, 2), **choices)
    return small.filter(lambda problem: 2 <= problem.load_steps.sum() <= 6)


@pytest.mark.slow
@settings(max_examples=150)
@given(tiny())
def test_exact_matches_enumeration_whatever_the_demand(problem):
    least = least_violation(problem)
    if math.isinf(least):
        with pytest.raises(InfeasiblePlanError, match="no stable plan exists"):
            solve("exact", problem)
    else:
        solution, violation = solve("exact", problem)
        assert violation == solution.lower_bound == pytest.approx(least, abs=1e-8)


@pytest.mark.slow
@settings(max_examples=60)
@given(tiny(slopes=(1,), may_bend=False))
def test_milp_matches_enumeration_with_table_4s_sizing(problem):
    solution, violation = solve("milp", problem)
    found = violation, solution.relaxed_violation, solution.lower_bound
    assert found == pytest.approx([least_violation(problem)] * 3, abs=1e-4)


@pytest.mark.slow
@settings(max_examples=60)
@given(tiny(slopes=(1.5, 3), may_bend=False))
def test_with_h1_above_w_exact_is_exact_and_milp_a_relaxation(problem):
    least = least_violation(problem)
    assert solve("exact", problem)[1] == pytest.approx(least, abs=1e-8)
    solution, violation = solve("milp", problem)
    assert solution.lower_bound - 1e-5 <= least <= violation + 1e-8


@pytest.mark.slow
@settings(max_examples=25)
@given(tiny())
def test_hybrid_finds_the_cheapest_plan_among_the_least_late(problem):
    scores = [score for _, score in every_plan(problem)]
    assume(scores)
    least = min(score[0] for score in scores)
    cheapest = min(cost for violation, cost, _ in scores if violation <= least + 1e-9)
    solution, violation = solve("hybrid", problem)
    front = [objective_values(problem, plan) for plan in solution.front]
    assert violation <= least + 0.01
    assert any(
        f["deadline_violation"] <= least + 1e-8 and f["cost"] <= cheapest + 1e-8 for f in front
    )


@pytest.mark.slow
def test_an_unknown_proves_nothing_and_local_search_goes_on(monkeypatch):
    problem = edgesim.load(SCENARIOS / "paper.toml", SMALL).problem
    solution, optimum = solve("exact", problem)
    assert 0 < optimum == solution.lower_bound < solve("cluster_dl", problem)[1]
    monkeypatch.setattr(program.Program, "solve", lambda *_: program.Answer(None, False, None))
    # Such a search never closes its gap, so it is given two rounds.
    rounds = iter([True, True, False])
    monkeypatch.setattr(bisection._Search, "is_open", property(lambda _: next(rounds)))
    solution, violation = solve("exact", problem)
    assert solution.lower_bound < optimum <= violation + 1e-9 < solve("cluster_dl", problem)[1]


@pytest.mark.parametrize("name", ["exact", "hybrid", "milp"])
def test_without_time_there_is_still_a_feasible_plan_and_no_false_bound(name):
    problem = edgesim.load(SCENARIOS / "paper.toml", SMALL).problem
    solution, _ = solve(name, problem, time_limit=1e-6)
    assert (solution.lower_bound or 0) <= solve("exact", problem)[1]
    assert ("fallback" in (solution.note or "")) == (name == "milp")


@pytest.mark.slow
def test_hybrid_gives_up_some_deadline_too_and_cores_change_nothing():
    scenario = edgesim.load(SCENARIOS / "paper.toml", SMALL | {"placement.time_limit": "1 h"})
    one, two = (edgesim.place(scenario, "hybrid", jobs=jobs) for jobs in (1, 2))
    assert one.front == two.front
    front = one.findings.placement.front
    assert len({round(each["deadline_violation"], 6) for each in front}) >= 3
    theirs = edgesim.place(scenario, "mohga").findings.placement.objectives
    assert any(all(each[key] <= theirs[key] for key in theirs) for each in front)


def test_thinning_drops_the_standby_that_adds_least_for_its_cost():
    problem = line_problem(users=[(1, 0, 0)])
    plan = Plan.from_flows(problem, [(0, 0, 1, 1)], [(0, node) for node in range(3)])
    assert [each.replicas.tolist() for each in thinned(problem, plan)] == [[[False, True, True]]]


def test_the_variants_of_the_genetic_algorithm():
    scenario = edgesim.load(SCENARIOS / "paper.toml", SMALL | {"placement.generations": 0})
    cloud, seeded, unseeded = (
        edgesim.place(scenario, name, objectives=["cost", "unavailability"]).findings.placement
        for name in ("cloud", "sohga", "moga")
    )
    assert seeded.objectives == cloud.objectives
    assert unseeded.objectives["cost"] > cloud.objectives["cost"]
    preferred, pareto = (
        edgesim.place(scenario, name).findings.placement.front for name in ("mohga", "mohga_pareto")
    )
    spreads = [np.ptp([each["deadline_violation"] for each in f]) for f in (preferred, pareto)]
    assert spreads[0] <= 0.01 < spreads[1]


def test_the_further_objectives_by_hand():
    problem = line_problem(users=[(3, 0, 0)], deadline=4)
    plan = Plan.from_flows(problem, [(0, 0, 0, 1), (0, 0, 1, 2)])
    problem = with_failure_law(problem, FailureLaw(is_random=False))
    assert {name: f(problem, plan) for name, f in FURTHER_OBJECTIVES.items()} == pytest.approx(
        {
            "response_time": 5 / 3,
            "miss_ratio": (math.exp(-4) + 2 * math.exp(-3)) / 3,
            "energy": 50 + 3 * 2 + 100 + 2 * 3,
            "late_or_lost": (math.exp(-4) + 2 * math.exp(-3)) / 3,
        }
    )


def test_piecewise_demand_and_cost_by_hand():
    changes = {
        "apps.0.demand.cpu": {"points": [[0, 1], ["1000/s", "2000 MIPS"], [2, 5]]},
        "tiers.cloud.unit_cost.cpu": {"points": [[0, 0], [5, 1], [6, 3]]},
    }
    scenario = edgesim.load(THREE_NODE, changes)
    # At λ = 3 the replica holds 8 MI/ms, which costs 7, and μ - λ = 5.
    objectives = edgesim.place(scenario, "cloud").findings.placement.objectives
    assert objectives["cost"] == pytest.approx(0.025 + 7)
    assert objectives["deadline_violation"] == pytest.approx(11 + 1 / 5 - 4)
    loads = np.arange(4)
    line, curve = (
        p.apps.demand.at(0, loads) for p in (with_linear_demand(scenario.problem), scenario.problem)
    )
    assert (line >= curve - 1e-12).all()
    assert edgesim.place(scenario, "milp").findings.placement.lower_bound is None


def test_several_algorithms_in_one_table(cli):
    status, out, _ = cli(
        "place", THREE_NODE, "--placement=cloud,exact", "--placement=milp", "--out=o"
    )
    table = pd.read_csv("o/comparison.csv", index_col="algorithm")
    assert (status, table.gap.to_dict()) == (0, {"cloud": 8, "exact": 0, "milp": 0})
    assert "gap" in out
    assert cli("place", "o/exact/scenario.toml", "--out=again").status == 0
    assert json.loads(Path("again/results.json").read_text())["placement"]["algorithm"] == "exact"


@pytest.mark.slow
@needs_shared
@pytest.mark.parametrize("case", REFERENCE_CASES)
def test_against_the_reference(case):
    theirs = json.loads((REFERENCE / f"{case}.json").read_text())
    problem = edgesim.load(REFERENCE / f"{case}.toml").problem
    cloud = objective_values(problem, solve("cloud", problem)[0].front[0])
    assert cloud == pytest.approx(theirs["cloud"], abs=1e-6)
    best = theirs["optimum"]["best"]
    if theirs["optimum"]["lower_bound"] == best:
        solution, violation = solve("exact", problem)
        assert violation == solution.lower_bound == pytest.approx(best, abs=1e-6)


def test_the_solvers_own_lines_are_held_back_and_no_others(monkeypatch, capfd):
    def talkative(*arguments, **options):
        os.write(1, b"HighsMipSolverData::transformNewIntegerFeasibleSolution\nmine\n")
        return real(*arguments, **options)

    real = program.optimize.milp
    monkeypatch.setattr(program.optimize, "milp", talkative)
    solve("milp", edgesim.load(THREE_NODE).problem)
    assert capfd.readouterr().out == "mine\n"
