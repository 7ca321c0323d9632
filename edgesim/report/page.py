"""Writing `report.html`: one file that needs no network.

The caller describes its tables by `Table` and `Cell`. `write_page` puts them into the template,
with the figures and the scripts embedded.
"""

import base64
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from typing import Any, NamedTuple

import jinja2

from edgesim.core.writing import write_text
from edgesim.version import VERSION

_CAPTIONS = {
    "traced": "The running system's traces beside the simulation, for the most traced apps.",
    "response_times": "Each app's mean response time. The model is right within the grey band.",
    "distributions": "The apps most often late when nothing fails. Read that at the deadline.",
    "miss_ratios": "Requests that miss their deadline when nothing fails.",
    "under_failures": "What failures do to each class.",
    "availability": "How often an app has no live replica. Lower is better.",
    "outage": "Response times, late requests and losses through the scripted outage.",
    "over_time": "The run, slot by slot. Crosses mark the slots in which the prediction is wrong.",
    "placement": "Where the CPU goes. The cloud's pie shows shares of what it uses.",
    "front": "The plans on offer. Choose another with placement.pick.",
    "convergence": "The search, step by step.",
}
"""By the stem of a figure's file. A sweep's figures take their captions from their stems."""

_SCRIPTS = (
    "dom words chart selection measured viewport crowding map lists choice_details place_details "
    "details breakdown graph points timeline player search address tables explorer"
)
"""The scripts of a page that has the explorer. Each comes after those that it imports."""

_IMPORT_OR_EXPORT = re.compile(r"^import [^;]*;\n|^export ", re.MULTILINE)

MOST_ROWS = 200
"""The rows of a table on the page. More would make it slow, and a CSV file has them all."""


class Cell(NamedTuple):
    """A cell of a table on the page: its text, and how it sorts, looks and answers a click."""

    text: str
    order: float | None = None
    """For a number: what it sorts by."""
    detail: str = ""
    """Small print after the text."""
    model: str = ""
    verdict: str = ""
    """Further small print on the model, and the verdict that marks it."""
    is_alarming: bool = False
    """Whether it shows something that a planner must not overlook."""
    choice: str = ""
    """What pressing it shows on the map, such as `app 3` or `slot 7 app 3`."""


@dataclass(frozen=True)
class Table:
    """A table on the page, with a title and a note that says how to read it."""

    title: str
    note: str
    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]

    @property
    def has_verdicts(self) -> bool:
        return any(cell.verdict for row in self.rows for cell in row)

    @property
    def leads_to_the_map(self) -> bool:
        return any(cell.choice for row in self.rows for cell in row)


class Page(NamedTuple):
    """The words and tables of a page."""

    title: str
    subtitle: str
    opening: Sequence[str]
    """The lines of the answer."""
    paragraphs: dict[str, str]
    """By the question that each answers."""
    tables: Sequence[Table]
    settings: dict[str, dict[str, Any]]


def rows_left_out(count: int, file: str, most: int = MOST_ROWS) -> str:
    """Return a sentence for the note of a table that is cut to `most` rows, or else nothing."""
    if count <= most:
        return ""
    return f" These are {most:,} of {count:,}; {file} has all."


def _join_scripts(names: Iterable[str]) -> str:
    """Return the JavaScript modules as one script, since a single file cannot import."""
    folder = resources.files("edgesim.report") / "scripts"
    texts = ((folder / f"{name}.js").read_text("utf-8") for name in names)
    return _IMPORT_OR_EXPORT.sub("", "\n".join(texts))


def _embed_figure(folder: Path, stem: str) -> tuple[str, str]:
    """Return a figure's caption, and its PNG file in base 64."""
    caption = _CAPTIONS.get(stem, stem.replace("-by-", " by ").replace("_", " "))
    content = (folder / f"{stem}.png").read_bytes()
    return caption, base64.b64encode(content).decode()


def write_page(
    folder: Path,
    page: Page,
    cautions: Sequence[str],
    figures: Iterable[str],
    explorer: str | None = None,
) -> None:
    """Write `report.html` in `folder`.

    `figures` are the stems of PNG files in that folder. `explorer` is the packed data of the
    interactive map, if the page has one.
    """
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("edgesim.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    text = environment.get_template("page.html").render(
        title=page.title,
        subtitle=page.subtitle,
        opening=page.opening,
        paragraphs=page.paragraphs,
        cautions=cautions,
        images=[_embed_figure(folder, stem) for stem in figures],
        tables=[table for table in page.tables if table.rows],
        settings=page.settings,
        explorer=explorer,
        script=_join_scripts(_SCRIPTS.split() if explorer else ["dom", "tables"]),
        version=VERSION,
    )
    write_text(folder / "report.html", text)
