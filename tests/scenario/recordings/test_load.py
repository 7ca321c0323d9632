"""Files of load: their layouts, their formats, and what their values mean."""

import gzip
import json

import pytest

import edgesim
from edgesim import InputError
from edgesim.scenario.scenario import over_time_of
from tests.support.files import workbook
from tests.support.recordings import lines, table, two_stations

BOTH = {"west": 100, "east": 100}
HOURS = [f"2025-03-03 {hour:02}:00" for hour in range(8, 20)]


@pytest.fixture
def load(tmp_path):
    def read(content, slots=3, slot="1 h", users=None, apps=("shop",), **keys):
        tables = {"load": table(tmp_path, "load", content, **keys)}
        return two_stations(tmp_path, slots, slot, tables, users=users, apps=apps)

    return read


def hourly(header, *rows):
    return lines(header, *(f"{hour},{row}" for hour, row in zip(HOURS, rows, strict=False)))


@pytest.mark.parametrize(
    "content",
    [
        hourly("time,west,east", "1,9", "4,3", "2,6"),
        hourly(",West,EAST", "1,9", "4,3", "2,6"),
        hourly("Zeit,west,east", "1,9", "4,3", "2,6"),
        hourly("time,west (req/s),east (req/s)", "1,9", "4,3", "2,6"),
        hourly('Time,"rps{site=""west""}","rps{site=""east""}"', "1,9", "4,3", "2,6"),
        hourly("time,load (west),load (east)", "1,9", "4,3", "2,6"),
        hourly("time,node,value", "WEST,1", "West,4", "west,2")
        + hourly("", "East,9", "east,3", "east,6"),
        hourly("time,app,west,east", "shop,1,9", "shop,4,3", "shop,2,6"),
        hourly("time;shop west;shop east", "0.5,9", "2,3", "1,6")
        .replace(",", ";")
        .replace(".", ","),
        lines(f"node,{','.join(HOURS[:3])}", "west,1,4,2", "east,9,3,6"),
        lines("site;00:00;01:00;02:00", "west;0,5;2;1", "east;9;3;6"),
        workbook(
            {"load": [["time", "west", "east"], *zip(HOURS, (1, 4, 2), (9, 3, 6), strict=False)]}
        ),
        json.dumps({"time": HOURS[:3], "west": [1, 4, 2], "east": [9, 3, 6]}),
        json.dumps(
            {
                "status": "success",
                "data": {
                    "resultType": "matrix",
                    "result": [
                        {
                            "metric": {"job": "api", "node": node},
                            "values": [[1740988800 + 3600 * k, str(v)] for k, v in enumerate(row)],
                        }
                        for node, row in (("west", (1, 4, 2)), ("east", (9, 3, 6)))
                    ],
                },
            }
        ),
    ],
    ids=range(14),
)
def test_a_series_for_each_station_in_any_layout(content, load):
    found = load(content, users=BOTH)
    assert (found.west, found.east, found.warned) == ([25, 100, 50], [100, 33.33, 66.67], "")


def test_a_column_that_names_nothing_is_named(load):
    found = load(hourly("time,west,north", "1,9", "4,3", "2,6"), users=BOTH)
    assert (found.west, found.east) == ([25, 100, 50], [100] * 3)
    assert "no such node, app or class: 'north'" in found.warned
    assert "always at their peak: east" in found.said
    with pytest.raises(InputError, match=r"'north', 'south', which name no node.*columns\.value"):
        load(hourly("time,north,south", "1,9", "4,3", "2,6"))


def test_the_one_column_of_numbers_is_the_load(load):
    found = load(hourly("time,passengers", "1", "4", "2"))
    assert found.west == [25, 100, 50]
    assert "its load was read from 'passengers'" in found.warned


def test_a_day_of_numbered_columns_needs_no_key(load):
    hours = ",".join(map(str, range(1, 25)))
    found = load(lines(f"app,{hours}", f"shop,{hours}"), slots=4)
    assert found.west == [25, 50, 75, 100]
    assert "24 times were read in h" in found.warned


