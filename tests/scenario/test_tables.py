"""Tables of sites, users and requests, in every format and code page."""

import gzip
import io
import json
import math
import tracemalloc
import zipfile
from datetime import datetime, timedelta

import numpy as np
import pytest
from scipy import stats

import edgesim
from edgesim import InputError
from edgesim.core import limits
from edgesim.scenario.scenario import files_of, traces_of
from tests.support.files import edge_delays, network, sent, users, with_warnings, workbook, written
from tests.support.problems import SHARED, THREE_NODE, needs_shared

ROWS = [["name", "lat", "lon", "cpu (MIPS)"], ["a", 48.125, 11, 2500], ["b", 48.13, 11.01, 1250]]
CSV = "".join(",".join(map(str, row)) + "\n" for row in ROWS)


def points(rows, **more):
    features = [
        {
            "type": "Feature",
            "geometry": {"type": "Point", "coordinates": [lon, lat, 500]},
            "properties": {"name": name, "cpu (MIPS)": cpu, "Latitude": 0},
        }
        for name, lat, lon, cpu in rows[1:]
    ]
    return json.dumps({"type": "FeatureCollection", "features": features, **more})


def sites(tmp_path, content, workload=None, **keys):
    return network(written(tmp_path, content), workload or {"apps": 1}, kind="sites", **keys)


BY_POSITION = {"columns": {"name": 1, "latitude": 2, "longitude": 3, "cpu": 4}}


@pytest.mark.parametrize(
    ("content", "keys"),
    [
        (gzip.compress(CSV.encode("utf-16")), {}),
        (points(ROWS), {}),
        (gzip.compress(points(ROWS).encode()), {}),
        (workbook({"s": [["Survey"], [], *([None, *row] for row in ROWS)]}), {}),
        (workbook({"old": ROWS[:2], "new": ROWS}), {"sheet": "new"}),
        (CSV + "Total,,,3750\n", {}),
        (CSV + "Total,96.255,22.01,3750\nAverage,48.1275,11.005,1875\n", {}),
        (CSV + "Total sites,,,2\n", {}),
        (CSV + ",,,3750\n", {}),
        ("name,lat,lon,cpu,unit\na,48.125,11,2500,MIPS\nb,48.13,11.01,1.25,GIPS\n", {}),
        (CSV + "SUM:,96.255,22.01,3750\n", {}),
        (
            CSV.replace("lat,lon", "Breite,Länge"),
            {"columns": {"latitude": "breite", "longitude": "Länge"}},
        ),
        (CSV.replace("lat,lon", "y,x"), {"coordinates": "degrees"}),
        (CSV.replace("name,lat,lon", "Ort,B,L"), BY_POSITION),
        ("a;48,125;11;2500\nb;48,13;11,01;1250\n", BY_POSITION | {"units": {"cpu": "MIPS"}}),
        ("name,lat,lon,cpu,cpu unit\na,48.125,11,2500,MIPS\nb,48.13,11.01,1.25,GIPS\n", {}),
        ('name,lat,lon,mips,note\na,48.125,11,2500,"a ""b"",\nc"\nb,48.13,11.01,1250,"x" y\n', {}),
    ],
)
def test_the_same_sites_in_every_form(tmp_path, content, keys):
    scenario, warned = sites(tmp_path, content, **keys)
    assert (scenario.problem, warned) == (sites(tmp_path, CSV)[0].problem, "")
    assert scenario.problem.nodes.capacity[:2, 0].tolist() == [2.5, 1.25]


def test_a_column_of_units_may_be_empty_where_the_amount_is(tmp_path):
    scenario, warned = sites(tmp_path, "x,y,cpu,unit\n0,0,2500,MIPS\n1,0,,\n2,0,0,\n")
    assert (scenario.problem.nodes.capacity[:3, 0].tolist(), warned) == ([2.5, 40, 0], "")


def test_a_column_called_unit_yields_to_a_header_and_says_so(tmp_path):
    text = "x,y,cpu (GIPS),gpu,unit\n0,0,20,5000,MIPS\n1,0,30,,\n"
    scenario, warned = sites(tmp_path, text)
    assert scenario.problem.nodes.capacity[:2, 0].tolist() == [20, 30]
    assert "its cpu is in GIPS, but 'unit' says MIPS" in warned
    assert sites(tmp_path, text, ignore=["unit"])[1] == ""


