"""Fonts for the names that Matplotlib's own cannot draw."""

from contextlib import suppress
from functools import cache
from typing import Any

from matplotlib import font_manager
from matplotlib.text import Text

from edgesim.errors import listing

_PLACEHOLDERS = "Last Resort"
"""Matplotlib's font that has a box for every character."""


def lend_fonts(figure: Any) -> str | None:
    """Give each text the installed fonts that it needs. Returns a warning if some are lacking."""
    lacking = set()
    for text in figure.findobj(Text):
        if not (words := text.get_text()).isascii():
            own = _characters(font_manager.findfont(text.get_fontproperties()))
            needed = frozenset(c for c in words if c.isprintable() and ord(c) not in own)
            families, left = _families_for(needed)
            text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *families])))
            lacking |= {words.split("\n")[0]} if left else set()
    if not lacking:
        return None
    return (
        f"No installed font has all the characters of {listing(sorted(lacking), 3)}, so figures "
        "show boxes for them. Install one, such as Noto Sans CJK, and run `edgesim report`."
    )


@cache
def _families_for(needed: frozenset[str]) -> tuple[list[str], set[str]]:
    """With the characters that none of them has."""
    families = []
    left = set(needed)
    for font in _installed() if left else ():
        if found := {c for c in left if ord(c) in _characters(font.fname)}:
            families.append(font.name)
            if not (left := left - found):
                break
    return families, left


@cache
def _installed() -> list[font_manager.FontEntry]:
    """Upright and sans first. Matplotlib's list lacks those installed since it was made."""
    manager = font_manager.fontManager
    for path in sorted(set(font_manager.findSystemFonts()) - {f.fname for f in manager.ttflist}):
        with suppress(Exception):  # FreeType cannot draw from some, such as colour emoji
            manager.addfont(path)
    fonts = [font for font in manager.ttflist if not font.name.startswith(_PLACEHOLDERS)]
    return sorted(
        fonts, key=lambda f: (f.style != "normal", f.weight != 400, "Sans" not in f.name, f.name)
    )


@cache
def _characters(path: str) -> frozenset[int]:
    try:
        return frozenset(font_manager.get_font(path).get_charmap())
    except (OSError, RuntimeError):
        return frozenset()
