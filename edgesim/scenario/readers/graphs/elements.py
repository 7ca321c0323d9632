"""XML as a tree of bounded size, without namespaces, and with no entity expanded."""

import re
from collections import Counter
from contextlib import suppress
from typing import Any
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from edgesim.core import limits
from edgesim.errors import InputError
from edgesim.scenario.readers.graphs.raw import check_size
from edgesim.scenario.readers.text import too_deep
from edgesim.scenario.readers.user_file import UserFile

_MOST_ELEMENTS = 3_000_000
_NUMBERS: dict[str, Any] = {
    "int": int,
    "integer": int,
    "long": int,
    "float": float,
    "double": float,
}


def root_of(text: str, file: UserFile) -> Element:
    """The outermost element."""
    builder, counts, depth = TreeBuilder(), Counter[str](), 0

    def opened(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        if (depth := depth + 1) > limits.NESTING:
            raise too_deep(file)
        counts[name := tag.rpartition(":")[2]] += 1
        counts[""] += 1
        check_size(counts["node"], counts["edge"], file)
        limits.require_within(counts[""], _MOST_ELEMENTS, "XML elements or more", file)
        builder.start(name, attributes)

    def closed(tag: str) -> None:
        nonlocal depth
        depth -= 1
        builder.end(tag.rpartition(":")[2])

    def declared(name: str, *_: object) -> None:
        raise InputError(f"{file}: declares the XML entity {name!r}. Entities are not expanded.")

    parser = expat.ParserCreate()
    parser.StartElementHandler, parser.EndElementHandler = opened, closed
    parser.CharacterDataHandler, parser.EntityDeclHandler = builder.data, declared
    parser.Parse(re.sub(r"^<\?xml[^>]*\?>", "", text), True)  # its encoding has been dealt with
    return builder.close()


def typed(text: str | None, kind: str | None) -> Any:
    """As the type that the file declares, if it is one."""
    if kind == "boolean" and text:
        return text.strip().lower() in ("true", "1")
    with suppress(ValueError, KeyError, TypeError):
        return _NUMBERS[kind or ""](text)
    return text
