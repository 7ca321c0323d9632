"""Spellings of time, zones, midnight, and the one clock of two files."""

import pytest

from edgesim import InputError
from edgesim.scenario.scenario import over_time_of
from tests.support.recordings import lines, table, two_stations

VALUES = (10, 20, 30, 40)


def rising(*times, header="time"):
    return lines(f"{header},value", *(f"{t},{v}" for t, v in zip(times, VALUES, strict=True)))


def moving(*times, header="time"):
    """To east at the third time."""
    nodes = ("west", "west", "east", "east")
    return lines(f"{header},user,node", *(f"{t},u,{n}" for t, n in zip(times, nodes, strict=True)))


def hours(pattern, first):
    return [pattern.format(first + k) for k in range(4)]


@pytest.fixture
def run(tmp_path):
    def read(load=None, positions=None, slots=4, load_keys=None, **position_keys):
        tables = {}
        if load:
            tables["load"] = table(tmp_path, "load", load, **load_keys or {})
        if positions:
            tables["mobility"] = table(tmp_path, "positions", positions, **position_keys)
        return two_stations(tmp_path, slots, "1 h", tables)

    return read


@pytest.mark.parametrize(
    ("header", "times"),
    [
        ("time", hours('"2024-05-06 {:02}:00:00,250"', 8)),
        ("time", hours("20240506T{:02}0000Z", 8)),
        ("time", hours("20240506 {:02}0000", 8)),
        ("time", hours("6.5.2024 klo {}.00.00", 8)),
        ("time", hours("May  6 {:02}:00:00", 8)),
        ("time", hours("[13/May/2024:{:02}:00:00 -0700]", 8)),
        ("time", hours("Mon May 06 2024 {:02}:00:00 GMT-0500 (Central Daylight Time)", 8)),
        ("time", ["Dec 31 22:00:00", "Dec 31 23:00:00", "Jan  1 00:00:00", "Jan  1 01:00:00"]),
        (
            "time",
            ["Mi 12/06/24 22:00", "Mi 12/06/24 23:00", "Do 13/06/24 00:00", "Do 13/06/24 01:00"],
        ),
        ("time", ["23:00", "00:00", "01:00", "02:00"]),
        ("time", ["11:00 PM", "12:00 AM", "1:00 AM", "2:00 AM"]),
        (
            "time",
            [f"13/05/2024 {t}" for t in ("11:00 a. m.", "12:00 p. m.", "1:00 p. m.", "2:00 p. m.")],
        ),
        ("time", [f"2024/5/13 {t}:00:00" for t in ("上午 11", "下午 12", "下午 01", "下午 02")]),
        ("time", [f"2024-05-13 {h:02}:00-{h + 1:02}:00" for h in range(8, 12)]),
        ("time", [f"13.05.2024 {h}:00 - 13.05.2024 {h + 1}:00" for h in range(10, 14)]),
        ("date,time", [f"2024-05-13,{h}:00 - {h + 1}:00" for h in range(20, 24)]),
        ("time", hours("2024-5-13 {}:0:0", 8)),
        ("time", hours("2024-W20-1T{:02}:00", 8)),
        ("time", hours("0 days {:02}:00:00", 0)),
        (
            "date,time,ampm",
            [f"2024-05-13,{t}" for t in ("11:00,AM", "12:00,PM", "1:00,PM", "2:00,PM")],
        ),
        ("date,hour,min", hours("2024-05-13,{},15", 8)),
        ("month,day,hour", hours("5,3,{}", 8)),
        ("date,time", hours("2024-05-06,{:02}0000", 8)),
        ("date,hour", ["13/05/2024,22", "13/05/2024,23", "14/05/2024,0", "14/05/2024,1"]),
        ("year,month,day,hour", hours("2024,5,6,{}", 8)),
        ("day,hour", ["1,0", "1,1", "1,2", "1,3"]),
    ],
)
def test_a_spelling_holds_for_load_and_positions(header, times, run):
    found = run(rising(*times, header=header), moving(*times, header=header))
    assert (found.west, found.east, found.warned) == ([25, 50, 0, 0], [0, 0, 75, 100], "")


def test_a_date_of_digits_alone(run):
    assert run(rising(*hours("20240506{:02}00", 8))).west == [25, 50, 75, 100]


def test_the_order_of_a_date_is_asked_for_where_nothing_tells_it(run):
    rows = rising(*hours("03/04/05 {}:00", 8))
    assert "set dynamics.load.date_order" in run(rows).warned
    with pytest.raises(InputError, match=r"could come first.*dynamics\.load\.date_order"):
        run(rising(*hours("03/{:02}/2024", 4)))
    assert "starts at 2003-04-05 08:00" in run(rows, load_keys={"date_order": "ymd"}).said


IN_BERLIN = hours("2025-05-19 {:02}:00", 8)
UNIX = [1747634400 + 3600 * k for k in range(4)]
"""The same four instants."""


@pytest.mark.parametrize(
    ("load", "positions", "keys"),
    [
        (hours("2025-05-19T{:02}:00-04:00", 2), UNIX, {}),
        (UNIX, hours("2025-05-19T{:02}:30+05:30", 11), {}),
        (IN_BERLIN, UNIX, {"timezone": "Europe/Berlin"}),
        (UNIX, IN_BERLIN, {"timezone": "Europe/Berlin"}),
        (hours("2025-05-19 {:02}:00 CEST", 8), hours("2025-05-19 {:02}:00 UTC", 6), {}),
        (hours("2025-05-19 {:02}:00:00 Europe/Berlin", 8), UNIX, {}),
        (UNIX, UNIX, {"start": UNIX[0]}),
        (IN_BERLIN, hours("{:02}:00", 8), {}),
        (hours("{:02}:00", 8), IN_BERLIN, {}),
        (hours("May 19 {:02}:00:00", 8), IN_BERLIN, {}),
        (hours("{} h", 1), hours("{}h", 1), {"start": "60 min"}),
    ],
)
def test_two_files_run_on_one_clock(load, positions, keys, run):
    found = run(rising(*load), moving(*positions), **keys)
    assert (found.west, found.east, found.warned) == ([25, 50, 0, 0], [0, 0, 75, 100], "")


