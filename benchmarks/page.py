"""The report's size, and how soon it answers a choice, for `mmtc_heavy` and for 1,000 sites."""

import shutil
import tempfile
from pathlib import Path

from playwright.sync_api import sync_playwright

from benchmarks.common import city, print_table, watched
from tests.support.pages import opened
from tests.support.problems import SCENARIOS

EVERY_CHOICE = """async () => {
    const times = [];
    for (const option of [...choice.options].reverse()) {
        const began = performance.now();
        choice.value = option.value;
        choice.dispatchEvent(new Event("change"));
        await new Promise(painted => requestAnimationFrame(() => setTimeout(painted)));
        times.push(performance.now() - began);
    }
    return times.sort((a, b) => a - b);
}"""


def row(browser, name, folder):
    page, noise = opened(browser, folder)
    page.locator("#map").scroll_into_view_if_needed()
    times, size = page.evaluate(EVERY_CHOICE), (folder / "report.html").stat().st_size
    return (
        name,
        f"{size / 1e6:.1f}",
        f"{times[len(times) // 2]:.0f}",
        f"{times[-1]:.0f}",
        len(noise),
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, sync_playwright() as playwright:
        folders = {name: Path(scratch, name) for name in ("mmtc_heavy", "1,000 sites")}
        watched(SCENARIOS / "mmtc_heavy.toml", "--out", folders["mmtc_heavy"])
        watched("place", city(scratch, 1000), "--out", folders["1,000 sites"])
        chromium = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        header = ["Page", "MB", "Median ms to paint a choice", "Slowest", "Errors"]
        print_table(header, (row(chromium, *each) for each in folders.items()))
