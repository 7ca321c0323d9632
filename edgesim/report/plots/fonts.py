"""Fonts for the names that Matplotlib's default font cannot draw, such as those in Chinese."""

from contextlib import suppress
from functools import cache
from typing import Any

from matplotlib import font_manager
from matplotlib.text import Text

from edgesim.errors import listing

_PLACEHOLDERS = "Last Resort"
"""Matplotlib's font that has a box for every character."""

_REGULAR_WEIGHT = 400
"""The weight of a font that is neither light nor bold."""


def lend_fonts(figure: Any) -> str | None:
    """Give each text of a figure, or of its axes, the installed fonts that it needs.

    Returns a warning if some character is in none of them.
    """
    undrawable = set()
    for text in figure.findobj(Text):
        content = text.get_text()
        if content.isascii():
            continue
        available = _code_points(font_manager.findfont(text.get_fontproperties()))
        needed = frozenset(c for c in content if c.isprintable() and ord(c) not in available)
        families, missing = _families_for(needed)
        text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *families])))
        if missing:
            undrawable.add(content.split("\n")[0])
    if not undrawable:
        return None
    return (
        f"No installed font has all the characters of {listing(sorted(undrawable), 3)}, so figures "
        "show boxes for them. Install one, such as Noto Sans CJK, and run `edgesim report`."
    )


@cache
def _families_for(needed: frozenset[str]) -> tuple[list[str], set[str]]:
    """Return font families that have the `needed` characters, and the characters that none has."""
    families: list[str] = []
    missing = set(needed)
    if not missing:  # spares the scan of the installed fonts
        return families, missing
    for font in _installed():
        covered = {c for c in missing if ord(c) in _code_points(font.fname)}
        if covered:
            families.append(font.name)
            missing -= covered
        if not missing:
            break
    return families, missing


@cache
def _installed() -> list[font_manager.FontEntry]:
    """Return the installed fonts, with the upright, regular and sans-serif ones first."""
    manager = font_manager.fontManager
    # Matplotlib's list lacks the fonts that were installed since it was made.
    listed = {font.fname for font in manager.ttflist}
    for path in sorted(set(font_manager.findSystemFonts()) - listed):
        with suppress(Exception):  # FreeType cannot draw from some, such as colour emoji
            manager.addfont(path)

    def preference(font: font_manager.FontEntry) -> tuple[bool, bool, bool, str]:
        is_slanted = font.style != "normal"
        return is_slanted, font.weight != _REGULAR_WEIGHT, "Sans" not in font.name, font.name

    fonts = [font for font in manager.ttflist if not font.name.startswith(_PLACEHOLDERS)]
    return sorted(fonts, key=preference)


@cache
def _code_points(path: str) -> frozenset[int]:
    """Return the characters that a font file has. One that cannot be read has none."""
    try:
        return frozenset(font_manager.get_font(path).get_charmap())
    except (OSError, RuntimeError):
        return frozenset()
