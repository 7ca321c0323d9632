"""Writing a folder of results so that nothing that was there is lost."""

import errno
import hashlib
import json
import re
import shutil
import tempfile
from collections.abc import Collection, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path

from edgesim.core.interrupts import interrupts_deferred
from edgesim.errors import InputError, listing

_MANIFEST = ".edgesim-files.json"
_DEVICE = re.compile(r"(CON|CONIN\$|CONOUT\$|PRN|AUX|NUL|(COM|LPT)[0-9¹²³]) *(\.|$)", re.IGNORECASE)
"""Windows reserves these names, with any extension."""


def harmless_name(name: str) -> str:
    """A user's name as one part of a path, on any system."""
    plain = re.sub(r'[\\/:*?"<>|\x00-\x1f]', "_", name).strip(". ")
    short = plain.encode(errors="replace")[:200].decode(errors="ignore").rstrip(". ")
    return f"_{short}" if _DEVICE.match(short) else short or "unnamed"


def default_folder(name: str) -> Path:
    """`results/NAME`."""
    return Path("results") / harmless_name(name)


class OutputFolder:
    """Files are written to `staging`, and enter the folder together on `commit`.

    If one of them cannot be replaced, the folder stays as it was, and `path` becomes a new folder
    inside it.
    """

    def __init__(self, path: Path, staging: Path) -> None:
        self.path, self.staging = path, staging
        self.obstacle: str | None = None
        """Why `path` changed."""
        self._written: set[str] = set()

    def commit(self, suffixes_to_come: Collection[str] = ()) -> list[str]:
        """Move the staged files in. Returns notes on the files that were there before.

        Earlier files with `suffixes_to_come` must be replaceable too, or two runs would mix.
        """
        written = {file.name: _digest(file) for file in sorted(self.staging.iterdir())}
        with interrupts_deferred():
            try:
                notes = self._replace_all(written, suffixes_to_come)
            except OSError as error:
                if error.errno == errno.ENOSPC:
                    raise
                name = Path(error.filename2 or error.filename or "a file").name
                asked, self.path = self.path, _free_name(self.path / "new-run", "")
                state = (
                    "The folder lacks this run's figures"
                    if self._written
                    else "The folder is unchanged"
                )
                self.obstacle = (
                    f"{asked}: cannot replace {name} ({error.strerror or error}). Is it open in "
                    f"another program? {state}, and the new files are in {self.path}."
                )
                self.path.mkdir()
                for earlier in self._written - written.keys():
                    written[earlier] = _digest(Path(shutil.copy2(asked / earlier, self.staging)))
                notes = self._replace_all(written, ())
        self._written |= written.keys()
        return notes

    def leftovers(self) -> list[str]:
        """A note on any files that an earlier run wrote, and this one has not replaced."""
        left = [
            n for n in _manifest(self.path) if n not in self._written and (self.path / n).exists()
        ]
        return (
            [f"Left from an earlier run, and not about this one: {listing(left)}."] if left else []
        )

    def _replace_all(self, written: dict[str, str], suffixes_to_come: Collection[str]) -> list[str]:
        """All, or else none."""
        known, notes = _manifest(self.path), []
        (self.staging / _MANIFEST).write_text(json.dumps(known | written, indent=1))
        with tempfile.TemporaryDirectory(dir=self.staging) as spare, ExitStack() as undo:
            for name in known.keys() - written.keys():
                if (
                    Path(name).suffix in suffixes_to_come
                    and (target := self.path / Path(name).name).is_file()
                ):
                    Path(shutil.copy2(target, spare)).replace(target)
            for name in [*written, _MANIFEST]:
                staged, target = self.staging / name, self.path / name
                if (
                    name in written
                    and target.exists()
                    and _digest(target) not in (known.get(name), written[name])
                ):
                    kept = target.rename(_free_name(target, ".kept"))
                    undo.callback(kept.rename, target)
                    notes.append(f"{name} was not edgesim's own, and is kept as {kept.name}.")
                earlier = _second_name(target, Path(spare, name)) if target.is_file() else None
                staged.replace(target)
                if earlier:
                    undo.callback(earlier.replace, target)
                undo.callback(target.replace, staged)
            undo.pop_all()
        return notes


@contextmanager
def output_folder(path: Path, inputs: Iterable[Path] = ()) -> Iterator[OutputFolder]:
    """Open a folder before the work starts, so that a bad one is found at once.

    Raises OSError at the end if the files had to go elsewhere.
    """
    for source in inputs:
        is_inside = source.resolve().parent == path.resolve()
        is_replaced = source.name in ("scenario.toml", "plan.json", "front.json", "schedule.json")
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
            yield (output := OutputFolder(path, Path(staging.name)))
        if output.obstacle:
            raise OSError(output.obstacle)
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


def _second_name(file: Path, name: Path) -> Path:
    """So that the file outlives being replaced."""
    try:
        name.hardlink_to(file)
    except OSError:  # not every file system has links
        shutil.copy2(file, name)
    return name


def _free_name(file: Path, mark: str) -> Path:
    names = (file.with_stem(f"{file.stem}{mark}-{number}") for number in count(1))
    return next(name for name in names if not name.exists())
