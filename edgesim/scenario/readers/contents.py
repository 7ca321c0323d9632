"""A file's bytes, unpacked and within the limits, and the formats that edgesim does not read."""

import gzip
import io
import re
import zlib
from functools import partial
from itertools import islice
from pathlib import Path

from edgesim.core import limits
from edgesim.errors import InputError
from edgesim.scenario.readers.user_file import UserFile

ZIP = b"PK\3\4"

_GZIP = b"\x1f\x8b"
_PIECE = 1 << 20
"""The bytes that are read at once, and so by how much a file can pass its limit in memory."""
_BINARY = {
    ZIP: "a ZIP archive",
    _GZIP: "packed twice",
    b"\xd0\xcf\x11\xe0": "an .xls workbook, or one with a password",
    b"BZh91AY": "packed with bzip2",
    b"\xfd7zXZ": "packed with xz",
    b"7z\xbc\xaf": "a 7-Zip archive",
    b"\x28\xb5\x2f\xfd": "packed with Zstandard",
    b"%PDF-": "a PDF document",
    b"PAR1\x15": "a Parquet file",
    b"SQLite format": "an SQLite database or a GeoPackage",
    b"\0\0\x27\x0a": "a shapefile",
    b"\x89PNG": "a picture",
}
_TEXTS = {
    r"\?SNDlib": "SNDlib's native format",
    r"Topology: *\(": "BRITE's format",
    r"(?i:\*(vertices|network))": "Pajek's format",
    r"(?:(?://|#).*\n\s*)*+(strict\s+)?(di)?graph\b[^\[{,;]{0,200}\{": "Graphviz's DOT",
    r"(?:#.*\n\s*)*+\$(node_|ns_)\b": "a movement script of ns-2",
    r"\[\s*[\[{]": "a JSON list",
    r'\{".*\}\s*\n\{"': "JSON Lines",
    r"version https://git-lfs": "a Git LFS pointer, not the file itself",
    r"(?i:<!doctype html|<html)": "a web page",
    r"\{\\rtf": "rich text",
}


class ForeignFormatError(InputError):
    """This error says that a file is of a format that edgesim does not read there."""


def read_bytes(
    path: Path, most_bytes: int = limits.FILE_BYTES, most_unpacked: int = limits.FILE_BYTES
) -> bytes:
    """Read a file's bytes, and unpack them if they are packed with gzip."""
    try:
        limits.require_within(path.stat().st_size, most_bytes, "bytes", path)
        with path.open("rb") as stream:
            data = read_at_most(stream, most_bytes, "bytes or more", path)
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}.") from None
    except UnicodeError as error:
        raise InputError(f"{path}: cannot read it: {error}.") from None
    if not data.startswith(_GZIP):
        return data
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as packed:
            return read_at_most(packed, most_unpacked, "bytes or more once unpacked", path)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path}: is a damaged gzip file: {error}.") from None


def read_at_most(stream: io.BufferedIOBase, most_bytes: int, what: str, path: Path) -> bytes:
    """Read a stream in pieces, since a pipe or a packed file has no size to check beforehand."""
    pieces = list(islice(iter(partial(stream.read, _PIECE), b""), most_bytes // _PIECE + 1))
    limits.require_within(sum(map(len, pieces)), most_bytes, what, path)
    return b"".join(pieces)


def not_read(file: UserFile, what: str) -> InputError:
    """The refusal of a file for its format."""
    return ForeignFormatError(f"{file}: is {what}. {file.formats}")


def binary_format(data: bytes) -> str | None:
    """What it is, if its first bytes tell."""
    return next((name for mark, name in _BINARY.items() if data.startswith(mark)), None)


def foreign_format(text: str) -> str | None:
    """What it is, if it is text of a known kind that edgesim does not read."""
    head = text[:5000].lstrip()
    return next((name for pattern, name in _TEXTS.items() if re.match(pattern, head)), None)
