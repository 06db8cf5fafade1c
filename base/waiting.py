"""Say before long work how long it will take, and refuse what is too long."""

import math
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from .errors import InputError

WORTH_SAYING = 180.0  # s
LONGEST_UNASKED = 12 * 3600.0  # s, for a command without --go-on

_WATCHED_FOR = 2.0  # s, before the pace so far is believed
_limit = math.inf


@contextmanager
def waiting_at_most(seconds: float) -> Iterator[None]:
    """Within this block, on any thread, refuse work that is expected to take longer."""
    global _limit
    before, _limit = _limit, seconds
    try:
        yield
    finally:
        _limit = before


def is_refused(seconds: float) -> bool:
    """Tell whether so long a wait is past the limit."""
    return seconds > _limit


def expect_wait(seconds: float, job: str, remedy: str) -> None:
    """Warn of a wait of over a few minutes, and refuse one that is past the limit."""
    if is_refused(seconds):
        raise InputError(
            f"{job} would take about {in_words(seconds)}, and the limit is {in_words(_limit)}. To "
            f"shorten that, {remedy}. To wait for it all the same, give --go-on"
        )
    if seconds > WORTH_SAYING:
        words = f"{job} will take about {in_words(seconds)}. To shorten that, {remedy}"
        warnings.warn(words, stacklevel=1)


class Forecast:
    """Tells of a long wait once, from the pace of a job's first seconds."""

    def __init__(self, job: str, remedy: str, times: float = 1.0) -> None:
        """The whole wait is `times` that for the work which is watched."""
        self._job, self._remedy, self._times = job, remedy, times
        self._first: tuple[float, float] | None = None

    def note(self, share: float) -> None:
        """Take the share that is done. The clock starts with the first, after any compiling."""
        if not (share and self._times):
            return
        self._first = self._first or (time.monotonic(), share)
        spent, done = time.monotonic() - self._first[0], share - self._first[1]
        if spent > _WATCHED_FOR and done > 0:
            seconds, self._times = self._times * spent / done, 0.0
            expect_wait(seconds, self._job, self._remedy)


def in_words(seconds: float) -> str:
    """Return a duration to two digits at most, in the unit that suits it."""
    for unit, length in (("years", 3.156e7), ("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{float(f'{round(seconds / length):.2g}'):,.0f} {unit}"
    return f"{seconds:.0f} seconds"
