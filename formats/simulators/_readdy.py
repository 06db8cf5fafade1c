"""ReaDDy's trajectory, in HDF5.

`records` holds the particles of all snapshots in a row, `limits` where each snapshot begins and
ends, and `time` its number of steps. The file states neither the step nor the unit of length.
"""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ...base.errors import InputError
from ...base.limits import require_memory
from ._listing import Listing, depth_note

_BYTES_A_PARTICLE = 150
_BLOSC = 32001  # HDF5's number for that filter


def is_readdy(path: Path) -> bool:
    """Tell whether an HDF5 file is ReaDDy's."""
    import h5py

    try:
        with h5py.File(path, "r") as file:
            return "readdy" in file
    except OSError:
        return False


def read_readdy(path: Path) -> Listing:
    """Read what `record_trajectory` has stored."""
    import h5py

    try:
        with h5py.File(path, "r") as file:
            trajectory = _trajectory(path, file["readdy"])
            records = trajectory["records"]
            needed = _BYTES_A_PARTICLE * (len(records) + len(trajectory["limits"]))
            require_memory(needed, f"reading {path}", "record fewer snapshots")
            limits, steps = _values(trajectory["limits"]).astype(int), _values(trajectory["time"])
            types, particles = _values(file["readdy/config/particle_types"]), _values(records)
            position, number = particles["pos"], {k: n for n, k in enumerate(types["type_id"])}
            present, species = np.unique(particles["typeId"], return_inverse=True)
            species = np.array([number[k] for k in present], int)[species]
            edges = np.append(0, limits[:, 1])
            if (limits[:, 0] != edges[:-1]).any() or len(steps) != len(limits):
                raise ValueError("its snapshots do not follow each other")
            snapshot = np.repeat(np.arange(len(limits)), np.diff(edges))
            if len(snapshot) != len(particles):
                raise ValueError("its snapshots do not cover its particles")
    except InputError:
        raise
    except (OSError, KeyError, ValueError, IndexError, RuntimeError) as error:
        raise InputError(
            f"{path} is damaged or incomplete ({error}); if it was packed anew with another filter "
            "than Blosc or gzip, install hdf5plugin"
        ) from None
    names = [name.decode(errors="replace") for name in types["name"]]
    clock = steps.astype(float)
    run = np.cumsum(np.diff(clock, prepend=-1) <= 0)
    x, y = position[:, :2].T
    notes = depth_note(bool(position[:, 2].any()))
    listing = Listing("ReaDDy", names, x, y, species, snapshot, clock, run, True, notes)
    return listing._replace(counts_steps=True, form="trajectory", columns=("typeId", "pos"))


def _trajectory(path: Path, root: Any) -> Any:
    """A trajectory that was given a name lies in a group of that name."""
    group = root.get("trajectory", {})
    found = [group] if "records" in group else [group[name] for name in group]
    if len(found) != 1:
        raise InputError(
            f"{path} holds {len(found)} trajectories; call record_trajectory once before the run"
        )
    return found[0]


def _values(array: Any) -> np.ndarray:
    """ReaDDy packs its arrays with Blosc, which h5py lacks, so their chunks are unpacked here."""
    from imagecodecs import blosc_decode

    layout = array.id.get_create_plist()
    filters = [layout.get_filter(k)[0] for k in range(layout.get_nfilters())]
    if filters != [_BLOSC] or array.dtype.hasobject:
        if filters:  # repacked by its owner
            _load_more_filters()
        return array[...]
    values = np.zeros(array.shape, array.dtype)
    for place in array.iter_chunks() if array.size else ():
        is_left_unpacked, data = array.id.read_direct_chunk([own.start for own in place])
        chunk = np.frombuffer(data if is_left_unpacked else blosc_decode(data), array.dtype)
        values[place] = chunk.reshape(array.chunks)[tuple(map(slice, values[place].shape))]
    return values


def _load_more_filters() -> None:
    with suppress(ImportError):
        import hdf5plugin  # noqa: F401
