"""The same traces give the same scenario, however they are written, packed or split."""

import bz2
import gzip
import io
import json
import lzma
import random
import tarfile
import zipfile
from datetime import UTC, datetime, timedelta

import pytest

import edgesim
from edgesim.core import limits
from edgesim.importer.readers import json_stream
from tests.support.spans import FORMATS, imported, jaeger, mean_of, otlp, shop_spans, table, zipkin

pytestmark = pytest.mark.filterwarnings("ignore::edgesim.InputWarning")

SPANS = list(shop_spans(12))


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    return imported(tmp_path_factory.mktemp("traces"), SPANS)[0]


def read(tmp_path, data):
    (tmp_path / "file").write_bytes(data.encode() if isinstance(data, str) else data)
    return edgesim.import_traces(tmp_path / "file")


def test_the_graph_is_the_one_that_was_made_up(expected):
    (app,) = expected["apps"]
    services = expected["services"]
    assert (app["name"], app["calls"], app["total_rate"]) == ("GET /ride", ["front"], "10/s")
    assert services["front"]["calls"] == ["users", {"to": "map", "count": 7, "parallel": 3}]
    assert services["users"]["calls"] == ["redis"]
    assert mean_of(services["front"]["delay"]) == pytest.approx(2.1, rel=0.01)
    assert mean_of(services["users"]["delay"]) == pytest.approx(1, rel=0.01)


@pytest.mark.parametrize("window", [json_stream.WINDOW, 150])
@pytest.mark.parametrize("name", FORMATS)
def test_every_format_gives_it_whole_or_in_pieces(name, window, expected, tmp_path, monkeypatch):
    monkeypatch.setattr(json_stream, "WINDOW", window)
    assert read(tmp_path, FORMATS[name](SPANS)) == expected


def as_zip(*texts):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        for number, text in enumerate(texts):
            archive.writestr(f"traces/{number}", text)
        archive.writestr("__MACOSX/._0", b"\0\5\x16\7")
    return data.getvalue()


def as_tar(data):
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w:gz") as archive:
        member = tarfile.TarInfo("./traces.json.gz")
        member.size = len(data)
        archive.addfile(member, io.BytesIO(data))
    return packed.getvalue()


@pytest.mark.parametrize(
    "data",
    [
        gzip.compress(table(SPANS).encode()),
        bz2.compress(otlp(SPANS).encode()),
        lzma.compress(zipkin(SPANS).encode()),
        as_zip(otlp(SPANS[::2]), zipkin(SPANS[1::2])),
        as_tar(gzip.compress(jaeger(SPANS).encode())),
        jaeger(SPANS).encode("utf-16"),
        otlp(SPANS[:50]).encode("utf-8-sig") + otlp(SPANS[50:]).encode("utf-8-sig"),
        json.dumps({"result": json.loads(otlp(SPANS))}),
        f"[{zipkin(SPANS[:50])}, {zipkin(SPANS[50:])}]",
        table(SPANS).replace(",", ";").replace("\n", "\r\n"),
    ],
)
def test_packing_wrappers_and_encodings_change_nothing(data, expected, tmp_path):
    assert read(tmp_path, data) == expected


def test_a_folder_may_mix_formats_and_repeat_spans(expected, tmp_path):
    (tmp_path / "a").write_text(FORMATS["tempo"](SPANS[:100]))
    (tmp_path / "b").write_text(otlp(SPANS[70:]))
    (tmp_path / ".DS_Store").write_bytes(b"\0\0\0\1")
    with pytest.warns(edgesim.InputWarning, match="30 spans with the id of another"):
        assert edgesim.import_traces(tmp_path) == expected


def with_times(header, cells):
    rows = [line.rsplit(",", 2) for line in table(SPANS).splitlines()]
    lines = [f"{row[0]},{cells(int(row[1]), int(row[2]))}" for row in rows[1:]]
    return "\n".join([f"{rows[0][0]},{header}", *lines])


