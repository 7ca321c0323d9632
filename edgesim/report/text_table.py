"""Tables for the terminal, in which no name is ever cut short or broken."""

import textwrap
from collections.abc import Iterator, Sequence

from rich.cells import cell_len
from rich.text import Text

_NARROWEST_NAME = 9
"""A column of names keeps this width, however little room the numbers leave."""
_ROOMY_GAP = 2


class TextTable:
    """A table whose first `left` columns hold names, and the others numbers.

    Where the terminal is too narrow, a long name goes on a line of its own above its row.
    """

    def __init__(self, *header: str, left: int = 1) -> None:
        self._header = header
        self._left = left
        self._rows: list[list[Text]] = []

    def add_row(self, *cells: str | Text) -> None:
        """Missing cells at the end are empty."""
        row = [Text(cell) if isinstance(cell, str) else cell for cell in cells]
        self._rows.append(row + [Text()] * (len(self._header) - len(row)))

    def lines(self, room: int) -> Iterator[Text]:
        """The table, for a terminal of so many columns."""
        widths, gap = self._fit(room)
        headings = [textwrap.wrap(*pair) for pair in zip(self._header, widths, strict=True)]
        for depth in range(max(map(len, headings)), 0, -1):
            cells = [Text(lines[-depth] if depth <= len(lines) else "") for lines in headings]
            yield self._line(cells, widths, gap, style="bold")
        for row in self._rows:
            cells = list(row)
            for column in range(self._left):
                if cells[column].cell_len > widths[column]:
                    yield self._line(cells[: column + 1], widths, gap)
                    cells[: column + 1] = [Text()] * (column + 1)
            if any(cells):
                yield self._line(cells, widths, gap)

    def _fit(self, room: int) -> tuple[list[int], int]:
        """The columns' widths and the gap. The gap gives way first, then headings, then names."""
        cells = [
            max((row[k].cell_len for row in self._rows), default=1)
            for k in range(len(self._header))
        ]
        whole = [
            max(width, cell_len(name), 1) for width, name in zip(cells, self._header, strict=True)
        ]
        gaps = len(whole) - 1
        for gap in (_ROOMY_GAP, 1):
            if sum(whole) + gap * gaps <= room:
                return whole, gap
        widths = [
            max(width, 1, *map(cell_len, name.split()))
            for width, name in zip(cells, self._header, strict=True)
        ]
        for column in sorted(range(self._left), key=lambda k: -widths[k]):
            excess = max(sum(widths) + gaps - room, 0)
            widths[column] = max(widths[column] - excess, min(widths[column], _NARROWEST_NAME))
        return widths, 1

    def _line(self, cells: Sequence[Text], widths: list[int], gap: int, style: str = "") -> Text:
        line = Text(style=style)
        for column, cell in enumerate(cells):
            padding = " " * (widths[column] - cell.cell_len)
            parts = (cell, padding) if column < self._left else (padding, cell)
            line.append_text(Text.assemble(*parts, " " * gap))
        line.rstrip()
        return line
