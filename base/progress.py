"""Progress bars, which also stop work that is no longer wanted."""

import sys
import threading
from contextvars import ContextVar

from tqdm import tqdm

from .waiting import Forecast


class Stopped(Exception):
    """Work has ended early, because the work beside it failed."""


# One of them is set when this thread's work is no longer wanted.
stop_signals: ContextVar[tuple[threading.Event, ...]] = ContextVar("stop_signals", default=())


class ProgressBar(tqdm):
    """A progress bar whose `update` raises `Stopped` once its work is no longer wanted."""

    monitor_interval = 0  # no thread of its own
    forecast: Forecast | None = None
    done = 0.0  # also while it is not shown

    def update(self, n: float = 1) -> None:
        if any(stop.is_set() for stop in stop_signals.get()):
            raise Stopped
        self.done += n
        if self.forecast:
            self.forecast.note(self.done / self.total)
        super().update(n)


def progress_bar(
    label: str, total: int, show: bool, forecast: Forecast | None = None
) -> ProgressBar:
    """Return a bar on standard error, redrawn seldom when that is a log file."""
    bar = ProgressBar(
        desc=label,
        total=total,
        disable=not show,
        mininterval=0.1 if sys.stderr.isatty() else 30,
        miniters=0,
        bar_format="{desc:<10}{percentage:3.0f}% |{bar:30}| {elapsed}<{remaining}",
    )
    bar.forecast = forecast
    return bar
