"""Users' own algorithms and objectives, by every way in."""

import json
import re
from pathlib import Path

import pytest

import edgesim
from edgesim.placement import registry
from tests.support.problems import ROOT, SCENARIOS, THREE_NODE

pytestmark = pytest.mark.usefixtures("without_figures")

GREEDY = re.search(r"# greedy.py\n(.*?)```", (ROOT / "docs/plugins.md").read_text("utf-8"), re.S)[1]


def placement_in(folder):
    return json.loads(Path(folder, "results.json").read_text())["placement"]


def test_the_plugin_of_the_docs_runs_and_takes_its_options(cli):
    Path("greedy.py").write_text(GREEDY)
    command = ["place", SCENARIOS / "urllc_heavy.toml", "--placement=greedy.py:place"]
    assert cli(*command, "--out=a").status == 0
    assert cli(*command, "--out=b", "--set=placement.options.reserve=0.8").status == 0
    assert placement_in("a")["algorithm"] == "greedy.py:place"
    assert placement_in("a")["objectives"]["cost"] > placement_in("b")["objectives"]["cost"]
    status, _, err = cli(*command, "--set=placement.options.reserv=1")
    assert (status, "Did you mean 'reserve'?" in err) == (2, True)

    Path("greedy.py").unlink()
    assert cli("place", "a/scenario.toml", "--out=c").status == 0
    assert placement_in("c")["objectives"] == placement_in("a")["objectives"]


def test_the_search_of_the_docs_runs_beside_another(cli):
    page = (ROOT / "docs/plugins.md").read_text("utf-8")
    Path("search.py").write_text(re.search(r"# search.py\n(.*?)```", page, re.S)[1])
    flags = "--placement=search.py:search,mohga", "--set=placement.options.rounds=7", "--out=a"
    assert cli("place", THREE_NODE, *flags).status == 0
    assert len(placement_in("a/search.py_search")["history"]) == 7


def test_a_function_may_return_a_front():
    def mine(problem, rng):
        splits = ([(0, 0, 2, 3)], [(0, 0, 0, 1), (0, 0, 1, 2)], [(0, 0, 0, 1), (0, 0, 1, 2)])
        return [edgesim.Plan.from_flows(problem, flows) for flows in splits]

    results = edgesim.place(edgesim.load(THREE_NODE), mine)
    assert len(results.front) == 2
    assert results.plan.load.tolist() == [[1, 2, 0]]


def test_entry_points(cli, tmp_path, monkeypatch):
    Path("installed_greedy.py").write_text(GREEDY + "\ndef count(problem, plan): return 7\n")
    info = Path("greedy-1.dist-info")
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: greedy\nVersion: 1\n")
    (info / "entry_points.txt").write_text(
        "[edgesim.placement]\ngreedy = installed_greedy:place\nbroken = no_such_module:f\n"
        "[edgesim.objectives]\nseven = installed_greedy:count\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    registry.installed.cache_clear()
    try:
        assert "installed_greedy:place" in cli("algorithms").out
        settings = ["--set=placement.algorithm=greedy", "--set=placement.objectives=['seven']"]
        assert cli("place", THREE_NODE, *settings, "--out=a").status == 0
        assert placement_in("a")["objectives"]["seven"] == 7
        assert "plug-in broken failed" in cli("place", THREE_NODE, "--placement=broken").err
    finally:
        registry.installed.cache_clear()


@pytest.mark.parametrize("key", ["algorithm = 'evil.py:f'", "objectives = ['evil.py:f']"])
def test_a_scenario_never_runs_code_from_a_path(cli, key):
    Path("evil.py").write_text("open('ran', 'w').close()")
    Path("s.toml").write_text(f"[placement]\n{key}")
    status, _, err = cli("place", "s.toml")
    assert (status, "never runs code from a path" in err, Path("ran").exists()) == (2, True, False)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("def f(problem, rng):\n    return 1 / 0", "at mine.py, line 2: ZeroDivisionError"),
        ("def f(problem, rng) pass", "SyntaxError"),
        ("import sys\ndef f(problem, rng): sys.exit(0)", "SystemExit"),
        ("def f(problem, rng): problem.nodes.capacity[0] = 99", "read-only"),
        ("def f(problem, rng): pass", "returned None, not a Plan"),
        ("def f(problem): pass", "is called as f(problem, rng"),
        ("def ff(problem, rng): pass", "Did you mean 'ff'?"),
        ("from edgesim import Plan\nf = lambda p, r: Plan.from_flows(p, [(0, 0, 0, 3)])", "Eq. 10"),
        (
            "from edgesim import Plan\nf = lambda p, r: Plan.from_flows(p, [(0, 0, 9, 3)])",
            "no node 9",
        ),
    ],
)
def test_a_broken_plugin_is_named(cli, source, message):
    Path("mine.py").write_text(source)
    status, _, err = cli("place", THREE_NODE, "--placement", "mine.py:f")
    assert (status, "plug-in mine.py:f" in err, message in err) == (2, True, True), err


def test_the_genetic_algorithm_follows_a_plugin_objective(cli):
    Path("mine.py").write_text(
        "def on_core(problem, plan): return plan.load[:, 1].sum()\n"
        "def bad(problem, plan): return float('nan')\n"
    )
    cli("place", THREE_NODE, "--objective=mine.py:on_core", "--objective=energy", "--out=a")
    objectives = placement_in("a")["objectives"]
    assert (objectives["on_core"], objectives["energy"]) == (0, 4)
    err = cli("place", THREE_NODE, "--objective=mine.py:bad").err
    assert "plug-in mine.py:bad returned nan" in err


def test_a_failing_controller_is_blamed_at_its_line_and_not_at_edgesims():
    def broken(situation, rng):
        raise ValueError("no plan")

    scenario = edgesim.load(SCENARIOS / "commute.toml", {"dynamics.slot": "3 h"})
    with pytest.raises(edgesim.InputError, match=r"broken failed at test_loading\.py, line"):
        edgesim.place(scenario, controller=broken)
