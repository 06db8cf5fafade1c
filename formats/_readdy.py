"""ReaDDy's trajectory, in HDF5.

`records` holds the particles of all snapshots in a row, `limits` where each snapshot begins and
ends, and `time` its number of steps. The file states neither the step nor the unit of length.
"""

from pathlib import Path
from typing import Any

import numpy as np

from ..base.errors import InputError
from ..base.limits import require_memory
from ._listing import Listing, depth_note

_BYTES_A_PARTICLE = 150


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
    import hdf5plugin  # noqa: F401  (ReaDDy packs its arrays with Blosc)

    try:
        with h5py.File(path, "r") as file:
            trajectory = _trajectory(path, file["readdy"])
            records = trajectory["records"]
            needed = _BYTES_A_PARTICLE * (len(records) + len(trajectory["limits"]))
            require_memory(needed, f"reading {path}", "record fewer snapshots")
            limits, steps = trajectory["limits"][...].astype(int), trajectory["time"][...]
            types, particles = file["readdy/config/particle_types"][...], records[...]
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
    except (OSError, KeyError, ValueError, IndexError) as error:
        raise InputError(f"{path} is damaged or incomplete ({error})") from None
    names = [name.decode(errors="replace") for name in types["name"]]
    clock = steps.astype(float)
    run = np.cumsum(np.diff(clock, prepend=-1) <= 0)
    x, y = position[:, :2].T
    notes = depth_note(bool(position[:, 2].any()))
    return Listing("ReaDDy", names, x, y, species, snapshot, clock, run, True, notes, None, True)


def _trajectory(path: Path, root: Any) -> Any:
    """A trajectory that was given a name lies in a group of that name."""
    group = root.get("trajectory", {})
    found = [group] if "records" in group else [group[name] for name in group]
    if len(found) != 1:
        raise InputError(
            f"{path} holds {len(found)} trajectories; call record_trajectory once before the run"
        )
    return found[0]
