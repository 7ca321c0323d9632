"""The answer with which a run begins, and the figures at the users' own load."""

import math
import re
import shlex
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest
import tomli_w

import edgesim
from edgesim.report.opening.lines import opening
from edgesim.report.text_table import TextTable
from edgesim.sweep.columns import metrics_of
from tests.support.pages import FLOWS, TOWN
from tests.support.problems import QUICK, QUICK_FLAGS, THREE_NODE

pytestmark = pytest.mark.usefixtures("without_figures")
FAST = QUICK | {"simulation.engine": "fast"}
CALM = FAST | {"failures.enabled": False}


def one_station(name="app"):
    """Its users send 0.25 per ms, and the plan has μ = 2 for 1 per ms."""
    app = {"name": name, "class": name, "deadline": 2, "rate": 0.25, "work": 1, "users": {"bs": 1}}
    app["demand"] = {"cpu": {"per_load": 1, "base": 1}}
    nodes = [{"name": "bs"}, {"name": "cloud", "tier": "cloud"}]
    links = [{"ends": ["bs", "cloud"], "delay": 50}]
    return {"network": {"nodes": nodes, "links": links}, "apps": [app]}


def run(overrides, **keywords):
    scenario = edgesim.load(one_station(), overrides)
    plan = edgesim.Plan.from_flows(scenario.problem, [(0, "bs", "bs", 1)])
    return edgesim.run(scenario, plan=plan, jobs=1, **keywords)


def test_the_own_load_is_simulated_where_rounding_adds_much(tmp_path):
    results = run(CALM | {"simulation.fast_budget": 2e7})
    own = results.findings.own_load.apps["app"]
    assert own.load == 0.25
    assert own.late.value == pytest.approx(math.exp(-1.75 * 2), rel=0.15)
    assert own.response_time.value == pytest.approx(1 / 1.75, rel=0.05)
    first, load, at_own, *_ = opening(results)
    assert first.startswith("Deadlines are missed: 13.")
    assert "4 times the users' load" in load
    assert at_own.endswith("0 apps at risk, not 1.")
    edgesim.save(results, tmp_path)
    assert edgesim.load_results(tmp_path).findings == results.findings
    assert pd.read_csv(tmp_path / "own_load.csv").late[0] == pytest.approx(own.late.value)


@pytest.mark.parametrize(
    "overrides",
    [{"simulation.load": "actual"}, {"simulation.apps.app.load": "actual"}, {"apps.0.rate": 0.95}],
    ids=str,
)
def test_it_is_not_where_little_is_added(overrides):
    results = run(CALM | overrides)
    assert (results.findings.own_load, len(opening(results))) == (None, 5)


def test_a_multiplier_stays_when_the_rounding_goes():
    results = run(CALM | {"simulation.load_multiplier": 1.2})
    assert results.findings.own_load.whole.load == pytest.approx(0.3)
    _, load, at_own, *_ = opening(results)
    assert "4.8 times the users' load" in load
    assert at_own.startswith("At 1.2 times the users' load")


def test_results_without_that_run_say_how_to_get_it():
    results = run(CALM)
    earlier = replace(results, findings=results.findings.model_copy(update={"own_load": None}))
    assert "--set simulation.load=actual" in opening(earlier)[2]


@pytest.mark.parametrize(
    ("overrides", "start", "at_risk"),
    [
        ({"apps.0.deadline": 4}, "Deadlines are met:", 0),
        ({"apps.0.deadline": 4, "model.deadline_percentile": 0.995}, "Deadlines are missed:", 1),
        ({"apps.0.on_time": 0.8}, "The target on_time, which counts failures, is not checked", 0),
        ({"apps.0.deadline": 4, "failures.enabled": True}, "Deadlines are met only while", 1),
        ({"simulation.load_multiplier": 2.5}, "Deadlines are missed: a queue grows", 1),
    ],
    ids=str,
)
def test_at_risk_goes_by_the_target(overrides, start, at_risk):
    scenario = edgesim.load(one_station(), CALM | {"failures.mttr": 20} | overrides)
    # With headroom of its own, a plan gets none for a percentile.
    plan = edgesim.Plan.from_flows(scenario.problem, [(0, 0, 0, 1)], headroom=[(0, 0, 1e-9)])
    lines = opening(edgesim.run(scenario, plan=plan, jobs=1))
    assert lines[0].startswith(start)
    assert lines[-2].startswith(f"{at_risk} of 1 app at risk")


def test_a_small_overloaded_flow_is_a_miss():
    scenario = one_station()
    scenario["apps"][0] |= {"deadline": 200, "rate": 1, "users": {"bs": 1, "cloud": 60}}
    changes = {"apps.0.demand.cpu": {"per_load": 3, "base": 0}, "simulation.load_multiplier": 1.5}
    scenario = edgesim.load(scenario, CALM | changes | {"apps.0.demand.cpu.per_load": 1.2})
    flows = [(0, "bs", "bs", 1), (0, "cloud", "cloud", 60)]
    plan = edgesim.Plan.from_flows(scenario.problem, flows, headroom=[(0, "cloud", 60)])
    first, *_, worst, _ = opening(edgesim.run(scenario, plan=plan, jobs=1))
    assert first.startswith("Deadlines are missed: a queue grows without end, so 1.64% end up")
    assert worst.startswith("1 of 1 app at risk")


