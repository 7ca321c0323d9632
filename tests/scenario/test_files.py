"""Files as people save them, damaged and oversized ones, and names that could do harm."""

import codecs
import csv
import gzip
import io
import json
import math
import tomllib
import tracemalloc
import warnings
import zipfile
from pathlib import Path

import pytest
import tomli_w
from hypothesis import given, settings
from hypothesis import strategies as st

import edgesim
from edgesim import InputError, InputWarning
from edgesim.core import limits
from edgesim.scenario.scenario import files_of, traces_of
from tests.support.files import workbook
from tests.support.problems import QUICK, QUICK_FLAGS, SCENARIOS, THREE_NODE

pytestmark = pytest.mark.filterwarnings("ignore:.*its rate is far from the planned one")

SITES = "name,latitude,longitude,cpu\nKöln Süd,50.925,6.95,12.5\nDeutz,50.94,6.975,1200\n"
FILES = {
    "s.toml": 'name = "Köln"\n[network]\npath = "sites.csv"\n[workload]\napps = 1\n'
    'user_file = "users.csv"\n[simulation]\narrivals = { kind = "trace", path = "sent.csv" }\n',
    "sites.csv": SITES,
    "users.csv": "latitude,longitude\n50.9251,6.9501\n",
    "sent.csv": "time,source\n0.5,Köln Süd\n1.25,Köln Süd\n",
    "plan.json": '{"replicas": {"mmtc0": ["Köln Süd"]},\n"flows": '
    '[{"app": "mmtc0", "source": "Köln Süd", "target": "Köln Süd", "rate": 1}]}\n',
}
ENCODINGS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 big-endian": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-le"),
    "windows-1252": lambda text: text.encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
}
LAYOUTS = {
    "semicolons": lambda text: text.replace(",", ";").replace(".", ","),
    "tabs": lambda text: text.replace(",", "\t"),
    "tabs and decimal commas": lambda text: text.replace(",", "\t").replace(".", ","),
    "quoted decimal commas": lambda text: "\n".join(
        ",".join(f'"{cell.replace(".", ",")}"' for cell in line.split(","))
        for line in text.split("\n")
    ),
    "headers": lambda text: (
        text.replace("latitude", " LAT ").replace("longitude", "Lng (°)").replace("time", "Time_ms")
    ),
    "title": lambda text: "Survey, spring\n\n" + text,
    "sep line": lambda text: "sep=;\n" + text.replace(",", ";"),
    "empty rows": lambda text: text.replace("\n", "\n\n,,\n"),
    "thousands": lambda text: text.replace("1200", '"1,200"'),
    "units in cells": lambda text: text.replace("12.5", "12500 MIPS").replace("1.25", "0.00125 s"),
}


def read_all(folder, as_bytes):
    folder.mkdir()
    for name, text in FILES.items():
        (folder / name).write_bytes(as_bytes(name, text))
    scenario = edgesim.load(folder / "s.toml")
    trace = traces_of(scenario).by_app["mmtc0"]
    plan = edgesim.place(scenario, plan=folder / "plan.json").plan
    return scenario.name, scenario.problem, plan, trace.times[0].tolist(), trace.period


@pytest.fixture
def clean(tmp_path):
    found = read_all(tmp_path / "clean", lambda _, text: text.encode())
    assert found[1].nodes.capacity[:2, 0].tolist() == [12.5, 1200]
    assert found[3:] == ([0, 0.75], 1.5)
    return found


@pytest.mark.parametrize("form", ENCODINGS)
def test_every_encoding_of_every_kind_of_file(form, tmp_path, clean, recwarn):
    assert read_all(tmp_path / "other", lambda _, text: ENCODINGS[form](text)) == clean
    assert any("Windows-1252" in str(each.message) for each in recwarn) == (form == "windows-1252")


