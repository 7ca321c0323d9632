"""The one place that turns a user's file into text, TOML or JSON."""

import json
import re
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from edgesim.core import limits
from edgesim.errors import InputError
from edgesim.scenario.readers.contents import ForeignFormatError, binary_format, read_bytes
from edgesim.scenario.readers.encodings import decode
from edgesim.scenario.readers.user_file import UserFile

# Python's TOML parser takes quadratic time over the parts of one key.
_LONG_KEY = re.compile(rf"""^[ \t\[]*(?:[\w"' -]{{1,200}}\.){{{limits.NESTING}}}""", re.MULTILINE)


def read_text(path: Path, most_bytes: int = limits.FILE_BYTES) -> str:
    """The text of a scenario, a plan or a result."""
    return text_of(read_bytes(path, most_bytes), UserFile(path))


def text_of(data: bytes, file: UserFile) -> str:
    """The text of a file's bytes, whatever its encoding and line ends."""
    known = binary_format(data)
    text = "" if known or b"\0" * 8 in data[:1000] else decode(data, file)
    if "\0" in text or (data and not text):
        what = f", but {known}" if known else ""
        advice = f" {file.formats}" if file.table else ""
        raise ForeignFormatError(f"{file}: is not a text file{what}.{advice}")
    if not text or text.isspace():
        raise InputError(f"{file}: is empty.")
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")


def read_toml(path: Path) -> dict[str, Any]:
    """The file's tables."""
    text = read_text(path)
    if _LONG_KEY.search(text):
        raise too_deep(path)
    # Parsing is slow, so a list that is far too long is refused by a count of its keys.
    names = text.count("name =") + text.count("name=")
    links = text.count("ends =") + text.count("ends=")
    limits.require_within(names - 1, limits.NODES + limits.APPS, "nodes and apps", path)
    limits.require_within(links, limits.LINKS, "links", path)
    document: dict[str, Any] = _parsed(tomllib.loads, text, path, "TOML")
    return document


def read_json(path: Path) -> dict[str, Any]:
    """The top-level object of a file of plans or results."""
    return parse_json(read_text(path, limits.RESULT_BYTES), path)


def parse_json(text: str, path: Path) -> dict[str, Any]:
    """The top-level object."""
    document = parse_any_json(text, path)
    if not isinstance(document, dict):
        raise InputError(f"{path}: must hold a JSON object, in braces.")
    return document


def parse_any_json(text: str, path: Path) -> Any:
    """Whatever stands at the top."""

    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        table: dict[str, Any] = {}
        for key, value in pairs:
            if key in table:
                raise ValueError(f"the key {key!r} stands twice in one object")
            table[key] = value
        return table

    decoder = json.JSONDecoder(object_pairs_hook=without_repeats)
    return _parsed(decoder.decode, text, path, "JSON")


def too_deep(source: object) -> InputError:
    """The refusal of a file that is nested too deeply."""
    return InputError(f"{source}: its nesting is deeper than the limit of {limits.NESTING}.")


def _parsed(parse: Callable[[str], Any], text: str, path: Path, language: str) -> Any:
    try:
        document = parse(text)
    except RecursionError:
        raise too_deep(path) from None
    except ValueError as error:
        raise InputError(f"{path}: is not valid {language}: {error}.{_line(text, error)}") from None
    if _is_too_deep(document):
        raise too_deep(path)
    return document


def _is_too_deep(document: Any) -> bool:
    level: list[Any] = [[document]]
    for _ in range(limits.NESTING + 1):
        below = []
        for holder in level:
            members = holder.values() if isinstance(holder, dict) else holder
            below += [member for member in members if isinstance(member, dict | list)]
        level = below
    return bool(level)


def _line(text: str, error: ValueError) -> str:
    """The line that a parser's error is about, with a hint for the usual mistakes."""
    if not (found := re.search(r"line (\d+)", str(error))):
        return ""
    line = text.split("\n", int(found[1]))[int(found[1]) - 1].strip()[:100]
    hints = {
        r"=\s*-?\d+,\d+\s*(#|$)": "Write numbers with a decimal point.",
        r"[“”„‘’]": 'Use straight quotes: ".',
        r"=\s*[\d.]+\s*[a-zA-Z%/]": 'A value with a unit goes in quotes: "5 s".',
    }
    for pattern, hint in hints.items():
        if re.search(pattern, line):
            return f"\n  {line}\n{hint}"
    return f"\n  {line}"
