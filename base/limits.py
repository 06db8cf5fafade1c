"""What this machine can hold: its cores and its free memory."""

import ctypes
import gc
import os
import sys
from contextlib import suppress
from pathlib import Path

import psutil

from .errors import InputError

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_WORTH_A_SEARCH = 500e6  # bytes; a search for unused objects takes about a tenth of a second
_held_after_the_last = 0


def cores() -> int:
    """Return the cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def require_memory(needed: float, job: str, remedy: str) -> None:
    """Refuse a job that needs more bytes than are free."""
    if needed > _free_memory():
        release_memory()
    if needed > (free := _free_memory()):
        raise InputError(
            f"{job} would need about {needed / 1e9:,.1f} GB of memory, "
            f"and {free / 1e9:.1f} GB is free; {remedy}"
        )


def release_memory() -> None:
    """Release what is no longer used, if this process has grown much since that was last done.

    Python looks for cycles of dead objects by their number, so a few huge arrays can stay for
    long. And the GNU C library keeps freed memory that lies between blocks which are in use.
    """
    global _held_after_the_last
    process = psutil.Process()
    held = process.memory_info().rss
    if held > max(_held_after_the_last, _WORTH_A_SEARCH) + _WORTH_A_SEARCH:
        gc.collect()
        if sys.platform == "linux":
            with suppress(AttributeError, OSError):  # another C library
                ctypes.CDLL(None).malloc_trim(0)
        _held_after_the_last = process.memory_info().rss
    else:
        _held_after_the_last = min(_held_after_the_last, held)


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
