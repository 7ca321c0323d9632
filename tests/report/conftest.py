import shutil

import pytest
from playwright.sync_api import sync_playwright

PROGRAMS = {
    "chromium": ("chromium", "chromium-browser", "google-chrome"),
    "firefox": ("firefox", "firefox-esr"),
}
CHANNELS = {"firefox": "moz-firefox"}
"""Playwright drives a Firefox that is not its own build by WebDriver BiDi."""


@pytest.fixture(scope="module", params=PROGRAMS)
def launched_browser(request):
    program = next(filter(None, map(shutil.which, PROGRAMS[request.param])), None)
    if program is None:
        pytest.skip(f"no {request.param} on the PATH")
    with sync_playwright() as playwright:
        kind = getattr(playwright, request.param)
        launched = kind.launch(executable_path=program, channel=CHANNELS.get(request.param))
        yield launched
        launched.close()


@pytest.fixture
def browser(launched_browser):
    yield launched_browser
    for context in launched_browser.contexts:
        context.close()
