"""A model and its mesh inside a result, so that the result can be rerun from itself alone."""

import hashlib
import json
import platform
from functools import cache
from importlib.metadata import version
from pathlib import Path

import numpy as np
import xarray as xr

from ._cell import Cell
from ._mesh import Mesh
from ._model import Model
from ._settings import CellSource
from ._states import MEMBRANE, MODES, STATES

FORMAT_VERSION = 1
_LIBRARIES = ("vesicula", "numpy", "scipy", "numba", "fipy", "shapely", "xarray")


def described(dims: str, values: object, meaning: str, units: str = "1") -> xr.Variable:
    return xr.Variable(dims.split(), values, {"long_name": meaning, "units": units})


@cache
def versions() -> dict[str, str]:
    return {"python": platform.python_version()} | {name: version(name) for name in _LIBRARIES}


@cache
def code_version() -> str:
    """The version of vesicula with a digest of its source, which tells commits apart too."""
    digest = hashlib.sha256()
    for package in sorted(Path(__file__).parents[1].glob("*/py.typed")):
        for source in sorted(package.parent.rglob("*.py"), key=Path.as_posix):
            digest.update(source.read_bytes().replace(b"\r\n", b"\n"))
    return f"vesicula {version('vesicula')} (source {digest.hexdigest()[:10]})"


def new_result(model: Model, kind: str, times: tuple[float, ...]) -> xr.Dataset:
    """An empty result that holds the cell, the settings and the library versions."""
    cell = model.cell
    return xr.Dataset(
        {
            "membrane": described("membrane_vertex xy", cell.membrane, "cell outline", "um"),
            "nucleus": described("nucleus_vertex xy", cell.nucleus, "nucleus outline", "um"),
            "mtoc": described("xy", cell.mtoc, "microtubule organizing centre", "um"),
        },
        coords={"time": described("time", np.array(times), "time", "s"), "xy": ["x", "y"]},
        attrs={
            "kind": kind,
            "format_version": FORMAT_VERSION,
            "settings": json.dumps(model.settings()),
            "effective_rates": json.dumps(model.effective_rates.as_dict()),
            "versions": json.dumps(versions()),
            "state_names": " ".join(STATES),
            "mode_names": " ".join(MODES),
        }
        | ({} if model.run.seed is None else {"seed": model.run.seed}),
    )


def model_of(result: xr.Dataset) -> Model:
    """The model that made a result, with its seed."""
    settings = json.loads(result.attrs["settings"])
    source = CellSource(**settings.pop("cell"))
    cell = Cell.restored(
        result["membrane"].values, result["nucleus"].values, result["mtoc"].values, source
    )
    return Model(cell=cell).with_settings(settings)


def mesh_variables(mesh: Mesh) -> dict[str, xr.Variable]:
    """The mesh by the UGRID conventions, and in the polar form that rebuilds it exactly."""
    repeated = mesh.corners == np.roll(mesh.corners, -1, axis=1)
    corners = np.where(repeated, -1, mesh.corners).astype(np.int32)
    corners = np.take_along_axis(corners, np.argsort(repeated, axis=1, kind="stable"), axis=1)
    topology = {
        "cf_role": "mesh_topology",
        "topology_dimension": 2,
        "node_coordinates": "node_x node_y",
        "face_node_connectivity": "element_nodes",
        "face_dimension": "element",
        "face_coordinates": "element_x element_y",
        "boundary_node_connectivity": "wall_nodes",
    }
    walls = mesh.walls
    return {
        "mesh": xr.Variable((), np.int32(0), topology),
        "node_x": described("node", mesh.nodes[:, 0], "x of each node", "um"),
        "node_y": described("node", mesh.nodes[:, 1], "y of each node", "um"),
        "element_nodes": xr.Variable(
            ("element", "corner"),
            corners,
            {"cf_role": "face_node_connectivity", "start_index": 0, "_FillValue": -1},
        ),
        "element_x": described("element", mesh.centroids[:, 0], "x of the centroid", "um"),
        "element_y": described("element", mesh.centroids[:, 1], "y of the centroid", "um"),
        "element_area": described("element", mesh.areas, "area", "um2"),
        "wall_nodes": xr.Variable(
            ("wall", "end"),
            mesh.faces.nodes[walls.face].astype(np.int32),
            {"cf_role": "boundary_node_connectivity", "start_index": 0},
        ),
        "wall_element": described("wall", walls.element, "the element behind each wall face"),
        "wall_part": described("wall", walls.part, "0 membrane, 1 nucleus, 2 the MTOC's disc"),
        "wall_length": described("wall", walls.length, "length", "um"),
        "ray_angle": described("ray", mesh.angles, "direction from the MTOC", "radian"),
        "element_wedge": described("element", mesh.wedge, "the first of the element's two rays"),
        "element_radii": described("element corner", mesh.radii, "distance from the MTOC", "um"),
    }


def mesh_of(result: xr.Dataset) -> Mesh:
    """The mesh that a PDE result was solved on."""
    polar = (result[name].values for name in ("ray_angle", "element_wedge", "element_radii"))
    return Mesh(model_of(result).cell, *polar)


def counts_by_site(frame: xr.Dataset) -> np.ndarray:
    """One time of a PDE result by mode, site (elements, then wall faces) and size class."""
    element = frame["wall_element"].values

    def split(everything: np.ndarray, on_walls: np.ndarray) -> np.ndarray:
        in_area = everything.astype(float)
        np.subtract.at(in_area.T, element, on_walls.T)
        in_area[MEMBRANE] = 0.0  # what rounding left
        return np.concatenate([in_area, on_walls], axis=-1)

    counts = split(frame["mode_count"].values, frame["wall_count"].values)[..., None]
    if "mode_size_count" not in frame:
        return counts
    by_size = split(frame["mode_size_count"].values, frame["wall_size_count"].values).swapaxes(1, 2)
    # Sizes are stored in single precision, and the counts restore their sum.
    weight = np.abs(by_size) / np.abs(by_size).sum(axis=2, keepdims=True).clip(1e-200)
    return by_size + weight * (counts - by_size.sum(axis=2, keepdims=True))
