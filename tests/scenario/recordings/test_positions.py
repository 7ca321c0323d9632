"""Files of positions: their formats, their units, and whose the rows are."""

import json
import math
from itertools import pairwise

import numpy as np
import pytest

import edgesim
from edgesim import InputError
from edgesim.dynamics.mobility import EVERY_APP, Tracks, following
from edgesim.scenario.scenario import inputs_of
from tests.support.recordings import GLOBE, PLANE, lines, read, table, two_stations

TIMES = ["2025-03-03T08:00:00Z", "2025-03-03T08:01:00Z"]
TRIP = list(zip(TIMES, (8.0, 8.1), strict=True))
"""Times and longitudes, from west to east."""


@pytest.fixture
def positions(tmp_path):
    def read_positions(content, slots=2, places=GLOBE, name="positions", pattern="", **keys):
        mobility = table(tmp_path, name, content, **keys)
        mobility["path"] += pattern
        return two_stations(tmp_path, slots, "1 min", {"mobility": mobility}, places)

    return read_positions


def each(pattern, trip=TRIP):
    return "".join(pattern.format(time=time, lon=longitude) for time, longitude in trip)


def gpx(*trips):
    point = '<trkpt lat="50" lon="{lon}"><ele>9</ele><time>{time}</time></trkpt>'
    tracks = "".join(f"<trk><trkseg>{each(point, trip)}</trkseg></trk>" for trip in trips)
    return f'<?xml version="1.0"?>\n<gpx xmlns="http://www.topografix.com/GPX/1/1">{tracks}</gpx>'


def features(*geometries_and_properties):
    found = [
        {"type": "Feature", "geometry": g, "properties": p} for g, p in geometries_and_properties
    ]
    return json.dumps({"type": "FeatureCollection", "features": found})


def in_mercator(longitude):
    radius = 6_378_137
    return radius * math.radians(longitude), radius * math.log(math.tan(math.radians(45 + 25)))


FORMATS = {
    "GPX": gpx(TRIP),
    "KML track": '<kml xmlns:gx="g"><Placemark><gx:Track>'
    + each("<when>{time}</when>")
    + each("<gx:coord>{lon} 50 0</gx:coord>")
    + "</gx:Track></Placemark></kml>",
    "KML points": "<kml><Document>"
    + each(
        "<Placemark><name>{lon}</name><TimeStamp><when>{time}</when></TimeStamp>"
        "<Point><coordinates>{lon},50,0</coordinates></Point></Placemark>"
    )
    + "</Document></kml>",
    "TCX": "<TrainingCenterDatabase><Activities><Activity><Lap><Track>"
    + each(
        "<Trackpoint><Time>{time}</Time><Position><LatitudeDegrees>50</LatitudeDegrees>"
        "<LongitudeDegrees>{lon}</LongitudeDegrees></Position></Trackpoint>"
    )
    + "<Trackpoint><Time>2025-03-03T08:01:10Z</Time></Trackpoint>"
    + "</Track></Lap></Activity></Activities></TrainingCenterDatabase>",
    "GeoJSON line": features(
        ({"type": "LineString", "coordinates": [[8, 50], [8.1, 50]]}, {"coordTimes": TIMES})
    ),
    "GeoJSON points": features(
        *(({"type": "Point", "coordinates": [x, 50]}, {"time": t, "id": "a"}) for t, x in TRIP)
    ),
    "JSON": json.dumps({"fixes": [{"ts": t, "at": {"lat": 50, "lng": x}} for t, x in TRIP]}),
    "JSON lines": each('{{"time": "{time}", "taxi_id": 7, "lat": 50, "lon": {lon}}}\n'),
    "Geolife": lines(
        "Geolife trajectory", "WGS 84", "Altitude is in Feet", "Reserved 3", "0,2", "0"
    )
    + lines("50,8,0,9,45719.3,2025-03-03,08:00:00", "50,8.1,0,9,45719.3,2025-03-03,08:01:00"),
    "NMEA": lines(
        "$GPGGA,080000,5000.000,N,00800.000,E,1,08,0.9,5,M,4,M,,*47",
        "$GPRMC,080000.00,A,5000.000,N,00800.000,E,022.4,084.4,030325,003.1,W*6A",
        "$GPRMC,080030.00,V,,,,,,,030325,,*6A",
        "$GNRMC,080100.00,A,5000.000,N,00806.000,E,022.4,084.4,030325,003.1,W*6A",
    ),
    "SUMO in degrees": '<fcd-export><timestep time="0"><person id="p" x="8" y="50"/></timestep>'
    '<timestep time="30"/><timestep time="60"><person id="p" x="8.1" y="50"/></timestep>'
    "</fcd-export>",
    "Web Mercator": lines("time,x,y", *("{},{},{}".format(t, *in_mercator(x)) for t, x in TRIP)),
    "no fix": "time,mmsi,lat,lon\n2025-03-03T08:00:20Z,1,NaN,NaN\n" + each("{time},1,50,{lon}\n"),
}


