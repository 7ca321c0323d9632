"""What a planner does with the page of a run over time."""

import math
import re

import pandas as pd
import pytest

import edgesim
from edgesim.report.explorer.data import explorer_data
from tests.support.pages import (
    facts,
    is_revealed,
    nodes,
    number,
    opened,
    saved,
    serious_faults,
    shown,
    table_called,
)

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::edgesim.InputWarning")]

RATE = 0.002
"""Per ms, of each app at its peak."""
LEVELS = {"06:00": 0.5, "07:00": 0.8, "08:00": 1, "09:00": 0.3, "10:00": 0.02, "11:00": 0.02}


def scenario_of(folder, slot, overrides=None):
    """Six hours from 06:00, in which `cars` and `photos` have users at the station `a`."""
    rows = "".join(f"2026-03-02 {time},{level}\n" for time, level in LEVELS.items())
    (folder / "load.csv").write_text("time,value\n" + rows)
    app = {"rate": RATE / 10, "work": 100, "link_delay": 10, "users": {"a": 10}}
    app["demand"] = {"cpu": {"per_load": 100, "base": 0.2}}
    tables = {
        "network": {
            "nodes": [
                {"name": "a", "x": 0, "y": 0},
                {"name": "b", "x": 1, "y": 1},
                {"name": "cloud", "x": 2, "y": 0, "tier": "cloud"},
            ],
            "links": [{"ends": ["a", "b"]}, {"ends": ["b", "cloud"]}],
        },
        "apps": [
            app | {"name": "cars", "deadline": 2000},
            app | {"name": "photos", "deadline": 9000},
        ],
        "model": {"load_step": RATE / 2},
        "simulation": {"engine": "fast", "replications": 12},
        "dynamics": {"duration": "6 h", "slot": slot, "load": {"path": str(folder / "load.csv")}},
    }
    return edgesim.load(tables, overrides)


def plan_of(scenario, cars, idle=()):
    flows = [("cars", "a", cars, RATE), ("photos", "a", "cloud", RATE)]
    replicas = [("cars", cars), ("photos", "cloud"), *(("cars", node) for node in idle)]
    return edgesim.Plan.from_flows(scenario.problem, flows, replicas)


@pytest.fixture(scope="module")
def morning(tmp_path_factory):
    """Cars move from `a` to `b` at 08:00. They go back at 10:00, and `b` idles for an hour."""
    scenario = scenario_of(tmp_path_factory.mktemp("load"), "1 h")
    at_a = plan_of(scenario, "a")
    at_b = plan_of(scenario, "b")
    plans = [at_a, at_a, at_b, at_b, plan_of(scenario, "a", idle=["b"]), at_a]
    results = edgesim.run(scenario, plan=plans, jobs=1)
    return results, saved(results, tmp_path_factory)


@pytest.fixture(scope="module")
def many_slots(tmp_path_factory):
    """720 slots, with a migration in two of the calmest."""
    scenario = scenario_of(tmp_path_factory.mktemp("load"), "30 s")
    plans = [plan_of(scenario, "a")] * 720
    plans[601:703] = [plan_of(scenario, "b")] * 102
    return saved(edgesim.place(scenario, plan=plans), tmp_path_factory, figures=False)


def moment(page):
    return page.inner_text("#moment")


def test_migrations_have_a_table_and_a_file_and_a_row_moves_the_map(browser, morning):
    results, folder = morning
    page, noise = opened(browser, folder)
    expected = [
        ["08:00", "cars", "a", "b", "a"],
        ["10:00", "cars", "b", "a", "-"],
        ["11:00", "cars", "-", "-", "b"],
    ]
    assert table_called(page, "Migrations") == expected
    rows = pd.read_csv(folder / "migrations.csv").fillna("-")
    assert rows[["time", "app", "from", "to", "retired"]].values.tolist()[:2] == expected[:2]
    assert list(rows.event) == ["migration", "migration", "retirement"]
    assert results.findings.dynamics.migrations == 2
    page.get_by_role("region", name="Migrations").get_by_role("button", name="08:00").click()
    assert (moment(page), nodes(page, "replica")) == ("At 08:00 · 1 migration", {"b"})
    assert (is_revealed(page), noise) == (True, [])


def test_times_are_those_of_the_day(browser, morning):
    page, _ = opened(browser, morning[1])
    assert "over 6 h from 06:00" in page.inner_text("#answer")
    slots = table_called(page, "Slots")
    assert max(slots, key=lambda row: number(row[1]))[0].split()[0] == "08:00"
    assert moment(page) == "At 06:00"
    assert "08:00" in page.locator("#curves svg").first.text_content()


def test_an_app_that_never_moves_has_no_migration(browser, morning):
    page, _ = opened(browser, morning[1], address="#app=photos&time=08:00")
    ticks = page.locator("#curves .migrations").first
    assert (moment(page), ticks.get_attribute("d")) == ("At 08:00", "")
    assert "No migration" in page.inner_text("#details")
    page.select_option("#choice", label="cars")
    assert (moment(page), ticks.get_attribute("d").count("M")) == ("At 08:00 · 1 migration", 2)


def test_a_row_of_slots_pauses_the_play(browser, many_slots):
    page, _ = opened(browser, many_slots)
    page.click("#play")
    row = page.get_by_role("region", name="Slots").locator("tbody button").nth(3)
    row.click()
    page.wait_for_timeout(400)
    assert (page.inner_text("#play"), moment(page)) == ("Play", f"At {row.inner_text()}")


