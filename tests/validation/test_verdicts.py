"""From an interval and a band to a verdict."""

import pytest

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
