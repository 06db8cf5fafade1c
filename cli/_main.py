"""Run a command, and turn errors into messages and exit statuses.

Nothing heavy is imported here, so that `--help` answers at once.
"""

import argparse
import atexit
import ctypes
import gc
import importlib
import math
import signal
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from ..base.ending import INTERRUPTED, end_at_once
from ..base.waiting import LONGEST_UNASKED, waiting_at_most
from ._console import spell_out_missing_letters
from ._parser import parser

BAD_INPUT, FAULT = 2, 3
_MOST_ARENAS = -8  # the number of that setting, M_ARENA_MAX
_LAST_WORDS = "vesicula: interrupted; earlier results are whole"


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one `vesicula` command, as the shell would.

    `--help`, `--version` and options that cannot be parsed raise SystemExit.

    Parameters
    ----------
    arguments
        The words after `vesicula`. By default they are those of the command line, and Ctrl-C or
        SIGTERM then ends the whole process at once.

    Returns
    -------
    int
        The exit status: 0 when done, 1 for the verdict `disagree` or a failed study, 2 for bad
        input, 3 for a fault in the program, and 130 if interrupted.
    """
    if arguments is None:
        _pool_freed_memory()
        end_at_once(_LAST_WORDS)
    spell_out_missing_letters()
    options = parser().parse_args(arguments)
    thresholds = gc.get_threshold()
    gc.set_threshold(50_000)  # the libraries' many objects are slow to go through
    atexit.unregister(gc.freeze)  # once, however often this is called
    atexit.register(gc.freeze)
    previous = signal.getsignal(signal.SIGTERM)
    if arguments is not None:
        signal.signal(signal.SIGTERM, signal.default_int_handler)
    patience = math.inf if getattr(options, "go_on", True) else LONGEST_UNASKED
    try:
        with warnings.catch_warnings(), waiting_at_most(patience):
            warnings.showwarning = _show_warning
            return _dispatch(options)
    except KeyboardInterrupt:
        print(f"\n{_LAST_WORDS}", file=sys.stderr)
        return INTERRUPTED
    finally:
        signal.signal(signal.SIGTERM, previous)
        gc.set_threshold(*thresholds)


def _pool_freed_memory() -> None:
    """The GNU C library keeps what a thread frees for that thread alone, unless it is told so."""
    if sys.platform == "linux":
        with suppress(AttributeError, OSError):  # another C library
            ctypes.CDLL(None).mallopt(_MOST_ARENAS, 1)


def _dispatch(options: argparse.Namespace) -> int:
    from ..base.errors import InputError
    from ..formats.results.staging import keeping_reservations
    from ..formats.understood import among_the_results

    try:
        home = importlib.import_module(options.home, __package__)
        with keeping_reservations(), among_the_results():
            return getattr(home, options.command)(options)
    except (InputError, OSError) as error:
        print(f"vesicula: error: {error}", file=sys.stderr)
    except MemoryError:
        print("vesicula: error: out of memory; make the run smaller", file=sys.stderr)
    except Exception:
        # Python would exit with 1, which scripts read as the verdict `disagree`.
        sys.excepthook(*sys.exc_info())
        return FAULT
    return BAD_INPUT


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"vesicula: warning: {message}", file=sys.stderr)