def test_a_unit_for_a_column_that_is_not_there(tmp_path):
    assert "units.ram is not used" in sites(tmp_path, CSV, units={"ram": "GB"})[1]


def test_a_site_may_be_called_total(tmp_path):
    assert "Total" in sites(tmp_path, CSV + "Total,48.14,11,900\n")[0].problem.nodes.names


def merged(book):
    book["s"].merge_cells("D2:D3")


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (workbook({"read me": [["hello"]], "s": ROWS}), "read sheet 's', not read me"),
        (workbook({"s": [*ROWS, ["c", 48, 11, "=D2*2"]]}), "formulas without a value"),
        (workbook({"s": ROWS}, merged), "merged cells, as at D2:D3"),
        ("x,y,users (thousands)\n0,0,8\n", "without the 'thousands'"),
        ("lat,lon (W)\n0,8\n", "without the 'W'"),
        ('x,y,note\n0,0,"old\n1,0,mast\n2,0,19"\n', "seems to hold further rows"),
        (workbook({"s": [["x", "y", "mips"], [0, 0, "12.500"]]}), "may mark thousands"),
        ("x,y,cpu\n0,0,2000 MIPS\n1,0,3000\n", "in MIPS in some places"),
        ("x,y,cpu,unit\n0,0,2000,MIPS\n1,0,3000,\n", "in MIPS in some places"),
        ("CPU in MIPS\nx,y,cpu\n0,0,2 GIPS\n1,0,3000\n", "but it says 'CPU in MIPS'"),
        ("x,y,cpu,unit\n0,0,200,MIPS\n1,0,3,?\n", "holds units of cpu, but also '?'"),
        ("x,y,weight\n0,0,8\n", "'weight' looks like a count"),
        ("x,y,cores\n0,0,8\n", "'cores' looks like a capacity"),
        ("x,y,users\n0,0,many\n", "line 2: users = 'many'"),
        ("x,y,memory (DDR4)\n0,0,8\n", "It was not read"),
        ("x,y,cpu\n0,0,20000\n", "looks like MIPS"),
        ("x (km),y (km)\n0,0\n9000,0\n", "faster than light"),
    ],
)
def test_what_is_doubtful_is_said_and_not_refused(tmp_path, content, warning):
    assert warning in sites(tmp_path, content)[1]


def test_what_is_ignored_is_neither_read_nor_warned_of(tmp_path):
    scenario, warned = sites(tmp_path, "x,y,cores,users\n0,0,8,5\n", ignore=["Cores", "users"])
    assert (users(scenario), warned) == ({"bs0": 10_000}, "")


def test_a_cell_shown_as_a_percentage(tmp_path):
    def as_percentage(book):
        book["s"]["C2"].number_format = "0.0%"

    content = workbook({"s": [["x", "y", "availability (%)"], [0, 0, 0.995]]}, as_percentage)
    assert sites(tmp_path, content)[0].problem.nodes.availability[0] == 0.995


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        ('x,y,note\n0,0,"old\n1,0,\n2,0,"new\n', {}, "line 2: a quote"),
        ('x;y;note\n0;0;\n\n1;0;"old', {}, "line 4: a quote"),
        ('x,y,note\n0,0,"old\n' + "1,0,\n" * 40_000, {}, "line 2: a quote"),
        ("x y of the mast,cpu\n1,2\n", {}, "found no header"),
        (CSV, {"columns": {"cpu": "speed"}}, "network.columns.cpu: .* has no 'speed'"),
        (CSV, {"columns": {"lattitude": 2}}, "Did you mean 'latitude'"),
        (CSV, {"units": {"cpu": "GB"}}, "must be one of MI/ms"),
        (CSV, {"encoding": "base64"}, "unknown encoding"),
        ("x,y\n0,0\n", {"delays": "distance"}, "needs network.coordinates"),
        (workbook({"s": ROWS}), {"sheet": "t"}, "Allowed: s"),
    ],
)
def test_a_refusal_names_its_cause(tmp_path, content, keys, message):
    with pytest.raises(InputError, match=message):
        sites(tmp_path, content, **keys)


