"""What the page shows of apps that call services."""

import pandas as pd
import pytest

import edgesim
from tests.support.calls import plan_on
from tests.support.pages import number, opened, saved, serious_faults
from tests.support.problems import SCENARIOS

pytestmark = pytest.mark.slow

SHORT = {"simulation.engine": "fast", "simulation.fast_budget": 5e6, "failures.fast_budget": 5e6}
OUTAGE = {"failures.outages": [{"node": "hub", "start": "2 s", "end": "4 s"}]}
OVER_TIME = {"dynamics": {"duration": "30 s", "slot": "10 s", "controller": "reactive"}}
AT_THE_HUB = ("front", "customer", "db", "drivers", "cache", "route", "tiles")


def ride(overrides=None):
    return edgesim.load(SCENARIOS / "ride.toml", SHORT | (overrides or {}))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    scenario = ride(OUTAGE)
    plan = plan_on(scenario, **dict.fromkeys(AT_THE_HUB, ("hub",)))
    return saved(edgesim.run(scenario, plan=plan), tmp_path_factory)


@pytest.mark.parametrize("width", [390, 1280])
def test_the_page_draws_an_apps_graph_and_where_its_time_goes(browser, folder, width):
    page, noise = opened(browser, folder, width, "#app=ride")
    visits = pd.read_csv(folder / "visits.csv").query("app == 'ride'").set_index("service")
    names = page.locator("#graph .service title").all_text_contents()
    assert sorted(names) == sorted(["ride", *visits.index])
    assert page.locator("#graph .count").all_text_contents() == ["×10", "×13.5"]
    assert page.locator("#graph path[stroke-dasharray]").count() == 1
    for row in page.locator("#graph").get_by_role("row").all()[1:]:
        name, _, at_the_service, _ = row.get_by_role("cell").all_inner_texts()
        measured = visits.simulated_at_the_service[name]
        assert number(at_the_service.split()[0]) == pytest.approx(measured, rel=0.01)
    assert page.locator("#map .flow").count() == 4  # from three stations, and to the log
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert serious_faults(page) == noise == []


def test_a_service_can_be_chosen(browser, folder):
    page, noise = opened(browser, folder, address="#app=ride")
    page.locator("#graph button", has_text="route").click()
    assert "for 1,300 visits/s" in page.inner_text("#summary")
    assert "ride, maps" in page.inner_text("#summary")
    assert page.locator("#map .replica").count() == 1
    assert noise == []


@pytest.mark.parametrize("stage", [edgesim.place, edgesim.run])
@pytest.mark.parametrize("overrides", [{}, OVER_TIME], ids=["one plan", "over time"])
def test_every_choice_can_be_shown(browser, tmp_path_factory, stage, overrides):
    results = stage(ride(overrides), "cluster_dl")
    page, noise = opened(browser, saved(results, tmp_path_factory, figures=False))
    for value in page.eval_on_selector_all("#choice option", "all => all.map(each => each.value)"):
        page.select_option("#choice", value)
        assert page.locator("#graph .service").count() > 1
        assert "NaN" not in page.inner_text("#explore")
    assert noise == []
