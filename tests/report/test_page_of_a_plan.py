"""What a planner does with the page of one plan, on a desktop and on a phone."""

import re
import shlex
import shutil

import pandas as pd
import pytest

import edgesim
from edgesim.results import words
from tests.support.pages import (
    FLOWS,
    SHARES,
    TOWN,
    centre,
    facts,
    is_revealed,
    number,
    opened,
    saved,
    serious_faults,
    shown,
    stored,
    table_called,
)
from tests.support.problems import QUICK, ROOT, SCENARIOS, THREE_NODE

pytestmark = pytest.mark.slow
WIDTHS = pytest.mark.parametrize("width", [390, 1280])


@pytest.fixture(scope="module")
def city(tmp_path_factory):
    """Twelve stations with few users each, so that the rounding multiplies their load."""
    size = {"network.rows": 3, "network.columns": 4, "workload.apps": 8, "workload.users": 2000}
    short = QUICK | {"simulation.engine": "fast", "failures.fast_budget": 5e6}
    short |= {"placement.generations": 10}
    results = edgesim.run(edgesim.load(SCENARIOS / "mmtc_heavy.toml", size | short), jobs=1)
    return results, saved(results, tmp_path_factory)


def measured_shares(results):
    """Late, and late or lost, from the apps' comparisons."""
    findings = results.findings
    flows = findings.longest_steady.flows
    late = sum(f.rate * findings.longest_steady.apps[f.app].miss_ratio.simulated for f in flows)
    on_time = sum(f.rate * findings.longest_failures.apps[f.app].on_time.simulated for f in flows)
    load = sum(flow.rate for flow in flows)
    return late / load, 1 - on_time / load


def heading(page):
    return page.locator("#details h3").first.inner_text()


def search(page, text):
    page.fill("#search", "")
    page.locator("#search").press_sequentially(text)
    page.press("#search", "Enter")


def test_the_opening_has_both_measured_shares_and_the_load(browser, city):
    results, folder = city
    page, noise = opened(browser, folder)
    first, load, own, *_ = lines = page.locator("#answer p").all_inner_texts()
    # By the exact formula the worst app has 4.6% late, just within its 5%.
    assert first.startswith("Deadlines are met only while nothing fails")
    assert [number(share) for share in re.findall(r"[\d.]+%", first)] == shown(
        list(measured_shares(results))
    )
    problem = results.scenario.problem
    factor = problem.planned_load.sum() / problem.actual_load.sum()
    assert factor > 2
    assert f"{factor:.3g} times the users' load" in load
    assert own.startswith("At the users' own load")
    assert (len(lines), noise) == (6, [])

    rows = table_called(page, "At the users' own load")
    whole = results.findings.own_load.whole
    planned_late, own_late = map(number, rows[0][1:3])
    assert [planned_late, own_late] == shown([measured_shares(results)[0], whole.late.value])
    assert words.amount("energy", results.findings.own_load.energy) in page.inner_text("#more")


def test_a_raised_load_is_named_beside_the_measured_share(browser, tmp_path_factory):
    changes = {"simulation.engine": "fast", "simulation.load_multiplier": 1.3}
    results = edgesim.run(edgesim.load(THREE_NODE, QUICK | changes), jobs=1)
    page, _ = opened(browser, saved(results, tmp_path_factory, figures=False))
    first, load, *_ = page.locator("#answer p").all_inner_texts()
    assert number(first.split(": ")[1]) == pytest.approx(0.226, abs=0.02)
    assert "1.3 times the users' load: load_multiplier raises it" in load


def pass_over_all_points(page, plot):
    for point in page.locator(f"{plot} .point").all():
        box = point.bounding_box()
        page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)


def test_a_pressed_plan_stays_picked_and_its_command_runs_it(browser, city, cli):
    results, folder = city
    page, _ = opened(browser, folder)
    front = results.findings.placement.front
    cheapest = min(range(len(front)), key=lambda plan: front[plan]["cost"])
    assert len(front) > 2
    assert cheapest != results.findings.placement.chosen
    page.locator(f"#front [data-id='{cheapest}']").click(force=True)
    pass_over_all_points(page, "#front")
    assert page.inner_text("#front .readout").startswith(f"Plan {cheapest}:")
    program, *arguments = shlex.split(page.inner_text("#command"))
    shutil.copytree(folder, ".", dirs_exist_ok=True)
    assert (program, cli("place", *arguments).status) == ("edgesim", 0)
    assert edgesim.load_results(f"plan-{cheapest}").plan == results.front[cheapest]


