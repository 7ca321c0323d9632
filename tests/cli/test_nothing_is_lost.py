"""A finished run survives its figures, a file that is in use, and the user's settings."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import matplotlib as mpl
import numpy as np
import psutil
import pytest

import edgesim
from edgesim.report.plots import plans
from tests.support.problems import SCENARIOS, THREE_NODE


def contents(folder):
    return {file.name: file.read_bytes() for file in Path(folder).iterdir() if file.is_file()}


def test_one_bad_figure_spoils_nothing_else(cli, monkeypatch):
    def broken(results, ax):
        assert edgesim.load_results("out").plan == results.plan
        raise ValueError("no room")

    monkeypatch.setattr(plans, "placement", broken)
    status, _, err = cli("place", THREE_NODE, "--out=out")
    assert (status, "Could not draw placement.png (ValueError: no room)" in err) == (0, True), err
    assert {"front.png", "nodes.csv"} <= contents("out").keys() - {"placement.png"}
    assert "Could not draw placement.png" in Path("out/report.html").read_text("utf-8")


def test_ctrl_c_while_drawing_leaves_the_numbers(cli, monkeypatch):
    def interrupted(results, ax):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(plans, "front", interrupted)
        assert cli("place", THREE_NODE, "--out=out").status == 1
    assert "have not been drawn" in Path("out/report.html").read_text("utf-8")
    assert cli("report", "out").status == 0
    assert "front.png" in contents("out")


@pytest.mark.slow
@pytest.mark.parametrize(
    "backend", ["module://matplotlib_inline.backend_inline", "module://absent", "absent"]
)
def test_the_users_back_end_has_no_say(tmp_path, backend):
    command = [sys.executable, "-m", "edgesim", "place", THREE_NODE, "--out", tmp_path, "--quiet"]
    done = subprocess.run(command, env=os.environ | {"MPLBACKEND": backend}, capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")
    assert (tmp_path / "placement.png").exists()


def test_nor_have_the_users_styles(tmp_path):
    results = edgesim.place(edgesim.load(THREE_NODE))
    edgesim.save(results, tmp_path / "plain")
    with mpl.rc_context({"text.usetex": True, "font.family": "absent", "savefig.bbox": "tight"}):
        assert edgesim.save(results, tmp_path / "styled") == []
        assert mpl.rcParams["text.usetex"]
    assert contents(tmp_path / "styled") == contents(tmp_path / "plain")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["nodes.csv", "results.json", "front.png", "report.html"])
def test_a_file_in_use_leaves_the_old_run_whole_and_the_new_one_beside_it(cli, monkeypatch, name):
    def replace(source, target):
        if Path("out", name).resolve() in (Path(source).resolve(), Path(target).resolve()):
            raise PermissionError(13, "Access is denied", str(source), None, str(target))
        real(source, target)

    cli("place", THREE_NODE, "--out=out")
    Path("out/flows.csv").write_text("edited")
    before = contents("out")
    real = os.replace
    monkeypatch.setattr(os, "replace", replace)
    monkeypatch.delenv("EDGESIM_DEBUG")
    status, _, err = cli("place", THREE_NODE, "--placement=cloud", "--out=out")
    assert (status, f"cannot replace {name}" in err, str(Path("out/new-run-1")) in err) == (
        1,
        True,
        True,
    ), err
    assert contents("out") == before
    assert edgesim.load_results("out/new-run-1").findings.placement.algorithm == "cloud"
    assert {"report.html", "nodes.csv", "front.png"} <= contents("out/new-run-1").keys()


def test_a_file_that_is_opened_while_drawing_still_leaves_a_whole_run(tmp_path, monkeypatch):
    def replace(source, target):
        if Path(target) == tmp_path / "front.png":
            raise PermissionError(13, "Access is denied", str(source), None, str(target))
        real(source, target)

    results = edgesim.place(edgesim.load(THREE_NODE))
    real = os.replace
    monkeypatch.setattr(os, "replace", replace)
    with pytest.raises(OSError, match="lacks this run's figures, and the new files are in"):
        edgesim.save(results, tmp_path)
    assert edgesim.load_results(tmp_path / "new-run-1").findings == results.findings
    assert {"front.png", "nodes.csv", "report.html"} <= contents(tmp_path / "new-run-1").keys()


@pytest.mark.slow
def test_ctrl_c_stops_the_solver(tmp_path):
    """The solver would go on for minutes. `benchmarks/interrupt.py` times the stop."""
    flags = ["--placement=milp", "--set=placement.time_limit=1h", f"--out={tmp_path / 'out'}"]
    flags += ["--seed=103"]
    command = [sys.executable, "-m", "edgesim", "place", SCENARIOS / "paper.toml", *flags]
    process = psutil.Popen(
        command,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    try:
        assert b"placing" in process.stderr.readline()
        while not any(t.user_time > 1 and t.id != process.pid for t in process.threads()):
            assert process.poll() is None
            time.sleep(0.1)
        process.send_signal(signal.SIGINT)
        assert (process.wait(120), b"interrupted" in process.stderr.read()) == (1, True)
    finally:
        process.stderr.close()
        if process.poll() is None:
            process.kill()


def test_options_that_toml_cannot_hold_reach_the_plugin_and_the_run_is_saved(tmp_path):
    def mine(problem, rng, rounds, weights, limit, steps):
        assert (type(rounds), weights.sum(), limit, type(steps[0])) == (int, 3, None, float)
        return edgesim.Plan.from_flows(problem, [(0, 0, 2, 3)])

    options = {
        "rounds": np.int64(3),
        "weights": np.ones(3),
        "limit": None,
        "steps": [np.float32(1)],
    }
    with pytest.warns(edgesim.InputWarning, match="cannot hold the value of weights, limit"):
        scenario = edgesim.load(THREE_NODE, {"placement.options": options})
    results = edgesim.place(scenario, mine)
    assert edgesim.save(results, tmp_path) == []
    again = edgesim.load(tmp_path / "scenario.toml")
    assert again.placement.options == {"rounds": 3, "steps": [1]}
    assert edgesim.place(again).plan == results.plan


@pytest.mark.slow
def test_a_plugin_may_use_joblib_on_its_own_functions(cli):
    Path("mine.py").write_text(
        "import edgesim\nfrom joblib import Parallel, delayed\n"
        "def on_cloud(problem): return edgesim.Plan.from_flows(problem, [(0, 0, 2, 3)])\n"
        "def place(problem, rng): return Parallel(2)(delayed(on_cloud)(problem) for _ in 'ab')\n"
    )
    assert cli("place", THREE_NODE, "--placement=mine.py:place", "--out=out").status == 0
    assert json.loads(Path("out/plan.json").read_text())["replicas"] == {"control": ["cloud"]}
