"""Quantities with units."""

import pytest

from edgesim.core import units


@pytest.mark.parametrize(
    ("dimension", "text", "value"),
    [
        (units.TIME, "5 s", 5000),
        (units.TIME, "250µs", 0.25),
        (units.RATE, "200/s", 0.2),
        (units.RATE, "6 / min", 1e-4),
        (units.SPEED, "40000 MIPS", 40),
        (units.SIZE, "4 GB", 4000),
        (units.SIZE, "1 GiB", 1073.741824),
        (units.SHARE, "99.9%", 0.999),
    ],
)
def test_units(dimension, text, value):
    assert dimension.parse(text) == value
