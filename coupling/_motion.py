"""The effective motion from the table of rates, beside that of agents which meet no wall."""

import math
from dataclasses import replace

import numpy as np
import xarray as xr

from .. import agent, continuum
from ..agent.limits import steps_a_second
from ..base.errors import InputError
from ..base.statistics import standard_error_of_mean
from ..base.variables import data_variable
from ..model import Model, State
from ..model.kinetics import kinetics_of
from ..model.open_cytosol import in_open_cytosol
from ..model.seeds import seeded

_TRACK = {"shape": "axon", "length": 100, "width": 10}
_REACH = 45.0  # µm: the units are chosen so that no agent gets further from the track's middle
_FIRST, _LAST = 6.0, 26.0  # mixing times, between which the agents are measured
_MAX_STEPS, _FEWEST_AGENTS = 2000.0, 100  # the steps are for each agent that was asked for


def compare_motion(model: Model, *, time: float = math.inf, agents: int = 10_000) -> xr.Dataset:
    """Check `continuum.effective_motion` with agents on a straight microtubule without ends.

    Parameters
    ----------
    model
        Any model with a state in the cytosol. Its `run.seed` is used.
    time
        For a scheme with schedules, the time in s whose rates count. By default, the last ones do.
    agents
        How many to follow, at least 100. There are fewer if the rates differ so widely that each
        takes over 2,000 steps.

    Returns
    -------
    xarray.Dataset
        The result of `continuum.effective_motion`, and `agent_drift` in µm/s and
        `agent_diffusivity` in µm²/s, each with its standard `_error`. They are how fast the mean
        and half the variance of the displacement grow, and NaN if under 100 agents can be afforded.
    """
    if not _FEWEST_AGENTS <= agents <= 10**7:
        raise InputError(f"agents must be from {_FEWEST_AGENTS} to 10,000,000, not {agents}")
    motion = continuum.effective_motion(model := seeded(model), time=time)
    times = (float(motion["mixing_time"]) or 1.0) * np.array([_FIRST, _LAST])
    track, scale = _on_a_track(in_open_cytosol(model, time)[0], times[-1])
    count = int(agents * min(1, _MAX_STEPS / max(times[-1] * steps_a_second(track), 1)))
    growth = np.full((2, 2), math.nan)
    if count >= _FEWEST_AGENTS:
        x = _places(track.with_settings({"vesicles.count": count}), times) / scale
        spread = (x - x.mean(axis=1, keepdims=True)) ** 2 / 2
        each = np.column_stack([x[1] - x[0], spread[1] - spread[0]]) / (times[1] - times[0])
        growth = np.array([each.mean(axis=0), standard_error_of_mean(each)]).T
    for name, (value, error) in zip(("drift", "diffusivity"), growth, strict=True):
        units = motion[name].attrs["units"]
        motion[f"agent_{name}"] = data_variable("", value, "of the agents", units)
        motion[f"agent_{name}_error"] = data_variable("", error, "its standard error", units)
    return motion.assign_attrs(agents=count * (count >= _FEWEST_AGENTS))


def _on_a_track(model: Model, duration: float) -> tuple[Model, float]:
    """The model in a straight strip, with its lengths multiplied by the factor that is returned."""
    kinetics = kinetics_of(model)
    farthest = np.abs(kinetics.speed).max() * duration
    scale = _REACH / (farthest + 7 * math.sqrt(2 * kinetics.diffusion.max() * duration) or 1.0)
    states = {
        name: State(speed=scale * speed, diffusion=scale**2 * diffusion)
        for name, speed, diffusion in zip(
            kinetics.modes, kinetics.speed, kinetics.diffusion, strict=True
        )
    }
    run = {"replicates": 1, "seed": model.run.seed, "times": 0}
    track = Model(scheme=replace(kinetics.scheme, states=states))
    return track.with_settings({"cell": _TRACK, "run": run}), scale


def _places(track: Model, times: np.ndarray) -> np.ndarray:
    """The agents' x by time, after a start in the middle."""
    start = agent.simulate(track)
    start["x"].values[:] = _TRACK["length"] / 2  # type: ignore[operator]
    return agent.simulate(track.with_settings({"run.times": times}), start=start)["x"].values[0, 1:]
