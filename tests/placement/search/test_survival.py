"""Percentile deadlines, headroom, and plans that survive the loss of a node."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings

import edgesim
from edgesim import Plan, breaches
from edgesim.analytic.losses import node_losses
from edgesim.analytic.objectives import cost, deadline_violation, violations_by_flow
from edgesim.analytic.shortfalls import deadline_shortfall
from edgesim.placement.common.headroom import with_headroom
from edgesim.placement.registry import ALGORITHMS
from tests.placement.test_algorithms import solve, tiny
from tests.support.enumeration import every_plan
from tests.support.problems import (
    REFERENCE,
    SCENARIOS,
    THREE_NODE,
    holds,
    line_problem,
    needs_shared,
)

K99 = math.log(100)
SPLIT = [(0, 0, 0, 1), (0, 0, 1, 2)]
ROOMY = {f"network.nodes.{node}.capacity.cpu": 10 for node in ("bs", "core")}
P99 = ROOMY | {"model.deadline_percentile": "99%"}
SMALL = {"network.rows": 2, "network.columns": 2, "workload.apps": 6, "workload.users": 500}
SMALL |= {"placement.generations": 10, "placement.time_limit": "1 h"}


def test_the_cheapest_headroom_by_hand():
    problem = line_problem(users=[(3, 0, 0)], deadline=4, percentile=0.99)
    bare = Plan.from_flows(problem, SPLIT)
    assert deadline_violation(problem, bare) == pytest.approx(1 + K99 - 4)
    plan = with_headroom(problem, bare)
    assert plan.headroom[0] == pytest.approx([K99 / 4 - 1, K99 / 3 - 1, 0])
    assert deadline_violation(problem, plan) == 0
    assert cost(problem, plan) - cost(problem, bare) == pytest.approx(
        plan.headroom[0] @ [0.1, 0.05, 0]
    )


def test_a_full_node_shares_its_room_and_is_named():
    problem = line_problem(
        users=[(1, 0, 0)] * 2, deadline=(2, 1), percentile=0.99, capacity=(6, 0, np.inf)
    )
    plan = with_headroom(problem, Plan.from_flows(problem, [(0, 0, 0, 1), (1, 0, 0, 1)]))
    assert breaches(problem, plan) == []
    first, second = violations_by_flow(problem, plan)
    assert first == pytest.approx(second)
    assert K99 / (2 + first) + K99 / (1 + first) == pytest.approx(4)
    text = " ".join(deadline_shortfall(problem, plan, np.ones(len(problem.apps), bool)))
    assert all(part in text for part in ("app0 (by 0.9", "app1 (by 0.9", "for lack of CPU: bs"))


def test_one_hopeless_app_does_not_cost_the_others_their_deadline():
    problem = line_problem(users=[(1, 0, 0)] * 2, deadline=2, percentile=0.99)
    plan = with_headroom(problem, Plan.from_flows(problem, [(0, 0, 2, 1), (1, 0, 0, 1)]))
    assert violations_by_flow(problem, plan) == pytest.approx([11 + 0.1 - 2, 0])


@pytest.mark.parametrize("headroom", [(0, 0, 9), (0, 0, -1), (0, 2, 1), (0, 0, math.nan)])
def test_headroom_counts_against_capacity_and_needs_a_replica(headroom):
    problem = line_problem(users=[(3, 0, 0)])
    assert breaches(problem, Plan.from_flows(problem, SPLIT, headroom=[headroom]))[0].equation == 10


def test_the_percentile_goes_by_app_then_by_class():
    changes = {"model.deadline_percentile": {"embb": 0.9, "any": 0.5}}
    changes["workload.classes.urllc.deadline_percentile"] = "99.9%"
    apps = edgesim.load(SCENARIOS / "paper.toml", changes).problem.apps
    assert dict(zip(apps.classes, apps.percentile, strict=True)) == {
        "mmtc": 0.5,
        "embb": 0.9,
        "urllc": 0.999,
    }
    assert not edgesim.load(
        THREE_NODE, P99 | {"apps.0.deadline_percentile": "mean"}
    ).problem.apps.has_percentile[0]
    with pytest.raises(edgesim.InputError, match="Did you mean 'urllc'"):
        edgesim.load(THREE_NODE, {"model.deadline_percentile.urlc": 0.9})


@pytest.mark.parametrize("name", ALGORITHMS)
def test_every_algorithm_sizes_its_plan(name):
    results = edgesim.place(edgesim.load(THREE_NODE, P99 | {"placement.generations": 3}), name)
    violation = results.findings.placement.objectives["deadline_violation"]
    assert violation == pytest.approx(11 + 0.05 * 4 - 4 if name == "cloud" else 0, abs=1e-9)
    assert results.plan.headroom.any()


@pytest.mark.slow
@settings(max_examples=40)
@given(tiny(slopes=(1, 1.5), percentiles=(0.9, 0.99, math.nan), may_bend=False))
def test_exact_with_percentiles_matches_enumeration(problem):
    """Each plan's best sizing is found here by a plain search, node by node."""
    apps = problem.apps

    def violation_of(delta):
        plan = Plan.from_flows(
            problem, [(*flow, n * problem.load_step) for flow, n in delta.items()]
        )
        demand = apps.demand.at(np.arange(len(apps))[:, None], plan.load)[:, :, 0]
        cpu = np.where(plan.load > 0, demand, 0.0)

        def suffices(level):
            held = cpu.copy()
            for a, u, v in delta:
                slack = apps.deadline[a] + level - problem.network_delay[a, u, v]
                need = apps.work[a] * (plan.load[a, v] + apps.tail_factor[a] / max(slack, 1e-99))
                if need > cpu[a, v] and not (
                    apps.has_percentile[a] and slack >= 0.05 * apps.deadline[a]
                ):
                    return False
                held[a, v] = max(held[a, v], need)
            return (held.sum(axis=0) <= problem.nodes.capacity[:, 0] + 1e-9).all()

        low = 0.0
        high = 200.0
        for _ in range(22):
            middle = (low + high) / 2
            if suffices(middle):
                high = middle
            else:
                low = middle
        return high

    least = min(violation_of(delta) for delta, _ in every_plan(problem))
    solution, violation = solve("exact", problem)
    assert solution.lower_bound - 1e-4 <= least <= violation + 1e-4 <= least + 2e-3


