"""What a header or an attribute's name means, and the unit that it states."""

import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from edgesim.core.units import DIMENSIONS, NUMBER, SIZE, TIME, Dimension
from edgesim.errors import InputError, suggestion
from edgesim.scenario.readers.user_file import UserFile

_LONGEST_HEADER = 200
"""Only so many characters are searched for a unit, since that takes quadratic time."""
_SYMBOLS = {"deg", *(unit.casefold() for each in DIMENSIONS for unit in each.units)}
_OTHER_BRACKETS = re.compile(r"(.+?)\s*[{<【〔〈《「](.*)[}>】〕〉》」]")
_BEFORE_A_UNIT = re.compile(r"[\s_,/:.-]*(?:[iI]n(?=[\s_A-Z])[\s_]*)?")
_CLOCKS = re.compile(r"utc|gmt|local|(unix|posix|epoch)( ?time)?", re.IGNORECASE)
_IN_MINUTES = re.compile(r"\(min\)|^t\w*_min$")
"""The places where `min` surely stands for minutes. See `may_be_a_minimum`."""
_IN_MICROSECONDS = re.compile(r"^[^a-z]*[_ (\[]US[)\]]?$")
"""Anywhere else, `US` is more likely the country."""
AMOUNT_IN_BRACKETS = re.compile(r"[(\[] *[x×*]? *\d[\d.,e^-]*+ *([^\W\d]++) *[)\]]")
"""As in `delay (x10 ms)`, which is not in ms."""


@dataclass(frozen=True)
class Column:
    """A column is one thing that edgesim reads from a file, with the headers that it may have.

    Its names are as `header_key` gives them.
    """

    names: tuple[str, ...] = ()
    synonyms: tuple[str, ...] = ()
    """These may mean something else. So a value that makes no sense is a warning, not an error."""
    dimension: Dimension | None = None
    """None for text."""
    is_signed: bool = False
    is_count: bool = False

    @property
    def bare_unit(self) -> str:
        """The unit of a number that states none; "" if the column takes no unit."""
        return self.dimension.bare if self.dimension and self.dimension.units else ""

    def require_sound(self, value: float) -> float:
        """Raise ValueError for an amount that this column cannot hold."""
        if value < 0 and not self.is_signed:
            raise ValueError("must not be negative")
        if self.is_count and not float(value).is_integer():
            raise ValueError("must be a whole number")
        return value


class Match(NamedTuple):
    """A match is a header that holds a column. Of several, the best sorts first."""

    is_guess: bool
    rank: int
    position: int
    unit: str


def header_key(name: str) -> str:
    """A name without letter case, spacing or punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold())


def may_be_a_minimum(unit: str) -> bool:
    """Whether it is `min`, which in a name such as `delay_min` seldom stands for minutes."""
    return unit.lower() == "min"


def is_ignored(header: str, file: UserFile) -> bool:
    """Whether the scenario says not to read it."""
    return any(header_key(name) == header_key(header) for name in file.keys.ignore or ())


def check_keys(file: UserFile, columns: Mapping[str, Column]) -> None:
    """Raise `InputError` if `columns` or `units` names what this kind of file does not have."""
    for table, given in (("columns", file.keys.columns), ("units", file.keys.units)):
        known = [name for name in columns if table == "columns" or columns[name].bare_unit]
        for name in (given or {}).keys() - known:
            raise InputError(f"{file.key(table)}.{name}: unknown key. {suggestion(name, known)}")
    for name, unit in (file.keys.units or {}).items():
        if (dimension := columns[name].dimension) and not dimension.has_unit(unit):
            allowed = ", ".join(dimension.units)
            raise InputError(f"{file.key('units')}.{name} = {unit!r}: must be one of {allowed}.")


def matches(headers: Sequence[str], name: str, column: Column, file: UserFile) -> list[Match]:
    """The headers that hold a column, the best first. The `columns` key overrules its names."""
    wanted = (file.keys.columns or {}).get(name)
    if wanted is None:
        found = (_match(header, k, column) for k, header in enumerate(headers))
        return sorted(m for m in found if m and not is_ignored(headers[m.position], file))
    places = _places_of(wanted, headers, column)
    return [
        Match(is_guess=False, rank=0, position=k, unit=stated_unit(headers[k], column))
        for k in places
    ]


def _places_of(wanted: int | str, headers: Sequence[str], column: Column) -> list[int]:
    """Where the header stands that the `columns` key names. The closest spelling wins."""
    if isinstance(wanted, int):
        return [wanted - 1] if wanted <= len(headers) else []
    if places := [k for k, header in enumerate(headers) if header.casefold() == wanted.casefold()]:
        return places
    key = header_key(wanted)
    if places := [k for k, header in enumerate(headers) if header_key(header) == key]:
        return places
    renamed = Column((key,), dimension=column.dimension)
    return [k for k, header in enumerate(headers) if _match(header, k, renamed)]


def unit_names(header: str, column: Column) -> list[str]:
    """What a column or an attribute would be called that holds this one's unit."""
    stems = (header_key(header), *column.names, *column.synonyms) if column.bare_unit else ()
    return [stem + ending for stem in dict.fromkeys(stems) for ending in ("unit", "units")]


