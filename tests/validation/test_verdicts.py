"""From an interval and a band to a verdict."""

import pytest

from edgesim.results.bands import success_band
from edgesim.validation.verdicts import verdict


@pytest.mark.parametrize(
    ("low", "high", "expected"),
    [
        (9.6, 10.4, "agrees"),
        (9.4, 10, "inconclusive"),
        (0, 99, "inconclusive"),
        (10.6, 11, "disagrees"),
    ],
)
def test_verdicts(low, high, expected):
    assert verdict(10, 0.5, low, high) == expected


@pytest.mark.parametrize(
    ("share", "band"), [(0.9999, 0.001), (0.9, 0.005), (0.2, 0.01), (0, 0.001)]
)
def test_a_share_of_successes_is_judged_by_its_nearer_end(share, band):
    assert success_band(share, 0.05) == pytest.approx(band)
