"""Particles written as other simulators write them.

A snapshot is a time and a list of (species, x, y), with the species as an index into `names`.
"""

import h5py
import hdf5plugin
import numpy as np

from vesicula.model import Model, Scheme, Start, State, Transition

NAMES = ["fast", "slow"]


def two_species(settings=None):
    scheme = Scheme(
        {"fast": State(diffusion=0.5), "slow": State(diffusion=0.05)},
        {"stick": Transition("fast", "slow", 0.1), "decay": Transition("slow", "outside", 0.05)},
        Start({"fast": 1}),
    )
    cell = {"shape": "annulus", "radius": 6, "nucleus_radius": 2}
    run = {"times": [5, 20], "replicates": 1, "seed": 1}
    usual = {"cell": cell, "run": run, "mesh.size": 0.4, "vesicles.count": 20_000}
    return Model(scheme=scheme).with_settings(usual).with_settings(settings or {})


def snapshots_of(agents, replicate=0):
    found = []
    for time in agents["time"].values.tolist():
        frame = agents.isel(replicate=replicate).sel(time=time)
        columns = [frame[name].values[frame["mode"] >= 0].tolist() for name in ("mode", "x", "y")]
        found.append((time, list(zip(*columns, strict=True))))
    return found


def listmols(snapshots, names=NAMES):
    for time, rows in snapshots:
        yield f"{time:g} 3"
        yield from (f"{names[s]}(solution) {x} {y} {k + 1}" for k, (s, x, y) in enumerate(rows))


def listmols2(snapshots):
    for call, (time, rows) in enumerate(snapshots, 1):
        yield f"{time:g} 3"
        yield from (f"{call} {s + 1} 0 {x:g} {y:g} {k + 1}" for k, (s, x, y) in enumerate(rows))


def molpos(snapshots):
    for time, rows in snapshots:
        for species in range(2):
            yield f"{time:g}" + "".join(f" {x:g} {y:g}" for s, x, y in rows if s == species)


def cytosim(snapshots, what="bead", columns="posX posY", rest=""):
    for frame, (time, rows) in enumerate(snapshots):
        yield from (f"% frame   {frame}", f"% time {time:.3f}", f"% report {what}:position")
        yield f"%    class  identity {columns}"
        for k, (s, x, y) in enumerate(rows):
            yield f"{s + 1:10} {k + 1:9} {x:9.4f} {y:9.4f}{rest}"
        yield from ("% end", "")


def write(path, lines):
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")
    return path


def write_readdy(path, snapshots, step):
    fields = [("typeId", "<u2"), ("id", "<u8"), ("flavor", "u1"), ("pos", "<f8", 3)]
    records = np.array([(s, 0, 0, (x, y, 0)) for _, rows in snapshots for s, x, y in rows], fields)
    ends = np.cumsum([0, *(len(rows) for _, rows in snapshots)])
    kinds = [("name", h5py.string_dtype()), ("type_id", "<u8")]
    with h5py.File(path, "w") as file:
        file["readdy/config/particle_types"] = np.array([("slow", 1), ("fast", 0)], kinds)
        group = file.create_group("readdy/trajectory")
        group.create_dataset("records", data=records, **hdf5plugin.Blosc())
        group["limits"] = np.column_stack([ends[:-1], ends[1:]]).astype("u8")
        group["time"] = np.array([round(time / step) for time, _ in snapshots], "u8")
    return path
