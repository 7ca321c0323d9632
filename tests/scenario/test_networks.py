"""Networks from graphs and spreadsheets."""

import json
import math
from pathlib import Path

import networkx as nx
import numpy as np
import pytest

import edgesim
from edgesim import InputError, InputWarning
from edgesim.report.positions import node_positions
from edgesim.scenario.networks.grid import GridNetwork
from edgesim.scenario.scenario import notes_of
from tests.support.files import FEW, delays, written
from tests.support.problems import QUICK_FLAGS, SCENARIOS, SHARED, needs_shared

pytestmark = pytest.mark.usefixtures("without_figures")

ZOO = {
    "Abilene": (11, 14),
    "Airtel": (16, 26),
    "Geant2012": (40, 61),
    "BtEurope": (24, 37),
    "Internet2": (20, 26),
    "Kdl": (754, 895),
}


def load(path, workload=FEW, **network):
    return edgesim.load({"network": {"path": str(path), **network}, "workload": workload})


def awkward_graph():
    graph = nx.MultiGraph()
    graph.add_node(0, label="A", Latitude=0.0, Longitude=0.0, cpu="8000 MIPS")
    graph.add_node(1, label="Ω", Latitude=0.0, Longitude=90.0)
    graph.add_node(2, label="A")
    graph.add_node(3, label="cloud")
    graph.add_edges_from([(0, 1), (0, 0), (1, 2), (1, 3, {"dist": 400.0})])
    graph.add_edges_from([(2, 3, {"delay": 7.0}), (2, 3, {"delay": 5.0}), (2, 3)])
    return graph


WRITERS = {
    "graphml": lambda graph: "\n".join(nx.generate_graphml(graph)),
    "gml": lambda graph: "\n".join(nx.generate_gml(graph)),
    "links": lambda graph: json.dumps(nx.node_link_data(graph, edges="links")),
    "edges": lambda graph: json.dumps(nx.node_link_data(graph, edges="edges")),
}


@pytest.mark.parametrize("form", ["graphml", "links", "edges", "networkx"])
def test_an_awkward_graph_in_every_form(form, tmp_path):
    if form == "networkx":
        scenario = edgesim.load(
            {"network": {"cloud_delay": 9}, "workload": FEW}, network=awkward_graph()
        )
    else:
        scenario = load(written(tmp_path, WRITERS[form](awkward_graph())), cloud_delay=9)
    problem = scenario.problem
    assert problem.nodes.names == ("A", "Ω", "A (2)", "cloud", "cloud (2)")
    assert problem.nodes.tiers == ("bs", "core", "bs", "bs", "cloud")
    assert problem.nodes.capacity[0, 0] == 8
    assert delays(problem) == pytest.approx(
        {
            ("A", "Ω"): math.pi / 2 * 6371 / 200,
            ("Ω", "A (2)"): 1,
            ("Ω", "cloud"): 2,
            ("A (2)", "cloud"): 5,
            ("Ω", "cloud (2)"): 9,
        }
    )
    assert "Link delays: 1 from the file, 2 from distance, 1 by default (1 ms)" in notes_of(
        scenario
    )


def test_gml_with_undeclared_parallel_links_and_exponents(tmp_path):
    text = """graph [ node [ id 0 label "é 1e3" ] node [ id 1 label "é 1e3" ]
        edge [ source 0 target 1 delay 2 ] edge [ source 1 target 0 delay 5e-1 ] ]"""
    assert delays(load(written(tmp_path, text)).problem)["é 1e3", "é 1e3 (2)"] == 0.5


def test_pos_gives_distances_only_when_its_unit_is_known(tmp_path):
    nodes = [{"id": "a", "pos": [0, 0]}, {"id": "b", "pos": [3, 4]}]
    path = written(
        tmp_path, json.dumps({"nodes": nodes, "links": [{"source": "a", "target": "b"}]})
    )
    found = [
        delays(load(path, **o).problem)["a", "b"]
        for o in ({}, {"coordinates": "km"}, {"coordinates": "degrees"})
    ]
    assert found == pytest.approx([1, 5 / 200, 555.8 / 200], rel=1e-3)


