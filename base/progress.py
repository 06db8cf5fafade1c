"""Progress bars, which also stop work that is no longer wanted."""

import sys
import threading
from contextvars import ContextVar

from tqdm import tqdm


class Stopped(Exception):
    """Work on a side thread has ended early, because the work beside it failed."""


# On a side thread: set when its work is no longer wanted.
stop_signal: ContextVar[threading.Event | None] = ContextVar("stop_signal", default=None)


class ProgressBar(tqdm):
    """A progress bar whose `update` raises `Stopped` once its work is no longer wanted."""

    monitor_interval = 0  # no thread of its own

    def update(self, n: int = 1) -> None:
        if (stop := stop_signal.get()) and stop.is_set():
            raise Stopped
        super().update(n)


def progress_bar(label: str, total: int, show: bool) -> ProgressBar:
    """Return a bar on standard error, redrawn seldom when that is a log file."""
    return ProgressBar(
        desc=label,
        total=total,
        disable=not show,
        mininterval=0.1 if sys.stderr.isatty() else 30,
        miniters=1,
        bar_format="{desc:<10}{percentage:3.0f}% |{bar:30}| {elapsed}<{remaining}",
    )
