"""Stored results open whole, or are refused."""

import json
import shutil
from pathlib import Path

import pytest

import edgesim
from edgesim.sweep import study
from tests.support.problems import ROOT

FORMAT_1 = ROOT / "tests" / "format1"


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("results.json", '"format": 1', '"format": 2', "newer than this edgesim"),
        ("results.json", '"verdict": "agrees"', '"verdict": 1', "verdict = 1"),
        ("scenario.toml", "replica_cost = 0.1", "replica_cost = 0.2", "are not of one run"),
    ],
)
def test_stored_results_that_do_not_fit_are_refused(cli, file, old, new, message):
    shutil.copytree(ROOT / "results/example", "out")
    Path("out", file).write_text(Path("out", file).read_text("utf-8").replace(old, new), "utf-8")
    status, _, err = cli("report", "out")
    assert (status, message in err) == (2, True), err


def test_files_of_format_1_open_whole(cli, monkeypatch):
    """`tests/format1` is never written again: later releases must read it as it is."""
    shutil.copytree(FORMAT_1, "old")
    results = edgesim.load_results("old/run")
    stored = json.loads(Path("old/run/results.json").read_text("utf-8"))
    assert results.findings.model_dump(exclude_unset=True) == stored
    assert edgesim.place(results.scenario, plan="old/run/plan.json").plan == results.plan
    assert results.plan.headroom.any()
    assert len(edgesim.load_sweep("old/sweep").runs) == 4
    assert cli("report", "old/run").status == cli("report", "old/sweep").status == 0
    # A stored run is reused for as long as its revision of the results is the current one.
    monkeypatch.setattr(study, "REVISION", 1)
    assert "4 stored, 0 to do" in cli("sweep", "old/sweep.toml", "--out=old/sweep").err
