"""Bandwidths and message sizes: their units, their sources, and what routes make of them."""

import math

import networkx as nx
import numpy as np
import pytest

import edgesim
from tests.support.problems import SCENARIOS, SHARED, THREE_NODE

pytestmark = pytest.mark.usefixtures("without_figures")

SIZED = {"network.bandwidth": "1 Gb/s", "apps.0.request_size": "1 kB"}


def megabits(scenario):
    return (scenario.problem.bandwidth * 8000).tolist()


@pytest.mark.parametrize(
    "text", ["1 Gb/s", "1Gbps", "1000 Mbit/s", "125 MB/s", "1 gb/s", "1e9 b/s", "125 MBps"]
)
def test_a_bandwidth_in_any_unit(text):
    assert megabits(edgesim.load(THREE_NODE, {"network.bandwidth": text})) == [1000, 1000]


@pytest.mark.parametrize(
    ("text", "size"),
    [("1.5 kB", 1500), ("1.5 KB", 1500), ("12 kb", 1500), ("1 KiB", 1024), ("64 bytes", 64)],
)
def test_a_size_in_bits_or_bytes(text, size):
    problem = edgesim.load(THREE_NODE, SIZED | {"apps.0.request_size": text}).problem
    assert problem.apps.request_size.tolist() == [size / 1e6]


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("network.bandwidth", 1000, "with a unit"),
        ("network.bandwidth", "1000", "with a unit"),
        ("network.bandwidth", "1 GB", "with a unit"),
        ("network.bandwidth", "1 GBPS", "b is bits"),
        ("network.bandwidth", "0 Mb/s", "greater than 0"),
        ("network.bandwidth", {"bs-cor": "1 Gb/s"}, "bs-core"),
        ("apps.0.request_size", 1500, "with a unit"),
        ("apps.0.request_size", "1 kB/s", "with a unit"),
        ("apps.0.request_size", "-1 kB", "greater than or equal to 0"),
        ("model.max_link_utilisation", 80, '"80%"'),
    ],
)
def test_bad_values_are_refused(key, value, message):
    with pytest.raises(edgesim.InputError, match=message):
        edgesim.load(THREE_NODE, {key: value})


def test_a_links_own_bandwidth_wins_and_a_kind_left_out_has_none():
    kinds = {"network.bandwidth": {"core-bs": "1 Gb/s"}}
    assert megabits(edgesim.load(THREE_NODE, kinds)) == [1000, math.inf]
    one_link = {"network.bandwidth": "1 Gb/s", "network.links.0.bandwidth": "inf"}
    assert megabits(edgesim.load(THREE_NODE, one_link)) == [math.inf, 1000]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"apps.0.request_size": "1 kB"}, "no link has a bandwidth"),
        (SIZED | {"apps.0.response_size": "1 kB"}, "only with model.round_trip"),
    ],
)
def test_a_size_that_changes_nothing_gets_a_warning(settings, message):
    with pytest.warns(edgesim.InputWarning, match=message):
        edgesim.load(THREE_NODE, settings)


def test_transmission_is_part_of_the_route_and_can_change_it():
    links = [("a", "cloud", 1, "8 Mb/s"), ("a", "b", 2, "80 Mb/s"), ("b", "cloud", 2, "80 Mb/s")]
    document = {
        "network": {
            "nodes": [{"name": "a"}, {"name": "b"}, {"name": "cloud", "tier": "cloud"}],
            "links": [{"ends": [u, v], "delay": d, "bandwidth": b} for u, v, d, b in links],
        },
        "apps": [
            {"name": size, "deadline": 9, "rate": 1, "work": 1, "request_size": size}
            for size in ("1 kB", "10 kB")
        ],
    }
    assert edgesim.load(document).problem.network_delay[:, 0, 2] == pytest.approx([2, 6])
    back = {"model.round_trip": True, "apps.0.response_size": "2 kB"}
    assert edgesim.load(document, back).problem.network_delay[:, 0, 2] == pytest.approx([5, 10])


def test_sizes_leave_the_other_draws_alone_and_are_saved_exactly(tmp_path):
    sizes = {
        "workload.classes.embb.request_size": ["1 kB", "20 kB"],
        "network.bandwidth": "2.5 Gb/s",
    }
    plain, sized = (edgesim.load(SCENARIOS / "node_outage.toml", each) for each in ({}, sizes))
    for name in ("deadline", "users", "link_delay"):
        assert np.array_equal(getattr(plain.problem.apps, name), getattr(sized.problem.apps, name))
    drawn = sized.problem.apps.request_size[sized.problem.apps.class_members["embb"]]
    assert 1e-3 < drawn.min() < drawn.max() < 2e-2
    edgesim.save(edgesim.place(sized, "cloud"), tmp_path)
    assert edgesim.load(tmp_path / "scenario.toml").problem == sized.problem
    assert (tmp_path / "links.csv").read_text().splitlines()[1].startswith("core,cloud,2500.0,")


def from_graph(graph):
    graph.nodes["b"]["tier"] = "cloud"
    return edgesim.load({"workload": {"apps": 1, "users": 10}}, network=graph)


@pytest.mark.parametrize(
    "attribute",
    [
        {"LinkSpeedRaw": 2.5e9},
        {"bandwidth": "2.5 Gb/s"},
        {"capacity": "2500Mbps"},
        {"bandwidth_mbps": 2500},
        {"bandwidth [MB/s]": 312.5},
        {"bw": 2.5, "bw_unit": "Gb/s"},
        {"Capacity (Gbit/s)": 2.5},
    ],
)
def test_a_graph_brings_a_bandwidth_that_states_its_unit(attribute):
    assert megabits(from_graph(nx.Graph([("a", "b", attribute)]))) == [2500]


@pytest.mark.parametrize("value", [100, "100 req/s", "5 pps", "-1 Gb/s"])
def test_what_is_not_in_bits_per_second_is_not_read_but_named(value):
    with pytest.warns(edgesim.InputWarning, match="bw = .* It was not read"):
        assert megabits(from_graph(nx.Graph([("a", "b", {"bw": value})]))) == [math.inf]


def test_parallel_links_add_up_but_two_directions_do_not():
    links = [("a", "b", {"bw": "1 Gb/s"}), ("b", "a", {"bw": "2 Gb/s"})]
    assert megabits(from_graph(nx.MultiGraph(links))) == [3000]
    assert megabits(from_graph(nx.DiGraph(links))) == [1000]


@pytest.mark.skipif(not SHARED.exists(), reason="needs the public networks in ../shared")
def test_the_zoo_states_its_speeds():
    path = SHARED / "networks" / "Geant2012.graphml"
    stated = [speed for *_, speed in nx.read_graphml(path).edges(data="LinkSpeedRaw") if speed]
    read = [
        each for each in megabits(edgesim.load({"network": {"path": str(path)}})) if each < math.inf
    ]
    assert sorted(read) == pytest.approx(sorted(speed / 1e6 for speed in stated))
