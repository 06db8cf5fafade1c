"""Text for a console or a redirected stream that lacks Greek letters, as on Windows."""

import codecs
import io
import sys
import unicodedata

_HANDLER = "vesicula-spell-out"
_SIGNS = {"−": "-", "–": "-", "∞": "inf", "≤": "<=", "≥": ">=", "±": "+/-", "×": "x", "·": "*"}
_SIGNS |= {"µ": "u", "…": "...", "→": "->", "“": '"', "”": '"', "’": "'", "²": "^2"}


def spell_out_missing_letters() -> None:
    """Make standard output and error write Omega5 for Ω₅ where their encoding lacks it."""
    codecs.register_error(_HANDLER, _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_HANDLER)


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(map(_in_ascii, error.object[error.start : error.end])), error.end


def _in_ascii(letter: str) -> str:
    """A sign's usual stand-in, a Greek letter's name, a subscript's digit, or else its code."""
    if letter in _SIGNS:
        return _SIGNS[letter]
    name = unicodedata.name(letter, "").split()
    if len(name) == 4 and name[0] == "GREEK":
        return name[3].title() if name[1] == "CAPITAL" else name[3].lower()
    return unicodedata.normalize("NFKC", letter).encode("ascii", "backslashreplace").decode()