@pytest.mark.parametrize("name", FORMATS)
def test_a_trip_in_any_format(name, positions):
    found = positions(FORMATS[name])
    assert (found.west, found.east, found.warned) == ([100, 0], [0, 100], "")
    assert "1 user at 2 stations" in found.said


def test_tracks_at_one_time_are_users_and_those_in_a_row_are_one(positions):
    staying = [(time, 8.0) for time in TIMES]
    assert positions(gpx(TRIP, staying)).west == [100, 50]
    in_a_row = gpx(TRIP[:1], TRIP[1:])
    found = positions(in_a_row)
    assert found.west == [100, 0]
    assert 'dynamics.mobility.columns.user = "track"' in found.warned
    assert positions(in_a_row, columns={"user": "track"}).west == [50, 50]


CABS = {
    "ann.csv": "time,lat,lon\n" + each("{time},50,{lon}\n"),
    "bob.csv": "lon;lat;time\n" + each("8,0;50;{time}\n"),
}


@pytest.mark.parametrize("pattern", ["", "/*.csv", "/**/[ab]*"])
def test_a_file_for_each_user(pattern, positions, tmp_path):
    found = positions(CABS | {".hidden": "x"}, pattern=pattern)
    assert (found.west, found.warned) == ([100, 50], "")
    assert "2 users at 2 stations, from 2 files" in found.said
    assert tmp_path / "positions/bob.csv" in inputs_of(found.scenario)


def test_a_folder_for_each_user_with_other_files_between(positions):
    files = {"ann/1.gpx": gpx(TRIP[:1]), "ann/2.gpx": gpx(TRIP[1:]), "bob/1.gpx": gpx(TRIP[:1])}
    found = positions(files | {"README.txt": "Two walkers.", "bob/2.gpx": ""})
    assert found.west == [100, 50]
    assert "left out, since they have no such rows: README.txt, 2.gpx" in found.warned


def test_a_file_for_each_day_keeps_its_users(positions):
    days = {f"{k}.csv": f"time,user,lat,lon\n{t},u,50,{x}\n" for k, (t, x) in enumerate(TRIP)}
    assert positions(days).west == [100, 0]


@pytest.mark.parametrize(
    ("header", "rows", "read_as"),
    [
        (
            "id,time,node,bus_no",
            ["1,0,west,7", "2,0,west,8", "3,60,east,7", "4,60,west,8"],
            "bus_no",
        ),
        ("id,time,node,rider", ["1,0,west,a", "2,0,west,b", "3,60,east,a", "4,60,west,b"], "rider"),
        ("time,node,Fahrzeug", ["0,west,a", "0,west,b", "60,east,a", "60,west,b"], "Fahrzeug"),
        ("time,node,tag", ["0,west,a", "1,west,b", "60,east,a", "61,west,b"], "tag"),
    ],
)
def test_the_users_are_found_under_another_header(header, rows, read_as, positions):
    found = positions(lines(header, *rows), units={"time": "s"})
    assert found.west == [100, 50]
    assert f"'{read_as}' was read as the user. Choose in dynamics.mobility.columns" in found.warned


def test_rows_that_could_be_of_several_users_are_named(positions):
    rows = ["0,west,a", "1,west,b", "60,east,a", "61,west,b"]
    assert "If 'rider' tells users apart" in positions(lines("time (s),node,rider", *rows)).warned
    assert "nobody moves" in positions(lines("id,time (s),node", "1,0,west", "2,60,east")).warned