def test_delays_by_distance_on_a_plane_and_users_counted_in_other_units(tmp_path):
    people = written(tmp_path, "x [km],y [km],count\n0.1,0,3\n3,4,2\n3,4,0\nTotal,,5\n", "users")
    text = "name,x (m),y (m),mast\na,0,0,1\nb,3000,4000,1\nc,3000,4200,0\n"
    workload = {"apps": 1, "user_file": str(people)}
    scenario, warned = sites(tmp_path, text, workload, delays="distance", forwarding={"mast": 0})
    found = edge_delays(scenario)
    assert (found["ab"], found["acore"], found["bcore"]) == (0.025, 0.025, 0)
    assert (users(scenario), warned) == ({"a": 3, "b": 2}, "")


def zipped(size):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/workbook.xml", bytes(size))
    return stream.getvalue()


@pytest.mark.parametrize("pack", [lambda size: gzip.compress(bytes(size), 1) * 30, zipped])
def test_the_limit_holds_for_what_is_unpacked(tmp_path, pack):
    content = pack(limits.FILE_BYTES + 1)
    tracemalloc.start()
    with pytest.raises(InputError, match="once unpacked, and the limit is 64,000,000"):
        sites(tmp_path, content)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3 * limits.FILE_BYTES


NAMES = {
    "cp1251": "Москва Казань Новосибирск Тверская Самара Пермь",
    "koi8-r": "Москва Казань Новосибирск Тверская Самара Пермь",
    "gbk": "北京 上海 浦东新区 徐家汇 人民广场 南京东路",
    "big5": "台北 高雄 新竹科學園區 中正區 信義區 板橋",
    "cp932": "東京 渋谷 新宿駅 さいたま 横浜 お台場",
    "cp949": "서울 부산 강남역 인천공항 대전 광주",
    "cp1252": "Köln Málaga Århus Genève São Zürich",
}


def named(names):
    return "name,x,y\n" + "".join(f"{name},{k},0\n" for k, name in enumerate(names))


@pytest.mark.parametrize("encoding", NAMES)
def test_code_pages(tmp_path, encoding):
    names = tuple(NAMES[encoding].split())
    scenario, warned = sites(tmp_path, named(names).encode(encoding))
    assert (scenario.problem.nodes.names[:6], "network.encoding" in warned) == (names, True)
    scenario, warned = sites(tmp_path, named(names[:1]).encode(encoding), encoding=encoding)
    assert (scenario.problem.nodes.names[0], warned) == (names[0], "")


def test_one_stray_byte(tmp_path):
    scenario, warned = sites(
        tmp_path, named(["Köln", "東京", "Caf?"]).encode().replace(b"?", b"\xe9")
    )
    assert (scenario.problem.nodes.names[:3], "line 4" in warned) == (
        ("Köln", "東京", "Café"),
        True,
    )


def trace(tmp_path, content, rate="1/s", **keys):
    arrivals = {"kind": "trace", "path": str(written(tmp_path, content)), **keys}
    settings = {"simulation.arrivals": arrivals, "apps.0.rate": rate, "apps.0.users.bs": 1}
    return with_warnings(THREE_NODE, settings)


START = datetime(2031, 3, 14, 23, 59, 59)
MOMENTS = [START + timedelta(seconds=s) for s in (0, 0.5, 2)]


@pytest.mark.parametrize(
    ("content", "keys"),
    [
        *(
            ("ts\n" + "".join(f"{(17_000_000_000 + t) * 10**k / 10:.1f}\n" for t in (0, 5, 20)), {})
            for k in (0, 3, 6, 9)
        ),
        ("Date,Time\n" + "".join(f"{m:%d.%m.%Y,%H:%M:%S.%f}\n" for m in MOMENTS), {}),
        ("time\n2031-03-14T10:00:00Z\n2031-03-14T11:00:00.5+01:00\n2031-03-14T10:00:02Z", {}),
        (workbook({"log": [["sent"], *([m] for m in MOMENTS)]}), {}),
        ("time\n0\n0.5\n2\n", {"units": {"time": "s"}}),
        ("time (ms),took,unit\n0,5,ms\n500,NA,NA\n2000,5,ms\n", {}),
        ("Times in seconds\ntime\n1700000000\n1700000000.5\n1700000002\n", {}),
        ("US requests\ntime\n" + "".join(f"{m}\n" for m in MOMENTS), {}),
        ("timestamp (UTC)\n1700000000\n1700000000.5\n1700000002\n", {}),
        ("time\n" + "".join(f"{m:[%d/%b/%Y:%H:%M:%S.%f -0700]}\n" for m in MOMENTS), {}),
        ("x 0\ny 500\nz 2000\n", {"columns": {"time": 2}}),
        ("Start,noon\ntime (seconds),count,cell\n0,1,bs\n0.5,1,bs\n2,1,bs\n", {}),
    ],
)
def test_the_same_trace_in_every_form_and_its_copy(tmp_path, content, keys):
    scenario, warned = trace(tmp_path, content, **keys)
    times, period = sent(scenario)
    assert (times, period, warned) == (pytest.approx([0, 500, 2000]), pytest.approx(3000), "")
    for name, text in files_of(scenario).items():
        written(tmp_path, text, name)
    assert sent(edgesim.load(tmp_path / "scenario.toml")) == (times, period)


