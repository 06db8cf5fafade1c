"""Users' names on figures: never read as mathematics, and in a font that has their letters."""

import textwrap
from collections.abc import Iterable
from functools import cache

from matplotlib import font_manager, rcParams
from matplotlib.figure import Figure
from matplotlib.text import Text

from ...base.names import printable

_NO_WIDTH = "\u200b"  # before an underscore, since a legend drops a label that starts with one


def literal(text: str, width: int | None = None) -> str:
    """Escape a user's text for Matplotlib, and break it into lines of `width` letters."""
    text = printable(text[:64])
    if width:
        text = textwrap.fill(text, width)
    return _NO_WIDTH * text.startswith("_") + text.replace("$", r"\$")


def can_draw(text: str) -> bool:
    """Whether the installed fonts have all the letters of a text."""
    return all(_family_with(letter) for letter in _lacking(text))


def use_fonts_for(figure: Figure, names: Iterable[str]) -> None:
    """Let a figure's text fall back on other fonts, if its own lacks letters of these names."""
    families = {_family_with(letter) for letter in _lacking("".join(names))} - {""}
    for text in figure.findobj(Text) if families else ():
        text.set_fontfamily([*rcParams["font.family"], *sorted(families)])


def _lacking(text: str) -> set[str]:
    if text.isascii():
        return set()
    usual = _letters_of(font_manager.findfont(font_manager.FontProperties()))
    return {letter for letter in text if ord(letter) not in usual}


@cache
def _letters_of(font_file: str) -> frozenset[int]:
    try:
        return frozenset(font_manager.get_font(font_file).get_charmap())
    except (OSError, RuntimeError):  # a font that is listed, but gone or unreadable
        return frozenset()


@cache
def _family_with(letter: str) -> str:
    """The name of an installed font that has the letter, or "" if there is none."""
    for font in font_manager.fontManager.ttflist:
        is_plain = font.style == "normal" and font.weight in (400, "normal")
        if is_plain and "Last" not in font.name and ord(letter) in _letters_of(font.fname):
            return font.name  # the "Last Resort" fonts have only a box for each letter
    return ""