@pytest.mark.parametrize("glitch", ["0,0", "91,181", "-50,8"])
def test_a_bad_fix_is_left_out(glitch, positions):
    found = positions(lines("time (s),lat,lon", "0,50,8.1", f"20,{glitch}", "60,50,8.1"))
    assert found.east == [100, 100]
    assert "1 of 3 rows were left out" in found.warned


def test_max_distance_says_how_far_is_far(positions):
    rows = lines("time (s),lat,lon", "0,50,8.1", "20,50,7", "60,50,8.1")
    assert positions(rows).east == [100, 100]
    assert positions(rows, max_distance="100 km").east == [0, 100]


@pytest.mark.parametrize(
    ("sites", "network", "header", "x", "keys"),
    [
        ("x (m),y (m)", {}, "x (km),y (km)", 2.9, {}),
        ("x,y", {"coordinates": "m"}, "x_km,y_km", 2.9, {}),
        ("x (m),y (m)", {}, "x,y", 2.9, {"coordinates": "km"}),
        ("x (m),y (m)", {}, "x (ft),y (ft)", 9000, {}),
        ("x (km),y (km)", {}, "vehicle_x,vehicle_y", 2_900_000, {}),
    ],
)
def test_positions_take_the_unit_of_the_network(sites, network, header, x, keys, tmp_path):
    sites = table(
        tmp_path, "sites.csv", lines(f"name,{sites}", "west,0,0", "east,3000,0"), **network
    )
    rows = lines(f"time (s),{header}", f"0,{x / 3},0", f"60,{x},0")
    app = {"name": "a", "deadline": 99, "rate": "1/s", "work": 1, "link_delay": 50}
    dynamics = {
        "duration": "2 min",
        "slot": "1 min",
        "mobility": table(tmp_path, "p", rows, **keys),
    }
    document = {"network": sites, "apps": [app | {"users": {"west": 100}}], "dynamics": dynamics}
    found = read(document, tmp_path)
    assert (found.west, found.warned) == ([100, 0], "")


@pytest.mark.parametrize(
    ("header", "keys", "warning"),
    [
        ("x (m),y (m)", {}, "the network does not say what its own are"),
        ("x,y", {}, "all lie near 0. Set dynamics.mobility.coordinates"),
        ("x (m),y (m)", {"coordinates": "km"}, "dynamics.mobility.coordinates is not used"),
    ],
)
def test_a_doubtful_unit_is_named(header, keys, warning, positions):
    rows = lines(f"time (s),{header}", "0,0,0", "60,1,0")
    assert warning in positions(rows, places=PLANE, **keys).warned


def test_tracked_users_send_between_their_first_and_last_rows(positions):
    rows = ["0,ann,west", "120,ann,west", "90,bob,east", "180,bob,east", "999,cy,east"]
    content = lines("time (s),user,node", *rows)
    found = positions(content, slots=3, presence="tracked")
    assert (found.west, found.east, found.warned) == ([66.67, 66.67, 0], [0, 33.33, 66.67], "")
    warned = positions(content, slots=3).warned
    assert "1 of 3 users have no row in the run, and 1 of 3 users first appear" in warned
    assert "presence" not in positions(content, slots=3, presence="always").warned


