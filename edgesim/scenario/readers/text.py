"""The one place that turns a user's file into text, TOML or JSON."""

import codecs
import json
import re
import tomllib
from collections.abc import Callable
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from edgesim.core import limits
from edgesim.errors import InputError, warn

_PIECE = 1 << 20
_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DECLARED = re.compile(rb"""\s*<\?xml[^>]*encoding=["']([\w-]+)""")
# Python's TOML parser takes quadratic time over the parts of one key.
_LONG_KEY = re.compile(rf"""^[ \t\[]*(?:[\w"' -]{{1,200}}\.){{{limits.NESTING}}}""", re.MULTILINE)


def read_text(path: Path, most_bytes: int = limits.FILE_BYTES) -> str:
    """The file's text, whatever its encoding and line ends."""
    try:
        limits.require_within(path.stat().st_size, most_bytes, "bytes", path)
        with path.open("rb") as stream:
            # In pieces, since a pipe has no size to check beforehand.
            pieces = iter(partial(stream.read, _PIECE), b"")
            data = b"".join(islice(pieces, most_bytes // _PIECE + 1))
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}.") from None
    except UnicodeError as error:
        raise InputError(f"{path}: cannot read it: {error}.") from None
    limits.require_within(len(data), most_bytes, "bytes or more", path)
    text = _decoded(data, path)
    if not text.strip():
        raise InputError(f"{path}: is empty.")
    if "\0" in text:
        raise InputError(f"{path}: is not a text file. Save a spreadsheet as CSV.")
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")


def _decoded(data: bytes, path: Path) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    even, odd = data[0:400:2].count(0), data[1:400:2].count(0)
    if encoding is None and max(even, odd) > len(data[:400]) / 8:
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeError:
        if encoding is None and (declared := _DECLARED.match(data)):
            encoding = None if declared[1].lower().startswith(b"utf") else declared[1].decode()
    try:
        text = data.decode(encoding or "cp1252")
    except (UnicodeError, LookupError):
        raise InputError(f"{path}: is not text in a known encoding. Save it as UTF-8.") from None
    if encoding is None:
        warn(f"{path}: is not UTF-8, and was read as Windows-1252. Check any accented names.")
    return text


def read_toml(path: Path) -> dict[str, Any]:
    """The file's tables."""
    text = read_text(path)
    if _LONG_KEY.search(text):
        raise too_deep(path)
    # Parsing is slow, so a list that is far too long is refused by a count of its keys.
    names, links = (text.count(f"{key} =") + text.count(f"{key}=") for key in ("name", "ends"))
    limits.require_within(names - 1, limits.NODES + limits.APPS, "nodes and apps", path)
    limits.require_within(links, limits.LINKS, "links", path)
    return _parsed(tomllib.loads, text, path, "TOML")


def read_json(path: Path) -> dict[str, Any]:
    """A file of plans or results."""
    return parse_json(read_text(path, limits.RESULT_BYTES), path)


def parse_json(text: str, path: Path) -> dict[str, Any]:
    """The top-level object."""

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


def _parsed(parse: Callable[[str], Any], text: str, path: Path, language: str) -> dict[str, Any]:
    try:
        document = parse(text)
    except RecursionError:
        raise too_deep(path) from None
    except ValueError as error:
        raise InputError(f"{path}: is not valid {language}: {error}.{_line(text, error)}") from None
    if not isinstance(document, dict):
        raise InputError(f"{path}: must hold a JSON object, in braces.")
    level: list[Any] = [document]
    for _ in range(limits.NESTING):
        members = (m for each in level for m in (each.values() if isinstance(each, dict) else each))
        level = [member for member in members if isinstance(member, dict | list)]
    if level:
        raise too_deep(path)
    return document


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
    return f"\n  {line}" + next((f"\n{h}" for p, h in hints.items() if re.search(p, line)), "")
