"""Another simulator's particles, in µm and s, and in the states of a model."""

import json
import math
import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import shapely
import xarray as xr

from ...base.errors import InputError
from ...base.names import listed, listed_times
from ...base.variables import data_variable
from ...geometry.placing import MARGIN
from ...model import Model
from ...model.kinetics import kinetics_of
from ..results.netcdf import is_netcdf
from ..tables.text import first_lines, read_text
from ..understood import counted, in_units_of, say_understood
from ..vesicles.loading import read_vesicles
from ._cytosim import is_cytosim, read_cytosim
from ._listing import MAX_BYTES, Listing
from ._listmols import read_listmols
from ._molpos import Hints, read_molpos
from ._readdy import is_readdy, read_readdy
from ._smoldyn import smoldyn_layout
from ._species import Kinds, kinds_of

File = str | os.PathLike[str]


def load_simulation(
    paths: File | Sequence[File],
    model: Model,
    *,
    species: Mapping[str, str] | None = None,
    sizes: Mapping[str, float] | None = None,
    length_unit: float | None = None,
    time_unit: float | None = None,
    offset: tuple[float, float] = (0.0, 0.0),
    times: Sequence[float] | None = None,
    count: int | None = None,
    dimensions: int | None = None,
) -> xr.Dataset:
    r"""Read what Smoldyn, ReaDDy or Cytosim wrote, for `coupling.compare` to judge as agents.

    A table from any other simulator is read too, and is taken to list every vesicle. A line on
    standard error says how each file was understood, and a warning tells of whatever is left out
    or assumed.

    Parameters
    ----------
    paths
        One file, or several that are replicates. Each one's program is told from what it holds.
    model
        The PDE's model, whose states the species are matched with by name.
    species
        The state of any species that has another name, or only a number, as in `{"1": "free"}`.
        "outside" leaves a species out.
    sizes
        The size of each species, if they stand for vesicles of different sizes.
    length_unit
        The µm in the files' unit of length. By default that is 1.
    time_unit
        The s in the files' unit of time, by default 1. For ReaDDy it is needed: the time step.
    offset
        The µm that are added to x and y, after the change of unit.
    times
        The time in s of each snapshot of a file, in place of the file's own.
    count
        The vesicles that each run began with. By default it is told from the files if they show
        it, and else is the model's `vesicles.count`.
    dimensions
        2 or 3, for the points of Smoldyn's `molpos`, which does not say. It is needed only if the
        file could be read either way.

    Returns
    -------
    xarray.Dataset
        By `vesicle`: `x` and `y` in µm, its `kind_index`, its `snapshot_index`, and any `size`. By
        `snapshot`: `time` in s and `replicate`. `kind_modes` says which modes each `kind` holds.

    Examples
    --------
    >>> from pathlib import Path
    >>> from vesicula import formats
    >>> with Path("out.txt").open("w") as file:
    ...     print("60.01 0", "free(solution) 8000 0 1", sep="\n", file=file)
    >>> found = formats.load_simulation("out.txt", formats.load_model(), length_unit=0.001)
    >>> found["x"].values.tolist(), found["time"].values.tolist()
    ([8.0], [60.01])
    """
    given = [paths] if isinstance(paths, str | os.PathLike) else paths
    files = [Path(path).expanduser() for path in given]
    _check(files, [length_unit, time_unit, count, *(sizes or {}).values()], offset)
    if dimensions not in (None, 2, 3):
        raise InputError(f"molpos has 2 or 3 dimensions, not {dimensions!r:.20}")
    expected = _expected(model, length_unit or 1.0, offset, count, dimensions)
    listings = [
        _timed(file, _read(file, model, length_unit, expected), model, time_unit, times)
        for file in files
    ]
    _refuse_parts(files, listings)
    whole = _joined(listings)
    kinds = kinds_of(model, whole.names, species or {}, whole.has_every_species)
    kept = kinds.of_species[whole.species] >= 0
    notes = [*whole.notes, *kinds.notes, *_left_out(whole, kinds)]
    for note in notes:
        warnings.warn(note, stacklevel=2)
    result = xr.Dataset(
        {
            "x": data_variable("vesicle", whole.x[kept] + offset[0], "x", "um"),
            "y": data_variable("vesicle", whole.y[kept] + offset[1], "y", "um"),
            "kind_index": data_variable("vesicle", kinds.of_species[whole.species[kept]], "kind"),
            "snapshot_index": data_variable("vesicle", whole.snapshot[kept], "snapshot"),
            "time": data_variable("snapshot", whole.clock, "time", "s"),
            "replicate": data_variable("snapshot", whole.run, "replicate"),
            "kind_modes": data_variable("kind mode", kinds.modes, "the modes of each kind"),
        },
        {"kind": kinds.names},
        {
            "kind": "simulation",
            "program": whole.program,
            "file": files[0].name + f" and {len(files) - 1:,} more" * (len(files) > 1),
            "modes": json.dumps(kinetics_of(model).modes),
            "notes": " ".join(notes),
        }
        | ({} if count is None else {"count": count}),
    )
    if (size := _sizes(whole, kinds, sizes or {})) is not None:
        result["size"] = data_variable("vesicle", size[kept], "size")
    return result