def test_a_bare_start_is_in_the_unit_of_its_own_file(run):
    load = rising(1, 2, 3, 4, header="time (h)")
    positions = moving(60, 120, 180, 240, header="time (min)")
    assert run(load, positions, load_keys={"start": 1}).east == [0, 0, 75, 100]


def test_a_file_without_a_zone_beside_one_with_a_zone_is_named(run):
    found = run(rising(*IN_BERLIN), moving(*hours("2025-05-19T{:02}:00+02:00", 8)))
    assert found.east == [0, 0, 75, 100]
    assert "states no time zone" in found.warned
    assert "dynamics.load.timezone" in found.warned


def test_amounts_beside_dates_say_where_their_zero_is(run):
    found = run(rising(0, 1, 2, 3, header="hour"), moving(*IN_BERLIN))
    assert "its time 0 was taken to be 2025-05-19 08:00:00" in found.warned


@pytest.mark.parametrize(
    "times",
    [
        ["2024-03-31 00:00", "2024-03-31 01:00", "2024-03-31 03:00", "2024-03-31 04:00"],
        ["2024-10-27 01:00", "2024-10-27 02:00", "2024-10-27 02:00", "2024-10-27 03:00"],
    ],
)
def test_a_zone_knows_when_its_clocks_change(times, run):
    found = run(rising(*times), load_keys={"timezone": "Europe/Berlin"})
    assert (found.west, found.warned) == ([25, 50, 75, 100], "")


def test_a_start_in_winter_goes_by_the_offset_of_winter(run):
    times = ["2024-10-01T00:00-04:00", *hours("2024-11-05T{:02}:00-05:00", 0)[:3]]
    found = run(rising(*times), slots=2, load_keys={"start": "2024-11-05 01:00"})
    assert found.west == [75, 100]


def test_the_day_of_the_run_goes_by_the_zone(run):
    found = run(positions=moving(*UNIX), timezone="Asia/Tokyo")
    assert over_time_of(found.scenario).time_series.time_of_day == 15 * 3_600_000


def test_a_day_without_dates_goes_on_past_midnight(run):
    day = lines("time,value", *(f"{hour:02}:00,{(hour * 7) % 10 + 1}" for hour in range(24)))
    found = run(day, load_keys={"start": "22:00"})
    assert (found.west, found.warned) == ([62.5, 25, 12.5, 100], "")
    two_days = run(day, slots=48)
    assert two_days.west[:24] == two_days.west[24:]
    assert "repeated on every day" in two_days.warned


def test_a_day_that_ends_at_24_has_no_second_day(run):
    day = lines("time,value", *(f"{hour:02}:00,{hour % 2 + 1}" for hour in range(1, 25)))
    assert "starts at 00:00:00" in run(day, load_keys={"start": "00:00"}).said


def test_a_zone_for_a_file_without_dates_is_named(run):
    found = run(rising(0, 1, 2, 3, header="hour"), load_keys={"timezone": "UTC"})
    assert "dynamics.load.timezone is not used" in found.warned


def test_a_spreadsheets_day_numbers_are_dates_with_a_key(run):
    rows = rising(*(f"{45796 + hour / 24:.10f}" for hour in range(8, 12)))
    found = run(rows, moving(*IN_BERLIN), load_keys={"units": {"time": "d"}})
    assert (found.west, found.east, found.warned) == ([25, 50, 0, 0], [0, 0, 75, 100], "")


def test_a_header_in_utc_goes_before_the_zone_of_the_run(run):
    load = rising(*hours("2025-05-19 {:02}:00", 6), header="time (UTC)")
    assert run(load, moving(*IN_BERLIN), timezone="Europe/Berlin").east == [0, 0, 75, 100]


def test_a_late_row_does_not_hide_midnight(run):
    log = lines("time", "23:00:01", "23:30:02", "23:30:01", "00:00:00", "23:59:59", "00:10:00")
    assert run(log, slots=2).west == [100, 20]


def test_a_user_who_joins_after_midnight_may_be_listed_first(run):
    rows = ["00:00,a,east", "01:00,a,east", "22:00,b,west", "23:00,b,west", "01:00,b,east"]
    assert run(positions=lines("time,user,node", *rows)).west == [50, 50, 50, 0]


def test_days_of_the_month_begin_again(run):
    rows = rising("31,22", "31,23", "1,0", "1,1", header="day,hour")
    assert run(rows, load_keys={"start": "22:00"}).west == [25, 50, 75, 100]


def test_two_requests_in_one_second_do_not_set_the_clocks_back(run):
    times = ("01:00:00", "02:10:00", "02:10:00", "02:40:00", "02:10:05", "03:10:00")
    log = lines("time", *(f"2024-10-27 {time}" for time in times))
    assert run(log, load_keys={"timezone": "Europe/Berlin"}).west == [33.33, 100, 33.33, 33.33]


def test_a_running_total_does_not_jump_where_its_day_repeats(run):
    day = lines("time,value", *(f"{hour:02}:00,{100 + 10 * hour}" for hour in range(24)))
    assert run(day, load_keys={"start": "22:00", "values": "totals"}).west == [100] * 4