SECONDS = (0, 7, 7, 41, 75, 130, 170)
STAMPS = [f"08:{second // 60:02}:{second % 60:02}" for second in SECONDS]
ACCESS_LOG = lines(
    *(
        f'10.0.0.{k} - - [03/Mar/2025:{t} +0100] "GET /a HTTP/1.1" 200 5'
        for k, t in enumerate(STAMPS)
    )
)


@pytest.mark.parametrize(
    "content",
    [
        lines("time", *STAMPS),
        lines(
            "ts,client,status,bytes", *(f"2025-03-03 {t},10.0.0.1,200,512" for t in STAMPS[::-1])
        ),
        lines("time (s),url", *(f"{second + 0.25},/a" for second in SECONDS)),
        lines(
            *(
                json.dumps({"@timestamp": f"2025-03-03T{t}Z", "http": {"status": 200}})
                for t in STAMPS
            )
        ),
        json.dumps([{"time": 1740988800 + second, "path": "/a"} for second in SECONDS]),
        ACCESS_LOG,
        ACCESS_LOG.replace("03/Mar/2025:", "2025-03-03T").replace(" +0100", "+01:00"),
        lines(*(json.dumps({"time_iso8601": f"2025-03-03T{t}Z", "shop_id": 7}) for t in STAMPS)),
        gzip.compress(ACCESS_LOG.encode()),
    ],
    ids=range(9),
)
def test_a_log_is_counted_by_slot(content, load):
    start = {"start": "08:00"} if content[:5] == "time\n" else {}
    found = load(content, slot="1 min", **start)
    assert (found.west, found.warned) == ([100, 25, 50], "")
    assert "total 7, peak 4 in a slot" in found.said


def test_a_log_keeps_no_address_of_a_client(load, tmp_path):
    load(ACCESS_LOG, slot="1 min")
    assert "10.0.0" not in (tmp_path / "stored/load.csv").read_text()


def test_a_log_counts_each_station_apart_and_names_its_early_end(load):
    rows = ["0,west", "10,west", "20,east", "70,east", "80,east", "90,west"]
    found = load(lines("time (s),node", *rows), slots=5, slot="1 min", users=BOTH)
    assert (found.west, found.east) == ([100, 50, 0, 0, 0], [50, 100, 0, 0, 0])
    assert "no load, from 90 s to 300 s" in found.warned


@pytest.mark.parametrize("keys", [{"values": "levels"}, {"values": "totals"}, {"combine": "mean"}])
def test_a_log_refuses_the_keys_that_need_values(keys, load):
    with pytest.raises(InputError, match=f"no column of values, which dynamics.load.{min(keys)}"):
        load(lines("time (s)", "0", "7", "9"), **keys)


def test_counts_are_spread_over_their_step_and_missing_ones_are_none(load):
    rows = lines("time (min),hits", "0,6", "20,2", "80,4", "100,4", "160,2")
    found = load(rows, slots=6, slot="30 min", values="counts")
    assert found.west == [100, 14.29, 28.57, 85.71, 0, 28.57]
    assert "dynamics.load.values" in load(rows, slots=6, slot="30 min").warned
    assert "dynamics.load.values" not in load(rows, slots=6, slot="30 min", values="levels").warned


def test_counts_of_one_time_add_up_unless_the_key_says_otherwise(load):
    rows = lines("time (h),code,count", "0,200,6", "1,200,5", "1,500,3", "2,200,2")
    assert load(rows, values="counts").west == [75, 100, 25]
    assert load(rows, values="counts", combine="mean").west == [100, 66.67, 33.33]
    assert load(rows, combine="mean").warned == ""