def test_a_pressed_app_of_the_scatter_stays_picked(browser, city):
    page, _ = opened(browser, city[1])
    page.locator("#scatter .point").last.click(force=True)
    name = heading(page)
    page.locator("#scatter").scroll_into_view_if_needed()
    pass_over_all_points(page, "#scatter")
    page.locator("#scatter .point").first.hover(force=True)
    assert page.inner_text("#scatter .readout").startswith(f"{name}:")


def test_a_node_lists_its_replicas_whichever_app_is_chosen(browser, city):
    results, folder = city
    replicas = stored(folder, "plan")["replicas"]
    node = int(results.plan.replicas.sum(axis=0).argmax())
    hosted = {
        app
        for app, hosts in replicas.items()
        if results.scenario.problem.nodes.names[node] in hosts
    }
    elsewhere = min(replicas, key=lambda app: app in hosted)
    page, _ = opened(browser, folder)
    page.select_option("#choice", label=elsewhere)
    page.mouse.click(*centre(page, node))
    assert len(hosted) > 1
    assert {name.removesuffix(" (idle)") for name in facts(page, "Replicas here")} == hosted


def test_a_node_tells_what_its_loss_costs_and_the_cloud_too(browser, tmp_path_factory):
    scenario = edgesim.load(TOWN)
    results = edgesim.place(scenario, plan=edgesim.Plan.from_flows(scenario.problem, FLOWS))
    folder = saved(results, tmp_path_factory, figures=False)
    page, _ = opened(browser, folder)
    search(page, "cloud")
    # Its only replica serves 2 of the 6 requests per ms, and some of those were late anyway.
    assert "33.3% reach no replica" in page.inner_text("#loss")
    damage = pd.read_csv(folder / "nodes.csv", index_col="node")["loss_damage"]
    assert number(page.inner_text("#loss").split("has ")[1]) == shown(damage["cloud"])
    assert [row[0].split()[0] for row in table_called(page, "Nodes")] == list(damage.index)
    assert list(damage.index)[-1] == "b"

    page.select_option("#colouring", label="Damage if lost")
    swatches = page.locator("#legend .key").first.locator("i")
    colours = swatches.evaluate_all("all => all.map(i => getComputedStyle(i).backgroundColor)")
    fills = [
        page.locator(f"#map [data-node='{node}']").evaluate("e => getComputedStyle(e).fill")
        for node in (1, 3)
    ]
    assert fills == [colours[0], colours[3]]  # under 1%, and from 20% to 50%


@WIDTHS
def test_the_result_of_a_press_is_in_view_and_has_the_focus(browser, city, width):
    page, _ = opened(browser, city[1], width)
    page.locator("#scatter .point").last.click(force=True)
    assert is_revealed(page)
    page.locator("[data-choice^=node] button").last.click()
    assert is_revealed(page)
    page.locator("[data-choice^=app] button").last.press("Enter")
    assert is_revealed(page)
    for key in ("ArrowRight", "Enter"):
        page.press("#scatter svg", key)
    assert is_revealed(page)
    search(page, "urllc0")
    assert is_revealed(page)


def test_a_search_without_a_match_says_so_and_takes_nothing(browser, city):
    page, _ = opened(browser, city[1])
    for text in ("bs99", "zzz"):
        search(page, text)
        assert (page.inner_text("#no-match"), heading(page)) == ("No match", "All apps")
    search(page, "bs1")
    assert (page.inner_text("#no-match"), heading(page)) == ("", "bs1")


def test_there_is_one_worst_app_and_it_looks_so(browser, city):
    results, folder = city
    apps = results.findings.longest_failures.apps
    worst = min(apps, key=lambda name: apps[name].on_time.simulated)
    page, _ = opened(browser, folder)
    assert f"The worst is {worst}:" in page.inner_text("#answer")
    assert next(iter(facts(page, "Worst apps"))) == worst
    assert "ranked by their share late or lost with failures" in page.inner_text("#details")
    name, standing, *_ = table_called(page, "Apps")[0]
    assert (name.split()[0], standing[:4]) == (worst, "yes:")


