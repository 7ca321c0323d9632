"""No file of the user's is replaced, moved or removed, whatever its name."""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import edgesim
from edgesim.core.writing import scratch_folder
from edgesim.report.tables import all_tables, table_names
from tests.support.problems import QUICK, THREE_NODE
from tests.support.timed_cases import two_sites

pytestmark = pytest.mark.usefixtures("without_figures")

PLACE = ["place", THREE_NODE, "--placement=cloud", "--out=out"]
READ_BACK = ["scenario.toml", "results.json", "front.json"]
OTHERS = ["plan.json", "nodes.csv", "flows.csv", "report.html"]
on_unix = pytest.mark.skipif(sys.platform == "win32", reason="needs Unix's signals and limits")


def contents(folder="out"):
    return {file.name: file.read_bytes() for file in Path(folder).iterdir() if file.is_file()}


@pytest.mark.parametrize("name", OTHERS)
def test_a_changed_file_stays_and_the_new_one_takes_another_name(cli, name):
    cli(*PLACE)
    Path("out", name).write_text("mine")
    beside = name.replace(".", ".new-1.")
    for _ in range(2):
        status, _, err = cli(*PLACE)
        assert (status, err.count(f"This run's is {beside}")) == (0, 1), err
    assert contents()[name] == b"mine"
    assert [each for each in contents() if ".new-" in each] == [beside]


@pytest.mark.parametrize("name", READ_BACK)
def test_the_folder_is_refused_if_that_file_can_take_no_other_name(cli, name):
    cli(*PLACE)
    results = edgesim.load_results("out")
    Path("out", name).write_text("mine")
    before = contents()
    status, _, err = cli(*PLACE)
    assert (status, f"{name}: the results would replace it" in err) == (2, True)
    with pytest.raises(edgesim.InputError, match=name):
        edgesim.save(results, "out")
    assert contents() == before


def test_a_file_that_is_changed_during_the_run_stays_too(cli, monkeypatch):
    cli(*PLACE)
    Path("late.py").write_text(
        "import edgesim, pathlib\n"
        "def place(problem, rng):\n"
        "    pathlib.Path('out/results.json').write_text('mine')\n"
        "    return edgesim.Plan.from_flows(problem, [(0, 0, 2, 3)])\n"
    )
    monkeypatch.delenv("EDGESIM_DEBUG")
    assert cli("place", THREE_NODE, "--placement=late.py:place", "--out=out").status == 1
    assert contents()["results.json"] == b"mine"
    assert edgesim.load_results("out/new-run-1").findings.placement.algorithm == "late.py:place"


def test_a_file_that_says_the_same_does_not_become_edgesims(cli):
    cli("place", THREE_NODE, "--placement=cloud", "--out=other")
    Path("out").mkdir()
    shutil.copy("other/flows.csv", "out")
    assert "flows" not in cli(*PLACE).err
    cli("place", THREE_NODE, "--placement=cluster_dl", "--out=out")
    assert contents()["flows.csv"] == contents("other")["flows.csv"]


@on_unix
def test_links_and_folders_stay(cli):
    Path("out/flows.csv").mkdir(parents=True)
    Path("out/nodes.csv").symlink_to("nowhere")
    assert cli(*PLACE).status == 0
    assert (Path("out/flows.csv").is_dir(), Path("out/nodes.csv").is_symlink()) == (True, True)
    assert {"flows.new-1.csv", "nodes.new-1.csv"} <= contents().keys()


def test_a_run_may_start_from_its_own_folder(cli):
    cli("place", THREE_NODE, "--placement=cloud", "--set=network.bandwidth=1Gb/s", "--out=out")
    assert cli("place", "out/scenario.toml", "--plan=out/plan.json", "--out=out").status == 0
    err = cli(*PLACE).err
    assert "Left from an earlier run, and not about this one: links.csv" in err


def test_but_an_earlier_table_that_is_now_an_input_is_not_replaced(cli):
    cli("place", THREE_NODE, "--placement=cloud", "--set=network.bandwidth=1Gb/s", "--out=out")
    Path("s.toml").write_text(
        '[network]\npath = "out/links.csv"\n[workload]\napps = 3\nusers = 30\n'
    )
    status, _, err = cli("place", "s.toml", "--out=out")
    assert (status, "links.csv: the run reads it" in err) == (2, True), err


def test_a_plan_that_the_scenario_names_is_an_input(cli):
    cli(*PLACE)
    shutil.copy(THREE_NODE, "s.toml")
    shutil.copy("out/plan.json", ".")
    status, _, err = cli("place", "s.toml", "--set=placement.plan=plan.json", "--out=.")
    assert (status, "plan.json: the run reads it" in err) == (2, True), err


def test_the_copy_of_a_trace_leaves_the_trace_alone(tmp_path):
    trace = tmp_path / "arrivals-1.csv"
    trace.write_text("time\n0\n0.3\n0.7\n")
    changes = {"simulation.arrivals": {"kind": "trace", "path": str(trace)}}
    edgesim.save(edgesim.place(edgesim.load(THREE_NODE, changes), "cloud"), tmp_path)
    trace.write_text("changed since")
    assert edgesim.load_results(tmp_path).scenario.simulation.arrivals.path == (
        "arrivals-1.new-1.csv"
    )


@pytest.mark.slow
@pytest.mark.parametrize("stage", [edgesim.place, edgesim.run])
def test_the_tables_are_known_beforehand(stage, tmp_path):
    static = edgesim.load(THREE_NODE, QUICK | {"network.bandwidth": "1 Gb/s"})
    for scenario in (static, two_sites(tmp_path, loads=(1.0, 0.5))):
        written = all_tables(stage(scenario, jobs=1))
        # Whether anything migrates shows only in the run.
        expected = set(table_names(scenario, stage is edgesim.run))
        assert expected - {"migrations"} <= set(written) <= expected


@on_unix
def test_what_a_killed_run_leaves_goes_with_the_next_and_nothing_else_does(cli):
    Path("out/.unfinished-notes").mkdir(parents=True)
    program = (
        "import os, pathlib\nfrom edgesim.core.writing import scratch_folder\n"
        "with scratch_folder(pathlib.Path('out')):\n    os.kill(os.getpid(), 9)"
    )
    assert subprocess.run([sys.executable, "-c", program]).returncode == -signal.SIGKILL
    assert len(list(Path("out").iterdir())) == 2
    with scratch_folder(Path("out")) as in_use:
        assert cli(*PLACE).status == 0
        assert in_use.is_dir()
    assert [each.name for each in Path("out").glob(".unf*")] == [".unfinished-notes"]


def test_nothing_is_in_the_folder_while_the_work_goes_on(cli):
    Path("look.py").write_text(
        "import edgesim, os\n"
        "def place(problem, rng):\n"
        "    assert os.listdir('out') == []\n"
        "    return edgesim.Plan.from_flows(problem, [(0, 0, 2, 3)])\n"
    )
    assert cli("place", THREE_NODE, "--placement=look.py:place", "--out=out").status == 0


@on_unix
def test_a_write_that_fails_names_its_file(tmp_path):
    import resource

    results = edgesim.place(edgesim.load(THREE_NODE), "cloud")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, limits[1]))
    try:
        with pytest.raises(OSError, match="File too large") as failure:
            edgesim.save(results, tmp_path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert failure.value.filename == os.fspath(tmp_path / "scenario.toml")
    assert list(tmp_path.iterdir()) == []
