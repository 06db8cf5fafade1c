"""Run an ensemble on all cores."""

import math
import secrets
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import xarray as xr

from ..model import InputError, Model
from ..model._record import described, new_result
from ..model._resources import cores, progress_bar, require_memory
from ..model._states import FUSING_MINUS, FUSING_PLUS, GONE, STATE_OF_MODE, mode_shares, rate_table
from . import _event, _event_fusion, _fixed_step
from ._fusion import OUT_OF_ROOM
from ._vesicle import Snapshots, world_of

# Independent vesicles that share one random stream. A change here changes what every seed gives.
_BLOCK = {"event": 4096, "fixed-step": 128}
_BYTES_A_RECORD = 40  # 27 stored, and room to write and compare them
_MAX_STEPS_A_VESICLE = 1e8


def check(model: Model) -> None:
    """Refuse, before any work, a run that cannot be done."""
    run = model.run
    _require_room(model, _room(model))
    fastest = rate_table(model.effective_rates).sum(axis=1).max()
    if run.engine == "fixed-step" and fastest * run.time_step > 1:
        raise InputError(
            f"run.time_step must be at most {1 / fastest:.3g} s at these rates: "
            "eq. 11 needs the probabilities of one step to sum to 1 or less"
        )
    pace = 1 / run.time_step if run.engine == "fixed-step" else fastest
    steps = run.times[-1] * (pace + 32 * model.motion.diffusion)
    if steps > _MAX_STEPS_A_VESICLE:
        raise InputError(
            f"one vesicle could take {steps:.1e} steps, and the limit is "
            f"{_MAX_STEPS_A_VESICLE:.0e}; shorten run.times, or check the rates and the diffusion"
        )


def simulate(model: Model, *, workers: int | None = None, progress: bool = False) -> xr.Dataset:
    """Simulate `run.replicates` cells, and return every vesicle at each of `run.times`.

    Without `run.seed`, one is drawn and recorded. A seed gives the same result on any number
    of `workers` (threads; by default one a core).
    """
    check(model)
    if workers is not None and workers < 1:
        raise InputError(f"workers must be at least 1, not {workers}")
    model = seeded(model)
    ensemble = _interacting if model.fusion.active else _independent
    return _as_dataset(model, ensemble(model, workers or cores(), progress))


def _independent(model: Model, workers: int, progress: bool) -> Snapshots:
    run, world, times = model.run, world_of(model), np.array(model.run.times)
    out = _empty(model, model.vesicles.count)
    total, block = run.replicates * model.vesicles.count, _BLOCK[run.engine]

    def work(number: int) -> int:
        share = number * block, min((number + 1) * block, total), _stream(model, number)
        if run.engine == "event":
            _event.run_independent(world, times, out, *share)
        else:
            _fixed_step.run_independent(world, times, run.time_step, out, *share)
        return 0

    _in_parallel(work, math.ceil(total / block), workers, progress)
    return out


def _interacting(model: Model, workers: int, progress: bool) -> Snapshots:
    run, world, times = model.run, world_of(model), np.array(model.run.times)

    def work(out: Snapshots, replicate: int) -> int:
        share = replicate, model.vesicles.count, _stream(model, replicate)
        if run.engine == "event":
            return _event_fusion.run_interacting(world, times, out, *share)
        return _fixed_step.run_interacting(world, times, run.time_step, out, *share)

    room = _room(model)
    while True:
        out = _empty(model, room)
        used = _in_parallel(partial(work, out), run.replicates, workers, progress)
        if OUT_OF_ROOM not in used:
            break
        room *= 2  # the same streams give the same replicates again
        _require_room(model, room)
    out = Snapshots(*(np.ascontiguousarray(array[..., : max(used)]) for array in out))
    gone = np.isnan(out.size)
    out.x[gone], out.y[gone], out.mode[gone], out.on_wall[gone] = np.nan, np.nan, GONE, False
    return out


def _in_parallel(work: Callable[[int], int], jobs: int, workers: int, progress: bool) -> list[int]:
    pool, results = ThreadPoolExecutor(workers), []
    try:
        with progress_bar("agents", jobs, progress) as bar:
            for result in pool.map(work, range(jobs)):
                results.append(result)
                bar.update()
    finally:
        pool.shutdown(cancel_futures=True)
    return results


def _room(model: Model) -> int:
    """Places for one replicate's vesicles: those that start, and a generous number of fragments."""
    vesicles, end = model.vesicles, model.run.times[-1]
    if model.fusion.fission == 0:
        return vesicles.count
    shares = mode_shares(model.effective_rates, (np.arange(32) + 0.5) * end / 32)
    in_state_3 = end * shares[:, [FUSING_PLUS, FUSING_MINUS]].sum(axis=1).mean()
    splits = model.fusion.fission * vesicles.count * vesicles.mean_size / 2 * in_state_3
    return vesicles.count + int(splits * (1.2 + 10 / math.sqrt(vesicles.count))) + 20


def _require_room(model: Model, room: int) -> None:
    run = model.run
    require_memory(
        _BYTES_A_RECORD * run.replicates * len(run.times) * room,
        f"{run.replicates:,} replicates of {room:,} vesicles at {len(run.times):,} times",
        "lower run.replicates or vesicles.count, or ask for fewer run.times",
    )


def seeded(model: Model) -> Model:
    """The model with a seed: its own, or a new one."""
    if model.run.seed is not None:
        return model
    return model.with_settings({"run.seed": secrets.randbits(31)})


def _stream(model: Model, number: int) -> np.random.Generator:
    seed = np.random.SeedSequence(model.run.seed, spawn_key=(number,))
    return np.random.Generator(np.random.SFC64(seed))


def _empty(model: Model, room: int) -> Snapshots:
    shape = (model.run.replicates, len(model.run.times), room)
    x, y, size = (np.full(shape, np.nan) for _ in range(3))
    return Snapshots(x, y, size, np.full(shape, GONE, np.int8), np.zeros(shape, bool))


def _as_dataset(model: Model, out: Snapshots) -> xr.Dataset:
    dims = "replicate time agent"
    np.add(out.x, model.cell.mtoc[0], out=out.x)
    np.add(out.y, model.cell.mtoc[1], out=out.y)
    state = np.append(STATE_OF_MODE, np.int8(GONE))[out.mode]
    return new_result(model, "agents", model.run.times).assign(
        x=described(dims, out.x, "x; NaN where the vesicle is gone", "um"),
        y=described(dims, out.y, "y; NaN where the vesicle is gone", "um"),
        size=described(dims, out.size, "size; NaN where the vesicle is gone"),
        state=described(dims, state, "index into state_names; -1 where the vesicle is gone"),
        mode=described(dims, out.mode, "index into mode_names; -1 where the vesicle is gone"),
        on_wall=described(dims, out.on_wall, "stalled at a wall, or bound to the membrane"),
    )
