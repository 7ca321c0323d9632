"""Graphs in every format: their units, what is left unread, and what contradicts itself."""

import gzip
import json
import re

import networkx as nx
import numpy as np
import pytest

import edgesim
from edgesim import InputError
from tests.support.files import edge_delays, network, users, workbook, written
from tests.support.problems import QUICK

pytestmark = pytest.mark.usefixtures("without_figures")


def node_link(link, graph=(), a=(), b=()):
    nodes = [{"id": "a", **dict(a)}, {"id": "b", **dict(b)}]
    links = [{"source": "a", "target": "b", **link}]
    return json.dumps({"graph": dict(graph), "nodes": nodes, "links": links})


def in_every_format(link):
    graph = nx.Graph([("a", "b", link)])
    rows = [["from", "to", *link], ["a", "b", *link.values()]]
    return [
        node_link(link),
        "\n".join(nx.generate_graphml(graph)),
        gzip.compress("\n".join(nx.generate_gexf(graph)).encode()),
        "\n".join(";".join(map(str, row)).replace(".", ",") for row in rows),
        workbook({"links": rows}),
    ]


@pytest.mark.parametrize(
    "link",
    [
        *({name: 2500} for name in ("delay (µs)", "Latency [us]", "delay {usec}", "delay<us>")),
        *({name: 2500} for name in ("delay_us", "delayUs", "delay in microseconds", "delay/us")),
        {"link_latency【s】": 0.0025},
        {"delay": 2500, "delay_unit": "us"},
        {"latency": 0.0025, "unit": "s"},
        {"delay": "2500 us"},
        {"RTT": 5},
        {"length_m": 500_000},
        {"Distance (miles)": 500 / 1.609344},
        {"km": 500},
    ],
    ids=str,
)
def test_a_unit_counts_wherever_it_is_stated(tmp_path, link):
    for content in in_every_format(link):
        scenario, warned = network(written(tmp_path, content))
        assert (edge_delays(scenario), warned) == ({"ab": pytest.approx(2.5)}, "")


@pytest.mark.parametrize(
    ("link", "graph", "keys"),
    [
        ({"delay": 2500}, {"units": {"delay": "us"}}, {}),
        ({"delay": 2.5, "delay_unit": "ms"}, {"time_unit": "s"}, {}),
        ({"delay": 2500}, {}, {"units": {"delay": "us"}}),
        ({"length": 5e5, "osmid": 7}, {}, {}),
        ({"length": 500}, {"created_with": "OSMnx 2"}, {"units": {"length": "km"}}),
        ({"data": {"lag_us": 2500}}, {}, {"columns": {"delay": "data.lag_us"}}),
        ({"delay": 2500}, {"time_units": "us"}, {}),
        ({"delay": 2500}, {"metadata": {"delay_unit": "us"}}, {}),
        ({"Latency (one-way, us)": 2500}, {}, {}),
        ({"latency_us_p50": 2500}, {}, {"columns": {"delay": "latency_us_p50"}}),
        ({"LAG_US": 2500}, {}, {"columns": {"delay": "LAG_US"}}),
        ({"US_LATENCY_MS": 2.5}, {}, {"columns": {"delay": "US_LATENCY_MS"}}),
        ({"US_LATENCY": 2.5}, {}, {"columns": {"delay": "US_LATENCY"}}),
        ({"delay_min": 2.5}, {}, {"delay_attribute": "delay_min"}),
        ({"delay": 5}, {}, {"columns": {"rtt": "delay"}}),
        ({"cost (s)": 0.0025}, {}, {"columns": {"delay": "cost"}}),
    ],
)
def test_the_graph_its_program_and_the_keys_give_units_too(tmp_path, link, graph, keys):
    scenario, warned = network(written(tmp_path, node_link(link, graph)), **keys)
    assert (edge_delays(scenario), warned) == ({"ab": pytest.approx(2.5)}, "")


APART = {"a": {"lat": 0, "lon": 0}, "b": {"lat": 0, "lon": 9}}
"""By 1000 km."""


