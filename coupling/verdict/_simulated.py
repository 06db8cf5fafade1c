"""Step 1 of a comparison for another simulator's particles, which count as agents do."""

import json
from typing import NamedTuple

import numpy as np
import xarray as xr

from ...base.errors import InputError
from ...base.names import listed, listed_times
from ...geometry.placing import COUNTS, place, placement_in_words
from ...model import Model
from ...model.kinetics import kinetics_of, scale_between
from ...model.origin import Origin
from ..statistics.sampling import PoissonSampling, Sampling, by_replicate
from ._evidence import Rows
from .bins import VesicleColumns

_OFF_BY = 0.025  # of a time: how far from it a snapshot may lie
_STRAYS = 0.005  # of the particles: so many may have escaped from the cytosol


class Sampled(NamedTuple):
    """The particles of all replicates at one of the PDE's times."""

    time: float
    lag: float  # the s by which the snapshots are later, on average
    vesicles: VesicleColumns  # each with the first mode of its kind, and its replicate as `group`
    strays: int  # those that lie too far outside the cytosol, and are left out

    @property
    def kept_share(self) -> float:
        """The share of the particles that are not strays."""
        return 1 - self.strays / max(self.strays + len(self.vesicles.x), 1)

    @property
    def too_many_strays(self) -> bool:
        """Whether the particles cannot be of this cell."""
        return self.kept_share < 1 - _STRAYS


class Simulated(NamedTuple):
    """What a simulator's files hold, ready to be binned."""

    model: Model  # the PDE's, with the count that the runs began with
    samples: list[Sampled]
    rows: Rows
    modes: np.ndarray  # by row and mode, whether the one holds the other
    sampling: Sampling
    pde_scale: float
    has_sizes: bool
    placed: np.ndarray
    notes: list[str]


def read_simulation(
    files: xr.Dataset, model: Model, continuum: xr.Dataset, margin: float
) -> Simulated:
    """Pick each replicate's snapshot at each of the PDE's times, and place its particles."""
    kinetics, modes = kinetics_of(model), files["kind_modes"].values
    if tuple(json.loads(files.attrs["modes"])) != kinetics.modes:
        raise InputError(
            f"the files were read for other states than the PDE's ({listed(kinetics.modes)}); "
            "give formats.load_simulation the PDE's model"
        )
    chosen, notes = _snapshots_at(files, continuum["time"].values)
    clock, run, snapshot = (files[name].values for name in ("time", "replicate", "snapshot_index"))
    all_x, all_y = files["x"].values, files["y"].values
    samples, placed = [], np.zeros(len(COUNTS), int)
    for time, own in chosen.items():
        rows = np.flatnonzero(np.isin(snapshot, own))
        x, y, kept, counts = place(model.cell, all_x[rows], all_y[rows], margin)
        rows, placed = rows[kept], placed + counts
        size = files["size"].values[rows] if "size" in files else np.ones(len(rows))
        mode = modes.argmax(axis=1)[files["kind_index"].values[rows]]
        columns = VesicleColumns(x[kept], y[kept], mode, size, run[snapshot[rows]])
        lag = float(clock[own].mean() - time) if np.isfinite(time) else 0.0
        samples.append(Sampled(time, lag, columns, int((~kept).sum())))
    notes.append(placement_in_words(placed, margin))
    if sum(sample.strays - len(sample.vesicles.x) for sample in samples) > 0:
        raise InputError(f"{notes[-1]} Check --length-unit and --offset.")

    count, is_random = _initial_count(files, model, continuum)
    own_model = model.with_settings({"vesicles.count": count, "run.replicates": int(run.max()) + 1})
    scale = scale_between(model, own_model)
    if scale != 1:
        notes.append(f"The runs began with {count:,} vesicles, and the PDE is scaled to that.")
    elif count != model.vesicles.count:
        notes.append(
            f"The runs began with {count:,} vesicles and the PDE with {model.vesicles.count:,}. "
            "With interactions it cannot be scaled: solve it for that count."
        )
    kind = PoissonSampling if kinetics.sources or is_random else Sampling
    kind = by_replicate(model) or kind
    sampling = kind(count, own_model.run.replicates, Origin.of(continuum).inherited_noise)
    rows_found = _rows(files["kind"].values.tolist(), modes, model)
    has_sizes = "size" in files and bool(rows_found.states and modes.any(axis=0).all())
    if model.fusion.active and not has_sizes:
        notes.append("Sizes are not compared, as the files do not give every vesicle one.")
    return Simulated(
        own_model, samples, rows_found, modes, sampling, scale, has_sizes, placed, notes
    )


