"""Share an ensemble between threads, each piece with random numbers of its own."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from ..model import Model
from ..model._origin import Origin
from ..model._resources import progress_bar
from ..model._states import GONE
from . import _event, _event_fusion, _fixed_step
from ._fusion import OUT_OF_ROOM
from ._vesicle import Snapshots, world_of

# Independent vesicles that share one random stream. A change here changes what every seed gives.
_BLOCK = {"event": 4096, "fixed-step": 128}


class Ensemble:
    """Fills snapshots for one model. An empty `start` means the membrane, at t = 0."""

    def __init__(
        self, model: Model, start: Snapshots, origin: Origin, workers: int, progress: bool
    ) -> None:
        self._run, self._origin, self._workers, self._progress = (
            model.run,
            origin,
            workers,
            progress,
        )
        self._setting = world_of(model), start, np.subtract(model.run.times, origin.start_time)
        self.count = start.x.shape[2] if len(start.x) else model.vesicles.count

    def independent(self, out: Snapshots) -> Snapshots:
        total, block = self._run.replicates * self.count, _BLOCK[self._run.engine]

        def work(number: int) -> int:
            share = number * block, min((number + 1) * block, total), self._stream(number)
            if self._run.engine == "event":
                _event.run_independent(*self._setting, out, *share)
            else:
                _fixed_step.run_independent(*self._setting, self._run.time_step, out, *share)
            return self.count

        self._in_parallel(work, math.ceil(total / block))
        return out

    def interacting(self, out: Snapshots) -> Snapshots | None:
        """None if `out` has too little room for the fragments."""

        def work(replicate: int) -> int:
            share = replicate, self.count, self._stream(replicate)
            if self._run.engine == "event":
                return _event_fusion.run_interacting(*self._setting, out, *share)
            return _fixed_step.run_interacting(*self._setting, self._run.time_step, out, *share)

        used = self._in_parallel(work, self._run.replicates)
        if OUT_OF_ROOM in used:
            return None
        out = Snapshots(*(np.ascontiguousarray(array[..., : max(used)]) for array in out))
        gone = np.isnan(out.size)
        out.x[gone], out.y[gone], out.mode[gone], out.on_wall[gone] = np.nan, np.nan, GONE, False
        return out

    def _stream(self, number: int) -> np.random.Generator:
        key = (number, self._origin.generation) if self._origin.generation else (number,)
        return np.random.Generator(
            np.random.SFC64(np.random.SeedSequence(self._run.seed, spawn_key=key))
        )

    def _in_parallel(self, work: Callable[[int], int], jobs: int) -> list[int]:
        pool, results = ThreadPoolExecutor(self._workers), []
        try:
            with progress_bar("agents", jobs, self._progress) as bar:
                for result in pool.map(work, range(jobs)):
                    results.append(result)
                    bar.update()
        finally:
            pool.shutdown(cancel_futures=True)
        return results
