"""The examples run as their readers would run them, and show what they claim to."""

import json
import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import nbclient
import nbformat
import pytest

import edgesim
from tests.support.problems import ROOT, SCENARIOS

pytestmark = pytest.mark.slow

EXAMPLES = ROOT / "examples"
LERA = ROOT.parent / "shared/lera"


@pytest.fixture
def printed(cli, capsys):
    def run(name):
        runpy.run_path(str(EXAMPLES / name), run_name="__main__")
        return capsys.readouterr().out

    return run


def test_the_swarm_is_short_improves_and_gets_a_convergence_plot(printed):
    assert len((EXAMPLES / "particle_swarm.py").read_text().splitlines()) < 50
    assert "python:swarm" in printed("particle_swarm.py")
    placed = edgesim.load_results("results/swarm").findings.placement
    first, *_, last = (each.best["cost"] for each in placed.history)
    assert placed.objectives["cost"] <= last < first
    assert Path("results/swarm/convergence.png").exists()


def test_the_real_system_is_traced_and_imported(tmp_path):
    """Its times are those of this machine at this moment, so only the graph is checked."""
    command = [sys.executable, EXAMPLES / "real_system.py", "--seconds", "4", "--out", tmp_path]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert len(re.findall(r"measured [\d.]+ ms, simulated [\d.]+ ms", printed)) == 4
    with pytest.warns(edgesim.InputWarning, match="48 requests cannot tell"):
        services = edgesim.import_traces(tmp_path / "low/traces")["services"]
    assert services.keys() == {"shop", "db", "cache", "render"}
    assert services["shop"]["calls"][-1] == "render"


def test_pymoo_gives_a_front(printed):
    assert int(re.search(r"has (\d+) plans", printed("pymoo_nsga2.py"))[1]) > 3


def test_the_custom_objective_is_followed(printed):
    usual, frugal = map(int, re.findall(r"(\d+) sites", printed("custom_objective.py")))
    assert frugal < usual


def test_the_tables_open_in_pandas(printed):
    assert re.search(r"urllc0 +urllc .* agrees", printed("results_in_pandas.py"))


@pytest.mark.parametrize("name", ["particle_swarm", "pymoo_nsga2", "custom_objective"])
def test_the_command_in_the_docstring_works(cli, name):
    shutil.copytree(EXAMPLES, "examples")
    shutil.copytree(SCENARIOS, "scenarios")
    command = runpy.run_path(f"examples/{name}.py")["__doc__"].partition("\nedgesim ")[2]
    small = "--set=workload.apps=3", "--set=workload.users=100"
    assert cli(*shlex.split(command.replace("\\\n", "")), *small).status == 0
    assert Path("results/paper/convergence.png").exists()


@pytest.mark.skipif(not LERA.exists(), reason="the published instance is not at hand")
def test_a_yafs_instance_gives_its_published_means(tmp_path):
    runpy.run_path(str(EXAMPLES / "from_yafs.py"))["convert"](LERA, tmp_path)
    quick = {"simulation.engine": "fast", "simulation.fast_budget": 20_000_000}
    scenario = edgesim.load(tmp_path / "as_allocated.toml", quick)
    for name, published in (("allocDefinition", 75.5), ("allocDefinitionILP", 91.4)):
        users = edgesim.run(scenario, plan=tmp_path / f"{name}.json").findings.longest_steady.apps
        means = [user.response_time.simulated for user in users.values()]
        assert sum(means) / len(means) == pytest.approx(published, rel=0.03)


def test_a_yafs_instance_becomes_a_scenario_and_a_plan(tmp_path):
    messages = [
        {"name": "in", "d": "one", "instructions": 200, "bytes": 9000},
        {"name": "on", "d": "two", "instructions": 3000, "bytes": 10},
    ]
    app = {"name": "0", "deadline": 50, "message": messages}
    app["module"] = [{"name": "one", "RAM": 2}, {"name": "two", "RAM": 2}]
    app["transmission"] = [{"message_in": "in", "message_out": "on"}, {"message_in": "on"}]
    nodes = [{"id": 0, "IPT": 100, "RAM": 3}, {"id": 1, "IPT": 1000, "RAM": 1e9, "type": "CLOUD"}]
    files = {
        "networkDefinition": {"entity": nodes, "link": [{"s": 0, "d": 1, "PR": 5, "BW": 100}]},
        "appDefinition": [app],
        "usersDefinition": {
            "sources": [{"id_resource": 0, "app": "0", "message": "in", "lambda": 1000}]
        },
        "allocDefinition": {
            "initialAllocation": [
                {"module_name": name, "id_resource": node}
                for name in ("one", "two")
                for node in (0, 1)
            ]
        },
    }
    for name, content in files.items():
        (tmp_path / f"{name}.json").write_text(json.dumps(content))
    runpy.run_path(str(EXAMPLES / "from_yafs.py"))["convert"](tmp_path, tmp_path / "out")
    plan = tmp_path / "out/allocDefinition.json"
    scenario = edgesim.load(tmp_path / "out/as_allocated.toml", {"simulation.engine": "fast"})
    time = edgesim.run(scenario, plan=plan).findings.longest_steady.apps["user0"].response_time
    assert time.simulated == pytest.approx(200 / 100 + 5 + 3000 / 1000, rel=0.01)
    with pytest.raises(edgesim.InputError, match="ram"):
        edgesim.place(edgesim.load(tmp_path / "out/scenario.toml"), plan=plan)


def test_the_notebook_shows_short_tables_and_a_figure(tmp_path):
    notebook = nbformat.read(EXAMPLES / "first_look.ipynb", as_version=4)
    nbclient.NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    shown = [
        out["data"] for cell in notebook.cells for out in cell.get("outputs", ()) if "data" in out
    ]
    tables = [data for data in shown if "text/html" in data]
    assert len(tables) == 3
    assert all(len(data["text/plain"].splitlines()) <= 12 for data in tables)
    assert "disagrees" in tables[-1]["text/html"]
    assert any("image/png" in data for data in shown)


def test_the_routing_plugin_makes_fewer_requests_late(printed):
    shutil.copytree(SCENARIOS, "scenarios")
    planned, spilled = map(float, re.findall(r"([\d.]+)% late", printed("routing.py")))
    assert spilled < planned / 2


def test_lookahead_is_the_cheapest_of_the_controllers(printed):
    shutil.copytree(SCENARIOS, "scenarios")
    costs = dict(re.findall(r"(\S+) +cost +([\d.]+)", printed("controllers.py")))
    assert len(costs) == 4
    assert min(costs, key=lambda name: float(costs[name])) == "lookahead"
