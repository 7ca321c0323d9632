import gc
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, settings

from edgesim.cli import main
from edgesim.placement.common import cooling

MOST_MOVES = 30_000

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


@pytest.fixture(scope="session", autouse=True)
def rare_garbage_collection():
    """As on the command line, or Python would search the libraries' objects again and again."""
    gc.freeze()
    gc.set_threshold(100_000)


@pytest.fixture
def without_figures(monkeypatch):
    """For tests that save runs only to read their numbers."""
    for name in ("run_figures", "sweep_figures"):
        monkeypatch.setattr(f"edgesim.report.plots.layout.{name}", lambda _: ())


@pytest.fixture
def few_moves(monkeypatch):
    """Cuts each local search short by its moves, so that no result rests on the machine's speed.

    Use it with a time limit that is never reached.
    """

    def capped(total, budget):
        return cooling.batches(min(total, MOST_MOVES), budget)

    monkeypatch.setattr("edgesim.placement.search.parcel_search.batches", capped)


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


@pytest.fixture
def without_control(monkeypatch):
    """No queue has a control variate, so its variance grows with its load."""
    monkeypatch.setattr("edgesim.simulation.phases.fault_free.control._LEAST_UTILISATION", 1.0)
