"""Finding a table in CSV text: its delimiter, its header, and where each column stands."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import islice, product
from typing import NamedTuple

from edgesim.errors import InputError, listing, suggestion
from edgesim.scenario.readers.columns import Column, Match, matches
from edgesim.scenario.readers.numerals import MISSING
from edgesim.scenario.readers.rows import Row, rows_of
from edgesim.scenario.readers.user_file import UserFile

DELIMITERS = ",;\t| "

_COMMA_LATE = "\t;|, "
"""Without a header to tell, a comma may be a decimal one."""
_MOST_TITLE_LINES = 30
"""The header is looked for in so many first rows, since a title and remarks may stand above it."""

Needed = Sequence[Sequence[str]]
"""All the columns of one of these must be there."""


class TwinHeadersError(InputError):
    """This error says that several headers could each be one column."""


class Layout(NamedTuple):
    """A layout says how a table stands in its text: its delimiter, its header and its columns."""

    delimiter: str
    header: list[str]
    found: dict[str, Match]
    first_line: int
    """That of the header, or of the first row if it has none."""
    title: str
    """What stands above it."""


def layout_of(
    file: UserFile, text: str, columns: Mapping[str, Column], needed: Needed
) -> Layout | None:
    """Find the table that has the `needed` columns, or return None if the text has none."""
    positions = {n: p for n, p in (file.keys.columns or {}).items() if isinstance(p, int)}
    troubles: dict[str, InputError] = {}
    # A title may have a word that is a synonym, so the sure names go first.
    for takes_guesses, delimiter in product(
        (False, True), _COMMA_LATE if positions else DELIMITERS
    ):
        rows = rows_of(file, text, delimiter)
        top = list[Row]()
        try:
            top.extend(islice(rows, _MOST_TITLE_LINES))
        except InputError as error:  # it may be sound with another delimiter
            troubles[delimiter] = error
        splits_most_rows = 2 * sum(len(row.cells) > 1 for row in top) > len(top)
        if positions and delimiter not in ", " and not splits_most_rows:
            continue
        for k, row in enumerate(top):
            if len(row.cells) < max(positions.values(), default=0):
                continue
            if (positions and row.is_comment) or (delimiter == " " and not _is_spaced(top[k:])):
                continue
            is_data = bool(positions) and not _is_header(file, row, positions, columns)
            header = [f"column {p + 1}" for p in range(len(row.cells))] if is_data else row.cells
            options = {name: matches(header, name, each, file) for name, each in columns.items()}
            known = {
                n
                for n, found in options.items()
                if found and (takes_guesses or not found[0].is_guess)
            }
            if any(known >= set(names) for names in needed):
                if delimiter in troubles:
                    raise troubles[delimiter]
                title = " ".join(filter(None, (cell for r in top[:k] for cell in r.cells)))
                return Layout(delimiter, header, _chosen(file, header, options), row.line, title)
    if len(troubles) == len(DELIMITERS):
        raise troubles[DELIMITERS[0]]
    return None


def top_rows(file: UserFile, text: str) -> Iterator[tuple[str, Row]]:
    """Each row that could be a header, by each delimiter that it could have."""
    for delimiter in DELIMITERS:
        with suppress(InputError):  # it may be sound with another delimiter
            for row in islice(rows_of(file, text, delimiter), _MOST_TITLE_LINES):
                yield delimiter, row


def _is_spaced(rows: list[Row]) -> bool:
    """Whether spaces part the cells. They stand within cells too, so all rows must be alike."""
    widths = {len(list(filter(None, row.cells))) for row in rows if not row.is_comment}
    has_others = any(mark in cell for cell in rows[0].cells for mark in DELIMITERS[:-1])
    return len(widths) == 1 and not has_others


def _is_header(
    file: UserFile, row: Row, positions: Mapping[str, int], columns: Mapping[str, Column]
) -> bool:
    """Whether a row is a header: it has a word where a number belongs, or a usual name."""
    if file.keys.header is not None:
        return file.keys.header
    for name, position in positions.items():
        cell = row.cell(position - 1)
        column = columns[name]
        is_word = not re.search(r"\d", cell) and cell.casefold() not in MISSING
        if (column.dimension and is_word) or matches([cell], name, column, UserFile(file.path)):
            return True
    return False


def _chosen(file: UserFile, header: list[str], options: dict[str, list[Match]]) -> dict[str, Match]:
    """One header for each column that has any. Of several, the first among its names wins."""
    given = file.keys.columns or {}
    for name in given:
        if not options[name]:
            hint = suggestion(str(given[name]), header)
            raise InputError(f"{file.key('columns')}.{name}: {file} has no {given[name]!r}. {hint}")
    named = {options[name][0].position for name in given}
    sure = {
        candidates[0].position
        for candidates in options.values()
        if candidates and not candidates[0].is_guess
    }
    chosen = {}
    for name, candidates in options.items():
        if name not in given:
            candidates = [
                m for m in candidates if m.position not in (sure if m.is_guess else named)
            ]
        best = [
            m
            for m in candidates
            if (m.is_guess, m.rank) == (candidates[0].is_guess, candidates[0].rank)
        ]
        if len(best) > 1 and not best[0].is_guess:
            twins = listing(repr(header[match.position]) for match in best)
            raise TwinHeadersError(
                f"{file}: {twins} could each be the {name}. Choose in {file.key('columns')}."
            )
        if best:
            chosen[name] = best[0]
    return chosen
