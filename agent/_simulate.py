"""From a model to an ensemble of snapshots."""

import math
import secrets

import numpy as np
import shapely
import xarray as xr

from ..model import MODES, InputError, Model
from ..model._origin import continued
from ..model._record import described, new_result
from ..model._resources import cores, require_memory
from ..model._states import FUSING_MINUS, FUSING_PLUS, GONE, STATE_OF_MODE, mode_shares, rate_table
from ._ensemble import Ensemble
from ._vesicle import Snapshots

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


def simulate(
    model: Model,
    *,
    start: xr.Dataset | None = None,
    workers: int | None = None,
    progress: bool = False,
) -> xr.Dataset:
    """Simulate `run.replicates` cells, and return every vesicle at each of `run.times`.

    Without `run.seed`, one is drawn and recorded. A seed gives the same result on any number
    of `workers` (threads; by default one a core). With `start`, an earlier ensemble, its
    replicates go on from its last time.
    """
    model, origin = continued(seeded(model), start, "agents")
    check(model)
    if workers is not None and workers < 1:
        raise InputError(f"workers must be at least 1, not {workers}")
    ensemble = Ensemble(model, _last_snapshot(model, start), origin, workers or cores(), progress)
    room = ensemble.count + _room(model) - model.vesicles.count
    run = ensemble.interacting if model.fusion.active else ensemble.independent
    while True:
        _require_room(model, room)
        if (out := run(empty_snapshots(model, room))) is not None:
            return as_dataset(model, out).assign_attrs(origin._asdict())
        room *= 2  # the same streams give the same replicates again


def _last_snapshot(model: Model, start: xr.Dataset | None) -> Snapshots:
    blank = Snapshots(*(array[:0].copy() for array in empty_snapshots(model, 0)))
    if start is None:
        return blank
    last = Snapshots(
        *(
            np.array(start[name].values[:, -1:], like.dtype)
            for name, like in blank._asdict().items()
        )
    )
    present = last.mode >= 0
    shapely.prepare(model.cell.cytosol)
    inside = shapely.intersects_xy(model.cell.cytosol, last.x[present], last.y[present])
    if not (inside.all() and (last.size[present] > 0).all() and last.mode.max() < len(MODES)):
        raise InputError(
            "the start has vesicles outside the cytosol, or with no valid mode or size"
        )
    size = np.where(present, last.size, np.nan)
    return last._replace(x=last.x - model.cell.mtoc[0], y=last.y - model.cell.mtoc[1], size=size)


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


def empty_snapshots(model: Model, room: int) -> Snapshots:
    shape = (model.run.replicates, len(model.run.times), room)
    x, y, size = (np.full(shape, np.nan) for _ in range(3))
    return Snapshots(x, y, size, np.full(shape, GONE, np.int8), np.zeros(shape, bool))


def as_dataset(model: Model, out: Snapshots) -> xr.Dataset:
    """Takes over `out`, and moves it from the MTOC's frame into the cell's."""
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
