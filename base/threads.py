"""Do independent jobs on this machine's threads, or on any executor."""

import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor, as_completed, wait
from contextlib import ExitStack, suppress
from itertools import islice
from numbers import Integral
from typing import Protocol, TypeVar

from ._cluster import ClusterWork, is_dask
from .errors import InputError
from .limits import cores
from .progress import Stopped, stop_signals

Job = TypeVar("Job")
Result = TypeVar("Result")
Other = TypeVar("Other")
# A number of threads (None for one a core), or an executor such as a Dask client's.
Workers = int | Executor | None

_AHEAD = 4  # jobs handed out for each thread, which bounds the results that wait in memory
_AHEAD_ON_EXECUTOR = 512
_NICER = 10
_TICK = 0.2  # s


class Watcher(Protocol):
    """Looks into jobs while this machine's threads work on them."""

    def enter(self) -> None:
        """Run on each thread, before its first job."""

    def tick(self) -> None:
        """Run now and then, while a result is awaited."""

    def stop(self) -> None:
        """Make the jobs that are under way end soon, since nobody waits for them."""


def check_workers(workers: Workers) -> None:
    """Refuse `workers` unless it is None, an executor, or a whole number of at least 1."""
    if not (workers is None or isinstance(workers, Executor)) and (
        not isinstance(workers, Integral) or workers < 1
    ):
        raise InputError(f"workers must be at least 1, or an executor, not {workers!r}")


def in_order(
    work: Callable[[Job], Result],
    jobs: Iterable[Job],
    workers: Workers = None,
    watcher: Watcher | None = None,
) -> Iterator[Result]:
    """Yield each job's result in the jobs' order, whoever does them, so sums repeat exactly."""
    return _results(work, jobs, workers, lambda waiting: waiting[0], watcher)


def as_done(
    work: Callable[[Job], Result], jobs: Iterable[Job], workers: Workers = None
) -> Iterator[Result]:
    """Yield each job's result as soon as it is there."""
    return _results(work, jobs, workers, lambda waiting: next(as_completed(waiting)))


def _results(
    work: Callable[[Job], Result],
    jobs: Iterable[Job],
    workers: Workers,
    choose: Callable[[list[Future[Result]]], Future[Result]],
    watcher: Watcher | None = None,
) -> Iterator[Result]:
    check_workers(workers)
    waiting: list[Future[Result]] = []
    with ExitStack() as stack:
        if isinstance(workers, Executor):
            executor, ahead, watcher = workers, _AHEAD_ON_EXECUTOR, None
        else:
            threads = workers or cores()
            executor = ThreadPoolExecutor(threads, initializer=watcher.enter if watcher else None)
            executor, ahead = stack.enter_context(executor), _AHEAD * threads
        submit: Callable[[Job], Future[Result]] = lambda job: executor.submit(work, job)  # noqa: E731
        result: Callable[[Future[Result]], Result] = Future.result
        if is_dask(executor):
            cluster = ClusterWork(executor, work)
            submit, result = cluster.submit, cluster.result
        try:
            left = iter(jobs)
            while True:
                waiting += map(submit, islice(left, ahead - len(waiting)))
                if not waiting:
                    return
                chosen = choose(waiting)
                while watcher and wait([chosen], _TICK).not_done:
                    watcher.tick()
                yield result(chosen)
                waiting.remove(chosen)
        finally:
            for future in waiting:
                future.cancel()
            if watcher:
                watcher.stop()


def run_side_by_side(
    first: Callable[[], Result], second: Callable[[], Other]
) -> tuple[Result, Other]:
    """Do two things at once. If one fails, the other stops at its next progress.

    The first is the one that cannot be shared among cores, so the second gives way to it.
    """
    if cores() == 1:
        return first(), second()
    stop = threading.Event()
    signals = (*stop_signals.get(), stop)
    before = stop_signals.set(signals)
    with ThreadPoolExecutor(1, initializer=stop_signals.set, initargs=(signals,)) as side:
        side.submit(_give_way)
        other = side.submit(second)
        other.add_done_callback(lambda done: stop.set() if done.exception() else None)
        try:
            return first(), other.result()
        except Stopped:
            other.result()  # raises what the reason was
            raise
        finally:
            stop.set()
            stop_signals.reset(before)


def _give_way() -> None:
    """Lower the priority of this thread and of those that it starts, where threads have one."""
    if sys.platform == "linux":
        with suppress(OSError):
            os.nice(_NICER)
