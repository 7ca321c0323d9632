"""The examples in the docs run, and the docs cover what the code takes."""

import re
import shutil
import tomllib

import pytest

import edgesim
from edgesim.placement.options import PlacementOptions
from edgesim.scenario.schema import App, ModelOptions, Tier
from edgesim.simulation.options import FailureOptions, SimulationOptions
from tests.problems import ROOT, SCENARIOS

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.S)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.stem)
def test_the_python_examples_run(page, tmp_path, monkeypatch):
    shutil.copytree(SCENARIOS, tmp_path / "scenarios")
    monkeypatch.chdir(tmp_path)
    names = {}
    exec("\n".join(blocks(page, "python")), names)
    assert names.keys() & {"results", "scenario"}


def test_the_scenario_of_the_reference_page_is_the_default():
    (example,) = blocks(ROOT / "docs/scenario.md", "toml")
    assert edgesim.load(tomllib.loads(example)).problem == edgesim.load({}).problem


@pytest.mark.parametrize(
    "table", [App, Tier, ModelOptions, PlacementOptions, SimulationOptions, FailureOptions]
)
def test_every_key_is_documented(table):
    text = (ROOT / "docs/scenario.md").read_text("utf-8")
    assert [key for key in table.known_keys() if not re.search(rf"[`.]{key}[`.\]]", text)] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_ci_runs_the_readmes_test_command():
    assert blocks(ROOT / "README.md", "sh")[1] in (ROOT / ".ci/run").read_text()