def test_counts_are_spread_at_random_over_their_own_step(tmp_path):
    scenario, _ = trace(tmp_path, 'time_min,requests\n0,600\n1,0\n2,"1,200"\n4,60\n', "6/s")
    times, period = sent(scenario)
    assert np.bincount(np.array(times, int) // 60_000).tolist() == [600, 0, 1200, 0, 60]
    assert period == 300_000
    assert stats.kstest(np.diff(times[600:1800]), "expon", (0, 50)).pvalue > 0.01


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        ("time\n0\n1\n2\n", "(1,000/s against 1/s). If its times are in another unit, set simu"),
        ("time (ms)\n1700000000\n1700000001\n", "look like Unix times in s, but were read in ms"),
        ("time\n45000\n45100\n", "looks like a spreadsheet's date"),
        ("time\n" + "1700000000\n1700000004\n" * 4, "4 requests share a time"),
        ("time (s),total_count\n0,5\n1,5\n", "'total_count' looks like a count"),
        ("time (s),n\n0,5\n1,5\n", "'n' looks like a count"),
        ("time\n0 s\n1\n2\n", "in s in some places"),
        ("time,unit\n0,s\n1,\n2,\n", "in s in some places"),
        ("timestamp,time\n2031-01-01 10:00,120\n2031-01-01 10:01,80\n", "not at the dates"),
        ("time (s),requests (per second)\n0,5\n60,6\n", "without the 'per second'"),
        ("time (s),cell\n0,bs\n1,core\n", "does not name nodes with users"),
        ("time\n0001-01-01T00:00+01:00\n9999-12-31T23:59-08:00\n", "far from the planned"),
        ("time (s),cell\n0,7\n1,7\n", "cell does not name nodes"),
    ],
)
def test_a_doubtful_trace_is_read_with_a_warning(tmp_path, content, warning):
    assert warning in trace(tmp_path, content)[1]


def test_unnamed_stations_share_a_trace_by_their_users_at_all_times(tmp_path):
    arrivals = {
        "kind": "trace",
        "path": str(written(tmp_path, "t\n" + "\n".join(map(str, range(1000))))),
    }
    settings = {"simulation.arrivals": arrivals, "apps.0.users": {"bs": 1, "core": 4}}
    times = traces_of(edgesim.load(THREE_NODE, settings)).by_app["control"].times
    assert [len(at_node) for at_node in times.values()] == [200, 800]
    assert abs(times[0].mean() - 500) < 3 * 289 / math.sqrt(200)


def test_check_shows_enough_to_catch_a_slip(cli):
    written(".", "source,target,delay_us,colour\na,b,500,red\nb,c,1500,red\nc,d,7000,red", "n.csv")
    written(".", "time (s)\n0\n1\n2\n", "t.csv")
    arrivals = "[simulation]\narrivals = { kind = 'trace', path = 't.csv' }"
    written(".", f"[network]\npath = 'n.csv'\n[workload]\napps = 1\n{arrivals}", "s.toml")
    shown = " ".join(cli("check", "s.toml").out.split())
    for fact in (
        "Diameter: 9 ms",
        "link delay (ms) 0.5 1.5 7 ",
        "bs: cpu (MI/ms) 40 40 40",
        "read: delay_us as delay in us not read: colour",
        "3 requests over 2 s, 1 a second",
    ):
        assert fact in shown


@needs_shared
def test_a_public_trace_as_it_stands(cli):
    path = SHARED / "load" / "AzureLLMInferenceTrace_conv.csv"
    out = cli("check", THREE_NODE, f"--set=simulation.arrivals={{kind='trace', path='{path}'}}").out
    assert "19,366 requests over 3,501.72 s from 2023-11-16 18:15:47" in out
