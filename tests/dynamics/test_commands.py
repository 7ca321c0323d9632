"""Runs over time from the command line: files, budgets, reports and sweeps."""

import csv
import json
from pathlib import Path

import pytest

import edgesim
from edgesim.report.tables import all_tables, table_names
from edgesim.sweep.study import read_study
from tests.support.problems import ROOT, SCENARIOS
from tests.support.timed_cases import on, two_sites

COMMUTE = SCENARIOS / "commute.toml"
SHORT = (
    "--set=dynamics.duration=25 s",
    "--set=dynamics.slot=10 s",
    "--set=simulation.replications=2",
    "--jobs=1",
)
PLUGIN = f"{ROOT / 'examples/controllers.py'}:twice_the_last"


def stored(folder):
    return json.loads(Path(folder, "results.json").read_text())["dynamics"]


@pytest.mark.slow
def test_the_schedule_repeats_the_run_and_the_report_is_drawn_again(cli):
    Path("l.csv").write_text("time,value\n0,1\n10 s,3\n")
    load = f"--set=dynamics.load={{path='{Path('l.csv').resolve()}'}}"
    first = cli(COMMUTE, *SHORT, load, "--controller", PLUGIN, "--out=one", "--trace")
    assert first.status == 0
    Path("l.csv").unlink()
    assert cli("one/scenario.toml", "--out=two", "--jobs=2").status == 0
    one = stored("one")
    two = stored("two")
    assert (one.pop("controller"), two.pop("controller")) == (
        "controllers.py:twice_the_last",
        "given",
    )
    assert one == two
    assert [slot["start"] for slot in one["with_failures"]["simpy"]["slots"]] == [0, 10_000, 20_000]
    assert len(list(csv.DictReader(Path("one/slots.csv").read_text().splitlines()))) == 3
    assert cli("report", "one", "--out=again").status == 0
    assert Path("again/report.html").read_bytes() == Path("one/report.html").read_bytes()
    assert Path("again/over_time.png").exists()
    assert len(edgesim.load_results("two").schedule) == 3


def test_the_tables_hold_each_apps_slots_and_the_energy(tmp_path):
    settings = {"simulation__replications": 10, "simulation__engine": "fast"}
    scenario = two_sites(tmp_path, (1, 0.5), 2000.0, **settings)
    results = edgesim.run(scenario, plan=on(scenario, ("a", 3.75)) * 2, jobs=1)
    tables = all_tables(results)

    slots = tables["app_slots"]
    assert [(row["app"], row["start"]) for row in slots] == [("app", 0), ("app", 2000)]
    for row, load in zip(slots, (1, 0.5), strict=True):  # M/M/1, which serves 4 per ms
        assert row["fault_free_fast_requests"] == pytest.approx(load * 20_000, rel=0.05)
        assert row["predicted_response_time"] == pytest.approx(1 / (4 - load))
        measured = row["fault_free_fast_response_time_simulated"]
        assert measured == pytest.approx(1 / (4 - load), rel=0.1)

    (energy,) = [row for row in tables["usage"] if row["figure"] == "energy"]
    assert energy["simulated"] == pytest.approx(50 + 2.5 * 0.75, rel=0.01)
    assert {*tables, "migrations"} == {*table_names(scenario, is_simulated=True)}  # it has none


def test_a_run_beyond_the_budget_is_refused_before_it_is_planned(tmp_path):
    def never(situation, rng):
        raise AssertionError

    scenario = two_sites(tmp_path, (1, 0.5), 1e6, simulation__fast_budget=2_999_999)
    with pytest.raises(edgesim.InputError, match=r"fast_budget = 3_000_000.*`edgesim place`"):
        edgesim.run(scenario, controller=never)
    scenario = two_sites(tmp_path, (1, 0.5), 1e6, simulation__fast_budget=3_000_000)
    dynamics = edgesim.run(scenario, controller="static").findings.dynamics
    assert list(dynamics.fault_free) == ["fast"]
    assert dynamics.fault_free["fast"].requests == pytest.approx(3e6, rel=0.003)
    assert "simulation.simpy_budget = 3_000_000" in dynamics.not_run[0]


def test_the_page_says_where_the_prediction_fails(tmp_path):
    settings = {
        "dynamics__handover": "cold",
        "dynamics__startup": 300,
        "simulation__engine": "fast",
    }
    scenario = two_sites(tmp_path, (0.2, 1, 0.2, 0.2, 0.2, 0.2), 2000.0, **settings)
    plans = on(scenario, *[("a", 0.5)] * 5, ("b", 0.5))
    edgesim.save(edgesim.run(scenario, plan=plans), tmp_path / "out")
    page = (tmp_path / "out/report.html").read_text()
    for words in ("no steady state: at 2 s.", "the model forgets: at 4 s.", "instant: at 10 s."):
        assert words in page