@pytest.mark.parametrize(
    ("text", "keys", "warning"),
    [
        (node_link({"length": 1.1e6}, **APART), {}, 'network.units.length = "m"'),
        (node_link({"length": 1.1}, **APART), {}, "0.001099 times the distances"),
        (node_link({"length": 1.1e6}, a={"pos": [0, 0]}, b={"pos": [9, 0]}), {}, "units.length"),
        (node_link({"length": 90_000}), {}, "90,000 km long"),
        (node_link({"delay": 0.005}, **APART), {}, "faster than light.* network.units.delay"),
        (node_link({"delay_ms": 1}, **APART), {}, "Check the unit that the file gives"),
        (node_link({"delay": 5000}), {}, "takes 5,000 ms"),
        (node_link({"delay_ms": 5}), {"units": {"delay": "s"}}, "units.delay is not used"),
        (node_link({"avg_latency": 5}), {}, "'avg_latency' looks like a delay"),
        (node_link({"delay_min": 5}), {}, "'delay_min' looks like a delay"),
        (node_link({"delays": 5}), {}, "'delays' looks like a delay"),
        (node_link({"label": "5 ms"}), {}, "'label' looks like a time"),
        (node_link({"delay": 2, "length": "N/A"}), {}, "length = 'N/A'.* It was not read"),
        (node_link({"delay": 2}, a={"lat": 151, "lon": -33}), {}, "swapped"),
        ("Delays in microseconds\nsrc,dst,delay\na,b,50\n", {}, "read in ms, but it says"),
        ("src,dst,delay\na,b,200 us\nb,c,300\n", {}, "in us in some places.* read in ms"),
        ("src,dst,km,length_unit\na,b,200,m\nb,c,300,\n", {}, "in m in some places"),
        (",a,b,c\na,0,200 us,\nb,,0,300\nc,,,0\n", {}, "in us in some places"),
        (",a,b\na,0,5000\nb,,0\n", {}, "takes 5,000 ms. Set network.units.delay"),
        ("delay (ms),a,b\na,0,5\nb,,0\n", {"units": {"delay": "s"}}, "delay is not used"),
        ("ping,a,b\na,0,5\nb,,0\n", {"units": {"delay": "us"}}, "delay is not used"),
        (node_link({"length": 5}), {"units": {"cpu": "MIPS"}}, "no cpu was read"),
        ("LATENCY (US)\n,A,B\nA,0,50\nB,,0\n", {}, "read in ms, but it says 'LATENCY .US.'"),
        ("Latency (x10 ms)\n,a,b\na,0,5\nb,,0\n", {}, "read in ms, but it says"),
        ("src,dst,delay (x10 ms)\na,b,5\n", {}, "It was not read"),
        ("Latency (us)\ndelay_ms,a,b\na,0,5\nb,,0\n", {}, "read in ms, but it says"),
        ("Latency in ms between site(s)\n,a,b\na,0,5\nb,,0\n", {}, "read in ms, but it says"),
        (",a,b\na,0 us,50\nb,,0\n", {}, "in us in some places"),
        ("src,dst,delay\na,b,0 us\nb,c,50\n", {}, "in us in some places"),
        ("src,dst,delay,unit\na,b,1,us\nb,c,2,mu\n", {"units": {"delay": "ms"}}, "also 'mu'"),
        ("src,dst,delay,unit\na,b,100,microsec\n", {}, "'unit' looks like a time or its unit"),
        ("DELAYS IN US\nsrc,dst,delay\na,b,50\n", {}, "read in ms, but it says"),
        ("src,dst,avg\na,b,50\n", {}, 'network.columns.delay = "avg"'),
        (node_link({"weight": 5}), {}, 'network.columns.delay = "weight"'),
        (node_link({"LinkDelay": "low"}), {}, "LinkDelay = 'low'.* It was not read"),
        (node_link({}, a={"vCPUs": 8}), {}, "'vCPUs' looks like a capacity"),
        (node_link({}, a={"population": 8}), {}, "looks like a number of users"),
        (node_link({}, a={"ram": 16}), {}, "16 looks like GB"),
        (node_link({}, a={"role": "Junction"}), {}, "network.forwarding"),
    ],
)
def test_what_is_doubtful_is_said(tmp_path, text, keys, warning):
    assert re.search(warning, network(written(tmp_path, text), {}, **keys)[1])


def test_nodes_bring_users_and_resources_that_no_tier_has(tmp_path):
    text = node_link({}, a={"users": 7, "capacity": {"gpu": 2}}, b={"Users": 3, "memory_GB": 1})
    workload = {"apps": 1, "classes": {"mmtc": {"demand": {"gpu": {"base": 1}}}}}
    scenario, _ = network(written(tmp_path, text), workload)
    assert users(scenario) == {"a": 7, "b": 3}
    assert scenario.problem.nodes.capacity[:2, [1, 3]].tolist() == [[8000, 2], [1000, 0]]
    assert users(network(tmp_path / "net", workload | {"users": 100})[0]) == {"a": 70, "b": 30}