def _snapshots_at(files: xr.Dataset, times: np.ndarray) -> tuple[dict[float, list[int]], list[str]]:
    """For each time that all replicates have, each one's nearest snapshot; and notes on that."""
    clock, run = files["time"].values, files["replicate"].values
    runs = np.split(np.arange(len(run)), np.flatnonzero(np.diff(run)) + 1)
    if np.isinf(times).all():
        last = [int(own[-1]) for own in runs]
        return {np.inf: last}, ["Each run's last snapshot is held against the steady state."]
    chosen, used = {}, set[int]()
    for time in times.tolist():
        nearest = [int(own[np.abs(clock[own] - time).argmin()]) for own in runs]
        is_its_own = (times[np.abs(clock[nearest, None] - times).argmin(axis=1)] == time).all()
        if is_its_own and np.abs(clock[nearest] - time).max() <= _OFF_BY * time:
            chosen[time] = nearest
            used.update(nearest)
    if not chosen:
        raise InputError(
            f"the files have the times {listed_times(np.unique(clock))} s, and the PDE "
            f"{listed_times(times)} s, but no time is in them all; check --time-unit, or solve "
            "for these times"
        )
    notes = []
    if unused := len(clock) - len(used):
        notes.append(
            f"{unused:,} of {len(clock):,} snapshots are at other times, and are not used."
        )
    if missing := [time for time in times if time not in chosen]:
        notes.append(f"Not every run has a snapshot at {listed_times(missing)} s.")
    if lag := max(np.abs(clock[own] - time).max() for time, own in chosen.items()):
        notes.append(f"Snapshots lie up to {lag:.3g} s from the PDE's times, which is allowed for.")
    return chosen, notes


def _initial_count(files: xr.Dataset, model: Model, continuum: xr.Dataset) -> tuple[int, bool]:
    """The vesicles that a run began with, and whether that number differs between the runs.

    The files show it if they have a snapshot at the start. In a model that keeps its vesicles, they
    also do if the number is the same at two times: at one alone, some might have been lost.
    """
    kinetics, clock = kinetics_of(model), files["time"].values
    if "count" in files.attrs:
        return int(files.attrs["count"]), False
    numbers = np.bincount(files["snapshot_index"].values, minlength=len(clock))
    shown = numbers[:0]
    if files["kind_modes"].values.any(axis=0).all() and not Origin.of(continuum).generation:
        shown = numbers[clock == 0]
    if not len(shown) and not (kinetics.is_open or model.fusion.active):
        is_kept = np.ptp(numbers) == 0 and np.ptp(clock) > 2 * _OFF_BY * clock.max()
        shown = numbers if is_kept and files["kind_modes"].values.any(axis=0).all() else shown
    if kinetics.sources or not shown.any():
        return model.vesicles.count, False
    return max(round(shown.mean()), 1), bool(np.ptp(shown))


def _rows(names: list[str], modes: np.ndarray, model: Model) -> Rows:
    kinetics = kinetics_of(model)
    if len({*kinetics.state_of_mode[modes[0]]}) > 1:
        return Rows(("total",), np.empty(0, int), ())
    states, state = np.unique(kinetics.state_of_mode[modes.argmax(axis=1)], return_inverse=True)
    return Rows(tuple(names), state, tuple(kinetics.states[k] for k in states))
