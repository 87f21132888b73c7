"""Fonts for labels that Matplotlib's own cannot draw, such as those in Chinese or Hindi."""

import functools
import warnings
from collections.abc import Iterator

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

from d2dcache.support.errors import DataWarning
from d2dcache.support.text import listing


def cover_labels(figure: Figure) -> None:
    """Give each label the installed fonts that it needs, or warn that there is none."""
    for axes in figure.axes:  # A tick gets its text only when that is asked for.
        axes.get_xticklabels()
        axes.get_yticklabels()
    undrawable = set()
    for label in figure.findobj(Text):
        text = label.get_text()
        if text.isascii():
            continue
        usual = font_manager.findfont(label.get_fontproperties())
        lacking = {ord(letter) for letter in text if letter.isprintable()} - _letters(usual)
        families, lacking = _families_with(frozenset(lacking))
        label.set_fontfamily(list(dict.fromkeys([*label.get_fontfamily(), *families])))
        if lacking:
            undrawable.add(text)
    if undrawable:
        warnings.warn(
            f"No installed font can draw the labels {listing(sorted(undrawable))}. Install one "
            "that can, such as Noto Sans for that script, or save the charts as SVG.",
            DataWarning,
            stacklevel=2,
        )


def _families_with(letters: frozenset[int]) -> tuple[list[str], set[int]]:
    """Return families that between them have these letters, and the letters that none has."""
    lacking = set(letters)
    families = []
    for font in _installed() if lacking else ():
        found = lacking & _letters(font.fname)
        if found:
            families.append(font.name)
            lacking -= found
        if not lacking:
            break
    return families, lacking


def _installed() -> Iterator[font_manager.FontEntry]:
    """Yield the upright fonts, plain ones first, and then any that are new to Matplotlib."""
    manager = font_manager.fontManager
    known = list(manager.ttflist)
    yield from _usable(known)
    # Matplotlib lists the machine's fonts only once, so it misses those installed since.
    for path in sorted(set(font_manager.findSystemFonts()) - {font.fname for font in known}):
        if _letters(path):
            manager.addfont(path)
    yield from _usable(manager.ttflist[len(known) :])


def _usable(fonts: list[font_manager.FontEntry]) -> list[font_manager.FontEntry]:
    # The font of last resort has every letter, and draws each as a box.
    upright = [it for it in fonts if it.style == "normal" and "Last Resort" not in it.name]
    return sorted(upright, key=lambda font: ("Sans" not in font.name, font.name, font.fname))


@functools.lru_cache(maxsize=64)
def _letters(path: str) -> frozenset[int]:
    try:
        font = FT2Font(path)
    except (OSError, RuntimeError):
        return frozenset()
    return frozenset(font.get_charmap() if font.scalable else ())