@pytest.mark.parametrize(
    ("content", "keys"),
    [
        (",a,b,c\na,0,2,\nb,2,0,3\nc,,3,0\n", {}),
        ("a,b,c\nc,-1,4,0\na,0,1,-1\nb,3,0,2\n", {}),
        ("Round trips\n\nrtt (µs);a;b;c\na;-;4000;inf\nb;;-;6000,0\nc;;;-\n", {}),
        ("Latency in seconds\nfrom/to\ta\tb\tc\na\t0\t0.002\t0\nb\t\t0\t0.003\nc\n", {}),
        *(
            (f"{title}\nlatency,a,b,c\na,0,{2 * factor},\nb,,0,{3 * factor}\nc,,,0\n", {})
            for title, factor in [
                ("US backbone (ms)", 1),
                ("Min over 30 days", 1),
                ("MIN latency", 1),
                ("Latency in s", 0.001),
                ("Average ping", 2),
                ("# RTT in seconds", 0.002),
                ("Matrix,unit:,us", 1000),
            ]
        ),
        ("Distances (km)\n,,a,b,c\n,a,0,400,\n,b,,0,600\n,c,,,0\n", {}),
        (",a,b,c\na,0,4,\nb,,0,6\nc,,,0\n", {"units": {"rtt": "ms"}}),
        ("latency (us),a,b,c\na,0,2000,\nb,2000,0,3 ms\nc,,3 ms,0\n", {}),
        (",a,b,c\na,0,2000,\nb,2 ms,0,3000\nc,,,0\n", {"units": {"delay": "us"}}),
        ("RTT in seconds\n,a,b,c\na,0,0.004,\nb,,0,6 ms\nc,,,0\n", {}),
        ("distance (m),a,b,c\na,0,400000,\nb,,0,600 km\nc,,,0\n", {}),
        (",a,b,c\na,0 ms,2 ms,0 ms\nb,2 ms,0 ms,3 ms\nc,-1 ms,3 ms,0 ms\n", {}),
        *(
            (f"{corner},a,b,c\na,0,2000,\nb,,0,3000\nc,,,0\n", {})
            for corner in ("delay/us", "delay (usecs)", "LATENCY (US)")
        ),
        (",a,b,c\nA,0,2,\nB,2,0,3\nC,,3,0\n", {}),
        ("src,dst,delay (us)\na,b,2000\nb,c,3 ms\n", {}),
        ("a b c\n0 2 nan\n2 0 3\nnan 3 0\n", {}),
        (workbook({"m": [[None, *"abc"], ["a", 0, 2], ["b", 2, 0, "3 ms"], ["c"]]}), {}),
        ("# ends, ms\na b 2\nb c 3\n", {"columns": {"source": 1, "target": 2, "delay": 3}}),
        ("A;B;t [s]\na;b;0,002\nb;c;0,003\n", {"columns": {"source": 1, "target": 2, "delay": 3}}),
        ("src,dst,latency\na,b,2\nb,a,2\nb,c,3\nTotal,,7\n", {}),
    ],
)
def test_matrices_and_tables_of_links(tmp_path, content, keys):
    scenario, warned = network(written(tmp_path, content, "net.csv"), **keys)
    assert (edge_delays(scenario), warned) == ({"ab": pytest.approx(2), "bc": pytest.approx(3)}, "")


@pytest.mark.parametrize(
    "look", ['0" us"', '0" us";-0" us"', r"0\ [$µs]", r'_(* #,##0" us"_);_(* \(#,##0\);_(* "-"_)']
)
def test_a_unit_in_a_cells_number_format(tmp_path, look):
    def formatted(book):
        book["s"]["C2"].number_format = look

    content = workbook({"s": [["from", "to", "delay"], ["a", "b", 2500]]}, formatted)
    scenario, warned = network(written(tmp_path, content))
    assert (edge_delays(scenario), warned) == ({"ab": 2.5}, "")


def test_a_matrix_as_numpy_saves_it(tmp_path):
    np.savetxt(tmp_path / "m.txt.gz", [[0, 2.5], [2.5, 0]])
    assert edge_delays(network(tmp_path / "m.txt.gz")[0]) == {"n0n1": 2.5}