@pytest.mark.slow
def test_both_engines_honour_headroom_and_plan_json_keeps_it(cli):
    flags = [f"--set={key}={value}" for key, value in P99.items()]
    flags.append("--set=network.nodes.bs.capacity.cpu=3")
    flags += ["--set=failures.enabled=false", "--set=simulation.simpy_budget=2e5", "--jobs=1"]
    assert cli("place", THREE_NODE, *flags, "--placement=cluster_dl", "--out=a").status == 0
    stored = json.loads(Path("a/plan.json").read_text())
    assert stored["headroom"] == {
        "control": {"bs": pytest.approx(K99 / 4 - 1), "core": pytest.approx(K99 / 3 - 1)}
    }
    assert cli("a/scenario.toml", "--plan=a/plan.json", "--jobs=1", "--out=b").status == 0
    for phase in edgesim.load_results("b").findings.steady.values():
        assert phase.apps["control"].miss_ratio.predicted == pytest.approx(0.01)
        assert holds(phase.apps["control"].miss_ratio, 0.01)
        assert holds(phase.deadline_violation, 0)


def test_the_measured_violation_is_that_of_the_percentile():
    scenario = edgesim.load(
        THREE_NODE, P99 | {"failures.enabled": False, "simulation.engine": "fast"}
    )
    results = edgesim.run(scenario, plan=Plan.from_flows(scenario.problem, SPLIT), jobs=1)
    violation = results.findings.steady["fast"].deadline_violation
    assert (holds(violation, 1 + K99 - 4), violation.verdict) == (True, "agrees")


@pytest.mark.slow
@needs_shared
def test_hybrid_meets_the_percentile_for_less_than_the_authors_pay():
    scenario = edgesim.load(REFERENCE / "bs4-apps6.toml", {"model.deadline_percentile": 0.99})
    objectives = edgesim.place(scenario, "hybrid").findings.placement.objectives
    assert objectives["deadline_violation"] == 0
    assert (
        objectives["cost"]
        <= json.loads((REFERENCE / "bs4-apps6.json").read_text())["mohga"]["cost"]
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["cluster_dl", "hybrid"])
def test_a_surviving_plan_survives_each_loss_in_the_simulation(name):
    changes = SMALL | {
        "model.deadline_percentile": 0.95,
        "workload.classes.urllc.deadline": [5, 10],
    }
    changes |= {f"workload.classes.{each}.max_replicas": 4 for each in ("mmtc", "embb", "urllc")}
    scenario = edgesim.load(SCENARIOS / "survivor.toml", changes | {"placement.survive": False})
    fragile = edgesim.place(scenario, "cluster_dl").plan
    surviving = edgesim.place(edgesim.load(SCENARIOS / "survivor.toml", changes), name)
    assert surviving.findings.placement.note is surviving.findings.placement.lower_bound is None

    def least_on_time(plan):
        shares = []
        for node in scenario.problem.nodes.names[:-1]:
            failures = {"random": False, "duration": 4000, "timeline_budget": 1000}
            failures["outages"] = [{"node": node, "start": 0, "end": 9000}]
            simulation = {"engine": "fast", "duration": 1, "replications": 4, "start": "empty"}
            case = edgesim.load(
                SCENARIOS / "survivor.toml",
                changes | {"failures": failures, "simulation": simulation},
            )
            apps = edgesim.simulate(case, plan, jobs=1).failures["fast"].groups.apps
            shares += [app.estimates["on_time"].value for app in apps.values()]
        return min(shares)

    assert least_on_time(fragile) < 0.7
    assert least_on_time(surviving.plan) > 0.9


def test_an_app_that_cannot_survive_is_named():
    changes = ROOMY | {"apps.0.max_replicas": 1, "placement.survive": True}
    results = edgesim.place(edgesim.load(THREE_NODE, changes))
    assert "do not survive its loss: control" in results.findings.placement.note


def test_without_room_survival_takes_a_standby_on_the_cloud():
    scenario = edgesim.load(THREE_NODE, {"placement.survive": True, "apps.0.max_replicas": 3})
    plan = edgesim.place(scenario).plan
    assert not any(loss.lost or loss.overloaded for loss in node_losses(scenario.problem, plan))
    assert plan.replicas[0, 2]
    assert breaches(scenario.problem, plan) == []
