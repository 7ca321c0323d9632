"""Opening a report in a browser, and reading what it shows."""

import json
import re

import pytest
from axe_playwright_python.sync_playwright import Axe

import edgesim

APP = {"deadline": 6, "rate": 0.1, "work": 1, "link_delay": 1, "request_size": "1 kB"}
LINKS = [("a", "hub", 0.5), ("b", "hub", 1), ("a", "b", 3), ("hub", "cloud", 4)]
TOWN = {
    "network": {
        "nodes": [
            {"name": "a", "x": 0, "y": 0},
            {"name": "b", "x": 0, "y": 2},
            {"name": "hub", "x": 2, "y": 1, "tier": "core"},
            {"name": "cloud", "x": 4, "y": 1, "tier": "cloud"},
        ],
        "links": [{"ends": [u, v], "delay": delay} for u, v, delay in LINKS],
        "bandwidth": "80 Mb/s",
    },
    "apps": [
        APP | {"name": "cars", "class": "fast", "users": {"a": 30, "b": 10}},
        APP | {"name": "maps", "class": "slow", "deadline": 9, "users": {"b": 20}},
        APP | {"name": "idle", "class": "slow"},
    ],
    "simulation": {"engine": "fast"},
}
FLOWS = [("cars", "a", "a", 1), ("cars", "a", "hub", 2), ("cars", "b", "hub", 1)]
FLOWS += [("maps", "b", "cloud", 2)]

SHARES = {
    0: "0%",
    1e-20: "~0%",
    3.2e-9: "3.2e-07%",
    2.5e-6: "0.00025%",
    0.00051: "0.051%",
    0.01: "1.00%",
    0.4251: "42.5%",
    0.999: "99.900%",
    0.9999: "99.990%",
    0.999999: "99.99990%",
    1 - 2.5e-9: "99.99999975%",
    1 - 1e-14: "~100%",
    1: "100%",
}
"""As they are to be written."""
HOSTILE = "<script>console.error('ran')</script><img src=x>" + "W" * 80
FAULTS = """() => [
    ...[...document.images].filter(image => !image.naturalWidth),
    ...[...document.querySelectorAll("html, td, th, p, dd, h1, h3, .facts, .key")]
        .filter(e => e.scrollWidth > e.clientWidth + 1),
].map(element => element.outerHTML.slice(0, 80))"""


def opened(browser, folder, width=1280, address="", **options):
    """The page, and all that it requested or said on the console."""
    page, noise = browser.new_page(viewport={"width": width, "height": 800}, **options), []
    url = (folder / "report.html").resolve().as_uri()
    page.on(
        "request",
        lambda r: r.url.startswith(url) or r.url.startswith("data:") or noise.append(r.url),
    )
    page.on("console", lambda message: noise.append(message.text))
    page.on("pageerror", lambda error: noise.append(error))
    page.set_default_timeout(20_000)
    page.goto(url + address)
    if options.get("java_script_enabled", True) and page.locator("#explore").count():
        page.wait_for_selector("#map [data-node]")
    return page, noise


def can_emulate(browser):
    """Whether Playwright can give it a touch screen, a printer or no scripts."""
    return browser.browser_type.name == "chromium"


def saved(results, tmp_path_factory, figures=True):
    folder = tmp_path_factory.mktemp("page")
    with pytest.MonkeyPatch.context() as patch:
        if not figures:
            patch.setattr("edgesim.report.plots.layout.run_figures", lambda _: ())
        assert edgesim.save(results, folder) == []
    return folder


def stored(folder, name):
    return json.loads((folder / f"{name}.json").read_text("utf-8"))


def facts(page, label):
    """A small table's numbers, by its first column."""
    rows = page.get_by_role("table", name=label, exact=True).get_by_role("row").all()[1:]
    cells = [row.get_by_role("cell").all_inner_texts() for row in rows]
    return {name.strip(): [number(cell) for cell in rest] for name, *rest in cells}


def number(text):
    found = re.match(r"[\d.]+(e-\d+)?", text.replace(",", ""))
    return text if found is None else float(found[0]) / (100 if "%" in text else 1)


def shown(value):
    return pytest.approx(value, rel=0.006, abs=6e-4)


def nodes(page, kind):
    return set(page.locator(f"#map .{kind} title").all_text_contents())


def centre(page, node):
    page.locator("#map").scroll_into_view_if_needed()
    box = page.locator(f"#map [data-node='{node}']").bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def table_called(page, title):
    """The texts of a table's cells, by row."""
    rows = page.get_by_role("region", name=title, exact=True).locator("tbody tr")
    return rows.evaluate_all("rows => rows.map(row => [...row.cells].map(cell => cell.innerText))")


def is_revealed(page):
    """Whether the panel's first paragraph is wholly in the window, and the focus in the panel."""
    return page.evaluate(
        """() => {
        const { top, bottom } = document.getElementById("summary").getBoundingClientRect();
        const hasFocus = document.getElementById("details").contains(document.activeElement);
        return top >= 0 && bottom <= innerHeight && hasFocus;
    }"""
    )


def serious_faults(page):
    """By the rules of axe-core."""
    violations = Axe().run(page).response["violations"]
    return [each["id"] for each in violations if each["impact"] in ("serious", "critical")]
