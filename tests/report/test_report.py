"""Stored results, the figures, and the page in a real browser."""

import shutil
from pathlib import Path

import pytest
from matplotlib import rcParams
from matplotlib.figure import Figure

import edgesim
from edgesim import figures
from edgesim.cli import main
from edgesim.report.opening.lines import opening
from edgesim.report.risks import risks
from tests.support.pages import FAULTS, HOSTILE, can_emulate, opened
from tests.support.problems import QUICK, ROOT, SCENARIOS, THREE_NODE

FORMAT_1 = ROOT / "tests" / "format1"


@pytest.fixture(scope="module")
def many(tmp_path_factory):
    """200 apps, and a class with a name that is both markup and too long."""
    new = {"deadline": 5, "rate": 0.01, "work": 1}
    tables = {
        "name": HOSTILE,
        "network": {"rows": 1, "columns": 2},
        "placement": {"generations": 2},
    }
    tables["workload"] = {"apps": 200, "users": 2000, "classes": {HOSTILE: new}}
    results = edgesim.run(edgesim.load(tables, QUICK | {"simulation.engine": "fast"}), jobs=1)
    folder = tmp_path_factory.mktemp("many")
    edgesim.save(results, folder)
    return results, folder


@pytest.mark.slow
def test_results_load_back_whole(many):
    results, folder = many
    again = edgesim.load_results(folder)
    assert (again.findings, again.plan, again.front) == (
        results.findings,
        results.plan,
        results.front,
    )
    assert again.scenario.problem == results.scenario.problem


@pytest.mark.slow
def test_report_redraws_the_same_files_and_more_formats(cli, many):
    shutil.copytree(many[1], "out")
    for name in ("report.html", "front.png", "apps.csv"):
        Path("out", name).unlink()
    assert cli("report", "out", "--figures=pdf,svg") == (
        0,
        f"Report: {Path('out/report.html')}\n",
        "",
    )
    for file in many[1].glob("[!.]*"):
        assert Path("out", file.name).read_bytes() == file.read_bytes()
    assert Path("out/front.pdf").read_bytes().startswith(b"%PDF")
    assert "<svg" in Path("out/front.svg").read_text()


def test_each_figure_draws_on_the_axes_given_and_leaves_the_settings_alone(many):
    results, before = many[0], dict(rcParams)
    outage = edgesim.load_results(FORMAT_1 / "run")
    traced = {"requests": 200, "rate": "1/s", "mean": 2, "percentiles": {"p50": 1.5}}
    with_traces = edgesim.load(
        THREE_NODE, QUICK | {"apps.0.traced": traced, "failures.enabled": False}
    )
    special = {
        "traced": (edgesim.run(with_traces, "cloud", jobs=1), with_traces.problem.apps.names[0]),
        "distribution": (results, "urllc0"),
        "convergence": (results, "cost"),
        "outage": (outage,),
        "over_time": (edgesim.place(edgesim.load(THREE_NODE, {"dynamics.slot": "12 h"})),),
        "sweep": (edgesim.load_sweep(FORMAT_1 / "sweep"), "cost"),
    }
    for name in figures.__all__:
        ax = Figure().subplots()
        assert getattr(figures, name)(*special.get(name, (results,)), ax=ax) is ax
        assert ax.has_data()
    assert dict(rcParams) == before


def test_the_answer_follows_the_results():
    def found(plan, **changes):
        scenario = edgesim.load(THREE_NODE, QUICK | {"simulation.engine": "fast"} | changes)
        results = edgesim.run(
            scenario, plan=edgesim.Plan.from_flows(scenario.problem, plan), jobs=1
        )
        return " ".join(opening(results)), risks(results)[0].cause

    split, calm = [(0, 0, 0, 1), (0, 0, 1, 2)], {"failures.enabled": False}
    text, cause = found(split, **{"failures.fast_budget": 5e6})
    assert ("holds without failures" in text, "With them it is wrong" in text, cause) == (
        True,
        True,
        "failures",
    )
    assert "0 of 1 app at risk" in found(split, **calm)[0]
    assert found(split, **calm, **{"apps.0.deadline": 2})[1] == "queueing"
    assert found([(0, 0, 2, 3)], **calm)[1] == "distance"
    assert (
        "is wrong for app control"
        in found(split, **calm, **{"simulation.service": "deterministic"})[0]
    )
    assert "not refuted" in found(split, **calm, **{"simulation.duration": 20})[0]


@pytest.mark.slow
@pytest.mark.parametrize("width", [360, 1280])
def test_the_page_fits_is_silent_and_shows_names_as_text(browser, many, width):
    page, noise = opened(browser, many[1], width)
    assert page.locator("h1").inner_text() == HOSTILE
    assert page.locator("#answer p").first.inner_text().startswith("Deadlines ")
    assert page.locator("table").first.locator("tbody tr").count() == 200
    replicas = page.locator("section", has=page.get_by_role("heading", name="Replicas", exact=True))
    assert replicas.locator("tbody tr").count() == 200
    assert f"200 of {many[0].plan.replicas.sum()}; replicas.csv" in replicas.inner_text()
    page.select_option("#choice", label=f"{HOSTILE}0")
    assert page.locator("#details h3").first.inner_text() == f"{HOSTILE}0"
    assert page.locator("#scatter title", has_text=HOSTILE).count() > 0
    assert page.locator("img").count() == 8
    assert (page.evaluate(FAULTS), noise) == ([], [])


@pytest.mark.slow
def test_tables_sort_by_value_and_print_whole(browser, many):
    page, noise = opened(browser, many[1], 720)
    table, deadlines = page.locator("table").first, sorted(many[0].scenario.problem.apps.deadline)
    for expected in (deadlines, deadlines[::-1]):
        table.get_by_role("button", name="Deadline").click()
        shown = table.locator("td:nth-child(3)").all_inner_texts()
        assert [float(text.replace(",", "")) for text in shown] == pytest.approx(
            expected, rel=0.006
        )
    if not can_emulate(browser):
        return
    page.emulate_media(media="print")
    clipped = (
        "[...document.querySelectorAll('.scroll')].some(e => e.scrollHeight > e.clientHeight + 1)"
    )
    assert (page.evaluate(clipped), page.evaluate(FAULTS), noise) == (False, [], [])


@pytest.mark.slow
def test_the_pages_of_a_sweep_and_of_place(browser, tmp_path):
    assert main(["report", str(FORMAT_1 / "sweep"), "--out", str(tmp_path / "sweep")]) == 0
    edgesim.save(
        edgesim.place(edgesim.load(SCENARIOS / "island.toml"), "cloud"), tmp_path / "place"
    )
    for folder, words in (("sweep", "Cost: cloud leads"), ("place", "It was not simulated.")):
        page, noise = opened(browser, tmp_path / folder, 360)
        assert words in page.locator("#answer").inner_text()
        assert (page.evaluate(FAULTS), noise) == ([], [])
