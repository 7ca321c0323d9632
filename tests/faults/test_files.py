"""Files that the first release misread or refused. `tests/scenario` has more of each kind."""

import math
from pathlib import Path

import pytest

from edgesim import InputError
from edgesim.scenario.scenario import account_of, traces_of
from tests.support.files import edge_delays, sent, users, with_warnings

CASES = Path(__file__).parent / "files"


def case(name, **network):
    keys = {f"network.{key}": value for key, value in network.items()}
    return with_warnings(CASES / name / "scenario.toml", keys)


@pytest.mark.parametrize(
    ("name", "delay"),
    [
        ("osmnx-metres", 0.0025),
        ("graph-delay-unit", 0.7),
        ("delay-attribute-ignored", 12),
        ("topohub-gml-planar", 0.5),
        ("edge-list-csv", 2),
        ("gexf", 2),
        ("json-destination", 3),
    ],
)
def test_the_delay_from_a_to_b(name, delay):
    scenario, warned = case(name)
    assert (edge_delays(scenario)["ab"], warned) == (pytest.approx(delay), "")


NESTED = {"ab": 2, "asite::1": 2, "site::1site::2": 2}


@pytest.mark.parametrize(
    ("name", "links", "cpus"),
    [
        ("nested.graphml", NESTED | {"bsite": 1}, [200, 40, 40, 500, 500]),
        ("yed_group.graphml", NESTED, [200, 40, 500, 500]),
        ("yed_folder.graphml", NESTED, [200, 40, 500, 500]),
        ("empty_default.graphml", {"ab": 1, "bc": 1}, [40, 200, 40]),
        ("mixed.graphml", {"ab": 1, "bc": 1}, [40, 200, 40]),
        ("key_without_name.graphml", {"ab": 1}, [200, 40]),
        ("igraph.graphml", {"ab": 5, "bc": 1, "ac": 7}, [10, 40, 30]),
        ("igraph.gml", {"ab": 5, "bc": 1, "ac": 7}, [10, 200, 30]),
    ],
)
def test_graphml(name, links, cpus):
    scenario, warned = case("graphml", path=name)
    assert (edge_delays(scenario), warned) == (links, "")
    assert scenario.problem.nodes.capacity[:-1, 0].tolist() == cpus


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("geojson-sites", {}),
        ("xlsx-sites", {}),
        ("cells-gzip", {}),
        ("cells-headerless", {"columns": {"longitude": 7, "latitude": 8}}),
    ],
)
def test_three_sites(name, keys):
    scenario, warned = case(name, **keys)
    nodes = scenario.problem.nodes
    assert (nodes.tiers, warned) == (("bs", "bs", "bs", "core", "cloud"), "")
    assert nodes.position[:3, 1] == pytest.approx(50, abs=0.02)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("open-quote", r"line 3: a quote .* not closed"),
        ("cells-headerless", r"network.columns = "),
        ("sndlib-native", r"is SNDlib's native format\. A graph may be GraphML"),
        ("brite", r"is BRITE's format\. A graph may be GraphML"),
    ],
)
def test_a_refusal_with_the_cause(name, message):
    with pytest.raises(InputError, match=message):
        case(name)


def test_sites_bring_their_resources_and_users():
    scenario, _ = case("sites-columns-ignored")
    assert scenario.problem.nodes.capacity[1, :2].tolist() == [2.5, 2000]
    assert users(scenario) == {"east": 55, "north": 5}
    assert "  not read: level, parent" in account_of(scenario)


def test_a_bare_cpu_looks_like_mips():
    assert 'network.units.cpu = "MIPS"' in case("cpu-bare-mips")[1]
    scenario, warned = case("cpu-bare-mips", units={"cpu": "MIPS"})
    assert (scenario.problem.nodes.capacity[0, 0], warned) == (2.8, "")


def test_sites_far_apart():
    assert '10,008 km. Set network.delays = "distance"' in case("sites-far-apart")[1]
    scenario, warned = case("sites-far-apart", delays="distance")
    assert (edge_delays(scenario)["ab"], warned) == (pytest.approx(math.pi / 2 * 6371 / 200), "")


def test_lengths_from_pixels():
    assert "as if its positions were degrees" in case("topohub-pixel-dist")[1]
    scenario, warned = case("topohub-pixel-dist", ignore=["dist"], coordinates="km")
    assert (edge_delays(scenario)["ab"], warned) == (pytest.approx(math.hypot(90, 30) / 200), "")


def test_the_bends_of_a_cable():
    assert "network.forwarding" in case("topohub-waypoint-users")[1]
    scenario, warned = case("topohub-waypoint-users", forwarding={"type": "Seacable Waypoint"})
    assert scenario.problem.nodes.tiers == ("core", "forwarding", "forwarding", "bs", "cloud")
    assert (users(scenario), warned) == ({"b": 60}, "")
    assert not scenario.problem.nodes.capacity[1:3].any()


@pytest.mark.parametrize(
    ("name", "rate"), [("trace-epoch-seconds", 1), ("trace-count-column", 300)]
)
def test_the_rate_of_a_trace(name, rate):
    scenario, warned = case(name)
    times, period = sent(scenario)
    assert (1000 * len(times) / period, warned) == (rate, "")


def test_a_trace_with_dates():
    assert sent(case("trace-iso-time")[0])[0] == [0, 250, 1000]


def test_a_trace_without_stations():
    trace = traces_of(case("trace-no-source")[0]).by_app["kiosk"]
    assert {node: len(times) for node, times in trace.times.items()} == {0: 3, 1: 1}
