"""Users' text files, in whatever encoding and line ends they were saved with, packed or not."""

import codecs
import gzip
import io
import re
import warnings
import zlib
from pathlib import Path

from ...base.errors import InputError
from .foreign import refuse_foreign

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WESTERN = ("cp1252", "latin-1")
# Western words seldom have three accents in a row, and Ã before a sign is a remnant of UTF-8.
_NOT_WESTERN = re.compile(r"[^\x00-\x7f]{3}|Ã[\x80-\xbf]")
_HEAD = 8_000_000
_GZIP_MARK = b"\x1f\x8b"
_MICRO = re.compile(
    r"""
    (?: Ã‚Âµ | [Â¬]µ | Î¼ | Œº | [µμ] | ï¿½                 # as it is, or in the wrong code page
      | (?<![^\W_]) (?: [?\ufffd]{1,2} | æ ) (?=m(?![a-z])) # lost, or from DOS
      | \\{1,2} (?: u00b5 | u03bc | xc2\\xb5 | xb5 ) | <U\+(?: 00b5 | 03bc )> | %c2%b5
      | &(?: amp; )? (?: micro | mu | \#181 | \#956 | \#x0{0,2}b5 | \#x0?3bc );
      | \$?\\mu\$?[ ]?                                      # LaTeX
    )""",
    re.IGNORECASE | re.VERBOSE,
)


def read_text(path: Path, max_bytes: int) -> str:
    """Return the file's text, unpacked if it is gzip, with every line ending in a line feed."""
    data = _read_bytes(path, max_bytes)
    refuse_foreign(path, data[:64])
    text, encoding = _decode(data)
    if text is None or "\0" in text:
        raise InputError(f"{path} is not a text file, nor of another format that is read")
    if encoding in _WESTERN and _NOT_WESTERN.search(text):
        warnings.warn(
            f"{path} is not in UTF-8 and is read as Western text, so names in it may be garbled "
            "(numbers are not); save it as UTF-8",
            stacklevel=1,
        )
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def first_lines(path: Path) -> str:
    """Return the whole lines of about the first 8 MB, or nothing if the file is not text."""
    try:
        with path.open("rb") as file:
            is_packed = file.read(2) == _GZIP_MARK
        with gzip.open(path) if is_packed else path.open("rb") as stream:
            data = stream.read(_HEAD)
    except (OSError, EOFError, zlib.error):
        return ""
    text = (_decode(data)[0] or "").replace("\ufeff", "").replace("\r", "\n")
    if len(data) < _HEAD:
        return text
    # One line of molpos may be longer still. It is cut after six coordinates, or a multiple.
    whole, _, rest = text.rpartition("\n")
    fields = rest.replace(",", " ").split()[:-1]
    return f"{whole}\n{' '.join(fields[:601])}" if len(fields) > 601 else whole


def with_plain_micro(text: str) -> str:
    """Write u for the µ of µm, however it was escaped or mangled between code pages."""
    return _MICRO.sub("u", text)


def _read_bytes(path: Path, max_bytes: int) -> bytes:
    """The limit holds for the unpacked bytes too, and no more than that is ever unpacked."""
    try:
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    limit = f"the limit of {max_bytes / 1e6:g} MB"
    if len(data) > max_bytes:
        raise InputError(f"{path} is larger than {limit}")
    if not data.startswith(_GZIP_MARK):
        return data
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as packed:
            data = packed.read(max_bytes + 1)
    except (OSError, EOFError, zlib.error):
        raise InputError(f"{path} is a gzip file that is damaged or cut short") from None
    if len(data) > max_bytes:
        raise InputError(f"{path} is larger than {limit} when unpacked")
    return data


def _decode(data: bytes) -> tuple[str | None, str]:
    """Return the text, or None if the bytes are none, and its encoding."""
    encodings = [name for mark, name in _MARKS if data.startswith(mark)][:1]
    if not encodings and data[:1000].count(0) > len(data[:1000]) / 4:
        encodings = [
            "utf-16-le" if data[1:1000:2].count(0) > data[:1000:2].count(0) else "utf-16-be"
        ]
    # A legacy code page cannot be told from the bytes. Digits and keywords are the same in all.
    for encoding in encodings or ["utf-8", *_WESTERN]:
        try:
            return data.decode(encoding), encoding
        except UnicodeDecodeError:
            continue
    return None, ""
