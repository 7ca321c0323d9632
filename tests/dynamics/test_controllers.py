"""What controllers see, and what they make of it."""

import numpy as np
import pytest

import edgesim
from edgesim.analytic.losses import node_losses
from edgesim.model.links import planned_utilisation
from edgesim.scenario.scenario import over_time_of
from tests.support.problems import SCENARIOS
from tests.support.timed_cases import on, two_sites

COMMUTE = SCENARIOS / "commute.toml"


def planned(scenario, controller):
    return [
        plan.flow_rate.sum() for plan in edgesim.place(scenario, controller=controller).schedule
    ]


def test_static_plans_for_the_peak_and_reactive_for_the_last_slot(tmp_path):
    scenario = two_sites(tmp_path, (0.2, 1, 0.5, 0))
    assert planned(scenario, "static") == pytest.approx([1] * 4)
    assert planned(scenario, "reactive") == pytest.approx([0.2, 0.2, 1, 0.5])


def test_only_the_oracle_knows_a_surprise(tmp_path):
    loads = (0.2,) * 20 + (1, 0)
    oracle = two_sites(tmp_path, loads, dynamics__forecast="oracle")
    assert planned(oracle, "lookahead") == pytest.approx(loads)
    for forecast in ("auto", "last", "seasonal"):
        ours = planned(two_sites(tmp_path, loads, dynamics__forecast=forecast), "lookahead")
        assert ours[20] == pytest.approx(0.2)
        assert ours[21] >= 0.5


@pytest.mark.slow
def test_the_margin_grows_with_the_errors(tmp_path):
    noise = np.random.default_rng(1).uniform(-1, 1, 80)
    margins = []
    for size in (0.02, 0.4):
        loads = 1 + size * noise
        sized = np.array(planned(two_sites(tmp_path, loads.tolist()), "lookahead"))[40:]
        real = loads[40:] / loads.max()
        assert np.mean(sized >= real) > 0.85
        margins.append(sized.mean() / real.mean())
    assert margins[0] < 1.05 < 1.25 < margins[1] < 1.7


def test_a_plugin_cannot_reach_the_future(tmp_path):
    def sights(loads):
        scenario = two_sites(tmp_path, loads)
        seen = []

        def spy(situation, rng):
            whole = situation.past.base if situation.past.base is not None else situation.past
            parts = (
                whole,
                situation.problem.actual_load,
                situation.forecast(),
                situation.forecast(2),
            )
            seen.append(np.concatenate([part.ravel() for part in parts]).tolist())
            return on(scenario, ("a", 1.0))[0]

        edgesim.place(scenario, controller=spy)
        return seen

    one = sights((1, 0.5, 0.2, 0.9))
    other = sights((1, 0.5, 0.7, 0.1))
    assert one[:3] == other[:3]
    assert one[3] != other[3]


@pytest.mark.parametrize(
    ("third", "message"),
    [
        (lambda scenario: 1 / 0, r"slot 2, at 0.2 s: plug-in python:mine failed.*ZeroDivision"),
        (lambda scenario: None, "slot 2.*returned None, not a Plan"),
        (lambda scenario: on(scenario, ("a", 99.0))[0], r"(?s)slot 2.*needs 99.25 of cpu.*Eq. 10"),
        (lambda scenario: on(scenario, ("a", -1.0))[0], "(?s)slot 2.*positive and finite"),
    ],
)
def test_a_plugins_failure_names_the_slot(third, message, tmp_path):
    scenario = two_sites(tmp_path, (1, 1, 1))

    def mine(situation, rng):
        return third(scenario) if situation.slot == 2 else on(scenario, ("a", 0.123))[0]

    with pytest.raises(edgesim.InputError, match=message):
        edgesim.place(scenario, controller=mine)


@pytest.mark.slow
def test_lookahead_beats_the_others_in_the_city_and_heeds_its_price():
    def day(controller, **more):
        scenario = edgesim.load(COMMUTE, {"dynamics.slot": "1 h", **more})
        return edgesim.place(scenario, controller=controller).findings.dynamics

    static, reactive, ours = map(day, ("static", "reactive", "lookahead"))
    assert ours.on_time > 0.98
    assert ours.cost < 0.8 * static.cost
    assert ours.migrations < reactive.migrations / 3
    assert day("lookahead", **{"dynamics.migration_price": 0}).migrations > 2 * ours.migrations


@pytest.mark.slow
def test_lookahead_keeps_the_links_limit():
    links = {"network.bandwidth": "100 Mb/s", "apps.photos.request_size": "200 kB"}
    scenario = edgesim.load(
        COMMUTE, links | {"dynamics.slot": "3 h", "dynamics.forecast": "oracle"}
    )
    results = edgesim.place(scenario)
    fullest = [planned_utilisation(scenario.problem, plan).max() for plan in results.schedule]
    assert max(fullest) <= 0.8 + 1e-9
    assert over_time_of(scenario).time_series.load[:, 2].sum(axis=1).max() * 16 > 1.5  # on one link
    assert not results.findings.warnings


@pytest.mark.parametrize("name", ["three_node", "shared_cpu"])
def test_lookahead_drops_a_margin_that_does_not_fit(name):
    scenario = edgesim.load(
        SCENARIOS / f"{name}.toml", {"dynamics.duration": 4000, "dynamics.slot": 1000}
    )
    static, ours = (
        edgesim.place(scenario, controller=c).findings.dynamics for c in ("static", "lookahead")
    )
    assert ours.on_time > static.on_time - 0.05


@pytest.mark.slow
def test_where_deadlines_cannot_all_be_met_lookahead_lets_few_be_late():
    small = {"network.rows": 2, "network.columns": 2, "workload.apps": 24, "workload.users": 6000}
    small |= {"dynamics.duration": "20 min", "placement.algorithm": "cluster_dl"}
    scenario = edgesim.load(SCENARIOS / "paper.toml", small)
    static, ours = (edgesim.place(scenario, controller=c).findings for c in ("static", "lookahead"))
    assert ours.placement.objectives["deadline_violation"] > 0
    assert ours.dynamics.slots[0].on_time > static.dynamics.on_time - 0.1


@pytest.mark.slow
def test_every_plan_of_a_surviving_lookahead_takes_the_loss_of_a_node():
    scenario = edgesim.load(COMMUTE, {"dynamics.slot": "2 h", "placement.survive": True})
    for plan in edgesim.place(scenario).schedule:
        assert all(loss.lost + loss.overloaded == 0 for loss in node_losses(scenario.problem, plan))


def test_a_past_that_only_holds_teaches_no_margin(tmp_path):
    scenario = two_sites(tmp_path, (0.5, 0.5, 1), 600_000.0, dynamics__mobility={"share": 0})
    assert planned(scenario, "lookahead")[1] == pytest.approx(0.5 * 1.25)