def test_a_mean_above_its_deadline_is_a_miss_however_few_are_late():
    scenario = one_station()
    scenario["apps"][0] |= {"deadline": 1.2, "rate": 1, "users": {"bs": 40}}
    roomy = {"apps.0.demand.cpu.base": 10, "network.nodes.bs.capacity.cpu": 50}
    scenario = edgesim.load(scenario, CALM | roomy)
    plan = edgesim.Plan.from_flows(scenario.problem, [(0, "bs", "bs", 39), (0, "bs", "cloud", 1)])
    first, *_, worst, _ = opening(edgesim.run(scenario, plan=plan, jobs=1))
    assert first.startswith("Deadlines are missed: 2.")
    assert "(edgesim's default limit is 5%), with a mean of 1.3" in worst


def test_a_few_requests_at_the_own_load_settle_nothing():
    short = {"simulation.duration": 20, "simulation.replications": 2, "apps.0.deadline": 6}
    at_own = opening(run(CALM | short))[2]
    assert "perhaps no app at risk" in at_own
    assert at_own.endswith("That is rough, since the run was short.")


def test_a_trace_is_named_as_the_load(tmp_path):
    (tmp_path / "t.csv").write_text("time\n" + "\n".join(f"{k} ms" for k in range(0, 3000, 3)))
    trace = {"kind": "trace", "path": str(tmp_path / "t.csv")}
    load = opening(run(CALM | {"simulation.arrivals": trace}))[1]
    assert "a trace gives the load of app, unknown to the plan" in load


@pytest.mark.parametrize(
    ("overrides", "advice"),
    [
        ({"apps.0.on_time": 0.8}, "--set failures.enabled=true"),
        ({"simulation.duration": 300, "apps.0.on_time": 0.88}, "a longer simulation.duration"),
        (
            {"failures.enabled": True, "failures.elastic": True, "apps.0.deadline": 4},
            "--set failures.elastic=false",
        ),
    ],
    ids=str,
)
def test_the_next_step_goes_with_the_options_in_use(overrides, advice):
    scenario = edgesim.load(one_station(), CALM | {"failures.mttr": 20} | overrides)
    plan = edgesim.Plan.from_flows(scenario.problem, [(0, 0, 0, 1)], headroom=[(0, 0, 1e-9)])
    assert advice in opening(edgesim.run(scenario, plan=plan, jobs=1))[-1]


def test_a_sweep_has_the_share_on_time_in_overload():
    assert metrics_of(run(CALM | {"simulation.load_multiplier": 2.5}))["on_time_simulated"] == 0


def test_an_overloaded_link_is_named_with_all_the_requests_behind_it():
    scenario = edgesim.load(TOWN, CALM | {"network.bandwidth": "20 Mb/s"})
    results = edgesim.run(scenario, plan=edgesim.Plan.from_flows(scenario.problem, FLOWS), jobs=1)
    *_, worst, step = opening(results)
    assert "The worst is maps: 100% late" in worst
    assert worst.endswith("an overloaded link.")
    assert "bandwidth" in step


def test_a_plan_that_was_not_simulated_says_so_at_both_loads():
    scenario = edgesim.load(one_station())
    first, _, own, _ = opening(edgesim.place(scenario))
    assert f"It was not simulated. The model expects {math.exp(-2):.1%}" in first
    assert f"{math.exp(-3.5):.2%} late" in own


@pytest.mark.slow
def test_the_suggested_flags_give_a_better_plan(cli):
    roomy = [f"--set=network.nodes.{node}.capacity.cpu=20" for node in ("bs", "core")]
    flags = [*QUICK_FLAGS, "--engine=fast", *roomy]
    before = cli(THREE_NODE, *flags).out
    suggested = shlex.split(re.search(r"Next: .*?with (--.*)\.\n", before)[1])
    after = cli(THREE_NODE, *flags, *suggested).out
    shares = [float(re.search(r"with failures ([\d.]+)%", out)[1]) for out in (before, after)]
    assert shares[1] < shares[0] / 2


def test_no_name_is_cut_short_at_80_columns(cli, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    name = "augmented-reality-for-the-whole-of-the-harbour"
    Path("s.toml").write_text(tomli_w.dumps(one_station(name)))
    out = cli("s.toml", *QUICK_FLAGS).out
    assert out.splitlines().count(name) == 3  # as a class in both tables, and as the worst app
    rows = [line for line in out.splitlines() if line.endswith(("agrees", "inconclusive"))]
    assert max(map(len, rows)) <= 80


def test_a_table_gives_up_its_gaps_then_its_headings_and_then_the_room_for_names():
    table = TextTable("site", "late requests")
    table.add_row("Huddersfield", "1.5%")

    def lines(room):
        return [line.plain for line in table.lines(room)]

    assert lines(80) == ["site          late requests", "Huddersfield           1.5%"]
    assert lines(21) == ["                 late", "site         requests", "Huddersfield     1.5%"]
    assert lines(18)[2:] == ["Huddersfield", "              1.5%"]


@pytest.mark.slow
def test_a_sweep_shows_what_was_measured_and_at_what_load(cli, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    Path("s.toml").write_text(tomli_w.dumps(one_station()))
    study = {"scenario": "s.toml", "algorithms": ["cluster_dl"], "simulate": True, "set": FAST}
    Path("study.toml").write_text(tomli_w.dumps(study | {"axes": {"apps.app.rate": [0.25, 1]}}))
    out = cli("sweep", "study.toml", "--jobs=1").out
    runs = pd.read_csv("results/study/runs.csv")
    assert list(runs.load_factor) == [4, 1]
    assert list(runs["own_load.on_time_simulated"].isna()) == [False, True]
    row = next(line for line in out.splitlines() if line.startswith("0.25"))
    measured = 100 * runs.loc[0, ["on_time_simulated", "on_time_with_failures_simulated"]]
    assert list(map(float, row.split()[-2:])) == pytest.approx(list(measured), abs=0.06)
    assert len(row) <= 80
    assert "It was measured at 1 to 4 times the users' load." in out
