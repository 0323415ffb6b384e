"""The figures' own font, and others for users' text in scripts that it lacks."""

import contextlib
import functools
from pathlib import Path

import matplotlib
from matplotlib import font_manager
from matplotlib.artist import Artist
from matplotlib.text import Text

from pcmc.files.writing import replacing
from pcmc.notices import Notice, warning
from pcmc.wording import encodable

_WHOLE_FONT, _SMALL_FONT = "DejaVu Sans", "pcmc Sans"
_USUAL_CHARACTERS = "".join(map(chr, range(32, 127))) + "αβδελμνρστ±×·−–…≤≥√†‡°µ⁻⁰¹²³⁴⁵⁶⁷⁸⁹"


@functools.cache
def usual_families() -> list[str]:
    """Matplotlib's font, after a copy of it that has only the usual characters.

    Picking a PDF's glyphs out of the whole font takes longer than drawing the figure.
    """
    path = Path(matplotlib.get_cachedir(), "pcmc-sans-1.ttf")
    try:
        if not path.exists():
            _write_small_font(path)
        font_manager.fontManager.addfont(path)
    except (OSError, RuntimeError):
        return [_WHOLE_FONT]
    return [_SMALL_FONT, _WHOLE_FONT]


def _write_small_font(path: Path) -> None:
    from fontTools import subset

    options = subset.Options(legacy_kern=True, notdef_outline=True)
    options.drop_tables += ["GSUB", "GPOS", "GDEF", "MATH", "FFTM"]
    font, subsetter = subset.load_font(_file_of(_WHOLE_FONT), options), subset.Subsetter(options)
    subsetter.populate(text=_USUAL_CHARACTERS)
    subsetter.subset(font)
    # The family's name, the style, the full name, and that for PostScript.
    names = {1: _SMALL_FONT, 2: "Regular", 4: _SMALL_FONT, 6: _SMALL_FONT.replace(" ", "")}
    for record in font["name"].names:
        record.string = names.get(record.nameID, record.string)
    font["name"].names = [each for each in font["name"].names if each.nameID < 15]
    with replacing(path) as file:
        font.save(file)
    font.close()


def add_fallback_fonts(drawing: Artist) -> set[str]:
    """Give each text any further fonts that it needs. Returns the characters that none has."""
    missing = set()
    for text in drawing.findobj(Text):
        text.set_text(encodable(text.get_text()))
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


def missing_font_notices(characters: set[str]) -> list[Notice]:
    if not characters:
        return []
    return [
        warning(
            f"no installed font has {''.join(sorted(characters))[:8]}, which the figures show "
            "as boxes; install one, such as Noto Sans CJK, and draw them again"
        )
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
