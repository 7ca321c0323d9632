"""Daily curves, files of load, and users who move."""

import warnings

import numpy as np
import pytest
from scipy.integrate import quad

import edgesim
from edgesim.scenario.scenario import over_time_of
from tests.support.problems import SCENARIOS
from tests.support.timed_cases import two_sites

HOUR = 3_600_000


def city(**settings):
    changes = {f"dynamics.{key.replace('__', '.')}": value for key, value in settings.items()}
    return edgesim.load(SCENARIOS / "commute.toml", changes)


def time_series(scenario):
    return over_time_of(scenario).time_series


def hourly(folder, rows, **settings):
    scenario = two_sites(folder, (1, 1, 1), HOUR, rows=rows, **settings)
    return time_series(scenario).load[:, 0, 0].tolist()


def test_a_slot_takes_the_mean_of_its_daily_curve():
    load = {"kind": "daily", "peak": "18 h", "low": 0.2, "apps": {"photos": {"peak": "3 h"}}}
    scenario = city(load=load, slot="5 h")
    shares = time_series(scenario).load.sum(axis=2) / scenario.problem.actual_load.sum(axis=1)
    for app, peak in enumerate((18, 18, 3)):
        for slot, (start, stop) in enumerate([(0, 5), (5, 10), (10, 15), (15, 20), (20, 24)]):
            area = quad(lambda t, p=peak: 0.6 + 0.4 * np.cos((t - p) * np.pi / 12), start, stop)[0]
            assert shares[slot, app] == pytest.approx(area / (stop - start))


@pytest.mark.parametrize(
    "times",
    [
        ("2014-07-13 00:00:00", "2014-07-13 01:00:00", "2014-07-13 02:00:00"),
        ("2014-07-13T00:00:00+02:00", "2014-07-12T23:00:00Z", "2014-07-13T02:00+02:00"),
        ("13/07/2014 0:00", "13/07/2014 1:00", "13/07/2014 2:00"),
        ("7/13/14 12:00 AM", "7/13/14 1:00 AM", "7/13/14 2:00 AM"),
        ("01.07.2014 23:00", "02.07.2014 00:00", "02.07.2014 01:00"),
        ("13 Jul 2014 00:00", "13 Jul 2014 01:00", "13 Jul 2014 02:00"),
        ("1405209600", "1405213200", "1405216800"),
        ("1405209600000", "1405213200000", "1405216800000"),
        ("0:00", "01:00", "2:00:00"),
        ("0", "60 min", "2 h"),
    ],
)
def test_times_are_read_as_people_write_them_and_in_any_order(times, tmp_path):
    rows = [f"{time},{value}\n" for time, value in zip(times, (10, 40, 20), strict=True)]
    with warnings.catch_warnings(action="error"):
        assert hourly(tmp_path, "timestamp,value\n" + rows[0] + rows[2] + rows[1]) == [0.25, 1, 0.5]


def test_a_value_holds_and_only_the_run_sets_the_scale(tmp_path):
    rows = "time (min),value\n0,900\n60,10\n90,30\n120,40\n180,40\n240,900\n"
    scenario = two_sites(tmp_path, (1, 1, 1), HOUR, rows=rows, dynamics__load__start="1 h")
    assert time_series(scenario).load[:, 0, 0].tolist() == [0.5, 1, 1]
    assert time_series(scenario).past[:, 0, 0].tolist() == [22.5]


def test_a_gap_is_named(tmp_path):
    rows = "".join(
        f"2014-07-13 {t // 60}:{t % 60:02},1\n" for t in range(0, 180, 10) if t not in (70, 80)
    )
    with pytest.warns(edgesim.InputWarning, match="gap: 2014-07-13 01:00:00 to 2014-07-13 01:30"):
        assert hourly(tmp_path, "time,value\n" + rows) == [1, 1, 1]


def test_hours_without_a_unit_get_a_hint_and_nan_is_a_gap(tmp_path):
    with pytest.warns(edgesim.InputWarning, match="Times without a unit are in ms"):
        hourly(tmp_path, "time,value\n0,1\n1,2\n2,3\n")
    with pytest.warns(edgesim.InputWarning, match="gap: line 3"):
        assert hourly(tmp_path, "time（h）,value\n0,1\n1,NaN\n2,2\n") == [0.5, 0.5, 1]


def test_a_date_and_a_time_in_two_columns_are_one(tmp_path):
    rows = "date,time,value\n2024-01-13,23:00,1\n2024-01-14,0:00,2\n2024-01-14,01:00,4\n"
    assert hourly(tmp_path, rows) == [0.25, 0.5, 1]


def test_a_file_that_ends_early_is_named(tmp_path):
    with pytest.warns(edgesim.InputWarning, match="gap: 7.2 s to 10,800 s"):
        hourly(tmp_path, "time,value\n0,1\n7200,4\n")


def test_one_start_in_the_headers_unit_serves_both_files(tmp_path):
    (tmp_path / "m.csv").write_text("time (h),user,node\n0,u,a\n2,u,b\n4,u,b\n")
    rows = "time (h),value\n0,9\n1,1\n2,2\n3,2\n"
    moving = {"path": str(tmp_path / "m.csv"), "start": 1}
    scenario = two_sites(tmp_path, (1, 1), HOUR, rows=rows, dynamics__mobility=moving)
    assert time_series(scenario).load[:, 0, :2].tolist() == [[0.5, 0], [0, 1]]


