"""A Dask cluster to work on: a running one, or processes on this machine."""

import logging
import multiprocessing
import os
import shutil
import signal
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from multiprocessing import resource_tracker
from typing import Any
from unittest.mock import patch

from ..base.ending import if_ended
from ..base.errors import InputError
from ..base.threads import Workers, check_workers

_LOOPBACK = "127.0.0.1"
_MAX_WORKERS = 256
_CONNECT_SECONDS = 10


@contextmanager
def started_workers(count: int | None, scheduler: str | None) -> Iterator[Workers]:
    """Start `count` local Dask workers, or join the `scheduler` at that address.

    With neither, the workers are this machine's threads: Dask is not loaded and no port is opened.
    """
    check_workers(count)
    if count is None and scheduler is None:
        yield None
        return
    if (count or 0) > _MAX_WORKERS:
        raise InputError(f"--workers is at most {_MAX_WORKERS}; for a cluster use --scheduler")
    try:
        import distributed
    except ImportError:
        missing = "Dask is not installed (install vesicula with its extra: pip install '.[dask]')"
        if scheduler:
            raise InputError(f"--scheduler cannot be used: {missing}") from None
        warnings.warn(f"{missing}, so the workers are threads", stacklevel=1)
        yield count
        return
    logging.getLogger("distributed").setLevel(logging.ERROR)
    with ExitStack() as stack:
        address = scheduler or stack.enter_context(_local_cluster(count or 1))
        try:
            # As the default client, it would make xarray ask the scheduler for its file locks.
            client = stack.enter_context(
                distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
            )
        except (OSError, ValueError) as error:
            raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
        if not client.nthreads():
            warnings.warn("the scheduler has no workers yet; waiting for them", stacklevel=1)
        try:
            yield client.get_executor(pure=False)
        except distributed.KilledWorker:
            raise InputError("one job has killed several workers; do they lack memory?") from None


@contextmanager
def _local_cluster(workers: int) -> Iterator[Any]:
    import distributed

    def tidy() -> None:
        for worker in multiprocessing.active_children():
            worker.kill()
        shutil.rmtree(scratch, ignore_errors=True)

    with tempfile.TemporaryDirectory() as scratch, if_ended(tidy):
        with _shielding_children():
            cluster = distributed.LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host=_LOOPBACK,
                dashboard_address=None,
                scheduler_kwargs={"dashboard_address": f"{_LOOPBACK}:0", "dashboard": False},
                worker_dashboard_address=f"{_LOOPBACK}:0",
                local_directory=scratch,
                memory_limit=None,
                silence_logs=logging.ERROR,
            )
        with cluster:
            yield cluster


@contextmanager
def _shielding_children() -> Iterator[None]:
    """Processes that start here leave Ctrl-C to this one, which stops them."""
    if not hasattr(signal, "pthread_sigmask"):
        previous = signal.signal(signal.SIGINT, signal.SIG_IGN)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, previous)
        return
    # Python's helper that frees the workers' locks after a kill would complain of doing so. It
    # also lifts the mask when it starts, so it starts first.
    with patch.dict(os.environ, PYTHONWARNINGS="ignore"):
        resource_tracker.ensure_running()
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