@pytest.mark.parametrize("form", LAYOUTS)
def test_every_layout_of_every_csv_file(form, tmp_path, clean):
    def as_bytes(name, text):
        return (LAYOUTS[form](text) if name.endswith(".csv") else text).encode()

    assert read_all(tmp_path / "other", as_bytes) == clean


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('x,y\n"1,234",5\n', "',' could mark decimals or thousands"),
        ("x;y\n1.234;5\n", "'.' could mark decimals or thousands"),
        ("x;y\n1,5;5\n2.5;5\n", "the column's other numbers mark decimals with ','"),
        ("x,y\n1,5,2,5\n", "has 4 cells under a header of 2"),
        ("x,y,X\n1,2,3\n", "'x', 'X' could each be the x"),
        ("\1\0\0\0 not text, and long enough to tell it from UTF-16", "is not a text file"),
    ],
)
def test_what_is_truly_ambiguous_is_refused(tmp_path, text, message):
    (tmp_path / "sites.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        edgesim.load({"network": {"path": str(tmp_path / "sites.csv")}})


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("tiers.bs.capacity.rma", 5, "Did you mean 'ram'"),
        ("network.nodes.bs.capacity.cpu", 40000, "bs: the CPU capacity is millions of MIPS"),
        ("apps.0.deadline", 0.004, "control: the deadline is under"),
        ("apps.0.rate", 100, "A bare rate is per ms"),
        (
            "apps.0.demand.ram.base",
            9e6,
            "control: no edge node can hold a replica, for lack of ram",
        ),
    ],
)
def test_likely_mistakes_are_pointed_out(key, value, message):
    with pytest.warns(InputWarning, match=message):
        edgesim.load(THREE_NODE, {key: value})


@pytest.mark.parametrize("path", sorted(SCENARIOS.glob("*.toml")), ids=lambda path: path.stem)
def test_the_bundled_scenarios_have_no_warnings(path, recwarn):
    edgesim.load(path)
    assert list(recwarn) == []


TOO_MANY = limits.NODES + 1
OVERSIZED = {
    "grid": ("[network]\nrows = 100000\ncolumns = 100000", None, "nodes, and the limit is 25,000"),
    "apps": ("[workload]\napps = 1000000000", None, "apps, and the limit"),
    "users": ("[workload]\nusers = 1000000000000", None, "users, and the limit"),
    "routes": (
        "[network]\nrows = 150\ncolumns = 150\n[workload]\napps = 1999",
        None,
        "link delays",
    ),
    "chromosome": ("[model]\nload_step = 1e-9", None, "keys in a chromosome"),
    "population": (
        "[model]\nload_step = 0.001\n[placement]\npopulation = 9999",
        None,
        "population",
    ),
    "nested toml": ("a = " + "[" * 5000 + "]" * 5000, None, "nesting"),
    "dotted toml": ("a." * 50_000 + "a = 1", None, "nesting"),
    "listed nodes": (
        "[network]\nnodes = [" + '{name = "a"},' * 50_000 + "]",
        None,
        "nodes and apps",
    ),
    "nested json": (None, '{"a":' * 40 + "1" + "}" * 40, "nesting"),
    "nested xml": (None, "<graphml>" * 50_000, "nesting"),
    "nested gml": (None, "graph [" * 50_000, "nesting"),
    "xml nodes": (None, "<graphml>" + "<node/>" * 50_000, "nodes or more"),
    "gml nodes": (None, "graph [" + "node [ ]" * 50_000, "nodes or more"),
    "json nodes": (None, json.dumps({"nodes": [{}] * TOO_MANY, "links": []}), "nodes or more"),
    "sites": (
        "[network]\nkind = 'sites'\npath = 'net'",
        "x,y\n" + "0,0\n" * 50_000,
        "rows or more",
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", OVERSIZED)
def test_past_a_limit_the_refusal_comes_before_the_memory_is_taken(cli, case):
    scenario, network, message = OVERSIZED[case]
    Path("s.toml").write_text(scenario or "[network]\npath = 'net'")
    Path("net").write_text(network or "")
    tracemalloc.start()
    status, _, err = cli("check", "s.toml")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (status, message in err) == (2, True), err
    assert peak < 20e6


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("failures.mttr", 1e-12, "failures and repairs in a replication"),
        ("network.links.0.delay", 1e12, "on their way to one replica"),
        ("simulation.arrivals", {"kind": "bursty", "on": 1e-9, "off": 1e-9}, "bursts per request"),
    ],
)
def test_a_simulation_that_could_not_be_held_is_refused(key, value, message):
    scenario = edgesim.load(THREE_NODE, QUICK | {key: value})
    plan = edgesim.Plan.from_flows(scenario.problem, [(0, 0, 2, 3)])
    with pytest.raises(InputError, match=message):
        edgesim.simulate(scenario, plan, jobs=1)


