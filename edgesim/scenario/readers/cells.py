"""A column of a table, packed so that millions of cells take little more room than their text."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, compress, islice

import numpy as np

from edgesim.core.arrays import BoolArray, IntArray

_BETWEEN = "\0"
"""No text that is read has it."""
_CELLS_PER_PIECE = 20_000
"""Enough to spread the cost of a string, and few enough to split one for a single cell."""
_DIGITS_ALIKE = str.maketrans("23456789", "1" * 8)


class Cells:
    """Cells are the texts of one column, by row. They are kept in pieces, each one string."""

    def __init__(self, cells: Iterable[str] = ()) -> None:
        self._pieces: list[str] = []
        self._ends = [0]
        self._unpacked: tuple[int, list[str]] = (-1, [])
        remaining = iter(cells)
        while piece := list(islice(remaining, _CELLS_PER_PIECE)):
            self.extend(piece)

    def extend(self, cells: Sequence[str]) -> None:
        """Add rows, as one piece."""
        if cells:
            self._pieces.append(_BETWEEN.join(cells))
            self._ends.append(self._ends[-1] + len(cells))

    def __len__(self) -> int:
        return self._ends[-1]

    def __iter__(self) -> Iterator[str]:
        return chain.from_iterable(cells for _, cells in self.pieces())

    def __getitem__(self, row: int) -> str:
        piece = bisect_right(self._ends, row) - 1
        if self._unpacked[0] != piece:
            self._unpacked = piece, self._pieces[piece].split(_BETWEEN)
        return self._unpacked[1][row - self._ends[piece]]

    def pieces(self) -> Iterator[tuple[int, list[str]]]:
        """Some thousands of cells at a time, with the row of the first."""
        for first, piece in zip(self._ends, self._pieces, strict=False):
            yield first, piece.split(_BETWEEN)

    def first(self, count: int) -> list[str]:
        """The texts of the first rows."""
        return list(islice(self, count))

    def index(self, text: str) -> int:
        """The first row that has it."""
        return next(row for row, cell in enumerate(self) if cell == text)

    def has_any(self, characters: str) -> bool:
        """Whether one of them stands in any cell."""
        return any(character in piece for piece in self._pieces for character in characters)

    def shapes(self) -> set[str]:
        """The distinct cells, with 1 for every digit but 0. Even a long column has few."""
        pieces = (piece.translate(_DIGITS_ALIKE).split(_BETWEEN) for piece in self._pieces)
        return set(chain.from_iterable(pieces))

    def among(self, is_chosen: BoolArray) -> "Cells":
        """The cells of the chosen rows."""
        return Cells(compress(self, is_chosen.tolist()))

    def coded(self) -> tuple[list[str], IntArray]:
        """The distinct texts in the order of their first rows, and each row's place among them."""
        places = {text: place for place, text in enumerate(dict.fromkeys(self))}
        return list(places), np.fromiter(map(places.__getitem__, self), np.int64, len(self))

    def is_among(self, texts: Iterable[str]) -> BoolArray:
        """By row: whether its cell is one of the texts."""
        return np.fromiter(map(frozenset(texts).__contains__, self), np.bool_, len(self))
