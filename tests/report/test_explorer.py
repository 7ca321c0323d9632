"""What the page shows when it is explored, against the files beside it."""

import math
import re
import warnings
from collections import Counter

import pytest

import edgesim
from edgesim.report.explorer.data import explorer_data
from tests.support.pages import (
    APP,
    FAULTS,
    FLOWS,
    TOWN,
    can_emulate,
    centre,
    facts,
    nodes,
    number,
    opened,
    saved,
    shown,
    stored,
)
from tests.support.problems import QUICK

pytestmark = pytest.mark.slow

OUTAGE = {"failures.random": False, "failures.duration": 300}
OUTAGE |= {"failures.outages": [{"node": "hub", "start": 100, "end": 200}]}


def run(**changes):
    scenario = edgesim.load(TOWN, QUICK | OUTAGE | changes)
    return edgesim.run(scenario, plan=edgesim.Plan.from_flows(scenario.problem, FLOWS), jobs=1)


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    return saved(run(), tmp_path_factory)


def served(folder, node):
    """What the replica of cars completed there in the run."""
    replicas = stored(folder, "results")["steady"]["fast"]["replicas"]
    (replica,) = (row for row in replicas if (row["app"], row["node"]) == ("cars", node))
    return shown(replica["throughput"]["simulated"])


def test_an_app_shows_its_own_replicas_flows_and_times(browser, town):
    page, noise = opened(browser, town)
    page.select_option("#choice", label="cars")
    assert nodes(page, "replica") == set(stored(town, "plan")["replicas"]["cars"])
    assert (nodes(page, "users"), page.locator("#map .flow").count()) == ({"b"}, 2)
    assert facts(page, "Where it runs") == {
        "hub": [3, served(town, "hub")],
        "a": [1, served(town, "a")],
    }
    measured, split = (
        stored(town, "results")["steady"]["fast"]["apps"]["cars"],
        facts(page, "Split"),
    )
    for row, key in (
        ("Response time", "response_time"),
        ("Replica: waiting and work", "processing_delay"),
    ):
        assert split[row] == shown([measured[key]["predicted"], measured[key]["simulated"]])
    assert split["Propagation"] == [0.5, 0.5]
    # Two messages of 0.1 ms in each ms on one link, and one on the other: M/D/1.
    waiting = [0.1 * busy / (2 * (1 - busy)) for busy in (0.2, 0.3)]
    on_links = (2 * (0.1 + waiting[0]) + 0.1 + waiting[1]) / 4
    assert split["Links: sending and waiting"] == [
        shown(on_links),
        pytest.approx(on_links, rel=0.1),
    ]
    missed = measured["miss_ratio"]
    assert facts(page, "Measured")["miss ratio"][:2] == shown(
        [missed["predicted"], missed["simulated"]]
    )
    assert (page.locator("#deadline").count(), page.evaluate(FAULTS), noise) == (1, [], [])


def test_a_node_and_a_link_tell_what_they_hold_and_carry(browser, town):
    page, noise = opened(browser, town)
    steady = stored(town, "results")["steady"]["fast"]
    page.mouse.click(*centre(page, 0))
    assert facts(page, "Replicas here") == {"cars": [1, shown(1 + 1 / 6 + 1)]}
    flows = facts(page, "Its users' flows")
    for flow in steady["flows"][:2]:
        time, (rate, _, *times) = flow["response_time"], flows[f"cars → {flow['target']}"]
        assert [rate, *times] == shown([flow["rate"], time["predicted"], time["simulated"]])
    (x, y), (other_x, other_y) = centre(page, 1), centre(page, 2)
    page.mouse.click((x + other_x) / 2, (y + other_y) / 2)
    assert facts(page, "b → hub") == {"maps": [2], "cars": [1]}
    (link,) = (each for each in steady["links"] if (each["source"], each["target"]) == ("b", "hub"))
    assert f"take {link['utilisation']['simulated']:.1%} of" in page.inner_text("#details")
    assert noise == []


