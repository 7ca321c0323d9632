"""Asking for help loads nothing slow."""

import subprocess
import sys

import pytest

import edgesim
from edgesim.cli import commands
from edgesim.cli.arguments import COMMANDS, function_of


@pytest.mark.parametrize("words", [["--help"], ["--version"], ["run", "--help"], []])
def test_help_loads_no_numerical_library(words):
    command = [sys.executable, "-X", "importtime", "-m", "edgesim", *words]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "edgesim" in done.stdout
    assert "argparse" in loaded
    assert not loaded & {"numpy", "scipy", "numba", "networkx", "matplotlib", "pydantic"}


def test_every_command_and_every_public_name_is_there():
    assert all(callable(getattr(commands, function_of(name))) for name in COMMANDS)
    assert all(getattr(edgesim, name) and name in dir(edgesim) for name in edgesim.__all__)
    assert not hasattr(edgesim, "lod")