def test_a_late_app_is_alarming_though_the_model_agrees(browser, tmp_path_factory):
    changes = {"failures.enabled": False, "apps.cars.deadline": 100, "apps.maps.deadline": 4}
    scenario = edgesim.load(TOWN, QUICK | changes)
    results = edgesim.run(scenario, plan=edgesim.Plan.from_flows(scenario.problem, FLOWS), jobs=1)
    assert results.findings.longest_steady.apps["maps"].miss_ratio.verdict == "agrees"
    page, _ = opened(browser, saved(results, tmp_path_factory, figures=False))
    late, on_time, _ = page.locator("#table-1 td[data-label='Miss ratio']").all()
    assert late.inner_text().startswith("100%")
    assert late.locator(".agrees").inner_text() == "model 100%"
    assert ["alarming" in cell.get_attribute("class") for cell in (late, on_time)] == [True, False]


def test_a_long_route_is_named_as_what_leaves_the_replica_no_time(browser, tmp_path_factory):
    scenario = edgesim.load(TOWN, QUICK | {"failures.enabled": False, "apps.maps.deadline": 6})
    results = edgesim.run(scenario, plan=edgesim.Plan.from_flows(scenario.problem, FLOWS), jobs=1)
    page, _ = opened(browser, saved(results, tmp_path_factory, figures=False))
    page.select_option("#choice", label="maps")
    causes = facts(page, "What is in the way, as simulated")
    # Its route has links of 1 and 4 ms, and 0.1 ms to send on each.
    assert any("takes 5.2 of its 6 ms" in cause for cause in causes)
    assert "Share of its requests" in page.inner_text("#details")


def test_the_address_keeps_the_app_and_the_node(browser, city):
    page, noise = opened(browser, city[1])
    page.select_option("#choice", label="urllc0")
    search(page, "core")
    page.get_by_role("link", name="Figures").click()
    address = page.evaluate("location.hash")
    page.reload()
    page.wait_for_selector("#map [data-node]")
    chosen = page.locator("#choice option:checked")
    assert (heading(page), chosen.inner_text()) == ("core", "urllc0")
    page.evaluate("history.back()")
    page.wait_for_function("() => document.querySelector('#details h3').textContent === 'urllc0'")
    shared, _ = opened(browser, city[1], address=address)
    assert (heading(shared), is_revealed(shared), noise) == ("core", True, [])
    strange, noise = opened(browser, city[1], address="#app=none&node=%&time=9&plan=-1&colour=x")
    assert (heading(strange), noise) == ("All apps", [])


def test_intervals_lie_within_100_percent_and_have_even_digits(browser, city):
    page, _ = opened(browser, city[1])
    intervals = re.findall(r"(\S+)–(\S+)%", page.inner_text("main"))
    assert len(intervals) > 50
    for low, high in intervals:
        assert 0 <= float(low) <= float(high) <= 100
        if "e" not in high:
            assert len(low.partition(".")[2]) == len(high.partition(".")[2])
    nodes = city[0].findings.longest_failures.nodes
    assert max(node.busy.high for node in nodes) <= 1


def test_the_scripts_write_a_share_as_the_files_do(browser):
    script = (ROOT / "edgesim/report/scripts/words.js").read_text("utf-8").replace("export ", "")
    written = browser.new_page().evaluate(f"s => {{ {script}; return s.map(percent); }}", [*SHARES])
    assert written == list(SHARES.values())


@WIDTHS
def test_no_serious_fault_of_accessibility(browser, city, width):
    page, _ = opened(browser, city[1], width, address="#app=urllc0")
    assert serious_faults(page) == []
    search(page, "core")
    assert serious_faults(page) == []


def test_the_checker_of_accessibility_finds_a_fault(browser):
    page = browser.new_page()
    page.set_content("<html lang=en><title>t</title><main><button></button></main>")
    assert serious_faults(page) == ["button-name"]