def date(time):
    return (datetime(1970, 1, 1, tzinfo=UTC) + timedelta(microseconds=time)).isoformat()


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("StartTimeUnixNano,EndTimeUnixNano,Duration", lambda s, d: f"{s}000,{s + d}000,7"),
        ("start,end", lambda s, d: f"{date(s)},{date(s + d)}"),
        ("Timestamp,Duration (ns)", lambda s, d: f"{date(s)},{d}000"),
        ("start,duration_ms", lambda s, d: f"{s // 10**6}.{s % 10**6:06},{d / 1000}"),
        ("start,duration", lambda s, d: f"{s},{d}us"),
        ("start,duration_us", lambda s, d: f"{s:.15E},{d}"),
    ],
)
def test_a_table_may_write_its_times_in_many_ways(header, cells, expected, tmp_path):
    assert read(tmp_path, with_times(header, cells)) == expected


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (with_times("start,duration", lambda s, d: f"{s},{d}"), "nothing tells the unit"),
        (with_times("start,duration_us", lambda s, d: f"{s:.5E},{d}"), "lost its last digits"),
        (with_times("start,duration_us", lambda s, d: f"{s},soon"), "line 2.*must be a plain"),
        (table(SPANS).replace("parent_id", "mother"), "no parent"),
        (otlp(SPANS)[:-40], "cut off"),
        (otlp(SPANS).replace('"kind": 2', '"kind": "boss"'), "its kind is 'boss'"),
        (zipkin(SPANS).replace('"duration": ', '"duration": [], "x": '), "`duration` must be a"),
        (jaeger(SPANS).replace('"processes"', '"others"'), "lists no `processes`"),
        ('[{"traceId": "a", "id": "b", "binaryAnnotations": []}]', "Zipkin v1"),
        (gzip.compress(otlp(SPANS).encode())[:-30], "packed, and damaged"),
        ("[" * 100_000, "nesting"),
        ('{"data": []}', "found no spans"),
        ("", "found no spans"),
        ("```json\n" + otlp(SPANS), "JSON comes after other text"),
        (b"\x28\xb5\x2f\xfd\0\0", "Zstandard"),
        (b'{"a": "\xff"}', "UTF-8"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(data, message, tmp_path):
    with pytest.raises(edgesim.InputError, match=f"(?s)file.*{message}"):
        read(tmp_path, data)


@pytest.mark.parametrize(
    ("limit", "write"), [("SPANS", otlp), ("SPANS", table), ("TRACE_BYTES", otlp)]
)
def test_too_much_is_refused_once_it_is_unpacked(limit, write, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, limit, 100)
    with pytest.raises(edgesim.InputError, match=r"100\b.*limit|limit is 100"):
        read(tmp_path, gzip.compress(write(SPANS).encode()))


ODD_VALUES = [None, True, -1, 1e308, 10**30, 0, "", "x", "\ud800\n", [], {}, [[1]], {"key": []}]


def with_an_odd_value(text, rng):
    """One member of the JSON, at any depth, is replaced or taken out."""
    holder = document = json.loads(text)
    while True:
        key = rng.choice(list(holder) if isinstance(holder, dict) else range(len(holder)))
        if not (isinstance(holder[key], dict | list) and holder[key]) or rng.random() < 0.1:
            break
        holder = holder[key]
    holder[key] = rng.choice(ODD_VALUES)
    if rng.random() < 0.2:
        del holder[key]
    return json.dumps(document).encode()


def with_damaged_bytes(data, rng):
    start = rng.randrange(len(data))
    end = rng.choice([start, start + 1, start + rng.randrange(200), len(data)])
    return data[:start] + rng.choice([b"", rng.randbytes(1), b"9", b'"', b",", b"-"]) + data[end:]


@pytest.mark.parametrize("name", FORMATS)
@pytest.mark.parametrize("cases", [30, pytest.param(600, marks=pytest.mark.slow)])
def test_damage_gives_a_scenario_or_a_clear_error(name, cases, tmp_path):
    rng = random.Random(cases)
    text = FORMATS[name](list(shop_spans(3)))
    errors = []
    for case in range(cases):
        packed = [text.encode(), gzip.compress(text.encode(), mtime=0), as_zip(text)]
        data = with_damaged_bytes(rng.choices(packed, [4, 1, 1])[0], rng)
        if case % 2 and name not in ("table", "otlp_lines"):
            data = with_an_odd_value(text, rng)
        try:
            edgesim.load(read(tmp_path, data))
        except edgesim.InputError as error:
            errors.append(str(error))
    assert 0 < len(errors) < cases
    assert [error for error in errors if len(error) > 700 or "cannot run" in error] == []
