"""Reading files of load and of positions, and looking at the load that comes of them."""

import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

import edgesim
from edgesim.scenario.scenario import account_of, files_of, notes_of, over_time_of
from tests.support.files import with_warnings

PLANE = ({"x": 0, "y": 0}, {"x": 1000, "y": 0})
GLOBE = ({"latitude": 50.0, "longitude": 8.0}, {"latitude": 50.0, "longitude": 8.1})


class Read(NamedTuple):
    """Requests a second by slot at the two stations, and what was said."""

    west: list
    east: list
    warned: str
    said: str
    scenario: edgesim.Scenario


def read(source, folder, overrides=None):
    """Also holds that the scenario, stored in a subfolder and read again, has just that load."""
    scenario, warned = with_warnings(source, overrides)
    time_series = over_time_of(scenario).time_series
    stored = Path(folder, "stored")
    stored.mkdir(exist_ok=True)
    for name, text in files_of(scenario).items():
        (stored / name).write_text(text, "utf-8")
    with warnings.catch_warnings(action="ignore", category=edgesim.InputWarning):
        again = over_time_of(edgesim.load(stored / "scenario.toml")).time_series
    assert np.array_equal(again.load, time_series.load)
    assert np.array_equal(again.past, time_series.past)
    assert again[3:] == time_series[3:]

    west, east = (1000 * time_series.load.sum(axis=1)[:, :2].T).round(2).tolist()
    said = "\n".join([*notes_of(scenario), *account_of(scenario)])
    return Read(west, east, warned, said, scenario)


def two_stations(folder, slots, slot, tables, places=PLANE, users=None, apps=("shop",)):
    """West and east, with 100 requests a second at west unless `users` says otherwise."""
    app = {"deadline": 100, "rate": "1/s", "work": 1, "link_delay": 1}
    number, unit = slot.split()
    document = {
        "network": {
            "nodes": [
                {"name": "west", **places[0]},
                {"name": "east", **places[1]},
                {"name": "cloud", "tier": "cloud"},
            ],
            "links": [{"ends": ["west", "east"]}, {"ends": ["west", "cloud"]}],
        },
        "apps": [app | {"name": name, "users": users or {"west": 100}} for name in apps],
        "dynamics": {"duration": f"{slots * int(number)} {unit}", "slot": slot, **tables},
    }
    return read(document, folder)


def table(folder, name, content, **keys):
    """The table of a file that is written first. A dict stands for a folder of files."""
    path = Path(folder, name)
    files = (
        {path / k: v for k, v in content.items()} if isinstance(content, dict) else {path: content}
    )
    for file, text in files.items():
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes(text.encode() if isinstance(text, str) else text)
    return {"path": str(path), **keys}


def lines(*rows):
    return "\n".join(rows) + "\n"