def test_of_many_slots_the_table_keeps_migrations_and_each_row_opens_its_own(browser, many_slots):
    page, _ = opened(browser, many_slots)
    rows = table_called(page, "Slots")
    assert len(rows) == 202
    assert [row[0].split()[0] for row in rows if row[4] == "1"] == ["11:00:30", "11:51:30"]
    assert int(page.get_attribute("#slider", "max")) < 719
    opens_its_own = """buttons => buttons.slice(-30).map(button => {
        button.click();
        return document.getElementById("moment").textContent.split(" ")[1] === button.textContent;
    })"""
    buttons = page.get_by_role("region", name="Slots").locator("tbody button")
    assert buttons.evaluate_all(opens_its_own) == [True] * 30
    assert buttons.count() == len(rows)


def test_the_colours_of_load_have_one_scale(browser, morning):
    page, _ = opened(browser, morning[1], address="#app=photos&colour=load&time=08:00")
    cloud = page.locator("#map [data-node='2']")
    scale = page.locator("#legend .key").first.inner_text()
    at_the_peak = cloud.get_attribute("fill")
    page.locator("#slider").fill("5")
    assert page.locator("#legend .key").first.inner_text() == scale
    assert int(cloud.get_attribute("fill")[3:5], 16) > int(at_the_peak[3:5], 16)  # paler


def test_a_slot_where_the_model_is_wrong_shows_what_was_measured(browser, tmp_path_factory):
    changes = {"simulation.load_multiplier": 1.6, "failures.enabled": False}
    scenario = scenario_of(tmp_path_factory.mktemp("load"), "1 h", changes)
    results = edgesim.run(scenario, plan=plan_of(scenario, "a"), jobs=1)
    folder = saved(results, tmp_path_factory, figures=False)
    page, _ = opened(browser, folder, address="#app=cars&time=08:00")
    text = page.inner_text("#measured .caution")
    spare = 2 * RATE - 1.6 * RATE
    assert number(text.split("measured ")[1]) == pytest.approx(math.exp(-spare * 2000), abs=0.04)
    assert "The model is wrong here" in text


def test_a_name_in_the_panel_can_be_pressed_during_the_play(browser, many_slots):
    page, _ = opened(browser, many_slots)
    page.locator("#explore").evaluate("section => section.scrollIntoView()")
    page.click("#play")
    place = """() => [...document.querySelectorAll("#details button")]
        .find(button => button.textContent === "photos").getBoundingClientRect().toJSON()"""
    box = page.evaluate(place)
    page.mouse.move(box["x"] + 5, box["y"] + 5)
    page.mouse.down()
    page.wait_for_timeout(400)  # five steps would pass
    page.mouse.up()
    assert page.locator("#details h3").first.inner_text() == "photos"
    page.evaluate("document.querySelector('#details button').focus()")
    step = int(page.input_value("#slider"))
    page.wait_for_function(f"() => slider.value > {step + 2}")
    assert page.evaluate("document.activeElement.textContent") == "cloud"


def test_load_that_moves_and_an_idle_replica_are_marked(browser, morning):
    page, _ = opened(browser, morning[1], address="#app=cars&time=10:00")
    moved = facts(page, "Load that moved since the slot before")
    assert moved == {"cars: b → a": [pytest.approx(0.02 * RATE)]}
    assert (list(facts(page, "Where it runs")), nodes(page, "unused")) == (["a", "b (idle)"], {"b"})


def test_the_opening_has_the_cost_the_late_requests_and_the_worst_slots(browser, morning):
    results, folder = morning
    dynamics = results.findings.dynamics
    text = opened(browser, folder)[0].inner_text("#answer")
    cost = re.search(r"costs ([\d.]+) cost units × h", text)[1]
    assert float(cost) == shown(sum(slot.cost for slot in dynamics.slots))
    late, sent = map(number, re.search(r"\(([\d,]+) of ([\d,]+)\)", text).groups())
    calm = dynamics.longest["fault_free"]
    assert sent == pytest.approx(2 * RATE * 3.6e6 * sum(LEVELS.values()), rel=0.01)
    assert late == pytest.approx(calm.counts.late / calm.replications, abs=1)
    slots = dynamics.longest["with_failures"].slots
    worst = min(range(len(slots)), key=lambda k: slots[k].on_time.simulated)
    assert f"{list(LEVELS)[worst]} with failures" in text


def test_the_curve_of_response_times_is_that_of_the_slot(browser, morning):
    page, _ = opened(browser, morning[1], address="#app=cars&time=08:00")
    at_the_peak = page.get_attribute("#distribution .predicted", "d")
    page.locator("#slider").fill("5")
    assert "predicted, at 11:00" in page.inner_text("#distribution")
    assert page.get_attribute("#distribution .predicted", "d") != at_the_peak
    data = explorer_data(morning[0])
    times = data["timeline"]["curveTimes"]["apps"][0]
    spare = 2 * RATE - 0.02 * RATE
    exact = [math.exp(-spare * time) for time in times]
    assert data["frames"][5]["slower"]["apps"][0] == pytest.approx(exact, rel=0.01, abs=1e-6)


def test_buttons_step_through_the_slots_and_the_address_keeps_the_time(browser, many_slots):
    page, noise = opened(browser, many_slots, 390)
    page.click("#earlier")
    assert page.input_value("#slider") == "0"
    for button in ("#later", "#later", "#later", "#earlier"):
        assert min(page.locator(button).bounding_box()[side] for side in ("width", "height")) > 35
        page.click(button)
    assert (page.input_value("#slider"), moment(page)) == ("2", "At 06:02")
    page.wait_for_function("() => location.hash === '#time=06%3A02'")
    page.reload()
    page.wait_for_selector("#map [data-node]")
    assert (moment(page), noise) == ("At 06:02", [])


@pytest.mark.parametrize("width", [390, 1280])
def test_no_serious_fault_of_accessibility(browser, morning, width):
    page, _ = opened(browser, morning[1], width, address="#app=cars&time=10:00")
    assert serious_faults(page) == []
