"""Do independent jobs on this machine's threads, or on any executor."""

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor, as_completed
from contextlib import ExitStack
from itertools import islice
from numbers import Integral
from typing import TypeVar

from ._cluster import ClusterWork, is_dask
from .errors import InputError
from .limits import cores
from .progress import stop_signal

Job = TypeVar("Job")
Result = TypeVar("Result")
Other = TypeVar("Other")
# A number of threads (None for one a core), or an executor such as a Dask client's.
Workers = int | Executor | None

_AHEAD = 4  # jobs handed out for each thread, which bounds the results that wait in memory
_AHEAD_ON_EXECUTOR = 512


def check_workers(workers: Workers) -> None:
    """Refuse `workers` unless it is None, an executor, or a whole number of at least 1."""
    if not (workers is None or isinstance(workers, Executor)) and (
        not isinstance(workers, Integral) or workers < 1
    ):
        raise InputError(f"workers must be at least 1, or an executor, not {workers!r}")


def in_order(
    work: Callable[[Job], Result], jobs: Iterable[Job], workers: Workers = None
) -> Iterator[Result]:
    """Yield each job's result in the jobs' order, whoever does them, so sums repeat exactly."""
    return _results(work, jobs, workers, lambda waiting: waiting[0])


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
) -> Iterator[Result]:
    check_workers(workers)
    waiting: list[Future[Result]] = []
    with ExitStack() as stack:
        if isinstance(workers, Executor):
            executor, ahead = workers, _AHEAD_ON_EXECUTOR
        else:
            threads = workers or cores()
            executor, ahead = stack.enter_context(ThreadPoolExecutor(threads)), _AHEAD * threads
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
                yield result(chosen)
                waiting.remove(chosen)
        finally:
            for future in waiting:
                future.cancel()


def run_side_by_side(
    first: Callable[[], Result], second: Callable[[], Other]
) -> tuple[Result, Other]:
    """Do two things at once. If the first fails, the second stops at its next progress."""
    if cores() == 1:
        return first(), second()
    stop = threading.Event()
    with ThreadPoolExecutor(1, initializer=stop_signal.set, initargs=(stop,)) as side:
        try:
            other = side.submit(second)
            return first(), other.result()
        finally:
            stop.set()
