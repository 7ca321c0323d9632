"""Matrices, projections and workbooks that are ordinary, though their makers bend the rules."""

import json
import math

import pytest

from edgesim import InputError
from tests.support.files import edge_delays, network, workbook, written
from tests.support.recordings import lines, table, two_stations


def test_a_node_with_only_a_column_is_linked_by_it(tmp_path):
    rows = lines("ms,a,b,c", "a,,4,6", "b,4,,8", "d,-1,,")
    scenario, warned = network(written(tmp_path, rows))
    assert edge_delays(scenario) == {"ab": 4, "ac": 6, "bc": 8}
    assert "only a row or only a column for c" in warned
    assert "no value for d" in warned


def test_bare_bandwidths_take_the_unit_of_the_other_cells(tmp_path):
    rows = lines("bandwidth,a,b,c", "a,,10 Gb/s,2", "b,10 Gb/s,,3", "c,2,3,")
    scenario, warned = network(written(tmp_path, rows))
    assert sorted(scenario.problem.bandwidth)[:3] == [2 / 8, 3 / 8, 10 / 8]  # in MB per ms
    assert "network.units.bandwidth" in warned
    with pytest.raises(InputError, match="some without a unit"):
        network(written(tmp_path, rows.replace("b,10 Gb/s", "b,10 Mb/s")))


@pytest.mark.parametrize("system", ["EPSG:3857", "EPSG:900913", "EPSG:3395"])
def test_a_graph_in_mercator_has_its_true_lengths(system, tmp_path):
    y = 6_378_137 * math.log(math.tan(math.radians(45 + 45 / 2)))
    nodes = [{"id": "a", "x": 0, "y": y}, {"id": "b", "x": 200_000, "y": y}]
    graph = {"graph": {"crs": system}, "nodes": nodes, "links": [{"source": "a", "target": "b"}]}
    scenario, _ = network(written(tmp_path, json.dumps(graph)))
    assert edge_delays(scenario)["ab"] == pytest.approx(math.cos(math.radians(45)), rel=0.005)


def test_a_format_that_shows_millions(tmp_path):
    def scale(book):
        book["links"]["C2"].number_format = '0.0,," ms"'

    content = workbook({"links": [["source", "target", "delay"], ["a", "b", 2_500_000]]}, scale)
    assert edge_delays(network(written(tmp_path, content))[0]) == {"ab": 2.5}


def test_formatted_cells_far_below_and_beside_a_table_are_no_part_of_it(tmp_path):
    def format_afar(book):
        book["load"]["XFC1"].number_format = "0.00"
        book["load"]["ZZ9000"].number_format = "0.00"

    content = workbook({"load": [["hour", "value"], [0, 1], [1, 4]]}, format_afar)
    tables = {"load": table(tmp_path, "load.xlsx", content)}
    assert two_stations(tmp_path, 2, "1 h", tables).west == [25, 100]