def test_graphml_with_defaults_for_all_a_hyperedge_and_yeds_labels(tmp_path):
    text = """<graphml xmlns:y="http://www.yworks.com/xml/graphml">
    <key id="d" attr.name="delay" attr.type="double"><default>4</default></key>
    <key id="u" for="graph" attr.name="delay_unit"/><key id="g" yfiles.type="nodegraphics"/>
    <graph edgedefault="directed"><node id="0"><data key="g"><y:ImageNode><y:NodeLabel/>
    <y:NodeLabel>a<y:LabelModel/></y:NodeLabel></y:ImageNode></data></node>
    <node id="rack"><graph><data key="u">us</data><node id="b"><port name="p"/></node>
    <node id="shelf"><graph><node id="c"/></graph></node><edge source="b" target="c"/></graph>
    </node>
    <node id="d"/>
    <hyperedge><endpoint node="0"/><endpoint node="b"/><endpoint node="d"/></hyperedge>
    </graph></graphml>"""
    found = edge_delays(network(written(tmp_path, text))[0])
    assert found == {"ab": 4, "ad": 4, "bd": 4, "bc": 0.004}


def test_gexf_as_gephi_writes_it(tmp_path):
    text = """<gexf xmlns="http://www.gexf.net/1.3" xmlns:viz="http://www.gexf.net/1.3/viz"><graph>
    <attributes class="edge"><attribute id="0" title="bw" type="string"><default>1 Gb/s</default>
    </attribute></attributes><nodes><node id="0" label="a"><viz:position x="0" y="0"/></node>
    <node id="1" label="b"><viz:position x="300" y="400"/></node></nodes><edges>
    <edge source="0" target="1"/><edge source="0" target="1" type="directed"/>
    </edges></graph></gexf>"""
    scenario, _ = network(written(tmp_path, text), coordinates="km")
    assert (edge_delays(scenario), scenario.problem.bandwidth[0]) == ({"ab": 2.5}, 0.125)


def test_a_line_in_geojson_is_as_long_as_it_is_drawn(tmp_path):
    shapes = [("Point", [0, 0], "a"), ("Point", [9, 0], "b")]
    shapes += [("LineString", [[0, 0], [18, 0, 5], [9, 0]], "cable")]
    features = [
        {"geometry": {"type": kind, "coordinates": at}, "properties": {"name": name}}
        for kind, at, name in shapes
    ]
    text = json.dumps({"type": "FeatureCollection", "features": features})
    scenario, _ = network(written(tmp_path, text, "net.geojson"), kind="file")
    assert edge_delays(scenario) == {"ab": pytest.approx(np.radians(27) * 6371 / 200)}
    assert 'With kind = "file"' in network(tmp_path / "net.geojson")[1]


def test_gml_on_a_plane_needs_lengths_or_a_unit(tmp_path):
    text = """graph [ node [ id 0 label "a" lon 0 lat 100 ] node [ id 1 label "b" lon 300 lat 500 ]
    edge [ source 0 target 1 ] ]"""
    with pytest.raises(InputError, match="latitude"):
        network(written(tmp_path, text))
    assert edge_delays(network(tmp_path / "net", coordinates="km")[0]) == {"ab": 2.5}


@pytest.mark.parametrize(
    "content",
    [
        "digraph G { graph [rankdir=LR]; a -> b }",
        '*Vertices 2\n1 "a"',
        "<kml><Placemark></kml>",
        "<!DOCTYPE html><html><br>",
        "nodes:\n  - a\n",
        "[1, 2]",
        '{"elements": []}',
        b"\xd0\xcf\x11\xe0" + bytes(99),
        b"PK\5\6" + bytes(18),
        gzip.compress(gzip.compress(b"x")),
    ],
)
@pytest.mark.parametrize("kind", ["file", "sites"])
def test_any_other_format_is_told_which_are_read(tmp_path, content, kind):
    with pytest.raises(InputError, match="A graph may be GraphML") as caught:
        network(written(tmp_path, content), kind=kind)
    assert "not valid" not in str(caught.value)


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["mohga", "hybrid", "milp"])
def test_requests_pass_through_nodes_that_only_forward(tmp_path, algorithm):
    graph = nx.path_graph("awb")
    graph.nodes["w"]["relay"] = True
    keys = {"forwarding": {"relay": True}, "bandwidth": "1 Gb/s"}
    workload = {"apps": 3, "users": 300, "classes": {"embb": {"request_size": "1 kB"}}}
    settings = QUICK | {"failures.scope": "node", "simulation.engine": "fast"}
    scenario = edgesim.load({"network": keys, "workload": workload}, settings, network=graph)
    results = edgesim.run(scenario, algorithm, jobs=1)
    assert not any(plan.replicas[:, 1].any() for plan in results.front)
    assert results.findings.steady["fast"].requests > 0
    if algorithm == "mohga":
        edgesim.save(results, tmp_path)
        assert edgesim.load(tmp_path / "scenario.toml").problem == scenario.problem
