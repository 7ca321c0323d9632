"""Writing a folder of results so that nothing that was there is lost."""

import hashlib
import json
import re
import signal
import tempfile
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from edgesim.errors import InputError, listing

_MANIFEST = ".edgesim-files.json"


def harmless_name(name: str) -> str:
    """A user's name as one part of a path, on any system."""
    plain = re.sub(r'[\\/:*?"<>|\x00-\x1f]', "_", name).strip(". ")
    return plain.encode(errors="replace")[:200].decode(errors="ignore") or "unnamed"


def default_folder(name: str) -> Path:
    """`results/NAME`."""
    return Path("results") / harmless_name(name)


class OutputFolder:
    """Files are written to `staging`, and enter the folder together on `commit`."""

    def __init__(self, path: Path, staging: Path) -> None:
        self.path, self.staging = path, staging

    def commit(self, same_run: bool = False) -> list[str]:
        """Move the staged files in. Returns notes on the files that were there before."""
        known, notes = _manifest(self.path), []
        written = {file.name: _digest(file) for file in sorted(self.staging.iterdir())}
        (self.staging / _MANIFEST).write_text(json.dumps(known | written, indent=1))
        with _interrupts_deferred():
            for name in written:
                target = self.path / name
                if target.exists() and _digest(target) not in (known.get(name), written[name]):
                    kept = target.rename(_free_name(target))
                    notes.append(f"{name} was not edgesim's own, and is kept as {kept.name}.")
            for name in [*written, _MANIFEST]:
                (self.staging / name).replace(self.path / name)
        left = [name for name in known if name not in written and (self.path / name).exists()]
        if left and not same_run:
            notes.append(f"Left from an earlier run, and not about this one: {listing(left)}.")
        return notes


@contextmanager
def output_folder(path: Path, inputs: Iterable[Path] = ()) -> Iterator[OutputFolder]:
    """Open a folder before the work starts, so that a bad one is found at once."""
    for source in inputs:
        is_inside = source.resolve().parent == path.resolve()
        is_replaced = source.name in ("scenario.toml", "plan.json", "front.json")
        if is_inside and is_replaced and _manifest(path).get(source.name) != _digest(source):
            raise InputError(f"{source}: the results would replace it. Choose another --out.")
    is_new = not path.exists()
    try:
        path.mkdir(parents=True, exist_ok=True)
        staging = tempfile.TemporaryDirectory(prefix=".unfinished-", dir=path)
    except OSError as error:
        raise InputError(f"{path}: cannot write results there: {error.strerror}.") from None
    try:
        with staging:
            yield OutputFolder(path, Path(staging.name))
    finally:
        if is_new:
            with suppress(OSError):
                path.rmdir()  # only succeeds if nothing was committed


def _manifest(folder: Path) -> dict[str, str]:
    """The files that earlier runs wrote, with their hashes."""
    with suppress(OSError, ValueError):
        if isinstance(known := json.loads((folder / _MANIFEST).read_bytes()), dict):
            return known
    return {}


def _digest(file: Path) -> str:
    if not file.is_file():
        return ""
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def _free_name(file: Path) -> Path:
    names = (file.with_stem(f"{file.stem}.kept-{number}") for number in count(1))
    return next(name for name in names if not name.exists())


@contextmanager
def _interrupts_deferred() -> Iterator[None]:
    """Ctrl-C takes effect after the block, so that it cannot leave a mix of two runs."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    caught: list[int] = []
    handlers = {
        number: signal.signal(number, lambda received, _: caught.append(received))
        for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if caught:
            signal.raise_signal(caught[0])
