"""`hybrid` on any objectives, and its bounds, against enumeration."""

import csv
import math
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import assume, given, settings

import edgesim
from edgesim.analytic.further_objectives import OBJECTIVES, miss_ratio
from edgesim.core.progress import no_progress
from edgesim.model.links import keeps_link_limit
from edgesim.placement.common.time_budget import UNLIMITED, TimeBudget
from edgesim.placement.exact import feasibility
from edgesim.placement.exact.bounds.least import least_possible
from edgesim.placement.exact.modes import AppTable
from edgesim.placement.exact.packing import Packing
from edgesim.placement.interface import Task
from edgesim.placement.options import PlacementOptions
from edgesim.placement.registry import ALGORITHMS
from tests.placement.common.test_link_limits import CROWDED
from tests.placement.test_algorithms import SMALL, tiny
from tests.support.enumeration import every_plan, least_violation
from tests.support.oracle import Oracle
from tests.support.problems import SCENARIOS, line_problem

pytestmark = pytest.mark.usefixtures("without_figures")

FEWEST_LATE = ["miss_ratio", "cost"]


def hybrid(problem, names):
    objectives = {name: OBJECTIVES[name] for name in names}
    rng = np.random.default_rng(1)
    task = Task(problem, PlacementOptions(time_limit="1 h"), objectives, rng, 1, no_progress)
    solution = ALGORITHMS["hybrid"](task)
    assert all(edgesim.breaches(problem, plan) == [] for plan in solution.front)
    return solution, solution.front[solution.chosen]


def with_power(problem):
    count = len(problem.nodes)
    power = {"idle_power": 5.0 * np.arange(count), "cpu_power": np.linspace(3, 1, count)}
    return replace(problem, nodes=replace(problem.nodes, **power))


def values_of_every_plan(problem):
    """By the oracle's own formulas."""
    oracle = Oracle(problem)
    nodes = problem.nodes
    for delta, (violation, cost, _) in every_plan(problem):
        load = Counter((a, v) for a, _, v in delta.elements())
        units = [
            (oracle.d_net[a][u][v], oracle.spare_rate(a, load[a, v]), problem.apps.deadline[a])
            for a, u, v in delta.elements()
        ]
        idle = [(a, problem.cloud) for a in oracle.apps if not problem.load_steps[a].any()]
        yield {
            "deadline_violation": violation,
            "cost": cost,
            "miss_ratio": np.mean([math.exp(-s * max(due - d, 0)) for d, s, due in units]),
            "response_time": np.mean([d + 1 / s for d, s, _ in units]),
            "energy": sum(nodes.idle_power[v] for v in {v for _, v in [*load, *idle]})
            + sum(nodes.cpu_power[v] * oracle.h(a, 0, load[a, v]) for a, v in [*load, *idle]),
        }


@pytest.mark.slow
@pytest.mark.parametrize("name", ["miss_ratio", "response_time", "cost", "energy"])
@settings(max_examples=20)
@given(tiny())
def test_the_first_objective_is_least_and_no_bound_is_above_it(name, problem):
    problem = with_power(problem)
    least = min((each[name] for each in values_of_every_plan(problem)), default=None)
    assume(least is not None)
    solution, plan = hybrid(problem, [name, "unavailability"])
    found = OBJECTIVES[name](problem, plan)
    assert found <= 1.002 * least + 1e-9
    without_solver = least_possible(problem, name, TimeBudget(0))
    assert without_solver <= solution.bounds[0].value <= min(least, found) * (1 + 1e-9)


@pytest.mark.slow
@settings(max_examples=20)
@given(tiny())
def test_the_least_violation_comes_first_and_its_cost_has_a_bound(problem):
    plans = list(values_of_every_plan(problem))
    assume(plans)
    least = min(each["deadline_violation"] for each in plans)
    plans = [each for each in plans if each["deadline_violation"] <= least + 1e-9]
    solution, plan = hybrid(problem, ["deadline_violation", "miss_ratio"])
    assert OBJECTIVES["deadline_violation"](problem, plan) <= least + 1e-8
    assert miss_ratio(problem, plan) <= 1.002 * min(each["miss_ratio"] for each in plans) + 1e-9
    on_violation, on_cost = solution.bounds
    assert on_violation.value == on_cost.within_violation == pytest.approx(least, abs=1e-8)
    assert on_cost.value <= min(each["cost"] for each in plans) * (1 + 1e-9)


def test_bounds_are_reached_where_fractions_do_not_help():
    # The station has room for three units of four, and the fourth goes to the core.
    problem = line_problem(users=[(4, 0, 0)], capacity=(4, 100, np.inf))
    solution, plan = hybrid(problem, FEWEST_LATE)
    least = (3 * math.exp(-5) + math.exp(-4)) / 4
    assert miss_ratio(problem, plan) == pytest.approx(least)
    assert solution.bounds[0].value == pytest.approx(least, rel=1e-4)
    solution, plan = hybrid(problem, ["unavailability"])
    least = (1 - 0.9 * 0.9) * (1 - 0.9 * 0.99) * (1 - 0.9 * 0.999)
    assert (solution.bounds[0].value, plan.replicas.sum()) == (pytest.approx(least), 3)


