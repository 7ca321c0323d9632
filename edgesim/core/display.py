"""Large objects as short tables, at the Python prompt and in a notebook."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from html import escape
from typing import NamedTuple

_MOST_ROWS = 10
"""So that an object with thousands of rows does not flood the prompt."""


class Summary(NamedTuple):
    """A summary is what an object shows of itself: a title, a line of facts, and a table."""

    title: str
    facts: dict[str, str]
    header: Sequence[str]
    rows: Sequence[Sequence[str]]

    @property
    def caption(self) -> str:
        return ", ".join(f"{name} {value}" for name, value in self.facts.items())

    @property
    def shown_rows(self) -> list[Sequence[str]]:
        """The first rows, and one that counts those left out."""
        rows = list(self.rows[:_MOST_ROWS])
        left_out = len(self.rows) - _MOST_ROWS
        if left_out > 0:
            blanks = [""] * (len(self.header) - 1)
            rows.append([f"and {left_out} more", *blanks])
        return rows


class ShownAsTable(ABC):
    """A base class that makes a `repr`, and the HTML that Jupyter shows, from one `Summary`."""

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
