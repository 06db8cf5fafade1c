"""Results as NetCDF files."""

import os
import sys
from collections.abc import Callable, Hashable, Iterator
from contextlib import closing, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import TypeVar

import xarray as xr

from ...base.errors import InputError
from ...base.limits import require_memory
from ...base.provenance import FORMAT_VERSION
from ...model.presentation import presented
from ...model.results import with_names
from .staging import staged

Found = TypeVar("Found")
_WORTH_PACKING = 100_000  # bytes
_SIGNATURES = (b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05")


def save(result: xr.Dataset, path: str | os.PathLike[str], *, force: bool = False) -> None:
    """Write a result as a NetCDF file, whole or not at all.

    Parameters
    ----------
    result
        A result, such as that of `agent.simulate`, `continuum.solve` or `coupling.compare`.
    path
        The file to write, by custom ending in .nc.
    force
        Whether to replace an existing file. Without it, one raises an InputError.

    Examples
    --------
    >>> from vesicula import agent, formats
    >>> model = formats.load_model("baseline", {"run": {"times": 60, "replicates": 2}})
    >>> agents = agent.simulate(model)
    >>> formats.save(agents, "agents.nc")
    >>> formats.load("agents.nc").equals(agents)
    True
    """
    path = Path(path).expanduser()
    with staged(path.parent, [path.name], force=force) as folder:
        write_netcdf(result, folder / path.name)


def write_netcdf(result: xr.Dataset, path: Path) -> None:
    """Write a result straight to `path`, without staging it as `save` does."""
    encoding = {name: _encoding(name, values) for name, values in result.variables.items()}

    def through_memory() -> None:
        import netCDF4

        file = netCDF4.Dataset("result.nc", "w", memory=1)
        result.dump_to_store(xr.backends.NetCDF4DataStore(file), encoding=encoding)
        path.write_bytes(file.close())

    def by_name() -> None:
        # `to_netcdf` would load Dask's cluster, if that is installed, only to find none running.
        with closing(xr.backends.NetCDF4DataStore.open(str(path.absolute()), "w")) as store:
            result.dump_to_store(store, encoding=encoding)

    try:
        _for_any_path(path, by_name, through_memory)
    except RuntimeError as error:  # how the NetCDF library reports a full disk
        raise OSError(f"the disk seems full ({path.name}, {error})") from None


def _for_any_path(
    path: Path, by_name: Callable[[], Found], through_memory: Callable[[], Found]
) -> Found:
    """On Windows the NetCDF library garbles a path that is not ASCII, or fails to find it."""
    if str(path.resolve()).isascii():
        return by_name()
    if sys.platform != "win32":
        with suppress(OSError, UnicodeError):
            return by_name()
    return through_memory()


def _encoding(name: Hashable, values: xr.Variable) -> dict:
    """Large arrays are packed, without loss. Positions are not, as they are all but random."""
    # NaN needs no fill value, and without one a result reads back as it was.
    encoding: dict = {"_FillValue": None} if values.dtype.kind == "f" else {}
    if values.dtype.kind in "fiub" and values.nbytes > _WORTH_PACKING and name not in ("x", "y"):
        encoding |= {"zlib": True, "complevel": 1, "shuffle": True}
    return encoding


def load(path: str | os.PathLike[str]) -> xr.Dataset:
    """Read a result that `save` or the command line wrote.

    A file that is damaged, is no result, or has a newer format raises an InputError.

    Parameters
    ----------
    path
        The NetCDF file.

    Returns
    -------
    xarray.Dataset
        The whole result, in memory. Its attribute `kind` says what it is.
    """
    with opened(Path(path).expanduser()) as result:
        require_memory(1.5 * result.nbytes, f"reading {path}", "use a larger machine")
        return presented(with_names(result.load()))


def is_netcdf(path: Path) -> bool:
    """Tell from its first bytes whether a file is NetCDF."""
    try:
        with path.open("rb") as file:
            return file.read(4) in _SIGNATURES
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def is_result(path: Path) -> bool:
    """Tell whether a NetCDF or HDF5 file is one of ours."""
    try:
        with opened(path):
            return True
    except (InputError, ValueError):
        return False


@contextmanager
def opened(path: Path) -> Iterator[xr.Dataset]:
    """Open a result, whose arrays are read only when they are used."""
    if not is_netcdf(path):
        raise InputError(f"{path} is not a NetCDF file")
    read = partial(xr.open_dataset, mask_and_scale=False, decode_timedelta=False)

    def through_memory() -> xr.Dataset:
        import netCDF4

        file = netCDF4.Dataset("result.nc", memory=path.read_bytes())
        return read(xr.backends.NetCDF4DataStore(file))

    try:
        with _for_any_path(
            path, lambda: read(path.resolve(), engine="netcdf4"), through_memory
        ) as result:
            if not {"format_version", "kind", "settings"} <= result.attrs.keys():
                raise InputError(f"{path} is not a vesicula result")
            if (found := result.attrs["format_version"]) > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format version {found}, and this vesicula reads up to "
                    f"{FORMAT_VERSION}; upgrade it"
                )
            yield result
    except (OSError, RuntimeError, KeyError) as error:
        raise InputError(f"{path} is damaged or incomplete ({error})") from None