def test_roles_from_attributes_and_from_the_scenario():
    graph = nx.path_graph("abcde")
    nx.set_edge_attributes(graph, 3, "weight")

    def problem(**network):
        return edgesim.load({"network": network, "workload": FEW}, network=graph).problem

    assert problem().nodes.tiers == ("bs", "bs", "core", "bs", "bs", "cloud")
    assert problem(core="a", cloud="e").nodes.tiers == ("core", "bs", "bs", "bs", "cloud")
    assert delays(problem(delay_attribute="weight"))["a", "b"] == 3
    graph.nodes["b"]["tier"] = "Core"
    assert ("b", "cloud") in delays(problem())
    assert problem().apps.users[:, 1].sum() == 0


def test_a_disconnected_network_is_refused_unless_the_largest_part_will_do(tmp_path):
    path = written(tmp_path, WRITERS["gml"](nx.Graph(["xy", "ab", "bc"])))
    with pytest.raises(
        InputError, match=r"3 nodes \(a, b, c\), 2 nodes \(x, y\).*largest_component"
    ):
        load(path)
    assert load(path, largest_component=True).problem.nodes.names == ("a", "b", "c", "cloud")


def graphml(body, head=""):
    return f'{head}<graphml xmlns="http://graphml.graphdrawing.org/xmlns"><graph>{body}</graph></graphml>'


def node_link(node=(), link=()):
    nodes = [{"id": 0, **dict(node)}, {"id": 1}]
    return json.dumps({"nodes": nodes, "links": [{"source": 0, "target": 1, **dict(link)}]})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (graphml('<node id="&a;"/>', '<!DOCTYPE g [<!ENTITY a "aaaa">]>'), "are not expanded"),
        (graphml('<node id="a"/><node id="a"/>'), "two nodes have the id 'a'"),
        (graphml('<node id="a"/><edge source="a" target="b"/>'), "a link leads to 'b'"),
        (graphml("<node"), "is not valid GraphML"),
        (graphml(""), "has no nodes"),
        ("graph [ node [ id 0 ] edge [ source 0 target 5 ] ]", "undefined target 5"),
        ("name,x,y", "is not a graph in a format that edgesim reads"),
        ('{"nodes": []}', 'needs "nodes", and "links" or "edges"'),
        (node_link(link={"target": 2}), "a link leads to '2'"),
        (node_link(link={"delay": -1}), "delay = -1: must be finite, and not negative"),
        (node_link(link={"dist": math.nan}), "dist = nan: must be a number"),
        (node_link(link={"delay": "3 km"}), "'km' is a unit of length"),
        (node_link(node={"lat": 120, "lon": 3}), "node '0': latitude = 120.0: must be less than"),
        (node_link(node={"tier": "kore"}), "Did you mean 'core'?"),
        (node_link(node={"availability": 99.9}), 'write "99.9%"'),
    ],
)
def test_a_bad_graph_is_refused_with_the_cause(tmp_path, text, message):
    with pytest.raises(InputError) as caught:
        load(written(tmp_path, text))
    assert str(tmp_path) in str(caught.value)
    assert message in str(caught.value)


SITES = "name,lat,lon,tier,capacity\na,48.0,11.0,,\nb,48.0,11.01,bs,20\nc,48.0,11.03,,\n"


def test_sites_link_to_their_neighbours_and_users_to_the_nearest_site(tmp_path):
    users = written(
        tmp_path, "lon,lat\n11.004,48\n11.006,48\n11.019,48.001\n11.05,48\n", "users.csv"
    )
    workload = {"apps": 1, "user_file": str(users)}
    problem = load(written(tmp_path, SITES, "s.csv"), workload, neighbours=1).problem
    assert list(delays(problem)) == [
        *[("a", "b"), ("b", "c")],
        *[("a", "core"), ("b", "core"), ("c", "core"), ("core", "cloud")],
    ]
    assert problem.nodes.capacity[:3, 0].tolist() == [40, 20, 40]
    assert problem.apps.users.tolist() == [[1, 2, 1, 0, 0]]


def test_sites_may_hold_the_cores_and_tiers_of_their_own(tmp_path):
    path = written(tmp_path, "x,y,tier\n0,0,macro\n0,0,bs\n9,0,bs\n1,0,core\n8,0,core\n", "s.csv")
    tiers = {"macro": {"capacity": {"cpu": 90, "ram": 900, "disk": 900}, "availability": 1}}
    problem = edgesim.load(
        {"network": {"path": str(path), "neighbours": 0}, "tiers": tiers}
    ).problem
    assert {("bs0", "bs3"), ("bs2", "bs4"), ("bs3", "cloud"), ("bs4", "cloud")} <= delays(
        problem
    ).keys()
    assert problem.apps.users[:, 0].sum() > 0