def test_a_running_total_may_begin_again(load):
    rows = hourly("time,value", "100", "180", "220", "20", "30", "40", "80")
    found = load(rows, slots=6, values="totals")
    assert (found.west, found.warned) == ([100, 50, 25, 12.5, 12.5, 50], "")
    assert "total 200, peak 80" in found.said
    assert "running total" in load(rows, slots=6).warned
    assert load(rows, slots=6, values="levels").warned == ""


def test_each_servers_running_total_is_its_own(load):
    totals = {"a": (1000, 1030, 1040, 5), "b": (0, 10, 20, 25)}
    rows = [f"{k},{host},{v}" for host, values in totals.items() for k, v in enumerate(values)]
    assert load(lines("time (h),host,value", *rows), values="totals").west == [100, 50, 25]


def test_series_that_are_sampled_apart_are_not_read_as_one(load):
    rows = [
        f"{60 * k + lag},{gate},{v}"
        for gate, lag, values in (("north", 0, (90, 90, 190)), ("south", 30, (10, 10, 10)))
        for k, v in enumerate(values)
    ]
    found = load(lines("time (s),entrance,value", *rows), slot="1 min")
    assert found.west == [50, 50, 100]
    assert "'entrance' tells apart" in found.warned


def test_a_column_of_weekdays_makes_no_series(load):
    days = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun") * 3
    rows = (f"2025-03-{3 + k:02},{day},{(1, 4, 2)[k % 3]}" for k, day in enumerate(days))
    found = load(lines("date,weekday,value", *rows), slot="1 d")
    assert (found.west, found.warned) == ([25, 100, 50], "")


def test_a_series_that_has_ended_gives_way_to_the_next(load):
    rows = ["0,old,4", "1,old,4", "2,new,2", "3,new,1"]
    found = load(lines("time (h),series,value", *rows), slots=4, combine="sum")
    assert found.west == [100, 100, 50, 25]


def test_a_series_that_begins_late_is_not_held_backwards(load):
    rows = ["0,west,1", "1,west,1", "2,west,1", "3,west,1", "3,east,5", "4,east,5"]
    found = load(lines("time (h),node,value", *rows), users=BOTH, start=1)
    assert found.east == [0, 0, 100]
    assert "no load in the gap before its first row: 3,600 s to 10,800 s for east" in found.warned
    time_series = over_time_of(found.scenario).time_series
    assert (time_series.past[:, 0, 1].tolist(), time_series.recorded) == ([0], 0)


@pytest.mark.parametrize("units", [",-", "h,req/s", "(h),(1/s)", "[h],"])
def test_a_row_of_units_under_the_header(units, load):
    found = load(lines("time,value", units, "0 h,1", "1 h,4", "2 h,2"))
    assert (found.west, found.warned) == ([25, 100, 50], "")


def test_check_shows_each_series_with_its_span_total_and_peak(load):
    said = load(hourly("time,west,east", "1,9", "4,3", "2,6"), users=BOTH).said
    assert "2 series of levels" in said
    assert "east: 2025-03-03 08:00:00 to 2025-03-03 10:00:00, total 18, peak 9" in said


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        ('{"a": 1}', {}, "is JSON without a list of records. Load may be in CSV"),
        ('{"time": 0}\n{"time": 1', {}, "line 2: is not valid JSON"),
        ('[{"time": 0, "value": 1}, {"time": 1, "value": -1}]', {}, "record 2: value = '-1'"),
        ("time,value\n2024-05-13,1\n0001-01-01,1\n", {}, "line 3: 0001-01-01.*stands for no date"),
        ("when,value\nsoon,1\n", {}, "It has value, but no time"),
        ("time,value\n0,5\n", {"values": "totals"}, "a running total needs two rows"),
        ("time,source\n0,10.0.0.1\n", {}, "no such node.*dynamics.load.ignore"),
        ("time,value\n0,5\n", {"presence": "always"}, "dynamics.load.presence.*unknown key"),
    ],
)
def test_bad_input_is_named(content, keys, message, load):
    with pytest.raises(InputError, match=message):
        load(content, **keys)