def test_every_way_to_choose_and_to_move(browser, town):
    page, noise = opened(browser, town, 360, has_touch=True)

    def chosen():
        return page.locator("#details h3").first.inner_text()

    page.fill("#search", "SLO")
    page.press("#search", "Enter")
    assert (chosen(), nodes(page, "replica")) == ("slow", {"cloud"})
    page.locator("#table-1 tr", has_text="cars").locator("td").nth(2).click()
    assert (chosen(), page.input_value("#choice")) == ("cars", "app 0")
    point = page.locator("#scatter [data-id='1']")
    (point.tap if can_emulate(browser) else point.click)()
    assert chosen() == "maps"
    for key in ("ArrowLeft", "Enter"):
        page.press("#scatter svg", key)
    assert (chosen(), page.inner_text("#scatter .readout")[:5]) == ("cars", "cars:")
    page.press("#map", "n")
    assert chosen() == "a"
    apart = math.dist(centre(page, 2), centre(page, 1))
    page.press("#map", "+")
    page.wait_for_selector("#map.zoomed")
    page.press("#map", "ArrowLeft")
    page.evaluate("new Promise(requestAnimationFrame)")
    assert math.dist(centre(page, 2), centre(page, 1)) == pytest.approx(1.6 * apart, rel=0.02)
    page.select_option("#choice", label="idle")
    assert "No request is sent" in page.inner_text("#split")
    assert (page.evaluate(FAULTS), noise) == ([], [])


def test_the_slider_moves_through_an_outage(browser, town):
    page, noise = opened(browser, town)
    page.select_option("#choice", label="cars")
    series = stored(town, "results")["failures"]["fast"]["over_time"]["fast"]
    step = len(series["time"]) // 2
    page.locator("#slider").fill(str(step))
    assert ("hub down" in page.inner_text("#moment"), page.locator("#map .down").count()) == (
        True,
        1,
    )
    assert facts(page, "Where it runs") == {"a": [4], "hub (down)": [0]}
    now = [number(text.split(": ")[1]) for text in page.locator("#curves .now").all_inner_texts()]
    counts = series["counts"][step]
    assert now[:2] == shown([series["response_time"][step], counts["late"] / counts["sent"]])
    page.locator("#slider").fill(str(len(series["time"]) - 3))
    page.click("#play")
    page.wait_for_function("() => slider.value === slider.max && play.textContent === 'Play'")
    assert (page.locator("#map .down").count(), noise) == (0, [])


