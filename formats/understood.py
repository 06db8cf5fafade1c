"""Say in one line how a user's file was read, so that a wrong reading is seen at once."""

import logging
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from ..base.names import printable

_LOG = logging.getLogger("vesicula.formats")
_MOST_COLUMNS = 12


class _Printer(logging.Handler):
    is_a_result = False

    def emit(self, record: logging.LogRecord) -> None:
        print(record.getMessage(), file=sys.stdout if self.is_a_result else sys.stderr)


_LOG.addHandler(_PRINTER := _Printer())
_LOG.setLevel(_LOG.level or logging.INFO)
_LOG.propagate = False


@contextmanager
def among_the_results() -> Iterator[None]:
    """Within this block, print the lines on standard output, as a command does."""
    _PRINTER.is_a_result = True
    try:
        yield
    finally:
        _PRINTER.is_a_result = False


def say_understood(path: Path, form: str, columns: Iterable[str], unit: str, held: str) -> None:
    """Print a file's format, the columns that are used, the unit, and how much it holds."""
    names = [name[:40] for name in dict.fromkeys(columns)]
    used = ", ".join(names[:_MOST_COLUMNS]) + ", …" * (len(names) > _MOST_COLUMNS)
    parts = form, used and f"columns {used}", unit, held
    _LOG.info("%s", printable(f"Read {path.name}: {'; '.join(filter(None, parts))}"))


def counted(number: int, thing: str) -> str:
    """Write a number of things, as in '1 frame' or '1,200 vesicles'."""
    return f"{number:,} {thing}{'s' * (number != 1)}"


def in_units_of(microns: float) -> str:
    """Name the unit of a file's lengths, given the µm in one."""
    return "lengths in µm" if microns == 1 else f"lengths in units of {microns:g} µm"
