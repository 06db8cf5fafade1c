"""Copies of this process, for work that holds the interpreter's lock or the compiler's."""

import multiprocessing
import os
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from .ending import uninterrupted
from .limits import cores
from .progress import Stopped, stop_signals


def can_fork() -> bool:
    """Tell whether a copy would be safe, and have a core to run on."""
    is_alone = threading.active_count() == 1 and not multiprocessing.parent_process()
    return sys.platform == "linux" and cores() > 1 and is_alone


def end_with_the_parent() -> None:
    """Call this in a copy, which would outlive a process that is killed, and keep its locks."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def rehearsed(work: Callable[[], object] | None) -> Iterator[Callable[[], None]]:
    """Let a copy do some work for what it leaves in the compiler's cache. Yield a wait for that.

    The copy says nothing, even if it fails: the work itself will.
    """
    if work is None or not can_fork():
        yield lambda: None
        return

    def rehearse() -> None:
        end_with_the_parent()
        warnings.simplefilter("ignore")
        with suppress(Exception):
            work()
        os._exit(0)

    def wait() -> None:
        while copy.is_alive():
            if any(signal.is_set() for signal in stop_signals.get()):
                raise Stopped
            copy.join(0.2)

    copy = multiprocessing.get_context("fork").Process(target=rehearse, daemon=True)
    try:
        with uninterrupted():  # the copy goes on holding signals back, and leaves them to us
            copy.start()
        yield wait
    finally:
        if copy.pid is not None:
            copy.kill()
            copy.join()
