"""The usual formats of tracks, each as rows under a header."""

import re
from collections.abc import Callable, Iterator
from typing import Any
from xml.etree.ElementTree import Element
from xml.parsers.expat import ExpatError

from edgesim.errors import InputError, warn
from edgesim.scenario.readers.contents import not_read
from edgesim.scenario.readers.geojson import Feature, axes_of, features_of, warn_of_others
from edgesim.scenario.readers.markup import root_of, walk
from edgesim.scenario.readers.rows import quoted
from edgesim.scenario.readers.user_file import UserFile
from edgesim.scenario.recordings.record_formats import Rows

NMEA = re.compile(r"^\$G[A-Z]RMC,(.*)", re.MULTILINE)
"""The sentence of a GPS receiver that has a position, a time and a date."""
GEOLIFE = re.compile(r"\s*Geolife trajectory")
SUMO = re.compile(r"<fcd-export\b")

_HEADER = ["time", "track", "latitude", "longitude"]
_GEOLIFE_TITLE_LINES = 6
_TIMES_OF_A_LINE = ("coordTimes", "times", "timestamps", "time")

_Fix = tuple[str, str, str]
"""A time, a latitude and a longitude."""
_Track = tuple[str, list[_Fix]]


def sumo_table(text: str, file: UserFile) -> str:
    """SUMO's floating car data as CSV, with the headers that SUMO's own converter gives it."""
    lines = ["timestep_time,vehicle_id,vehicle_x,vehicle_y\n"]
    time = ""

    def opened(name: str, attributes: dict[str, str]) -> None:
        nonlocal time
        if name == "timestep":
            time = quoted(attributes.get("time", ""))
        elif name in ("vehicle", "person"):
            user, x, y = (attributes.get(key, "") for key in ("id", "x", "y"))
            if name == "person":  # SUMO numbers them apart from vehicles
                user = f"person {user}"
            lines.append(f"{time},{quoted(user)},{quoted(x)},{quoted(y)}\n")

    try:
        walk(text, file, opened)
    except ExpatError as error:
        raise InputError(f"{file}: is not valid XML: {error}.") from None
    return "".join(lines)


def xml_rows(text: str, file: UserFile) -> Rows:
    """The rows of a GPX, KML or TCX file."""
    found = re.search(rf"<(?:\w+:)?({'|'.join(_XML_FORMATS)})\b", text)
    if found is None:
        raise not_read(file, "XML of a kind that edgesim does not read")
    try:
        root = root_of(text, file)
    except ExpatError as error:
        raise InputError(f"{file}: is not valid XML: {error}.") from None
    tracks = list(_XML_FORMATS[found[1]](root))
    if not any(time for _, fixes in tracks for time, _, _ in fixes):
        raise not_read(file, "a track without times")
    yield _HEADER
    for number, (name, fixes) in enumerate(tracks, start=1):
        for time, latitude, longitude in fixes:
            yield [time, f"{number} {name}", latitude, longitude]


def _text(element: Element, path: str) -> str:
    return element.findtext(path, "").strip()


def _gpx_tracks(root: Element) -> Iterator[_Track]:
    def fixes(points: Iterator[Element]) -> list[_Fix]:
        return [(_text(each, "time"), each.get("lat", ""), each.get("lon", "")) for each in points]

    tracks = root.findall("trk") or root.findall("rte")
    for track in tracks:
        yield _text(track, "name"), fixes(track.iter(f"{track.tag}pt"))
    if not tracks:
        yield "", fixes(root.iter("wpt"))


def _tcx_tracks(root: Element) -> Iterator[_Track]:
    paths = ("Time", "Position/LatitudeDegrees", "Position/LongitudeDegrees")
    for activity in (*root.iter("Activity"), *root.iter("Course")):
        cells = ([_text(point, path) for path in paths] for point in activity.iter("Trackpoint"))
        yield _text(activity, "Id"), [(time, north, east) for time, north, east in cells]