def is_simulation(path: Path) -> bool:
    """Tell whether Smoldyn, ReaDDy or Cytosim wrote a file."""
    if is_netcdf(path):
        return is_readdy(path)
    head = first_lines(path)
    return is_cytosim(head) or smoldyn_layout(head) is not None


def _check(files: list[Path], positive: list[float | None], offset: Sequence[float]) -> None:
    if not files or len({path.resolve() for path in files}) < len(files):
        raise InputError("each replicate needs a file of its own; none may be given twice")
    if not all(value is None or 0 < value < math.inf for value in positive):
        raise InputError("units, sizes and the count must be numbers above 0")
    if len(offset) != 2 or not np.isfinite(offset).all():
        raise InputError("the offset must be two numbers, in µm")


def _expected(
    model: Model, unit: float, offset: Sequence[float], count: int | None, dimensions: int | None
) -> Hints:
    def is_outside(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            places = unit * x + offset[0], unit * y + offset[1]
        return ~shapely.contains_xy(model.cell.cytosol.buffer(MARGIN), *places)

    keeps_count = not (kinetics_of(model).is_open or model.fusion.active)
    return Hints(dimensions, count or model.vesicles.count, keeps_count, is_outside)


def _read(path: Path, model: Model, length_unit: float | None, expected: Hints) -> Listing:
    """Read one file, with its lengths in µm."""
    if is_netcdf(path):
        if not is_readdy(path):
            raise InputError(f"{path} is damaged, or is no file of ReaDDy's")
        listing = read_readdy(path)
    elif is_cytosim(head := first_lines(path)):
        listing = read_cytosim(path, read_text(path, MAX_BYTES))
    elif (layout := smoldyn_layout(head, expected.dimensions is not None)) == "molpos":
        listing = read_molpos(path, read_text(path, MAX_BYTES), expected)
    elif layout:
        listing = read_listmols(path, read_text(path, MAX_BYTES), layout, model)
    else:
        return _of_table(read_vesicles(path, length_unit, {}, model), model)
    with np.errstate(over="ignore"):
        x, y = (axis * (length_unit or 1.0) for axis in (listing.x, listing.y))
    if not (np.isfinite(x).all() and np.isfinite(y).all()):
        raise InputError(f"{path} has a position that is not a finite number")
    held = f"{counted(len(x), 'particle')} in {counted(len(listing.clock), 'frame')}"
    if listing.run.any():
        held += f" of {listing.run[-1] + 1:,} runs"
    form, unit = f"{listing.program}'s {listing.form}", in_units_of(length_unit or 1.0)
    say_understood(path, form, listing.columns, unit, held)
    return listing._replace(x=x, y=y)


def _of_table(table: xr.Dataset, model: Model) -> Listing:
    """A replicate without a row at one of the table's times is empty then."""

    def numbered(name: str) -> tuple[np.ndarray, np.ndarray]:
        column = table[name].values if name in table else np.full(table.sizes["vesicle"], np.nan)
        return np.unique(column, return_inverse=True)

    for label in ("cell", "image"):
        if len(numbered(label)[0]) > 1:
            raise InputError(f"{table.attrs['file']} must hold one {label}, and has several")
    (times, when), (runs, run) = numbered("time"), numbered("replicate")
    if "time" not in table and len(numbered("frame")[0]) > 1:
        raise InputError(f"{table.attrs['file']} has several frames, and needs a column time_s")
    return Listing(
        "a table",
        list(kinetics_of(model).states) if "state" in table else [""],
        table["x"].values,
        table["y"].values,
        table["state"].values if "state" in table else 0 * run,
        run * len(times) + when,
        np.tile(times, len(runs)),
        np.repeat(np.arange(len(runs)), len(times)),
        True,
        [],
        table["size"].values if "size" in table else None,
    )


def _timed(
    path: Path, listing: Listing, model: Model, unit: float | None, times: Sequence[float] | None
) -> Listing:
    """Give every snapshot its time in s."""
    snapshots, notes = np.bincount(listing.run), listing.notes
    if not len(snapshots):
        raise InputError(f"{path} holds no snapshot")
    if times is None and not np.isnan(listing.clock).any():
        if listing.counts_steps and unit is None:
            raise InputError(f"{path} counts time in steps; give the s in one with --time-unit")
        return listing._replace(clock=listing.clock * (unit or 1.0))
    if times is None:
        times = model.run.times[-1:] if snapshots[0] == 1 else model.run.times
        notes = [*notes, f"The files have no times, so {listed_times(times)} s are assumed."]
    if (snapshots != len(times)).any() or not (np.diff(times) > 0).all():
        raise InputError(
            f"{path} has {snapshots[0]:,} snapshots, which do not fit the times "
            f"{listed_times(times)} s; give theirs, in rising order, with --snapshot-times"
        )
    return listing._replace(clock=np.tile(times, len(snapshots)).astype(float), notes=notes)


def _refuse_parts(files: list[Path], listings: list[Listing]) -> None:
    """Files that each list other species of one run would pass for replicates that lack them."""
    first = {*listings[0].names}
    for path, listing in zip(files[1:], listings[1:], strict=True):
        if not listing.has_every_species and not first & {*listing.names}:
            raise InputError(
                f"{files[0]} and {path} share no species; files are replicates, so let one run "
                "write all its species to one file"
            )


def _joined(listings: list[Listing]) -> Listing:
    """Put the files' snapshots and runs one after the other."""
    names = list(dict.fromkeys(name for one in listings for name in one.names))
    number, parts, snapshots, runs = {name: k for k, name in enumerate(names)}, [], 0, 0
    for one in listings:
        species = np.array([number[name] for name in one.names], np.int32)[one.species]
        parts.append((one.x, one.y, species, one.snapshot + snapshots, one.clock, one.run + runs))
        snapshots, runs = snapshots + len(one.clock), runs + one.run[-1] + 1
    x, y, species, snapshot, clock, run = map(np.concatenate, zip(*parts, strict=True))
    sizes = [one.size for one in listings if one.size is not None]
    return Listing(
        " and ".join(dict.fromkeys(one.program for one in listings)),
        names,
        x,
        y,
        species,
        snapshot,
        clock,
        run,
        all(one.has_every_species for one in listings),
        list(dict.fromkeys(note for one in listings for note in one.notes)),
        np.concatenate(sizes) if len(sizes) == len(listings) else None,
    )


def _left_out(listing: Listing, kinds: Kinds) -> list[str]:
    counts = np.bincount(listing.species, minlength=len(listing.names)) * (kinds.of_species < 0)
    names = [name for name, count in zip(listing.names, counts, strict=True) if count]
    note = f"{counts.sum():,} particles of the species {listed(names)} are left out."
    return [note] * bool(names)


def _sizes(listing: Listing, kinds: Kinds, sizes: Mapping[str, float]) -> np.ndarray | None:
    if not sizes:
        return listing.size
    known = {str(name): size for name, size in sizes.items()}
    found = np.array([known.get(n, known.get(n.partition("(")[0], np.nan)) for n in listing.names])
    if missing := np.array(listing.names)[np.isnan(found) & (kinds.of_species >= 0)].tolist():
        raise InputError(f"the species {listed(missing)} have no size; give every species one")
    return found[listing.species]
