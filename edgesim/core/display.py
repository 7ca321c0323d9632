"""Large objects as short tables, at the Python prompt and in a notebook."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from html import escape
from typing import NamedTuple

_MOST_ROWS = 10


class Summary(NamedTuple):
    title: str
    facts: dict[str, str]
    header: Sequence[str]
    rows: Sequence[Sequence[str]]

    @property
    def caption(self) -> str:
        return ", ".join(f"{name} {value}" for name, value in self.facts.items())

    @property
    def shown_rows(self) -> list[Sequence[str]]:
        more = len(self.rows) - _MOST_ROWS
        rest = [f"and {more} more", *[""] * (len(self.header) - 1)]
        return [*self.rows[:_MOST_ROWS], *([rest] if more > 0 else [])]


class ShownAsTable(ABC):
    """Gives a class its `repr`, and the HTML that Jupyter shows, from one `Summary`."""

    @abstractmethod
    def _summary(self) -> Summary: ...

    def __repr__(self) -> str:
        summary = self._summary()
        rows = [summary.header, *summary.shown_rows]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
        return "\n".join([f"{summary.title}: {summary.caption}", *lines])

    def _repr_html_(self) -> str:
        def row(cells: Sequence[str], tag: str) -> str:
            return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

        summary = self._summary()
        body = "".join(row(cells, "td") for cells in summary.shown_rows)
        return (
            f"<p><b>{escape(summary.title)}</b>: {escape(summary.caption)}</p>"
            f"<table><thead>{row(summary.header, 'th')}</thead><tbody>{body}</tbody></table>"
        )