def test_a_file_that_is_too_large_is_not_read(cli):
    with Path("s.toml").open("wb") as stream:
        stream.truncate(limits.FILE_BYTES + 1)
    assert "64,000,001 bytes, and the limit" in cli("check", "s.toml").err


@pytest.mark.slow
def test_names_stay_text(cli):
    names = ["=1+1", "$\\broken{$", "[/bold]", "<b>基站</b>", "_привет"]
    document = tomllib.loads(
        THREE_NODE.read_text("utf-8").replace('"bs"', '"@$_$"').replace("{ bs =", '{ "@$_$" =')
    )
    document["network"]["nodes"][0] = {"name": "@$_$"}
    document["apps"] = [document["apps"][0] | {"name": name, "class": name} for name in names]
    Path("s.toml").write_text(tomli_w.dumps(document | {"name": "../../[red]x"}), "utf-8")
    status, out, _ = cli("s.toml", *QUICK_FLAGS)
    assert (status, "../../[red]x" in out, "[/bold]" in out) == (0, True, True)
    (folder,) = Path("results").iterdir()
    with (folder / "flows.csv").open(encoding="utf-8") as stream:
        rows = list(csv.DictReader(stream))
    assert {row["app"] for row in rows} == {"'=1+1", *names[1:]}
    assert {row["source"] for row in rows} == {"'@$_$"}


def places_in(value, path=()):
    members = (
        value.items()
        if isinstance(value, dict)
        else enumerate(value)
        if isinstance(value, list)
        else ()
    )
    return [
        found
        for key, member in members
        for found in [(*path, key), *places_in(member, (*path, key))]
    ]


WHOLE = tomllib.loads(
    files_of(edgesim.load(THREE_NODE, QUICK | {"placement.generations": 2}))["scenario.toml"]
)
DRAWN = {
    "network": {"rows": 2, "columns": 1, "neighbours": 6},
    "workload": {
        "apps": 2,
        "users": 20,
        "classes": {"mmtc": {"rate": [0.1, 0.2], "user_share": 0.5, "work": 1, "max_replicas": 2}},
    },
    **{key: WHOLE[key] for key in ("placement", "simulation", "failures")},
}
JUNK = [
    0,
    1,
    -1,
    0.5,
    3,
    1e-300,
    1e300,
    10**30,
    math.inf,
    math.nan,
    True,
    "",
    "x",
    "5 s",
    "1e999",
    "cloud",
]
JUNK += [[], [1], [[]], [2, 1], {}, {"x": 1}, None]


