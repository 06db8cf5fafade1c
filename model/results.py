"""A model and its mesh inside a result, so that the result can be rerun from itself alone."""

import csv
import json
from collections.abc import Callable
from weakref import WeakValueDictionary

import numpy as np
import xarray as xr

from ..base.provenance import FORMAT_VERSION, versions
from ..base.variables import data_variable
from ..geometry.cell import Cell
from ..geometry.mesh import Mesh, mesh_in
from ..geometry.raster import Raster
from ..geometry.source import CellSource
from ._model import Model
from .kinetics import IN_CYTOSOL, kinetics_of
from .presentation import named_numbers

# By digest, so that each `model_of` need not read and hash the pixels again.
_IMAGES_IN_USE = WeakValueDictionary[str, Raster]()


def new_result(model: Model, kind: str, times: tuple[float, ...]) -> xr.Dataset:
    """Return an empty result that holds the cell, the images, the settings and the versions."""
    cell, kinetics = model.cell, kinetics_of(model)
    result = xr.Dataset(
        {
            "membrane": data_variable("membrane_vertex xy", cell.membrane, "cell outline", "um"),
            "nucleus": data_variable("nucleus_vertex xy", cell.nucleus, "nucleus outline", "um"),
            "mtoc": data_variable("xy", cell.mtoc, "microtubule organizing centre", "um"),
        },
        coords={"time": data_variable("time", np.array(times), "time", "s"), "xy": ["x", "y"]},
        attrs={
            "kind": kind,
            "format_version": FORMAT_VERSION,
            "settings": json.dumps(model.settings()),
            "effective_rates": json.dumps(kinetics.paper_rates),
            "versions": json.dumps(versions()),
            "state_names": _listed(kinetics.states),
            "mode_names": _listed(kinetics.modes),
        }
        | ({} if model.run.seed is None else {"seed": model.run.seed}),
    )
    return _with_images(result, images) if (images := images_of(model)) else result


def images_of(model: Model) -> dict[str, Raster]:
    """Return a model's images by their entries' keys, such as "maps.er"."""
    sections = {"maps": model.maps, "filaments": model.filaments}
    return {
        f"{section}.{name}": entry.pixels
        for section, entries in sections.items()
        for name, entry in entries.items()
        if entry.pixels
    }


def _with_images(result: xr.Dataset, images: dict[str, Raster]) -> xr.Dataset:
    """Each different image is a variable, and the attribute `images` says whose it is and where."""
    names, records = {image: f"image_{k}" for k, image in enumerate(images.values())}, {}
    for key, image in images.items():
        name, _IMAGES_IN_USE[image.digest] = names[image], image
        result[name] = data_variable(f"{name}_y {name}_x", image.values, f"brightness of {key}")
        place = {"x_um": image.left, "y_um": image.bottom, "pixel_um": image.pitch}
        records[key] = {"variable": name, **place, "digest": image.digest}
    return result.assign_attrs(images=json.dumps(records))


def _stored_image(result: xr.Dataset, record: dict) -> Raster:
    if (image := _IMAGES_IN_USE.get(record["digest"])) is None:
        values = result[name := record["variable"]].transpose(f"{name}_y", f"{name}_x").values
        image = Raster(values, record["x_um"], record["y_um"], record["pixel_um"])
        _IMAGES_IN_USE[image.digest] = image
    return image


def _listed(names: tuple[str, ...]) -> str:
    """Names with spaces between them; one that holds a space is in quotes, as in a CSV file."""
    return " ".join('"' + n.replace('"', '""') + '"' if {*n} & {*' "'} else n for n in names)


