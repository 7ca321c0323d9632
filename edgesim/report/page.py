"""`report.html`: one file that needs no network."""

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
    "response_times": "Each app's mean response time. The model is right within the grey band.",
    "distributions": "The worst apps' response times. At the deadline, read the miss ratio.",
    "miss_ratios": "Requests that miss their deadline when nothing fails.",
    "under_failures": "What failures do to each class.",
    "availability": "How often an app has no live replica. Lower is better.",
    "outage": "Response times, late requests and losses through the scripted outage.",
    "over_time": "The run, slot by slot. Crosses mark the slots in which the prediction is wrong.",
    "placement": "Where the CPU goes. The cloud's pie shows shares of what it uses.",
    "front": "The plans on offer. Choose another with placement.pick.",
    "convergence": "The search, step by step.",
}
_SCRIPTS = (
    "dom words chart selection viewport crowding map details breakdown points timeline tables "
    "explorer"
)
"""Each comes after those that it imports."""
_IMPORT_OR_EXPORT = re.compile(r"^import [^;]*;\n|^export ", re.MULTILINE)
MOST_ROWS = 200


class Cell(NamedTuple):
    text: str
    order: float | None = None
    """For a number: what it sorts by."""
    detail: str = ""
    verdict: str = ""
    choice: str = ""
    """What pressing it shows on the map, such as `app 3`."""


@dataclass(frozen=True)
class Table:
    title: str
    note: str
    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]

    @property
    def has_verdicts(self) -> bool:
        return any(cell.verdict for row in self.rows for cell in row)


def rows_left_out(count: int, file: str) -> str:
    """For the note of a table that shows only its first `MOST_ROWS`."""
    return f" These are {MOST_ROWS} of {count:,}; {file} has all." if count > MOST_ROWS else ""


def _script(names: Iterable[str]) -> str:
    """The modules as one, since a single file cannot import."""
    folder = resources.files("edgesim.report") / "scripts"
    texts = ((folder / f"{name}.js").read_text("utf-8") for name in names)
    return _IMPORT_OR_EXPORT.sub("", "\n".join(texts))


def write_page(
    folder: Path,
    title: str,
    subtitle: str,
    answer: dict[str, str],
    cautions: Sequence[str],
    figures: Iterable[str],
    tables: Sequence[Table],
    settings: dict[str, dict[str, Any]],
    explorer: str | None = None,
) -> None:
    """`figures` are the stems of PNG files in `folder`. `explorer` is its packed data."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("edgesim.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    images = [
        (
            _CAPTIONS.get(name, name.replace("-by-", " by ").replace("_", " ")),
            base64.b64encode((folder / f"{name}.png").read_bytes()).decode(),
        )
        for name in figures
    ]
    page = environment.get_template("page.html").render(
        title=title,
        subtitle=subtitle,
        answer=answer,
        cautions=cautions,
        images=images,
        tables=[table for table in tables if table.rows],
        settings=settings,
        explorer=explorer,
        script=_script(_SCRIPTS.split() if explorer else ["dom", "tables"]),
        version=VERSION,
    )
    write_text(folder / "report.html", page)
