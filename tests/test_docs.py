"""The examples in the docs run, and the docs cover what the code takes."""

import re
import runpy
import shlex
import shutil
import tomllib
from pathlib import Path

import pytest

import edgesim
from edgesim.dynamics.options import DynamicsOptions
from edgesim.placement.options import PlacementOptions
from edgesim.scenario.schema import App, ModelOptions, Tier
from edgesim.simulation.options import FailureOptions, SimulationOptions
from tests.support.problems import ROOT, SCENARIOS

pytestmark = pytest.mark.usefixtures("without_figures")

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
FILES = {"tutorial": "factory.toml", "sweeps": "study.toml"}
"""Pages that are followed step by step, and the name under which each saves its TOML."""


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.S)


@pytest.mark.slow
@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.stem)
def test_the_examples_run(page, cli):
    shutil.copytree(SCENARIOS, "scenarios")
    if page.stem in FILES:
        Path(FILES[page.stem]).write_text(blocks(page, "toml")[0], encoding="utf-8")
        for command in blocks(page, "sh"):
            if "--scheduler" not in command:
                assert cli(*shlex.split(command)[1:]).status == 0
    names = {}
    exec("\n".join(blocks(page, "python")), names)
    assert names.keys() & {"results", "scenario", "sweep"}


def test_the_scenario_of_the_reference_page_is_the_default():
    (example,) = blocks(ROOT / "docs/scenario.md", "toml")
    assert edgesim.load(tomllib.loads(example)).problem == edgesim.load({}).problem


@pytest.mark.parametrize(
    "table",
    [App, Tier, ModelOptions, PlacementOptions, SimulationOptions, FailureOptions, DynamicsOptions],
)
def test_every_key_is_documented(table):
    text = (ROOT / "docs/scenario.md").read_text("utf-8")
    assert [key for key in table.known_keys() if not re.search(rf"[`.]{key}[`.\]]", text)] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_reference_is_up_to_date_and_has_every_public_name():
    page = runpy.run_path(str(ROOT / "docs/write_api.py"))["page"]()
    assert page == (ROOT / "docs/api.md").read_text("utf-8"), "run docs/write_api.py"
    assert {name for name in edgesim.__all__ if f"# edgesim.{name}\n" not in page} == {
        "__version__"
    }


def test_the_citation_names_this_version():
    assert f"version: {edgesim.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


def test_ci_runs_the_readmes_test_command():
    assert blocks(ROOT / "README.md", "sh")[1] in (ROOT / ".ci/run").read_text()