@pytest.mark.slow
@pytest.mark.parametrize("controller", ["static", "reactive", "lookahead"])
def test_nothing_is_sent(controller, tmp_path):
    scenario = two_sites(tmp_path, (0, 0), failures__enabled=True)
    results = edgesim.run(scenario, controller=controller)
    assert edgesim.save(results, tmp_path / "out") == []
    assert results.findings.dynamics.with_failures["fast"].requests == 0
    assert "No request was sent, so" in (tmp_path / "out/report.html").read_text()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("place", SCENARIOS / "three_node.toml", "--controller=static"), "no [dynamics] table"),
        (("place", COMMUTE, "--placement=mohga"), "lookahead uses no placement algorithm"),
        (("check", COMMUTE, "--controller=reactiv"), "Did you mean 'reactive'?"),
        (("check", COMMUTE, "--plan=two.json"), "has 2 slots, and the run has 144"),
        (("check", COMMUTE, "--plan=newer.json"), "format = 2 is newer"),
    ],
)
def test_what_cannot_run_is_named(cli, words, message):
    Path("two.json").write_text(json.dumps({"slots": [{"replicas": {}, "flows": []}] * 2}))
    Path("newer.json").write_text(json.dumps({"format": 2, "slots": []}))
    done = cli(*words)
    assert done.status == 2
    assert message in " ".join(done.err.split())


@pytest.mark.slow
def test_a_sweep_compares_controllers_over_seeds(cli):
    study = (
        f"scenario = '{COMMUTE}'\ncontrollers = ['static', 'lookahead']\nseeds = 2\nsimulate = true"
    )
    Path("study.toml").write_text(study)
    words = "sweep", "study.toml", *SHORT, "--engine=fast", "--controller", PLUGIN, "--out=s"
    assert cli(*words).status == 0
    sweep = edgesim.load_sweep("s")
    assert sweep.algorithms == ["static", "lookahead", PLUGIN]
    assert all(run.figures["on_time_simulated"] > 0 for run in sweep.runs)
    assert "static,lookahead,migrations" in Path("s/differences.csv").read_text()
    assert "6 stored, 0 to do" in cli(*words).err


@pytest.mark.slow
@pytest.mark.parametrize(
    ("given", "flag"),
    [
        ("dynamics.schedule", "--placement=cloud"),
        ("placement.plan", "--controller=static"),
        ("placement.plan", "--set=dynamics.controller=static"),
    ],
)
def test_choosing_what_makes_the_plans_drops_those_given_for_good(cli, given, flag):
    assert cli("place", SCENARIOS / "three_node.toml", "--out=plain").status == 0
    tables = {
        "dynamics": "duration = 10\nslot = 5\ncontroller = 'reactive'\n",
        "placement": "algorithm = 'cloud'\n",
    }
    tables[given.split(".")[0]] += f"{given.split('.')[1]} = 'plain/plan.json'\n"
    system = (SCENARIOS / "three_node.toml").read_text().partition("[placement]")[0]
    Path("s.toml").write_text(system + "".join(f"\n[{k}]\n{v}" for k, v in tables.items()))
    placed = edgesim.place(edgesim.load("s.toml"))
    assert placed.findings.dynamics.controller == "given"
    assert cli("place", "s.toml", flag, "--out=one").status == 0
    again = edgesim.place(edgesim.load("one/scenario.toml"))
    assert again.schedule == edgesim.load_results("one").schedule != placed.schedule


def test_a_sweep_refuses_algorithms_that_would_not_run(cli):
    Path("study.toml").write_text(f"scenario = '{COMMUTE}'\nalgorithms = ['cloud', 'cluster_dl']")
    assert "controller lookahead uses none" in " ".join(cli("sweep", "study.toml").err.split())


def test_kinds_of_movement_are_stored_apart(tmp_path):
    axis = "[axes]\n'dynamics.mobility' = ['commute', 'waypoint']"
    (tmp_path / "study.toml").write_text(f"scenario = '{COMMUTE}'\n{axis}")
    assert len({run.key for run in read_study(tmp_path / "study.toml", {}, []).runs}) == 2


def test_a_first_slot_that_is_all_but_idle_needs_no_long_warm_up(tmp_path):
    bursts = {"kind": "bursty", "on": 2, "off": 2}
    settings = {"failures__enabled": True, "failures__mttr": 5, "simulation__arrivals": bursts}
    scenario = two_sites(tmp_path, (1e-12, 1), simulation__engine="fast", **settings)
    findings = edgesim.run(scenario, controller="static", jobs=1).findings
    requests = [slot.requests for slot in findings.dynamics.with_failures["fast"].slots]
    assert requests == pytest.approx([0, 3200], rel=0.15)
    assert not findings.warnings
