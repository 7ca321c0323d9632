"""The examples in the docs run, and the docs cover what the code takes."""

import re
import runpy
import shlex
import shutil
import tomllib
from pathlib import Path
from typing import get_args

import pytest

import edgesim
from edgesim.core.options import Options
from edgesim.dynamics import options as dynamics
from edgesim.placement.options import PlacementOptions
from edgesim.scenario.amounts import Price
from edgesim.scenario.networks.graph import FileNetwork
from edgesim.scenario.networks.grid import GridNetwork
from edgesim.scenario.networks.sites import SitesNetwork
from edgesim.scenario.schema import (
    App,
    CallTable,
    ExplicitNetwork,
    ModelOptions,
    NetworkOptions,
    Service,
    Tier,
)
from edgesim.scenario.workload import Workload
from edgesim.simulation.options import FailureOptions, SimulationOptions
from tests.support.problems import ROOT, SCENARIOS

pytestmark = pytest.mark.usefixtures("without_figures")

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(DOCS.glob("*.md"))]
HOW_TOS = re.findall(
    r"[\w-]+\.md", (ROOT / "mkdocs.yml").read_text("utf-8").split("How to:")[1].split(":")[0]
)
HEADINGS = {
    Tier: "[tiers.NAME]",
    Price: "[tiers.NAME]",
    NetworkOptions: "[network]",
    GridNetwork: 'kind = "grid"',
    ExplicitNetwork: 'kind = "explicit"',
    FileNetwork: 'kind = "file"',
    SitesNetwork: 'kind = "sites"',
    Workload: "[workload]",
    App: "[[apps]]",
    Service: "[services.NAME]",
    CallTable: "calls",
    ModelOptions: "[model]",
    PlacementOptions: "[placement]",
    SimulationOptions: "[simulation]",
    FailureOptions: "[failures]",
    dynamics.DynamicsOptions: "[dynamics]",
    dynamics.DailyLoad: 'load.kind = "daily"',
    dynamics.LoadFile: 'load.kind = "file"',
    dynamics.PositionsFile: 'mobility.kind = "file"',
    dynamics.Commute: 'mobility.kind = "commute"',
    dynamics.Waypoint: 'mobility.kind = "waypoint"',
}
"""Where `scenario.md` has each table's keys. One that is not listed goes with the one around it."""


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.S)


def shown_files(page):
    """The name and text of each block that comes after a file's name and a colon."""
    return re.findall(r"`(\w+\.\w+)`:\n\n```\w+\n(.*?)```", page.read_text("utf-8"), re.S)


def shown_commands(page):
    """Each command of the page's console blocks, with the output that stands under it."""
    return re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", "".join(blocks(page, "console")), re.M)


def is_shown_as(printed, shown):
    """Whether the words are the same, however the terminal has wrapped them.

    A line of `...` stands for any lines, and `...` within a line for one word.
    """
    pattern = ""
    for line in shown.splitlines():
        if line == "...":
            pattern += r"(?:.*\n)*?"
        else:
            words = [r"\S+" if word == "..." else re.escape(word) for word in line.split()]
            pattern += " *" + r"\s+".join(words) + r" *\n"
    return re.fullmatch(pattern, printed) is not None


@pytest.mark.parametrize(
    ("shown", "is_right"),
    [
        ("Plan: 0.2 s\ncost 0.5, late 4%\nFiles\n", True),
        ("Plan: ... s\n...\n", True),
        ("...\ncost 0.6, late 4%\n...\n", False),
        ("...\ncost 0.5, late\n...\n", False),
        ("Plan: ... s\nFiles\n", False),
    ],
)
def test_shown_output_may_leave_out_only_what_it_marks(shown, is_right):
    assert is_shown_as("Plan: 0.2 s\n  cost 0.5, \nlate 4%\nFiles\n", shown) == is_right


@pytest.mark.parametrize("name", ["tutorial.md", *HOW_TOS])
def test_a_how_to_begins_with_a_command_and_its_output(name):
    introduction = (DOCS / name).read_text("utf-8").split("\n## ")[0]
    assert re.match(r"[^`]*(`[^`]+`[^`]*)*```console\n\$ edgesim .*\n[^`]", introduction)


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p, "console") or blocks(p, "python")], ids=lambda p: p.stem
)
def test_the_examples_run_and_print_what_the_page_shows(page, cli):
    shutil.copytree(SCENARIOS, "scenarios")
    for name, text in shown_files(page):
        Path(name).write_text(text, encoding="utf-8")
    for command, shown in shown_commands(page):
        status, printed, errors = cli(*shlex.split(command)[1:])
        assert status == 0, errors
        assert is_shown_as(printed, shown), f"$ {command}\n{printed}"
    for command in blocks(page, "sh"):
        if command.startswith("edgesim ") and "--scheduler" not in command:
            assert cli(*shlex.split(command)[1:]).status == 0
    exec("\n".join(blocks(page, "python")), {})


def test_the_scenario_of_the_reference_page_is_the_default():
    (example,) = blocks(DOCS / "scenario.md", "toml")
    assert edgesim.load(tomllib.loads(example)).problem == edgesim.load({}).problem


def tables_in(annotation):
    if isinstance(annotation, type) and issubclass(annotation, Options):
        yield annotation
    for part in get_args(annotation):
        yield from tables_in(part)


def keys_of(table):
    """With those of the tables within it that have no heading of their own."""
    keys = set(table.known_keys())
    if table is Service:  # it has an app's tables, whose keys stand there
        return keys
    if NetworkOptions in table.__mro__[1:]:
        keys -= set(NetworkOptions.known_keys())
    for field in table.model_fields.values():
        for inner in tables_in(field.annotation):
            if inner not in HEADINGS:
                keys |= keys_of(inner)
    return keys


@pytest.mark.parametrize("table", HEADINGS, ids=lambda table: table.__name__)
def test_every_key_is_documented_under_its_tables_heading(table):
    sections = re.split(r"^#+ ", (DOCS / "scenario.md").read_text("utf-8"), flags=re.M)
    (section,) = [text for text in sections if text.startswith(f"`{HEADINGS[table]}`\n")]
    code = " ".join(re.findall(r"`([^`]+)`", section))
    without_values = re.sub(r'"[^"]*"', "", code)
    assert keys_of(table) - set(re.findall(r"\w+", without_values)) == set()


def test_the_glossary_has_only_words_that_the_manual_uses():
    glossary = DOCS / "glossary.md"
    manual = " ".join(page.read_text("utf-8") for page in PAGES if page != glossary)
    manual = " ".join(manual.lower().split())
    entries = re.findall(r"^- \*\*(.*?):\*\*", glossary.read_text("utf-8"), re.M)
    words = ", ".join(entries).lower().replace("`", "").split(", ")
    assert {"hybrid", "survive"} <= set(words)
    assert [word for word in words if not re.search(rf"\b{word}", manual)] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_architecture_names_files_that_exist():
    named = re.findall(r"`([\w/]+(?:/|\.py))`", (DOCS / "architecture.md").read_text("utf-8"))
    present = [*(ROOT / "edgesim").rglob("*"), ROOT / "edgesim", *(ROOT / "tests").glob("*")]
    assert len(named) > 40
    for name in set(named) - {"tests/"}:
        assert any(path.match(name) for path in present), name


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
