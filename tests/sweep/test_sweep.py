"""Sweeps: their tables, and that nothing is lost or reused when it should not be."""

import json
import logging
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import psutil
import pytest
from scipy import stats

import edgesim
from edgesim.sweep import store
from edgesim.sweep.study import read_study
from tests.support.problems import QUICK, SCENARIOS, THREE_NODE

pytestmark = pytest.mark.usefixtures("without_figures")

BASE = "[network]\nrows = 2\ncolumns = 2\n[workload]\nusers = 3000\n[placement]\ngenerations = 3\n"
SWEEP = """scenario = "paper.toml"
algorithms = ["cloud", "mohga"]
seeds = 3
simulate = false

[axes]
"workload.apps" = [6, 9]
"""
# It waits while a file is there, so that a test can stop the sweep at a known point.
PLUGIN = """import os, time
from pathlib import Path
import edgesim
from helper import TARGET

def place(problem, rng):
    gate = Path({gate!r})
    while len(problem.apps) == 9 and gate.exists():
        gate.with_name(f"waiting-{{os.getpid()}}").touch()
        time.sleep(0.02)
    loads = problem.planned_load
    flows = [(a, u, TARGET, q) for a, row in enumerate(loads) for u, q in enumerate(row)]
    return edgesim.Plan.from_flows(problem, flows)
"""
COMMAND = ["sweep", "sweep.toml", "--placement=mine.py:place"]


def write_study(folder):
    (folder / "paper.toml").write_text(BASE)
    (folder / "sweep.toml").write_text(SWEEP)
    (folder / "mine.py").write_text(PLUGIN.format(gate=str(folder / "gate")))
    (folder / "helper.py").write_text("TARGET = 'cloud'\n")


@pytest.fixture
def study(tmp_path, cli):
    write_study(tmp_path)


def runs_in(folder):
    table = pd.read_csv(Path(folder, "runs.csv"), dtype=str)
    return table.drop(columns=[name for name in table if name.endswith("seconds")]).to_csv()


def started(*arguments, cwd=None):
    command = [sys.executable, "-m", *arguments]
    return psutil.Popen(command, cwd=cwd, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


def waiting_processes():
    return [int(file.name.split("-")[1]) for file in Path().glob("waiting-*")]


@pytest.fixture(scope="module")
def one_process(tmp_path_factory):
    folder = tmp_path_factory.mktemp("one")
    write_study(folder)
    assert started("edgesim", *COMMAND, "--jobs=1", "--out=out", cwd=folder).wait() == 0
    return folder / "out"


@pytest.mark.slow
def test_the_tables_against_single_runs_and_scipy(one_process):
    runs = pd.read_csv(one_process / "runs.csv").set_index(["workload.apps", "algorithm", "seed"])
    runs = runs.sort_index()
    assert len(runs) == 2 * 3 * 3
    scenario = edgesim.load(one_process.parent / "paper.toml", {"workload.apps": 9, "seed": 2})
    alone = edgesim.place(scenario).findings.placement.objectives
    assert runs.loc[9, "mohga", 2][list(alone)].to_dict() == pytest.approx(alone)
    cloud, mohga, mine = (runs.cost[9, name] for name in ("cloud", "mohga", "mine.py:place"))
    assert cloud.tolist() == mine.tolist()

    chosen = "`workload.apps` == 9 and algorithm == 'cloud' and metric == 'cost'"
    summary = pd.read_csv(one_process / "summary.csv").query(chosen).iloc[0]
    assert (summary.low, summary.high) == pytest.approx(
        stats.ttest_1samp(cloud, 0).confidence_interval()
    )
    gap = (
        pd.read_csv(one_process / "differences.csv").query(f"{chosen} and minus == 'mohga'").iloc[0]
    )
    assert (gap.low, gap.high) == pytest.approx(stats.ttest_rel(cloud, mohga).confidence_interval())
    assert (one_process / "cost-by-workload.apps.png").exists()


@pytest.mark.slow
@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGKILL])
def test_a_stopped_sweep_resumes_on_two_processes_with_the_same_table(
    cli, study, one_process, stop
):
    Path("gate").touch()
    sweep = started("edgesim", *COMMAND, "--jobs=2", "--out=out")
    wait_until(lambda: len(waiting_processes()) == 2)
    workers = [psutil.Process(pid) for pid in waiting_processes()]
    sweep.send_signal(stop)
    assert sweep.wait() != 0
    wait_until(lambda: not any(w.is_running() and w.status() != "zombie" for w in workers))
    Path("gate").unlink()
    status, _, err = cli(*COMMAND, "--jobs=2", "--out=out")
    assert (status, "18 runs: 13 stored, 5 to do" in err, " left" in err) == (0, True, True), err
    assert runs_in("out") == runs_in(one_process)


