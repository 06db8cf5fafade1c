"""Vesicles and fields for other programs."""

import itertools
import os
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import xarray as xr

from ...base.errors import InputError
from ...model import model_of
from ...model.kinetics import kinetics_of
from ..tables.csv_writer import write_csv
from ._vtk import write_series, write_vtu
from .staging import staged


def export(result: xr.Dataset, path: str | os.PathLike[str], *, force: bool = False) -> None:
    """Write vesicles or fields in a format that other programs read.

    Parameters
    ----------
    result
        A result of `agent.simulate`, `agent.track`, `continuum.solve` or `continuum.steady_state`.
    path
        The file, whose suffix chooses the format. Agents, tracks and fields go to .csv, with
        lengths in µm and times in s. For ParaView, fields also go to one .vtu, or to a .pvd time
        series with a folder of frames beside it.
    force
        Whether to replace an existing file. Without it, one raises an InputError.
    """
    path = Path(path).expanduser()
    writers = {
        ("agents", ".csv"): _write_vesicles,
        ("tracks", ".csv"): _write_tracks,
        ("continuum", ".csv"): _write_fields,
        ("continuum", ".vtu"): write_vtu,
        ("continuum", ".pvd"): write_series,
    }
    kind, suffix = str(result.attrs.get("kind")), path.suffix.lower()
    if (kind, suffix) not in writers:
        raise InputError(
            f"cannot export a result of kind {kind!r} as {path.name}: agents and tracks go to "
            ".csv, and fields to .csv, .vtu or .pvd"
        )
    names = [path.name, *([f"{path.stem}_frames/"] if suffix == ".pvd" else [])]
    with staged(path.parent, names, force=force) as folder:
        writers[kind, suffix](result, folder / path.name)


def _write_vesicles(agents: xr.Dataset, path: Path) -> None:
    model, times = model_of(agents), agents["time"].values.tolist()
    name, modes = model.cell.name, kinetics_of(model).modes
    if empty := int((agents["mode"].values < 0).all(axis=2).sum()):
        warnings.warn(
            f"{empty:,} snapshots hold no vesicle, and so have no row in {path.name}; a mean over "
            "the table's replicates leaves them out",
            stacklevel=1,
        )
    arrays = [agents[key].values for key in ("x", "y", "size", "state", "mode", "on_wall")]

    def rows() -> Iterator[tuple]:
        for replicate, frame in np.ndindex(arrays[0].shape[:2]):
            vesicles = zip(*(array[replicate, frame].tolist() for array in arrays), strict=True)
            for k, (x, y, size, state, mode, on_wall) in enumerate(vesicles):
                if state >= 0:
                    yield (
                        name,
                        replicate,
                        times[frame],
                        k,
                        x,
                        y,
                        size,
                        state,
                        modes[mode],
                        int(on_wall),
                    )

    header = "cell_id replicate time_s agent x_um y_um size state mode on_wall"
    write_csv(path, header.split(), rows())


def _write_tracks(tracks: xr.Dataset, path: Path) -> None:
    """trackpy knows the first four columns by name, and napari's reader the last four."""
    modes, times = kinetics_of(model_of(tracks)).modes, tracks["time"].values.tolist()
    arrays = [tracks[key].values.T for key in ("y", "x", "size", "mode")]

    def rows() -> Iterator[tuple]:
        index = itertools.count()
        for k, particle in enumerate(tracks["agent"].values.tolist()):
            frames = zip(*(array[k].tolist() for array in arrays), strict=True)
            for frame, (y, x, size, mode) in enumerate(frames):
                if mode >= 0:
                    known = particle, frame, y, x, times[frame], "um", size, modes[mode]
                    yield *known, next(index), frame, y, x

    header = "particle frame y x time_s unit area mode index axis-0 axis-1 axis-2"
    write_csv(path, header.split(), rows())


def _write_fields(continuum: xr.Dataset, path: Path) -> None:
    geometry = [continuum[f"element_{name}"].values for name in ("x", "y", "area")]
    header = ["time_s", "element", "x_um", "y_um", "area_um2"]
    states = kinetics_of(model_of(continuum)).states
    header += [f"{name}_{state}" for name in ("count", "density") for state in states]
    columns = ["count", "density"]
    if "field_value" in continuum:
        header += [f"field_{name}" for name in continuum["field"].values]
        columns.append("field_value")
    frames = zip(*(continuum[name].values for name in ("time", *columns)), strict=True)
    rows = (
        (float(time), element, *values)
        for time, *tables in frames
        for element, values in enumerate(np.vstack([*geometry, *tables]).T.tolist())
    )
    write_csv(path, header, rows)
