import gc
import os
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, settings

import edgesim
from edgesim.cli import main
from tests.support.problems import QUICK, THREE_NODE

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_make_parametrize_id(val, argname):
    """Packed files hold the time of their making, and a long text is no name."""
    return argname if isinstance(val, bytes) or (isinstance(val, str) and len(val) > 99) else None


def _compile_placement():
    for algorithm, survive in (("mohga", False), ("hybrid", False), ("cloud", True)):
        settings = {"placement.survive": survive, "placement.time_limit": "1 s"}
        edgesim.place(edgesim.load(THREE_NODE, settings), algorithm, jobs=1)


def _compile_simulation():
    for sharing in ("reserved", "fair"):
        settings = QUICK | {"simulation.engine": "fast", "simulation.cpu_sharing": sharing}
        scenario = edgesim.load(
            THREE_NODE, settings | {"simulation.cores": 1 + (sharing == "fair")}
        )
        plan = edgesim.Plan.from_flows(scenario.problem, [(0, 0, 0, 1), (0, 0, 1, 2)])
        edgesim.run(scenario, plan=plan, jobs=1)


@pytest.fixture(scope="session", autouse=True)
def quick_start():
    """Two workers share the compiling, rather than each do it all. And as on the command line,
    Python is kept from searching the libraries' objects for cycles again and again."""
    gc.freeze()
    gc.set_threshold(100_000)
    shares = {"gw0": _compile_placement, "gw1": _compile_simulation}
    if compile_a_share := shares.get(os.environ.get("PYTEST_XDIST_WORKER")):
        compile_a_share()


@pytest.fixture
def without_figures(monkeypatch):
    """For tests that save runs only to read their numbers."""
    for name in ("run_figures", "sweep_figures"):
        monkeypatch.setattr(f"edgesim.report.plots.layout.{name}", lambda _: ())


class Finished(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs the command line in an empty folder. An unforeseen error fails the test."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("EDGESIM_DEBUG", "1")
    monkeypatch.setenv("COLUMNS", "80")

    def run(*arguments):
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
        return Finished(status, *capsys.readouterr())

    return run
