"""Saving figures, so that neither the user's settings nor one bad figure can spoil a run.

The numbers enter the output folder first, with a page that has no figures. The figures and the
final page follow. A figure that fails costs only a note.
"""

import os
import sys
import warnings
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

from edgesim.report.folder import OutputFolder

Figures = Iterable[tuple[str, Callable[[], Any]]]
"""For each figure: the stem of its file, and a function that makes its Matplotlib figure."""

PageWriter = Callable[[list[str], list[str], bool], None]
"""A function that writes the page. It is given the stems of the figures, a note for each that is
missing, and whether this is the final page. It may append more notes to those."""

_NOT_YET_DRAWN = "The figures of this run have not been drawn. `edgesim report` draws them."
"""The note on the first page, which stands in place of an earlier run's until they are drawn."""

_UNDATED: dict[str, dict[str, None]] = {
    "png": {},
    "pdf": {"CreationDate": None},
    "svg": {"Date": None},
}
"""By format: the metadata that leaves out the date, so that the same figure gives the same file."""

_MISSING_GLYPH = "Glyph .* missing from|Matplotlib currently does not"
"""Matplotlib's warnings for each character that it cannot draw. One note replaces them all."""


def commit_then_draw(
    output: OutputFolder,
    choose: Callable[[Any], Figures],
    write_page: PageWriter,
    formats: Sequence[str],
) -> list[str]:
    """Make the staged numbers safe, and only then add the figures. Returns notes for the user.

    `choose` is given the module `plots.layout`, and returns the figures to draw. The caller does
    not import that module itself, since Matplotlib is slow to load.
    """
    write_page([], [_NOT_YET_DRAWN], False)
    suffixes_to_come = [f".{suffix}" for suffix in ("html", "png", *formats)]
    folder_notes = output.commit(suffixes_to_come)

    drawn, figure_notes = _draw_figures(choose, output.staging, formats)
    write_page(drawn, figure_notes, True)
    folder_notes += output.commit()
    return folder_notes + figure_notes


def could_not_draw(what: str, error: Exception) -> str:
    """Return the note for a picture that failed."""
    reason = f"{type(error).__name__}: {error}".splitlines()[0]
    return f"Could not draw {what} ({reason}). `edgesim report` tries again."


def _draw_figures(
    choose: Callable[[Any], Figures], folder: Path, formats: Sequence[str]
) -> tuple[list[str], list[str]]:
    """Save each figure as PNG and in `formats`.

    Returns the stems that were drawn, and notes: one for each failure, and at most one on fonts.
    """
    drawn = []
    failures = []
    font_notes = []
    try:
        layout = _import_layout()
        with layout.in_house_style(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", _MISSING_GLYPH)
            for name, make in choose(layout):
                files = {suffix: folder / f"{name}.{suffix}" for suffix in ("png", *formats)}
                try:
                    figure = make()
                    if font_note := layout.prepare_for_saving(figure):
                        font_notes.append(font_note)
                    for suffix, file in files.items():
                        figure.savefig(file, metadata=_UNDATED[suffix])
                    drawn.append(name)
                except Exception as error:
                    for file in files.values():
                        file.unlink(missing_ok=True)
                    failures.append(could_not_draw(f"{name}.png", error))
    except Exception as error:
        failures.append(could_not_draw("the figures", error))
    return drawn, failures + font_notes[:1]


def _import_layout() -> Any:
    """Import `plots.layout`, and with it Matplotlib.

    Matplotlib refuses to load if `MPLBACKEND` names a back end that is not installed, though saving
    files needs none. So the variable is hidden while it loads.
    """
    if "matplotlib" not in sys.modules and (backend := os.environ.pop("MPLBACKEND", None)):
        try:
            with suppress(ValueError):
                import_module("matplotlib").rcParams["backend"] = backend
        finally:
            os.environ["MPLBACKEND"] = backend
    return import_module("edgesim.report.plots.layout")