@contextmanager
def cluster(folder):
    """A real scheduler and two workers on loopback. Their folder has none of the sweep's files."""
    import distributed  # the quick tests go without it

    folder.mkdir()
    local = ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
    local.append(f"--scheduler-file={folder / 'scheduler.json'}")
    processes = [started("distributed.cli.dask_scheduler", "--port=0", *local, cwd=folder)]
    try:
        for _ in range(2):
            worker = "distributed.cli.dask_worker", "--nthreads=1", "--no-nanny"
            processes.append(started(*worker, *local, cwd=folder))
        with distributed.Client(scheduler_file=folder / "scheduler.json", timeout=120) as client:
            client.wait_for_workers(2, timeout=120)
            address = client.scheduler.address
        yield address
    finally:
        for process in processes:
            if process.poll() is None:
                process.kill()
            process.wait()


@pytest.mark.slow
def test_on_dask_with_a_worker_killed_on_the_way(study, one_process, tmp_path, monkeypatch):
    # Or the scheduler may try to reach the dead worker for half a minute.
    monkeypatch.setenv("DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT", "8s")
    Path("gate").touch()
    with cluster(tmp_path / "elsewhere") as address:
        sweep = started("edgesim", *COMMAND, "--scheduler", address, "--out=out")
        psutil.Process(wait_until(waiting_processes)[0]).kill()
        Path("gate").unlink()
        assert sweep.wait(120) == 0
    assert runs_in("out") == runs_in(one_process)


@pytest.mark.slow
def test_on_dask_a_run_that_only_waited_behind_a_deadly_one_is_not_blamed(cli, study):
    import dask
    import distributed

    Path("bad.py").write_text(
        "import os, time\ndef place(problem, rng): time.sleep(1), os._exit(9)\n"
    )
    algorithms = '[{ algorithm = "bad.py:place", seeds = 1 }, "cloud"]'
    Path("sweep.toml").write_text(f'scenario = "paper.toml"\nseeds = 3\nalgorithms = {algorithms}')
    local = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.CRITICAL}
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        distributed.LocalCluster(n_workers=1, threads_per_worker=1, **local) as restarting,
    ):
        flags = (
            "--placement=bad.py:place",
            f"--scheduler={restarting.scheduler_address}",
            "--out=out",
        )
        assert cli("sweep", "sweep.toml", *flags).status == 1
    failed = pd.read_csv("out/runs.csv").dropna(subset="error")
    assert (failed.algorithm.tolist(), failed.error.tolist()) == (
        ["bad.py:place"],
        ["its worker died"],
    )


@pytest.mark.slow
def test_a_failed_run_or_a_dead_worker_is_reported_and_the_rest_go_on(cli, study):
    Path("bad.py").write_text(
        "import os\ndef place(problem, rng):\n"
        "    os._exit(9) if len(problem.apps) == 6 else 1 / 0\n"
    )
    Path("sweep.toml").write_text(SWEEP.replace("seeds = 3", "seeds = 1"))
    status, _, err = cli("sweep", "sweep.toml", "--placement=bad.py:place", "--jobs=1", "--out=out")
    assert (status, "2 of 6 runs failed" in err) == (1, True)
    runs = pd.read_csv("out/runs.csv")
    died, raised = runs.error.dropna()
    assert (died, "ZeroDivisionError" in raised) == ("its worker died", True)
    assert runs.cost.notna().sum() == 4


@pytest.mark.slow
def test_after_a_full_disk_or_a_damaged_record_only_the_missing_runs_are_done(
    cli, study, monkeypatch
):
    def fill_up(descriptor):
        if len(list(Path("out/runs").glob("*.json"))) == 4:
            raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(store.os, "fsync", fill_up)
        patch.delenv("EDGESIM_DEBUG")
        status, _, err = cli("sweep", "sweep.toml", "--jobs=1", "--out=out")
    assert (status, "No space left" in err) == (1, True)
    records = sorted(Path("out/runs").iterdir())
    records[0].write_text("{")
    assert "3 stored, 9 to do" in cli("sweep", "sweep.toml", "--jobs=1", "--out=out").err
    records[0].write_text(json.dumps({"format": 2, "figures": {}}))
    assert "newer than this edgesim" in cli("sweep", "sweep.toml", "--out=out").err


