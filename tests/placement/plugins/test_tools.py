"""What the author of an algorithm is given: `score`, `Decoder` and the optional parameters."""

import math

import numpy as np
import pytest
from matplotlib.figure import Figure

import edgesim
from edgesim import Decoder, InfeasiblePlanError, InputError, Plan, figures
from tests.support.problems import SCENARIOS, THREE_NODE, line_problem

SPLIT = [(0, 0, 0, 1), (0, 0, 1, 2)]


def test_score_by_hand():
    problem = edgesim.load(THREE_NODE).problem
    plan = Plan.from_flows(problem, SPLIT)
    scores = edgesim.score(problem, plan)
    assert edgesim.score(problem, plan, ["late_or_lost"]) == {
        "late_or_lost": scores.pop("late_or_lost")
    }
    assert scores == pytest.approx(
        {
            "deadline_violation": 0,
            "cost": 0.5,
            "unavailability": 0.19 * 0.109,
            "response_time": 5 / 3,
            "miss_ratio": (math.exp(-4) + 2 * math.exp(-3)) / 3,
            "energy": 50 + 2.5 * 2 + 150 + 1.5 * 3,
        }
    )
    with pytest.raises(InfeasiblePlanError, match="needs 4 of cpu"):
        edgesim.score(problem, Plan.from_flows(problem, [(0, 0, 0, 3)]))


@pytest.mark.parametrize("percentile", ["mean", 0.99])
def test_the_decoders_scores_are_those_of_its_plans(percentile):
    changes = {"workload.apps": 9, "model.deadline_percentile": percentile}
    problem = edgesim.load(SCENARIOS / "paper.toml", changes).problem
    decoder = Decoder(problem)
    population = np.random.default_rng(1).random((decoder.length, 6), np.float32).T
    population[0] = 0
    population[1] = 1
    expected = [
        list(edgesim.score(problem, decoder.plan(keys)).values())[:3] for keys in population
    ]
    np.testing.assert_allclose(decoder.scores(population), expected, atol=1e-9)
    assert decoder.scores(population[:0]).shape == (0, 3)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ([0.5] * 4, r"shape \(4,\), and must have \(5,\)"),
        ([[0.5] * 5], "must have"),
        ([0, 0, 0, 0, 1.5], "from 0 to 1.5"),
        ([0, 0, 0, 0, -1], "from -1 to 0"),
        ([0, 0, 0, 0, math.nan], "between 0 and 1"),
    ],
)
def test_wrong_keys_are_refused(keys, message):
    decoder = Decoder(line_problem())
    with pytest.raises(InputError, match=message):
        decoder.plan(keys)
    with pytest.raises(InputError, match="the keys"):
        decoder.scores([keys])


def given_to(make, **overrides):
    seen = {}

    def place(problem, **values):
        seen.update(values)
        return Plan.from_flows(problem, SPLIT)

    edgesim.place(edgesim.load(THREE_NODE, overrides), make(place))
    return seen


def test_a_plugin_gets_only_what_it_names_and_the_scenario_comes_first():
    def asking(place):
        return lambda p, rng, start, *, time_limit=None: place(p, start=start, seconds=time_limit)

    assert given_to(asking, **{"placement.time_limit": "2 min"}) == {"start": None, "seconds": 120}
    options = {"placement.options": {"start": 4, "time_limit": 3}}
    assert given_to(asking, **options) == {"start": 4, "seconds": 3}
    assert given_to(lambda place: lambda p, rng, **more: place(p, **more)) == {}
    assert given_to(lambda place: lambda start, report: place(start)) == {}


def history_of(*calls):
    def place(problem, rng, report):
        plan = Plan.from_flows(problem, SPLIT)
        for call in calls:
            report({"plan": plan, "front": [plan] * 3}[call] if isinstance(call, str) else call)
        return plan

    return edgesim.place(edgesim.load(THREE_NODE), place)


THREE = {"deadline_violation": 0, "cost": 0.5, "unavailability": 0.19 * 0.109}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("call", "best"),
    [
        ("plan", THREE),
        ("front", THREE),
        (np.array(list(THREE.values())), THREE),
        ([[0, 9, 1], [3, 0.5, 0.19 * 0.109], [math.inf] * 3], THREE),
        (np.float32(2), {"deadline_violation": 2}),
        ({"fitness": np.int64(3)}, {"fitness": 3}),
    ],
)
def test_what_a_plugin_reports_is_stored_and_drawn(call, best, tmp_path):
    edgesim.save(history_of(math.inf, call, call), tmp_path)
    results = edgesim.load_results(tmp_path)
    assert [each.best for each in results.findings.placement.history] == [pytest.approx(best)] * 2
    line = figures.convergence(results, ax=Figure().subplots()).lines[0]
    assert list(line.get_ydata()) == [next(iter(best.values()))] * 2
    assert (tmp_path / "convergence.png").exists()


@pytest.mark.parametrize(
    ("calls", "message"),
    [([[1, 2]], "report takes a plan"), ([{"a": "b"}], "takes numbers"), ([1, {"a": 1}], "same")],
)
def test_a_wrong_report_names_the_plugin_and_its_line(calls, message):
    with pytest.raises(
        InputError, match=rf"python:place failed at test_tools.py, line .*{message}"
    ):
        history_of(*calls)