def _kml_tracks(root: Element) -> Iterator[_Track]:
    def fix(time: str | None, position: str | None) -> _Fix:
        longitude, latitude, *_ = [*re.split(r"[,\s]+", (position or "").strip()), ""]
        return (time or "").strip(), latitude, longitude

    placemarks = root.findall(".//Placemark")
    tracked = [each for each in placemarks if each.find(".//Track") is not None]
    for placemark in tracked:
        times = placemark.findall(".//Track/when")
        pairs = zip(times, placemark.findall(".//Track/coord"), strict=False)
        yield _text(placemark, "name"), [fix(time.text, place.text) for time, place in pairs]
    if tracked:
        return
    points = [each for each in placemarks if each.find("Point") is not None]
    names = [_text(point, "name") for point in points]
    are_users = len(set(names)) < len(names)
    by_user: dict[str, list[_Fix]] = {}
    for name, point in zip(names, points, strict=True):
        time = _text(point, "TimeStamp/when") or _text(point, "TimeSpan/begin")
        position = _text(point, "Point/coordinates")
        by_user.setdefault(name if are_users else "", []).append(fix(time, position))
    yield from by_user.items()


_XML_FORMATS: dict[str, Callable[[Element], Iterator[_Track]]] = {
    "gpx": _gpx_tracks,
    "kml": _kml_tracks,
    "TrainingCenterDatabase": _tcx_tracks,
}


def geojson_line_rows(document: dict[str, Any], file: UserFile) -> Rows:
    """The rows of lines with a property that lists the time of each position."""
    features = features_of(document, file)
    warn_of_others(file, features, ("LineString",))
    lines = [feature for feature in features if feature.kind == "LineString"]
    properties = (line.properties.items() for line in lines)
    names = {name: None for items in properties for name, v in items if isinstance(v, str | int)}
    names.pop("time", None)
    yield ["time", "track", *axes_of(document), *names]
    for number, line in enumerate(lines, start=1):
        times = _times_of(line)
        if len(times) != len(line.positions):
            raise InputError(
                f"{file}: line {number} needs a time for each of its {len(line.positions):,} "
                f"positions, in a property such as coordTimes. {file.formats}"
            )
        track = f"{number} {line.properties.get('name', '')}"
        others = [str(line.properties.get(name, "")) for name in names]
        for time, (x, y) in zip(times, line.positions, strict=True):
            yield [str(time), track, repr(x), repr(y), *others]


def _times_of(line: Feature) -> list[Any]:
    within = line.properties.get("coordinateProperties")
    properties = line.properties | (within if isinstance(within, dict) else {})
    lists = (properties.get(name) for name in _TIMES_OF_A_LINE)
    times = next((each for each in lists if isinstance(each, list)), [])
    return [time for part in times for time in (part if isinstance(part, list) else [part])]


def geolife_rows(text: str) -> Rows:
    """The rows of a .plt file, whose times are in UTC."""
    yield ["time", "latitude", "longitude"]
    for line in text.strip().split("\n")[_GEOLIFE_TITLE_LINES:]:
        cells = line.strip().split(",")
        if len(cells) > 2:
            yield [f"{cells[-2]}T{cells[-1]}Z", cells[0], cells[1]]


def nmea_rows(text: str, file: UserFile) -> Rows:
    """The rows of NMEA sentences. One without a fix gives a row without a position."""
    yield ["time", "latitude", "longitude"]
    damaged = 0
    for sentence in NMEA.findall(text):
        try:
            clock, status, latitude, north, longitude, east, _, _, date = sentence.split(",")[:9]
            if status != "A":
                yield ["none", "", ""]
                continue
            year = f"{'19' if int(date[4:]) >= 80 else '20'}{date[4:]}"
            time = f"{year}-{date[2:4]}-{date[:2]}T{clock[:2]}:{clock[2:4]}:{clock[4:]}Z"
            yield [time, _degrees(latitude, north == "N"), _degrees(longitude, east == "E")]
        except ValueError:
            damaged += 1
    if damaged:
        warn(f"{file}: {damaged:,} damaged sentences were left out.")


def _degrees(text: str, is_positive: bool) -> str:
    """NMEA writes 48° 7.038' as 4807.038."""
    degrees, minutes = divmod(float(text), 100)
    return repr((degrees + minutes / 60) * (1 if is_positive else -1))
