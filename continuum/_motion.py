"""The long-time drift and diffusivity along a microtubule, from the table of rates."""

import math

import numpy as np
import xarray as xr

from ..base.variables import data_variable
from ..geometry.cell import typical_ray_length
from ..model import Model
from ..model.kinetics import kinetics_of
from ..model.open_cytosol import in_open_cytosol
from ..model.results import new_result

_AMPLY = 5.0  # times the mixing length or time


def effective_motion(model: Model, *, time: float = math.inf) -> xr.Dataset:
    """Return the drift and the diffusivity along a microtubule, after many changes of state.

    They hold far from the walls. So a profile counts with its factor at great distances, and
    transitions that take a vesicle out of the cytosol are left out, as are fusion and fission.
    If the states fall into sets that never exchange vesicles, an InputError names them.

    Parameters
    ----------
    model
        Any model with a state in the cytosol.
    time
        For a scheme with schedules, the time in s whose rates count. By default, the last ones do.

    Returns
    -------
    xarray.Dataset
        `drift` in µm/s, positive away from the MTOC; `diffusivity` along the microtubule and
        `diffusivity_across` it, in µm²/s; and each `mode`'s `share` of the time. A vesicle forgets
        its state in the `mixing_time` (s), over the `mixing_length` (µm). `applies` says whether
        the cell's `ray_length` and a vesicle's `lifetime` in the cytosol are five times those.

    Examples
    --------
    >>> from vesicula import continuum, formats
    >>> model = formats.load_model("baseline", {"motion.plus_speed": 1})
    >>> round(float(continuum.effective_motion(model)["drift"]), 3)
    0.092
    """
    alone, leaving = in_open_cytosol(model, time)
    kinetics = kinetics_of(alone)
    switching, share = kinetics.generator(0)[:, :-1], kinetics.start_shares
    drift = share @ kinetics.speed
    # How much further than the mean a vesicle gets, in the end, for having started in each mode.
    head_start = np.linalg.solve(share - switching, kinetics.speed - drift)
    across = share @ kinetics.diffusion
    along = across + max(share @ ((kinetics.speed - drift) * head_start), 0.0)
    decay = np.sort(-np.linalg.eigvals(switching).real)[1:]
    mixing = 1 / decay[0] if len(decay) else 0.0
    reach = abs(drift) * mixing + math.sqrt(2 * along * mixing)
    room, lifetime = typical_ray_length(model.cell), 1 / max(share @ leaving, 1e-300)
    applies = room > _AMPLY * reach and lifetime > _AMPLY * mixing
    result = new_result(model, "motion", ()).drop_vars("time")
    return result.assign_coords(mode=list(kinetics.modes)).assign(
        drift=data_variable("", drift, "mean velocity, away from the MTOC", "um s-1"),
        diffusivity=data_variable("", along, "along the microtubule", "um2 s-1"),
        diffusivity_across=data_variable("", across, "across the microtubule", "um2 s-1"),
        share=data_variable("mode", share, "of the time"),
        mixing_time=data_variable("", mixing, "the slowest relaxation among the modes", "s"),
        mixing_length=data_variable("", reach, "the drift and the spread in that time", "um"),
        ray_length=data_variable("", room, "median length of a microtubule in the cytosol", "um"),
        lifetime=data_variable(
            "", lifetime if leaving.any() else math.inf, "until a transition ends the travel", "s"
        ),
        applies=data_variable("", applies, "whether there is room and time for this motion"),
    )
