"""Opening a report in a browser."""

HOSTILE = "<script>console.error('ran')</script><img src=x>" + "W" * 80
FAULTS = """() => [
    ...[...document.images].filter(image => !image.naturalWidth),
    ...[...document.querySelectorAll("html, td, th, p, dd, h1, h3, .facts, .key")]
        .filter(e => e.scrollWidth > e.clientWidth + 1),
].map(element => element.outerHTML.slice(0, 80))"""


def opened(browser, folder, width=1280, **options):
    """The page, and all that it requested or said on the console."""
    page, noise = browser.new_page(viewport={"width": width, "height": 800}, **options), []
    url = (folder / "report.html").resolve().as_uri()
    page.on("request", lambda r: r.url == url or r.url.startswith("data:") or noise.append(r.url))
    page.on("console", lambda message: noise.append(message.text))
    page.on("pageerror", lambda error: noise.append(error))
    page.set_default_timeout(20_000)
    page.goto(url)
    if options.get("java_script_enabled", True) and page.locator("#explore").count():
        page.wait_for_selector("#map [data-node]")
    return page, noise