def test_of_plans_that_are_otherwise_equal_the_one_with_fewer_late_requests_wins():
    problem = line_problem(users=[(0, 1, 0)] * 6, deadline=5.0, capacity=(100, 100, np.inf))
    alike = {"availability": np.full(3, 0.9), "replica_cost": np.full(3, 0.1)}
    alike["resource_cost"] = edgesim.model.Curves.linear([[0.1]] * 3)
    apps = replace(problem.apps, max_replicas=np.ones(6, np.int64))
    problem = replace(problem, nodes=replace(problem.nodes, **alike), apps=apps)
    _, plan = hybrid(problem, ["deadline_violation", "cost", "unavailability"])
    assert plan.flow_target.tolist() == [1] * 6


@pytest.mark.slow
@pytest.mark.parametrize(
    "overrides",
    [
        {},
        {"model.deadline_percentile": 0.9},
        {"placement.survive": True},
        {"workload.users": 0},
    ],
    ids=str,
)
def test_fewest_late_requests_with_the_other_options(overrides, few_moves):
    scenario = edgesim.load(CROWDED, overrides)
    ours, simple = (
        edgesim.place(scenario, name, objectives=FEWEST_LATE) for name in ("hybrid", "cloud")
    )
    placed = ours.findings.placement
    assert all(keeps_link_limit(scenario.problem, plan) for plan in ours.front)
    assert placed.objectives["miss_ratio"] <= simple.findings.placement.objectives["miss_ratio"]
    assert placed.late_share >= placed.objectives["miss_ratio"]
    if scenario.placement.survive:
        assert placed.bounds == {}
        assert ours.plan.headroom.any()
    else:
        bound = placed.bounds["miss_ratio"]
        assert bound.gap >= 0
        assert bound.value + bound.gap == pytest.approx(placed.objectives["miss_ratio"])


@pytest.mark.slow
def test_the_comparison_shows_late_requests_and_hybrid_has_the_fewest(cli):
    sizes = [f"--set={key}={value}" for key, value in SMALL.items()]
    flags = (
        "--placement=cluster_dl,mohga,hybrid",
        "--objective=miss_ratio",
        "--out=out",
        "--set=placement.time_limit=1h",
    )
    status, out, _ = cli("place", SCENARIOS / "paper.toml", *sizes, *flags)
    with Path("out/comparison.csv").open(encoding="utf-8-sig") as file:
        late = {row["algorithm"]: float(row["late_share"]) for row in csv.DictReader(file)}
    assert (status, "late" in out) == (0, True)
    assert late["hybrid"] < late["mohga"] <= late["cluster_dl"]
    bound = edgesim.load_results("out/hybrid").findings.placement.bounds["miss_ratio"].value
    assert 0.8 * late["hybrid"] < bound <= late["hybrid"]


@pytest.mark.slow
def test_a_plug_in_objective_sifts_the_front_of_the_others(few_moves):
    def replicas(problem, plan):
        return int(plan.replicas.sum())

    scenario = edgesim.load(CROWDED)
    placed = edgesim.place(scenario, "hybrid", objectives=[replicas]).findings.placement
    assert placed.objectives["replicas"] == min(each["replicas"] for each in placed.front)
    assert "replicas" not in placed.bounds


def packing_of(problem, threshold):
    tables = [AppTable.of(problem, app) for app in range(len(problem.apps))]
    tables = [table for table in tables if not table.suits_cloud(threshold)]
    nodes = range(len(problem.nodes))
    modes = [[mode for v in nodes for mode in table.modes(v, threshold)] for table in tables]
    return Packing.of(problem, tables, modes) if tables else None


@pytest.mark.slow
@settings(max_examples=40)
@given(tiny())
def test_the_packing_never_refutes_what_can_be_done(problem):
    least = least_violation(problem)
    assume(least < math.inf and (packing := packing_of(problem, least)))
    assert not packing.is_refuted(UNLIMITED)


@pytest.mark.parametrize(("users", "fits"), [((1, 1, 1), False), ((1, 1, 0), True)])
def test_the_packing_sees_that_room_left_over_is_of_no_use(monkeypatch, users, fits):
    # A replica takes 6 of a node's 10: three fit by volume on two nodes, but not in fact.
    users = [(count, 0, 0) for count in users]
    problem = line_problem(users=users, base=5.0, capacity=(10, 10, np.inf))
    monkeypatch.setattr(feasibility._Question, "by_program", lambda *_: feasibility.Reply())
    plan, is_refuted = feasibility.plan_within(problem, 0.0, UNLIMITED)
    assert (plan is not None, is_refuted) == (fits, not fits)


def test_a_genetic_algorithm_keeps_a_time_limit_only_if_one_is_set(tmp_path):
    scenario = edgesim.load(SCENARIOS / "paper.toml", SMALL)
    whole = edgesim.place(scenario)
    edgesim.save(whole, tmp_path, figures=[])
    assert not edgesim.load(tmp_path / "scenario.toml").placement.sets_time_limit
    cut, roomy = (
        edgesim.place(edgesim.load(SCENARIOS / "paper.toml", SMALL | {"placement.time_limit": t}))
        for t in (1e-6, "1 h")
    )
    assert (roomy.front, roomy.findings.cautions) == (whole.front, [])
    assert len(cut.findings.placement.history) == 1
    assert "time_limit cut" in cut.findings.cautions[0]