def model_of(result: xr.Dataset) -> Model:
    """Rebuild the model that made a result, so that it can be run again or changed.

    Parameters
    ----------
    result
        A result that holds its settings, such as one of `agent.simulate` or `continuum.solve`.

    Returns
    -------
    Model
        The model, with its seed if it had one. The cell and the images come from the result, so
        no other file is needed.
    """
    settings = json.loads(result.attrs["settings"])
    source = CellSource(**settings.pop("cell"))
    cell = Cell.restored(
        result["membrane"].values, result["nucleus"].values, result["mtoc"].values, source
    )
    for key, record in json.loads(result.attrs.get("images", "{}")).items():
        section, _, name = key.partition(".")
        settings[section][name]["pixels"] = _stored_image(result, record)
    return Model(cell=cell).with_settings(settings)


def with_names(result: xr.Dataset) -> xr.Dataset:
    """Let a PDE result's numbered states and modes be selected by their names too."""
    for dim in ("state", "mode") if result.attrs.get("kind") == "continuum" else ():
        if dim in result.indexes:
            names = tuple(next(csv.reader([result.attrs[f"{dim}_names"]], delimiter=" ")))
            index = named_numbers(result[dim].values, names)
            result = result.assign_coords({dim: (dim, index, result[dim].attrs)})
    return result


def mesh_of(result: xr.Dataset) -> Mesh:
    """Return the mesh that a PDE result was solved on."""
    polar = (result[name].values for name in ("ray_angle", "element_wedge", "element_radii"))
    return mesh_in(model_of(result).cell, *polar)


def meshes_of(result: xr.Dataset) -> tuple[Mesh, Mesh, np.ndarray]:
    """Return a PDE result's mesh, the one twice as coarse, and each fine element's parent."""
    fine, parent = mesh_of(result), result["coarse_parent"].values
    return fine, fine.coarsened(parent), parent


def mode_totals(result: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """Return a PDE result's vesicles in each mode, and their errors, by time if it has times.

    In format versions 1 and 2, the error is the difference between the two meshes.
    """
    total = result["mode_count"].values.sum(axis=-1)
    if "mode_total_error" in result:
        return total, result["mode_total_error"].values
    return total, np.abs(total - result["coarse_count"].values.sum(axis=-1))


def summed_modes(result: xr.Dataset, modes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a PDE result's vesicles in the marked modes together, and their error."""
    return mode_totals(result)[0][..., modes].sum(axis=-1), error_of_sums(result)(modes)


def error_of_sums(result: xr.Dataset) -> Callable[[np.ndarray], np.ndarray]:
    """Return the function that gives the error of the vesicles in any marked modes together."""
    total, error = mode_totals(result)
    in_all = np.abs(total.sum(axis=-1) - result["coarse_count"].values.sum(axis=(-2, -1)))
    in_all = result["total_error"].values if "total_error" in result else in_all

    def error_in(modes: np.ndarray) -> np.ndarray:
        by_the_rest = in_all + error[..., ~modes].sum(axis=-1)  # all vesicles, less the others
        return np.minimum(error[..., modes].sum(axis=-1), by_the_rest)

    return error_in


def counts_by_site(frame: xr.Dataset) -> np.ndarray:
    """Return one time of a PDE result by mode, site (elements, then wall faces) and size class."""
    element, on_a_wall = frame["wall_element"].values, kinetics_of(model_of(frame)).on != IN_CYTOSOL

    def split(everything: np.ndarray, on_walls: np.ndarray) -> np.ndarray:
        in_area = everything.astype(float)
        np.subtract.at(in_area.T, element, on_walls.T)
        in_area[on_a_wall] = 0.0  # what rounding left
        return np.concatenate([in_area, on_walls], axis=-1)

    counts = split(frame["mode_count"].values, frame["wall_count"].values)[..., None]
    if "mode_size_count" not in frame:
        return counts
    by_size = split(frame["mode_size_count"].values, frame["wall_size_count"].values).swapaxes(1, 2)
    # Sizes are stored in single precision, and the counts restore their sum.
    weight = np.abs(by_size) / np.abs(by_size).sum(axis=2, keepdims=True).clip(1e-200)
    return by_size + weight * (counts - by_size.sum(axis=2, keepdims=True))
