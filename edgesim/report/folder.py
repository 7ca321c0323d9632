"""Writing a folder of results, so that no file of the user's is replaced, moved or removed.

A manifest in the folder has the hash of each file that edgesim wrote. Only a file that still has
that hash is ever replaced. Any other keeps its name, and the new file takes another.
"""

import errno
import hashlib
import json
import os
import re
import shutil
import tempfile
from collections.abc import Collection, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cached_property
from itertools import count
from pathlib import Path

from edgesim.core.interrupts import interrupts_deferred
from edgesim.core.writing import (
    MANIFEST,
    digest_of,
    manifest_of,
    remove_abandoned_scratch,
    scratch_folder,
    write_text,
)
from edgesim.errors import InputError, listing

_READ_BACK = ("scenario.toml", "results.json", "front.json", "schedule.json", "sweep.json")
"""Stored results are opened by these names, so these files cannot take others."""

_RUN_AGAIN = ("scenario.toml", "plan.json", "front.json", "schedule.json")
"""A run that starts from one of these, as an earlier run left it, writes it anew."""

_DEVICE = re.compile(r"(CON|CONIN\$|CONOUT\$|PRN|AUX|NUL|(COM|LPT)[0-9¹²³]) *(\.|$)", re.IGNORECASE)
"""Windows reserves these names, with any extension."""

_MOST_NAME_BYTES = 200
"""File systems allow 255 bytes in a name. This leaves room for an extension and `.new-1`."""


def harmless_name(name: str) -> str:
    """Return a user's name in a form that is valid as one part of a path, on any system."""
    plain = re.sub(r'[\\/:*?"<>|\x00-\x1f]', "_", name).strip(". ")
    encoded = plain.encode(errors="replace")[:_MOST_NAME_BYTES]
    short = encoded.decode(errors="ignore").rstrip(". ")
    if _DEVICE.match(short):
        return f"_{short}"
    return short or "unnamed"


def default_folder(name: str) -> Path:
    """Return `results/NAME`, where results go unless the user names a folder."""
    return Path("results") / harmless_name(name)


