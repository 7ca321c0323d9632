"""Finding, unpacking and reading the files of traces. Their content tells what they are."""

import bz2
import gzip
import io
import json
import lzma
import re
import tarfile
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from edgesim.core import limits
from edgesim.core.progress import Progress
from edgesim.errors import InputError, listing, plural
from edgesim.importer.account import Account
from edgesim.importer.readers.json_formats import read_json
from edgesim.importer.readers.json_stream import JsonStream
from edgesim.importer.readers.span_tables import find_spans, read_rows
from edgesim.importer.spans import SpanTable, TooManySpansError
from edgesim.scenario.readers.contents import ZIP, read_at_most
from edgesim.scenario.readers.sheets import tables_in
from edgesim.scenario.readers.user_file import UserFile

FORMATS = (
    "Traces may be JSON or JSON lines of OTLP, Tempo, Jaeger or Zipkin v2, or a table of spans, "
    "also packed with gzip, bzip2, xz, zip or tar."
)
_UNPACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_DAMAGE = (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError)
_JSON_IN_A_LINE = re.compile(r'^(\[\s*)*\{\s*"\w+":', re.MULTILINE)
_HEAD = 4096
"""The bytes that tell what a file is."""
_MOST_LAYERS = 4
"""Of packing. Traces packed with gzip, in a tar file that is packed again, have three."""


def read_spans(paths: Iterable[Path], account: Account, progress: Progress) -> SpanTable:
    """All the spans of some files, or of all files in some folders."""
    files = _files_in(paths)
    reader = _Reader(account)
    for number, path in enumerate(files):
        progress("reading traces", number, len(files))
        with _blamed_on(path), path.open("rb") as stream:
            reader.read(stream, path, layers=0)
    if not len(reader.table):
        raise InputError(f"{listing(map(str, files), 3)}: found no spans. {FORMATS}")
    if reader.empty:
        account.left_out.append(f"Files without a span: {listing(reader.empty, 3)}.")
    formats = " and ".join(reader.formats)
    spans = plural(len(reader.table), "span")
    account.read.append(f"{spans} ({formats}), from {plural(reader.files, 'file')}.")
    return reader.table


def _files_in(paths: Iterable[Path]) -> list[Path]:
    files = []
    for path in paths:
        with _blamed_on(path):
            if not path.is_dir():
                files.append(path)
                continue
            inside = (each for each in sorted(path.rglob("*")) if each.is_file())
            found = [each for each in inside if not _is_hidden(each.relative_to(path))]
        if not found:
            raise InputError(f"{path}: is a folder without files.")
        files += found
    if not files:
        raise InputError("name at least one file of traces.")
    limits.require_within(len(files), limits.RECORDING_FILES, "files", files[0].parent)
    return list(dict.fromkeys(files))


def _is_hidden(path: Path) -> bool:
    return any(part.startswith((".", "__MACOSX")) for part in path.parts)


@contextmanager
def _blamed_on(path: Path) -> Iterator[None]:
    try:
        yield
    except TooManySpansError:
        why = f"the traces have more than {limits.SPANS:,} spans, which is the limit"
        raise InputError(f"{path}: {why}. Import a shorter stretch of time.") from None
    except UnicodeError:
        raise InputError(f"{path}: is damaged, or is not in UTF-8, as JSON must be.") from None
    except (*_DAMAGE, OSError) as error:
        if isinstance(error, OSError) and error.strerror:
            raise InputError(f"{path}: cannot read it: {error.strerror}.") from None
        raise InputError(f"{path}: is packed, and damaged: {error}.") from None


class _Reader:
    def __init__(self, account: Account) -> None:
        self.table = SpanTable()
        self.formats = Counter[str]()
        self.files = 0
        self.empty: list[str] = []
        self._account = account
        self._characters = 0

    def read(self, raw: IO[bytes], path: Path, layers: int) -> None:
        """`path` names the stream, which may be a member of an archive."""
        if layers > _MOST_LAYERS:
            raise InputError(f"{path}: is packed more than {_MOST_LAYERS} times.")
        stream: Any = io.BufferedReader(raw, _HEAD)
        head = stream.peek(_HEAD)
        for mark, unpack in _UNPACKERS.items():
            if head.startswith(mark):
                self.read(unpack(stream), path, layers + 1)
                return
        if head[257:262] == b"ustar":
            self._read_members(_members_of_tar(stream), path, layers)
        elif head.startswith(ZIP) and not _is_a_workbook(stream, path):
            self._read_members(_members_of_zip(stream, path), path, layers)
        else:
            self._read_text(stream, head, path)

    def _read_members(self, members: Iterable[tuple[str, Any]], path: Path, layers: int) -> None:
        for name, member in members:
            if not _is_hidden(Path(name)):
                shown = Path(f"{path}/{name}")
                with _blamed_on(shown):
                    self.read(member, shown, layers + 1)

    def _read_text(self, stream: IO[bytes], head: bytes, path: Path) -> None:
        self.files += 1
        limits.require_within(self.files, limits.RECORDING_FILES, "files or more", path)
        before = len(self.table)
        encoding = json.detect_encoding(head)
        start = head.decode(encoding, "ignore").lstrip().lstrip("\ufeff\x1e")
        if start.startswith(("{", "[")) or not start:
            with io.TextIOWrapper(stream, encoding) as text:
                pieces = JsonStream(lambda size: self._counted(text.read(size), path), path)
                self.formats += read_json(pieces, self.table, path)
        elif _JSON_IN_A_LINE.search(start):
            first_line = start.splitlines()[0][:40]
            raise InputError(f"{path}: its JSON comes after other text, {first_line!r}. Remove it.")
        else:
            self._read_table(stream, path)
        if len(self.table) == before:
            self.empty.append(path.name)

    def _counted(self, text: str, path: Path) -> str:
        self._characters += len(text)
        limits.require_within(self._characters, limits.TRACE_BYTES, "characters or more", path)
        return text

    def _read_table(self, stream: Any, path: Path) -> None:
        file = UserFile(path, formats=FORMATS)
        what = "bytes or more in one table"
        tables = tables_in(read_at_most(stream, limits.RECORDING_BYTES, what, path), file)
        sheet = find_spans(file, tables)
        read_rows(sheet, self.table, self._account)
        self.formats["a table"] += len(sheet)


def _members_of_tar(stream: IO[bytes]) -> Iterator[tuple[str, Any]]:
    with tarfile.open(fileobj=stream, mode="r|") as archive:
        for member in archive:
            if member.isfile():
                yield member.name, archive.extractfile(member)


def _open_zip(stream: IO[bytes], path: Path) -> zipfile.ZipFile:
    if not stream.seekable():
        raise InputError(f"{path}: is a ZIP archive, which cannot be read from a pipe.")
    return zipfile.ZipFile(stream)


def _is_a_workbook(stream: IO[bytes], path: Path) -> bool:
    names = _open_zip(stream, path).namelist()
    stream.seek(0)
    return "[Content_Types].xml" in names


def _members_of_zip(stream: IO[bytes], path: Path) -> Iterator[tuple[str, Any]]:
    archive = _open_zip(stream, path)
    for member in archive.infolist():
        if member.is_dir():
            continue
        try:
            opened = archive.open(member)
        except (RuntimeError, ValueError) as error:  # a password, or an unknown way of packing
            raise InputError(f"{path}: cannot unpack {member.filename}: {error}.") from None
        yield member.filename, opened