def test_tracked_users_agree_with_a_count_one_by_one():
    rng = np.random.default_rng(1)
    user = np.repeat(np.arange(30), 4)
    time = np.sort(rng.uniform(-30, 130, (30, 4)), axis=1)
    node = rng.integers(3, size=(30, 4))
    edges = np.array([-20.0, -10, *range(0, 100, 10), 95])
    expected = np.zeros((len(edges) - 1, 3))
    for times, nodes in zip(time, node, strict=True):
        for slot, (begins, ends) in enumerate(pairwise(edges)):
            share = max(min(ends, times[-1]) - max(begins, times[0]), 0) / (ends - begins)
            expected[slot, nodes[max((times <= (begins + ends) / 2).sum() - 1, 0)]] += share
    tracks = Tracks(user, time.ravel(), node.ravel(), np.full(120, EVERY_APP))
    found = following(np.array([[7, 0, 0]]), tracks, edges, are_tracked=True)
    np.testing.assert_allclose(
        found[:, 0], 7 * expected / expected[2:].sum(axis=1).max(), atol=1e-7
    )


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        (
            "$node_(0) set X_ 5.0\n",
            {},
            "a movement script of ns-2.*Convert any other format to CSV",
        ),
        ('<?xml version="1.0"?><osm/>', {}, "XML of a kind that edgesim does not read"),
        ('<gpx><trk><trkpt lat="50" lon="8"/></trk></gpx>', {}, "a track without times"),
        ("<gpx><trk>", {}, "is not valid XML"),
        ('<?xml version="1.0"?><!DOCTYPE gpx [<!ENTITY a "b">]><gpx/>', {}, "XML entity"),
        (features(({"type": "LineString", "coordinates": [[8, 50]] * 2}, {})), {}, "needs a time"),
        ("time,user,lat\n0,a,50\n", {}, "It has time and latitude, but no longitude"),
        ("time,lat,lon\n0,,\n", {}, "has no position in any row"),
        ("time,lat,lon\n0,8,50\n", {}, "Are latitude and longitude swapped"),
        ("time,node\n0,west\n0,east\n", {}, "no user, and is in several places at once"),
        ("time,user,node\n0,,west\n", {}, "line 2: user = '': is empty"),
        ("time,user,node\n0,a,west\n", {"presence": "tracked"}, "nobody sends"),
        (CABS, {"pattern": "/*.gpx"}, "no file is there, or matches it"),
        (CABS | {"cy.csv": "time,node\n0,west\n"}, {}, "its files must be alike"),
        (CABS | {"cy.csv": "time,lat,lon\nsoon,50,8\n"}, {}, "line 2 of cy.csv: time = 'soon'"),
    ],
    ids=range(15),
)
def test_bad_input_is_named(content, keys, message, positions):
    with pytest.raises(InputError, match=message):
        positions(content, **keys)


def test_max_distance_may_cut_a_district_out(positions):
    rows = lines("time (s),user,lat,lon", "0,a,50,8.1", "0,b,51,8", "0,c,52,8")
    assert positions(rows, max_distance="5 km").east == [100, 100]


def at(longitude, before=""):
    return each(before + "{time},50,{lon}\n", [(time, longitude) for time in TIMES])


@pytest.mark.parametrize(
    "content",
    [
        gpx([(t, 8) for t in TIMES], [(t, 8.1) for t in TIMES]).replace(
            "<trk>", "<trk><name>Ride</name>"
        ),
        '<fcd-export><timestep time="0"><vehicle id="0" x="8" y="50"/>'
        '<person id="0" x="8.1" y="50"/></timestep></fcd-export>',
        {"10.0.0.1": "time,lat,lon\n" + at(8), "10.0.0.2": "time,lat,lon\n" + at(8.1)},
        {
            name: lines("id,time,lat,lon", *(f"{k},{t},50,{x}" for k, t in enumerate(TIMES)))
            for name, x in (("a.csv", 8), ("b.csv", 8.1))
        },
    ],
    ids=range(4),
)
def test_two_users_stay_two(content, positions):
    assert positions(content).west == [50, 50]


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        ("time (s),medallion,node\n0,7,west\n5,8,east\n60,7,west\n65,8,east\n", "'medallion'"),
        ("id,vehicle_id,time,node\n1,a,0,west\n1,b,5,east\n", "not 'vehicle_id'"),
        ("user,time,node\nx,0,west\nx,0,east\n", "at two stations at once"),
        ({f"{k}.csv": "device,time,lat,lon\n" + at(8, "phone,") for k in "ab"}, "one user's"),
    ],
    ids=range(4),
)
def test_users_who_may_have_been_merged_are_named(content, warning, positions):
    assert warning in positions(content).warned


@pytest.mark.usefixtures("without_figures")
def test_results_among_the_files_are_not_read_as_positions(positions, tmp_path):
    results = edgesim.place(positions(CABS).scenario, "cloud", controller="static")
    edgesim.save(results, tmp_path / "positions/out")
    (tmp_path / "positions/bob.csv").unlink()
    found = positions({})
    assert (found.west, found.warned) == ([100, 0], "")