class OutputFolder:
    """A folder of results, which takes a run's new files all together or not at all.

    Files are written to `staging`, and enter the folder on `commit`. If an earlier file cannot be
    replaced, the folder stays as it was, and `path` becomes a new folder inside it.
    """

    def __init__(self, path: Path, inputs: Iterable[Path], cleanup: ExitStack) -> None:
        self.path = path
        self.obstacle: str | None = None
        """If `path` had to change: the message that says why."""
        self._inputs = [file for file in inputs if file.exists()]
        self._cleanup = cleanup
        self._recognised: dict[str, str] = {}
        """The hashes of files that count as an earlier run's, though the manifest may lack them."""
        self._placed: dict[str, str] = {}
        """For each file that was committed: the name that it has in the folder."""

    @cached_property
    def staging(self) -> Path:
        """The scratch folder in which new files wait for `commit`.

        It is made on first use, so that a run that is killed before then leaves nothing.
        """
        return self._cleanup.enter_context(scratch_folder(self.path))

    def recognise(self, name: str) -> None:
        """Take a file for an earlier run's, unless the manifest knows better."""
        self._recognised[name] = digest_of(self.path / name)

    def require_room(self, names: Iterable[str]) -> None:
        """Before the work starts: refuse the folder if one of these files could not go there."""
        for name in names:
            file = self.path / name
            if self._may_replace(name):
                continue
            if self._is_input(file):
                raise InputError(
                    f"{file}: the run reads it, and the results would replace it. "
                    "Choose another --out."
                )
            if name in _READ_BACK:
                raise InputError(
                    f"{file}: the results would replace it, and it is not as edgesim wrote it. "
                    "Move it away, or choose another --out."
                )

    def name_for(self, name: str, digest: str | None = None) -> str:
        """Return `name`, or the first of `NAME.new-1.EXT` and so on that is not the user's.

        `digest` is the hash of the new file, if that is known.
        """
        wanted = Path(name)
        candidate = name
        number = 0
        while not self._may_replace(candidate, digest):
            number += 1
            candidate = wanted.with_stem(f"{wanted.stem}.new-{number}").name
        return candidate

    def name_for_text(self, name: str, text: str) -> str:
        """Return the name that `name_for` gives to a file that will hold `text`."""
        content = text.replace("\n", os.linesep).encode()
        return self.name_for(name, hashlib.sha256(content).hexdigest())

    def location(self, name: str) -> Path:
        """Return where a committed file went."""
        return self.path / self._placed[name]

    def commit(self, suffixes_to_come: Collection[str] = ()) -> list[str]:
        """Move the staged files in. Returns notes on those that had to take another name.

        Earlier files with `suffixes_to_come` must be replaceable too, or two runs would mix.
        """
        digests = {file.name: digest_of(file) for file in sorted(self.staging.iterdir())}
        with interrupts_deferred():
            try:
                placed = self._replace_all(digests, suffixes_to_come)
            except OSError as error:
                if error.errno in (errno.ENOSPC, errno.EFBIG):
                    raise
                placed = self._start_a_new_folder(digests, error)
        notes = []
        for name, new_name in placed.items():
            is_already_noted = new_name == self._placed.get(name)
            if new_name != name and not is_already_noted:
                notes.append(
                    f"{name} is not as edgesim wrote it, and is left alone. "
                    f"This run's is {new_name}."
                )
        self._placed |= placed
        return notes

    def leftovers(self) -> list[str]:
        """Return a note on any files that an earlier run wrote, and this one has not replaced."""
        left = [
            name
            for name in manifest_of(self.path)
            if name not in self._placed.values() and self._is_ours(name)
        ]
        if not left:
            return []
        return [f"Left from an earlier run, and not about this one: {listing(left)}."]

    def _is_ours(self, name: str) -> bool:
        """Whether an earlier run wrote it, and nobody has changed it since."""
        file = self.path / name
        known = self._recognised | manifest_of(self.path)
        return not file.is_symlink() and known.get(name) == digest_of(file)

    def _is_input(self, file: Path) -> bool:
        """Whether the run reads this file."""
        return file.exists() and any(file.samefile(source) for source in self._inputs)

    def _may_replace(self, name: str, digest: str | None = None) -> bool:
        """Whether a new file may take this name. `digest` is its hash, if that is known."""
        file = self.path / name
        if not os.path.lexists(file):
            return True
        if not self._is_ours(name):
            return False
        if self._is_input(file):
            return name in _RUN_AGAIN or digest == digest_of(file)
        return True

    def _replace_all(
        self, digests: dict[str, str], suffixes_to_come: Collection[str]
    ) -> dict[str, str]:
        """Move in all staged files, or else none. Returns the name that each has in the folder."""
        manifest = manifest_of(self.path)
        placed = {}
        moves = {}
        for name, digest in digests.items():
            if not self._is_ours(name) and digest_of(self.path / name) == digest:
                placed[name] = name  # the user's file says the same, and stays the user's
                continue
            new_name = self.name_for(name, digest)
            if new_name != name and name in _READ_BACK:
                raise FileExistsError(errno.EEXIST, "it was changed during the run", name)
            placed[name] = new_name
            moves[name] = new_name
            manifest[new_name] = digest
        write_text(self.staging / MANIFEST, json.dumps(manifest, indent=1))

        with tempfile.TemporaryDirectory(dir=self.staging) as spare:
            for name in manifest.keys() - placed.values():
                if Path(name).suffix in suffixes_to_come and self._is_ours(name):
                    _require_replaceable(self.path / name, Path(spare))
            self._move_in(moves | {MANIFEST: MANIFEST}, Path(spare))
        for name in placed.keys() - moves.keys():
            (self.staging / name).unlink()
        return placed

    def _move_in(self, moves: dict[str, str], spare: Path) -> None:
        """Move each staged file to its name in the folder. If one move fails, undo the others.

        Until all have moved, the files that they replace are kept in the folder `spare`.
        """
        with ExitStack() as undo:
            for name, new_name in moves.items():
                staged = self.staging / name
                target = self.path / new_name
                backup = _back_up(target, spare / name) if target.is_file() else None
                staged.replace(target)
                if backup:
                    undo.callback(backup.replace, target)
                undo.callback(target.replace, staged)
            undo.pop_all()

    def _start_a_new_folder(self, digests: dict[str, str], error: OSError) -> dict[str, str]:
        """Put the whole run, with what was committed before, in a new folder inside this one."""
        asked = self.path
        folders = (asked / f"new-run-{number}" for number in count(1))
        self.path = next(folder for folder in folders if not os.path.lexists(folder))
        name = Path(error.filename2 or error.filename or "a file").name
        state = "lacks this run's figures" if self._placed else "is unchanged"
        self.obstacle = (
            f"{asked}: cannot replace {name} ({error.strerror or error}). Is it open in "
            f"another program? The folder {state}, and the new files are in {self.path}."
        )
        self.path.mkdir()
        for name in self._placed.keys() - digests.keys():
            shutil.copy2(asked / self._placed[name], self.staging / name)
            digests[name] = digest_of(self.staging / name)
        return self._replace_all(digests, ())


@contextmanager
def output_folder(path: Path, inputs: Iterable[Path] = ()) -> Iterator[OutputFolder]:
    """Open a folder before the work starts, so that a bad one is found at once.

    `inputs` are the files that the work reads. Raises OSError if a file cannot be written, and at
    the end if the files had to go elsewhere.
    """
    is_new = not path.exists()
    try:
        path.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path).close()
    except OSError as error:
        raise InputError(f"{path}: cannot write results there: {error.strerror}.") from None
    remove_abandoned_scratch(path)
    try:
        with ExitStack() as cleanup:
            output = OutputFolder(path, inputs, cleanup)
            yield output
        if output.obstacle:
            raise OSError(output.obstacle)
    finally:
        if is_new:
            with suppress(OSError):
                path.rmdir()  # only succeeds if nothing was committed


def _require_replaceable(file: Path, spare: Path) -> None:
    """Raise OSError if the file cannot be replaced. The test replaces it by a copy of itself."""
    copy = Path(shutil.copy2(file, spare))
    copy.replace(file)


def _back_up(file: Path, backup: Path) -> Path:
    """Give a file the second name `backup`, so that it outlives being replaced. Returns that."""
    try:
        backup.hardlink_to(file)
    except OSError:  # not every file system has links
        shutil.copy2(file, backup)
    return backup