def result_or_refusal(work):
    """Any other error, a numerical warning included, fails the test."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)
        try:
            findings = work().findings
        except InputError as error:
            message = str(error)
        else:
            message = json.dumps(findings.model_dump(), allow_nan=False)[:100]
    assert 0 < len(message) < 2000


@pytest.mark.slow
@settings(max_examples=500)
@given(st.data())
def test_a_scenario_with_a_damaged_value_gives_a_result_or_a_refusal(data):
    document = json.loads(json.dumps(data.draw(st.sampled_from([WHOLE, DRAWN]))))
    *parents, last = data.draw(st.sampled_from(places_in(document)))
    holder = document
    for key in parents:
        holder = holder[key]
    holder[last] = data.draw(st.sampled_from(JUNK))
    if holder[last] is None:
        del holder[last]
    # Without its budgets the run would be valid, but long.
    short = parents[:1] not in (["simulation"], ["failures"]) and last not in (
        "simulation",
        "failures",
    )
    stage = edgesim.run if short else edgesim.place
    result_or_refusal(
        lambda: stage(
            edgesim.load(document, {"simulation.engine": "fast"} if short else {}), jobs=1
        )
    )


SHEET = "xl/worksheets/sheet1.xml"
GEOJSON = (
    b'{"type": "FeatureCollection", "features": [{"properties": {"name": "a"}, "geometry": '
    b'{"type": "Point", "coordinates": [1, 2]}}, {"geometry": {"type": "LineString", '
    b'"coordinates": [[1, 2], [1.5, 2]]}}]}'
)
SAMPLES = {
    "s.toml": (SCENARIOS / "campus.toml").read_bytes().replace(b"data/", b""),
    "campus_sites.csv": (SCENARIOS / "data/campus_sites.csv").read_bytes(),
    "campus_users.csv": b"x,y\n1,2\n300,40\n",
    "net.graphml": (SCENARIOS / "data/island.graphml").read_bytes(),
    "net.gml": b'graph [ node [ id 0 label "a" lat 1 lon 2 ] node [ id 1 ] '
    b"edge [ source 0 target 1 delay 2 ] ]",
    "net.json": b'{"nodes": [{"id": 0, "pos": [1, 2], "cpu": 5}, {"id": 1}], '
    b'"links": [{"source": 0, "target": 1, "dist": 2}]}',
    "net.gexf": b'<gexf><graph><attributes class="edge"><attribute id="0" title="delay" '
    b'type="float"/></attributes><node id="a"><position x="1" y="2"/></node><node id="b"/><edge '
    b'source="a" target="b"><attvalues><attvalue for="0" value="2"/></attvalues></edge>'
    b"</graph></gexf>",
    "net-links.csv": b'from,to,delay (us),bw\na,b,"2,5",1 Gb/s\nb,c,300,\nTotal,,302\n',
    "net-matrix.csv": b"rtt,a,b,c\na,0,2,-1\nb,2,0,3.5\nc,,3,0\n",
    "net.csv.gz": gzip.compress(SITES.encode(), mtime=0),
    "net.xlsx": workbook({"s": [["x", "y", "users"], [1, 2, 3], [4.5, 5, 6]]}),
    "net.geojson": GEOJSON,
    "net-lines.json": GEOJSON,
    "sent.csv": b"time,count\n2031-03-04 09:00:00.5,3\n2031-03-04T09:00:01+01:00,4\n",
}
SAMPLES["net-sheet.xml"] = zipfile.Path(io.BytesIO(SAMPLES["net.xlsx"]), SHEET).read_bytes()


def repacked(sheet):
    """Damage to a workbook's bytes only breaks its checksum, so its sheet is damaged too."""
    stream = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(SAMPLES["net.xlsx"])) as old,
        zipfile.ZipFile(stream, "w") as new,
    ):
        for name in old.namelist():
            new.writestr(name, sheet if name == SHEET else old.read(name))
    return stream.getvalue()


@pytest.mark.slow
@settings(max_examples=700)
@given(st.data())
def test_a_file_with_damaged_bytes_gives_a_result_or_a_refusal(tmp_path_factory, data):
    folder = tmp_path_factory.mktemp("damaged")
    name = data.draw(st.sampled_from(sorted(SAMPLES)))
    start = data.draw(st.sampled_from(range(len(SAMPLES[name]))))
    junk = data.draw(
        st.binary(max_size=3) | st.sampled_from([b'"', b"[", b"]", b"\n", b"-", b"e99", b","])
    )
    damaged = SAMPLES[name][:start] + junk + SAMPLES[name][start + data.draw(st.integers(0, 9)) :]
    for each in ("s.toml", "campus_sites.csv", "campus_users.csv"):
        (folder / each).write_bytes(SAMPLES[each])
    if name == "net-sheet.xml":
        name = "net.xlsx"
        damaged = repacked(damaged)
    (path := folder / name).write_bytes(damaged)
    source = {"network": {"path": str(path)}} if "net" in name else folder / "s.toml"
    settings = {"workload.apps": 2}
    if name == "sent.csv":
        settings["simulation.arrivals"] = {"kind": "trace", "path": name}
    result_or_refusal(lambda: edgesim.place(edgesim.load(source, settings), "cloud"))
