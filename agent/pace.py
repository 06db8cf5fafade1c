"""Watch agents while they run: show their progress, foresee a long wait, and stop them."""

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from contextvars import ContextVar

import numpy as np

from ..base.limits import cores
from ..base.progress import ProgressBar, Stopped, progress_bar
from ..base.threads import Job, Result, Workers, in_order
from ..base.waiting import Forecast, expect_wait, is_refused
from ..model import Model
from ..model.formulas.expression import ONE
from ..model.kinetics import kinetics_of

_SECONDS_A_STEP = 6e-8
_MAY_BE_FASTER = 5.0  # times


def watched(
    work: Callable[[Job], Result],
    jobs: Iterable[Job],
    vesicles: tuple[int, Callable[[Result], int]],
    workers: Workers,
    progress: bool,
    forecast: Forecast,
) -> Iterator[Result]:
    """Yield the jobs' results in order. `vesicles` has the number in all, and that in a result."""
    with progress_bar("agents", vesicles[0], progress, forecast) as bar:
        watcher, finished = _Watcher(bar), 0
        for result in in_order(work, jobs, workers, watcher):
            finished += vesicles[1](result)
            watcher.tick(finished)
            yield result


def forecast_for(model: Model, times: float = 1.0, length: str = "shorten run.times") -> Forecast:
    """Return the forecast for a model's agents, or for so many `times` their work."""
    return Forecast("the agents", _remedy(model, length), times)


def _remedy(model: Model, length: str) -> str:
    steps = "raise run.time_step" if model.run.engine == "fixed-step" else "slow the fastest rates"
    return ", ".join(
        filter(None, ["lower run.replicates or vesicles.count", length, f"or {steps}"])
    )


def refuse_endless(model: Model, workers: Workers, start_time: float = 0.0) -> None:
    """Refuse at once a run whose transitions alone would take far too long."""
    kinetics, run = kinetics_of(model), model.run
    if isinstance(workers, Executor) or kinetics.has_sinks or model.fusion.active:
        return  # only its pace will tell
    exits = np.zeros((len(kinetics.modes), len(kinetics.epoch_starts)))
    for jump in kinetics.jumps:  # a formula's peak may be too narrow to cost anything
        exits[jump.source] += jump.rates * kinetics.highest_factor(jump) * (jump.formula == ONE)
    slowest = exits[kinetics.reachable[:-1]].min(axis=0)
    steps = slowest @ kinetics.epoch_lengths(start_time, run.times[-1])
    if run.engine == "fixed-step":
        steps = (run.times[-1] - start_time) / run.time_step
    seconds = _SECONDS_A_STEP * steps * run.replicates * model.vesicles.count / cores()
    if is_refused(seconds / _MAY_BE_FASTER):
        expect_wait(seconds, "the agents", _remedy(model, "shorten run.times"))


class _Watcher:
    """Reads and writes the `watch` of each thread's roster."""

    def __init__(self, bar: ProgressBar) -> None:
        self._bar, self._is_stopped = bar, False
        self._threads: dict[int, tuple[int, int, np.ndarray]] = {}  # vesicles before; now

    def enter(self) -> None:
        _watcher.set(self)

    def follow(self, watch: np.ndarray, vesicles: int) -> None:
        before, latest, _ = self._threads.get(threading.get_ident(), (0, 0, watch))
        self._threads[threading.get_ident()] = before + latest, vesicles, watch
        if self._is_stopped:
            raise Stopped

    def tick(self, finished: int = 0) -> None:
        threads = list(self._threads.values())
        done = sum(before + now * watch[0] for before, now, watch in threads)
        self._bar.update(max(min(max(done, finished), self._bar.total) - self._bar.done, 0))

    def stop(self) -> None:
        self._is_stopped = True
        for *_, watch in list(self._threads.values()):
            watch[1] = 1


_watcher: ContextVar[_Watcher | None] = ContextVar("watcher", default=None)


def new_watch(vesicles: int) -> np.ndarray:
    """Return the `watch` for a roster of so many vesicles, in view of this thread's watcher."""
    watch = np.zeros(2)
    if watcher := _watcher.get():
        watcher.follow(watch, vesicles)
    return watch
