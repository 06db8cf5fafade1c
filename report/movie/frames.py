"""One cell's vesicles, frame by frame, for the player and for movies."""

import math
from typing import NamedTuple

import numpy as np
import xarray as xr

from ... import agent, coupling
from ...agent.blocks import slots_per_replicate
from ...base.errors import InputError
from ...model import Model, model_of
from ...model.kinetics import GONE, are_independent, kinetics_of
from ...model.origin import Origin

MAX_FRAMES = 151
MAX_VESICLES = 1000
_MOST_RECORDS = 3_000_000  # of a cell that has to be simulated whole


class Frames(NamedTuple):
    """Vesicles by frame and number. `state` is −1 for one that is not there."""

    model: Model
    times: np.ndarray
    x: np.ndarray
    y: np.ndarray
    size: np.ndarray
    state: np.ndarray  # one more than the last state's number, where the state is unknown


def frames_of(vesicles: xr.Dataset, continuum: xr.Dataset) -> Frames:
    """Take the frames of tracks or of another simulator's first run, or else simulate a cell."""
    kind = vesicles.attrs.get("kind")
    if kind == "simulation":
        return _of_simulation(vesicles, continuum)
    if kind not in ("agents", "tracks", "continuum"):
        raise InputError("a movie needs agents, tracks, another simulator's files, or fields")
    tracks = vesicles if kind == "tracks" else _new_tracks(vesicles, continuum)
    shown = tracks.isel(time=thinned(tracks.sizes["time"], MAX_FRAMES))
    shown = shown.isel(agent=thinned(tracks.sizes["agent"], MAX_VESICLES))
    return Frames(model_of(tracks), *(shown[k].values for k in ("time", "x", "y", "size", "state")))


def thinned(length: int, most: int) -> slice:
    """Return the slice that keeps at most so many entries, evenly spaced."""
    return slice(None, None, max(math.ceil(length / most), 1))


def _new_tracks(result: xr.Dataset, continuum: xr.Dataset) -> xr.Dataset:
    """One more cell of a result's model, from the same start."""
    model, start = model_of(result).with_settings({"run.engine": "event"}), None
    if math.isinf(result["time"][0]) or Origin.of(result).generation:
        start = result.isel(time=[0])
        if "field_time" in result and result.sizes["time"] > 1:  # agents keep only the last fields
            start = continuum.sel(time=[result["time"].values[0]], method="nearest")
        if start.attrs["kind"] == "continuum":
            start = coupling.to_agents(start, replicates=1)
    span = model.run.times[-1] - (0.0 if start is None else Origin.after(start).start_time)
    if span <= 0:
        raise InputError("this result covers no time, so nothing moves")
    is_whole = not are_independent(model) or kinetics_of(model).sources or start is not None
    affordable = _MOST_RECORDS // (slots_per_replicate(model) if is_whole else MAX_VESICLES)
    rate = float(np.clip(affordable, 1, MAX_FRAMES - 1)) / span
    return agent.track(model, rate, "all" if is_whole else MAX_VESICLES, start=start)


def _of_simulation(files: xr.Dataset, continuum: xr.Dataset) -> Frames:
    model, clock, snapshot = (
        model_of(continuum),
        files["time"].values,
        files["snapshot_index"].values,
    )
    kinetics, modes = kinetics_of(model), files["kind_modes"].values
    is_covered = clock <= 1.05 * float(continuum["time"][-1])
    shown = np.flatnonzero((files["replicate"].values == 0) & is_covered)
    shown = shown[thinned(len(shown), MAX_FRAMES)]
    states = [{*kinetics.state_of_mode[own]} for own in modes]
    state = np.array([own.pop() if len(own) == 1 else len(kinetics.states) for own in states])
    sizes = files["size"].values if "size" in files else None
    x, y, size = np.full((3, len(shown), MAX_VESICLES), math.exp(model.vesicles.size_mu))
    states_shown = np.full(x.shape, GONE)
    stride = thinned(np.bincount(snapshot, minlength=len(clock))[shown].max(), MAX_VESICLES)
    for k, number in enumerate(shown):
        rows = np.flatnonzero(snapshot == number)[stride]
        own = np.s_[k, : len(rows)]
        x[own], y[own] = files["x"].values[rows], files["y"].values[rows]
        states_shown[own] = state[files["kind_index"].values[rows]]
        if sizes is not None:
            size[own] = sizes[rows]
    return Frames(model, clock[shown], x, y, size, states_shown)
