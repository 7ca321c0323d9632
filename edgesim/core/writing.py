"""Writing files so that a failure names its file, and a killed process leaves nothing for good."""

import hashlib
import json
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO

from filelock import FileLock

from edgesim.errors import InputError

MANIFEST = ".edgesim-files.json"
"""In a folder of results: the hash of each file that edgesim wrote there."""

_SCRATCH_PREFIX = ".unfinished-"
_FILES = "files"
_LOCK = "edgesim.lock"
"""Marks a scratch folder as ours. The system releases it when its process ends, however it ends."""


@contextmanager
def open_to_write(path: Path, mode: str = "w", newline: str | None = None) -> Iterator[IO[str]]:
    """Open a UTF-8 file. Python's own errors name a file only while it is being opened."""
    try:
        with path.open(mode, encoding="utf-8", newline=newline) as stream:
            yield stream
    except OSError as error:
        error.filename = error.filename or str(path)
        raise


def write_text(path: Path, text: str) -> None:
    """Write a whole UTF-8 file."""
    with open_to_write(path) as stream:
        stream.write(text)


def require_new(path: Path) -> None:
    """Raise `InputError` if `write_new` is bound to fail."""
    if os.path.lexists(path):
        raise InputError(f"{path}: cannot create it: File exists. Nothing is overwritten.")
    if not os.path.isdir(path.parent):  # noqa: PTH112 (it raises no error, whatever the name)
        raise InputError(f"{path}: cannot create it: there is no folder {path.parent}.")


def write_new(path: Path, data: bytes) -> None:
    """Write a file that does not exist yet, whole or not at all. Raises `InputError`."""
    try:
        stream = path.open("xb")
        try:
            with stream:
                stream.write(data)
        except BaseException:
            path.unlink()
            raise
    except OSError as error:
        raise InputError(f"{path}: cannot create it: {error.strerror}.") from None


@contextmanager
def scratch_folder(parent: Path) -> Iterator[Path]:
    """An empty, hidden folder within `parent`, from which files can be renamed into place."""
    with ExitStack() as cleanup:
        name = cleanup.enter_context(tempfile.TemporaryDirectory("", _SCRATCH_PREFIX, parent))
        with suppress(OSError, NotImplementedError):  # not every file system has locks
            cleanup.enter_context(FileLock(Path(name, _LOCK)))
        files = Path(name, _FILES)
        files.mkdir()
        try:
            yield files
        except OSError as error:
            if error.filename and Path(error.filename).parent == files:
                error.filename = str(parent / Path(error.filename).name)  # as the user knows it
            raise


def remove_abandoned_scratch(parent: Path) -> None:
    """Remove the scratch folders of processes that were killed."""
    for lock in list(parent.glob(f"{_SCRATCH_PREFIX}*/{_LOCK}")):
        if (lock.parent / _FILES).is_dir() and _is_released(lock):
            shutil.rmtree(lock.parent, ignore_errors=True)


def _is_released(lock: Path) -> bool:
    try:
        with FileLock(lock, timeout=0):
            return True
    except (OSError, NotImplementedError):
        return False


def manifest_of(folder: Path) -> dict[str, str]:
    """The files that earlier runs wrote, with their hashes."""
    with suppress(OSError, ValueError):
        known = json.loads((folder / MANIFEST).read_bytes())
        if isinstance(known, dict):
            return {name: digest for name, digest in known.items() if name == Path(name).name}
    return {}


def digest_of(file: Path) -> str:
    """The SHA-256 hash of a file, or an empty string if it is no file that can be read."""
    with suppress(OSError):
        if file.is_file():
            with file.open("rb") as stream:
                return hashlib.file_digest(stream, "sha256").hexdigest()
    return ""
