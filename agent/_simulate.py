"""From a model to an ensemble of snapshots."""

import secrets

import numpy as np
import shapely
import xarray as xr

from ..model import MODES, InputError, Model
from ..model._origin import continued
from ..model._parallel import Workers, in_order
from ..model._record import described, new_result
from ..model._resources import progress_bar, require_memory
from ..model._states import GONE, STATE_OF_MODE, rate_table
from ._pieces import empty_snapshots, pieces, room, run_piece
from ._vesicle import Snapshots

BYTES_A_RECORD = 40  # 27 stored, and room to write and compare them
_MAX_STEPS_A_VESICLE = 1e8


def check(model: Model) -> None:
    """Refuse, before any work, a run that cannot be done."""
    _require_room(model, room(model))
    check_steps(model)


def check_steps(model: Model) -> None:
    run = model.run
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
    workers: Workers = None,
    progress: bool = False,
) -> xr.Dataset:
    """Simulate `run.replicates` cells, and return every vesicle at each of `run.times`.

    Without `run.seed`, one is drawn and recorded. A seed gives the same result on any number
    of `workers`: threads, by default one a core, or an executor such as a Dask client's. With
    `start`, an earlier ensemble, its replicates go on from its last time.
    """
    model, origin = continued(seeded(model), start, "agents")
    check(model)
    last = None if start is None else _last_snapshot(model, start)
    shape = model.run.replicates, len(model.run.times)
    count = model.vesicles.count if last is None else last.x.shape[1]
    out, used = empty_snapshots(*shape, count), count
    with progress_bar("agents", shape[0] * count, progress) as bar:
        for replicate, agent, batch in in_order(run_piece, pieces(model, origin, last), workers):
            used = max(used, agent.max() + 1)
            if used > out.x.shape[2]:  # fission has made more
                out = _widened(model, out, used + (used - count) // 2)
            for whole, part in zip(out, batch, strict=True):
                whole[replicate, :, agent] = part.T
            bar.update(np.count_nonzero(agent < count))
    out = Snapshots(*(np.ascontiguousarray(array[..., :used]) for array in out))
    return as_dataset(model, out).assign_attrs(origin._asdict())


def _widened(model: Model, out: Snapshots, places: int) -> Snapshots:
    _require_room(model, places)
    wider = empty_snapshots(*out.x.shape[:2], places)
    for whole, part in zip(wider, out, strict=True):
        whole[..., : part.shape[2]] = part
    return wider


def _last_snapshot(model: Model, start: xr.Dataset) -> Snapshots:
    kinds = empty_snapshots(0)._asdict().items()
    last = Snapshots(*(np.array(start[name].values[:, -1], like.dtype) for name, like in kinds))
    present = last.mode >= 0
    shapely.prepare(model.cell.cytosol)
    inside = shapely.intersects_xy(model.cell.cytosol, last.x[present], last.y[present])
    if not (inside.all() and (last.size[present] > 0).all() and last.mode.max() < len(MODES)):
        raise InputError(
            "the start has vesicles outside the cytosol, or with no valid mode or size"
        )
    size = np.where(present, last.size, np.nan)
    return last._replace(x=last.x - model.cell.mtoc[0], y=last.y - model.cell.mtoc[1], size=size)


def _require_room(model: Model, places: int) -> None:
    run = model.run
    require_memory(
        BYTES_A_RECORD * run.replicates * len(run.times) * places,
        f"{run.replicates:,} replicates of {places:,} vesicles at {len(run.times):,} times",
        "lower run.replicates or vesicles.count, ask for fewer run.times, or keep only counts (run "
        "--counts, or sweep)",
    )


def seeded(model: Model) -> Model:
    """The model with a seed: its own, or a new one."""
    if model.run.seed is not None:
        return model
    return model.with_settings({"run.seed": secrets.randbits(31)})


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
