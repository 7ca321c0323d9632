from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, settings

from edgesim.cli import main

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