@pytest.mark.parametrize(
    ("sites", "users", "message"),
    [
        (
            "lat,lon\n144.9,-37.8\n",
            None,
            "line 2: latitude = '144.9': must be between -90 and 90. Are",
        ),
        ("name,x,y\na,0,0\na,1,1\n", None, "line 3: name = 'a': is used twice; see line 2"),
        ("x,y,cpu\n0,0,-4\n", None, "line 2: cpu = '-4': must not be negative"),
        ("x,y\n0,NaN\n", None, "y = 'NaN': must be a number"),
        ("x,y,cpu (GB)\n0,0,4\n", None, "'GB' is a unit of size"),
        ("east,north\n0,0\n", None, "found no header with latitude and longitude, or x and y"),
        (SITES, "lat,lon\n11,48\n11.01,48\n", "2 of 2 users are far from every site"),
        (
            "name,x,y\na,0,0\nb,1,1\n",
            "lat,lon\n48,11\n",
            "latitude and longitude, which no station",
        ),
        (SITES, "x,y\n1,4\n", "Are x and y swapped, or in another unit or system"),
    ],
)
def test_bad_sites_and_users_are_named(tmp_path, sites, users, message):
    workload = {"user_file": str(written(tmp_path, users, "users.csv"))} if users else FEW
    with pytest.raises(InputError) as caught:
        load(written(tmp_path, sites, "sites.csv"), workload)
    assert message in str(caught.value)


def test_one_stray_user_is_a_warning(tmp_path):
    users = written(tmp_path, "lat,lon\n48,11\n48,11\n11,48\n", "users.csv")
    with pytest.warns(InputWarning, match=r"1 of 3 users .* line 4 \(5,"):
        load(written(tmp_path, SITES, "sites.csv"), {"user_file": str(users)})


def test_the_figure_keeps_real_coordinates_and_finds_a_place_for_the_rest():
    problem = edgesim.load(SCENARIOS / "island.toml").problem
    xy, aside = node_positions(problem)
    assert xy[:9].tolist() == problem.nodes.position[:9].tolist()
    assert np.flatnonzero(aside).tolist() == [problem.cloud]
    for positions in (xy, node_positions(edgesim.load({}, network=nx.cycle_graph(7)).problem)[0]):
        assert len(np.unique(positions[np.isfinite(positions).all(axis=1)], axis=0)) == len(
            positions
        )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["island", "campus"])
def test_a_runs_scenario_repeats_it_from_another_folder(cli, monkeypatch, name):
    assert cli(SCENARIOS / f"{name}.toml", *QUICK_FLAGS, "--engine=fast", "--out=a").status == 0
    monkeypatch.chdir("a")
    assert cli("scenario.toml", "--jobs=1", "--out=b").status == 0
    first, second = (json.loads(Path(f, "results.json").read_text()) | {"timing": 0} for f in ".b")
    assert first == second


@needs_shared
@pytest.mark.parametrize("name", ZOO)
def test_the_zoo(name):
    graphml, gml = (SHARED / "networks" / f"{name}.{suffix}" for suffix in ("graphml", "gml"))
    problem = load(graphml).problem
    assert (len(problem.nodes) - 1, len(problem.links) - 1) == ZOO[name]
    assert not gml.exists() or load(gml).problem == problem


@needs_shared
def test_bandcon_and_melbourne():
    folder = SHARED / "networks"
    with pytest.raises(InputError, match="falls into 2 parts: 21 nodes"):
        load(folder / "Bandcon.graphml")
    problem = load(folder / "Bandcon.graphml", largest_component=True).problem
    assert (len(problem.nodes), len(problem.links)) == (21 + 1, 28 + 1)
    users = {"user_file": str(folder / "users-melbcbd-generated.csv")}
    problem = load(folder / "site-optus-melbCBD.csv", users).problem
    assert (len(problem.nodes), problem.apps.users.sum()) == (125 + 2, 816)


@pytest.mark.parametrize("neighbours", [4, 6])
@pytest.mark.parametrize(("rows", "columns"), [(1, 1), (1, 3), (4, 1), (3, 4)])
def test_a_grid_knows_its_size_before_it_is_laid_out(rows, columns, neighbours):
    grid = {"rows": rows, "columns": columns, "neighbours": neighbours}
    problem = edgesim.load({"network": grid, "workload": {"apps": 3, "users": 9}}).problem
    assert GridNetwork(**grid).size == (len(problem.nodes), len(problem.links))