@pytest.mark.usefixtures("without_figures")
def test_a_stored_run_whose_file_now_gives_another_load_opens_with_a_warning(load, tmp_path):
    scenario = load(hourly("time,value", "1", "4", "2")).scenario
    results = edgesim.place(scenario, "cloud", controller="static")
    edgesim.save(results, tmp_path / "out")
    (tmp_path / "out/load.csv").write_text(hourly("time,value", "4", "1", "2"))
    with pytest.warns(edgesim.InputWarning, match="not the one that this run had"):
        assert edgesim.load_results(tmp_path / "out").findings == results.findings


@pytest.mark.parametrize(
    "content",
    [
        *(hourly(f"Time,{name}", "1", "4", "2") for name in ("req/sec", "trips_per_day", "bytes")),
        lines(",load", "1740988800,1", "1740992400,4", "1740996000,2"),
        lines("date,00:00,01:00,02:00", "2025-03-03,1,4,2"),
        lines("time (h),series,value", "0,a,1", "1,b,4", "2,c,2"),
        json.dumps({"load": {"1740988800000": 1, "1740992400000": 4, "1740996000000": 2}}),
        json.dumps({"columns": ["load"], "index": HOURS[:3], "data": [[1], [4], [2]]}),
    ],
    ids=range(8),
)
def test_a_table_is_not_taken_for_a_log(content, load):
    assert load(content).west == [25, 100, 50]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (hourly("Time,nginx", "250", "500", "1 K"), "line 4: nginx = '1 K'"),
        (hourly("time,west,east", "1,undefined", "4,3", "2,6"), "line 2: east = 'undefined'"),
        (hourly("time,inbound,outbound", "1,9", "4,3", "2,6"), "dynamics.load.columns.value"),
    ],
)
def test_a_doubtful_table_is_refused_rather_than_counted(content, message, load):
    with pytest.raises(InputError, match=message):
        load(content, values="counts")


def test_a_header_that_merely_contains_a_name_is_named(load):
    found = load(hourly("time,north-west,west", "9,1", "9,4", "9,2"), values="counts")
    assert found.west == [25, 100, 50]
    assert "'north-west'" in found.warned
    rows = hourly("time,region,count", "west,1", "east,4", "west,2")
    assert "dynamics.load.columns.node" in load(rows).warned


@pytest.mark.parametrize("names", [("a", "b"), ("1", "2")])
def test_parts_are_followed_whatever_they_are_called(names, load):
    rows = [
        f"{60 * k + lag},{name},{first + 100 * k}"
        for name, lag, first in zip(names, (0, 30), (1000, 50_000), strict=True)
        for k in range(-1, 12)
    ]
    content = lines("time (s),worker,value", *rows, "400,3,0")
    assert load(content, slot="3 min", values="totals").west == [100] * 3


def test_the_columns_of_one_node_are_totals_of_their_own(load):
    content = hourly("time,west pod1,west pod2", "100,900", "110,910", "120,10", "130,20")
    found = load(content, values="totals")
    assert found.west == [100] * 3
    assert "several columns for west" in found.warned


def test_a_part_that_lacks_a_row_keeps_its_last_value(load):
    rows = [f"{k},{name},50" for k in range(4) for name in "ab" if (k, name) != (2, "b")]
    assert load(lines("time (h),server,value", *rows), slots=4, combine="sum").west == [100] * 4


@pytest.mark.parametrize(
    ("minutes", "west"),
    [((0, 120, 300), [100, 0, 100, 0, 0, 100]), ((0, 60.02, 180.01), [100, 100, 0, 100, 0, 0])],
)
def test_the_step_of_counts_is_what_all_gaps_are_multiples_of(minutes, west, load):
    found = load(lines("time (min),count", *(f"{m},5" for m in minutes)), slots=6, values="counts")
    assert found.west == pytest.approx(west, abs=0.1)
