"""Files over time that the second release misread or refused.

`tests/scenario/recordings` has more of each kind.
"""

from pathlib import Path

import pytest

from edgesim import InputError
from tests.support.files import edge_delays, with_warnings
from tests.support.recordings import read

CASES = Path(__file__).parent
RISING = [25, 50, 75, 100]


@pytest.fixture
def case(tmp_path):
    def read_case(name, scenario="scenario.toml", **keys):
        keys = {f"dynamics.{key.replace('__', '.')}": value for key, value in keys.items()}
        return read(CASES / name / scenario, tmp_path, keys)

    return read_case


@pytest.mark.parametrize(
    ("name", "keys", "west", "east"),
    [
        ("time/absent-users", {"mobility__presence": "tracked"}, [100, 100, 100], None),
        ("time/blank-position", {}, [100, 0], [0, 100]),
        ("time/counter", {"load__values": "totals"}, [100, 50, 25, 12.5], None),
        ("time/date-and-hour", {}, [25, 100, 50], None),
        ("time/log-needs-value", {}, [100, 50], None),
        ("time/minutes-as-columns", {"load__units": {"time": "min"}}, [75, 100, 100, 150], None),
        ("time/missing-column-message", {}, [100, 0], [0, 100]),
        ("time/one-user-file", {}, [100, 0], [0, 100]),
        ("time/parts-not-summed", {"load__combine": "sum"}, [50, 100], None),
        ("time/past-midnight", {}, [100, 75, 50, 25], None),
        ("time/request-log-as-load", {"load__values": "counts"}, [100, 20, 10], None),
        ("time/series-interleaved", {"load__combine": "sum"}, [50.25, 50.25, 100, 100], None),
        ("time/track-formats", {}, [100, 0], [0, 100]),
        ("time/two-clocks", {}, [100, 100, 0, 0], [0, 0, 100, 100]),
        ("time/wide-load", {}, [50, 100, 25], [100, 50, 25]),
        ("time/xy-units", {}, [100, 100], None),
        ("files/comma-before-ms", {}, RISING, None),
        ("files/compact-time", {}, RISING, None),
        ("files/counts-with-gaps", {"load__values": "counts"}, [100, 0, 0, 50, 25], None),
        ("files/day-first-after-prefix", {}, RISING, None),
        ("files/no-year", {}, RISING, None),
        ("files/time-with-points", {}, RISING, None),
        ("files/year-first-slashes", {"load__date_order": "ymd"}, RISING, None),
    ],
)
def test_the_right_load_without_a_warning(name, keys, west, east, case):
    found = case(name, **keys)
    assert (found.west, found.east, found.warned) == (west, east or [0] * len(west), "")


@pytest.mark.parametrize(
    ("name", "west", "words"),
    [
        ("time/absent-users", [25, 25, 25], ["3 of 4 users have no row in the run", "presence"]),
        ("time/compact-date", [25, 100, 50], ["read as dates", "dynamics.load.units.time"]),
        ("time/counter", [13.79, 62.07, 86.21, 98.28], ["running total", "dynamics.load.values"]),
        ("time/gps-glitch", [0, 0, 0], ["1 of 9 rows were left out", "line 6"]),
        ("time/parts-not-summed", [100, 66.67], ["several values", "dynamics.load.combine"]),
        ("time/request-log-as-load", [100, 20, 10], ["uneven times", "dynamics.load.values"]),
        ("time/row-id-as-user", [100, 100, 0], ["'vehicle_id' was read as the user"]),
        ("time/series-interleaved", [50.25, 50.25, 100, 100], ["'Series'", "load.combine"]),
        ("files/counts-with-gaps", [100, 100, 100, 50, 25], ["00:00 to", "03:00", "load.values"]),
        ("files/year-first-slashes", RISING, ["30 May 2024", "dynamics.load.date_order"]),
    ],
)
def test_a_file_with_two_readings_names_the_key_that_decides(name, west, words, case):
    found = case(name)
    assert found.west == west
    assert [word for word in words if word not in found.warned] == []
    assert len(found.warned.splitlines()) == 1


def test_numbered_columns_are_named_as_a_layout(case):
    with pytest.raises(InputError, match=r"a column for each time.*dynamics\.load\.units\.time"):
        case("time/minutes-as-columns")


@pytest.mark.parametrize(
    ("name", "start", "said"),
    [
        ("gmt-sign", "2024-03-01T02:00+01:00", "starts at 2024-03-01 02:00:00 UTC+01:00"),
        ("start-after-dst", "2024-04-02 02:00", "starts at 2024-04-02 02:00:00 UTC+02:00"),
    ],
)
def test_a_start_goes_by_the_offset_of_its_own_row(name, start, said, case):
    assert said in case(f"time/{name}", "s.toml", load={"path": "load.csv", "start": start}).said


@pytest.mark.parametrize(
    ("name", "path", "said"),
    [
        ("small-refusals", "day.xlsx", "to 24:00:00"),
        ("small-refusals", "oct.csv", "from 2024-10-05 00:00:00 to 2024-10-05 01:00:00"),
        ("wide-xlsx", "wide.xlsx", "5,000 rows"),
    ],
)
def test_a_small_oddity_of_a_load_file_is_no_obstacle(name, path, said, case):
    found = case(f"time/{name}", "s.toml", load={"path": path})
    assert said in found.said
    assert "zone" not in found.warned


@pytest.mark.parametrize(("path", "links"), [("clash", 1), ("empty", 1), ("cut", 2)])
def test_a_small_oddity_of_geojson_is_no_obstacle(path, links):
    keys = {"network.path": f"{path}.geojson"}
    scenario, _ = with_warnings(CASES / "time/small-refusals/g.toml", keys)
    assert len(edge_delays(scenario)) == links


def test_a_ragged_matrix_links_by_rows_and_leaves_out_an_empty_column():
    scenario, warned = with_warnings(CASES / "time/ragged-matrix/scenario.toml")
    assert edge_delays(scenario)["CedarElm"] == 6
    assert "Dune" not in scenario.problem.nodes.names
    assert "Dune" in warned


def test_web_mercator_is_not_taken_for_metres():
    scenario, _ = with_warnings(CASES / "files/web-mercator/scenario.toml")
    sites = {ends: delay for ends, delay in edge_delays(scenario).items() if "core" not in ends}
    assert list(sites.values()) == pytest.approx([0.56] * len(sites), abs=0.01)


def test_a_format_that_scales_a_number_scales_its_unit():
    scenario, _ = with_warnings(CASES / "files/xlsx-scaled-format/scenario.toml")
    assert sorted(edge_delays(scenario).values()) == pytest.approx([0.01, 0.02])
