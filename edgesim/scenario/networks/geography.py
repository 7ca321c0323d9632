"""Coordinates: on the globe in degrees, or on a plane."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from edgesim.core.arrays import FloatArray
from edgesim.scenario.readers.sheets import Sheet
from edgesim.scenario.schema import Node

EARTH_RADIUS = 6371.0
"""In km."""

COORDINATE_COLUMNS = {
    "latitude": ("latitude", "lat"),
    "longitude": ("longitude", "lon", "lng", "long"),
    "x": ("x",),
    "y": ("y",),
}
EITHER_PAIR = (("latitude", "longitude"), ("x", "y"))


@dataclass(frozen=True)
class Places:
    """Rows of latitude and longitude, or of x and y. NaN where unknown."""

    pairs: FloatArray
    on_globe: bool

    @classmethod
    def of_nodes(cls, nodes: Sequence[Node], on_globe: bool) -> "Places":
        pairs = [(n.latitude, n.longitude) if on_globe else (n.x, n.y) for n in nodes]
        return cls(np.array(pairs, np.float64).reshape(-1, 2), on_globe)

    @classmethod
    def of_sheet(cls, sheet: Sheet, on_globe: bool) -> "Places":
        columns = EITHER_PAIR[not on_globe]
        pairs = np.column_stack([sheet.numbers(column, small=on_globe) for column in columns])
        for column, values, most in zip(columns, pairs.T, (90, 180), strict=True):
            if on_globe and (np.abs(values) > most).any():
                hint = " Are latitude and longitude swapped?" if column == "latitude" else ""
                row = int((np.abs(values) > most).argmax())
                raise sheet.error(row, column, f"must be between -{most} and {most}.{hint}")
        return cls(pairs, on_globe)

    @property
    def points(self) -> FloatArray:
        """In a space where nearer is nearer. On the globe that has three axes, in km."""
        if not self.on_globe:
            return self.pairs
        latitude, longitude = np.radians(self.pairs.T)
        level = np.cos(latitude)
        axes = level * np.cos(longitude), level * np.sin(longitude), np.sin(latitude)
        return np.column_stack([EARTH_RADIUS * axis for axis in axes])

    def along_the_ground(self, straight: FloatArray) -> FloatArray:
        """The distances that go with straight lines between `points`."""
        if not self.on_globe:
            return straight
        arcs: FloatArray = 2 * EARTH_RADIUS * np.arcsin((straight / (2 * EARTH_RADIUS)).clip(0, 1))
        return arcs


def drawing_positions(nodes: Sequence[Node]) -> FloatArray:
    """x and y for each node. Degrees are scaled so that the middle of the map keeps its shape."""
    latitude, longitude = Places.of_nodes(nodes, on_globe=True).pairs.T
    if np.isnan(latitude).all():
        return Places.of_nodes(nodes, on_globe=False).pairs
    eastwards = longitude % 360
    spans = [np.nanmax(each) - np.nanmin(each) for each in (longitude, eastwards)]
    across = eastwards if spans[1] < spans[0] / 2 else longitude  # round the date line
    return np.column_stack([across * np.cos(np.radians(np.nanmean(latitude))), latitude])