def general_unit_names(dimension: Dimension) -> list[str]:
    """What a column would be called that holds the unit of any amount of a dimension.

    It counts only if it holds such a unit. Sizes have none: a flat's unit B is no byte.
    """
    if dimension in (SIZE, NUMBER):
        return []
    stems = ["", "time"] if dimension is TIME else [""]
    return [stem + ending for stem in stems for ending in ("unit", "units")]


def units_in(text: str, dimension: Dimension) -> list[str]:
    """The units that a title or a long header names. One in brackets goes first."""

    def units(part: str) -> list[str]:
        words = re.split(r"[^\w/%]+|_|(?<=[a-z])(?=[A-Z][a-z])", part)
        return [w for w in words if dimension.has_unit(w) and w != "US" and not may_be_a_minimum(w)]

    text = AMOUNT_IN_BRACKETS.sub(" ", text[: 5 * _LONGEST_HEADER]).strip()
    bracketed = units(" ".join(re.findall(r"[(\[{<]([^()\[\]{}<>]*)", text)))
    # Outside brackets, a unit after a number is part of an amount, and one letter may be anything.
    bare = [
        w for w in units(re.sub(r"\d+\s*[^\W\d_]*", " ", text)) if len(w) > 1 or text.endswith(w)
    ]
    may_be_a_plural = bracketed == ["s"] and re.search(r"\w\(s\)", text)
    return bare + bracketed if may_be_a_plural else bracketed + bare


def unit_in(text: str, dimension: Dimension) -> str:
    """The likeliest of `units_in`, or ""."""
    return next(iter(units_in(text, dimension)), "")


def _match(header: str, position: int, column: Column) -> Match | None:
    names = column.names + column.synonyms
    if header_key(header).startswith(names):
        for stem, unit, is_plain in _splits(header, column.dimension):
            if stem in names:
                is_guess = not (is_plain and stem in column.names)
                if not unit and len(stem) > 2 and (column.dimension or NUMBER).has_unit(stem):
                    unit = stem  # as in a column called `mips`
                return Match(is_guess, names.index(stem), position, unit)
    return None


def stated_unit(header: str, column: Column) -> str:
    """The unit in a header of any name, or "". Letters that merely end a word are no unit."""
    match = _match(header, 0, column)
    if match and not may_be_a_minimum(header[-3:]):
        return match.unit
    if not column.bare_unit:
        _, unit, _ = next(_splits(header, None))
        return unit
    if unit := unit_in(header, column.dimension or NUMBER):
        return unit
    if column.dimension is TIME and _IN_MINUTES.search(header):
        return "min"
    if column.dimension is TIME and _IN_MICROSECONDS.search(header):
        return "us"
    return ""


def _splits(header: str, dimension: Dimension | None) -> Iterator[tuple[str, str, bool]]:
    """Each way to read it as a name and a unit, and whether that way is beyond doubt."""
    header = unicodedata.normalize("NFKC", header[:_LONGEST_HEADER])
    plain = re.fullmatch(r"(.+?)\s*[(\[](.*)[)\]]", header)
    if bracketed := plain or _OTHER_BRACKETS.fullmatch(header):
        unit = bracketed[2].strip()
        if dimension and not dimension.has_unit(unit):
            unit = unit_in(f"({unit})", dimension) or ("" if _CLOCKS.fullmatch(unit) else unit)
        yield header_key(bracketed[1]), unit, bool(plain)
        return
    yield header_key(header), "", True
    suffixed = re.fullmatch(r"(.+)[\s_-](\S+)", header)
    if suffixed and suffixed[2].casefold() in _SYMBOLS:
        yield header_key(suffixed[1]), suffixed[2], True
    for cut in range(1, len(header)):
        stem = header[:cut]
        rest = header[cut:]
        unit = _BEFORE_A_UNIT.sub("", rest, count=1)
        is_one_word = unit == rest and (cut < 3 or unit.lower() == "s")  # as in `ts` or `delays`
        if dimension and stem[-1].isalnum() and dimension.has_unit(unit) and not is_one_word:
            yield header_key(stem), unit, False
