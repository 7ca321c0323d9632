"""The commands, their exit status, and the files that they leave."""

import json
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

import edgesim
from edgesim.report import files
from edgesim.simulation.engines.interface import Pace
from edgesim.simulation.engines.registry import ENGINES
from edgesim.simulation.phases import workers
from tests.support.problems import QUICK, QUICK_FLAGS, SCENARIOS, THREE_NODE


def results_of(folder):
    def refuse(constant):
        raise AssertionError(f"{constant} is not strict JSON")

    return json.loads(Path(folder, "results.json").read_text("utf-8"), parse_constant=refuse)


def untimed(folder):
    return {key: value for key, value in results_of(folder).items() if key != "timing"}


def contents(folder):
    return {file.name: file.read_bytes() for file in Path(folder).iterdir()}


def test_the_main_job_and_its_files(cli):
    assert cli("init", "mine").status == 0
    status, out, err = cli("mine.toml", *QUICK_FLAGS)
    assert status == 0
    assert "fault-free, simpy" in err
    assert out.splitlines()[-1] == f"Report: {Path('results/mine/report.html')}"
    assert len(out.splitlines()) <= 40
    figures = "response_times distributions miss_ratios availability placement front convergence"
    assert {f"{name}.png" for name in figures.split()} <= contents("results/mine").keys()

    results = results_of("results/mine")
    assert results["format"] == 1
    assert {"algorithm", "objectives", "evaluations", "lower_bound", "front"} <= results[
        "placement"
    ].keys()
    for engine in ("simpy", "fast"):
        steady, failures = (
            results[phase][engine]["apps"]["urllc0"] for phase in ("steady", "failures")
        )
        for each in (
            *(steady[key] for key in ("response_time", "processing_delay", "p99", "miss_ratio")),
            *(failures[key] for key in ("served", "on_time")),
            results["availability"]["apps"]["urllc0"],
        ):
            assert each.keys() >= {"predicted", "verdict"}
            assert each["low"] <= each["simulated"]
        assert results["timing"]["steady"][engine] > 0
    table = pd.read_csv("results/mine/apps.csv")
    row = table.query("app == 'urllc0' and engine == 'fast' and figure == 'p99'")
    assert row.simulated.item() == pytest.approx(steady["p99"]["simulated"])

    assert cli("results/mine/scenario.toml", "--out", "again", "--quiet", "--jobs=1").out == ""
    assert untimed("again") == untimed("results/mine")


@pytest.mark.slow
@pytest.mark.parametrize(
    "pace",
    [Pace(1, releases_gil=False), Pace(2e6, releases_gil=True)],
    ids=["processes", "threads"],
)
def test_the_number_of_cores_changes_nothing(monkeypatch, pace):
    monkeypatch.setattr(workers, "_READY_FROM", 0)
    for name, engine in ENGINES.items():
        monkeypatch.setitem(ENGINES, name, replace(engine, pace=pace))
    scenario = edgesim.load(
        SCENARIOS / "node_outage.toml",
        QUICK | {"failures.duration": 2100, "simulation.replications": 2},
    )
    one, two = (
        edgesim.run(scenario, jobs=n).findings.model_dump(exclude={"timing"}) for n in (1, 2)
    )
    assert one == two


@pytest.mark.slow
def test_place_writes_no_measurements_and_a_plan_can_be_reused(cli):
    assert cli("place", SCENARIOS / "paper.toml", "--set", "workload.apps=6", "--out=a").status == 0
    assert results_of("a").keys() == {"format", "placement", "timing"}
    front = results_of("a")["placement"]["front"]
    cli("place", "a/scenario.toml", "--plan=a/front.json", "--set=placement.pick=1", "--out=b")
    assert results_of("b")["placement"]["objectives"] == front[1]
    cli("place", "b/scenario.toml", "--out=c")
    assert untimed("c") == untimed("b")


def test_check_and_algorithms(cli):
    sizes = json.loads(cli("check", SCENARIOS / "paper.toml", "--json").out)
    assert sizes == {"nodes": 27, "links": 82, "apps": 50, "users": 10000}
    assert "mohga" in cli("algorithms").out


@pytest.mark.slow
def test_strict(cli):
    flags = [THREE_NODE, *QUICK_FLAGS, "--engine=fast", "--set=failures.enabled=false"]
    broken = "--set=simulation.service=deterministic"
    assert [
        cli(*flags, *more).status for more in (["--strict"], [broken], [broken, "--strict"])
    ] == [0, 0, 3]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["missing.toml"], "missing.toml: cannot read it"),
        (["plcae", "x.toml"], "Did you mean 'place'?"),
        ([THREE_NODE, "--set", "seed"], "write KEY=VALUE"),
        ([THREE_NODE, "--set", "seed.x=1"], "cannot set seed.x"),
        ([THREE_NODE, "--seed=-1"], "seed = -1"),
        ([THREE_NODE, "--jobs=0"], "jobs = 0"),
        ([THREE_NODE, "--engine=fast", "--trace"], "--trace records the SimPy engine"),
        ([THREE_NODE, "--out", THREE_NODE], "cannot write results there"),
        ([THREE_NODE, "--set=placement.pick=7"], "go from 0 to 0"),
        (
            [THREE_NODE, "--set=apps.0.demand.cpu.per_load=0"],
            "no stable plan exists for app 'control'",
        ),
    ],
)
def test_bad_input_exits_with_2(cli, arguments, message):
    status, _, err = cli(*arguments)
    assert (status, message in err) == (2, True), err
    assert not Path("results/three_node").exists()


@pytest.mark.parametrize(
    ("plan", "message"),
    [
        (
            {
                "replicas": {"control": ["bs"]},
                "flows": [{"app": "control", "source": "bs", "target": "bs", "rate": 3}],
            },
            "node 'bs' needs 4 of cpu for control but has 2",
        ),
        ({"replicas": {"control": ["cor"]}, "flows": []}, "no node 'cor'. Did you mean 'core'?"),
        ({"replicas": {}, "flows": []}, "app 'control' has 0 replicas"),
        ({"replicas": {}}, "flows: is missing"),
        ({"format": 2}, "newer than this edgesim"),
        ([], "must hold a JSON object"),
    ],
)
def test_a_bad_plan_exits_with_2(cli, plan, message):
    Path("plan.json").write_text(json.dumps(plan))
    status, _, err = cli(THREE_NODE, "--plan", "plan.json")
    assert (status, message in err, "plan.json" in err) == (2, True, True), err


@pytest.mark.slow
@pytest.mark.parametrize("trouble", [KeyboardInterrupt(), OSError(28, "No space left on device")])
def test_a_failed_run_leaves_earlier_results_whole(cli, monkeypatch, trouble):
    def fail_halfway(results, output):
        (output.staging / "results.json").write_text("half")
        raise trouble

    cli("place", THREE_NODE, "--out=out")
    before = contents("out")
    monkeypatch.setattr(files, "write_numbers", fail_halfway)
    monkeypatch.delenv("EDGESIM_DEBUG")
    assert cli("place", THREE_NODE, "--out=out", "--seed=2").status == 1
    assert contents("out") == before


def test_neither_init_nor_results_replace_a_scenario(cli):
    Path("scenario.toml").write_text("# mine")
    assert cli("init", "scenario").status == cli("place", "scenario.toml", "--out=.").status == 2
    assert Path("scenario.toml").read_text() == "# mine"
