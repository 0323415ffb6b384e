"""Fonts for users' text in scripts that the figures' own font lacks."""

import contextlib
import functools

from matplotlib import font_manager
from matplotlib.artist import Artist
from matplotlib.text import Text


def add_fallback_fonts(drawing: Artist) -> set[str]:
    """Give each text any further fonts that it needs. Returns the characters that none has."""
    missing = set()
    for text in drawing.findobj(Text):
        families = list(text.get_fontfamily())
        for character in {x for x in text.get_text() if not x.isascii() and x.isprintable()}:
            if any(ord(character) in _characters_of(_file_of(name)) for name in families):
                continue
            if family := _family_with(character):
                families.append(family)
                text.set_fontfamily(families)
            else:
                missing.add(character)
    return missing


def missing_font_notices(characters: set[str]) -> list[str]:
    if not characters:
        return []
    return [
        f"warning: no installed font has {''.join(sorted(characters))[:8]}, which the figures show "
        "as boxes; install one, such as Noto Sans CJK, and draw them again"
    ]


def _file_of(family: str) -> str:
    return font_manager.findfont(font_manager.FontProperties(family=[family]))


@functools.lru_cache(maxsize=16)
def _characters_of(file: str) -> frozenset[int]:
    return frozenset(font_manager.get_font(file).get_charmap())


@functools.cache
def _family_with(character: str) -> str | None:
    for font in _installed_fonts():
        # Matplotlib's last resort has a box for every character.
        is_plain = font.style == "normal" and not font.name.startswith("Last Resort")
        with contextlib.suppress(OSError, RuntimeError):
            if is_plain and font_manager.get_font(font.fname).get_char_index(ord(character)):
                return font.name
    return None


@functools.cache
def _installed_fonts() -> list[font_manager.FontEntry]:
    """Matplotlib's own list lacks any that were installed after its first run."""
    known = {font.fname for font in font_manager.fontManager.ttflist}
    for file in sorted(set(font_manager.findSystemFonts()) - known):
        with contextlib.suppress(OSError, RuntimeError):
            font_manager.fontManager.addfont(file)
    return sorted(font_manager.fontManager.ttflist, key=lambda font: font.name)
