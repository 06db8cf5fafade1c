"""End the whole process at once on Ctrl-C or SIGTERM, whatever its threads are doing.

Python takes a signal only on the main thread, and only between its own instructions, so a long
compiled call puts it off. Here another thread takes it, tidies up, and ends the process.
"""

import _thread
import os
import signal
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

INTERRUPTED = 130
_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_PATIENCE = 1.5  # s, for what must not be cut in two

_whole = threading.RLock()
_tidying: list[Callable[[], object]] = []


def end_at_once(last_words: str) -> None:
    """From now on, a signal ends the process with these words on standard error."""
    reader, writer = socket.socketpair()
    writer.setblocking(False)

    def watch(_: socket.socket) -> None:
        while reader.recv(1)[0] not in _SIGNALS:
            pass
        _whole.acquire(timeout=_PATIENCE)
        for tidy in _tidying[::-1]:
            with suppress(Exception):
                tidy()
        say(last_words)
        os._exit(INTERRUPTED)

    # It holds no lock while it waits, so `threading` need not count it against forking.
    _thread.start_new_thread(watch, (writer,))
    signal.set_wakeup_fd(writer.fileno())
    for number in _SIGNALS:
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, lambda *_: threading.Event().wait())  # and so starts nothing new


def say(words: str) -> None:
    """Write a line to standard error, even if another thread is stuck in the middle of that."""
    with suppress(OSError):
        os.write(2, f"\n{words}\n".encode(errors="replace"))


@contextmanager
def if_ended(tidy: Callable[[], object]) -> Iterator[None]:
    """Call `tidy` first, if a signal ends the process within this block."""
    _tidying.append(tidy)
    try:
        yield
    finally:
        _tidying.remove(tidy)


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold back Ctrl-C and SIGTERM until the end of this short block."""
    held: list[int] = []
    handlers = {
        number: signal.signal(number, lambda number, _: held.append(number))
        for number in _SIGNALS
        if threading.current_thread() is threading.main_thread()
        and signal.getsignal(number) != signal.SIG_IGN
    }
    try:
        with _whole:
            yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for caught in held:
            signal.raise_signal(caught)
