"""XML of bounded size, without namespaces, and with no entity expanded."""

import re
from collections import Counter
from collections.abc import Callable
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from edgesim.core import limits
from edgesim.errors import InputError
from edgesim.scenario.readers.text import too_deep
from edgesim.scenario.readers.user_file import UserFile

_MOST_ELEMENTS = 3_000_000
"""Bounds the memory that a file's tree of elements takes."""

Opened = Callable[[str, dict[str, str]], object]
"""Is told of an element's name and attributes."""


def _ignore(_: object) -> None:
    pass


def walk(
    text: str,
    file: UserFile,
    opened: Opened,
    closed: Callable[[str], object] = _ignore,
    characters: Callable[[str], object] = _ignore,
) -> None:
    """Tell of each element in turn, and keep none. Raises `ExpatError` if it is not XML."""
    depth = 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        depth += 1
        if depth > limits.NESTING:
            raise too_deep(file)
        opened(tag.rpartition(":")[2], attributes)

    def end(tag: str) -> None:
        nonlocal depth
        depth -= 1
        closed(tag.rpartition(":")[2])

    def declared(name: str, *_: object) -> None:
        raise InputError(f"{file}: declares the XML entity {name!r}. Entities are not expanded.")

    parser = expat.ParserCreate()
    parser.StartElementHandler = start
    parser.EndElementHandler = end
    parser.CharacterDataHandler = characters
    parser.EntityDeclHandler = declared
    parser.Parse(re.sub(r"^\s*<\?xml[^>]*\?>", "", text), True)  # it has been decoded


def root_of(text: str, file: UserFile, check: Callable[[Counter[str]], None] = _ignore) -> Element:
    """The outermost element. `check` sees how many of each name there are so far."""
    builder = TreeBuilder()
    counts = Counter[str]()

    def opened(name: str, attributes: dict[str, str]) -> None:
        counts[name] += 1
        counts[""] += 1
        check(counts)
        limits.require_within(counts[""], _MOST_ELEMENTS, "XML elements or more", file)
        builder.start(name, attributes)

    walk(text, file, opened, builder.end, builder.data)
    return builder.close()
