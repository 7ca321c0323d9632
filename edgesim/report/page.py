"""`report.html`: one file that needs no network."""

import base64
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import jinja2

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


class Cell(NamedTuple):
    text: str
    order: float | None = None
    """For a number: what it sorts by."""
    detail: str = ""
    verdict: str = ""


@dataclass(frozen=True)
class Table:
    title: str
    note: str
    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]

    @property
    def has_verdicts(self) -> bool:
        return any(cell.verdict for row in self.rows for cell in row)


def write_page(
    folder: Path,
    title: str,
    subtitle: str,
    answer: dict[str, str],
    cautions: Sequence[str],
    figures: Iterable[str],
    tables: Sequence[Table],
    settings: dict[str, dict[str, Any]],
) -> None:
    """`figures` are the stems of PNG files in `folder`."""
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
        version=VERSION,
    )
    (folder / "report.html").write_text(page, encoding="utf-8")
