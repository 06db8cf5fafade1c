"""Do independent jobs on this machine's threads, or on any executor."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack
from numbers import Integral
from typing import TypeVar

from ._errors import InputError
from ._resources import cores

Job = TypeVar("Job")
Result = TypeVar("Result")
# A number of threads (None for one a core), or an executor such as a Dask client's.
Workers = int | Executor | None

_AHEAD = 4  # jobs handed out for each thread, which bounds the results that wait in memory
_AHEAD_ON_EXECUTOR = 512


def check_workers(workers: Workers) -> None:
    if not (workers is None or isinstance(workers, Executor)) and (
        not isinstance(workers, Integral) or workers < 1
    ):
        raise InputError(f"workers must be at least 1, or an executor, not {workers!r}")


def in_order(
    work: Callable[[Job], Result], jobs: Iterable[Job], workers: Workers = None
) -> Iterator[Result]:
    """Each job's result, in the jobs' order whoever does them, so that sums come out the same."""
    check_workers(workers)
    waiting: deque[Future[Result]] = deque()
    with ExitStack() as stack:
        if isinstance(workers, Executor):
            executor, ahead = workers, _AHEAD_ON_EXECUTOR
        else:
            threads = workers or cores()
            executor, ahead = stack.enter_context(ThreadPoolExecutor(threads)), _AHEAD * threads
        try:
            for job in jobs:
                waiting.append(executor.submit(work, job))
                if len(waiting) >= ahead:
                    yield waiting.popleft().result()
            while waiting:
                yield waiting.popleft().result()
        finally:
            for future in waiting:
                future.cancel()
