"""Saving figures, so that neither the user's settings nor one bad figure can spoil a run."""

import os
import sys
import warnings
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

from edgesim.errors import InputWarning
from edgesim.report.folder import OutputFolder

Figures = Iterable[tuple[str, Callable[[], Any]]]
"""For each: the stem of its file, and a function that makes its Matplotlib figure."""

PageWriter = Callable[[list[str], list[str], bool], None]
"""It is given the stems of the figures, a note for each that is missing, and whether this is the
final page. It may add notes of its own to those."""

_NOT_YET_DRAWN = "The figures of this run have not been drawn. `edgesim report` draws them."
"""For the page that stands until they are, in place of an earlier run's."""

_UNDATED: dict[str, dict[str, None]] = {
    "png": {},
    "pdf": {"CreationDate": None},
    "svg": {"Date": None},
}


def commit_then_draw(
    output: OutputFolder,
    choose: Callable[[Any], Figures],
    write_page: PageWriter,
    formats: Sequence[str],
) -> list[str]:
    """Make the staged numbers safe, and only then add the figures. Returns notes."""
    write_page([], [_NOT_YET_DRAWN], False)
    notes = output.commit([f".{suffix}" for suffix in ("html", "png", *formats)])
    drawn, failures = _draw_figures(choose, output.staging, formats)
    write_page(drawn, failures, True)
    return notes + output.commit() + failures


def could_not_draw(what: str, error: Exception) -> str:
    """The note for a picture that failed."""
    reason = f"{type(error).__name__}: {error}".splitlines()[0]
    return f"Could not draw {what} ({reason}). `edgesim report` tries again."


def _draw_figures(
    choose: Callable[[Any], Figures], folder: Path, formats: Sequence[str]
) -> tuple[list[str], list[str]]:
    """Save as PNG and in `formats`. Returns the stems that were drawn, and a note for each failure.

    `choose` is given `plots.layout`, which is imported only here, since Matplotlib is slow to load.
    """
    drawn = []
    failures = []
    lacks = []

    try:
        with _layout().in_house_style(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
            warnings.simplefilter("ignore", InputWarning)  # of fonts, which is said once below
            for name, make in choose(_layout()):
                files = {suffix: folder / f"{name}.{suffix}" for suffix in ("png", *formats)}
                try:
                    figure = make()
                    lacks.append(import_module("edgesim.report.plots.fonts").lend_fonts(figure))
                    for suffix, file in files.items():
                        figure.savefig(file, metadata=_UNDATED[suffix])
                    drawn.append(name)
                except Exception as error:
                    for file in files.values():
                        file.unlink(missing_ok=True)
                    failures.append(could_not_draw(f"{name}.png", error))
    except Exception as error:
        failures.append(could_not_draw("the figures", error))
    return drawn, failures + list(filter(None, lacks))[:1]


def _layout() -> Any:
    """Matplotlib refuses to load if `MPLBACKEND` names a back end that is not installed."""
    if "matplotlib" not in sys.modules and (backend := os.environ.pop("MPLBACKEND", None)):
        try:
            with suppress(ValueError):
                import_module("matplotlib").rcParams["backend"] = backend
        finally:
            os.environ["MPLBACKEND"] = backend
    return import_module("edgesim.report.plots.layout")
