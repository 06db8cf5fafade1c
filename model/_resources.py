"""What this machine can hold, and progress bars for what it runs."""

import os
import sys
import threading
from contextvars import ContextVar
from pathlib import Path

import psutil
from tqdm import tqdm

from ._errors import InputError

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def require_memory(needed: float, job: str, remedy: str) -> None:
    """Refuse a job that needs more bytes than are free."""
    free = _free_memory()
    if needed > free:
        raise InputError(
            f"{job} would need about {needed / 1e9:,.1f} GB of memory, "
            f"and {free / 1e9:.1f} GB is free; {remedy}"
        )


def _free_memory() -> int:
    limits = [psutil.virtual_memory().available]
    for path in map(Path, _CONTAINER_LIMITS):
        if os.access(path, os.R_OK) and (text := path.read_text().strip()).isdigit():
            limits.append(int(text))
    if hasattr(psutil, "RLIMIT_AS"):
        process = psutil.Process()
        if (ceiling := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
            limits.append(ceiling - process.memory_info().vms)
    return min(limits)


class Stopped(Exception):
    """Work on a side thread has ended early, because the work beside it failed."""


# On a side thread: set when its work is no longer wanted.
stop_signal: ContextVar[threading.Event | None] = ContextVar("stop_signal", default=None)


class ProgressBar(tqdm):
    monitor_interval = 0  # no thread of its own

    def update(self, n: int = 1) -> None:
        if (stop := stop_signal.get()) and stop.is_set():
            raise Stopped
        super().update(n)


def progress_bar(label: str, total: int, show: bool) -> ProgressBar:
    """A bar on standard error, redrawn seldom when that is a log file."""
    return ProgressBar(
        desc=label,
        total=total,
        disable=not show,
        mininterval=0.1 if sys.stderr.isatty() else 30,
        miniters=1,
        bar_format="{desc:<10}{percentage:3.0f}% |{bar:30}| {elapsed}<{remaining}",
    )