@pytest.mark.parametrize(
    ("changes", "lost", "late"),
    [
        ({}, {}, 4),
        ({"failures.failover": "none"}, {0: 3}, math.exp(-7)),
        ({"failures.scope": "node"}, {1: 2}, 4),
        ({"failures.elastic": True}, {}, None),
    ],
)
def test_the_map_of_an_outage_follows_the_settings_for_failures(changes, lost, late):
    results = run(**changes)
    frame, found = explorer_data(results)["frames"][1], Counter()
    for app, rate in zip(frame["lost"]["app"], frame["lost"]["rate"], strict=True):
        found[app] += rate
    assert (found, frame["sums"]["late"][0]) == (lost, pytest.approx(late))
    for app, (name, rate) in enumerate({"fast": 4, "slow": 2}.items()):
        counts = results.findings.longest_failures.over_time[name].counts
        during = counts[len(counts) // 2]
        assert during.lost / during.sent == pytest.approx(found[app] / rate, abs=0.15)


def test_the_slider_moves_through_the_slots_and_marks_migrations(browser, tmp_path_factory):
    dynamics = {"duration": "3 s", "slot": "1 s", "startup": 10}
    scenario = edgesim.load(TOWN | {"dynamics": dynamics}, {"failures.enabled": False})
    moved = [
        (app, source, "b" if target == "hub" else target, rate)
        for app, source, target, rate in FLOWS
    ]
    plans = [edgesim.Plan.from_flows(scenario.problem, each) for each in (FLOWS, moved, moved)]
    folder = saved(edgesim.run(scenario, plan=plans, jobs=1), tmp_path_factory)
    page, noise = opened(browser, folder)
    found = stored(folder, "results")["dynamics"]
    for k, (plan, slot) in enumerate(
        zip(stored(folder, "schedule")["slots"], found["slots"], strict=True)
    ):
        page.locator("#slider").fill(str(k))
        assert nodes(page, "replica") == set().union(*plan["replicas"].values())
        assert page.locator("#map .started").count() == slot["migrations"] == (k == 1)
        assert facts(page, "Split")["Response time"] == [shown(slot["response_time"])]
        now = page.locator("#curves .now").last.inner_text()
        simulated = found["fault_free"]["fast"]["slots"][k]["response_time"]["simulated"]
        assert number(now.split("without failures: ")[1]) == shown(simulated)
    page.locator("#table-3 tbody button").nth(1).press("Enter")
    assert (page.inner_text("#moment"), noise) == ("At 1 s · 1 migration", [])


def page_of(browser, results, tmp_path_factory):
    folder = saved(results, tmp_path_factory, figures=False)
    return *opened(browser, folder), folder


NO_FAILURES = {"failures.enabled": False}


def test_under_live_routing_no_planned_route_is_blamed(browser, tmp_path_factory):
    """The plan sends a quarter of the cars too far, and few of them really go."""
    settings = {"simulation.routing": "least_delay", "apps.cars.deadline": 4}
    settings |= {"apps.cars.users": {"a": 10, "b": 30}, "simulation.load_multiplier": 0.5}
    scenario = edgesim.load(TOWN, QUICK | NO_FAILURES | settings)
    flows = [("cars", "a", "cloud", 1), ("cars", "b", "b", 3), FLOWS[-1]]
    results = edgesim.run(scenario, plan=edgesim.Plan.from_flows(scenario.problem, flows), jobs=1)
    page, noise, folder = page_of(browser, results, tmp_path_factory)
    page.select_option("#choice", label="cars")
    missed = results.findings.longest_steady.apps["cars"].miss_ratio.simulated
    causes = facts(page, "What is in the way, as simulated")
    assert (0 < missed < 0.2, sum(share for (share,) in causes.values())) == (True, shown(missed))
    assert not any("alone" in cause for cause in causes)
    assert facts(page, "Where it runs")["b"] == [3, served(folder, "b")]
    assert ("routed requests live" in page.inner_text("#summary"), noise) == (True, [])


@pytest.mark.parametrize("kind", ["trace", "bursty"])
def test_the_run_stands_beside_the_plan_where_they_differ(browser, tmp_path_factory, kind):
    path = tmp_path_factory.mktemp("trace") / "sent.csv"
    path.write_text("time,source,count\n0,b,30\n")
    keys = {"trace": {"path": str(path), "period": 15}, "bursty": {"on": 5, "off": 20}}[kind]
    with warnings.catch_warnings(action="ignore", category=edgesim.InputWarning):
        results = run(**NO_FAILURES, **{"simulation.apps.cars.arrivals": {"kind": kind, **keys}})
    page, noise, folder = page_of(browser, results, tmp_path_factory)
    cars = stored(folder, "results")["steady"]["fast"]["apps"]["cars"]
    late = [cars["miss_ratio"][key] for key in ("predicted", "simulated")]
    apps = facts(page, "Worst apps")
    assert (next(iter(apps)), apps["cars"], late[1] > 10 * late[0]) == (
        "cars",
        shown(late),
        True,
    )
    page.select_option("#choice", label="cars")
    assert ("The run sent 2 requests/ms" in page.inner_text("#summary")) == (kind == "trace")
    is_open = cars["response_time"]["high"] is None
    assert (("≥" in page.inner_text("#scatter .readout")), noise) == (is_open, [])


def test_an_overloaded_link_is_not_said_to_be_measured(browser, tmp_path_factory):
    results = run(**NO_FAILURES, **{"network.bandwidth": "20 Mb/s"})
    page, noise, _ = page_of(browser, results, tmp_path_factory)
    page.locator("[data-choice^=link] button").first.click()
    assert "It cannot keep up. The model has 120" in page.inner_text("#details")
    page.press("#map", "Control+p")
    assert (page.locator("#details h3").first.inner_text()[:4], noise) == ("Link", [])


def test_of_many_classes_the_curves_keep_the_worst(browser, tmp_path_factory):
    apps = [APP | {"name": f"app{k}", "class": f"c{k}", "users": {"a": 1}} for k in range(10)]
    scenario = edgesim.load(TOWN | {"apps": apps}, QUICK | OUTAGE)
    flows = [
        (k, "a", "hub" if k == 9 else "a", scenario.problem.planned_load[k, 0]) for k in range(10)
    ]
    results = edgesim.run(scenario, plan=edgesim.Plan.from_flows(scenario.problem, flows), jobs=1)
    page, noise, _ = page_of(browser, results, tmp_path_factory)
    page.locator("#slider").fill("50")
    assert "c9: 100%" in page.locator("#curves .now").last.inner_text()
    assert ("the 8 of 10 classes" in page.inner_text("#curves"), noise) == (True, [])


@pytest.mark.parametrize(("start", "end", "steps"), [(150.2, 150.9, 1), (150, 210, 20)])
def test_an_outage_shows_in_just_the_steps_that_it_touches(start, end, steps):
    results = run(**{"failures.outages": [{"node": "hub", "start": start, "end": end}]})
    assert sum(bool(step["down"]) for step in explorer_data(results)["timeline"]["steps"]) == steps


def test_crowded_nodes_give_way_to_a_replica_until_one_zooms_in(browser, tmp_path_factory):
    scenario = edgesim.load(TOWN, {"network.nodes.b.y": 0.02})
    results = edgesim.place(scenario, plan=edgesim.Plan.from_flows(scenario.problem, FLOWS))
    page, noise, _ = page_of(browser, results, tmp_path_factory)
    page.select_option("#choice", label="cars")
    assert (nodes(page, "replica"), nodes(page, "users")) == ({"a", "hub"}, set())
    assert "for 1 more" in page.inner_text("#crowded")
    page.mouse.click(*centre(page, 0))
    page.mouse.wheel(0, -800)
    page.wait_for_selector("#map .users")
    assert (page.inner_text("#crowded"), noise) == ("", [])


def test_a_network_of_one_node(browser, tmp_path_factory):
    network = {"nodes": [{"name": "cloud", "tier": "cloud"}], "links": []}
    scenario = edgesim.load(
        {
            "network": network,
            "apps": [APP | {"name": "x", "request_size": 0, "users": {"cloud": 9}}],
        }
    )
    page, noise, _ = page_of(browser, edgesim.place(scenario, "cloud"), tmp_path_factory)
    assert (nodes(page, "replica"), noise) == ({"cloud"}, [])


def test_a_point_of_the_front_gives_its_pick(browser, tmp_path_factory):
    folder = saved(edgesim.place(edgesim.load(TOWN), "moga"), tmp_path_factory)
    page, noise = opened(browser, folder)
    front = stored(folder, "results")["placement"]["front"]
    for key in ["ArrowLeft"] * len(front):
        page.press("#front svg", key)
    cost, pick = re.search(r"cost ([\d.]+).*pick=(\d+)", page.inner_text("#front"), re.S).groups()
    assert float(cost) == shown(front[int(pick)]["cost"])
    assert front[int(pick)]["cost"] == min(plan["cost"] for plan in front)
    assert noise == []


def test_without_scripts_the_rest_remains(browser, town):
    if not can_emulate(browser):
        pytest.skip("Playwright cannot turn off Firefox's scripts")
    page, noise = opened(browser, town, java_script_enabled=False)
    assert not page.locator("#explore").is_visible()
    assert all(page.locator(each).first.is_visible() for each in ("#answer", "img", "table"))
    assert noise == []
