"""Shares, intervals and times as people read them."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgesim.core.units import DAY, HOUR
from edgesim.results import words
from edgesim.results.clock import RunClock
from tests.support.pages import SHARES


@pytest.mark.parametrize(("share", "text"), SHARES.items())
def test_a_share_keeps_its_nines(share, text):
    assert words.percent(share) == text


def test_rounding_below_zero_gets_no_sign():
    assert words.percent(-1e-17) == "~0%"


@given(st.floats(-9.9, 0), st.booleans())
def test_the_distance_from_either_end_can_be_read_back(power, is_near_one):
    distance = 10**power / 2
    if distance > 1e-10:
        read = float(words.percent(1 - distance if is_near_one else distance)[:-1]) / 100
        assert (1 - read if is_near_one else read) == pytest.approx(distance, rel=0.051)


@pytest.mark.parametrize(
    ("low", "high", "text"),
    [
        (0.605, 1.03, "60.5–100.0%"),
        (0.9871, 0.9912, "98.71–99.12%"),
        (0.9999991, 0.9999993, "99.999910–99.999930%"),
        (0.855, 0.9992, "85.50–99.92%"),
        (0, 0.00079, "0.000–0.079%"),
        (1e-9, 0.3, "0.00–30.00%"),
        (2e-9, 3e-9, "2.0e-07–3.0e-07%"),
        (0.4, None, "40.0–100.0%"),
        (0, 0, "0–0%"),
    ],
)
def test_an_interval_has_even_digits(low, high, text):
    assert words.percent_range(low, high) == text


@given(st.floats(1e-6, 1), st.floats(1e-6, 1))
def test_a_written_interval_contains_the_true_one(one, other):
    low, high = sorted([one, other])
    written = [float(end) / 100 for end in words.percent_range(low, high)[:-1].split("–")]
    assert written[0] <= low + 1e-6
    assert high - 1e-6 <= written[1] <= 1


@pytest.mark.parametrize(
    ("start", "time", "text"),
    [
        (0, 0, "00:00"),
        (6 * HOUR, 2 * HOUR, "08:00"),
        (6 * HOUR, 90_500, "06:01:30.5"),
        (23 * HOUR, HOUR, "day 2, 00:00"),
        (0, 9 * DAY + 30_000, "day 10, 00:00:30"),
    ],
)
def test_the_clock(start, time, text):
    assert RunClock(start, True).reading(time) == text


def test_the_ticks_of_an_axis_are_round_times_of_day():
    ticks = RunClock(5.5 * HOUR, True).ticks(DAY)
    assert ticks == {
        0.5 * HOUR: "06:00",
        6.5 * HOUR: "12:00",
        12.5 * HOUR: "18:00",
        18.5 * HOUR: "day 2",
    }


@pytest.mark.parametrize(
    ("low", "high", "text"),
    [
        (21.5, 32.751, "21.50–32.75"),
        (0.04001, 0.0402, "0.04001–0.04020"),
        (980, 4908.6, "980–4,909"),
    ],
)
def test_so_has_an_interval_of_numbers(low, high, text):
    assert words.number_range(low, high) == text