@pytest.mark.parametrize(
    ("file", "old", "new", "changed"),
    [
        ("paper.toml", "[workload]", "# a remark\n[workload]", 0),
        ("sweep.toml", "[6, 9]", "[9, 7]", 9),
        ("paper.toml", "3000", "3001", 18),
        ("sites.csv", "5,5,9", "5,5,8", 18),
        ("mine.py", "0.02", "0.03", 6),
        ("helper.py", "cloud", "core", 6),
    ],
)
def test_what_a_change_makes_stale(study, file, old, new, changed):
    def keys():
        return {run.key for run in read_study(Path("sweep.toml"), {}, ["mine.py:place"]).runs}

    Path("sites.csv").write_text("x,y,cpu\n0,0,\n5,5,9\n")
    Path("paper.toml").write_text(BASE.replace("rows = 2\ncolumns = 2", "path = 'sites.csv'"))
    before = keys()
    Path(file).write_text(Path(file).read_text().replace(old, new))
    assert len(keys() - before) == changed


@pytest.mark.slow
def test_keys_that_vary_together_and_a_simulated_sweep(cli):
    settings = "".join(f"{key} = {value}\n" for key, value in QUICK.items())
    Path("sweep.toml").write_text(
        f"scenario = '{THREE_NODE}'\nsimulate = true\n[set]\n{settings}"
        "[axes]\nfailures.failover = ['none', 'nearest']\n"
        "[[together]]\n'apps.0.max_replicas' = [2, inf]\n'failures.mttr' = ['10 ms', '20 ms']\n"
    )
    assert cli("sweep", "sweep.toml", "--jobs=1").status == 0
    runs = pd.read_csv("results/sweep/runs.csv")
    assert runs["apps.0.max_replicas"].tolist() == [2, float("inf")] * 2
    assert runs["failures.mttr"].tolist() == ["10 ms", "20 ms"] * 2
    assert runs.on_time_predicted[0] == pytest.approx(1 - 0.0393, abs=1e-4)
    assert runs.on_time_simulated.tolist() == pytest.approx(
        runs.on_time_predicted.tolist(), abs=0.003
    )
    assert runs.served_with_failures_simulated[0] < 0.9 < runs.served_with_failures_simulated[2]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[6, 9]", "[6, -1]", "at workload.apps = -1"),
        ("workload.apps", "workload.aps", "Did you mean 'apps'?"),
        ("[6, 9]", "6", "must be a list"),
        ("[6, 9]", "[6, 6]", "a value stands twice"),
        ('"mohga"', '"mohag"', "Did you mean 'mohga'?"),
        ('"mohga"', '"cloud"', "needs a `label`"),
        ('"mohga"', '"mine.py:place"', "a file alone never runs code from a path"),
        ("seeds", "seed", "Did you mean 'seeds'?"),
        ("seeds = 3", "seeds = 100000000", "runs, and the limit is"),
        ("[axes]", "[[together]]\n'network.rows' = [1]", "lists of one length"),
        ("paper.toml", "gone.toml", "gone.toml: cannot read it"),
    ],
)
def test_the_whole_file_is_checked_before_the_first_run(cli, study, old, new, message):
    Path("sweep.toml").write_text(SWEEP.replace(old, new))
    status, _, err = cli("sweep", "sweep.toml")
    assert (status, message in err, Path("results").exists()) == (2, True, False), err


@pytest.mark.slow
@pytest.mark.parametrize(
    "path", sorted(SCENARIOS.glob("sweeps/*.toml")), ids=lambda path: path.stem
)
def test_the_bundled_sweeps_are_valid(path, tmp_path):
    text = path.read_text().replace('"../', f'"{SCENARIOS.as_posix()}/')
    (tmp_path / "one.toml").write_text(text.replace("\nseeds = ", "\nseeds = 1 # "))
    assert len(read_study(tmp_path / "one.toml", {}, []).runs) >= (
        3 if path.stem == "controllers" else 5
    )
