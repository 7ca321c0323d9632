"""A folder or a pattern that stands for many files, and their tables joined into one."""

import glob
import os
import re
from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import chain, repeat
from pathlib import Path

import numpy as np

from edgesim.core import limits
from edgesim.core.progress import Progress, no_progress
from edgesim.core.units import NUMBER
from edgesim.core.writing import digest_of, manifest_of
from edgesim.errors import InputError, listing, warn
from edgesim.scenario.readers.cells import Cells
from edgesim.scenario.readers.contents import ForeignFormatError
from edgesim.scenario.readers.sheet import Sheet
from edgesim.scenario.readers.sheets import NoRowsError, NoSuchTableError
from edgesim.scenario.readers.table import Table
from edgesim.scenario.readers.user_file import UserFile

_EXTENSION = re.compile(r"(?<=.)(\.[A-Za-z]\w{1,6})?(\.gz)?$")
_LONG_WORK = 20_000_000
"""So many bytes take some seconds, so progress is shown."""


def files_named(folder: Path, name: str) -> list[Path]:
    """The file of that name, all those below such a folder, or those that match such a pattern."""
    path = folder / name
    if path.is_dir():
        pattern = f"{glob.escape(name)}/**"
    elif any(mark in name for mark in "*?[") and not path.exists():
        pattern = name
    else:
        return [path]
    # Unlike Path.glob, this takes absolute patterns, and leaves hidden files out.
    matches = glob.iglob(pattern, root_dir=folder, recursive=True)  # noqa: PTH207
    files = sorted(filter(Path.is_file, map(folder.joinpath, matches)))
    manifests = {parent: manifest_of(parent) for parent in {file.parent for file in files}}
    files = [file for file in files if not _is_a_result(file, manifests[file.parent])]
    if not files:
        raise InputError(f"{path}: no file is there, or matches it.")
    limits.require_within(len(files), limits.RECORDING_FILES, "files", path)
    return files


def _is_a_result(file: Path, manifest: dict[str, str]) -> bool:
    """An earlier run's copy of the positions must not pass for more of them."""
    return file.name in manifest and manifest[file.name] == digest_of(file)


def owners_of(files: list[Path]) -> list[str]:
    """Whose each file is: that of its name, or, where there are subfolders, that of the topmost."""
    top = os.path.commonpath([file.absolute().parent for file in files])
    below = [file.absolute().relative_to(top).parts for file in files]
    return [parts[0] if parts[1:] else _EXTENSION.sub("", parts[0]) for parts in below]


def read_as_one(
    whole: UserFile, paths: list[Path], read: Callable[[UserFile], Sheet], progress: Progress
) -> Sheet:
    """The rows of all files, one file after another. Files without such a table are left out."""
    size = sum(path.stat().st_size for path in paths if path.is_file())
    limits.require_within(size, limits.RECORDING_BYTES, "bytes", whole)
    progress = progress if size > _LONG_WORK else no_progress
    sheets: list[Sheet] = []
    failures: dict[Path, InputError] = {}
    characters = 0
    for done, path in enumerate(paths):
        progress("reading the positions", done, len(paths))
        if len(paths) > 1 and not path.stat().st_size:
            failures[path] = InputError(f"{path}: is empty.")
            continue
        try:
            sheet = read(replace(whole, path=path))
        except (NoSuchTableError, NoRowsError, ForeignFormatError) as error:
            failures[path] = error
            continue
        characters += len(sheet.text)
        limits.require_within(characters, limits.RECORDING_BYTES, "bytes or more as CSV", whole)
        sheets.append(replace(sheet, text=""))
    if not sheets:
        raise next(iter(failures.values()))
    if failures:
        warn(
            f"{whole}: left out, since they have no such rows: {listing(p.name for p in failures)}."
        )
    return sheets[0] if paths == [whole.path] else _joined(whole, sheets)


def _joined(whole: UserFile, sheets: list[Sheet]) -> Sheet:
    """It has the first file's headers, and decimal points whatever each file had."""
    first = sheets[0]
    for sheet in sheets:
        if _meanings(sheet) != _meanings(first):
            raise InputError(
                f"{whole}: its files must be alike, but {first.file.path.name} has "
                f"{_meanings(first)}, and {sheet.file.path.name} has {_meanings(sheet)}."
            )
    meanings = {header: column for column, header in first.headers.items() if column in first}

    def cells_under(header: str, sheet: Sheet) -> Iterable[str]:
        if header not in meanings:
            return sheet.under(header) if header in sheet.header else repeat("", len(sheet))
        column = meanings[header]
        if sheet.columns[column].dimension is NUMBER and sheet.cells[column].has_any(","):
            return sheet.plain(column, small=column in ("latitude", "longitude"))
        return sheet.cells[column]

    columns = [
        Cells(chain.from_iterable(cells_under(header, sheet) for sheet in sheets))
        for header in first.header
    ]
    row_units = {
        column: Cells(chain.from_iterable(sheet.row_units[column] for sheet in sheets))
        for column in first.row_units
    }
    places = np.repeat(np.arange(len(sheets)), list(map(len, sheets)))
    return replace(
        first,
        file=whole,
        delimiter=",",
        reading=replace(first.reading, file=whole),
        table=Table(np.concatenate([sheet.lines for sheet in sheets]), columns),
        cells={name: columns[first.header.index(first.headers[name])] for name in first.cells},
        row_units=row_units,
        origins=([sheet.file.path for sheet in sheets], places),
    )


def _meanings(sheet: Sheet) -> str:
    units = sheet.units | dict.fromkeys(sheet.row_units, "each row's unit")
    return ", ".join(f"{name} in {units[name]}" if units[name] else name for name in sheet.cells)
