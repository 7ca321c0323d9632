"""Coordinates: on the globe in degrees, or on a plane."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from edgesim.core.arrays import BoolArray, FloatArray, IntArray
from edgesim.core.units import LENGTH, NUMBER
from edgesim.scenario.readers.columns import Column
from edgesim.scenario.readers.sheet import Sheet
from edgesim.scenario.schema import Node

EARTH_RADIUS = 6371.0
"""In km."""

_LIGHT_SPEED = 299.8
"""In km per ms, in a vacuum. No link is faster."""
FIBRE_SPEED = 200.0
"""In km per ms, of light in glass. It turns a length into a delay."""
ROUNDING = 0.02
"""How far off a length or a delay in a file may be, as a share."""

COORDINATE_COLUMNS = {
    "latitude": Column(("latitude", "lat"), (), NUMBER, is_signed=True),
    "longitude": Column(("longitude", "lon", "lng", "long"), (), NUMBER, is_signed=True),
    "x": Column(("x",), ("easting",), NUMBER, is_signed=True),
    "y": Column(("y",), ("northing",), NUMBER, is_signed=True),
}
EITHER_PAIR = (("latitude", "longitude"), ("x", "y"))


@dataclass(frozen=True)
class Places:
    """Places are rows of latitude and longitude, or of x and y, with NaN where one is unknown."""

    pairs: FloatArray
    on_globe: bool

    @classmethod
    def of_nodes(cls, nodes: Sequence[Node], on_globe: bool) -> "Places":
        pairs = [(n.latitude, n.longitude) if on_globe else (n.x, n.y) for n in nodes]
        return cls(np.array(pairs, np.float64).reshape(-1, 2), on_globe)

    @classmethod
    def of_sheet(
        cls, sheet: Sheet, are_degrees: bool = False, on_globe: bool = True, strict: bool = True
    ) -> "Places":
        """A table's places: by latitude and longitude if it may be `on_globe`, or by x and y.

        Unless it is `strict`, a minority of the rows may lie off the globe.
        """
        on_globe &= "latitude" in sheet and "longitude" in sheet
        if on_globe:
            columns = ("latitude", "longitude")
        elif are_degrees:
            columns = ("y", "x")
        else:
            columns = ("x", "y")
        on_globe |= are_degrees
        for unused in (COORDINATE_COLUMNS.keys() - columns) & sheet.cells.keys():
            sheet.drop(unused)
        pairs = np.column_stack([sheet.numbers(column, small=on_globe) for column in columns])
        if not on_globe:  # y takes the unit of x
            pairs[:, 1] *= np.nan_to_num(km_in(sheet.units["y"]) / km_in(sheet.units["x"]), nan=1.0)
            return cls(pairs, on_globe)
        for column, values, most in zip(columns, pairs.T, (90, 180), strict=True):
            is_off = np.abs(values) > most
            if is_off.mean() > (0 if strict else 0.5):
                hint = " Are latitude and longitude swapped?" if most == 90 else ""
                row = int(is_off.argmax())
                raise sheet.error(row, column, f"must be between -{most} and {most}.{hint}")
        return cls(pairs, on_globe)

    @property
    def are_degrees(self) -> bool:
        """Whether all could be a latitude and a longitude."""
        return not self.are_off_the_globe.any()

    @property
    def are_off_the_globe(self) -> BoolArray:
        """By row: whether it is no latitude and longitude."""
        return np.asarray((np.abs(self.pairs) > (90, 180)).any(axis=1))

    def distances(self, one: IntArray, other: IntArray) -> FloatArray:
        """The distances between pairs of rows, and NaN where either is unknown."""
        points = self.points
        return self.along_the_ground(np.linalg.norm(points[one] - points[other], axis=1))

    @property
    def points(self) -> FloatArray:
        """The places in a space where nearer is nearer. On the globe it has three axes, in km."""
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


def km_in(unit: str | None) -> float:
    """The km in one unit of x and y. NaN unless that is a unit of length."""
    return LENGTH.parse(f"1 {unit}") if unit and LENGTH.has_unit(unit) else np.nan


def drawing_positions(nodes: Sequence[Node]) -> FloatArray:
    """x and y for each node. Degrees are scaled so that the middle of the map keeps its shape."""
    latitude, longitude = Places.of_nodes(nodes, on_globe=True).pairs.T
    if np.isnan(latitude).all():
        return Places.of_nodes(nodes, on_globe=False).pairs
    eastwards = longitude % 360
    spans = [np.nanmax(each) - np.nanmin(each) for each in (longitude, eastwards)]
    across = eastwards if spans[1] < spans[0] / 2 else longitude  # round the date line
    return np.column_stack([across * np.cos(np.radians(np.nanmean(latitude))), latitude])


def faster_than_light(delays: FloatArray, lengths: FloatArray) -> str | None:
    """The end of a sentence on the links that are, if any. In ms and km; NaN where unknown."""
    is_too_fast = delays * _LIGHT_SPEED < lengths * (1 - ROUNDING)
    if not is_too_fast.any():
        return None
    k = int(np.argmax(np.where(is_too_fast, lengths, 0)))
    return (
        f"{is_too_fast.sum():,} of its links are faster than light, as with {delays[k]:.4g} ms "
        f"over {lengths[k]:,.0f} km."
    )