def test_a_series_by_node_goes_before_one_by_app_and_that_before_a_class(tmp_path):
    rows = ["0,1,interactive,,", "1 h,2,interactive,,", "0,4,,navigation,", "1 h,1,,navigation,"]
    rows += ["0,0,,,bs3", "1 h,5,,,bs3"]
    (tmp_path / "l.csv").write_text("\n".join(["time,value,class,app,node", *rows]))
    still = {"kind": "commute", "share": 0}
    scenario = city(
        load={"path": str(tmp_path / "l.csv")}, duration="2 h", slot="1 h", mobility=still
    )
    factors = time_series(scenario).load[..., [0, 3]] / scenario.problem.actual_load[:, [0, 3]]
    assert factors.tolist() == [[[0.5, 0], [1, 0], [1, 0]], [[1, 1], [0.25, 1], [1, 1]]]


@pytest.mark.parametrize(
    ("rows", "settings", "message"),
    [
        ("time,value\n01/02/2014,1\n01/03/2014,1\n", {}, "the day or the month could come first"),
        ("time,value\n2014-07-13,1\nsoon,1\n", {}, "line 3: time = 'soon': is no date"),
        ("time,value\n41833,1\n41833.04,1\n", {}, "looks like a spreadsheet's date"),
        ("time,value\n24-03-11,1\n", {}, "the year could come first or last"),
        ("time,value\n2024010122,1\n", {}, "could be a date or a number"),
        ("date,time,value\n2024-01-01,5,1\n", {}, "beside a date, it must be a time of day"),
        ("time,value\n0,-1\n", {}, "line 2: value = '-1': must not be negative"),
        ("time,value,app\n0,1,ap\n", {}, "no such app. Did you mean 'app'"),
        ("time,value\n0,\n", {}, "no value in any row"),
        ("time,value\n2014-07-13,1\n", {"dynamics__load__start": "2015-01-01"}, "nothing on a run"),
        ("time,value\n0,1\n", {"dynamics__load__start": "2015-01-01"}, "the file has no dates"),
        (None, {"dynamics__load": {"kind": "dayly"}}, "dynamics.load.kind.*Did you mean 'daily'"),
        (None, {"dynamics__load": {"low": 2}}, "dynamics.load.low = 2"),
        (None, {"dynamics__mobility": "waypoint"}, "needs coordinates for every station"),
        (None, {"dynamics__mobility": {"work": ["c"]}}, "the scenario has no 'c'"),
        (None, {"dynamics__controller": "mine.py:f"}, "Pass it with --controller"),
        (None, {"dynamics__slot": 1}, "10,800,000 slots"),
        (None, {"failures__enabled": True, "failures__elastic": True}, "failures.elastic"),
    ],
)
def test_bad_input_is_named(rows, settings, message, tmp_path):
    with pytest.raises(edgesim.InputError, match=message):
        hourly(tmp_path, rows, **settings)


def users_of(scenario):
    return time_series(scenario).load / scenario.problem.apps.rate[:, np.newaxis]


def test_commuters_are_at_home_by_night_and_at_work_by_day():
    scenario = city(load={"low": 1}, mobility={"work": ["bs5"], "share": 0.5, "spread": "20 min"})
    users = users_of(scenario)
    home = scenario.problem.apps.users
    np.testing.assert_allclose(users.sum(axis=2), [home.sum(axis=1)] * 144)
    np.testing.assert_allclose(users[[0, -1]], [home] * 2)
    assert users[72, :, 5].sum() == pytest.approx((home.sum() + home[:, 5].sum()) / 2, rel=0.05)
    assert len(time_series(scenario).past) == 145


def test_random_waypoint_keeps_its_users_and_gathers_them_in_the_middle():
    scenario = city(
        load={"low": 1},
        mobility={"kind": "waypoint", "speed": "2 m/s"},
        slot="1 min",
        duration="4 h",
    )
    users = users_of(scenario).sum(axis=1)
    home = scenario.problem.apps.users.sum(axis=0)
    np.testing.assert_allclose(users.sum(axis=1), home.sum())
    np.testing.assert_allclose(users[:5], [home] * 5)  # half a cell takes 7 min
    assert users[-1, [5, 6, 9, 10]].sum() > 4 * users[-1, [0, 3, 12, 15]].sum()


@pytest.mark.parametrize(
    ("header", "places"), [("node", ("bs0", "bs1")), ("x,y", ("0.1,0", "1.6,0.2"))]
)
def test_users_follow_a_file(header, places, tmp_path):
    rows = [
        f"time,user,{header}",
        f"1 h,ann,{places[1]}",
        f"0,ann,{places[0]}",
        f"0,bo,{places[0]}",
    ]
    (tmp_path / "m.csv").write_text("\n".join(rows))
    scenario = city(
        load={"low": 1}, mobility={"path": str(tmp_path / "m.csv")}, duration="2 h", slot="1 h"
    )
    np.testing.assert_allclose(users_of(scenario)[:, 0, :2], [[1920, 0], [960, 960]])
