"""Hand jobs to a Dask cluster, whose workers may hold other code, and which may go away."""

import pickle
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Executor, Future
from contextlib import contextmanager
from typing import Any

from .errors import InputError
from .provenance import code_version


class SchedulerLost(ConnectionError):
    """The Dask scheduler no longer answers."""


def is_dask(workers: object) -> bool:
    """Return whether `workers` is the executor of a Dask client, without importing Dask."""
    return isinstance(workers, Executor) and type(workers).__module__.startswith("distributed.")


class ClusterWork:
    """One function, with the arguments that all its jobs share, on a Dask client's executor.

    The function travels to the scheduler once, and not with every job. It and the jobs travel
    as bytes, which a worker unpacks only after it has found that it holds the same vesicula.
    """

    def __init__(self, executor: Any, work: Callable[[Any], Any]) -> None:
        self._executor, self._client = executor, executor._client
        with self._watching():
            # As a task's result it is made again if its worker dies; scattered data would be lost.
            self._work = self._client.submit(bytes, pickle.dumps(work), pure=False)

    def submit(self, job: object) -> Future:
        """Start one job."""
        with self._watching():
            return self._executor.submit(
                _checked_call(), code_version(), self._work, pickle.dumps(job), pure=False
            )

    def result(self, future: Future) -> Any:
        """Wait for a job's result, and refuse it if its worker holds other code."""
        with self._watching():
            version, result = future.result()
        if version != code_version():
            raise InputError(
                f"a Dask worker has {version}, and this is {code_version()}; their results could "
                "differ, so install the same vesicula on every worker and restart them"
            )
        return result

    @contextmanager
    def _watching(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # a closed client raises errors of many kinds
            if self._client.status == "running" and not isinstance(error, CancelledError):
                raise
            raise SchedulerLost(
                "the Dask scheduler was lost, or cancelled the work. Earlier results, and the "
                "finished parts of a sweep, are kept. To go on, start the scheduler again and "
                "repeat the command, or leave out --scheduler to work on this machine"
            ) from None


def _checked_call() -> Callable[[str, bytes, bytes], tuple[str, Any]]:
    """A local function, which Dask sends whole, so that it runs even on a worker without ours."""
    home, name = code_version.__module__, code_version.__name__

    def vesicula_job(expected: str, work: bytes, job: bytes) -> tuple[str, Any]:
        import importlib

        try:
            version = getattr(importlib.import_module(home), name)()
        except (ImportError, AttributeError):
            version = "no vesicula, or one of another release"
        return version, pickle.loads(work)(pickle.loads(job)) if version == expected else None

    return vesicula_job
